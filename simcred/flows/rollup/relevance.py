"""The Sobol analysis of every level and of the system, round after round."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from simcred.core.arrays import Floats
from simcred.core.rollup.mixture import Mixture
from simcred.core.rollup.prediction import Trust
from simcred.core.rollup.relevance import Effects, Iteration, Round, iterated
from simcred.core.rollup.reliability import Reliability
from simcred.core.sobol import score_pairs
from simcred.core.streams import stream_key
from simcred.errors import StudyError, listed
from simcred.flows.rollup.plan import RollupPlan
from simcred.flows.rollup.probes import Probe
from simcred.flows.rollup.runs import Runs, Step


class Analysis:
    """Every round maps the same design through the marginals, so only the weights move it."""

    def __init__(self, plan: RollupPlan, marginals: Sequence[Mixture], runs: Runs) -> None:
        self._plan, self._marginals, self._runs = plan, marginals, runs
        self._rounds = 0

    def iterated(self, reliabilities: Sequence[Reliability]) -> Iteration:
        def analyse(relevance: Floats) -> Round:
            return self._round(Trust(reliabilities, relevance).weights)

        return iterated(analyse, len(reliabilities))

    @cached_property
    def _scores(self) -> Floats:
        """Over (dimension, point, 2)."""
        plan = self._plan
        seed = stream_key(plan.problem.seed, "relevance")
        return score_pairs(len(plan.dimensions), plan.sobol_points, seed).T

    def _round(self, weights: Floats) -> Round:
        plan, fitted = self._plan, len(self._marginals)
        columns = [
            marginal.quantiles(weights, ndtr(scores))
            for marginal, scores in zip(self._marginals, self._scores[:fitted], strict=True)
        ] + [
            scalar.marginal.from_scores(scores)
            for scalar, scores in zip(
                plan.system.unknowns.values(), self._scores[fitted:], strict=True
            )
        ]
        pairs = np.stack(columns, axis=2)
        # A level's other inputs are held, as in its calibration; the system's stay random.
        numbers = np.arange(2 * len(pairs)).reshape(-1, 2)
        steps = [
            Step("relevance", probe, pairs, numbers * (probe is plan.system.probe), _sums)
            for probe in plan.analysed
        ]
        self._rounds += 1
        effects = map(Effects, self._runs.results(f"relevance, round {self._rounds}", steps))
        *levels, system = map(self._unless_constant, plan.analysed, effects)
        return Round(levels, system)

    def _unless_constant(self, probe: Probe, effects: Effects) -> Effects:
        if effects.moved.any():
            return effects
        plan, when = self._plan, ""
        if probe is not plan.system.probe:
            remedy = (
                f'Name one that does, with counterparts = {{ {probe.site.name} = "OUTPUT" }}, or '
                "leave the level out."
            )
        elif plan.system.instant is None:
            remedy = "Name an `output` that depends on them."
        else:
            when = f" at its last instant, t = {plan.system.instant:g}"
            remedy = "End its grid elsewhere, or name another `output`, such as a running peak."
        raise StudyError(
            f"{plan.key}: {listed(probe.outputs)} at sites.{probe.site.name} is constant{when}: it "
            f"does not depend on the parameters, {listed(probe.parameters)}, so it has no Sobol "
            f"indices, and no relevance can be found. {remedy}"
        )


def _sums(changes: Floats) -> Floats:
    return Effects.of(changes).sums
