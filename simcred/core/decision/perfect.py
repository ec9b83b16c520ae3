"""What a model would score if it were right: its own realizations stand in for the experiments."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from simcred.core.arrays import Flags, Floats, Integers
from simcred.core.corrections import Noise
from simcred.core.decision.ordered import Ordered
from simcred.core.ranges import spread_rows
from simcred.core.tolerance import Tolerance

# How a stand-in gets its tolerance: from its own values, or with None as the experiment has it.
Rule = Tolerance | None

_STAND_IN_VALUES = 750_000
_FEWEST_STAND_INS, _MOST_STAND_INS = 400, 10_000
_FEWEST_DRAWS, _MOST_DRAWS, _DRAWN_SCORES = 2000, 20_000, 1_000_000
_TIE = 1e-12
_BY_CHANCE = 0.025  # for each of the two metrics


@dataclass(frozen=True)
class Pool:
    """Experiments that are measured alike, and their stand-ins, over (metric, tolerance, each)."""

    real: Floats
    stand_ins: Floats


@dataclass(frozen=True)
class Standing:
    """Over (metric, tolerance)."""

    score: Floats  # the perfect model's mean
    usual: Floats  # (2, ...) its middle 95%, over sets of as many experiments
    rank: Floats  # of the real score, with ties broken at random
    consistent: Flags  # (tolerance,) Neither real score is too low to be chance.


@dataclass(frozen=True)
class Tests:
    """Those that one ensemble is compared with."""

    measured: Floats  # (experiment, instant)
    widths: Floats  # (experiment, tolerance, instant)
    rules: Sequence[Sequence[Rule]]  # by experiment and tolerance

    def scores(self, sample: Ordered, left_out: Integers | None = None) -> Floats:
        """Over (metric, tolerance, experiment)."""
        each = [sample.scores(self.measured.T, k.T, left_out) for k in self.widths.swapaxes(0, 1)]
        return np.stack(each, axis=1)

    def groups(self) -> list[list[int]]:
        """Those that one set of stand-ins can serve."""
        found: dict[object, list[int]] = {}
        for number, (row, rules) in enumerate(zip(self.measured, self.rules, strict=True)):
            if (present := ~np.isnan(row)).any():
                fixed = self.widths[number, [rule is None for rule in rules]][:, present]
                found.setdefault((present.tobytes(), *rules, fixed.tobytes()), []).append(number)
        return list(found.values())


def pools(
    values: Floats,
    sample: Ordered,
    tests: Tests,
    noise: Noise | None,
    exact: bool,
    ensembles: int,
    earlier: int,
) -> Iterator[Pool]:
    """`values` are the sample over (instant, realization).

    An `exact` model has nothing random, so one realization makes any number of stand-ins.
    The site's `ensembles` share the work, and the `earlier` pools have had other stand-ins.
    """
    # A stand-in is not compared with itself, so an experiment must do with one fewer too.
    left_out = (earlier + np.arange(len(tests.measured))) % sample.size
    real, groups = tests.scores(sample, left_out), tests.groups()
    wanted = _STAND_IN_VALUES // (len(values) * len(groups) * ensembles)
    count = int(np.clip(wanted, _FEWEST_STAND_INS, _MOST_STAND_INS))
    count = count if exact else min(count, sample.size)
    for pool, group in enumerate(groups, earlier):
        numbers, first = pool * _MOST_STAND_INS + np.arange(count), group[0]
        own = (spread_rows(sample.size, count) + pool) % sample.size
        histories = values.take(own, axis=1)
        if noise:
            histories = noise(histories.T, numbers, slice(0, len(values))).T
        histories[np.isnan(tests.measured[first])] = np.nan
        scores = [
            sample.scores(
                histories,
                rule.widths(histories.T).T if rule else np.repeat(fixed[:, None], count, axis=1),
                own,
            )
            for rule, fixed in zip(tests.rules[first], tests.widths[first], strict=True)
        ]
        yield Pool(real[..., group], np.stack(scores, axis=1))


def standing(found: Sequence[Pool], key: int) -> Standing:
    """Sets are drawn from the real scores too, which keeps the rank uniform for a small sample."""
    random, sizes = np.random.default_rng(key), [pool.real.shape[-1] for pool in found]
    draws = int(np.clip(_DRAWN_SCORES // sum(sizes), _FEWEST_DRAWS, _MOST_DRAWS))
    real = sum(pool.real.sum(axis=-1, keepdims=True) for pool in found) / sum(sizes)
    mixed, pure = np.zeros((2, *found[0].real.shape[:2], draws))
    for pool, size in zip(found, sizes, strict=True):
        both = np.concatenate([pool.stand_ins, pool.real], axis=-1) / sum(sizes)
        for _ in range(size):
            mixed += both.take(random.integers(both.shape[-1], size=draws), axis=-1)
            pure += both.take(random.integers(both.shape[-1] - size, size=draws), axis=-1)
    below, tied = (mixed < real - _TIE).sum(axis=-1), (abs(mixed - real) <= _TIE).sum(axis=-1)
    return Standing(
        np.average([pool.stand_ins.mean(axis=-1) for pool in found], axis=0, weights=sizes),
        np.quantile(pure, [0.025, 0.975], axis=-1).clip(0, 1),
        (below + random.random(below.shape) * (tied + 1)) / (draws + 1),
        ((below + tied + 1) / (draws + 1)).min(axis=0) >= _BY_CHANCE,
    )
