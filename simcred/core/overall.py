"""Reliability over several sites and outputs at once: as if independent, and jointly."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simcred.core.arrays import Flags, Floats, Integers, Words
from simcred.core.compiled import compiled
from simcred.core.reliability import FailedAs
from simcred.core.vectors import WORD

_UNIT = 2.0**31
_ROWS_IN_CACHE = 512


def latest(measured: Flags, places: Integers, length: int) -> Integers:
    """For each overall instant, a factor's last measured instant so far; -1 before its first.

    `places` says where the factor's own instants stand among the overall ones.
    """
    own = np.full(length, -1)
    own[places[measured]] = np.flatnonzero(measured)
    return np.maximum.accumulate(own)


def product(factors: Sequence[tuple[Floats, Integers]]) -> Floats:
    """The product of curves, each with its `latest` instants; NaN until the first has begun."""
    total, begun = np.ones(1), np.zeros(1, np.bool_)
    for curves, held in factors:
        total = total * np.where(held >= 0, curves[..., held], 1.0)
        begun = begun | (held >= 0)
    return np.where(begun, total, np.nan)


@dataclass(frozen=True)
class JointSums:
    """Sums over realizations of the product of the sites' scores.

    They are fixed-point numbers of two 31-bit digits, so that they add up exactly in any grouping.
    """

    realizations: int
    digits: Integers  # (digit, metric, tolerance, time)
    failed: int = 0  # of the realizations, those that are not in the sums

    @classmethod
    def of(
        cls, misses: Sequence[Words], present: Sequence[Flags], held: Sequence[Integers]
    ) -> "JointSums":
        """Reduce one chunk, given each site's bits, measured instants and `latest` instants."""
        _, tolerances, _, realizations = misses[0].shape
        digits = np.zeros((2, 3, tolerances, len(held[0])), np.int64)
        if not realizations:
            return cls(0, digits)
        # The kernel takes the sites' experiments as one list, each with its own run of words.
        bits = np.concatenate([site.transpose(1, 0, 2, 3).reshape(tolerances, -1, realizations)
                               for site in misses], axis=1)  # fmt: skip
        flags = np.concatenate([_whole_words(site).ravel() for site in present])
        words = np.array([site.shape[2] for site in misses for _ in site])
        bounds = np.cumsum([0, *map(len, misses)])
        counts = np.array([site.any(axis=1).sum() for site in present])
        _sum_products(bits, flags, words.cumsum() - words, bounds, counts, np.stack(held), digits)
        return cls(realizations, digits)

    def __add__(self, other: "JointSums") -> "JointSums":
        return JointSums(
            self.realizations + other.realizations,
            self.digits + other.digits,
            self.failed + other.failed,
        )

    def curves(self, held: Sequence[Integers], failed_as: FailedAs = "left out") -> Floats:
        """The joint metrics over (metric, tolerance, time)."""
        sums = (self.digits[0] + self.digits[1] / _UNIT) / _UNIT
        count = self.realizations - self.failed * (failed_as == "left out")
        means = (sums + self.failed * (failed_as == "agreeing")) / count
        return np.where(np.max(held, axis=0) >= 0, means, np.nan)


def _whole_words(present: Flags) -> Flags:
    return np.pad(present, [(0, 0), (0, -present.shape[1] % WORD)])


@compiled
def _sum_products(
    bits: Words,  # (tolerance, word, realization)
    present: Flags,  # one for each bit of a realization
    first_word: Integers,  # (experiment,)
    bounds: Integers,  # site s has the experiments from bounds[s] to bounds[s + 1]
    taking_part: Integers,  # (site,) experiments with any value
    held: Integers,  # (site, time)
    digits: Integers,
) -> None:
    tolerances, _, realizations = bits.shape
    sites, length = held.shape
    for tolerance in range(tolerances):
        for top in range(0, realizations, _ROWS_IN_CACHE):
            rows = min(_ROWS_IN_CACHE, realizations - top)
            seen = np.zeros(len(first_word))
            missed = np.zeros((len(first_word), rows))
            scores, products = np.ones((sites, 3, rows)), np.empty(rows)
            for instant in range(length):
                for site in range(sites):
                    own = held[site, instant]
                    if own >= 0 and (instant == 0 or own != held[site, instant - 1]):
                        own_ones = slice(bounds[site], bounds[site + 1])
                        _score_site(
                            bits[tolerance],
                            top,
                            present,
                            first_word[own_ones],
                            own,
                            taking_part[site],
                            seen[own_ones],
                            missed[own_ones],
                            scores[site],
                        )
                for metric in range(3):
                    products[:] = _UNIT
                    for site in range(sites):
                        for row in range(rows):
                            products[row] *= scores[site, metric, row]
                    high, low = 0, 0
                    for row in range(rows):
                        whole = int(products[row])
                        high += whole
                        low += int((products[row] - whole) * _UNIT)
                    digits[0, metric, tolerance, instant] += high
                    digits[1, metric, tolerance, instant] += low


@compiled
def _score_site(
    bits: Words,
    top: int,
    present: Flags,
    first_word: Integers,
    instant: int,
    taking_part: int,
    seen: Floats,
    missed: Floats,
    scores: Floats,
) -> None:
    """Move a site on to this instant: each realization's three metrics, over its experiments."""
    rows = scores.shape[1]
    misses_now, broken, missed_share = scores[0], scores[1], scores[2]
    for row in range(rows):
        misses_now[row] = broken[row] = missed_share[row] = 0.0
    here, started = 0, 0
    for experiment in range(len(first_word)):
        so_far = missed[experiment]
        if present[first_word[experiment] * WORD + instant]:
            here += 1
            seen[experiment] += 1
            word, shift = bits[first_word[experiment] + instant // WORD, top:], instant % WORD
            for row in range(rows):
                miss = np.int64(word[row] >> np.uint64(shift)) & 1
                misses_now[row] += miss
                so_far[row] += miss
        instants = seen[experiment]
        if instants:
            started += 1
            for row in range(rows):
                broken[row] += min(so_far[row], 1.0)
                missed_share[row] += so_far[row] / instants
    for row in range(rows):
        misses_now[row] = (here - misses_now[row]) / here
        broken[row] = (taking_part - broken[row]) / taking_part
        missed_share[row] = (started - missed_share[row]) / started
