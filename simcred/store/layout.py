"""The store's folders, its format version, and names that are safe in it."""

import os
import re
import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from simcred.errors import RunError, StudyError

FORMAT = 1


@dataclass(frozen=True)
class Store:
    root: Path

    @classmethod
    def at(cls, location: str | os.PathLike[str]) -> "Store":
        """Check that it could be written, without writing anything yet."""
        if "://" in str(location):
            raise StudyError(
                f"--store {location}: this version of simcred stores in local folders."
            )
        store = cls(Path(location).expanduser().resolve())
        nearest = store._nearest_existing()
        if not nearest.is_dir() or not os.access(nearest, os.W_OK):
            raise StudyError(
                f"cannot store results in {store.root}: {nearest} is not a folder that you can "
                "write to. Choose another with --store."
            )
        return store

    @property
    def ensembles(self) -> Path:
        return self.root / "ensembles"

    @property
    def runs(self) -> Path:
        return self.root / "runs"

    def free_bytes(self) -> int:
        return shutil.disk_usage(self._nearest_existing()).free

    def _nearest_existing(self) -> Path:
        return next(path for path in (self.root, *self.root.parents) if path.exists())


def node_name(name: str) -> str:
    """A user's name as one Zarr node: what could lead elsewhere is percent-encoded."""
    unsafe = r'[%/\\:*?"<>|\x00-\x1f]|^\.|^_(?=_)|[. ]$|^z(?=arr\.json$)'
    return re.sub(unsafe, lambda match: f"%{ord(match[0]):02X}", name) or "%"


@contextmanager
def writing(path: Path) -> Iterator[None]:
    with warnings.catch_warnings():
        # xarray reads consolidated metadata, and warns where there is none.
        warnings.filterwarnings("ignore", message="Consolidated metadata is currently not part")
        try:
            yield
        except OSError as error:
            raise RunError(
                f"cannot write to {path}: {error.strerror or error}. Put that right and run "
                "again: the chunks that were stored are kept."
            ) from None
