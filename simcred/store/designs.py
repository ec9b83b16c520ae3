"""A slow model's runs at chosen points, each stored as it finishes and found again by its values.

A design is a folder of checkpoints, under the fingerprint of the simulations that were run.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import asdict, dataclass

from simcred.core.arrays import Floats
from simcred.models.protocol import Failure
from simcred.store.catalogue import Catalogue
from simcred.store.checkpoints import Checkpoint, checkpoint_key, load_checkpoint, save_checkpoint
from simcred.store.layout import CHECKPOINTS


@dataclass(frozen=True)
class DesignRun:
    predicted: Floats  # (measurement,), the site's channels in turn; NaN if it failed
    failure: Failure | None
    simulation: int  # among the site's, the one that failed
    warnings: Sequence[str]


class Design:
    """The run must hold a claim on its fingerprint."""

    def __init__(self, catalogue: Catalogue, fingerprint: str) -> None:
        self._store, self._fingerprint = catalogue.store, fingerprint
        self._stamp = catalogue.stamp([fingerprint], ())
        self._files = set(self._store.names(f"{CHECKPOINTS}/{fingerprint}"))

    def find(self, values: Floats) -> DesignRun | None:
        """The run at these values (parameter,), unless it is outdated or damaged."""
        name = self._name(values)
        if checkpoint_key(name).rpartition("/")[2] not in self._files:
            return None
        if not (found := load_checkpoint(self._store, name, self._stamp)):
            return None
        facts = found.facts
        failure = Failure(**facts["failure"]) if facts["failure"] else None
        return DesignRun(found.arrays["predicted"], failure, facts["simulation"], facts["warnings"])

    def save(self, values: Floats, run: DesignRun) -> None:
        name, failure = self._name(values), run.failure and asdict(run.failure)
        facts = {"failure": failure, "simulation": run.simulation, "warnings": list(run.warnings)}
        arrays = {"values": values, "predicted": run.predicted}
        save_checkpoint(self._store, name, self._stamp, Checkpoint(facts, arrays))
        self._files.add(checkpoint_key(name).rpartition("/")[2])

    def forget(self, values: Floats) -> None:
        self._store.remove(checkpoint_key(self._name(values)))

    def _name(self, values: Floats) -> str:
        return f"{self._fingerprint}/{hashlib.sha256(values.tobytes()).hexdigest()[:32]}"
