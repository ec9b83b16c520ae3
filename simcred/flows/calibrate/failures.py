"""The points where a model failed: how many, an example of each cause, and where they lie."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, get_args

import numpy as np

from simcred.core.arrays import Floats, Integers, finite
from simcred.core.posterior import bordering
from simcred.core.scalars import Empirical, RandomScalar
from simcred.errors import RunError
from simcred.flows.calibrate.problem import Problem
from simcred.models.protocol import Cause
from simcred.tasks.calibrate import PointFailure

CAUSES: Sequence[Cause] = get_args(Cause)

_LATEST = 2000
_FEWEST_BORDERING = 3


@dataclass(frozen=True)
class Example:
    number: int  # of the point, among all of its calibration's
    simulation: int
    error: str
    values: Sequence[float]  # (parameter,)


@dataclass(frozen=True)
class Failures:
    counts: Mapping[str, int] = field(default_factory=dict)  # by cause
    # The latest of each cause, as later points are nearer the posterior.
    examples: Mapping[str, Example] = field(default_factory=dict)
    latest: Floats = field(default_factory=lambda: np.empty((0, 0)))  # (point, dimension) scores

    @property
    def count(self) -> int:
        return sum(self.counts.values())

    def with_examples(
        self, first: int, failed: Mapping[int, PointFailure], values: Floats
    ) -> "Failures":
        """`first` is the number of row 0. They can be given in any order, and more than once."""
        examples = dict(self.examples)
        for row, one in failed.items():
            known = examples.get(cause := one.failure.cause)
            if known is None or known.number < first + row:
                own = values[row].tolist()
                examples[cause] = Example(first + row, one.simulation, one.failure.message, own)
        return replace(self, examples=examples)

    def after(self, causes: Integers, scores: Floats) -> "Failures":
        """A whole round's. `causes` are over (point,), and negative where the model succeeded."""
        counts = Counter(self.counts) + Counter(CAUSES[k] for k in causes[causes >= 0])
        latest = np.vstack([self.latest.reshape(-1, scores.shape[1]), scores[causes >= 0]])
        return replace(self, counts=dict(counts), latest=latest[-_LATEST:])

    def listed(self, problem: Problem) -> list[dict[str, Any]]:
        """The commonest cause first."""
        return [
            {
                "cause": cause,
                "count": self.counts[cause],
                "site": problem.compared[example.simulation].site.name,
                "inputs": dict(zip(problem.names, finite(example.values), strict=True)),
                "error": example.error,
            }
            for cause in sorted(self.counts, key=lambda one: (-self.counts[one], one))
            if (example := self.examples[cause])
        ]

    def warnings(self, problem: Problem, draws: Floats) -> Iterator[str]:
        """`draws` are the posterior's scores, over (draw, dimension)."""
        if self.count and (near := bordering(draws, self.latest)).sum() >= _FEWEST_BORDERING:
            values = problem.prior.values(self.latest[near][-1:])[0]
            point = ", ".join(f"{k} = {v:.6g}" for k, v in zip(problem.names, values, strict=True))
            yield (
                f"the model failed at points that border the posterior, such as {point}. They "
                "count as impossible, so the posterior is cut off there. If those values are "
                "possible, mend the model, or give it a longer `timeout` or `retries`."
            )

    def nothing_possible(self, problem: Problem, runs: int) -> RunError:
        verdict = (
            f"{problem.key}: none of {runs:,} points drawn from the priors has any likelihood."
        )
        if self.count < runs:
            verdict += (
                f" At {runs - self.count:,} the model ran, but could not have given the data. "
                "Lognormal noise needs predictions above 0."
            )
        for first in self.listed(problem)[:1]:
            example = self.examples[first["cause"]]
            compared = problem.compared[example.simulation]
            simulation = compared.tried.simulation
            given = {
                name: RandomScalar(Empirical(np.array([example.values[index]])), ())
                for name, index in compared.parameters.items()
            }
            at_point = replace(simulation, scalars={**simulation.scalars, **given})
            verdict += (
                f" At {self.count:,} a model failed, as {simulation.model.name} did at "
                f"sites.{first['site']}:\n\n{example.error}\n\nIts inputs:\n{at_point.described(0)}"
            )
        return RunError(verdict)
