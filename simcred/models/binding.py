"""From a site's inputs as the study states them to a Simulation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from simcred.core.arrays import Flags, Floats
from simcred.core.instants import Resampling, merged, slack
from simcred.core.processes import Process
from simcred.core.scalars import RandomScalar
from simcred.core.streams import stream_key
from simcred.errors import StudyError, choices, listed, located
from simcred.models.functions import FunctionsOfTime
from simcred.models.protocol import Model
from simcred.models.simulation import Simulation
from simcred.study.draws import input_stream
from simcred.study.experiments import Experiment
from simcred.study.inputs import Constant, InputForm, MeasuredInput, PerExperiment, ProcessInput
from simcred.study.load import LoadedStudy


@dataclass(frozen=True)
class Binding:
    study: LoadedStudy
    site: str
    model: Model
    inputs: Mapping[str, InputForm]  # those that the model takes
    scalars: Mapping[str, RandomScalar]
    experiments: Sequence[Experiment]
    functions: FunctionsOfTime

    def groups(self) -> list[list[int]]:
        """The experiments that share a simulation: all, unless inputs are set for each."""
        indices = list(range(len(self.experiments)))
        own = [
            k for k, form in self.inputs.items() if isinstance(form, PerExperiment | MeasuredInput)
        ]
        if own and not indices:
            key = self.study.input_key(self.site, own[0])
            raise StudyError(f"{key} differs by experiment, but sites.{self.site} has no data.")
        return [[index] for index in indices] if own else [indices]

    def simulation(self, group: Sequence[int]) -> Simulation:
        experiments = [self.experiments[index] for index in group]
        instants = self._instants(experiments)
        constants, measured, processes = {}, {}, {}
        for name, form in self.inputs.items():
            with located(self.study.input_key(self.site, name)):
                if isinstance(form, Constant):
                    constants[name] = form.value
                elif isinstance(form, PerExperiment):
                    constants[name] = own_value(form, self.site, self.experiments, group[0])
                elif isinstance(form, MeasuredInput):
                    measured[name] = _measured(self.experiments[group[0]], name, form, instants)
                elif isinstance(form, ProcessInput):
                    processes[name] = self._process(name, form, instants)
        keys = self.study.keys
        in_time = all(one.in_time for one in experiments) and bool(
            experiments or keys.sites[self.site].grid
        )
        own_model = self.site if keys.sites[self.site].model else None
        seeds = stream_key(keys.seed, "model", own_model) if self.model.signature.seed else None
        return Simulation(
            self.model, instants, constants, measured, self.scalars, processes, in_time, seeds
        )

    def needed(self, simulation: Simulation, experiments: Sequence[Experiment]) -> dict[str, Flags]:
        """For each output, the model's instants that some scored measurement is compared with."""
        start, stop = self.study.keys.sites[self.site].window or (-np.inf, np.inf)
        needed = {name: np.zeros(len(simulation.instants), np.bool_) for name in simulation.outputs}
        for experiment in experiments:
            instants = experiment.instants
            between, near = Resampling.between(simulation.instants, instants), slack(instants)
            scored = (instants >= start - near) & (instants <= stop + near)
            for name, flags in needed.items():
                compared = scored & ~np.isnan(experiment.values(("output", name)))
                flags[between.left[compared]] = flags[between.right[compared]] = True
        return needed

    def _instants(self, experiments: Sequence[Experiment]) -> Floats:
        grid = self.study.keys.sites[self.site].grid
        if grid is not None:
            instants = grid.instants()
            if any(isinstance(form, MeasuredInput) for form in self.inputs.values()):
                # The input ends with its record, so the model does too.
                end = experiments[0].instants[-1] - slack(instants)
                return instants[: np.searchsorted(instants, end) + 1]
            return instants
        if experiments:
            return merged([experiment.instants for experiment in experiments])[0]
        return np.zeros(1)

    def _process(self, name: str, form: ProcessInput, instants: Floats) -> Process:
        mean, std = self.functions(form.mean, instants), self.functions(form.std, instants)
        for key, values, usable in (("mean", mean, True), ("std", std, std >= 0)):
            if len(wrong := np.flatnonzero(~(np.isfinite(values) & usable))):
                raise StudyError(
                    f"{key} is {values[wrong[0]]:g} at t = {instants[wrong[0]]:g}. It must be "
                    "finite, and a std must not be negative."
                )
        length = form.length or np.inf
        if np.abs(instants).max() > 1e12 * length:
            raise StudyError(
                f'a length of {length:g} is lost in the rounding of t. Use process = "white".'
            )
        return Process(form.process, length, mean, std, input_stream(self.study, self.site, name))


def own_value(form: PerExperiment, site: str, experiments: Sequence[Experiment], index: int) -> Any:
    values, name = form.per_experiment, experiments[index].name
    if not isinstance(values, Mapping):
        if len(values) != len(experiments):
            raise StudyError(
                f"per_experiment has {len(values)} values, but sites.{site} has "
                f"{len(experiments)} experiment(s): {listed(one.name for one in experiments)}."
            )
        return values[index].value
    if name not in values:
        raise StudyError(
            f"per_experiment has no value for the experiment {name!r}. {choices(name, values)}"
        )
    return values[name].value


def _measured(experiment: Experiment, name: str, form: MeasuredInput, grid: Floats) -> Floats:
    use = ("input", name)
    values, instants = experiment.values(use), experiment.instants
    if len(gaps := np.flatnonzero(np.isnan(values))):
        raise StudyError(
            f"{experiment.place(gaps[0], use)}: a measured input cannot have a gap. Fill it in, or "
            "remove the row."
        )
    if grid[0] < instants[0] - slack(grid, instants):
        raise StudyError(
            f"the grid starts at {grid[0]:g}, but in {experiment.table.name} this input is "
            f"measured only from {instants[0]:g}. Start the grid there."
        )
    return interpolated(form, instants, values, grid)


def interpolated(form: MeasuredInput, instants: Floats, values: Floats, grid: Floats) -> Floats:
    between = Resampling.between(instants, grid)
    return values[between.left] if form.interpolation == "previous" else between.of(values)
