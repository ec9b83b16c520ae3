"""Residuals of a static model that follow its inputs, or all lie to one side."""

import math

import numpy as np
from scipy.special import fdtrc

from simcred.core.likelihood.algebra import split, squares
from simcred.core.likelihood.doubts.experiments import common_shapes
from simcred.core.likelihood.doubts.residuals import LEAST_FACTOR, Doubt, Residuals


def misfit(residuals: Residuals) -> Doubt | None:
    """The F test for lack of fit. The order of the rows plays no part, as they may be sorted."""
    shapes = common_shapes(residuals.experiment, residuals.where)
    terms, left = shapes.shape[1], len(residuals.where) - shapes.shape[1]
    if not left:
        return None
    coordinates, remainder = split(residuals.values, shapes)
    explained = squares(coordinates) / terms
    scatter = np.maximum(squares(remainder) / left, residuals.least_variance / 100)
    ratio = float(np.median(explained / scatter))
    # A pattern no larger than the noise that the fit allows for harms nothing.
    harmless = np.median(explained / residuals.deviation**2) < LEAST_FACTOR**2
    if harmless or fdtrc(terms, left, ratio) >= residuals.level:
        return None
    return Doubt(
        "misfit",
        math.sqrt(ratio),
        f"the residuals have an offset or a pattern {math.sqrt(ratio):.3g} times what noise alone "
        "would give. The fit takes it for noise, so the parameters may be out by more than their "
        "deviations. Check the units and that the sites agree, improve the model, or add a "
        "`discrepancy`.",
    )
