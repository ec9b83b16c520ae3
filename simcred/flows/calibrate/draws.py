"""A finished sampler's draws, under the names of its problem, and what they say of each."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from simcred.core.arrays import Floats, finite
from simcred.core.posterior import QUANTILES, ridges, trades
from simcred.core.sampling.sampler import Chains
from simcred.core.scalars import Distribution
from simcred.errors import listed
from simcred.flows.calibrate.problem import Problem

# The least that (q05 - bound) / (median - bound) is for a posterior that fades before its bound.
# A half-normal has 0.09.
_CLEAR_OF_BOUND = 0.12
_NARROWED = 0.5
_FAR_SCORE = 3.5


def statistics(draws: Floats) -> dict[str, float | None]:
    """A constant comes out exactly."""
    offsets = draws - draws.flat[0]
    with np.errstate(over="ignore", invalid="ignore"):
        moments = {"mean": draws.flat[0] + offsets.mean(), "std": offsets.std(ddof=1)}
        quantiles = dict(zip(QUANTILES, np.quantile(draws, [*QUANTILES.values()]), strict=True))
    return {name: finite(value) for name, value in (moments | quantiles).items()}


@dataclass(frozen=True)
class Draws:
    """Its arrays have the draws of each chain in turn."""

    problem: Problem
    chains: Chains

    @property
    def shape(self) -> tuple[int, int]:
        """Chains, and the draws in each."""
        return self.chains.scores.shape[0], self.chains.scores.shape[1]

    @cached_property
    def scores(self) -> Floats:
        return self.chains.scores.reshape(-1, self.problem.prior.dimensions)

    @cached_property
    def values(self) -> dict[str, Floats]:
        values = self.problem.prior.values(self.scores)
        return dict(zip(self.problem.names, values.T.copy(), strict=True))

    @cached_property
    def nuisance(self) -> list[Floats]:
        """Over (draw, column), for each channel."""
        carried = self.chains.carried.reshape(len(self.scores), -1)[:, len(self.watched) :]
        return [carried[:, columns] for columns in self.problem.nuisance_columns]

    @cached_property
    def watched(self) -> list[str]:
        labels = self.problem.labels
        return [
            *self.problem.names,
            *(f"noise of {labels[k]}" for k in self.problem.unknown_noises),
        ]

    @property
    def effective(self) -> float:
        return float(np.nan_to_num(self.chains.ess_bulk, nan=1.0).min())

    @cached_property
    def parameters(self) -> dict[str, dict[str, Any]]:
        found = {}
        for index, (name, draws) in enumerate(self.values.items()):
            scores = ndtri([*QUANTILES.values()])
            low, _, high = prior = self.problem.prior.marginals[index].from_scores(scores)
            with np.errstate(divide="ignore", invalid="ignore"):
                narrowing = 1 - np.ptp(np.quantile(draws, [0.05, 0.95])) / (high - low)
            found[name] = (
                statistics(draws)
                | self._diagnostics(index)
                | {
                    "prior": dict(zip(QUANTILES, map(finite, prior), strict=True)),
                    "narrowing": finite(narrowing),
                }
            )
        return found

    def noise(self) -> dict[str, dict[str, Any]]:
        problem, found = self.problem, {}
        watched = {k: place for place, k in enumerate(problem.unknown_noises, len(problem.names))}
        for index, (label, one) in enumerate(zip(problem.labels, problem.observed, strict=True)):
            found[label] = statistics(self.nuisance[index][:, 0]) | {
                **self._diagnostics(watched.get(index)),
                "site": one.site,
                "output": one.output,
                "unit": None if one.channel.lognormal else one.unit or None,
                "model": "lognormal" if one.channel.lognormal else "normal",
                "known": index not in watched,
                "measurements": len(one.channel.measured),
            }
        return found

    def _diagnostics(self, column: int | None) -> dict[str, float | None]:
        chains = self.chains
        each = {"rhat": chains.rhat, "ess": chains.ess_bulk, "ess_tail": chains.ess_tail}
        return {k: None if column is None else finite(own[column]) for k, own in each.items()}

    def trades(self) -> list[dict[str, Any]]:
        names = self.problem.names
        return [
            {"parameters": [names[one], names[other]], "correlation": correlation}
            for one, other, correlation in trades(np.stack([*self.values.values()], axis=1))
        ]

    @cached_property
    def unidentified(self) -> list[dict[str, Any]]:
        prior = self.problem.prior
        return [
            {
                "direction": {
                    prior.names[k]: float(weight)
                    for k, weight in zip(one.parameters, one.weights, strict=True)
                },
                "narrowing": one.narrowing,
            }
            for one in ridges(prior.own_scores(self.scores), prior.weights @ prior.weights.T)
        ]

    def warnings(self) -> Iterator[str]:
        """Where the prior, and not the data, decides the result."""
        for names in dict.fromkeys(tuple(one["direction"]) for one in self.unidentified):
            yield (
                f"the data fix {listed(names)} only in combination: a change in one is made up for "
                "by the others. Each one's own value rests on the priors, so use their joint draws."
            )
        prior = self.problem.prior
        medians = np.median(prior.own_scores(self.scores), axis=0)
        for name, marginal, score in zip(prior.names, prior.marginals, medians, strict=True):
            if isinstance(marginal, Distribution) and (
                how := self._strained(name, marginal, score)
            ):
                yield (
                    f"the posterior of {name!r} {how}, so the prior holds it back. If such values "
                    "are possible, widen the prior; if not, look at the model and the units."
                )

    def _strained(self, name: str, prior: Distribution, median_score: float) -> str | None:
        low, high = prior.low, prior.high
        if prior.family == "uniform":
            low, high = prior.from_scores(np.array([-np.inf, np.inf]))
        first, median, last = np.quantile(self.values[name], [*QUANTILES.values()])
        if (self.parameters[name]["narrowing"] or 0) > _NARROWED:
            for bound, nearest in ((low, first), (high, last)):
                if abs(nearest - bound) < _CLEAR_OF_BOUND * abs(median - bound) < np.inf:
                    return f"presses against its bound of {bound:g}"
        if abs(median_score) > _FAR_SCORE and np.isinf(high if median_score > 0 else low):
            return f"lies {abs(median_score):.1f} deviations out in the tail of its prior"
        return None
