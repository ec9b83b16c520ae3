"""One parameter's estimate in each segment, and the distribution that they are pooled into."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import Any, Self

import numpy as np

from simcred.core.arrays import Flags, Floats
from simcred.report.marks import COLOURS, Line, Points
from simcred.report.plots import Plot, plot

FLAGGED, POOLED = COLOURS[1], COLOURS[-1]  # the colours of those segments, and of the distribution

_FEWEST_IN_HISTOGRAM = 15
_STEPS = np.linspace(-4, 4, 81)  # of a bell, in deviations


@dataclass(frozen=True)
class Estimates:
    """Its arrays are over all the segments, with NaN for what is not known."""

    name: str
    values: Floats
    deviations: Floats
    used: Flags
    flagged: Flags  # A segment of a site that lacks this parameter is neither.
    mean: float
    spread: float
    reach: float  # of an interval, in deviations

    @classmethod
    def of(cls, job: Mapping[str, Any], name: str) -> Self:
        segments = job["segments"]
        values, deviations = (
            np.array([one[key].get(name) for one in segments], float) for key in ("estimate", "std")
        )
        sought = np.array([name in one["estimate"] for one in segments])
        converged = np.array([one["converged"] for one in segments])
        mean, spread = np.array([job["mean"][name], job["std"][name]], float)
        reach = NormalDist().inv_cdf((1 + job["level"]) / 2)
        used, flagged = converged & np.isfinite(values), sought & ~converged
        return cls(name, values, deviations, used, flagged, mean, spread, reach)

    def limits(self, spreads: float) -> tuple[float, float]:
        """For an axis. Neither a stray flagged estimate nor a few long intervals stretch it."""
        own = self.reach * np.nan_to_num(self.deviations[self.used])
        own = np.minimum(own, 3 * np.median(own)) if len(own) else own
        about_mean = self.mean + spreads * self.spread * np.array([-1, 1])
        ends = np.concatenate([self.values[self.used] - own, self.values[self.used] + own])
        ends = np.concatenate([ends, about_mean[np.isfinite(about_mean)]])
        low, high = (ends.min(), ends.max()) if len(ends) else (0.0, 1.0)
        flagged = self.values[self.flagged]
        near = flagged[np.abs(flagged - (low + high) / 2) <= high - low]
        low, high = near.min(initial=low), near.max(initial=high)
        size, width = max(abs(low), abs(high)), high - low
        # What differs by rounding alone is shown as equal.
        margin = 0.08 * width if width > 1e-11 * size else 0.01 * size or 1.0
        return float(low - margin), float(high + margin)

    def against_distribution(self) -> Plot:
        values, (low, high) = self.values[self.used], self.limits(3)
        lines: list[Line | Points] = []
        top = 1 / (high - low)
        if len(values) >= _FEWEST_IN_HISTOGRAM and np.ptp(values) > (high - low) / 100:
            heights, edges = np.histogram(
                values, min(int(len(values) ** 0.5) + 1, 30), density=True
            )
            outline = np.concatenate([[0], heights.repeat(2), [0]])
            lines.append(Line("histogram", edges.repeat(2), outline, "curve", COLOURS[5]))
            top = heights.max()
        # A bell much narrower than the estimates' scatter is cut off, lest it flatten the rest.
        scatter = np.hypot(self.spread, self._typical_deviation)
        top = max(top, _peak(max(self.spread, scatter / 3, (high - low) / 50)))
        peak = min(_peak(self.spread), 2 * top) if self.spread > 0 else 2 * top
        lines.append(Line("pooled", *self._bell(self.spread, peak), colour=POOLED))
        if self._typical_deviation > 0:
            own = self._bell(self._typical_deviation, min(peak, top))
            lines.append(Line("one segment's own", *own, "reference"))
        lines.append(Points("estimates", values, np.full(len(values), -0.05 * top), symbol="|"))
        return plot(self.name, "", (self.name, "density"), lines, limits=(-0.1 * top, 1.08 * top))

    @cached_property
    def _typical_deviation(self) -> float:
        known = self.deviations[self.used & np.isfinite(self.deviations)]
        return float(np.median(known)) if len(known) else 0.0

    def _bell(self, deviation: float, peak: float) -> tuple[Floats, Floats]:
        return self.mean + deviation * _STEPS, peak * np.exp(-(_STEPS**2) / 2)


def _peak(deviation: float) -> float:
    return float(1 / (np.sqrt(2 * np.pi) * deviation))
