"""The store as named files, in a folder or at any fsspec URL. All of its traffic passes here."""

import errno
import os
import re
import shutil
import uuid
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

import fsspec

from simcred.errors import RunError, StudyError, located
from simcred.store.patience import OutageError, patiently, usual_patience
from simcred.study import urls

Result = TypeVar("Result")

DRAFT = ".draft"

_FOR_GOOD = (
    "NoCredentialsError",
    "PartialCredentialsError",
    "ProfileNotFound",
    "ParamValidationError",
)


@dataclass(frozen=True)
class Entry:
    key: str
    size: int
    version: str  # It changes whenever the file is written.


@dataclass(frozen=True)
class Store:
    """It holds no credentials: each process finds its own, as fsspec and its backend do."""

    location: str  # an absolute path, or a URL
    patience: float = field(default_factory=usual_patience, compare=False)  # seconds of outage

    @classmethod
    def at(cls, location: str | os.PathLike[str]) -> "Store":
        given = urls.path_or_url(os.fspath(location))
        if "://" not in given:
            return cls(str(Path(given).expanduser().resolve()))
        if urls.holds_credential(given) or "?" in given:
            raise StudyError(f"--store: {urls.CREDENTIAL}")
        with located(f"--store {given}"):
            if re.search(r"[*\[]", given):
                raise StudyError("write a plain URL, such as s3://bucket/folder.")
            urls.confirm_reachable(given)
        return cls(given.rstrip("/"))

    @classmethod
    def beside(cls, folder: Path, instead: str | os.PathLike[str] | None) -> "Store":
        return cls.at(folder / "results" if instead is None else instead)

    @property
    def is_local(self) -> bool:
        return "://" not in self.location

    def impatient(self) -> "Store":
        return replace(self, patience=0)

    def address(self, key: str) -> str:
        """What another program would open."""
        return str(Path(self.location, key)) if self.is_local else f"{self.location}/{key}"

    def read(self, key: str) -> bytes | None:
        return self._looking(key, lambda files, path: files.cat_file(path), None)

    def modified(self, key: str) -> float | None:
        """By the store's own clock."""

        def when(files: Any, path: str) -> float | None:
            with suppress(NotImplementedError):
                return float(files.modified(path).timestamp())
            return None

        return self._looking(key, when, None)

    def names(self, folder: str) -> list[str]:
        def listing(files: Any, path: str) -> list[str]:
            found = [one.rstrip("/") for one in files.ls(path, detail=False)]
            return sorted({one.rpartition("/")[2] for one in found if one != path})

        return self._looking(folder, listing, [])

    def entries(self, folder: str) -> list[Entry]:
        """Every file under it, however deep."""

        def listing(files: Any, path: str) -> list[Entry]:
            return [
                Entry(
                    folder + name.removeprefix(path),
                    int(facts["size"]),
                    urls.version(facts),
                )
                for name, facts in sorted(files.find(path, detail=True).items())
            ]

        return self._looking(folder, listing, [])

    def write(self, key: str, content: bytes | memoryview, durable: bool = False) -> None:
        """Readers get the old file or the new, never a part. A durable one survives a power cut."""

        def put(files: Any, path: str) -> None:
            if self.is_local:
                _write_file(Path(path), content, durable)
            elif files.async_impl:  # An object store's own writes are whole.
                files.pipe_file(path, bytes(content))
            else:
                files.makedirs(path.rpartition("/")[0], exist_ok=True)
                files.pipe_file(draft := f"{path}.{uuid.uuid4().hex}{DRAFT}", bytes(content))
                files.mv(draft, path)

        self._doing("write to", key, put)

    def remove(self, key: str) -> None:
        """A file, if it is there."""

        def delete(files: Any, path: str) -> None:
            with suppress(FileNotFoundError, NotADirectoryError):
                files.rm_file(path)

        self._doing("remove", key, delete)

    def remove_folder(self, folder: str) -> None:
        def delete(files: Any, path: str) -> None:
            with suppress(FileNotFoundError):
                files.rm(path, recursive=True)

        self._doing("remove", folder, delete)

    def confirm_writable(self) -> None:
        """A folder is only looked at. At a URL, a file is written and removed."""
        if not self.is_local:
            return self.probe()
        nearest = self._nearest_existing()
        if not nearest.is_dir() or not os.access(nearest, os.W_OK):
            raise StudyError(
                f"cannot store results in {self.location}: {nearest} is not a folder that you can "
                "write to. Choose another with --store."
            )
        return None

    def probe(self) -> None:
        self.write(key := f"claims/{uuid.uuid4().hex}{DRAFT}", b"")
        self.remove(key)

    def free_bytes(self) -> float:
        return shutil.disk_usage(self._nearest_existing()).free if self.is_local else float("inf")

    def _nearest_existing(self) -> Path:
        root = Path(self.location)
        return next(path for path in (root, *root.parents) if path.exists())

    def _looking(self, key: str, look: Callable[[Any, str], Result], absent: Result) -> Result:
        def tolerant(files: Any, path: str) -> Result:
            try:
                return look(files, path)
            except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
                return absent

        return self._doing("read", key, tolerant)

    def _doing(self, verb: str, key: str, act: Callable[[Any, str], Result]) -> Result:
        """A failure is never taken for an absent or damaged file."""

        def attempt() -> Result:
            try:
                files, root = urls.file_system(self.location)
                return act(files, f"{root.rstrip('/')}/{key}".rstrip("/"))
            except Exception as error:  # Each backend has errors of its own.
                raise self._explained(verb, key, error) from None

        if self.is_local:
            try:
                return act(fsspec.filesystem("file"), Path(self.location, key).as_posix())
            except OSError as error:
                raise self._explained(verb, key, error) from None
        return patiently(attempt, self.patience)

    def _explained(self, verb: str, key: str, error: Exception) -> RunError:
        what = self.location if key.endswith(DRAFT) else self.address(key)
        for_good = (
            self.is_local
            or isinstance(error, PermissionError | FileNotFoundError | ValueError | TypeError)
            or type(error).__name__ in _FOR_GOOD
            or getattr(error, "errno", None) == errno.ENOSPC
        )
        return (RunError if for_good else OutageError)(
            f"cannot {verb} {what}: {urls.cause(error)}. Put that right and run again: whatever "
            "was stored is kept."
        )


def _write_file(path: Path, content: bytes | memoryview, durable: bool) -> None:
    draft = path.with_name(f".{uuid.uuid4().hex}{DRAFT}")
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with draft.open("wb") as file:
            file.write(content)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        draft.replace(path)
    except BaseException:
        draft.unlink(missing_ok=True)
        raise
    if durable:
        with suppress(OSError):  # Not every system can sync a folder.
            folder = os.open(path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)
