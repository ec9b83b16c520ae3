"""A simply supported beam (Ao, Hu and Mahadevan 2017, equation 29), in SI units."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def deflection(
    span: float,
    modulus: float,
    specific_weight: float,
    width: Array,  # (M, 1): one value for each of M realizations
    height: Array,  # (M, 1)
    point_load: Array,  # (M, T): a history for each
    line_load: Array,  # (M, T)
    t: Array,  # (T,): naming it makes this a model in time
) -> Array:
    """At midspan, under a load there, a load along the beam, and its own weight."""
    stiffness = modulus * width * height**3 / 12
    own_weight = specific_weight * width * height
    per_point_load = span**3 / (48 * stiffness)
    per_line_load = 5 * span**4 / (384 * stiffness)
    sag: Array = per_point_load * point_load + per_line_load * (line_load + own_weight)
    return sag


def mean_point_load(t: Array) -> Array:
    return np.asarray(1000 * (1 + np.sin(2 + t)))
