"""What a `coupling` job has found, with every site's curves at the fitted parameters."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simcred.core.arrays import Floats
from simcred.core.discrepancy_fit.result import Fit
from simcred.core.fitted import ConstituentError
from simcred.flows.coupling.plan import CouplingPlan
from simcred.flows.coupling.ranking import Ranking
from simcred.flows.coupling.runner import Runner, Solved
from simcred.flows.coupling.series import Series
from simcred.flows.coupling.spans import Span, spans
from simcred.flows.coupling.trades import Alone


@dataclass(frozen=True)
class Curves:
    """Of one series, over (measurement,)."""

    series: Series
    model: Floats  # with no correction anywhere
    discrepancy: Floats  # its own, or in a separate test its constituent's
    corrected: Floats
    weight: float  # of a squared residual in the objective
    degree: int | None

    @property
    def residual(self) -> Floats:
        return self.series.values - self.corrected

    @property
    def objective(self) -> float:
        return self.weight and self.weight * float(self.residual @ self.residual)


@dataclass(frozen=True)
class Findings:
    plan: CouplingPlan
    fit: Fit
    curves: Sequence[Curves]  # by channel
    solved: Sequence[Solved]  # with the constituents as corrected
    alone: Mapping[str, Alone]
    ranking: Ranking

    @cached_property
    def solved_by_site(self) -> dict[str, list[Solved]]:
        found: dict[str, list[Solved]] = {}
        for one in (one for one in self.solved if not one.failed):
            found.setdefault(one.site.name, []).append(one)
        return found

    @cached_property
    def spans(self) -> list[Span]:
        """Of the constituents that are corrected. Where their outputs differ, the worst."""
        subjects = [one.subject for one in self.plan.discrepancies if one.subject.passed_on]
        found: dict[object, Span] = {}
        for one in (own for subject in subjects for own in spans(self.plan, self.solved, subject)):
            if found.setdefault((one.constituent, one.axis), one).covered and not one.covered:
                found[one.constituent, one.axis] = one
        return list(found.values())


def passed_on(plan: CouplingPlan, fit: Fit) -> list[ConstituentError]:
    pairs = zip(plan.discrepancies, fit.polynomials, strict=True)
    return [one.error(own.estimate) for one, own in pairs if one.subject.passed_on]


def curves(runner: Runner, fit: Fit) -> Iterator[Curves]:
    plan, errors, point = runner.plan, passed_on(runner.plan, fit), fit.parameters[None]
    pairs = zip(plan.discrepancies, fit.polynomials, strict=True)
    degrees = {channel: own.degree for one, own in pairs for channel in one.subject.channels}

    def at_site(channel: int, corrections: Sequence[ConstituentError]) -> Floats:
        """One run serves all the site's outputs."""
        site = plan.series[channel].site
        own = [k for k, one in enumerate(plan.series) if one.site is site]
        ends = np.cumsum([len(plan.series[k].values) for k in own])
        return np.split(runner.values(point, corrections, own)[0], ends)[own.index(channel)]

    for channel, series in enumerate(plan.series):
        differs = bool(errors and series.role.parts)
        if series.weight:
            own = fit.channels[channel]
            model = at_site(channel, ()) if differs else own.model
            corrected = own.model + own.discrepancy
            yield Curves(
                series, model, own.discrepancy, corrected, own.weight, degrees.get(channel)
            )
        else:
            model = at_site(channel, ())
            corrected = at_site(channel, errors) if differs else model
            yield Curves(series, model, np.zeros(len(model)), corrected, 0.0, None)
