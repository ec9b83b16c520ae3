"""The integral over the noise's deviation, where it has no closed form, and a draw from it.

The variable is v, with deviation = low + exp(v), or a logistic curve between two bounds. The
integrand then has no edge, even where the data press the deviation against a bound. Each of its
peaks is climbed and summed by the trapezoidal rule, which converges geometrically on such a
function. All is in logarithms, so nothing underflows.
"""

import math
from typing import NamedTuple

import numpy as np

from simcred.core.arrays import Floats
from simcred.core.compiled import compiled
from simcred.core.likelihood.spectrum import Spectrum, log_density
from simcred.core.likelihood.table import value_at

_NEGLIGIBLE = 24.0  # below the peak, in the logarithm
_STEP = 0.6  # at first, in widths of the peak
_EVEN = 6.0  # widths from the peak, beyond which the steps lengthen
_SETTLED = 1e-4  # between a sum and that of every other node; the error is about its square
_MOST_NODES = 8192
_PLACE, _HEIGHT, _WIDTH, _FROM, _TO = range(5)  # of a peak; the last two fence off higher ones
ROUGHNESS = 1e-10  # of the tabulated logarithm of a prior, relatively


class Prior(NamedTuple):
    """Of the deviation."""

    low: float
    high: float
    log_density: Floats  # of v, as a table
    typical: float  # a value of v; NaN under 1/sigma, which has none


@compiled
def over_prior(spectrum: Spectrum, freedom: int, prior: Prior, uniforms: Floats) -> Floats:
    """Logarithms of the integrals, and deviations drawn by uniforms (M, 2), as (2, M)."""
    results = np.empty((2, len(spectrum.rest)))
    starts = np.empty(spectrum.values.shape[1] + 2)
    peaks, nodes = np.empty((len(starts), 5)), np.empty((2, _MOST_NODES + 1))
    for row in range(len(spectrum.rest)):
        count = _fill_starts(spectrum, row, freedom, prior, starts)
        for one in range(count):
            found = _climb(spectrum, row, freedom, prior, starts[one], peaks[:one])
            peaks[one, _PLACE], peaks[one, _HEIGHT], peaks[one, _WIDTH] = found
            peaks[one, _FROM], peaks[one, _TO] = -math.inf, math.inf
        total, choice = -math.inf, uniforms[row, 0]
        while True:  # The highest first: its sum takes in those that no deep valley parts from it.
            highest = 0
            for one in range(count):
                highest = one if peaks[one, _HEIGHT] > peaks[highest, _HEIGHT] else highest
            peak, height, width = peaks[highest, 0], peaks[highest, 1], peaks[highest, 2]
            if not (count and height > total - _NEGLIGIBLE):
                break
            if _blur(prior, peak, height) > 0.01:
                part, drawn = height + math.log(width * math.sqrt(2 * math.pi)), peak
                first, last = peak - 1, peak + 1
            else:
                part, drawn, first, last = _sum(
                    spectrum, row, freedom, prior, peaks[highest], total, uniforms[row, 1], nodes
                )
            for one in range(count):
                if one == highest or first <= peaks[one, _PLACE] <= last:
                    peaks[one, _HEIGHT] = -math.inf
                elif peaks[one, _PLACE] < first:
                    peaks[one, _TO] = min(peaks[one, _TO], first)
                else:
                    peaks[one, _FROM] = max(peaks[one, _FROM], last)
            total = max(total, part) + math.log1p(math.exp(-abs(total - part)))
            share = math.exp(part - total)
            if choice < share:
                results[1, row], choice = _deviation(prior, drawn), choice / share
            else:
                choice = (choice - share) / (1 - share)
        results[0, row] = total
    return results


@compiled
def _deviation(prior: Prior, v: float) -> float:
    if prior.high == math.inf:
        return prior.low + math.exp(v)
    return prior.low + (prior.high - prior.low) / (1 + math.exp(-v))


@compiled
def _height(spectrum: Spectrum, row: int, freedom: int, prior: Prior, v: float) -> float:
    deviation = _deviation(prior, v)
    return value_at(prior.log_density, v) + log_density(spectrum, row, freedom, deviation)


@compiled
def _blur(prior: Prior, v: float, height: float) -> float:
    """How much of a height is rounding. Very far in the tails, a peak's shape is lost in it."""
    return 1e-14 * abs(height) + ROUGHNESS * abs(value_at(prior.log_density, v))


@compiled
def _fill_starts(spectrum: Spectrum, row: int, freedom: int, prior: Prior, starts: Floats) -> int:
    """Where peaks may be: the noise explains more and more of the axes, or follows its prior."""
    count, explained, last = 0, spectrum.rest[row], 0.0
    axes = spectrum.values.shape[1]
    for axis in range(axes + 1):
        if explained > 2 * last and (axis == axes or spectrum.variances[row, axis] > 0):
            deviation, last = math.sqrt(explained / max(freedom, 1)), explained
            if deviation <= prior.low or deviation >= prior.high:
                starts[count] = prior.typical + (4.0 if deviation >= prior.high else -4.0)
            else:
                room = 1.0 if prior.high == math.inf else prior.high - deviation
                starts[count] = math.log((deviation - prior.low) / room)
            count += 1
        if axis < axes:
            value = spectrum.values[row, axis]
            if spectrum.ones.shape[1]:
                one = spectrum.ones[row, axis]
                value = max(abs(value - one * spectrum.middle) - abs(one) * spectrum.width / 2, 0)
            explained += value**2
    if math.isnan(prior.typical):
        return count
    starts[count] = prior.typical
    return count + 1


