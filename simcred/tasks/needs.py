"""What a run needs of every worker: the client's own software, and a view of the store."""

import sys
import uuid
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from importlib import metadata

from simcred.errors import RunError, StudyError
from simcred.models.provenance import own_digest
from simcred.store.files import Store

PLATFORM = ("python", "simcred", "dask", "distributed")  # The scheduler needs these too.

_RESULTS_DEPEND_ON = ("cloudpickle", "numpy", "scipy")


@dataclass(frozen=True)
class Needs:
    versions: Mapping[str, str | None]
    store: Store | None  # None where the workers have nothing to store
    landmark: str  # a file that the client has just written there
    build: str = field(default_factory=own_digest)
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    @classmethod
    def of(cls, packages: Iterable[str], store: Store | None, landmark: str) -> "Needs":
        return cls(_versions([*PLATFORM, *_RESULTS_DEPEND_ON, *packages]), store, landmark)

    def confirm_versions(self, who: str, theirs: Mapping[str, str | None]) -> None:
        if differences := [
            f"{name} is {_comparable(name, version) or 'not installed'} there and "
            f"{self.versions[name]} here"
            for name, version in theirs.items()
            if _comparable(name, version) != self.versions[name]
        ]:
            raise RunError(
                f"{who} has other versions than this client: {'; '.join(differences)}. Install "
                "the same on both, and restart it."
            )

    def confirm_met(self, worker: str) -> None:
        """On the worker itself."""
        self.confirm_versions(worker, _versions(self.versions))
        if own_digest() != self.build:
            raise RunError(
                f"{worker} has another build of simcred {self.versions['simcred']} than this "
                "client. Install the same on both, and restart it."
            )
        if self.store is None:
            return
        try:
            if visible := self.store.read(self.landmark) is not None:
                self.store.probe()
        except (RunError, ImportError) as error:
            raise RunError(f"{worker} cannot use the store: {error}") from None
        if not visible:
            remedy = (
                "Give a --store that all share, such as s3://bucket/folder or a network folder"
                if self.store.is_local
                else "Give the workers the client's endpoint and credentials"
            )
            raise StudyError(
                f"{worker} cannot see the store {self.store.location}. {remedy}, or set "
                "keep = false in the job."
            )


def _versions(names: Iterable[str]) -> dict[str, str | None]:
    def version(name: str) -> str | None:
        try:
            return _comparable(name, sys.version) if name == "python" else metadata.version(name)
        except metadata.PackageNotFoundError:
            return None

    return {name: version(name) for name in names}


def _comparable(name: str, version: str | None) -> str | None:
    """Python's patch releases run the same pickled code."""
    return ".".join(version.split(".")[:2]) if version and name == "python" else version
