"""Whether measurements differ from a model by what looks like a unit, and not like a poor fit."""

import math
from dataclasses import dataclass

import numpy as np

from simcred.core.arrays import Floats, rms

_RATIOS = {
    1 / 0.3048: "feet and metres",
    4.4482216: "lbf and N",
    2 * math.pi: "Hz and rad/s",
    6.8947573: "ksi and MPa",
    30 / math.pi: "rpm and rad/s",
    9.80665: "g and m/s2",
    10.0: "mm and cm",
    14.503774: "psi and bar",
    25.4: "inches and mm",
    1 / 0.0254: "inches and metres",
    180 / math.pi: "degrees and radians",
    60.0: "minutes and seconds",
    100.0: "per cent and a fraction",
    145.03774: "psi and MPa",
    9.80665 / 0.0254: "g and in/s2",
    1e3: "mm and m",
    3600.0: "hours and seconds",
    6894.7573: "psi and Pa",
    1e5: "bar and Pa",
    1e6: "MPa and Pa",
    1e9: "GPa and Pa",
}
# Up to each ratio, how near to a unit's it must be. A poor model is often out by a small one.
_MARGINS = {5: 1.03, 9: 1.05, 500: 1.1, math.inf: 1.3}
_KELVIN = {"K": (1.0, 0.0), "°C": (1.0, 273.15), "°F": (5 / 9, 459.67 * 5 / 9)}  # scale, offset
TEMPERATURE_UNITS = tuple(_KELVIN)


@dataclass(frozen=True)
class Slip:
    """The measurements times the scale, plus the offset, would be near the model."""

    scale: float
    offset: float
    like: str  # units that differ so


def ratio_slip(model: Floats, measured: Floats, typical: bool) -> Slip | None:
    """`model` is over (realization, time), and `measured` over (time), both finite.

    `typical` says that these instants stand for the whole record, and are not its quiet start.
    """
    sizes, size = np.array(list(map(rms, model))), rms(measured)
    if not (size and sizes.all()):
        return None
    logs = np.log(sizes) - math.log(size)
    sign = 1 if np.median(logs) > 0 else -1
    logs *= sign
    middle = float(np.median(logs))
    likeness = np.abs((model / sizes[:, None]) @ (measured / size)).max() / len(measured)
    # Oscillations that are out of phase are not alike, yet their sizes still compare.
    oscillate = max(abs((measured / size).mean()), abs((model[0] / sizes[0]).mean())) < 0.3
    for ratio in sorted(_RATIOS, key=lambda ratio: abs(math.log(ratio) - middle)):
        log, margin = math.log(ratio), math.log(next(m for r, m in _MARGINS.items() if ratio < r))
        near = (
            logs.min() - margin <= log <= logs.max() + margin and abs(log - middle) < 2.5 * margin
        )
        alike = likeness > (0.97 if ratio < 9 else 0.8)
        if near and (alike or (typical and ratio > 9 and (oscillate or ratio > 500))):
            rivals = [one for one in _RATIOS if one != ratio and abs(math.log(one) - log) < 0.1]
            like = ", or ".join(f"{_RATIOS[one]} ({one:g})" for one in [ratio, *rivals])
            return Slip(ratio**sign, 0.0, like)
    return None


def temperature_slip(model: Floats, measured: Floats, unit: str | None) -> Slip | None:
    """`unit` is that of the measurements, where it is known to be one of TEMPERATURE_UNITS."""
    middle = np.median(model, axis=0)
    if max(np.abs(middle).max(), np.abs(measured).max()) > 1e4:
        return None
    slips = []
    for source in [unit] if unit else _KELVIN:
        for target in (other for other in _KELVIN if other != source):
            (size, zero), (to_size, to_zero) = _KELVIN[source], _KELVIN[target]
            slip = Slip(size / to_size, (zero - to_zero) / to_size, f"{source} and {target}")
            converted = measured * slip.scale + slip.offset
            misfit = min(rms(converted - one) for one in (middle, *model))
            physical = (measured * size + zero).min() > 0
            if physical and _explains(slip, middle, measured, misfit, bool(unit)):
                slips.append((misfit, slip))
    return min(slips, key=lambda one: one[0])[1] if slips else None


def _explains(slip: Slip, model: Floats, measured: Floats, misfit: float, stated: bool) -> bool:
    converted, raw = measured * slip.scale + slip.offset, rms(measured - model)
    # Even a poor thermal model starts at the right temperature.
    starts_alike = abs(converted[0] - model[0]) < 3 and abs(measured[0] - model[0]) > 20
    if starts_alike and (stated or slip.scale == 1) and misfit < 0.4 * raw:
        return True
    if misfit > min((8 if slip.scale == 1 else 3) + 0.08 * np.ptp(converted), 0.15 * raw):
        return False
    if stated or slip.scale == 1:
        return True
    # Fahrenheit is easily mistaken for a model that is merely too large or too small.
    scaled = measured * (measured @ model) / ((measured @ measured) or 1)
    return misfit < 0.5 * rms(scaled - model)
