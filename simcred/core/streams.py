"""Random numbers addressed by (stream, realization, position), in any order.

The generator is Philox4x32-10 (Salmon, Moraes, Dror and Shaw 2011), a keyed function of a
counter. NumPy's generators cannot be evaluated at an array of counters, and their normal
variates may change between releases, which would spoil stored ensembles.
"""

import hashlib
import json
import math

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
    _to_normal(values.reshape(-1), _QUANTILE_PIECES)
    return values


def seeds(key: int, realizations: Integers) -> Integers:
    """For a model's own generator: each from 1 to 2**31 - 2, and no two alike.

    Inversion modulo a prime leaves no pattern, which a simple generator would carry into its draws.
    """
    prime = 2**31 - 1
    factor, shift = key % (prime - 1) + 1, key >> 32
    inverses = [pow((one + shift) % (prime - 1) + 1, -1, prime) for one in realizations.tolist()]
    return np.array(inverses, dtype=np.int64) * factor % prime


def _quantile_pieces() -> Floats:
    """The normal quantile function up to 1/2, as quartics over (piece, power), good to 1e-11.

    A piece is the floats that share their exponent and first bits, so pieces narrow into the tail
    and finding one takes no logarithm. That is several times faster than `ndtri` itself.
    """
    edges = ((_FIRST_PIECE + np.arange(52 * 32 + 1)) << _BITS_IN_PIECE).view(np.float64)
    nodes = (1 + np.polynomial.chebyshev.chebpts1(_POWERS)) / 2
    quantiles = ndtri(edges[:-1, None] + np.diff(edges)[:, None] * nodes)
    to_powers = np.linalg.inv(np.vander(nodes, increasing=True))
    pieces: Floats = (quantiles[:, None] * to_powers).sum(axis=-1)
    return pieces


_BITS_IN_PIECE, _POWERS, _BATCH = 47, 5, 256
_FIRST_PIECE = int(np.array(2.0**-53).view(np.int64)) >> _BITS_IN_PIECE
_QUANTILE_PIECES = _quantile_pieces().ravel()


@compiled
def _to_normal(values: Floats, pieces: Floats) -> None:
    """In three loops, as the first and last are vectorised and the look-ups are not."""
    places, along = np.empty(_BATCH, np.uint64), np.empty(_BATCH)
    for start in range(0, len(values), _BATCH):
        batch = values[start : start + _BATCH]
        for index in range(len(batch)):
            bits = np.float64(min(batch[index], 1 - batch[index])).view(np.int64)
            places[index] = _POWERS * ((bits >> _BITS_IN_PIECE) - _FIRST_PIECE)
            along[index] = (bits & (2**_BITS_IN_PIECE - 1)) * 0.5**_BITS_IN_PIECE
        for index in range(len(batch)):
            place, quantile = places[index], pieces[places[index] + np.uint64(_POWERS - 1)]
            for power in range(_POWERS - 2, -1, -1):
                quantile = quantile * along[index] + pieces[place + np.uint64(power)]
            along[index] = quantile
        for index in range(len(batch)):
            batch[index] = math.copysign(along[index], batch[index] - 0.5)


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
