"""A stretch of one experiment, as a history of its own for the model."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from simcred.core.arrays import Floats
from simcred.core.instants import Resampling
from simcred.core.processes import Process
from simcred.models.binding import interpolated
from simcred.models.simulation import Simulation
from simcred.models.sites import Sites
from simcred.study.experiments import Experiment
from simcred.study.inputs import MeasuredInput, ProcessInput


@dataclass(frozen=True)
class Excerpt:
    """What a simulation has of its own there. It holds no model, and nothing of the rest."""

    instants: Floats
    constants: Mapping[str, Any]
    measured: Mapping[str, Floats]
    processes: Mapping[str, Process]

    @classmethod
    def of(cls, simulation: Simulation) -> Self:
        one = simulation
        return cls(one.instants, one.constants, one.measured, one.processes)

    def during(self, block: slice) -> Self:
        return replace(
            self,
            instants=self.instants[block],
            measured={name: values[block] for name, values in self.measured.items()},
            processes={
                name: replace(process, mean=process.mean[block], std=process.std[block])
                for name, process in self.processes.items()
            },
        )

    def on(self, simulation: Simulation) -> Simulation:
        """A constant that this simulation has made a scalar, to be fitted, stays one."""
        constants = {k: v for k, v in self.constants.items() if k not in simulation.scalars}
        return replace(
            simulation,
            instants=self.instants,
            constants=constants,
            measured=self.measured,
            processes=self.processes,
        )


class Excerpts:
    """Cuts one experiment. An excerpt takes time in proportion to its own length."""

    def __init__(
        self, prepared: Sites, site: str, whole: Simulation, experiment: Experiment, restarts: bool
    ) -> None:
        """Unless the model `restarts`, an excerpt reaches back to where the record starts."""
        self._whole, self._instants, self._restarts = whole, experiment.instants, restarts
        self._functions, self._grid = prepared.functions, prepared.study.keys.sites[site].grid
        self._forms = prepared.study.inputs_at(site)
        self._measured = {name: experiment.values(("input", name)) for name in whole.measured}

    def __getitem__(self, rows: slice) -> Excerpt:
        rows = rows if self._restarts else slice(0, rows.stop)
        instants = self._on_grid(rows) if self._grid else self._instants[rows]
        measured = {name: self._input(name, rows, instants) for name in self._measured}
        processes = {name: self._process(name, instants) for name in self._whole.processes}
        return Excerpt(instants, self._whole.constants, measured, processes)

    def _on_grid(self, rows: slice) -> Floats:
        """In even steps, which a model may count on, up to the first that covers the last row."""
        assert self._grid is not None
        first, last = self._instants[[rows.start, rows.stop - 1]]
        if not self._restarts:
            whole = self._whole.instants
            return whole[: Resampling.between(whole, np.array([last])).right[0] + 1]
        steps = math.ceil((last - first) / self._grid.step - 1e-6)
        return np.asarray(first + self._grid.step * np.arange(steps + 1))

    def _input(self, name: str, rows: slice, instants: Floats) -> Floats:
        if not self._grid:
            return self._measured[name][rows]
        form = self._forms[name]
        assert isinstance(form, MeasuredInput)
        around = slice(rows.start, int(np.searchsorted(self._instants, instants[-1])) + 2)
        return interpolated(form, self._instants[around], self._measured[name][around], instants)

    def _process(self, name: str, instants: Floats) -> Process:
        """A fit holds it at its mean."""
        form, mean = self._forms[name], self._functions
        assert isinstance(form, ProcessInput)
        held = self._whole.processes[name]
        return replace(held, mean=mean(form.mean, instants), std=np.zeros(len(instants)))
