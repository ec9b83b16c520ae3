"""Signs in the residuals that a calibration's stated uncertainty cannot be believed.

If the statistical model holds, what one posterior draw leaves of the measurements is independent
normal noise, whatever was fitted. So each check is a classical test on each of
several draws, and raises a doubt if the median of their p-values is below its level.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import betainc, chdtr, chdtrc, ndtr

from simcred.core.arrays import Flags, Floats, Integers
from simcred.core.likelihood.algebra import (
    Vectors,
    distinct_rows,
    local_polynomials,
    split,
    squares,
)
from simcred.core.likelihood.forms import Constant
from simcred.core.likelihood.noise import positive_part
from simcred.core.likelihood.polynomial import polynomial_terms
from simcred.core.scalars import Distribution

FALSE_ALARMS = 0.01  # for a study, shared among its channels and their checks

_LEAST_FACTOR = 1.1  # A long record shows departures that are certain, and too small to matter.
_OVERSTATED = 3.0  # A noise that is stated too large errs on the safe side, so it has more room.
_BLOCK_GROWTH, _FEWEST_BLOCKS = 8, 16
_SEGMENTS = "Use `segments`, which finds the spread between specimens."


@dataclass(frozen=True)
class Doubt:
    """The statistic depends on the kind.

    correlated: the factor by which the correlation makes the deviations too small.
    experiments_differ: the scatter between experiments over that within them, as deviations.
    noise_contradicted: the residuals' deviation over the stated one, or over its prior's median.
    discrepancy_at_bound: the constant's median distance from the bound, over that between bounds.
    identical_experiments: how many experiments are copies of another.
    """

    kind: str
    statistic: float
    message: str


@dataclass(frozen=True)
class Residuals:
    """What posterior draws leave of the measurements, by experiment and then along the axes."""

    values: Floats  # (D, n)
    deviation: Floats  # (D,) the noise's
    experiment: Integers  # (n,) from 0, with none left out
    where: Floats  # (n, axes)
    level: float  # of each check

    @cached_property
    def least_variance(self) -> Floats:
        """Residuals far below the noise are judged against it: their shape alone harms nothing."""
        return self.deviation**2 / 2


def correlated(residuals: Residuals, flexible: bool) -> Doubt | None:
    """Von Neumann's test on neighbours in time, and on the sums over ever longer blocks."""
    experiment, scales = residuals.experiment, []
    starts = np.searchsorted(experiment, experiment)
    along, size = np.arange(len(experiment)) - starts, 1
    while True:
        firsts = np.flatnonzero(along % size == 0)
        joined = np.diff(experiment[firsts]) == 0
        if joined.sum() < (2 if size == 1 else _FEWEST_BLOCKS):
            break
        sums = np.add.reduceat(residuals.values, firsts, axis=1)
        sums /= np.sqrt(np.diff(np.r_[firsts, len(experiment)]))
        scales.append(np.median(_von_neumann(sums, joined, residuals.least_variance)))
        size *= _BLOCK_GROWTH
    if not scales or min(scales) * len(scales) >= residuals.level:
        return None
    factor = math.sqrt(_correlation_time(residuals.values, experiment))
    if factor < _LEAST_FACTOR:
        return None
    remedy = "thin the data" if flexible else 'add `discrepancy = "gp"`, thin the data'
    return Doubt(
        "correlated",
        factor,
        "the residuals are correlated in time, so the measurements hold less information than the "
        "fit assumes: the parameters' deviations may be understated by a factor of about "
        f"{factor:.1f}, or more. Improve the model, {remedy}, or use `segments`.",
    )


def _von_neumann(values: Floats, joined: Flags, least: Floats) -> Floats:
    """P-values of small successive differences, by the Beta law that has their ratio's moments."""
    count, links = values.shape[1], int(joined.sum())
    neighbours = np.r_[joined, 0] + np.r_[0, joined]
    trace, trace_of_square = 2 * links, (neighbours**2).sum() + 2 * links
    mean = trace / count / 4
    variance = 2 * (count * trace_of_square - trace**2) / (count**2 * (count + 2)) / 16
    total, size = squares(values), mean * (1 - mean) / variance - 1
    missing = np.maximum(count * least - total, 0)
    ratio = (squares(np.diff(values)[:, joined]) / 4 + mean * missing) / (total + missing)
    return np.asarray(betainc(mean * size, (1 - mean) * size, ratio))


def _correlation_time(values: Floats, experiment: Integers) -> float:
    """How many values are worth one: the autocorrelation, summed up to its first zero."""
    records = np.split(values, np.flatnonzero(np.diff(experiment)) + 1, axis=1)
    covariance = np.zeros(max(record.shape[1] for record in records) + 1)
    for record in records:
        count = record.shape[1]
        power = (np.abs(np.fft.rfft(record, 2 * count)) ** 2).sum(axis=0)
        covariance[:count] += np.fft.irfft(power)[:count]
    positive = covariance[: np.argmax(covariance <= 0)]
    return float(2 * positive.sum() / covariance[0] - 1)


