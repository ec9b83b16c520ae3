"""How far the model's distribution lies from the measurements, whatever the tolerance."""

from dataclasses import dataclass

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.core.compiled import compiled
from simcred.core.decision.ordered import Ordered

POOLING_LEVELS = np.linspace(0, 1, 101)


@dataclass(frozen=True)
class Distances:
    crps: Floats  # (experiment, instant), NaN in gaps
    area: Floats  # (instant,)
    shares: Floats  # (experiment, instant) of the sample below a measurement; ties count half
    influence: Floats  # (realization,) on the sum of the experiments' mean CRPS

    @classmethod
    def of(cls, sample: Ordered, measured: Floats) -> "Distances":
        """Of measurements over (experiment, instant)."""
        crps, shares = np.full((2, *measured.shape), np.nan)
        area, influence = np.full(measured.shape[1], np.nan), np.zeros(sample.size)
        weights = 1 / np.maximum((~np.isnan(measured)).sum(axis=1), 1)
        order = np.ascontiguousarray(measured.argsort(axis=0).T)
        measured = np.ascontiguousarray(measured)
        _walk(sample.values, sample.rows, measured, order, weights, crps, area, shares, influence)
        return cls(crps, area, shares, influence)


def pooled(shares: Floats) -> tuple[Floats, float]:
    """U-pooling: the shares' distribution at `POOLING_LEVELS`, and its area from the uniform."""
    ordered = np.sort(shares)
    low, high = np.add(np.arange(len(ordered)), [[0], [1]]) / len(ordered) - ordered
    area = float(np.sum(high * np.abs(high) - low * np.abs(low)) / 2)
    return np.searchsorted(ordered, POOLING_LEVELS, side="right") / len(ordered), area


def sprague_geers(model: Floats, measured: Floats) -> tuple[float, float]:
    """The errors in magnitude and in phase. NaN where a history is zero throughout."""
    with np.errstate(all="ignore"):
        first, second = (np.hypot.reduce(one, initial=0.0) for one in (model, measured))
        # The chord keeps its digits where the angle is small, and the cosine does not.
        chord = np.linalg.norm(model / first - measured / second)
        magnitude = first / second - 1 if second else np.nan
        return float(magnitude), float(2 * np.arcsin(np.minimum(chord / 2, 1)) / np.pi)


@compiled
def _walk(
    values: Floats,
    rows: Integers,
    measured: Floats,
    order: Integers,
    weights: Floats,
    crps: Floats,
    area: Floats,
    shares: Floats,
    influence: Floats,
) -> None:
    size = values.shape[1]
    sums = np.zeros(size + 1)  # of the values below each rank, about their median
    for instant in range(len(values)):
        ordered, centre, half_spread = values[instant], values[instant, size // 2], 0.0
        for rank in range(size):
            sums[rank + 1] = sums[rank] + (ordered[rank] - centre)
            half_spread += (2 * rank + 1 - size) * (ordered[rank] - centre) / size**2
        count, weight, moment = 0, 0.0, 0.0
        for one in range(len(measured)):
            if not np.isnan(measured[one, instant]):
                count += 1
                weight += weights[one]
                moment += weights[one] * (measured[one, instant] - centre)
        total, rank, weight_below, moment_below = 0.0, 0, 0.0, 0.0
        for place in range(count + 1):
            value = measured[order[instant, place], instant] if place < count else np.inf
            while rank < size and ordered[rank] < value:
                x = ordered[rank] - centre
                to_measured = (2 * weight_below - weight) * x + moment - 2 * moment_below
                to_others = ((2 * rank - size) * x + sums[size] - 2 * sums[rank]) / size
                influence[np.uint64(rows[instant, rank])] += to_measured - weight * to_others
                rank += 1
            if place == count:
                break
            experiment, y, tied = order[instant, place], value - centre, rank
            weight_below += weights[experiment]
            moment_below += weights[experiment] * y
            distance = ((2 * rank - size) * y + sums[size] - 2 * sums[rank]) / size
            crps[experiment, instant] = max(distance - half_spread, 0.0)
            while tied < size and ordered[tied] == value:
                tied += 1
            shares[experiment, instant] = (rank + tied) / (2 * size)
            # The area, between the two quantile functions over this measurement's share of them.
            first, last = place * size / count, (place + 1) * size / count
            crossing = min(max(rank, first), last)
            total += y * (2 * crossing - first - last)
            for end, factor in ((first, 1.0), (crossing, -2.0), (last, 1.0)):
                whole = min(int(end), size - 1)
                total += factor * (sums[whole] + (end - whole) * (ordered[whole] - centre))
        if count:
            area[instant] = max(total / size, 0.0)
