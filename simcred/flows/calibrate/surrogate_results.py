"""A calibration on a surrogate, with the model's own runs and what they say of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from simcred.core.arrays import Integers, finite
from simcred.core.sampling import sampler
from simcred.core.surrogate.assessment import Assessment, assessed
from simcred.core.surrogate.campaign import SHARED, Outcome
from simcred.core.surrogate.emulator import Runs
from simcred.flows.calibrate.problem import Problem
from simcred.flows.calibrate.results import Calibration, calibration
from simcred.flows.calibrate.sampling import Sampled
from simcred.flows.calibrate.surrogate_plan import SurrogatePlan
from simcred.flows.calibrate.surrogate_runs import Made, failures_in
from simcred.report.surrogate import PURPOSES, SurrogateView
from simcred.store.layout import node_name
from simcred.store.results import unit_attributes

_REMEDY = "raise `runs`, narrow the priors or hold some parameters"


@dataclass(frozen=True)
class Evidence:
    """The model's runs, as one of the problems sees them."""

    plan: SurrogatePlan
    index: int
    rounds: Sequence[Made]
    checks: Made

    @property
    def problem(self) -> Problem:
        return self.plan.problems[self.index]

    @cached_property
    def made(self) -> list[Made]:
        """Its rounds, and last its own held-out runs."""
        owners = self.checks.owners
        runs = {
            site: {row: run for row, run in own.items() if owners[row] == self.index}
            for site, own in self.checks.runs.items()
        }
        return [*self.rounds, replace(self.checks, runs=runs)]

    @property
    def held_out(self) -> Runs:
        """With the channels of all its sites."""
        each = [self.made[-1].at(self.plan.sites[site.name]) for site in self.problem.sites]
        return Runs(each[0].scores, [own for runs in each for own in runs.predicted])

    def charged(self, made: Made) -> Integers:
        """The rows that count as its runs. Those that all share count for the last problem."""
        last = self.index == len(self.plan.problems) - 1
        return np.flatnonzero((made.owners == self.index) | (last & (made.owners == SHARED)))

    def purposes(self, number: int, rows: Sequence[int]) -> list[str]:
        """Of some rows of one of `made`."""
        design, refinement, held_out = PURPOSES
        if number == len(self.rounds):
            return [held_out] * len(rows)
        return [design if self.made[number].owners[row] == SHARED else refinement for row in rows]


def surrogate_calibration(evidence: Evidence, outcome: Outcome, sampled: Sampled) -> Calibration:
    problem, made = evidence.problem, evidence.made
    draws = sampler.chains(sampled.ledger.state).scores.reshape(-1, problem.prior.dimensions)
    assessment = assessed(outcome, evidence.held_out, draws)
    sites = [one.runs[site.name] for one in made for site in problem.sites]
    ledger = replace(sampled.ledger, failures=failures_in(made, problem)[1])
    ledger = ledger.warned([text for own in sites for run in own.values() for text in run.warnings])
    reasons, cautions = assessment.doubts(grave=True), assessment.doubts(grave=False)
    remedy = [f"the surrogate is too poor: {_REMEDY}"] if reasons else []
    found = calibration(problem, replace(sampled, ledger=ledger), [*remedy, *reasons])
    simulated = sum(len(one.new.intersection(evidence.charged(one).tolist())) for one in made)
    summary: dict[str, Any] = found.summary | {
        "model_runs": sum(len(evidence.charged(one)) for one in made),
        "simulated": simulated,
        "reused": sampled.reused and not simulated,
        "checkpoints": evidence.plan.stored_under,
        "surrogate": _summary(evidence, outcome, assessment, ledger.runs),
    }
    warnings = [f"{problem.key}: {caution}. To be surer, {_REMEDY}." for caution in cautions]
    datasets = _datasets(evidence)
    return replace(
        found,
        summary=summary,
        warnings=[*found.warnings, *warnings],
        surrogate=SurrogateView(summary["surrogate"], datasets),
    )


def _summary(
    evidence: Evidence, outcome: Outcome, assessment: Assessment, evaluations: int
) -> dict[str, Any]:
    problem, held = evidence.problem, assessment.held_out
    purposes = [
        purpose
        for number, one in enumerate(evidence.made)
        for purpose in evidence.purposes(number, evidence.charged(one).tolist())
    ]
    channels = zip(problem.observed, held.error, held.stated_error, held.noise, strict=True)
    outputs = [
        {
            "site": one.site,
            "output": one.output,
            "unit": one.unit or None,
            "logarithm": one.channel.lognormal,
            "error": finite(error),
            "stated_error": finite(stated),
            "noise": finite(noise),
        }
        for one, error, stated, noise in channels
    ]
    return {
        "kind": problem.keys.surrogate,
        "runs": len(purposes),
        "budget": evidence.plan.budget.runs,
        **{purpose.replace(" ", "_"): purposes.count(purpose) for purpose in PURPOSES},
        "rounds": len(evidence.rounds),
        "evaluations": evaluations,
        "error_over_noise": finite(float(np.max(held.error / held.noise))),
        "log_likelihood_error": finite(held.distortion),
        "inflation": outcome.surrogate.inflation,
        "widening": finite(assessment.widening),
        "outputs": dict(zip(problem.labels, outputs, strict=True)),
    }


def _datasets(evidence: Evidence) -> dict[str, xr.Dataset]:
    """Every run at each site, by the path of its output."""
    problem, made, datasets = evidence.problem, evidence.made, {}
    for site in problem.sites:
        alone, rows = evidence.plan.sites[site.name], [sorted(one.runs[site.name]) for one in made]
        values = np.vstack([one.points.values[own] for one, own in zip(made, rows, strict=True)])
        purposes = [one for k, own in enumerate(rows) for one in evidence.purposes(k, own)]
        coordinates = {
            "parameter": np.array(problem.names, dtype=object),
            "round": ("run", np.repeat(np.arange(len(rows)), list(map(len, rows)))),
            "purpose": ("run", np.array(purposes, dtype=object)),
        }
        runs = Runs.joined([one.at(alone) for one in made])
        for one, predicted in zip(alone.observed, runs.predicted, strict=True):
            variables = {
                "parameters": (("run", "parameter"), values),
                "model": (("run", "measurement"), predicted, unit_attributes(one.unit)),
            }
            instants = np.concatenate([record.instants for record in one.records])
            time = {"time": ("measurement", instants, unit_attributes(one.time_unit))}
            path = f"{node_name(one.site)}/{node_name(one.output)}"
            datasets[path] = xr.Dataset(variables, coordinates | time)
    return datasets