def experiments_differ(residuals: Residuals) -> Doubt | None:
    """An F test of each experiment's own low polynomial, once their common misfit is removed."""
    experiment, where = residuals.experiment, residuals.where
    count, experiments = len(experiment), int(experiment.max()) + 1
    if experiments < 2:
        return None
    position = where[:, 0] if where.shape[1] == 1 else np.zeros(count)
    own = local_polynomials(experiment, position, min(2, count // experiments // 4))
    points, which = distinct_rows(where)
    common: Vectors
    if len(points) <= count / 2:
        common = local_polynomials(which, position, 0)
    elif where.shape[1] == 1:
        cells = min(16, 1 + count // experiments // 20)
        common = local_polynomials(which * cells // len(points), position, min(3, count // 8))
    else:
        common = polynomial_terms(where[:, :20], 2 if count > 4 * where.shape[1] ** 2 else 0).frame
    freedom = count - common.shape[1]
    between = own.shape[1] - float(((own.T @ common) ** 2).sum())
    if min(between, freedom - between) < 0.5:
        return None
    explained, left = split(split(residuals.values, common)[1], own)
    within = np.maximum(squares(left) / (freedom - between), residuals.least_variance / 8)
    ratio = float(np.median(squares(explained) / between / within))
    # Where the design is not balanced, the ratio varies less than this F does.
    share = (freedom - between) / (freedom - between + between * ratio)
    if betainc((freedom - between) / 2, between / 2, share) >= residuals.level:
        return None
    if ratio < _LEAST_FACTOR**2:
        return None
    return Doubt(
        "experiments_differ",
        math.sqrt(ratio),
        "the experiments differ by more than the noise explains: the scatter between them is "
        f"{math.sqrt(ratio):.3g} times what that within them would give. One set of parameters "
        f"for all erases it, so predictions will be too narrow. {_SEGMENTS}",
    )


def noise_contradicted(residuals: Residuals, stated: float | Distribution) -> Doubt | None:
    """A chi-squared test of the residuals' size, and the noise's place in its prior's tails."""
    count, sums = residuals.values.shape[1], squares(residuals.values)
    statistic = float(np.median(sums / residuals.deviation**2))
    too_large, too_small = chdtrc(count, statistic), chdtr(count, statistic)
    seen, level = math.sqrt(np.median(sums) / count), residuals.level / 2
    if isinstance(stated, Distribution):
        scores = np.array([-8.0, *np.linspace(-6, 6, 121), 8.0])
        quantiles = positive_part(stated).from_scores(scores)
        score = np.interp(np.median(residuals.deviation), quantiles, scores)
        too_large, too_small = min(too_large, ndtr(-score)), min(too_small, ndtr(score))
        typical = float(quantiles[len(scores) // 2])
        claim = f"the prior of `noise`, whose median is {typical:.3g}"
    else:
        typical, claim = stated, f"the stated `noise` of {stated:.3g}"
    if too_large < level and seen > _LEAST_FACTOR * typical:
        outcome = (
            "so the parameters' deviations may be understated. Raise `noise` or leave it out, "
            "or add a `discrepancy`"
        )
    elif too_small < level and seen < typical / _OVERSTATED:
        outcome = "so the posterior may be wider than it need be. Check `noise` and its units"
    else:
        return None
    message = f"the residuals' deviation of {seen:.3g} contradicts {claim}, {outcome}."
    return Doubt("noise_contradicted", seen / typical, message)


def constant_at_bound(residuals: Residuals, form: Constant, constants: Floats) -> Doubt | None:
    """The draws (any,) pile up at a bound, or it leaves an offset in the residuals."""
    width = form.high - form.low
    upper = np.median(constants) > form.low + width / 2
    distance = form.high - constants if upper else constants - form.low
    if not width or np.median(distance) > width / 4:
        return None
    beyond = residuals.values.sum(axis=1) / residuals.deviation / math.sqrt(len(residuals.where))
    offset = ndtr(np.median(-beyond if upper else beyond)) < residuals.level / 2
    # Mean over deviation is 1 for the exponential that a bound makes, and 1.32 for half a bell.
    piled = distance.mean() < min(width / 50, 1.12 * distance.std())
    if not (offset or piled):
        return None
    return Doubt(
        "discrepancy_at_bound",
        float(np.median(distance) / width),
        f"the constant discrepancy is pressed against its {'upper' if upper else 'lower'} bound of "
        f"{form.high if upper else form.low:g}, so the parameters or the noise make up for the "
        "rest, and are biased. Widen the bounds of `discrepancy`, or improve the model.",
    )


def identical_experiments(residuals: Residuals, measured: Floats) -> Doubt | None:
    """Copies of a record count it twice. Coarse or short records may agree by chance."""
    ends = np.flatnonzero(np.diff(residuals.experiment)) + 1
    records = np.split(np.column_stack([residuals.where, measured]), ends)
    telling = [one.tobytes() for one in records if len(np.unique(one[:, -1])) >= 8]
    if not (copies := len(telling) - len(set(telling))):
        return None
    return Doubt(
        "identical_experiments",
        copies,
        f"{copies + 1 if len(set(telling)) == 1 else 'some'} experiments are identical, value for "
        "value. Each counts as new evidence, so the parameters' deviations are understated if "
        "they are copies. List each record once.",
    )
