"""The files that a study's paths, URLs and globs name."""

import glob
import os
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from simcred.errors import StudyError, located
from simcred.study import urls
from simcred.study.names import literal_brackets

_MOST_SECONDS = 30.0
# What Excel, LibreOffice, LabVIEW, macOS and Windows leave beside a file.
_LITTER = re.compile(r"~\$.*|\..*|.*\.tdms_index|thumbs\.db|desktop\.ini|.*:zone\.identifier", re.I)


def find_files(patterns: Sequence[str], folder: Path) -> dict[str, Path]:
    """Each file under its name in the study. A glob's matches are in natural order: 2 before 10."""
    found: dict[Path, str] = {}
    for name, path in every_name(patterns, folder).items():
        found.setdefault(path, name)
    return {name: path for path, name in found.items()}


def every_name(patterns: Sequence[str], folder: Path) -> dict[str, Path]:
    """As `find_files`, but a file with links to it is there under each of its names."""
    found: dict[str, Path] = {}
    for written in patterns:
        pattern = os.path.expanduser(urls.path_or_url(written))
        if "://" in pattern:
            raise StudyError("this must be a local file, not a URL.")
        names = [pattern]
        if not os.path.isfile(folder / pattern):
            names = _matches(pattern, lambda one: _local_matches(one, folder))
        if not names:
            hint = (
                "is a folder, not a file" if os.path.isdir(folder / pattern) else "matches no file"
            )
            raise StudyError(f"{written!r} {hint}. Paths are relative to {folder}.")
        found |= {name: (folder / name).resolve() for name in names}
    return found


def find_data(patterns: Sequence[str], folder: Path) -> dict[str, Path | str]:
    """As `find_files`, but a pattern may be a URL, and its files are then their own URLs."""
    found: dict[Path | str, str] = {}
    for written in patterns:
        if "://" in (url := urls.path_or_url(written)):
            found |= {one: one for one in _at_url(url)}
        else:
            for name, path in find_files([written], folder).items():
                found.setdefault(path, name)
    return {name: file for file, name in found.items()}


def _matches(pattern: str, find: Callable[[str], Iterable[str]]) -> list[str]:
    """An accent is one character or two, by the system that saved the name, and both may occur."""
    forms = {pattern, unicodedata.normalize("NFC", pattern), unicodedata.normalize("NFD", pattern)}
    asks_for_litter = _LITTER.fullmatch(os.path.basename(pattern))
    for spelled in (str, literal_brackets):
        names = {name for form in forms for name in find(spelled(form))}
        if kept := [n for n in names if asks_for_litter or not _LITTER.fullmatch(Path(n).name)]:
            return sorted(kept, key=_natural)
    return []


def _local_matches(pattern: str, folder: Path) -> list[str]:
    names = glob.glob(pattern, root_dir=folder, recursive=True)
    return [name for name in names if os.path.isfile(folder / name)]


def _at_url(url: str) -> list[str]:
    if urls.holds_credential(url):
        raise StudyError(urls.CREDENTIAL)
    with located(url):
        urls.confirm_reachable(url)
        try:
            names = _remote_matches(url)
        except FileNotFoundError:
            names = []
        except Exception as error:  # Each backend has errors of its own.
            raise urls.unreachable(error) from None
    if not names:
        raise StudyError(f"{url!r} matches no file. Name a file, or several with a glob.")
    return names


def _remote_matches(url: str) -> list[str]:
    files, path = urls.file_system(url)
    patience = {"timeout": _MOST_SECONDS} if files.async_impl else {}  # Its own retries take long.
    with suppress(FileNotFoundError):  # Reading one file needs no right to list its folder.
        if "*" not in path and files.info(path, **patience)["type"] == "file":
            return [url]

    def find(pattern: str) -> list[str]:
        listing = files.glob(pattern, detail=True, **patience)
        return [name for name, facts in listing.items() if facts["type"] == "file"]

    start = url.removesuffix("/").removesuffix(path)  # the protocol, and perhaps a host
    return [start + name for name in _matches(path, find)]


def _natural(name: str) -> tuple[list[str | int], str]:
    parts = re.split(r"([0-9]+)", unicodedata.normalize("NFC", name))
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], name
