"""Whether data determine a noise that has the prior 1/sigma.

They do not if they can be fitted exactly: the posterior then has infinite mass at no noise at all.
Counting shows the cases that hold for any model, and the posterior's draws show the others.
"""

from typing import TYPE_CHECKING

import numpy as np

from simcred.core.arrays import Floats
from simcred.core.likelihood.algebra import distinct_rows
from simcred.core.likelihood.forms import GaussianProcess
from simcred.core.likelihood.process import MOST_ANCHORS
from simcred.errors import StudyError

if TYPE_CHECKING:
    from simcred.core.likelihood.channel import Channel

_REMEDY = "Give `noise`: its standard deviation, or a `dist` as its prior."
_NEAR_ROUNDING = 2.0**12
_FEW_VALUES = 30
# The 1% quantile over the median. The widest proper posterior, of one degree of freedom, has 0.26.
_NO_LOWER_END = 0.03


def require_some_scatter(channel: "Channel") -> None:
    """Refuse a channel whose noise is undetermined whatever the model is."""
    if channel.noise is not None:
        return
    count, (points, values) = len(channel.measured), _distinct(channel)
    flexible = isinstance(channel.discrepancy, GaussianProcess)
    if count == 1:
        cause = "there is only one measurement"
    elif values == 1:
        cause = f"the {count} measurements are identical replicates"
    elif values <= channel.free_terms:
        cause = f"the discrepancy alone fits the {values} different measurements exactly"
    elif flexible and values == points <= min(count / 2, MOST_ANCHORS):
        cause = "the replicates are identical, and the discrepancy fits what they share"
    else:
        return
    raise StudyError(f"the data leave the noise undetermined: {cause}. {_REMEDY}")


def collapsed(channel: "Channel", deviations: Floats) -> str | None:
    """Why these posterior draws (D,) of the noise's deviation show it undetermined, if they do."""
    if channel.noise is not None:
        return None
    least, median = np.quantile(deviations, [0.01, 0.5])
    # A Gaussian process may leave the noise without a lower end, and the posterior proper.
    few = _distinct(channel)[1] - channel.free_terms <= _FEW_VALUES
    funnel = few and not isinstance(channel.discrepancy, GaussianProcess)
    if least < _NEAR_ROUNDING * channel.rounding or (funnel and least < _NO_LOWER_END * median):
        return (
            "the data leave the noise undetermined: the model can fit them exactly, and the "
            f"noise's deviation falls to {least:.2g} with nothing to stop it. {_REMEDY}"
        )
    return None


def _distinct(channel: "Channel") -> tuple[int, int]:
    """How many different points were measured, and how many different (point, value) pairs."""
    pairs = np.column_stack([channel.where, channel.measured])
    return len(distinct_rows(channel.where)[0]), len(distinct_rows(pairs)[0])
