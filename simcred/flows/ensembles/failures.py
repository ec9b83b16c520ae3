"""The realizations that failed, with their inputs and errors, for the summary and results.zarr."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from simcred.errors import redacted
from simcred.flows.ensembles.plan import EnsembleJob
from simcred.models.protocol import Failure
from simcred.models.simulation import MOST_INSTANTS_SHOWN, Simulation
from simcred.tasks.ensemble import Failed

_MOST_IN_SUMMARY = 1000
_MOST_HISTORY_VALUES = 10_000_000


class Failures:
    def __init__(self, plan: EnsembleJob, failures: Sequence[Failed]) -> None:
        self._plan, self._all = plan, sorted(failures, key=lambda one: one[:2])
        self._by_ensemble: defaultdict[int, dict[int, Failure]] = defaultdict(dict)
        for realization, ensemble, failure in self._all:
            self._by_ensemble[ensemble][realization] = failure

    def count(self, site: int | None = None) -> int:
        """Of the realizations that failed in any ensemble, or in any of this site's."""
        ensembles = {one.ensemble for one in self._plan.uses if site in (None, one.site)}
        return len({number for one in ensembles for number in self._by_ensemble.get(one, ())})

    def listed(self) -> list[dict[str, Any]]:
        return [
            {
                "realization": realization,
                "sites": self._experiments(ensemble),
                "cause": failure.cause,
                "error": failure.message,
                "inputs": _inputs(self._plan.demands[ensemble].simulation, realization),
            }
            for realization, ensemble, failure in self._all[:_MOST_IN_SUMMARY]
        ]

    def groups(self) -> dict[str, xr.Dataset]:
        """Of results.zarr: one for each ensemble in which any failed."""
        return {
            f"failures/{self._plan.path}/{number}": _dataset(
                self._plan.demands[ensemble].simulation, own
            ).assign_attrs(sites=self._experiments(ensemble))
            for number, (ensemble, own) in enumerate(sorted(self._by_ensemble.items()))
        }

    def _experiments(self, ensemble: int) -> dict[str, list[str]]:
        by_site: dict[str, list[str]] = {}
        for one in self._plan.uses:
            if one.ensemble == ensemble:
                site = self._plan.sites[one.site].name
                by_site.setdefault(site, []).extend(self._plan.experiment_names(one))
        return by_site


def _inputs(simulation: Simulation, realization: int) -> dict[str, Any]:
    def plain(value: float | str) -> float | str | None:
        return (
            redacted(value) if isinstance(value, str) else value if math.isfinite(value) else None
        )

    drawn = {name: float(own[0]) for name, own in simulation.draw(np.array([realization])).items()}
    inputs = {**simulation.constants, **drawn}
    return {name: plain(v) for name, v in inputs.items() if isinstance(v, int | float | str)}


def _dataset(simulation: Simulation, failures: Mapping[int, Failure]) -> xr.Dataset:
    def text(values: Any) -> Any:
        return np.array([one.encode(errors="replace").decode() for one in values], dtype=object)

    numbers, length = np.array(list(failures)), len(simulation.instants)
    dataset = xr.Dataset(
        {
            "cause": ("realization", text(one.cause for one in failures.values())),
            "error": ("realization", text(one.message for one in failures.values())),
        },
        coords={"realization": numbers},
    )
    if scalars := simulation.draw(numbers):
        dataset["inputs"] = ("realization", "input"), np.stack(list(scalars.values()), axis=1)
        dataset = dataset.assign_coords(input=text(scalars))
    values = len(numbers) * len(simulation.processes) * length
    if 0 < values <= _MOST_HISTORY_VALUES and length <= MOST_INSTANTS_SHOWN:
        histories = simulation.histories(numbers)
        dataset["histories"] = (
            ("realization", "process", "time"),
            np.stack([*histories.values()], 1),
        )
        dataset = dataset.assign_coords(process=text(histories), time=simulation.instants)
    return dataset
