"""The design and its refinement. A round's points are saved before they are run."""

from collections.abc import Sequence

import numpy as np

from simcred.core.surrogate.campaign import Batch, Campaign, Outcome
from simcred.core.surrogate.frames import Frame
from simcred.core.surrogate.patch import fewest_runs
from simcred.errors import RunError
from simcred.flows.calibrate.problem import Problem
from simcred.flows.calibrate.surrogate_plan import SurrogatePlan
from simcred.flows.calibrate.surrogate_runs import Made, failures_in, running
from simcred.flows.context import RunContext
from simcred.store.checkpoints import Checkpoint


def learnt(
    plan: SurrogatePlan, context: RunContext, title: str
) -> tuple[list[Outcome], list[Made]]:
    """Each problem's surrogate, and the runs of each round."""
    first, sites = plan.problems[0], list(plan.sites)
    channels = [[one.channel for one in alone.observed] for alone in plan.sites.values()]
    problems = [[sites.index(site.name) for site in one.sites] for one in plan.problems]
    campaign = Campaign(channels, problems, plan.budget, first.seed)
    checkpoints = plan.rounds(context.catalogue)
    batches, whole = _restored(checkpoints.last())
    made: list[Made] = []
    progress = context.tracker.progress(f"{title}, surrogate", 0, plan.budget.for_fitting, "runs")
    with running(plan, context) as runner, progress as advance:
        while len(made) < len(batches) or not whole:
            context.tracker.raise_if_cancelled()
            if len(made) == len(batches):
                whole = (planned := campaign.planned()) is None
                batches += [planned] if planned else []
                checkpoints.save(_checkpoint(batches, whole))
                continue
            batch = batches[len(made)]
            rows = {
                k: np.flatnonzero(campaign.at_site(batch.owners, n)) for n, k in enumerate(sites)
            }
            made.append(runner.run(first.points(batch.scores), batch.owners, rows, advance))
            campaign.take(batch, [made[-1].at(alone) for alone in plan.sites.values()])
        if barren := campaign.barren():
            # The next run tries again: the cause may pass.
            runner.forget_failures(made)
            checkpoints.save(_checkpoint([], False))
            raise _too_few_worked(plan.sites[sites[barren[0]]], made)
    return [campaign.outcome(index) for index in range(len(problems))], made


def _too_few_worked(alone: Problem, made: Sequence[Made]) -> RunError:
    count, failures = failures_in(made, alone)
    verdict = (
        f"{alone.key}: fewer than {fewest_runs(alone.prior.dimensions)} of {count:,} runs over the "
        f"priors have any likelihood at sites.{alone.sites[0].name}, which is too few for a "
        "surrogate. Narrow the priors to where the model works, or raise `runs`."
    )
    if failures.count < count and any(one.channel.lognormal for one in alone.observed):
        verdict += " Lognormal noise needs predictions above 0."
    for one in failures.listed(alone)[:1]:
        point = ", ".join(f"{name} = {value!r}" for name, value in one["inputs"].items())
        verdict += f" The model failed in {failures.count:,}, as at {point}:\n\n{one['error']}"
    return RunError(verdict)


def _checkpoint(batches: Sequence[Batch], whole: bool) -> Checkpoint:
    rounds = [
        {
            "scores": one.scores.tolist(),
            "owners": one.owners.tolist(),
            "frames": [
                [[k.centre.tolist(), k.whitening.tolist()] for k in own] for own in one.frames
            ],
            "settled": one.settled.tolist(),
        }
        for one in batches
    ]
    return Checkpoint({"rounds": rounds, "whole": whole}, {})


def _restored(checkpoint: Checkpoint | None) -> tuple[list[Batch], bool]:
    if checkpoint is None:
        return [], False
    batches = [
        Batch(
            np.array(one["scores"]),
            np.array(one["owners"]),
            [[Frame(*map(np.array, frame)) for frame in own] for own in one["frames"]],
            np.array(one["settled"]),
        )
        for one in checkpoint.facts["rounds"]
    ]
    return batches, checkpoint.facts["whole"]
