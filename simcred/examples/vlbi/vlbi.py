"""The delay of a radio source's signal between two antennas on the turning Earth."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

LIGHT = 0.299792458  # m/ns
TURN = 2 * np.pi / 23.9344696  # radians an hour
MILLIARCSECOND = np.pi / 648_000_000

# The catalogue is invented. Antennas are in metres from the Earth's centre, turning with it.
ANTENNAS = 1e3 * np.array(
    [[4075, 932, 4801], [1492, -4458, 4297], [-2282, -1454, 5757], [-3958, 3310, 3738]]
)
SOURCES = np.radians([[30, 78], [140, 65], [260, 52]])  # right ascension and declination


def delay(hour: Array, first: Array, second: Array, source: Array, **offsets: Array) -> Array:
    """In ns. `offsets` are from the catalogue, as x1, clock1, ascension1 and so on."""

    def offset(name: str, numbers: Array) -> Array:
        """That of each row's own antenna or source."""
        return np.asarray(sum(offsets[f"{name}{k:.0f}"] * (numbers == k) for k in set(numbers)))

    ascension, declination = SOURCES[source.astype(int) - 1].T
    longitude = ascension + MILLIARCSECOND * offset("ascension", source) - TURN * hour
    latitude = declination + MILLIARCSECOND * offset("declination", source)
    across = np.cos(latitude)
    direction = across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)
    listed = (ANTENNAS[first.astype(int) - 1] - ANTENNAS[second.astype(int) - 1]).T
    baseline = [
        own + offset(k, first) - offset(k, second) for own, k in zip(listed, "xyz", strict=True)
    ]
    path = sum(length * share for length, share in zip(baseline, direction, strict=True))
    return np.asarray(path / LIGHT + offset("clock", first) - offset("clock", second))
