"""Each segment's estimate in turn: over time, or by experiment."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from simcred.core.arrays import Flags, Floats
from simcred.report import segments_words as words
from simcred.report.marks import COLOURS, Band, Line, Points
from simcred.report.plots import Plot, picture, plot
from simcred.report.segments_estimates import FLAGGED, POOLED, Estimates
from simcred.report.wording import with_unit

_LOOKS = tuple(zip("●■◆★+", (COLOURS[0], *COLOURS[2:6]), strict=True))
_MOST_DRIFT_LINES = 24
_EDGE = 0.03  # of the axis, for what is off its scale


@dataclass(frozen=True)
class Course:
    job: Mapping[str, Any]
    positions: Floats  # (segment,) that the drift is a slope against

    def note(self) -> str:
        level = words.level(self.job)
        return (
            f"A bar is the {level} interval that the segment's fit gives by itself, and may be too "
            f"short to see. The grey band holds {level} of the pooled distribution, about its "
            "dashed mean."
        )

    def plot(self, own: Estimates) -> Plot:
        limits, axes = own.limits(own.reach), (self._across_label, "estimate")
        marks, bands = self._marks(own, limits), [self._band(own)]
        return plot(own.name, "", axes, marks, bands, wide=True, limits=limits, ticks=self._ticks)

    def picture(self, own: Estimates) -> str:
        limits, axes = own.limits(own.reach), (self._across_label, own.name)
        marks, bands = self._marks(own, limits), [self._band(own)]
        title, band = f"{own.name} in each segment", f"pooled, middle {words.level(self.job)}"
        return picture(title, axes, marks, bands, band, limits=limits, ticks=self._ticks)

    @property
    def _in_time(self) -> bool:
        return self.job["length"] is not None and self.job["drift_along"] == "time"

    @property
    def _across_label(self) -> str:
        if self._in_time:
            return with_unit("time", self.job["time_unit"]) + ", at the segment's middle"
        return "experiment" if self.job["length"] is None else "segment, in order"

    @cached_property
    def _records(self) -> list[str]:
        return [words.record_name(self.job, one) for one in self.job["segments"]]

    @cached_property
    def _groups(self) -> dict[str, Flags]:
        """Told apart by their look: the records, or else the sites, if they are few enough."""
        sites = [one["site"] for one in self.job["segments"]]
        for names in (self._records, sites) if self.job["length"] is not None else (sites,):
            if 1 < len(set(names)) <= len(_LOOKS):
                return {name: np.array([one == name for one in names]) for name in names}
        return {"estimate": np.ones(len(sites), bool)}

    @cached_property
    def _across(self) -> Floats:
        if not self._in_time:
            return np.arange(1.0, len(self.positions) + 1)
        # Records on one clock stand a little apart, or their bars would hide each other.
        across, count = self.positions.copy(), len(self._groups)
        for index, own in enumerate(self._groups.values()):
            across[own] += (index - (count - 1) / 2) * self.job["length"] / (4 * count)
        return across

    @cached_property
    def _ticks(self) -> dict[float, str] | None:
        """Each record's name, at its first segment."""
        if self._in_time or len(set(self._records)) == 1:
            return None
        firsts = dict(zip(self._records[::-1], self._across[::-1], strict=True))
        return {place: name for name, place in firsts.items()}

    def _band(self, own: Estimates) -> Band:
        half = self.job["length"] / 2 if self._in_time else 0.5
        ends = np.array([self._across.min() - half, self._across.max() + half])
        sides = (np.full(2, own.mean + side * own.reach * own.spread) for side in (-1, 0, 1))
        return Band(ends, *sides)

    def _marks(self, own: Estimates, limits: tuple[float, float]) -> list[Line | Points]:
        marks: list[Line | Points] = []
        for (name, group), look in zip(self._groups.items(), _LOOKS, strict=False):
            if (rows := group & own.used).any():
                values, reach = own.values[rows], own.reach * own.deviations[rows]
                ends = np.clip(values - reach, *limits), np.clip(values + reach, *limits)
                marks.append(Points(name, self._across[rows], values, ends, *look))
        lines = [replace(one, label="") if k else one for k, one in enumerate(self._drift(own))]
        return [*lines, *marks, *self._flagged(own, *limits)]

    def _flagged(self, own: Estimates, low: float, high: float) -> Iterator[Points]:
        """With no bars, as their deviations are not to be trusted."""
        edge, values = _EDGE * (high - low), own.values
        places = np.nan_to_num(values.clip(low + edge, high - edge), nan=low + edge)
        for label, symbol, rows in (
            ("flagged", "✕", (low <= values) & (values <= high)),
            ("flagged, above the scale", "▲", values > high),
            ("flagged, below the scale", "▼", values < low),
            ("flagged, with no estimate", "|", np.isnan(values)),
        ):
            if (rows := rows & own.flagged).any():
                yield Points(label, self._across[rows], places[rows], None, symbol, FLAGGED)

    def _drift(self, own: Estimates) -> Iterator[Line]:
        """Records cut in time each have a level of their own, and may have a slope of their own."""
        drift, clocks = self.job["drift"][own.name], self._records
        if not drift["drifting"]:
            return
        slopes = {words.record_name(self.job, one): one["slope"] for one in drift["records"]}
        if self.job["length"] is None:
            clocks = [""] * len(clocks)
        slopes = slopes or dict.fromkeys(clocks, drift["slope"])
        for name, slope in list(slopes.items())[:_MOST_DRIFT_LINES]:
            rows = own.used & np.array([one == name for one in clocks])
            if rows.sum() < 2:
                continue
            trend = slope * self.positions[rows]
            variances = own.spread**2 + np.nan_to_num(own.deviations[rows]) ** 2
            weights = variances.min() / variances if variances.all() else None
            line = trend + np.average(own.values[rows] - trend, weights=weights)
            yield Line("drift", self._across[rows], line, "curve", POOLED)
