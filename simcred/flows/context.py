"""What a job's flow is given, and what it gives back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from simcred.flows.tracking import Tracker
from simcred.report.validate import ValidateView
from simcred.report.wording import verdict
from simcred.store.catalogue import Catalogue
from simcred.tasks.cluster import Cluster


@dataclass(frozen=True)
class RunContext:
    folder: Path  # the study's
    catalogue: Catalogue
    cluster: Cluster
    tracker: Tracker


@dataclass(frozen=True)
class JobResult:
    summary: dict[str, Any]
    groups: Mapping[str, xr.Dataset]  # by their paths in results.zarr
    view: ValidateView
    warnings: Sequence[str]  # that came up as it ran

    @property
    def missed(self) -> Sequence[str]:
        return [] if self.summary["passed"] else verdict(self.summary)
