"""Applying a scale and an offset."""

import numpy as np

from simcred.core.arrays import Floats
from simcred.errors import StudyError
from simcred.study.table_keys import Conversion


def converted(values: Floats, conversion: Conversion, where: str) -> Floats:
    if not conversion.converts:
        return values
    with np.errstate(over="ignore"):
        values = values * conversion.scale
        values += conversion.offset
    if np.isinf(values).any():
        raise StudyError(f"{where}: its scale and offset make a value too large. Correct them.")
    return values


def converted_times(times: Floats, conversion: Conversion, where: str) -> Floats:
    """As they would have been written: 1700000000.1 less 1.7e9 is 0.1, not 0.0999999046.

    Otherwise the end of a window, or another file's instant, would be missed.
    """
    if not conversion.converts:
        return times
    instants = converted(times, conversion, where)
    largest = max(np.nanmax(np.abs(instants), initial=0.0), abs(conversion.offset))
    error = 2 * np.spacing(largest)
    decimals = -int(np.ceil(np.log10(2 * error)))
    if not 0 <= decimals <= 22:  # Only these powers of ten are exact.
        return instants
    rounded = instants.round(decimals)
    return instants if (np.abs(rounded - instants) > error).any() else rounded
