"""The files that each run of a program gets, and the folder that it runs in."""

import os
import re
import shutil
import socket
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from simcred.errors import RunError, StudyError, located
from simcred.models.imports import local_imports
from simcred.models.parcel import SCRATCH, Mover
from simcred.study.model_keys import CommandKeys

_NOT_FOUND = re.compile(r"not found|no such file|no module|can.?n?o?t (open|find)", re.IGNORECASE)


@dataclass(frozen=True)
class Needed:
    copied: Mapping[str, Path]  # by their names relative to the study, and so to a run's folder
    in_place: tuple[str, ...]  # named by absolute paths, or found on the PATH

    @classmethod
    def of(cls, keys: CommandKeys, folder: Path, listed: Mapping[str, Path]) -> "Needed":
        """Those listed, those that the command names, and what Python scripts among them import."""
        files = dict(listed)
        for word in [*keys.command, keys.stdin or ""]:
            for name in (word, word.partition("=")[2]):
                if os.path.isfile(folder / name):
                    files[name] = folder / name
        for name, path in list(files.items()):
            if name.endswith(".py") and not os.path.islink(folder / name):
                for module in local_imports(path):
                    beside = os.path.relpath(module, path.parent)
                    files[os.path.join(os.path.dirname(name), beside)] = module
        with located("command"):
            files |= _program(keys, folder)
        # An output left from an earlier run by hand would pass for that of a run that wrote none.
        made = {os.path.normpath(name) for name in (*keys.templates, keys.output or "")}
        files = {os.path.normpath(name): path for name, path in files.items()}
        return cls(
            {k: path for k, path in files.items() if not os.path.isabs(k) and k not in made},
            tuple(filter(os.path.isabs, files)),
        )

    def leaves_out(self, text: str) -> bool:
        """Whether it names a folder in full, of which no file is known to be needed."""
        is_folder = os.path.isabs(text) and len(Path(text).parts) > 1 and os.path.isdir(text)
        return is_folder and not any(Path(one).is_relative_to(text) for one in self.in_place)


def _program(keys: CommandKeys, folder: Path) -> dict[str, Path]:
    program = keys.command[0]
    if "{{" in program or os.path.isfile(folder / program):
        return {}
    if not os.path.dirname(program) and (found := shutil.which(program)):
        return {os.path.abspath(found): Path(found).absolute()}
    raise StudyError(
        f"there is no program {program!r}, beside the study or on the PATH."
        + " There is no shell: give each argument as an item of its own." * (" " in program)
    )


@contextmanager
def run_folder(study: Path, names: list[str]) -> Iterator[tuple[Path, Path]]:
    """A new folder, and the one in it to run in, which is deep enough for names such as ../x."""
    depth = max((Path(name).parts.count("..") for name in names), default=0)
    try:
        with tempfile.TemporaryDirectory(
            prefix="simcred-run-", dir=os.environ.get(SCRATCH), ignore_cleanup_errors=True
        ) as root:
            folder = Path(root, *study.parts[max(len(study.parts) - depth, 1) :])
            folder.mkdir(parents=True, exist_ok=True)
            yield Path(root), folder
    except OSError as error:
        raise RunError(f"the folder for a run cannot be made ready: {error}.") from None


def copy_in(files: Mapping[str, Path], folder: Path, here: Mover) -> None:
    """Not links, through which a program could change the originals."""
    for name, path in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(here(path), folder / name)


def missed_in(log: str, study: Path, folder: Path) -> list[str]:
    """What is beside the study, was not copied to the folder, and the log says was not found."""
    lines = [line for line in log.splitlines() if _NOT_FOUND.search(line)]
    words = set(re.findall(r"[\w.-]+", " ".join(lines)))
    with suppress(OSError):
        absent = set(os.listdir(study)) - set(os.listdir(folder))
        return sorted(name for name in absent if {name, name.removesuffix(".py")} & words)
    return []


def keep(root: Path, name: str, usual: Path | None) -> str:
    """Move a failed run to the `usual` folder or else a temporary one, and say where it is."""
    spare = Path(tempfile.gettempdir(), f"simcred-failed-{getattr(os, 'getuid', str)()}")
    for parent in filter(None, (usual, spare)):
        with suppress(OSError):
            parent.mkdir(0o700 if parent is spare else 0o777, parents=True, exist_ok=True)
            shutil.rmtree(parent / name, ignore_errors=True)
            shutil.move(root, parent / name)
            host = f" on {socket.gethostname()}" if parent is spare else ""
            return f"Its folder and log are kept in {parent / name}{host}."
    return "Its folder could not be kept."
