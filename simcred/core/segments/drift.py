"""Whether the segments look like independent draws from one distribution, as pooling assumes."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import fdtrc, ndtr, stdtr

from simcred.core.arrays import Floats, Integers
from simcred.core.segments.hyper_marginal import Marginal

_DRIFT_LEVEL = 0.05  # the chance of a false verdict on any parameter
_DOUBT_LEVEL = 0.01  # the same, for each of the other doubts
_MOST_OUTLIERS = 20


@dataclass(frozen=True)
class Drift:
    """Of one parameter. What too few segments cannot show is NaN, and its verdict is False."""

    slope: float  # per unit of time, common to the records
    interval: tuple[float, float]  # 95%
    p: float  # of that slope, not corrected for the number of parameters
    drifting: bool  # corrected; by the common slope, or by one in `record_slopes`
    record_slopes: dict[int, float]  # of those among several records that drift by themselves
    serial_correlation: float  # between neighbours, about the trend
    correlated: bool
    records_differ: bool  # by more than the segments of one record do


@dataclass(frozen=True)
class Outlier:
    segment: int  # the row of the estimates
    parameter: int
    deviations: float  # from the other segments' mean, signed


def drift(
    times: Floats, estimates: Floats, covariances: Floats, records: Integers | None = None
) -> list[Drift]:
    """For each parameter. `records` numbers each segment's record, if there are several clocks.

    Where each experiment is a segment, give their numbers as the times, and no records.
    """
    records = np.zeros(len(times), np.int64) if records is None else np.asarray(records)
    order = np.lexsort((times, records))
    times, records = np.asarray(times, np.float64)[order], records[order]
    within = np.diagonal(covariances, axis1=1, axis2=2)[order]
    size = estimates.shape[1]
    return [
        _drift(times, records, values, variances, size)
        for values, variances in zip(estimates[order].T, within.T, strict=True)
    ]


def _drift(times: Floats, records: Integers, values: Floats, within: Floats, size: int) -> Drift:
    seen = ~np.isnan(values)
    times, records, values, within = times[seen], records[seen], values[seen], within[seen]
    names, starts, counts = np.unique(records, return_index=True, return_counts=True)
    times = times - np.repeat(times[starts], counts)
    if len(times) < len(starts) + 2 or not times.any():
        return Drift(math.nan, (math.nan, math.nan), math.nan, False, {}, math.nan, False, False)
    trend = Marginal(values, within, times, starts)
    # Records can drift in opposite ways, or one alone. Their own tests take half of the level.
    alone = {
        int(name): Marginal(values[rows], within[rows], times[rows])
        for name, rows in zip(names, map(slice, starts, starts + counts), strict=True)
        if len(names) > 1 and len(times[rows]) >= 3 and times[rows].any()
    }
    level = _DRIFT_LEVEL / size / (2 if alone else 1)
    own = {name: _slope(one) for name, one in alone.items() if one.p_value() < level / len(alone)}
    low, high = trend.coefficient_interval().tolist()
    correlation, chance = _serial_correlation(trend, times, counts)
    return Drift(
        slope=_slope(trend),
        interval=(low, high),
        p=trend.p_value(),
        drifting=trend.p_value() < level or bool(own),
        record_slopes=own,
        serial_correlation=correlation,
        correlated=chance < _DOUBT_LEVEL / size,
        records_differ=_one_level(trend, Marginal(values, within, times)) < _DOUBT_LEVEL / size,
    )


def _slope(trend: Marginal) -> float:
    return float(trend.line(trend.between).coefficient[0] * trend.unit)


def _one_level(apart: Marginal, together: Marginal) -> float:
    """The p-value of one level for all records, by the F test."""
    extra = together.freedom - apart.freedom
    if not extra:
        return 1.0
    gain = together.line(apart.between).misfit[0] - apart.line(apart.between).misfit[0]
    return float(fdtrc(extra, apart.freedom, max(gain, 0) / extra))


def _serial_correlation(trend: Marginal, times: Floats, counts: Integers) -> tuple[float, float]:
    """The residuals' correlation at lag one, and the chance of one so high without any.

    Its mean and variance are exact for the fitted levels and slope (Durbin and Watson's moments).
    """
    line, freedom = trend.line(trend.between), trend.freedom
    roots, record = np.sqrt(line.weights[0]), np.repeat(np.arange(len(counts)), counts)
    residuals = roots * line.residuals[0]
    if freedom < 4 or line.misfit[0] < freedom / 4:  # What is left is far below the noise.
        return math.nan, 1.0
    adjacent = (np.diff(record) == 0) / 2
    pairs = sparse.diags_array([adjacent, adjacent], offsets=[-1, 1])
    shares = roots / np.sqrt(np.bincount(record, roots**2))[record]
    levels = sparse.csr_array((shares, (np.arange(len(record)), record)))
    slope = roots * times - levels @ (levels.T @ (roots * times))
    fitted = sparse.hstack([levels, sparse.csr_array(slope[:, None] / np.linalg.norm(slope))])
    lagged = pairs @ fitted
    inner = fitted.T @ lagged
    trace = -inner.trace()
    squares = pairs.power(2).sum() - 2 * lagged.power(2).sum() + inner.power(2).sum()
    variance = 2 * (freedom * squares - trace**2) / (freedom**2 * (freedom + 2))
    if variance < 1e-12:  # Records of two segments each fix the correlation.
        return math.nan, 1.0
    correlation = float(residuals @ (pairs @ residuals) / line.misfit[0])
    return correlation, float(ndtr((trace / freedom - correlation) / np.sqrt(variance)))


def outliers(estimates: Floats, covariances: Floats) -> list[Outlier]:
    """Segments far outside the others' distribution, in the segments' order.

    The furthest are set aside one by one, up to a fifth, so that they cannot hide each other.
    """
    level = _DOUBT_LEVEL / max(int((~np.isnan(estimates)).sum()), 1)
    found = [
        Outlier(segment, parameter, deviations)
        for parameter, values in enumerate(estimates.T)
        for segment, deviations in _far(values, covariances[:, parameter, parameter], level)
    ]
    return sorted(found, key=lambda one: (one.segment, one.parameter))


def _far(values: Floats, within: Floats, level: float) -> list[tuple[int, float]]:
    kept = np.flatnonzero(~np.isnan(values))
    if len(kept) < 4:
        return []
    suspects, proven = [], 0
    others = Marginal(values[kept], within[kept])
    for _ in range(min(max(len(kept) // 5, 1), _MOST_OUTLIERS)):
        line = others.line(others.between)
        variances = np.maximum(1 / line.weights[0] - line.error**2, 1e-12 / line.weights[0])
        furthest = np.argmax(line.residuals[0] ** 2 / variances)
        segment, kept = int(kept[furthest]), np.delete(kept, furthest)
        others = Marginal(values[kept], within[kept])
        line = others.line(others.between)
        distance = values[segment] - others.centre - line.coefficient[0] * others.unit
        spread = np.sqrt(others.between + line.error**2)[0] * others.unit
        own = max(np.sqrt(max(within[segment], 0)), 2 * np.spacing(abs(values[segment])))
        suspects.append((segment, float(distance / np.hypot(spread, own))))
        if 2 * stdtr(others.freedom, -abs(suspects[-1][1])) < level:
            proven = len(suspects)
    return suspects[:proven]
