"""All that a roll-up has found, and the forms that it is stored and passed on in."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from simcred.core.arrays import Floats, Integers
from simcred.core.fitted import Fitted
from simcred.core.rollup.mixture import Mixture, joint_draws
from simcred.core.rollup.prediction import Trust
from simcred.core.rollup.relevance import Iteration
from simcred.core.streams import stream_key
from simcred.flows.calibrate.results import Calibration, by_chain
from simcred.flows.rollup.plan import RollupPlan
from simcred.flows.rollup.reliability import Validated
from simcred.store.layout import node_name

_FEWEST_JOINT_DRAWS = 50_000


@dataclass(frozen=True)
class Weighing:
    """At one tolerance."""

    trust: Trust
    iteration: Iteration


@dataclass(frozen=True)
class Findings:
    plan: RollupPlan
    calibrations: Sequence[Calibration]  # of each source after the prior
    sources: Sequence[Floats]  # (draw, parameter) each
    marginals: Sequence[Mixture]  # for each parameter
    levels: Sequence[Validated]
    weighings: Sequence[Weighing]
    predicted: Mixture

    @property
    def weights(self) -> Floats:
        """At the first tolerance, which is the job's own."""
        return self.weighings[0].trust.weights

    @cached_property
    def _joint(self) -> tuple[dict[str, Floats], Integers]:
        """The rolled-up draws by parameter, and the source of each."""
        problem, count = self.plan.problem, max(self.plan.keys.realizations, _FEWEST_JOINT_DRAWS)
        key = stream_key(problem.seed, "rolled up")
        rows, origins = joint_draws(self.sources, self.weights, count, key)
        return dict(zip(problem.names, rows.T.copy(), strict=True)), origins

    def fitted(self, converged: bool) -> Fitted:
        """With no noise or discrepancy: those are a level's, and most draws have none of it."""
        draws, origins = self._joint
        effective = [
            len(self.sources[0]),
            *(one.fitted.effective_draws for one in self.calibrations),
        ]
        worth = min(1 / float((self.weights**2 / effective).sum()), len(origins))
        whole = self.calibrations[-1].fitted
        return Fitted(draws, worth, converged, whole.held, records=whole.records)

    def groups(self) -> dict[str, xr.Dataset]:
        plan, (draws, origins) = self.plan, self._joint
        groups = {
            "posterior": by_chain(draws, (1, len(origins))),
            "weights": self._weights(origins),
            "prediction": self._prediction(),
        }
        for index, level in enumerate(plan.levels):
            groups[f"levels/{node_name(level.name)}"] = self._level(index)
        for name, one in zip(plan.problems, self.calibrations, strict=True):
            groups[f"calibrations/{node_name(name)}"] = one.posterior
        return {f"{plan.path}/{path}": own for path, own in groups.items()}

    def _weights(self, origins: Integers) -> xr.Dataset:
        return xr.Dataset(
            {
                "weight": (("tolerance", "source"), [one.trust.weights for one in self.weighings]),
                "origin": ("draw", origins, {"long_name": "the source of each rolled-up draw"}),
            },
            {"tolerance": self._tolerances, "source": _text(self.plan.sources)},
        )

    def _prediction(self) -> xr.Dataset:
        runs = self.predicted.sources
        origins = np.repeat(np.arange(len(runs)), [len(own) for own in runs])
        chances = [self.predicted.chances(one.trust.weights) for one in self.weighings]
        return xr.Dataset(
            {
                "value": ("run", np.concatenate(runs), {"long_name": self.plan.system.output}),
                "weight": (("tolerance", "run"), chances),
                "origin": ("run", origins, {"long_name": "the source of its parameters"}),
            },
            {"tolerance": self._tolerances, "source": _text(self.plan.sources)},
        )

    def _level(self, index: int) -> xr.Dataset:
        found, rounds = self.levels[index], [one.iteration.last for one in self.weighings]
        by_experiment, by_parameter = ("tolerance", "experiment"), ("tolerance", "parameter")
        return xr.Dataset(
            {
                "reliability": (by_experiment, found.reliability),
                "within_tolerance": (by_experiment, found.within),
                "relevance": ("tolerance", [one.relevance[index] for one in rounds]),
                "total_effect": (by_parameter, [one.levels[index].total for one in rounds]),
                "system_total_effect": (by_parameter, [one.system.total for one in rounds]),
            },
            {
                "tolerance": self._tolerances,
                "experiment": _text(found.level.experiments),
                "parameter": _text(self.plan.dimensions),
            },
        )

    @property
    def _tolerances(self) -> object:
        return _text(one.label for one in self.plan.keys.tolerance)


def _text(names: Iterable[object]) -> object:
    return np.array(list(map(str, names)), dtype=object)
