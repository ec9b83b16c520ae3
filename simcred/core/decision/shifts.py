"""The time by which an experiment lags the model, by cross-correlation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simcred.core.arrays import Floats

FEWEST_INSTANTS = 8

_MOST_STEPS = 8  # for each measurement, where they come in bursts
_CLEAR_GAIN = 12.0  # in twice the log-likelihood
_AS_GOOD = 1.1  # of what the best peak leaves unexplained
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Trace:
    """One output's measurements, and the model's mean at some instants."""

    instants: Floats
    measured: Floats
    model_instants: Floats
    model: Floats


@dataclass(frozen=True)
class Shift:
    lag: float = 0.0  # a whole number of sampling steps
    at_bound: bool = False


def best_shift(traces: Sequence[Trace], bound: float) -> Shift:
    """One for all of an experiment's outputs. It is 0 unless a shift clearly fits better."""
    if not (traces := [one for one in traces if len(one.instants) >= FEWEST_INSTANTS]):
        return Shift()
    instants = np.unique(np.concatenate([one.instants for one in traces]))
    span = instants[-1] - instants[0]
    step = max(float(np.median(np.diff(instants))), span / (_MOST_STEPS * len(instants)))
    step = span / round(span / step)
    grid = instants[0] + step * np.arange(round(span / step) + 1)
    if not (reach := min(int(bound / step + 1e-6), len(grid) // 2)):
        return Shift()
    with np.errstate(all="ignore"):
        each = [own for one in traces if (own := _by_lag(one, grid, reach)) is not None]
    if not each:
        return Shift()
    correlation, error, count = np.mean(each, axis=0)
    left = 1 - np.nan_to_num(correlation).clip(0, 1) ** 2 + _ROUNDING
    padded = np.pad(left, 1, constant_values=np.inf)
    peaks = (left <= padded[:-2]) & (left <= padded[2:]) & (left <= _AS_GOOD * left.min())
    # A periodic signal fits as well a period on, so the nearest of the best is taken.
    lags = np.flatnonzero(peaks) - reach
    lag = int(lags[np.abs(lags).argmin()])
    gain = count[reach + lag] * np.log(left[reach] / left[reach + lag])
    if gain > _CLEAR_GAIN and error[reach + lag] < error[reach]:
        return Shift(float(f"{lag * step:.12g}"), abs(lag) == reach)
    return Shift()


def _by_lag(trace: Trace, grid: Floats, reach: int) -> Floats | None:
    """The correlation, the mean square error and the pairs, over (3, lag). None if it is flat."""
    step, centre, size = grid[1] - grid[0], trace.measured.mean(), trace.measured.std()
    places = np.rint((trace.model_instants - grid[0]) / step).astype(np.int64)
    inside = (places >= 0) & (places < len(grid))
    if not (size and inside.any() and np.ptp(trace.model[inside])):
        return None
    model, counts = np.zeros((2, len(grid)))
    model[places[inside]], counts[places[inside]] = (trace.model[inside] - centre) / size, 1
    offset = model.sum() / counts.sum()
    model -= offset * counts
    after = np.searchsorted(trace.instants, grid).clip(1, len(trace.instants) - 1)
    nearest = np.minimum(*(np.abs(trace.instants[after - k] - grid) for k in (0, 1)))
    known = 1.0 * (nearest < step)
    measured = known * (np.interp(grid, trace.instants, trace.measured) - centre) / size
    length = 1 << (len(grid) + reach).bit_length()
    ours = np.fft.rfft([known, measured, measured**2], length)
    theirs = np.fft.rfft([counts, model, model**2], length).conj()
    n, x, xx, y, yy, xy = (
        np.fft.irfft(ours[a] * theirs[b], length)[np.arange(-reach, reach + 1)]
        for a, b in ((0, 0), (1, 0), (2, 0), (0, 1), (0, 2), (1, 1))
    )
    spreads = (xx - x * x / n) * (yy - y * y / n)
    usable = (n > max(n[reach] / 3, FEWEST_INSTANTS - 0.5)) & (spreads > _ROUNDING * spreads.max())
    correlation = np.where(usable, (xy - x * y / n) / np.sqrt(spreads), 0.0)
    return np.stack([correlation, (xx + yy - 2 * xy + 2 * offset * (y - x)) / n, n])
