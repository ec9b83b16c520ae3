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
from simcred.core.likelihood.bounded import log_mean_bell
from simcred.core.likelihood.table import value_at

_NEGLIGIBLE = 24.0  # below the peak, in the logarithm
_STEP = 0.6  # at first, in widths of the peak
_EVEN = 6.0  # widths from the peak, beyond which the steps lengthen
_SETTLED = 1e-4  # between a sum and that of every other node; the error is about its square
_MOST_NODES = 8192
_ALL_ROUNDING = 1e11  # a logarithm so large that the peak's shape is lost in it


class Spectrum(NamedTuple):
    """M residual vectors, on axes along which they are independent. The noise adds to each axis."""

    rest: Floats  # (M,) the sum of squares along the axes that have only noise
    values: Floats  # (M, k) along the others
    variances: Floats  # (M, k) ascending: what a surrogate's error adds to these
    ones: Floats  # (M, k) a constant discrepancy of 1 on these axes; (M, 0) if there is none
    middle: float  # of that constant's bounds
    width: float


class Prior(NamedTuple):
    """Of the deviation."""

    low: float
    high: float
    log_density: Floats  # of v, as a table
    typical: float  # a value of v; NaN under 1/sigma, which has none


@compiled
def log_density(spectrum: Spectrum, row: int, freedom: int, deviation: float) -> float:
    """Of one residual vector with so many degrees of freedom, given the noise's deviation."""
    inverse = 1 / deviation**2
    misfit = spectrum.rest[row] * inverse
    total = -freedom * (math.log(deviation) + 0.5 * math.log(2 * math.pi))
    offset = 0.0
    if spectrum.ones.shape[1]:
        precision = 0.0
        for axis in range(spectrum.values.shape[1]):
            weight = spectrum.ones[row, axis] / (deviation**2 + spectrum.variances[row, axis])
            precision += weight * spectrum.ones[row, axis]
            offset += weight * spectrum.values[row, axis]
        offset, root = offset / precision, math.sqrt(precision)
        total += log_mean_bell((spectrum.middle - offset) * root, spectrum.width * root)
    determinant = 1.0
    for axis in range(spectrum.values.shape[1]):
        value, widening = spectrum.values[row, axis], 1 + spectrum.variances[row, axis] * inverse
        if spectrum.ones.shape[1]:
            value -= offset * spectrum.ones[row, axis]
        misfit += value**2 * inverse / widening
        determinant *= widening
        if determinant > 1e100:
            total, determinant = total - 0.5 * math.log(determinant), 1.0
    total -= 0.5 * (misfit + math.log(determinant))
    return -math.inf if math.isnan(total) else total


@compiled
def at_deviation(spectrum: Spectrum, freedom: int, deviation: float) -> Floats:
    values = np.empty(len(spectrum.rest))
    for row in range(len(values)):
        values[row] = log_density(spectrum, row, freedom, deviation)
    return values


@compiled
def over_prior(spectrum: Spectrum, freedom: int, prior: Prior, uniforms: Floats) -> Floats:
    """Logarithms of the integrals, and deviations drawn by uniforms (M, 2), as (2, M)."""
    results = np.full((2, len(spectrum.rest)), np.nan)
    starts = np.empty(spectrum.values.shape[1] + 2)
    covered, nodes = np.empty((len(starts), 2)), np.empty((2, _MOST_NODES + 1))
    for row in range(len(spectrum.rest)):
        total, peaks, choice = -math.inf, 0, uniforms[row, 0]
        for start in starts[: _fill_starts(spectrum, row, freedom, prior, starts)]:
            peak, height, width = _climb(spectrum, row, freedom, prior, start, covered[:peaks])
            if not height > total - _NEGLIGIBLE:
                continue
            if abs(height) > _ALL_ROUNDING:
                part, drawn, first, last = height, peak, peak - width, peak + width
            else:
                part, drawn, first, last = _sum(
                    spectrum, row, freedom, prior, peak, width, uniforms[row, 1], nodes
                )
            covered[peaks, 0], covered[peaks, 1] = first, last
            peaks, total = peaks + 1, np.logaddexp(total, part)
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
    spectrum: Spectrum, row: int, freedom: int, prior: Prior, start: float, covered: Floats
) -> tuple[float, float, float]:
    """The place, height and width of the peak above `start`; no height if it is `covered`."""
    step = 1 / math.sqrt(2 * freedom + 2)
    a, b, c = start - step, start, start + step
    at_a = at_b = at_c = math.nan
    for turn in range(400):
        for first, last in covered:
            if first <= b <= last:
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
        elif at_b - min(at_a, at_c) > 1 + 1e-14 * abs(at_b):
            v = (a + b) / 2 if at_a < at_c else (b + c) / 2
            at_v = _height(spectrum, row, freedom, prior, v)
            if at_v > at_b and v < b:
                b, c, at_b, at_c = v, b, at_v, at_b
            elif at_v > at_b:
                a, b, at_a, at_b = b, v, at_b, at_v
            elif v < b:
                a, at_a = v, at_v
            else:
                c, at_c = v, at_v
        else:
            break
    curvature = 2 * ((at_b - at_a) / (b - a) + (at_b - at_c) / (c - b)) / (c - a)
    return b, at_b, curvature**-0.5 if curvature > 4 else 0.5


@compiled
def _sum(
    spectrum: Spectrum,
    row: int,
    freedom: int,
    prior: Prior,
    peak: float,
    width: float,
    uniform: float,
    nodes: Floats,
) -> tuple[float, float, float, float]:
    """The logarithm of the integral about a peak, a draw of v, and the first and last v summed."""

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
            terms[count] = value = term(direction * taken * step)
            count, top = count + 1, max(top, value)
            if value < top - _NEGLIGIBLE:
                break
        if direction < 0:
            first, terms[:count] = -(count - 1) * step, terms[:count][::-1].copy()
    while True:
        total = alternating = 0.0
        for node in range(count):
            weights[node] = math.exp(terms[node] - top)
            total, alternating = total + weights[node], weights[node] - alternating
        if abs(alternating) <= total * (_SETTLED + 1e-14 * abs(top)) or 2 * count > _MOST_NODES:
            break
        step /= 2
        for node in range(count - 1, 0, -1):
            terms[2 * node] = terms[node]
            terms[2 * node - 1] = term(first + (2 * node - 1) * step)
        count = 2 * count - 1
        top = terms[:count].max()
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
        return node + share
    return node + math.log1p(share * math.expm1(rise)) / rise
