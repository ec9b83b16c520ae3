"""A model's files on their way to a worker, which may not see the study's folder.

A worker that sees that very folder runs the model there. Any other unpacks the files under a
scratch folder, each at its own absolute path, so that they keep their places beside each other.
"""

import os
import tempfile
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from simcred.errors import RunError
from simcred.models.watching import Touched, watching

if TYPE_CHECKING:
    from simcred.models.provenance import DataFile, Provenance

SCRATCH = "SIMCRED_SCRATCH"  # the variable that names a folder which a worker will remove

Mover = Callable[[str | Path], str]


@dataclass(frozen=True)
class Home:
    """The study's folder, told from another machine's folder of the same name."""

    folder: Path
    inode: int
    files: tuple[str, ...]

    @classmethod
    def of(cls, folder: Path, files: Iterable[str | Path]) -> "Home":
        present = [str(file) for file in files if os.path.exists(file)]
        return cls(folder, folder.stat().st_ino, tuple(present))

    def is_here(self) -> bool:
        try:
            return self.folder.stat().st_ino == self.inode and all(map(os.path.exists, self.files))
        except OSError:
            return False


@dataclass(frozen=True)
class Parcel:
    home: Home
    data_files: tuple["DataFile", ...]
    contents: Mapping[str, bytes] | None  # None where the workers are expected to see the home
    folders: tuple[str, ...]
    unread: tuple[str, ...]  # files that the model only listed
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    @classmethod
    def of(cls, home: Home, provenance: "Provenance", with_contents: bool) -> "Parcel":
        files = provenance.data_files if with_contents else ()
        contents = {**provenance.sources, **{str(file.path): file.read() for file in files}}
        return cls(
            home,
            provenance.data_files,
            contents if with_contents else None,
            (str(home.folder), *provenance.folders),
            provenance.listed_files,
        )

    @contextmanager
    def opened(self) -> Iterator[Mover]:
        """Yield where each of its paths is on this worker: `str` itself at home.

        Afterwards, make sure that the calls read what the fingerprint says that they do.
        """
        if self.home.is_here():
            yield str
            for file in self.data_files:
                file.confirm_unchanged()
            return
        root, touched = self._unpacked(), Touched()
        with watching(touched):
            yield partial(_under, root)
        for file in self.data_files:
            if str(file.path) in touched.read and not file.is_unchanged():
                raise RunError(
                    f"the model opens {file.path} by that absolute path, where a worker has no "
                    "such file, or another. Use a path relative to the study or to __file__, and "
                    "the file is sent with the work."
                )

    def as_at_home(self, text: str) -> str:
        return text.replace(self._root, "")

    @property
    def _root(self) -> str:
        return os.path.join(os.environ.get(SCRATCH, ""), self.token)

    def _unpacked(self) -> str:
        if self.contents is None:
            raise RunError(
                f"a worker cannot see {self.home.folder} with the model's files. Run again: they "
                "are sent where some worker lacks them at the start."
            )
        try:
            if not os.path.isdir(self._root):
                self._unpack(self._root, self.contents)
        except OSError as error:
            raise RunError(
                f"a worker cannot unpack the model's files in {self._root}: {error.strerror}."
            ) from None
        return self._root

    def _unpack(self, root: str, contents: Mapping[str, bytes]) -> None:
        draft = tempfile.mkdtemp(dir=os.path.dirname(root))
        executable = {str(file.path) for file in self.data_files if file.executable}
        for folder in (*self.folders, *map(os.path.dirname, [*contents, *self.unread])):
            os.makedirs(_under(draft, folder), exist_ok=True)
        for path, content in contents.items():
            Path(_under(draft, path)).write_bytes(content)
            os.chmod(_under(draft, path), 0o700 if path in executable else 0o600)
        for path in set(self.unread) - set(contents):
            os.symlink("not sent with the work", _under(draft, path))  # It lists, but cannot open.
        os.rename(draft, root)


def _under(root: str, path: str | Path) -> str:
    return os.path.join(root, *Path(path).parts[1:])
