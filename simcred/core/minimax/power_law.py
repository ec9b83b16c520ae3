"""The accuracy beyond the tests: a(q) = a0 q^alpha, through each tested value's worst group."""

from dataclasses import dataclass

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.errors import StudyError

_SAME = 1e-9  # Tested values that differ by a smaller share differ only by rounding.


@dataclass(frozen=True)
class PowerLaw:
    a0: float
    alpha: float
    accuracy: float  # at the value asked for
    tested: Floats  # (value,), rising
    worst: Integers  # (value,): the group with the largest error there
    # The value asked for over the largest tested, or the smallest over it; 1 between them.
    reach: float
    # The largest ratio of a worst group's accuracy to the law's; 1 if none lies above the law.
    shortfall: float


def refuse_unfit_values(name: str, values: Floats, to: float) -> None:
    """All that can be refused before any fit. `values` has the input's value in each group."""
    if not (np.isfinite(to) and to > 0):
        raise StudyError(
            f"a power law needs positive values of {name!r}, but `to` is {to:g}. "
            "Give a positive one."
        )
    if len(unfit := values[~(np.isfinite(values) & (values > 0))]):
        raise StudyError(
            f"a power law needs positive values of {name!r}, but it was tested at {unfit[0]:g}. "
            "Leave that site out of `sites`, or use a scale with a true zero, such as kelvin."
        )
    if not _levels(values).any():
        raise StudyError(
            f"{name!r} has only one tested value, {values[0]:g}, and a power law needs at least "
            "two. Add a site that was tested at another value, or remove `extrapolate`."
        )


def power_law(name: str, values: Floats, accuracies: Floats, to: float) -> PowerLaw:
    """A least-squares line in the logarithms. The arrays are over (group,)."""
    refuse_unfit_values(name, values, to)
    levels = _levels(values)
    order = np.lexsort((-np.nan_to_num(accuracies, nan=np.inf), levels))
    worst = order[np.unique(levels[order], return_index=True)[1]]
    tested, errors = values[worst], accuracies[worst]
    for value, error in zip(tested, errors, strict=True):
        if not (np.isfinite(error) and error > 0):
            raise StudyError(
                f"a power law needs positive accuracies, but at {name} = {value:g} the worst is "
                f"{error:g}. Leave that site out of `sites`, or remove `extrapolate`."
            )
    line = np.polynomial.Polynomial.fit(np.log(tested), np.log(errors), 1)
    with np.errstate(over="ignore"):
        a0, accuracy = np.exp(line(np.log([1, to])))
    return PowerLaw(
        a0=float(a0),
        alpha=float(line.deriv()(0)),
        accuracy=float(accuracy),
        tested=tested,
        worst=worst,
        reach=float(max(to / tested[-1], tested[0] / to, 1)),
        shortfall=float(max(np.max(errors / np.exp(line(np.log(tested)))), 1)),
    )


def _levels(values: Floats) -> Integers:
    """Each one's place among the distinct values."""
    distinct, places = np.unique(values, return_inverse=True)
    apart = np.diff(distinct, prepend=distinct[0]) > _SAME * distinct
    return np.asarray(np.cumsum(apart)[places])
