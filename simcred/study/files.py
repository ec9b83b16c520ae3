"""The files that a study's paths and globs name."""

import glob
import os
import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from simcred.errors import StudyError
from simcred.study.names import literal_brackets


def find_files(patterns: Sequence[str], folder: Path) -> dict[str, Path]:
    """Each file under its name in the study. A glob's matches are in natural order: 2 before 10."""
    found: dict[str, Path] = {}
    for written in patterns:
        if "://" in written:
            raise StudyError(f"{written!r} is a URL. This version of simcred reads local files.")
        pattern = os.path.expanduser(written)
        names = [pattern]
        if not os.path.isfile(folder / pattern):
            find = partial(glob.glob, root_dir=folder, recursive=True)
            names = find(pattern) or find(literal_brackets(pattern))
            names = sorted((name for name in names if (folder / name).is_file()), key=_natural)
        if not names:
            hint = (
                "is a folder, not a file" if os.path.isdir(folder / pattern) else "matches no file"
            )
            raise StudyError(f"{written!r} {hint}. Paths are relative to {folder}.")
        for name in names:
            path = (folder / name).resolve()
            if path not in found.values():
                found[name] = path
    return found


def _natural(name: str) -> tuple[list[str | int], str]:
    parts = re.split(r"([0-9]+)", name)
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], name
