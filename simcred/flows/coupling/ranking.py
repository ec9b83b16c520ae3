"""The model runs behind the ranking of constituents, which is the same for every approach."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from simcred.core.arrays import Floats
from simcred.core.discrepancy_fit.result import Fit
from simcred.core.fitted import ConstituentError
from simcred.core.ranges import spread_rows
from simcred.core.ranking import Blame, Terms, blames
from simcred.flows.coupling.runner import Runner
from simcred.flows.coupling.series import output_scales
from simcred.flows.coupling.suspects import Evidence, evidence, open_directions, trial_errors

_MOST_MEASUREMENTS = 4000
_ROUNDING = 1e-6  # of the measurements' spread


@dataclass(frozen=True)
class Ranked:
    constituent: str
    explained: float  # NaN with no whole-system test
    alone: float
    evidence: str
    separate_error: float  # NaN with no separate test
    tied_with: Sequence[str]


@dataclass(frozen=True)
class Ranking:
    entries: Sequence[Ranked] = ()
    system_error: float = math.nan
    failed: bool = False


def ranking(runner: Runner, joint: Fit) -> Ranking:
    plan = runner.plan
    if not (plan.keys.ranking and plan.constituents):
        return Ranking()
    if (point := _best_uncorrected(runner, joint)) is None:
        return Ranking(failed=True)
    solved = runner.solved(point, ())
    tests = [evidence(runner, point, solved, subject) for subject in plan.tested]
    if not plan.channels("whole-system"):
        return Ranking(_ranked(dict.fromkeys(plan.constituents), tests, {}))
    system = _System(runner, point)
    error = system.errors(point[None], ())[0]
    size, found, free = float(np.sqrt(np.mean(error**2))), {}, dict[str, Terms]()
    if size > _ROUNDING:
        tested, kept, rest = system.with_tested(error, tests)
        settled = {(k.subject.owner, k.subject.output) for k in tests if k.settles}
        settled -= {
            (k.constituent, k.output)
            for one in tests
            if (k := one.error) and k.constituent not in tested
        }
        for name in plan.constituents:
            if trials := trial_errors(plan, solved, name, settled, len(error)):
                free[name] = system.terms(kept, rest, trials)
        nuisance = open_directions(runner, point, lambda points: system.errors(points, ()))
        found = blames(error, tested, rest, free, nuisance)
    by_name = {name: found.get(name, Blame()) for name in plan.constituents}
    return Ranking(_ranked(by_name, tests, free), size)


def _best_uncorrected(runner: Runner, joint: Fit) -> Floats | None:
    """The best that the models can do as they are, none making up for another.

    The job's own parameters will not serve: they may lean on a discrepancy, or on each other.
    """
    problem = runner.plan.problem
    if not (problem.polynomials or any(one.separate for one in problem.channels)):
        return joint.parameters
    pairs = zip(problem.parameters, joint.parameters.tolist(), strict=True)
    plain = replace(
        problem,
        channels=[replace(one, weight=one.weight / one.spread**2) for one in problem.channels],
        parameters=[replace(one, start=value) for one, value in pairs],
        polynomials=(),
        approach="fit-then-couple",
        optimizer="least-squares",
        starts=1,
    )
    found = runner.fit(plain)
    return None if found is None else found.parameters


class _System:
    """The whole-system tests, each output in units of its spread."""

    def __init__(self, runner: Runner, point: Floats) -> None:
        self._runner, self._point, plan = runner, point, runner.plan
        self._channels, scales = plan.channels("whole-system"), output_scales(plan.series)
        series = [plan.series[channel] for channel in self._channels]
        sizes, most = [len(one.values) for one in series], max(one.weight for one in series)
        self._kept = spread_rows(sum(sizes), min(sum(sizes), _MOST_MEASUREMENTS))
        self._measured = np.concatenate([one.values for one in series])[self._kept]
        factors = [math.sqrt(one.weight / most) / scales[one.output] for one in series]
        self._factors = np.repeat(factors, sizes)[self._kept]

    def errors(self, points: Floats, corrections: Sequence[ConstituentError]) -> Floats:
        """Over (point, measurement)."""
        predicted = self._runner.values(points, corrections, self._channels, self._kept)
        return np.asarray(self._factors * (self._measured - predicted))

    def with_tested(
        self, error: Floats, tests: Sequence[Evidence]
    ) -> tuple[dict[str, Floats], list[ConstituentError], Floats]:
        """The error with each constituent's correction alone, those corrections, and with all.

        One that may not hold in the whole system counts only if it helps there.
        """
        tested, kept = {}, []
        for name in dict.fromkeys(one.subject.owner for one in tests if one.error):
            own = [one for one in tests if one.subject.owner == name and one.error]
            corrections = [one.error for one in own if one.error]
            left = self.errors(self._point[None], corrections)[0]
            holds = all(one.settles for one in own)
            if np.isfinite(left).all() and (holds or left @ left < error @ error):
                tested[name] = left
                kept += corrections
        rest = self.errors(self._point[None], kept)[0]
        return (tested, kept, rest) if np.isfinite(rest).all() else (tested, [], error)

    def terms(
        self, kept: Sequence[ConstituentError], rest: Floats, trials: Sequence[ConstituentError]
    ) -> Terms:
        """Each point has one term of one trial."""
        degrees = np.concatenate([one.discrepancy.degrees.sum(axis=1) for one in trials])
        corrections = [_with(one, one.discrepancy.coefficients[0 * degrees]) for one in kept]
        corrections += _one_at_a_time(trials, len(degrees))
        moved = self.errors(np.tile(self._point, (len(degrees), 1)), corrections)
        works = np.isfinite(moved).all(axis=1)
        return Terms((rest - moved[works]).T, degrees[works])


def _one_at_a_time(trials: Sequence[ConstituentError], count: int) -> Iterator[ConstituentError]:
    first = 0
    for one in trials:
        steps = one.discrepancy.coefficients[0]
        yield _with(one, np.eye(count, len(steps), -first) * steps)
        first += len(steps)


def _with(error: ConstituentError, coefficients: Floats) -> ConstituentError:
    return replace(error, discrepancy=replace(error.discrepancy, coefficients=coefficients))


def _ranked(
    found: Mapping[str, Blame | None], tests: Sequence[Evidence], free: Mapping[str, Terms]
) -> list[Ranked]:
    entries = []
    for name, blame in found.items():
        misfits = [one.misfit for one in tests if one.subject.owner == name]
        judged = (
            "whole-system tests" if not misfits else "both" if name in free else "separate tests"
        )
        entries.append(
            Ranked(
                name,
                blame.tested + blame.inferred if blame else math.nan,
                blame.tested + max(blame.inferred_alone, blame.inferred) if blame else math.nan,
                judged,
                math.sqrt(np.mean(np.square(misfits))) if misfits else math.nan,
                blame.tied_with if blame else [],
            )
        )
    return sorted(
        entries, key=lambda k: tuple(-np.nan_to_num([k.explained, k.alone, k.separate_error]))
    )
