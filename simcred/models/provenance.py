"""All that decides what a model computes: its code, its files and its libraries."""

import glob
import hashlib
import os
import pickletools
import re
import stat
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from importlib import metadata
from pathlib import Path

from simcred.errors import RunError, located
from simcred.models.code import Code
from simcred.models.imports import follow_imports
from simcred.models.locality import is_local
from simcred.models.watching import Touched
from simcred.study.files import every_name

# Compiled libraries open these without Python seeing it, so a string that names one is a read.
_READ_UNSEEN = (".h5", ".hdf", ".hdf5", ".nc", ".nc4", ".mat", ".parquet", ".feather", ".arrow")
_LIBRARY = re.compile(r"\.(so(\.\d+)*|dll|dylib|pyd)$", re.IGNORECASE)


@dataclass(frozen=True)
class DataFile:
    path: Path
    digest: str
    stamp: tuple[int, int]  # its size and time
    executable: bool

    @classmethod
    def of(cls, path: Path) -> "DataFile":
        stamp = _stamp(path)
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
        return cls(path, digest, stamp, bool(path.stat().st_mode & stat.S_IXUSR))

    @property
    def is_library(self) -> bool:
        """A process cannot unload one."""
        return bool(_LIBRARY.search(self.path.name))

    def read(self) -> bytes:
        with suppress(OSError):
            if _digest(content := self.path.read_bytes()) == self.digest:
                return content
        raise self._changed()

    def is_unchanged(self) -> bool:
        try:
            return _stamp(self.path) == self.stamp or DataFile.of(self.path).digest == self.digest
        except OSError:
            return False

    def confirm_unchanged(self) -> None:
        if not self.is_unchanged():
            raise self._changed()

    def _changed(self) -> RunError:
        return RunError(
            f"{self.path}, which the model reads, changed during the run. Run again once it is in "
            "place. If the model itself has it written, give each call a temporary folder."
        )


@dataclass(frozen=True)
class Provenance:
    digests: Mapping[str, str]
    sources: Mapping[str, bytes]
    data_files: tuple[DataFile, ...]
    folders: tuple[str, ...]  # that the model lists, sees in a listing, or writes in
    listed_files: tuple[str, ...]
    distributions: tuple[str, ...]  # the installed ones that it imports

    @classmethod
    def of(
        cls, folder: Path, facts: object, files: Iterable[Path], packages: Iterable[str] = ()
    ) -> "Provenance":
        """Of a model that is not Python code: plain facts, its files, and what runs it."""
        data_files = tuple(map(DataFile.of, sorted(set(files))))
        digests = {"facts": _digest(repr(facts).encode(errors="replace"))}
        digests |= {f"file {_label(file.path, folder)}": file.digest for file in data_files}
        installed, distributions = _packages(packages)
        return cls(digests | installed, {}, data_files, (), (), distributions)

    @classmethod
    def joint(cls, facts: object, parts: Mapping[str, "Provenance"]) -> "Provenance":
        """Of a model that is made of these."""
        each = parts.values()
        digests = {f"{name}: {k}": v for name, one in parts.items() for k, v in one.digests.items()}
        return cls(
            digests | {"facts": _digest(repr(facts).encode(errors="replace"))},
            {path: source for one in each for path, source in one.sources.items()},
            tuple(dict.fromkeys(file for one in each for file in one.data_files)),
            tuple(dict.fromkeys(folder for one in each for folder in one.folders)),
            tuple(dict.fromkeys(file for one in each for file in one.listed_files)),
            tuple(sorted({name for one in each for name in one.distributions})),
        )


def listed_files(patterns: Iterable[str], folder: Path) -> dict[str, Path]:
    """A model's `files`, where a folder stands for all that is in it."""
    with located("files"):
        return every_name([f"{p}/**" if (folder / p).is_dir() else p for p in patterns], folder)


