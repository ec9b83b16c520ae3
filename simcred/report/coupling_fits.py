"""How the model, plain and corrected, meets the measurements of one output at one site."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from simcred.core.arrays import Floats, rms
from simcred.report.marks import COLOURS, Line, Points
from simcred.report.plots import Plot, picture, plot
from simcred.report.thinning import plotted_instants
from simcred.report.wording import number, with_unit

MEASURED, PLAIN, CORRECTED = COLOURS[-1], COLOURS[1], COLOURS[0]
MOST_EXPERIMENTS = 6

_MOST_POINTS = 1000


@dataclass(frozen=True)
class OutputFit:
    """Of a group `fit/SITE/OUTPUT`."""

    group: xr.Dataset

    @property
    def site(self) -> str:
        return str(self.group.attrs["site"])

    @property
    def output(self) -> str:
        return str(self.group.attrs["output"])

    @property
    def in_time(self) -> bool:
        return bool(self.group.attrs["in_time"])

    @cached_property
    def experiments(self) -> list[str]:
        return list(dict.fromkeys(self.group["experiment"].values.tolist()))

    def fit(self) -> Plot:
        return plot(self.output, "", *self._against_measurements())

    def picture(self) -> str:
        return picture(f"{self.output} at {self.site}", *self._against_measurements())

    def error(self) -> Plot:
        """What the plain model misses, and how much of that the corrections make up."""
        error, axis = self["measured"] - self["model"], self._telling_axis()
        across = self[axis] if axis else np.arange(1.0, len(error) + 1)
        marks: list[Line | Points] = [
            Line("", np.array([across.min(), across.max()]), np.zeros(2), "reference")
        ]
        marks += self._marks("measured less model", across, error, MEASURED, joined=False)
        caption = f"Root mean square {self._size(error)}"
        if self._is_corrected:
            correction = self["corrected"] - self["model"]
            marks += self._marks("correction", across, correction, CORRECTED, self._has_one_axis)
            caption += f", and {self._size(error - correction)} once corrected"
        axes = self._label(axis) if axis else "measurement", with_unit("error", self._unit)
        return plot(f"Error in {self.output}", f"{caption}.", axes, marks)

    def __getitem__(self, name: str) -> Floats:
        return np.asarray(self.group[name].values, float)

    def _against_measurements(self) -> tuple[tuple[str, str], list[Line | Points]]:
        """Along its axis. With none or several, predictions stand against measurements."""
        named, measured = with_unit(self.output, self._unit), self["measured"]
        if joined := self._has_one_axis:
            across, axes = self[self._axes[0]], (self._label(self._axes[0]), named)
            marks = self._marks("measured", across, measured, MEASURED, joined=False)
        else:
            across, axes = measured, (f"measured {named}", f"predicted {named}")
            ends = np.array([measured.min(), measured.max()])
            marks = [Line("equal", ends, ends, "reference")]
        marks += self._marks("model", across, self["model"], PLAIN, joined)
        if self._is_corrected:
            marks += self._marks("corrected", across, self["corrected"], CORRECTED, joined)
        return axes, marks

    def _marks(
        self, label: str, across: Floats, values: Floats, colour: str, joined: bool
    ) -> list[Line | Points]:
        """A line for each experiment, or else points. The peaks of a long record are kept."""
        parts = list(self._ordered_rows(across))
        if joined:
            return [
                Line("" if index else label, across[rows], values[rows], "curve", colour)
                for index, rows in enumerate(parts)
            ]
        most = _MOST_POINTS // len(parts)
        rows = np.concatenate([own[plotted_instants(values[None, own], most)] for own in parts])
        symbol = {MEASURED: "●", PLAIN: "✕", CORRECTED: "+"}[colour]
        return [Points(label, across[rows], values[rows], None, symbol, colour, small=True)]

    def _ordered_rows(self, across: Floats) -> Iterator[np.ndarray]:
        names = self.group["experiment"].values
        parts = [names == one for one in self.experiments[:MOST_EXPERIMENTS]]
        for own in parts if self.in_time else [np.ones(len(names), np.bool_)]:
            yield np.flatnonzero(own)[np.argsort(across[own], kind="stable")]

    @cached_property
    def _axes(self) -> list[str]:
        if self.in_time:
            return ["time"]
        return [name for name in self.group.attrs["axes"] if np.ptp(self[name]) > 0]

    @property
    def _has_one_axis(self) -> bool:
        return len(self._axes) == 1

    def _telling_axis(self) -> str | None:
        """That along which the error is smoothest."""
        error = self["measured"] - self["model"]

        def roughness(axis: str) -> float:
            return float(np.abs(np.diff(error[np.argsort(self[axis], kind="stable")])).sum())

        return min(self._axes, key=roughness, default=None)

    @property
    def _is_corrected(self) -> bool:
        return not np.array_equal(self["corrected"], self["model"])

    @property
    def _unit(self) -> str:
        return str(self.group["measured"].attrs.get("units", ""))

    def _label(self, axis: str) -> str:
        return with_unit(axis, self.group[axis].attrs.get("units"))

    def _size(self, values: Floats) -> str:
        return f"{number(rms(values), 3)} {self._unit}".rstrip()
