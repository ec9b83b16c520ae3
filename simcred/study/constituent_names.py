"""What the models in a `couple` list are called."""

import re
from collections.abc import Iterable, Mapping
from pathlib import PurePath
from typing import Any

INTERPRETER = re.compile(r"python[\d.]*|(ba)?sh|perl|julia|Rscript")


def constituent_names(tables: Iterable[Mapping[str, Any]]) -> list[str]:
    """Each after its function; after its file, or else its place, where two would be alike."""
    pairs = [_function_and_file(table) for table in tables]
    functions = [function for function, _ in pairs]
    names = [file if functions.count(function) > 1 else function for function, file in pairs]
    return [f"{name}_{k + 1}" if names.count(name) > 1 else name for k, name in enumerate(names)]


def _function_and_file(table: Mapping[str, Any]) -> tuple[str, str]:
    if isinstance(python := table.get("python"), str):
        where, _, function = python.rpartition(":")
        return function, PurePath(where.removesuffix(".py")).name
    if python is not None:
        inner = getattr(python, "func", python)  # a functools.partial has no name
        name = getattr(inner, "__name__", type(inner).__name__).strip("<>")
    elif command := table.get("command"):
        scripts = [word for word in command[1:] if re.fullmatch(r"[^-\s{][^\s{]*", word)]
        interpreted = scripts and INTERPRETER.fullmatch(PurePath(command[0]).name)
        name = PurePath(scripts[0] if interpreted else command[0]).stem
    elif "umbridge" in table:
        name = table["name"] or "umbridge"
    else:
        name = PurePath(table.get("fmu", "coupled")).stem
    return name, name
