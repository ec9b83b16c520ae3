"""Everything that can be settled, and refused, before a `validate` job starts."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from simcred.core.decision.intervals import most_realizations
from simcred.core.processes import MARKOV_ORDERS
from simcred.errors import StudyError, Warn, choices, located
from simcred.flows.ensembles.plan import demands_of, tried_sites
from simcred.flows.validate.layout import Layout
from simcred.flows.validate.plan import ValidatePlan
from simcred.models.cohort import Tile, too_many_failures
from simcred.models.sites import Site, Sites, TriedSimulation
from simcred.study.ensembles import MOST_REALIZATIONS
from simcred.study.validate import ValidateKeys
from simcred.tasks.validate import Comparison, Marker, ScoredSite, no_misses


def plan_validate(key: str, keys: ValidateKeys, prepared: Sites) -> ValidatePlan:
    study = prepared.study
    names = keys.sites or [k for k, site in study.keys.sites.items() if site.validation_files]
    if not keys.sites:  # If all hold only inputs, the first is refused below.
        names = [name for name in names if not prepared.holds_only_inputs(name)] or names
    for name in names:
        prepared.require_outputs(key, name)
    if not names:
        raise StudyError(f'{key}: no site has data. Give one data = "test.csv".')
    keys, sites = tried_sites(key, keys, names, prepared)
    if keys.precision and not any(prepared.model(name).signature.realizations for name in names):
        enough = int(most_realizations(keys.precision) / (1 - keys.max_failed))
        most = keys.realizations if "realizations" in keys.model_fields_set else enough
        keys = keys.model_copy(update={"realizations": min(most, enough, MOST_REALIZATIONS)})
    demands, uses = demands_of(sites)
    layout = Layout.of(key, keys, sites, uses, prepared)
    with located(key):
        _refuse_idle_keys(keys, sites, layout.scored)
    _warn_of_unshared_processes(sites, prepared.warn)
    for use, comparison in zip(uses, layout.comparisons, strict=True):
        if not use.tried.simulation.model.limits.outlives_a_failure(sites[use.site].terms.allowed):
            _refuse_if_not_finite(layout.scored[use.site], comparison, use.tried)
    return ValidatePlan(
        key, keys, sites, study, demands, uses, None, layout, prepared, keys.realizations
    )


def _refuse_if_not_finite(site: ScoredSite, comparison: Comparison, tried: TriedSimulation) -> None:
    """Scoring the trial's outputs finds it before anything is started."""
    trial = tried.trial
    rows = slice(0, len(trial.realizations))
    marker = Marker(site, comparison, no_misses(site, rows.stop), rows, np.arange(0))
    for row, failure in marker(Tile(rows, slice(0, trial.steps), trial.outputs)).items():
        raise too_many_failures(tried.simulation, int(trial.realizations[row]), failure, 0)


def _refuse_idle_keys(
    keys: ValidateKeys, sites: Sequence[Site], scored: Sequence[ScoredSite]
) -> None:
    outputs = dict.fromkeys(o for site in sites for o in site.simulations[0].simulation.outputs)
    for level in keys.tolerance:
        for name in level.stated if isinstance(level.stated, dict) else ():
            if name not in outputs:
                raise StudyError(
                    f"tolerance: no model has an output {name!r}. {choices(name, outputs)}"
                )
    for name in keys.noise if isinstance(keys.noise, dict) else ():
        if name not in outputs:
            raise StudyError(f"noise: no model has an output {name!r}. {choices(name, outputs)}")
    if keys.align and not any(site.experiments[0].in_time for site in sites):
        raise StudyError("align: the model is static, so there is no time to shift. Leave it out.")
    stated = [level.of(o) for level in keys.tolerance for own in scored for o in own.targets]
    for requirement in keys.require:
        requirement.refuse_if_idle(stated)


def _warn_of_unshared_processes(sites: Sequence[Site], warn: Warn) -> None:
    for one, other in combinations([site.simulations[0].simulation for site in sites], 2):
        common = min(len(one.instants), len(other.instants))
        for name, process in one.processes.items():
            shared = name in other.processes and other.processes[name].key == process.key
            if (
                shared
                and process.kernel in MARKOV_ORDERS
                and not np.allclose(one.instants[:common], other.instants[:common], atol=0)
            ):
                warn(
                    f"inputs.{name}: sites with different instants see different histories of this "
                    f"{process.kernel} process, which affects only the joint scores. Give the "
                    "sites the same grid, or each its own input."
                )
