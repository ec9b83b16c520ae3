"""A Python function as a model."""

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import chdir, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from simcred.core.arrays import Floats, real_array
from simcred.errors import StudyError, listed
from simcred.models.code import Code, own_traceback
from simcred.models.protocol import (
    Answer,
    Call,
    Evaluate,
    Failure,
    Limits,
    Model,
    ModelFailedError,
    Setting,
    Signature,
)
from simcred.models.provenance import Provenance, listed_files, provenance
from simcred.models.vectors import is_vector, with_elements
from simcred.models.watching import Touched, watching

if TYPE_CHECKING:
    from simcred.study.model_keys import PythonKeys


@dataclass(frozen=True, kw_only=True)
class PythonModel(Model):
    code: Code
    carries_state: bool
    listed_files: tuple[Path, ...]
    given: Callable[..., Any] | None
    linked_outputs: tuple[str, ...] = ()
    among_others: bool = False  # Other models are called between its calls.

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"given": None}

    @classmethod
    def load(cls, keys: "PythonKeys", setting: Setting) -> "PythonModel":
        files = tuple(listed_files(keys.files, setting.folder).values())
        code, touched = Code.of(keys.python, setting.folder), Touched()
        with watching(touched, among_others=True), code.active() as function:
            parameters = parameters_of(function, code.name)
        named = [p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
        names = [p.name for p in named]
        seed = setting.unless_an_input("rng") if "rng" in names else None
        inputs = [p for p in named if p.name not in ("t", "state", seed)]
        # What a generator gives a realization would depend on its batch, and on where time is cut.
        signature = Signature(
            required=tuple(p.name for p in inputs if p.default is p.empty),
            optional=tuple(p.name for p in inputs if p.default is not p.empty),
            takes_any=any(p.kind is p.VAR_KEYWORD for p in parameters),
            timed="t" in names,
            cuttable=(keys.pointwise or "state" in names) and not seed,
            vectorized=keys.vectorized,
            batched=keys.vectorized and not seed,
            seed=seed,
        )
        return cls(
            name=code.name,
            signature=signature,
            limits=Limits(keys.timeout, keys.retries),
            touched=touched,
            code=code,
            carries_state="state" in names,
            listed_files=files,
            given=keys.python if callable(keys.python) else None,
            linked_outputs=setting.linked_outputs,
            among_others=setting.links is not None,
        )

    @contextmanager
    def running(self) -> Iterator[Evaluate]:
        with self.paths_here() as here:
            code = self.code if here is str else self.code.moved(here)
            with code.active() as function:
                if not self.among_others:
                    yield partial(self._evaluate, function)
                    return
            yield partial(self._evaluate_apart, code)

    @contextmanager
    def running_as_given(self) -> Iterator[Evaluate | None]:
        imports = self.code.sources or any(path.endswith(".py") for path in self.touched.read)
        with chdir(self.code.folder):
            yield partial(self._evaluate, self.given) if self.given and imports else None

    def provenance(self, texts: Iterable[str]) -> Provenance:
        found = provenance(self.code, self.touched, self.listed_files, texts)
        scalar = {} if self.signature.vectorized else {"vectorized": "false"}
        return replace(found, digests={**found.digests, **scalar})

    def cautions(self, values: Mapping[str, Any], instants: Floats) -> Iterator[str]:
        touched, folder = self.touched, self.code.folder
        used = touched.overwritten if touched.ran_a_program else touched.overwritten & touched.read
        # One whose folder is gone was in a temporary one.
        paths = [path for path in map(Path, sorted(used)) if path.parent.is_dir()]
        if names := [str(p.relative_to(folder)) for p in paths if p.is_relative_to(folder)]:
            yield (
                f"{self.name} writes {listed(names)} in the study's folder, where all the workers "
                "run at once, so one call could get another's. Use tempfile.TemporaryDirectory(), "
                "a `command` model, or --workers 1."
            )

    def _evaluate_apart(self, code: Code, call: Call) -> Answer:
        """Two teams may each have a module of one name."""
        with code.active() as function:
            return self._evaluate(function, call)

    def _evaluate(self, function: Callable[..., Any], call: Call) -> Answer:
        arguments, state = dict(call.inputs), call.state
        if self.signature.timed:
            arguments["t"] = call.instants.copy()
        if seed := self.signature.seed:
            arguments[seed] = np.random.default_rng(np.ravel(arguments[seed]).item())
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
        shape = (len(call.realizations), len(call.instants))
        outputs = {k: self._output(k, values, shape) for k, values in result.items()}
        return with_elements(self.name, outputs, state)

    def _output(self, name: str, returned: Any, shape: tuple[int, ...]) -> Floats:
        # A tuple is several outputs, which could pass for realizations.
        values = None if isinstance(returned, tuple) else real_array(returned)
        if values is None:
            kind = getattr(returned, "dtype", type(returned).__name__)
            raise StudyError(
                f"{self.name} returned {kind} for {name!r}, not an array of real numbers. Return "
                "an array, or a dict of arrays for several outputs."
            )
        if values.shape == shape:
            return values
        if is_vector(name, values, shape, self.signature.vectorized, self.linked_outputs):
            shape = (*shape, values.shape[-1])
        try:
            return np.broadcast_to(values, shape)
        except ValueError:
            if not self.signature.vectorized:
                raise StudyError(
                    f"{self.name} returned the shape {values.shape} for {name!r}. Return a number, "
                    f"or one for each of the {shape[1]} instants."
                ) from None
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
