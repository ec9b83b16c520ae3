"""How far a model may be from a measurement and still agree with it."""

import math
import re
from dataclasses import dataclass

import numpy as np

from simcred.core.arrays import Floats
from simcred.errors import StudyError

_TERM = re.compile(
    r"\s*(?P<number>(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(?P<percent>%\s*(?P<peak>of\s+peak)?)?\s*",
    re.IGNORECASE,
)
_PLUS = re.compile(r"(?<![\d.][eE])\+")


@dataclass(frozen=True)
class Tolerance:
    """A fixed part, plus shares of the measured value and of the experiment's peak."""

    absolute: float = 0.0
    of_value: float = 0.0
    of_peak: float = 0.0

    @classmethod
    def parse(cls, written: float | str) -> "Tolerance":
        parts = {"absolute": 0.0, "of_value": 0.0, "of_peak": 0.0}
        if isinstance(written, str):
            for text in _PLUS.split(written):
                term = _TERM.fullmatch(text)
                if term is None:
                    raise StudyError(
                        f"{written!r} is not a tolerance. Write a positive number in the output's "
                        'units, "8%", "5% of peak" or a sum such as "0.5 + 5%".'
                    )
                part = "of_peak" if term["peak"] else "of_value" if term["percent"] else "absolute"
                parts[part] += float(term["number"]) / (100 if term["percent"] else 1)
        else:
            parts["absolute"] = float(written)
        if not 0 < sum(parts.values()) < math.inf:
            raise StudyError(f"a tolerance must be positive and finite, not {written!r}.")
        return cls(**parts)

    def widths(self, measured: Floats) -> Floats:
        """The tolerance at each of the measurements, which are over (experiment, time)."""
        magnitude = np.abs(measured)
        peak = np.fmax.reduce(magnitude, axis=-1, keepdims=True, initial=0.0)
        widths: Floats = self.absolute + self.of_value * magnitude + self.of_peak * peak
        return widths


def checked_widths(widths: Floats, measured: Floats, instants: Floats) -> Floats:
    """A tolerance that varies in time, over (experiment, time), once it is known to be usable."""
    try:
        widths = np.broadcast_to(widths, measured.shape)
    except ValueError:
        raise StudyError(
            f"the tolerance has shape {widths.shape}; it needs a value for each of the "
            f"{len(instants)} instants."
        ) from None
    wrong = np.argwhere(~np.isnan(measured) & ~(np.isfinite(widths) & (widths >= 0)))
    if len(wrong):
        experiment, instant = wrong[0]
        raise StudyError(
            f"the tolerance is {widths[experiment, instant]:g} at t = {instants[instant]}. It must "
            "be finite and not negative wherever there is a measurement."
        )
    return widths
