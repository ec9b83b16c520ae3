"""The array types that pass between layers."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Counts = NDArray[np.int32]  # of realizations, of which there are fewer than 2**31
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
Words = NDArray[np.uint64]


def aligned(shape: tuple[int, ...]) -> Floats:
    """An empty array that starts on a cache line, which halves the cost of a vector load."""
    room = np.empty(math.prod(shape) + 8)
    return room[-room.ctypes.data % 64 // 8 :][: math.prod(shape)].reshape(shape)


def rms(values: Floats) -> float:
    """The root mean square, which does not overflow."""
    peak = float(np.abs(values).max())
    return peak * math.sqrt(np.mean((values / peak) ** 2)) if 0 < peak < math.inf else peak


def real_array(given: Any) -> Floats | None:
    """A user's values as floats, NaN where masked; None if they are anything but real numbers."""
    try:
        values = np.asanyarray(given)
    except (TypeError, ValueError):
        return None
    if values.dtype.kind not in "biuf":
        return None
    return np.asarray(np.ma.filled(values.astype(np.float64, copy=False), np.nan))


def finite(values: Any) -> Any:
    """A number or nested lists for a summary, with None for what is not finite."""
    floats = np.asarray(values, float)
    plain = floats.astype(object)
    plain[~np.isfinite(floats)] = None
    return plain.tolist()
