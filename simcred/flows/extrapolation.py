"""Whether a job takes a corrected constituent beyond its separate tests."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from simcred.core.arrays import Floats
from simcred.core.fitted import Axis
from simcred.core.reach import Reach
from simcred.errors import listed
from simcred.flows.coupling.discrepancies import link_sources
from simcred.flows.coupling.series import stated_values
from simcred.flows.coupling.spans import Span, combinations_untested
from simcred.flows.inputs_from import Draws
from simcred.models.simulation import Simulation

_SCALARS, _HISTORIES = 10_000, 100  # that are drawn, to see how far a random input goes


@dataclass(frozen=True)
class Run:
    """One of a site's ensembles."""

    simulation: Simulation
    reach: Reach | None  # of its watched outputs
    instants: int  # Only the first so many count.


def watched(draws: Draws, site: str, simulation: Simulation) -> tuple[str, ...]:
    """The outputs that corrected constituents are given, which only the realizations can tell."""
    sources = link_sources(simulation, draws.role(site))
    axes = [axis for one in draws.constituents(site) for axis in one.axes]
    return tuple(dict.fromkeys(sources[axis] for axis in axes if axis in sources))


def beyond_tests(draws: Draws, site: str, runs: Sequence[Run], count: int) -> Iterator[str]:
    """Warnings, for ensembles of `count` realizations."""

    def met(run: Run, axis: Axis) -> Floats:
        """The least and the most, over (2, time)."""
        source = link_sources(run.simulation, draws.role(site)).get(axis)
        if source is None:
            return _given(run.simulation, axis, count)[:, : run.instants]
        assert run.reach is not None
        number = watched(draws, site, run.simulation).index(source)
        return np.array([run.reach.least[number], run.reach.most[number]])[:, : run.instants]

    for one in draws.constituents(site):
        name, error = one.error.constituent, one.error
        each = {axis: np.hstack([met(run, axis) for run in runs]) for axis in one.axes}
        pairs = zip(each.items(), one.where.T, strict=True)
        spans = [Span.of(name, axis, tested, used) for (axis, used), tested in pairs]
        told = f"{draws.key}: at sites.{site}, the correction of {name!r} is extrapolated"
        remedy = "or set discrepancy = false in this job to use the model alone."
        if beyond := [own for own in spans if not own.covered]:
            yield f"{told}: {'; '.join(map(_beyond, beyond))}. Test it over that range, {remedy}"
        elif error.axes and combinations_untested(
            one.where[:, [one.axes.index(axis) for axis in error.axes]],
            error.discrepancy.degrees,
            np.transpose([each[axis].mean(axis=0) for axis in error.axes]),
        ):
            yield (
                f"{told}: each of {listed(axis.label for axis in error.axes)} is within its "
                "tested range, but no test is near these combinations of them. Vary them "
                f"independently of each other, {remedy}"
            )


def _given(simulation: Simulation, axis: Axis, count: int) -> Floats:
    ends = np.full((2, len(simulation.instants)), np.nan)
    if axis.input in simulation.scalars:
        values = simulation.scalars[axis.input].draw(np.arange(min(count, _SCALARS)))
        ends[:] = [[values.min()], [values.max()]]
    elif axis.input in simulation.processes:
        values = simulation.histories(np.arange(min(count, _HISTORIES)))[axis.input]
        ends[:, : values.shape[1]] = values.min(axis=0), values.max(axis=0)
    else:
        ends[:] = stated_values(simulation, axis, simulation.instants)
    return ends


def _beyond(span: Span) -> str:
    (low, high), (least, most), name = span.tested, span.met, span.axis.label
    tested = f"{name} from {low:g} to {high:g}" if low < high else f"only {name} = {low:g}"
    if np.isnan(low):
        tested = f"no stated value of {name}"
    met = f"is {least:.4g}" if least == most else f"goes from {least:.4g} to {most:.4g}"
    return f"its separate tests have {tested}, and here that {met}"
