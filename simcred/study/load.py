"""A study from a file or from code, with the changes asked for one run."""

import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from simcred.errors import StudyError, located
from simcred.study.inputs import InputForm
from simcred.study.keys import explained
from simcred.study.schema import StudyKeys
from simcred.study.text.decoding import read_text


class Study:
    """A study built in code. It takes the keys of a study file, with dicts for its tables.

    Wherever the file names a function, any callable will do. Paths are relative to `folder`,
    which is the working directory by default. A wrong key or value raises StudyError.
    """

    def __init__(self, *, folder: str | os.PathLike[str] = ".", **keys: Any) -> None:
        self._folder = Path(folder).absolute()
        self._written = _copied(keys)
        _checked(self._written)


@dataclass(frozen=True)
class LoadedStudy:
    keys: StudyKeys
    written: Mapping[str, Any]  # as the user gave it, with this run's changes
    folder: Path
    origin: str  # what messages call it

    @property
    def name(self) -> str:
        return self.keys.name or self.folder.name or "study"

    def inputs_at(self, site: str) -> dict[str, InputForm]:
        return self.keys.inputs | self.keys.sites[site].inputs

    def input_key(self, site: str, name: str) -> str:
        overridden = name in self.keys.sites[site].inputs
        return f"sites.{site}.inputs.{name}" if overridden else f"inputs.{name}"


def load(study: Study | str | os.PathLike[str], overrides: Mapping[str, Any]) -> LoadedStudy:
    if isinstance(study, Study):
        origin, folder, written = "study", study._folder, _copied(study._written)
    else:
        path = Path(study, "study.toml") if Path(study).is_dir() else Path(study)
        origin, folder = str(path), path.parent
        with located(origin):
            written = _parsed(read_text(path))
    with located(origin):
        for key, value in overrides.items():
            _assign(written, key, _copied(value))
        return LoadedStudy(_checked(written), written, folder.resolve(), origin)


def parse_override(setting: str) -> tuple[str, Any]:
    """Split `validate.realizations=1000` into its key and its TOML value."""
    key, equals, value = setting.partition("=")
    if not equals:
        raise StudyError(f"--set {setting}: write KEY=VALUE, as in validate.realizations=1000.")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        raise StudyError(
            f"--set {setting}: the value is not TOML. Text needs quotes of its own, as in "
            "--set 'validate.tolerance=\"8%\"'."
        ) from None


def _parsed(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise StudyError(f"this is not valid TOML: {error}.") from None


def _assign(table: dict[str, Any], dotted: str, value: Any) -> None:
    try:
        path: Any = tomllib.loads(f"{dotted} = 0")  # TOML's own reading of a key, quotes and all
    except tomllib.TOMLDecodeError:
        raise StudyError(f"cannot set {dotted!r}: write a key such as validate.keep.") from None
    while path:
        key, path = next(iter(path.items()))
        if not path:
            table[key] = value
        elif not isinstance(table := table.setdefault(key, {}), dict):
            raise StudyError(f"cannot set {dotted}, because {key} is not a table.")


def _copied(given: Any) -> Any:
    """Copy tables and lists but not callables, which may not allow it."""
    if isinstance(given, Mapping):
        return {key: _copied(value) for key, value in given.items()}
    return [_copied(value) for value in given] if isinstance(given, list) else given


def _checked(written: Mapping[str, Any]) -> StudyKeys:
    try:
        return StudyKeys.model_validate(written)
    except ValidationError as error:
        raise explained(error) from None
