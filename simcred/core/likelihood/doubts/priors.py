"""A stated noise, or bounds on a constant discrepancy, that the data contradict."""

import math

import numpy as np
from scipy.special import chdtr, chdtrc, ndtr

from simcred.core.arrays import Floats
from simcred.core.likelihood.algebra import squares
from simcred.core.likelihood.doubts.residuals import LEAST_FACTOR, Doubt, Residuals
from simcred.core.likelihood.forms import Constant
from simcred.core.likelihood.noise import positive_part
from simcred.core.scalars import Distribution

_OVERSTATED = 3.0  # A noise that is stated too large errs on the safe side, so it has more room.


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
    if too_large < level and seen > LEAST_FACTOR * typical:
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