@compiled
def _climb(
    spectrum: Spectrum, row: int, freedom: int, prior: Prior, start: float, found: Floats
) -> tuple[float, float, float]:
    """The place, height and width of the peak above `start`; no height if already `found`."""
    step = 1 / math.sqrt(2 * freedom + 2)
    a, b, c = start - step, start, start + step
    at_a = at_b = at_c = curvature = math.nan
    for turn in range(400):
        for one in range(len(found)):
            if abs(b - found[one, _PLACE]) < 3 * found[one, _WIDTH]:
                return b, -math.inf, 0.0
        if turn == 0:
            at_a = _height(spectrum, row, freedom, prior, a)
            at_b = _height(spectrum, row, freedom, prior, b)
            at_c = _height(spectrum, row, freedom, prior, c)
        if at_c > at_b and at_c >= at_a:
            a, b, c, at_a, at_b = b, c, c + min(2 * (c - b), 8.0), at_b, at_c
            at_c = _height(spectrum, row, freedom, prior, c)
        elif at_a > at_b:
            a, b, c, at_b, at_c = a - min(2 * (b - a), 8.0), a, b, at_a, at_b
            at_a = _height(spectrum, row, freedom, prior, a)
        else:
            curvature = 2 * ((at_b - at_a) / (b - a) + (at_b - at_c) / (c - b)) / (c - a)
            if not curvature * max(b - a, c - b) ** 2 > 3 + _blur(prior, b, at_b):
                break
            v = (a + b) / 2 if b - a > c - b else (b + c) / 2
            at_v = _height(spectrum, row, freedom, prior, v)
            if at_v > at_b and v < b:
                b, c, at_b, at_c = v, b, at_v, at_b
            elif at_v > at_b:
                a, b, at_a, at_b = b, v, at_b, at_v
            elif v < b:
                a, at_a = v, at_v
            else:
                c, at_c = v, at_v
    return b, at_b, 1 / math.sqrt(curvature) if 4 < curvature < math.inf else 0.5


@compiled
def _sum(
    spectrum: Spectrum,
    row: int,
    freedom: int,
    prior: Prior,
    found: Floats,
    others: float,
    uniform: float,
    nodes: Floats,
) -> tuple[float, float, float, float]:
    """The logarithm of the integral about a peak, a draw of v, and the first and last v summed.

    `others` is that logarithm for the higher peaks.
    """
    peak, width = float(found[_PLACE]), float(found[_WIDTH])

    def place(t: float) -> float:
        return peak + width * t * (1 + (t / _EVEN) ** 2 / 3)

    def term(t: float) -> float:
        stretch = math.log(width * (1 + (t / _EVEN) ** 2))
        return _height(spectrum, row, freedom, prior, place(t)) + stretch

    terms, weights = nodes[0], nodes[1]
    step, count, first = _STEP, 1, 0.0
    terms[0] = top = term(0.0)
    for direction in (-1, 1):
        for taken in range(1, _MOST_NODES // 4):
            if not found[_FROM] < place(direction * (taken - 1) * step) < found[_TO]:
                break
            terms[count] = value = term(direction * taken * step)
            count, top = count + 1, max(top, value)
            if not value > top - _NEGLIGIBLE:
                break
        if direction < 0:
            first = -(count - 1) * step
            for node in range(count // 2):
                terms[node], terms[count - 1 - node] = terms[count - 1 - node], terms[node]
    tolerance = _SETTLED + _blur(prior, peak, top)
    while True:
        total = alternating = 0.0
        for node in range(count):
            weights[node] = math.exp(terms[node] - top)
            total, alternating = total + weights[node], weights[node] - alternating
        whole = total + math.exp(others - top) / step
        if abs(alternating) <= whole * tolerance or 2 * count > _MOST_NODES:
            break
        step /= 2
        for node in range(count - 1, 0, -1):
            terms[2 * node] = terms[node]
            terms[2 * node - 1] = value = term(first + (2 * node - 1) * step)
            top = max(top, value)
        count = 2 * count - 1
    drawn = first + step * _quantile(terms[:count], weights[:count], uniform)
    return (
        top + math.log(total * step),
        place(drawn),
        place(first),
        place(first + (count - 1) * step),
    )


@compiled
def _quantile(logarithms: Floats, weights: Floats, uniform: float) -> float:
    """In steps from the first node, of the density that is exponential from node to node."""
    total = 0.0
    for node in range(len(weights) - 1):  # Each weight gives way to the mass up to the next node.
        rise = logarithms[node + 1] - logarithms[node]
        if abs(rise) > 1e-6:
            weights[node] = (weights[node + 1] - weights[node]) / rise
        total += weights[node]
    left, node = uniform * total, 0
    while node < len(weights) - 2 and left >= weights[node]:
        left, node = left - weights[node], node + 1
    share, rise = min(left / weights[node], 1.0), logarithms[node + 1] - logarithms[node]
    if not 1e-6 < abs(rise) < 700:
        return float(node + share)
    return float(node + math.log1p(share * math.expm1(rise)) / rise)
