"""Each experiment's shift in time, and what it would do to the scores."""

from collections.abc import Mapping

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.core.decision.ordered import Ordered
from simcred.core.decision.perfect import Tests
from simcred.core.decision.shifts import Trace, best_shift
from simcred.flows.validate.plan import ValidatePlan

Means = Mapping[tuple[int, str], tuple[Integers, Floats]]  # instants and values, by comparison

_SMALL_SHIFT = 0.05  # of a record's length


def shifts_at(plan: ValidatePlan, index: int, means: Means) -> Floats:
    """Each experiment's lag, and whether that is at the bound, over (2, experiment)."""
    site, stated = plan.scored[index], plan.keys.align
    found = np.zeros((2, site.experiments))
    if plan.layout.lags or not plan.sites[index].experiments[0].in_time:
        return found
    bound = _SMALL_SHIFT * float(np.ptp(site.instants)) if isinstance(stated, bool) else stated
    traces: dict[int, list[Trace]] = {}
    for (number, output), (held, mean) in means.items():
        for experiment in range(site.experiments)[plan.comparisons[number].experiments]:
            own = ~np.isnan(row := site.measured(output)[experiment])
            trace = Trace(site.instants[own], row[own], site.instants[held], mean)
            traces.setdefault(experiment, []).append(trace)
    for experiment, own_traces in traces.items():
        shift = best_shift(own_traces, bound)
        found[:, experiment] = shift.lag, shift.at_bound
    return found


class Shifted:
    """The scores of the experiments that have a lag, as they are and shifted by it."""

    def __init__(self) -> None:
        self._scores: list[Floats] = []

    def add(
        self,
        sample: Ordered,
        instants: Floats,
        fair: Integers,
        measured: Floats,
        widths: Floats,
        lags: Floats,
    ) -> None:
        """Both are scored on the instants that they share, or losing some would be a gain."""
        rows = []
        for number in np.flatnonzero(lags):
            both = np.vstack([measured[number], widths[number, :, : len(instants)]])
            if (own := ~np.isnan(both[0])).any():
                later = instants[fair] + lags[number]
                moved = [np.interp(later, instants[own], k[own], np.nan, np.nan) for k in both]
                pair = np.stack([both[:, fair], moved])
                rows += list(np.where(np.isnan(pair[:, 0]).any(axis=0), np.nan, pair))
        if rows:
            self._scores.append(
                Tests(np.array(rows)[:, 0], np.array(rows)[:, 1:], ()).scores(sample)
            )

    def gains(self, experiments: int, tolerances: int) -> Floats:
        """In the mean over all the experiments, by (metric, tolerance)."""
        scores = np.concatenate([np.zeros((2, tolerances, 0)), *self._scores], axis=-1)
        return np.asarray(np.nansum(scores[..., 1::2] - scores[..., ::2], axis=-1) / experiments)
