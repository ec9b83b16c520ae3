"""Telling the user's own files and modules from installed ones."""

import os
import sys
import sysconfig
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from typing import Any

_PACKAGE = Path(__file__).resolve().parents[1]
_NOT_LOCAL = (
    _PACKAGE,
    *(Path(sysconfig.get_path(name)).resolve() for name in ("stdlib", "platstdlib")),
    *(Path(sys.base_prefix, name).resolve() for name in ("DLLs", "lib-dynload")),
    *map(Path, ("/dev", "/proc", "/sys")),
)


@cache
def is_local(file: str) -> bool:
    path = Path(os.path.realpath(file))
    if path.is_relative_to(_PACKAGE / "examples") and path.parent != _PACKAGE / "examples":
        return True
    installed = {"site-packages", "dist-packages"} & set(path.parts)
    return not installed and not any(map(path.is_relative_to, _NOT_LOCAL))


def file_of(module: Any) -> str | None:
    """Its file or, for a folder imported as a package, that folder. Lazy modules stay unloaded."""
    try:
        attributes = object.__getattribute__(module, "__dict__")
        file = attributes.get("__file__") or next(iter(attributes.get("__path__", ())), None)
    except (AttributeError, KeyError, TypeError):
        return None
    return file if isinstance(file, str) and os.path.isabs(file) else None


def local_modules() -> dict[str, Any]:
    """The user's imported modules, less the running script and packages with compiled parts."""
    files = {name: file_of(module) for name, module in list(sys.modules.items())}
    local = {name: file for name, file in files.items() if file and is_local(file)}
    fixed = {"__main__", "__mp_main__", "simcred"} | {
        name.partition(".")[0]
        for name, file in local.items()
        if file.endswith(tuple(EXTENSION_SUFFIXES))  # These cannot be imported twice.
    }
    # A stray file does not make an installed package the user's.
    return {
        name: sys.modules[name]
        for name in local
        if (top := name.partition(".")[0]) in local and top not in fixed
    }
