"""Random numbers addressed by (stream, realization, position), in any order.

The generator is Philox4x32-10 (Salmon, Moraes, Dror and Shaw 2011), a keyed function of a
counter. NumPy's generators cannot be evaluated at an array of counters, and their normal
variates may change between releases, which would spoil stored ensembles.
"""

import hashlib
import json

import numpy as np
from scipy.special import ndtri

from simcred.core.arrays import Floats, Integers
from simcred.core.compiled import compiled


def stream_key(*parts: object) -> int:
    """The 64-bit key of the stream that these names and numbers identify."""
    return int.from_bytes(hashlib.sha256(json.dumps(parts).encode()).digest()[:8], "little")


def uniforms(key: int, realizations: Integers, positions: Integers) -> Floats:
    """Independent values strictly between 0 and 1, over (position, realization)."""
    values = np.empty((len(positions), len(realizations)))
    _fill_uniform(np.uint64(key), realizations, positions, values)
    return values


def normals(key: int, realizations: Integers, positions: Integers) -> Floats:
    """Independent standard normal values over (position, realization)."""
    values = uniforms(key, realizations, positions)
    ndtri(values, out=values)
    return values


@compiled
def _fill_uniform(key: np.uint64, realizations: Integers, positions: Integers, out: Floats) -> None:
    low, half = np.uint64(0xFFFFFFFF), np.uint64(32)
    for row in range(len(positions)):
        position = np.uint64(positions[row])
        for column in range(len(realizations)):
            realization = np.uint64(realizations[column])
            c0, c1 = realization & low, realization >> half
            c2, c3 = position & low, position >> half
            k0, k1 = key & low, key >> half
            for _ in range(10):
                first, second = np.uint64(0xD2511F53) * c0, np.uint64(0xCD9E8D57) * c2
                c0, c1 = (second >> half) ^ c1 ^ k0, second & low
                c2, c3 = (first >> half) ^ c3 ^ k1, first & low
                k0, k1 = (k0 + np.uint64(0x9E3779B9)) & low, (k1 + np.uint64(0xBB67AE85)) & low
            top_bits = np.int64(((c0 << half) | c1) >> np.uint64(12))
            out[row, column] = (top_bits + 0.5) * 2.0**-52
