"""What the plan of every kind of job offers to the study's flow."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from simcred.models.guard import Guard
from simcred.models.sites import Site
from simcred.store.catalogue import Catalogue
from simcred.store.layout import node_name
from simcred.study.job_keys import JobKeys, job_name


@dataclass(frozen=True)
class JobCost:
    parts: int  # the most that can run side by side
    worker_bytes: float
    disk_bytes: Mapping[str, int] = field(default_factory=dict)  # still to write, by fingerprint
    sized_by_user: bool = False


@dataclass(frozen=True)
class JobPlan(ABC):
    """Whatever can be refused is refused in making one, before a server or cluster starts."""

    key: str  # its kind, or "jobs.NAME"
    keys: JobKeys
    sites: Sequence[Site]

    @property
    def name(self) -> str:
        return job_name(self.key)

    @property
    def path(self) -> str:
        """Of its group in results.zarr."""
        return "/".join(map(node_name, self.key.split(".", 1)))

    @property
    def workers_write(self) -> bool:
        """Whether the workers must see the store."""
        return False

    @property
    @abstractmethod
    def renewed(self) -> set[str]:
        """The fingerprints of what --fresh makes anew. `Catalogue.stamp` of them then changes."""

    @property
    def holds(self) -> set[str]:
        """The fingerprints of all that it writes, which no other run writes or cleans meanwhile."""
        return self.renewed

    @abstractmethod
    def cost(self, catalogue: Catalogue, workers: int) -> JobCost: ...

    @abstractmethod
    def checked(self, catalogue: Catalogue, guard: Guard, workers: int) -> dict[str, Any]:
        """Its entry in `simcred check`, with `sites` and `model_seconds` at least."""
