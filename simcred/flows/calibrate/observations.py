"""A site's measurements as a fit sees them: for each output, one list over all the experiments."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.core.fitted import FittedRecord
from simcred.core.instants import slack
from simcred.core.likelihood.channel import Channel
from simcred.errors import StudyError, listed, located
from simcred.models.simulation import Simulation
from simcred.models.sites import Site, Sites
from simcred.study.calibrate import CalibrateKeys
from simcred.study.keys import TIME
from simcred.study.mixed_units import common_unit


@dataclass(frozen=True)
class Observed:
    """One output at one site."""

    site: str
    output: str
    channel: Channel
    axes: tuple[str, ...]  # of the channel's `where`: "t", or the names of inputs
    records: Sequence[FittedRecord]  # whose values, in turn, are the channel's
    simulations: Sequence[int]  # of the site, for each record
    unit: str
    time_unit: str

    @property
    def columns(self) -> list[Integers]:
        """Each record's, among the channel's measurements."""
        ends = np.cumsum([len(one.values) for one in self.records])
        return np.split(np.arange(ends[-1]), ends[:-1])


def observed_at(
    prepared: Sites, site: Site, outputs: Sequence[str], key: str, keys: CalibrateKeys
) -> list[Observed]:
    window = prepared.study.keys.sites[site.name].window
    inside = " inside the window" if window else ""
    found = []
    for output in outputs:
        rows = measured_rows(site, output, window or (-np.inf, np.inf))
        if empty := [one.name for index, one in enumerate(site.experiments) if index not in rows]:
            prepared.warn(
                f"sites.{site.name}: {output!r} has no value{inside} in {listed(empty)}, so it is "
                "not fitted there."
            )
        if rows:
            found.append(_observed(site, output, rows, key, keys))
    if outputs and not found:
        raise StudyError(
            f"sites.{site.name}: there is no measured value of {listed(outputs)}{inside}."
        )
    return found


def measured_rows(site: Site, output: str, window: Sequence[float]) -> dict[int, Integers]:
    """By experiment, but for those with none."""
    rows = {}
    for index, experiment in enumerate(site.experiments):
        instants, near = experiment.instants, slack(experiment.instants)
        inside = (instants >= window[0] - near) & (instants <= window[1] + near)
        rows[index] = np.flatnonzero(inside & ~np.isnan(experiment.values(("output", output))))
    return {index: own for index, own in rows.items() if len(own)}


def _observed(
    site: Site, output: str, rows: Mapping[int, Integers], key: str, keys: CalibrateKeys
) -> Observed:
    use, lognormal = ("output", output), keys.noise_model.of(site.name, output) == "lognormal"
    owner = {i: k for k, tried in enumerate(site.simulations) for i in tried.experiments}
    records, simulations = [], [site.simulations[owner[index]].simulation for index in rows]
    for (index, own), simulation in zip(rows.items(), simulations, strict=True):
        experiment = site.experiments[index]
        instants, values = experiment.instants[own], experiment.values(use)[own]
        refuse_if_off_the_grid(site.name, simulation.instants, instants)
        for row in own[values <= 0][: int(lognormal)]:
            raise StudyError(
                f"{key}.noise_model: lognormal noise needs measurements above 0, and "
                f'{experiment.place(row, use)} is not. Use "normal", or leave that value out.'
            )
        records.append(FittedRecord(site.name, experiment.name, output, instants, values))
    axes, where = discrepancy_axes(simulations, records)
    in_time, times = axes == ("t",), np.concatenate([one.instants for one in records])
    with located(f"{key}: {output!r} at sites.{site.name}"):
        channel = Channel(
            np.concatenate([one.values for one in records]),
            np.repeat(np.arange(len(records)), [len(one.values) for one in records]),
            where,
            in_time,
            keys.noise.of(site.name, output),
            lognormal,
            keys.discrepancy.of(site.name, output),
            times if simulations[0].in_time and not in_time else None,
        )
    unit = common_unit(site.experiments, use) or site.model_units.get(output, "")
    owners, time_unit = [owner[index] for index in rows], common_unit(site.experiments, TIME)
    return Observed(site.name, output, channel, axes, records, owners, unit, time_unit)


def refuse_if_off_the_grid(site: str, grid: Floats, measured: Floats) -> None:
    near = slack(grid, measured)
    if measured[0] < grid[0] - near or measured[-1] > grid[-1] + near:
        raise StudyError(
            f"sites.{site}.grid: it runs from {grid[0]:g} to {grid[-1]:g}, but the measurements "
            f"from {measured[0]:g} to {measured[-1]:g}, and outputs are never extrapolated. "
            "Extend the grid, or fit less with window = [from, to]."
        )


def discrepancy_axes(
    simulations: Sequence[Simulation], records: Sequence[FittedRecord]
) -> tuple[tuple[str, ...], Floats]:
    """What a discrepancy can depend on, and its values over (measurement, axis)."""
    first, instants = simulations[0], np.concatenate([one.instants for one in records])
    varying = {}
    if first.model.signature.timed is False or not first.in_time:
        for name in (*first.measured, *first.constants):
            each = [
                one.input_at(name, own.instants)
                for one, own in zip(simulations, records, strict=True)
            ]
            if np.isfinite(values := np.concatenate(each)).all() and np.ptp(values) > 0:
                varying[name] = values
    if not varying and first.in_time:
        varying["t"] = instants
    return tuple(varying), np.reshape([*varying.values()], (len(varying), len(instants))).T.copy()
