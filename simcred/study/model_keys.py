"""The keys of each kind of model."""

import json
import os
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, get_args

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, TypeAdapter

from simcred.core.coupling.problem import Method
from simcred.errors import StudyError, choices, listed
from simcred.study import urls
from simcred.study.constituent_names import constituent_names
from simcred.study.keys import (
    Count,
    Finite,
    Function,
    Keys,
    OneOrMore,
    Paths,
    PathText,
    Positive,
    Whole,
    as_list,
    is_number,
    refuse_unknown,
)
from simcred.study.table_keys import TableKeys


def _words(given: Any) -> Any:
    return [
        str(word) if is_number(word) or isinstance(word, os.PathLike) else word
        for word in as_list(given)
    ]


def _relative(name: str) -> str:
    if os.path.isabs(name) or name.startswith("~"):
        raise StudyError("give a path relative to the study: each run has its own copy.")
    return name


def _inside(name: str) -> str:
    if os.path.normpath(_relative(name)).split(os.sep)[0] in (".", ".."):
        raise StudyError("give a file inside the folder of a run.")
    return name


def _server(url: str) -> str:
    if not re.match(r"https?://[^/]", url):
        raise StudyError("give the server's URL, such as http://localhost:4242.")
    if urls.holds_credential(url):
        raise StudyError(
            "this URL seems to hold a credential, which would end up in results and logs. Give it "
            "in ~/.netrc."
        )
    return url.rstrip("/")


def _json(config: dict[str, Any]) -> dict[str, Any]:
    try:
        json.dumps(config, allow_nan=False)
    except (TypeError, ValueError):
        raise StudyError("it is sent as JSON, so it cannot hold a date, nan or inf.") from None
    return config


def _flat(given: Any) -> list[Any]:
    return [name for entry in as_list(given) for name in as_list(entry)]


InRunFolder = Annotated[PathText, AfterValidator(_inside)]
Names = Annotated[list[str], BeforeValidator(_flat)]


class CommonKeys(Keys):
    files: Paths = Field(default_factory=list)
    timeout: Positive | None = None
    retries: Annotated[Whole, Field(ge=0, le=100)] = 0

    def decisive(self) -> str:
        """Those that decide its results."""
        idle = {"files", "timeout", "retries"}
        return repr({k: v for k, v in self if k in self.model_fields_set - idle})


class PythonKeys(CommonKeys):
    python: Function
    pointwise: bool = False
    vectorized: bool = True


class CommandKeys(CommonKeys, TableKeys):
    command: Annotated[list[str], BeforeValidator(_words), Field(min_length=1)]
    templates: Annotated[list[Annotated[PathText, AfterValidator(_relative)]], OneOrMore] = Field(
        default_factory=list
    )
    output: InRunFolder | None = None  # default: what it prints
    stdin: InRunFolder | None = None
    input_table: InRunFolder | None = None

    @property
    def table_of_inputs(self) -> str:
        return os.path.normpath(self.input_table or "inputs.csv")


class FmuKeys(CommonKeys):
    fmu: PathText
    outputs: Names | None = None
    interface: Literal["co-simulation", "model-exchange"] | None = None
    start: Finite | None = None
    step: Positive | None = None
    tolerance: Annotated[Positive, Field(lt=1)] | None = None


class UmBridgeKeys(CommonKeys):
    umbridge: Annotated[str, AfterValidator(_server)]
    name: str | None = None
    inputs: Names | None = None
    outputs: Names | None = None
    config: Annotated[dict[str, Any], AfterValidator(_json)] = Field(default_factory=dict)
    version: Annotated[str, BeforeValidator(str), Field(min_length=1)] | None = None


class EnsembleKeys(CommonKeys, TableKeys):
    ensemble: Annotated[Paths, Field(min_length=1)]
    realization: str | None = None
    group: str | None = None


def _constituent(given: Any) -> "AnyModelKeys":
    if isinstance(keys := _model(given), EnsembleKeys):
        raise StudyError("stored runs cannot be coupled, as they cannot be given a link.")
    return keys


_ONE = Annotated[Any, PlainValidator(_constituent)]


def _constituents(given: Any) -> dict[str, Any]:
    if isinstance(given, Mapping) and not set(given) & set(_KINDS):
        found = TypeAdapter(dict[str, _ONE]).validate_python(given)
    else:
        each = TypeAdapter(list[_ONE]).validate_python(as_list(given))
        found = dict(zip(constituent_names(map(dict, each)), each, strict=True))
    if len(found) < 2:
        raise StudyError('give at least two models, as in couple = ["parts.py:a", "parts.py:b"].')
    return found


def _links(given: Any) -> dict[str, str | list[str]]:
    if not isinstance(given, Mapping):
        raise StudyError(f'give a table of input = "output", not {given!r}.')
    for name, output in given.items():
        if name in ("t", "state"):
            raise StudyError(f"{name!r} is an argument that simcred fills in.")
        if not (as_list(output) and all(isinstance(one, str) and one for one in as_list(output))):
            raise StudyError(f"{name}: give the name of an output, or a list, not {output!r}.")
    return {k: v if isinstance(v, str) else as_list(v) for k, v in given.items()}


def _method(given: Any) -> Any:
    if (name := re.sub("[_ ]", "-", str(given).lower())) not in get_args(Method):
        raise StudyError(f"there is no solver {given!r}. {choices(name, get_args(Method))}")
    return name


class CoupleKeys(CommonKeys):
    couple: Annotated[dict[str, Any], PlainValidator(_constituents)]  # their keys, by name
    links: Annotated[dict[str, str | list[str]], PlainValidator(_links)]
    solver: Annotated[Method, PlainValidator(_method)] = "newton"
    tolerance: Annotated[Positive, Field(lt=1)] | None = None
    max_iterations: Count | None = None

    def constituent_for(self, keys: "AnyModelKeys") -> str | None:
        """The one that this model is, however either is to be called."""
        return next((k for k, own in self.couple.items() if _what(own) == _what(keys)), None)

    def linked_outputs(self) -> list[str]:
        inner = [one for one in self.couple.values() if isinstance(one, CoupleKeys)]
        own = [name for output in self.links.values() for name in as_list(output)]
        return own + [name for one in inner for name in one.linked_outputs()]


AnyModelKeys = PythonKeys | CommandKeys | FmuKeys | UmBridgeKeys | EnsembleKeys | CoupleKeys

_KINDS: dict[str, type[AnyModelKeys]] = {
    "python": PythonKeys,
    "command": CommandKeys,
    "fmu": FmuKeys,
    "umbridge": UmBridgeKeys,
    "ensemble": EnsembleKeys,
    "couple": CoupleKeys,
}


def _what(keys: AnyModelKeys) -> object:
    if not isinstance(keys, PythonKeys):
        return type(keys), keys.decisive()
    return os.path.normpath(keys.python) if isinstance(keys.python, str) else keys.python


def _model(given: Any) -> AnyModelKeys:
    if not isinstance(given, Mapping):
        return PythonKeys.model_validate({"python": given})
    if len(kinds := [kind for kind in _KINDS if kind in given]) == 1:
        return _KINDS[kinds[0]].model_validate(given)
    others = {name for keys in _KINDS.values() for name in keys.model_fields} - set(_KINDS)
    refuse_unknown([key for key in given if key not in others], list(_KINDS))
    raise StudyError(f"give exactly one of {listed(_KINDS)}.")


ModelKeys = Annotated[AnyModelKeys, PlainValidator(_model)]
