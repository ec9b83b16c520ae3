"""What a job's flow is given, and what it gives back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import xarray as xr

from simcred.core.fitted import Fitted
from simcred.flows.tracking import Tracker
from simcred.models.protocol import Model
from simcred.models.provenance import Provenance
from simcred.models.simulation import Simulation
from simcred.report.digest import View
from simcred.report.jobs import digest
from simcred.store.catalogue import Catalogue
from simcred.store.claims import Extend
from simcred.tasks.cluster import Cluster


@dataclass(frozen=True)
class RunContext:
    folder: Path  # the study's
    catalogue: Catalogue
    cluster: Cluster
    tracker: Tracker
    claim: Extend  # further fingerprints, which the plans could not know
    results: dict[str, "JobResult"] = field(default_factory=dict)  # of the jobs so far, by name
    _packed: dict[str, Model] = field(default_factory=dict)

    @property
    def fitted(self) -> dict[str, Fitted]:
        return {name: one.fitted for name, one in self.results.items() if one.fitted}

    def packed(self, simulation: Simulation, provenance: Provenance) -> Simulation:
        """A copy that runs on the workers. A model is packed once, however many sites use it."""
        model = simulation.model
        if (same := repr([id(model), provenance.digests])) not in self._packed:
            self._packed[same] = model.packed(self.cluster.parcel(self.folder, provenance))
        return replace(simulation, model=self._packed[same])


@dataclass(frozen=True)
class JobResult:
    """Its summary has `kind`, `passed` and `fingerprint`.

    What `simcred clean` must keep for it is named there too: the checkpoint of that fingerprint,
    those in `checkpoints`, and `ensembles`.
    """

    summary: dict[str, Any]
    groups: Mapping[str, xr.Dataset]  # by their paths in results.zarr
    view: View
    warnings: Sequence[str]  # that came up as it ran
    fitted: Fitted | None = None

    @property
    def missed(self) -> Sequence[str]:
        return [] if self.summary["passed"] else digest(self.summary).verdict
