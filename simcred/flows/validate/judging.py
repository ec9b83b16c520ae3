"""Whether each requirement is met, and whether the evidence can tell."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from simcred.core.decision.intervals import experiments_to_settle
from simcred.core.reliability import FINAL_METRICS
from simcred.flows.validate.entries import Entry
from simcred.study.ensembles import MOST_REALIZATIONS

_ROUNDING = 1e-12  # A score of exactly 3 in 10 meets a requirement of 0.3.


def requirements(entry: Entry, result: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """Failed realizations count as disagreeing, so that they cannot buy a pass."""
    is_random = entry.outcome.plan.is_random(entry.key[0])
    for metric, least in entry.required:
        score = result["failure_range"][metric][0]
        met, lost = score >= least * (1 - _ROUNDING), result[metric] - score

        def is_open(interval: Sequence[float], least: float = least + lost) -> bool:
            return bool(interval[0] < least * (1 - _ROUNDING) <= interval[1])

        scores, needs = entry.experiment_scores[FINAL_METRICS.index(metric)], dict[str, Any]()
        between = result["experiment_interval"]
        # A single experiment can fail a model, but not clear it.
        doubtful = is_open(between[metric]) if between else met and least > 0
        # Nor is a miss bad luck in the specimens, once they have shown the model to be wrong.
        if doubtful and (met or result["consistent"]):
            needs["experiments"] = experiments_to_settle(scores, least + lost)
        if is_open(interval := result["sampling_interval"][metric]) and is_random:
            reach = abs(interval[not met] - result[metric]) / max(abs(score - least), 1e-9)
            count = math.ceil(1.1 * entry.outcome.plan.keys.realizations * reach**2)
            needs["realizations"] = count if count <= MOST_REALIZATIONS else None
        yield {key: result[key] for key in ("site", "output", "tolerance")} | {
            "metric": metric,
            "least": least,
            "score": score,
            "met": met,
            "verdict": "too uncertain" if needs else "passed" if met else "failed",
            "needs": needs,
        }


def verdict(judged: Sequence[Mapping[str, Any]]) -> str | None:
    """The worst of them."""
    found = {one["verdict"] for one in judged}
    return next((one for one in ("failed", "too uncertain", "passed") if one in found), None)