def provenance(
    code: Code, touched: Touched, listed: Iterable[Path], texts: Iterable[str]
) -> Provenance:
    """Take stock after the trial. `texts` are constants that the function was given."""
    for path in touched.read - touched.written - set(code.sources):
        if path.endswith(".py") and os.path.isfile(path):  # imported in the trial's own process
            code.sources[path] = Path(path).read_bytes()
    folders_of_code = [Path(folder) for folder in code.import_folders() if is_local(folder)]
    imported, literals = follow_imports(code.sources, folders_of_code)
    imported |= {"numpy", "scipy"}
    if isinstance(code.reference, str) and not code.reference.rpartition(":")[0].endswith(".py"):
        imported.add(code.reference.partition(":")[0].partition(".")[0])
    unseen = _named_files(code, {*texts, *literals})
    paths = ((touched.read | unseen) - touched.written | set(map(str, listed))) - set(code.sources)
    data_files = tuple(DataFile.of(Path(path)) for path in sorted(paths) if os.path.isfile(path))
    label = partial(_label, folder=code.folder)
    reference = code.reference if isinstance(code.reference, bytes) else code.reference.encode()
    digests = {"function": _digest(reference)}
    digests |= {f"file {label(path)}": _digest(source) for path, source in code.sources.items()}
    digests |= {f"file {label(file.path)}": file.digest for file in data_files}
    folders, seen = [*map(os.path.dirname, touched.written)], []
    for folder in filter(os.path.isdir, touched.listed):
        entries = [
            entry
            for entry in os.scandir(folder)
            if entry.path not in touched.written and entry.name not in ("results", "__pycache__")
        ]
        names = sorted(entry.name for entry in entries)
        digests[f"folder {label(folder)}"] = _digest(repr(names).encode())
        folders += [folder, *(entry.path for entry in entries if entry.is_dir())]
        seen += [entry.path for entry in entries if not entry.is_dir()]
    installed, distributions = _packages(imported - set(sys.stdlib_module_names))
    return Provenance(
        digests | installed,
        dict(code.sources),
        data_files,
        tuple(folders),
        tuple(seen),
        distributions,
    )


def _label(path: str | Path, folder: Path) -> str:
    """Relative where possible, so that a study can be moved with its store."""
    inside = Path(path).is_relative_to(folder)
    return (Path(path).relative_to(folder) if inside else Path(path)).as_posix()


def _packages(names: Iterable[str]) -> tuple[dict[str, str], tuple[str, ...]]:
    """The digests of those that are installed, and their distributions."""
    installed = {name: found for name in names if (found := _distributions(name))}
    digests = {f"package {name}": _installed(name, found) for name, found in installed.items()}
    return digests, tuple(sorted({one.name for found in installed.values() for one in found}))


@cache
def own_digest() -> str:
    """It tells apart builds of simcred that have the same version."""
    package = Path(__file__).parents[1]
    files = sorted(set(package.rglob("*.py")) - set(package.glob("examples/*/**/*.py")))
    return _digest(b"".join(file.read_bytes().replace(b"\r\n", b"\n") for file in files))


def _named_files(code: Code, texts: set[str]) -> set[str]:
    """A string may be only the end of a path, so its name is looked for in nearby folders too."""
    if isinstance(code.reference, bytes):
        texts = texts | {
            text for _, text, _ in pickletools.genops(code.reference) if isinstance(text, str)
        }
    folders = {code.folder, *(Path(file).parent for file in code.sources)}
    found = set()
    for text in texts:
        if text.lower().endswith(_READ_UNSEEN) and "\0" not in text:
            nearby = [below + glob.escape(os.path.basename(text)) for below in ("*/", "*/*/")]
            for folder in folders:
                matches = [match for one in nearby for match in glob.glob(one, root_dir=folder)]
                found |= {os.path.abspath(folder / name) for name in (text, *matches)}
    return found


def _distributions(package: str) -> list[metadata.Distribution]:
    try:
        return [metadata.distribution(package)]
    except metadata.PackageNotFoundError:
        return [metadata.distribution(name) for name in _providers().get(package, [])]


def _installed(package: str, distributions: list[metadata.Distribution]) -> str:
    """The version of an installed package, with its files' hashes, as a rebuild may keep it."""
    records = [distribution.version for distribution in distributions] + [
        line
        for distribution in distributions
        for line in (distribution.read_text("RECORD") or "").splitlines()
        if line.startswith(package) and ".dist-info/" not in line and ".pyc," not in line
    ]
    return _digest("\n".join(sorted(records)).encode())


@cache
def _providers() -> Mapping[str, list[str]]:
    return metadata.packages_distributions()


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns
