"""Everything that can be refused before a `predict` job starts."""

from collections.abc import Iterator, Sequence

from simcred.errors import StudyError, choices, listed, located
from simcred.flows.ensembles.plan import Use, demands_of, tried_sites
from simcred.flows.predict.plan import BYTES_PER_SUM, PredictPlan, Subject
from simcred.models.cohort import Tile, too_many_failures
from simcred.models.memory import require_memory
from simcred.models.sites import Site, Sites
from simcred.study.predict import PredictKeys
from simcred.tasks.predict import Histories, Quantity
from simcred.tasks.sensitivity import factors


def plan_predict(key: str, keys: PredictKeys, prepared: Sites) -> PredictPlan:
    study = prepared.study
    names = keys.sites or [k for k, site in study.keys.sites.items() if not site.validation_files]
    names = names or list(filter(prepared.holds_only_inputs, study.keys.sites))
    if not names:
        raise StudyError(
            f"{key}: by default it predicts at the sites with no data, and every site has some. "
            f"Add one without, or name any of {listed(study.keys.sites)} in sites = [...]."
        )
    keys, sites = tried_sites(key, keys, names, prepared)
    _refuse_idle_keys(key, keys, sites)
    for site in sites if keys.sobol else ():
        with located(f"{key}.sobol"):
            _refuse_if_nothing_varies(site)
    demands, uses = demands_of(sites)
    subjects = [
        Subject(use, sites[use.site].name, output)
        for use in uses
        for output in _predicted(sites[use.site], keys)
    ]
    plan = PredictPlan(key, keys, sites, study, demands, uses, None, subjects)
    require_memory(
        plan.instants * BYTES_PER_SUM,
        f"{key}: predicting {plan.instants:,} values of each realization",
        "Use a longer step in the grid, or fewer `outputs`.",
    )
    for subject, quantity in zip(subjects, plan.quantities, strict=True):
        _refuse_if_not_finite(subject.use, quantity, sites[subject.use.site].terms.allowed)
    for caution in _cautions(plan):
        prepared.warn(caution)
    return plan


def _cautions(plan: PredictPlan) -> Iterator[str]:
    key, stated = plan.key, plan.keys.model_fields_set
    if plan.banded < plan.instants:
        yield (
            f"{key}: its outputs have {plan.instants:,} instants in all, so quantiles are found at "
            f"{plan.banded:,} evenly spaced ones, the last among them, and are NaN between. The "
            "mean, deviation and exceedance take in every instant."
        )
    if not plan.pairings and len(plan.together) < len(plan.subjects):
        yield (
            f"{key}: it has too many pairs of outputs, so their covariances are left out. To get "
            "them, name fewer `outputs` or `sites`."
        )
    if any(len(one.instants) < plan.length_of(one.quantities[0]) for one in plan.pairings):
        yield (
            f"{key}: with so many outputs and instants, their covariances are found only at evenly "
            "spaced instants, the last among them. For every instant, name fewer `outputs`."
        )
    if "alpha" in stated and "beta" not in stated:
        yield f"{key}.alpha: it has no effect while beta is 0, as it is by default. Give beta too."


def _predicted(site: Site, keys: PredictKeys) -> list[str]:
    outputs = site.simulations[0].simulation.outputs
    return [output for output in dict.fromkeys(keys.outputs or outputs) if output in outputs]


def _refuse_idle_keys(key: str, keys: PredictKeys, sites: Sequence[Site]) -> None:
    """A limit on a misspelt output would never be exceeded."""
    known = dict.fromkeys(k for site in sites for k in site.simulations[0].simulation.outputs)
    for table, names in (
        ("outputs", keys.outputs or ()),
        ("exceed", keys.exceed),
        ("noise", keys.noise if isinstance(keys.noise, dict) else ()),
        ("beta", keys.beta if isinstance(keys.beta, dict) else ()),
    ):
        for name in names:
            if name not in known:
                raise StudyError(
                    f"{key}.{table}: no model at {listed(site.name for site in sites)} has an "
                    f"output {name!r}. {choices(name, known)}"
                )
            if keys.outputs and name not in keys.outputs:
                raise StudyError(f"{key}.{table}: {name!r} is not among `outputs`. Add it there.")
    for site in sites:
        if not _predicted(site, keys):
            raise StudyError(
                f"{key}.outputs: the model of sites.{site.name} has none of these. Add one of its "
                "own, or leave the site out with sites = [...]."
            )


def _refuse_if_nothing_varies(site: Site) -> None:
    simulation = site.simulations[0].simulation
    if simulation.model.signature.realizations is not None:
        raise StudyError(
            f"{simulation.model.name} is a set of stored runs, and Sobol indices need the model "
            "run at points of their own. Leave out this key, or the site."
        )
    if not factors(simulation, apart=True):
        raise StudyError(
            f"no input is random at sites.{site.name}, so {listed(simulation.outputs)} is "
            "constant, with no variance for Sobol indices to share out. Make an input random."
        )


def _refuse_if_not_finite(use: Use, quantity: Quantity, allowed: int) -> None:
    """The trial's outputs show it before anything is started."""
    simulation, trial = use.tried.simulation, use.tried.trial
    if not simulation.model.limits.outlives_a_failure(allowed):
        rows = slice(0, len(trial.realizations))
        tile = Tile(rows, slice(0, trial.steps), trial.outputs)
        for row, failure in Histories(quantity, simulation, rows)(tile).items():
            raise too_many_failures(simulation, int(trial.realizations[row]), failure, 0)
