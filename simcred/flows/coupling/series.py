"""The measurements that the job fits, and what their discrepancies can vary with."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simcred.core.arrays import Floats
from simcred.core.fitted import Axis, FittedRecord
from simcred.core.instants import Resampling
from simcred.errors import StudyError, listed
from simcred.flows.calibrate.observations import (
    discrepancy_axes,
    measured_rows,
    refuse_if_off_the_grid,
)
from simcred.flows.coupling.constituents import Role
from simcred.models.simulation import Simulation
from simcred.models.sites import Site, Sites
from simcred.study.keys import TIME
from simcred.study.mixed_units import common_unit
from simcred.tasks.calibrate import Placement


@dataclass(frozen=True, eq=False)
class Series:
    """One output at one site: its experiments end to end, inside the window and without gaps."""

    site: Site
    role: Role
    output: str
    weight: float
    records: Sequence[FittedRecord]
    owners: Sequence[int]  # the site's simulation for each record

    @property
    def label(self) -> str:
        return f"{self.output!r} at sites.{self.site.name}"

    @cached_property
    def values(self) -> Floats:
        return np.concatenate([one.values for one in self.records])

    @cached_property
    def instants(self) -> Floats:
        return np.concatenate([one.instants for one in self.records])

    @property
    def simulations(self) -> list[Simulation]:
        return [self.site.simulations[owner].simulation for owner in self.owners]

    @property
    def dynamic(self) -> bool:
        return is_dynamic(self.site.simulations[0].simulation)

    @property
    def unit(self) -> str:
        stated = common_unit(self.site.experiments, ("output", self.output))
        return stated or self.site.model_units.get(self.output, "")

    @property
    def time_unit(self) -> str:
        return common_unit(self.site.experiments, TIME)

    @cached_property
    def own_axes(self) -> tuple[tuple[str, ...], Floats]:
        """Of the site's own discrepancy, with their values over (measurement, axis)."""
        names, where = discrepancy_axes(self.simulations, self.records)
        kept = [k for k, name in enumerate(names) if name not in self.role.links]  # mere guesses
        return tuple(names[k] for k in kept), where[:, kept]

    def along(self, axis: Axis) -> Floats:
        """Over (measurement,); NaN where the study does not say."""
        pairs = zip(self.simulations, self.records, strict=True)
        return np.concatenate([stated_values(one, axis, own.instants) for one, own in pairs])

    def placements(self, channel: int) -> Iterator[tuple[int, Placement]]:
        """Each with its simulation's number."""
        start = 0
        for owner, record in zip(self.owners, self.records, strict=True):
            grid = self.site.simulations[owner].simulation.instants
            columns = np.arange(start, start := start + len(record.values))
            between = Resampling.between(grid, record.instants)
            yield owner, Placement(channel, self.output, columns, between)


def is_dynamic(simulation: Simulation) -> bool:
    return simulation.in_time and simulation.model.signature.timed is not False


def stated_values(simulation: Simulation, axis: Axis, instants: Floats) -> Floats:
    """NaN for an input that is sought, is left to its default, or is no number."""
    name, value = axis.input, np.nan
    if name == "t":
        return instants if simulation.in_time else np.full(len(instants), np.nan)
    if axis.element is not None:
        vector = np.asarray(simulation.constants.get(name, ()))
        if vector.ndim == 1 and vector.dtype.kind in "iuf" and axis.element < len(vector):
            value = vector[axis.element]
    elif name in simulation.measured or name in simulation.constants:
        return simulation.input_at(name, instants)
    elif name in simulation.processes:  # It is held at its mean.
        mean = simulation.processes[name].mean
        return Resampling.between(simulation.instants, instants).of(mean)
    return np.full(len(instants), value, np.float64)


def series_at(prepared: Sites, site: Site, role: Role, weight: float) -> list[Series]:
    window = prepared.study.keys.sites[site.name].window
    inside, found = " inside the window" * bool(window), []
    owner = {i: k for k, tried in enumerate(site.simulations) for i in tried.experiments}
    for output in site.outputs:
        rows, records = measured_rows(site, output, window or (-np.inf, np.inf)), []
        for index, own in rows.items():
            one, grid = site.experiments[index], site.simulations[owner[index]].simulation.instants
            refuse_if_off_the_grid(site.name, grid, one.instants[own])
            values = one.values(("output", output))[own]
            records.append(FittedRecord(site.name, one.name, output, one.instants[own], values))
        if empty := [one.name for index, one in enumerate(site.experiments) if index not in rows]:
            prepared.warn(
                f"sites.{site.name}: {output!r} has no value{inside} in {listed(empty)}, so it is "
                "not fitted there."
            )
        if records:
            found.append(Series(site, role, output, weight, records, [owner[k] for k in rows]))
    if not found:
        raise StudyError(
            f"sites.{site.name}: there is no measured value of {listed(site.outputs)}{inside}."
        )
    return found


def output_scales(series: Sequence[Series]) -> Mapping[str, float]:
    """How much each output's measurements vary over all the sites, or else how large they are."""
    outputs = dict.fromkeys(one.output for one in series)
    return {k: spread([one.values for one in series if one.output == k]) for k in outputs}


def spread(parts: Sequence[Floats]) -> float:
    values = np.concatenate(parts)
    return float(values.std() if np.ptp(values) else abs(values[0]) or 1.0)
