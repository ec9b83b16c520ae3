"""How the outputs of a site vary together at each instant (Sedehi and others, eq. 37)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from simcred.core.arrays import Floats, Integers, finite
from simcred.core.covariance import Products
from simcred.flows.predict.plan import PredictPlan
from simcred.flows.predict.prediction import Prediction


@dataclass(frozen=True)
class Covariance:
    members: Sequence[Prediction]  # of one site and ensemble
    instants: Integers  # the last among them
    matrices: Floats  # (output, output, instant)

    @property
    def outputs(self) -> list[str]:
        return [one.subject.output for one in self.members]

    def summary(self) -> dict[str, Any]:
        """At the last instant."""
        first, matrix = self.members[0], self.matrices[..., -1]
        deviations = np.sqrt(matrix.diagonal())
        with np.errstate(invalid="ignore", divide="ignore"):
            correlation = (matrix / deviations / deviations[:, None]).clip(-1, 1)
        np.fill_diagonal(correlation, np.where(deviations > 0, 1.0, np.nan))
        return {
            "site": first.subject.site,
            "experiment": first.experiment,
            "outputs": self.outputs,
            "covariance": finite(matrix),
            "correlation": finite(correlation),
        }


def covariances(
    plan: PredictPlan, predictions: Sequence[Prediction], products: Sequence[Products]
) -> Iterator[Covariance]:
    paired = {
        pairing.quantities[0]: (pairing.instants, own.covariance)
        for pairing, own in zip(plan.pairings, products, strict=True)
    }
    for numbers in plan.together:
        members = [predictions[number] for number in numbers]
        if len(members) == 1:
            length = plan.length_of(numbers[0])
            instants, matrices = np.arange(length), np.empty((1, 1, length))
        elif paired:
            instants, matrices = paired[numbers[0]]
        else:
            continue
        for index, one in enumerate(members):  # Only the variances take in an exact noise.
            with np.errstate(over="ignore"):
                matrices[index, index] = one.std[instants] ** 2
        yield Covariance(members, instants, matrices)
