"""A vectorised Python function as a model."""

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import chdir, contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from simcred.core.arrays import Floats, real_array
from simcred.errors import StudyError, located
from simcred.models.code import Code, own_traceback
from simcred.models.parcel import Parcel
from simcred.models.protocol import Evaluate, Failure, Limits, ModelFailedError, Signature
from simcred.models.provenance import Provenance, provenance
from simcred.models.watching import Touched, watching
from simcred.study.files import find_files

if TYPE_CHECKING:
    from simcred.study.model_keys import PythonModelKeys


@dataclass(frozen=True)
class PythonModel:
    code: Code
    signature: Signature
    limits: Limits
    carries_state: bool
    listed_files: tuple[Path, ...]
    touched: Touched
    given: Callable[..., Any] | None
    parcel: Parcel | None = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"given": None}

    @classmethod
    def load(cls, keys: "PythonModelKeys", folder: Path) -> "PythonModel":
        patterns = [f"{p}/**" if (folder / p).is_dir() else p for p in keys.files]
        with located("files"):
            files = tuple(find_files(patterns, folder).values())
        code, touched = Code.of(keys.python, folder), Touched()
        with watching(touched), code.active() as function:
            parameters = parameters_of(function, code.name)
        named = [p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
        names = [p.name for p in named]
        inputs = [p for p in named if p.name not in ("t", "state")]
        signature = Signature(
            required=tuple(p.name for p in inputs if p.default is p.empty),
            optional=tuple(p.name for p in inputs if p.default is not p.empty),
            takes_any=any(p.kind is p.VAR_KEYWORD for p in parameters),
            timed="t" in names,
            cuttable=keys.pointwise or "state" in names,
        )
        return cls(
            code,
            signature,
            Limits(keys.timeout, keys.retries),
            "state" in names,
            files,
            touched,
            keys.python if callable(keys.python) else None,
        )

    @property
    def name(self) -> str:
        return self.code.name

    @contextmanager
    def running(self) -> Iterator[Evaluate]:
        with (
            self.parcel.opened() if self.parcel else nullcontext() as here,
            (self.code.moved(here) if here else self.code).active() as function,
        ):
            yield partial(self._evaluate, function)

    @contextmanager
    def running_as_given(self) -> Iterator[Evaluate | None]:
        imports = self.code.sources or any(path.endswith(".py") for path in self.touched.read)
        with chdir(self.code.folder):
            yield partial(self._evaluate, self.given) if self.given and imports else None

    def provenance(self, texts: Iterable[str]) -> Provenance:
        return provenance(self.code, self.touched, self.listed_files, texts)

    def packed(self, parcel: Parcel) -> "PythonModel":
        return replace(self, parcel=parcel)

    def _evaluate(
        self,
        function: Callable[..., Any],
        inputs: Mapping[str, Any],
        instants: Floats,
        count: int,
        state: Any,
    ) -> tuple[dict[str, Floats], Any]:
        arguments = dict(inputs)
        if self.signature.timed:
            arguments["t"] = instants.copy()
        if self.carries_state:
            arguments["state"] = state
        try:
            result = function(**arguments)
        except (Exception, SystemExit) as error:
            account = own_traceback(error)
            if self.parcel and not self.parcel.home.is_here():
                account = self.parcel.as_at_home(account)
                if isinstance(error, FileNotFoundError):
                    account += "\nTo send a file to the workers, list it in the model's `files`."
            raise ModelFailedError(Failure("raised", account)) from None
        if self.carries_state:
            if not (isinstance(result, tuple) and len(result) == 2):
                raise StudyError(f"{self.name} names `state`, so it must return (outputs, state).")
            result, state = result
        if not isinstance(result, Mapping):
            own_name = self.name.rpartition(":")[2].rpartition(".")[2]
            result = {own_name if own_name.isidentifier() else "output": result}
        if not result or not all(isinstance(name, str) and name for name in result):
            raise StudyError(f"{self.name} must return at least one output, each under a name.")
        shape = (count, len(instants))
        return {name: self._output(name, values, shape) for name, values in result.items()}, state

    def _output(self, name: str, returned: Any, shape: tuple[int, int]) -> Floats:
        # A tuple is several outputs, which could pass for realizations.
        values = None if isinstance(returned, tuple) else real_array(returned)
        if values is None:
            kind = getattr(returned, "dtype", type(returned).__name__)
            raise StudyError(
                f"{self.name} returned {kind} for {name!r}, not an array of real numbers. Return "
                "an array, or a dict of arrays for several outputs."
            )
        try:
            return values if values.shape == shape else np.broadcast_to(values, shape)
        except ValueError:
            raise StudyError(
                f"{self.name} returned the shape {values.shape} for {name!r}, which does not "
                f"broadcast to {shape}: {shape[0]} realizations by {shape[1]} instants. Random "
                "scalars arrive as (M, 1) and t as (T,); keep realizations on the first axis."
            ) from None


def parameters_of(function: Callable[..., Any], name: str) -> list[inspect.Parameter]:
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        raise StudyError(
            f"{name} does not say what its arguments are. Wrap it in a function."
        ) from None
    if any(p.kind is p.POSITIONAL_ONLY and p.default is p.empty for p in parameters):
        raise StudyError(f"{name} must take its arguments by keyword. Wrap it in a function.")
    return parameters
