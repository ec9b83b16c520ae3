"""Single-precision values as the decimals that they stand for."""

import numpy as np

from simcred.core.arrays import Floats
from simcred.study.formats.variables import Array

_POWERS = np.array([float(10**exponent) for exponent in range(23)])  # all that are exact
_BLOCK = 2**16


def widened(values: Array) -> Floats:
    """A float32 0.1 becomes 0.1, as in a CSV file of it, and not 0.10000000149.

    Otherwise an instant of 0.3 would lie outside a window that ends at 0.3.
    """
    with np.errstate(all="ignore"):
        wide = np.array(values, dtype=np.float64, order="C")
        if values.dtype.kind == "f" and values.dtype.itemsize < 8:
            flat, narrow = wide.reshape(-1), values.reshape(-1)
            for start in range(0, len(flat), _BLOCK):
                _shorten(flat[start : start + _BLOCK], narrow[start : start + _BLOCK])
    return wide


def _shorten(wide: Floats, narrow: Array) -> None:
    """To the fewest digits that give each value back. Printing them all is ten times slower."""
    left = np.flatnonzero(np.isfinite(wide) & (wide != 0))
    exponents = np.floor(np.log10(np.abs(wide[left]))).astype(int)
    quick = (exponents >= -14) & (exponents <= 5) & (narrow.dtype.itemsize == 4)
    wide[left[~quick]] = narrow[left[~quick]].astype(str).astype(np.float64)
    left, exponents = left[quick], exponents[quick]
    for digits in range(6, 10):
        power = _POWERS[digits - 1 - exponents]
        rounded = np.rint(wide[left] * power) / power
        same = rounded.astype(np.float32) == narrow[left]
        wide[left[same]] = rounded[same]
        left, exponents = left[~same], exponents[~same]
