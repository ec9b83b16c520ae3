"""What a job's flow is given, and what it gives back."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import xarray as xr

from simcred.flows.tracking import Tracker
from simcred.report.validate import ValidateView
from simcred.store.catalogue import Catalogue
from simcred.tasks.cluster import Cluster


@dataclass(frozen=True)
class RunContext:
    catalogue: Catalogue
    cluster: Cluster
    tracker: Tracker


@dataclass(frozen=True)
class JobResult:
    summary: dict[str, Any]
    groups: Mapping[str, xr.Dataset]  # by their paths in results.zarr
    view: ValidateView
