"""A prediction's bands over time, drawn so that they can be read however fast they oscillate."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simcred.core.arrays import Floats
from simcred.report.marks import Band, Line
from simcred.report.plots import Plot, picture, plot
from simcred.report.thinning import plotted_instants

POINTWISE = (
    "Bands are pointwise: at each instant, one holds its share of the realizations. A whole "
    "history stays inside it less often."
)

_SHADES = "The darker band holds the middle 90% at each instant, and the lighter 99% (pointwise)."
_MOST_POINTS = 1000
_STRETCHES = 100
_THIN = 0.25  # of the plot's height

# In swings of the mean from the bottom of the plot to the top and back:
_CLOSE_UP, _CROWDED, _BLURRED = 2.0, 6.0, 20.0


@dataclass(frozen=True)
class BandsOverTime:
    axes: tuple[str, str]
    instants: Floats
    mean: Floats
    quantiles: Floats  # (5, instant) from the low end of the 99% band, by the median, to its top
    limits: dict[str, float]
    whole_mean: Line  # also between the instants that have quantiles

    def plots(self) -> list[Plot]:
        swings, (lines, bands) = self._swings(), self._overview()
        caption = f"{_SHADES} The dashes are the median."
        if swings[-1] > _BLURRED:
            caption = f"It oscillates too fast to draw, so this is the envelope. {_SHADES}"
        plots = [plot("Prediction", caption, self.axes, lines, bands, wide=True)]
        if swings[-1] > _CROWDED:
            plots.append(self._close_up(swings))
        if swings[-1] > _CROWDED or 0 < self._widths().max() < _THIN * self._height():
            plots.append(self._about_the_mean(swings[-1] > _BLURRED))
        return plots

    def picture(self, title: str) -> str:
        lines, bands = self._overview()
        return picture(title, self.axes, lines, bands[:1], "middle 99%, pointwise")

    def _overview(self) -> tuple[list[Line], list[Band]]:
        ends = self.instants[[0, -1]]
        ends[0] = self.whole_mean.across[0]
        limits = [Line(label, ends, np.full(2, limit)) for label, limit in self.limits.items()]
        if self._swings()[-1] <= _BLURRED:
            return [self.whole_mean, *limits], _bands(self.instants, self.quantiles)
        across, least, most = _envelope(self.whole_mean.across, self.whole_mean.values)
        outline = Line("the mean's extremes", np.r_[across, across], np.r_[least, most], "dots")
        return [outline, *limits], _envelopes(self.instants, self.quantiles)

    def _close_up(self, swings: Floats) -> Plot:
        start = np.clip(swings[self._widths().argmax()] - _CLOSE_UP / 2, 0, swings[-1] - _CLOSE_UP)
        first, last = np.searchsorted(swings, [start, start + _CLOSE_UP])
        near = slice(max(first - 1, 0), last + 1)
        return plot(
            "Close-up",
            f"Around where the 99% band is widest. {_SHADES} The dashes are the median.",
            self.axes,
            [Line("mean", self.instants[near], self.mean[near])],
            _bands(self.instants[near], self.quantiles[:, near]),
            wide=True,
        )

    def _about_the_mean(self, blurred: bool) -> Plot:
        with np.errstate(over="ignore"):
            bands = (_envelopes if blurred else _bands)(self.instants, self.quantiles - self.mean)
        caption = f"{'The envelope of the' if blurred else 'The'} bands less the mean. {_SHADES}"
        axes = self.axes[0], f"{self.axes[1]} less its mean"
        return plot("About the mean", caption, axes, [], bands, wide=True)

    def _widths(self) -> Floats:
        """Halved, as is the height, so that neither overflows."""
        return np.asarray(self.quantiles[-1] / 2 - self.quantiles[0] / 2)

    def _height(self) -> float:
        return float(np.ptp(np.r_[self.quantiles[0], self.quantiles[-1], self.mean] / 2))

    def _swings(self) -> Floats:
        """By each instant. They measure how much ink the mean takes."""
        with np.errstate(all="ignore"):
            steps = np.abs(np.diff(self.mean / 2, prepend=self.mean[0] / 2)) / self._height()
        return np.asarray(np.nan_to_num(steps).cumsum() / 2)


def _bands(instants: Floats, quantiles: Floats) -> list[Band]:
    drawn = plotted_instants(quantiles, _MOST_POINTS)
    return _nested(instants[drawn], list(quantiles[:, drawn]))


def _envelopes(instants: Floats, quantiles: Floats) -> list[Band]:
    across, least, most = _envelope(instants, quantiles)
    return _nested(across, [*least[:2], np.full(len(across), np.nan), *most[3:]])


def _nested(across: Floats, quantiles: Sequence[Floats]) -> list[Band]:
    lowest, low, middle, high, highest = quantiles
    return [Band(across, lowest, middle, highest), Band(across, low, middle, high)]


def _envelope(instants: Floats, values: Floats) -> tuple[Floats, Floats, Floats]:
    """Both ends of each stretch of time, with its least and greatest values."""
    starts = np.unique(np.arange(_STRETCHES) * len(instants) // _STRETCHES)
    across = instants[np.c_[starts, np.r_[starts[1:], len(instants) - 1]].ravel()]
    least, most = (
        one.reduceat(values, starts, axis=-1).repeat(2, axis=-1) for one in (np.fmin, np.fmax)
    )
    return across, least, most
