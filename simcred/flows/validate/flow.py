"""The flow of a `validate` job."""

from collections.abc import Sequence

from simcred.flows.context import JobResult, RunContext
from simcred.flows.validate.plan import ValidatePlan
from simcred.flows.validate.results import job_result
from simcred.report.progress import progress
from simcred.store.catalogue import Catalogue
from simcred.tasks.cluster import Cluster
from simcred.tasks.ensemble import EnsemblePlan
from simcred.tasks.sizing import Sizes
from simcred.tasks.validate import Scores, ScoringPlan, score


def validate(plan: ValidatePlan, context: RunContext) -> JobResult:
    stage, sizes = context.tracker.stage, plan.sizes(context.catalogue, context.cluster.workers)
    ensembles = stage("open ensembles", lambda: _open_ensembles(plan, sizes, context.catalogue))
    scores = stage("simulate and score", lambda: _score(plan, sizes, ensembles, context.cluster))
    return stage("reduce", lambda: job_result(plan, ensembles, scores))


def _open_ensembles(plan: ValidatePlan, sizes: Sizes, catalogue: Catalogue) -> list[EnsemblePlan]:
    ensembles = []
    for demand, cut in zip(plan.demands, sizes.cuts, strict=True):
        simulation, stored = demand.simulation, None
        if plan.keys.keep:
            stored = catalogue.ready(
                demand.fingerprint,
                simulation,
                plan.keys.realizations,
                cut.existing,
                cut.stored_chunks,
            )
        ensembles.append(
            EnsemblePlan(simulation, demand.data_files, cut.steps, cut.tile_rows, stored)
        )
    return ensembles


def _score(
    plan: ValidatePlan, sizes: Sizes, ensembles: Sequence[EnsemblePlan], cluster: Cluster
) -> Scores:
    rows, realizations = sizes.chunk_rows, plan.keys.realizations
    scoring = ScoringPlan(ensembles, plan.scored, plan.comparisons, rows, plan.sample_size)
    total: Scores | None = None
    with progress(plan.key, realizations) as advance:
        for count, scores in cluster.fan_out(score, scoring, realizations, rows):
            total = scores if total is None else total + scores
            advance(count)
    assert total is not None
    return total
