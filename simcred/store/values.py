"""Values as a summary holds them, and as results.zarr does."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simcred.core.arrays import Floats


def for_json(values: ArrayLike) -> Any:
    """Strict JSON has null for what is not finite."""
    array = np.asarray(values, np.float64)
    return np.where(np.isfinite(array), array, np.array(None)).tolist()


def numbers(values: Any) -> Floats:
    """NaN where a summary has null."""
    return np.array(values, np.float64)


def texts(values: Sequence[str]) -> Any:
    return np.array(values, dtype=object)
