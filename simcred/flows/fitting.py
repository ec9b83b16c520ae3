"""What every job that fits parameters settles first: its sites, and the inputs that it holds."""

from collections.abc import Collection, Iterable, Sequence

from simcred.errors import StudyError
from simcred.models.sites import Sites
from simcred.study.inputs import InputForm
from simcred.study.parameters import Roles, Takes, at_median, fixed


def inputs_taken(prepared: Sites) -> dict[str, list[str]]:
    """By each of the study's sites, those that its model takes."""
    study = prepared.study
    return {
        site: [name for name in study.inputs_at(site) if prepared.model(site).signature.takes(name)]
        for site in study.keys.sites
    }


def fitted_sites(key: str, prepared: Sites, named: Collection[str] | None) -> list[str]:
    sites = prepared.study.keys.sites
    names = [k for k, site in sites.items() if (site.data if named is None else k in named)]
    if named is None:  # If all hold only inputs, the first is refused below.
        names = [k for k in names if not prepared.holds_only_inputs(k, fitting=True)] or names
    if not names:
        raise StudyError(f'{key}: no site has `data` to fit. Give one data = "test.csv".')
    for name in names:
        if not sites[name].data:
            raise StudyError(
                f"{key}: sites.{name} has no `data` to fit; only validation reads "
                "`validation_data`. Give it data, or leave the site out."
            )
        prepared.require_outputs(key, name, fitting=True)
        if (model := prepared.model(name)).signature.realizations is not None:
            raise StudyError(
                f"{key}: {model.name}, the model of sites.{name}, is a set of stored runs, and a "
                "fit must run its model at points of its own choosing. Give the site a model that "
                "can be run, or leave it out with sites = [...]."
            )
    return names


def without_seeds(
    key: str, hold: Sequence[str], prepared: Sites, sites: Iterable[str]
) -> list[str]:
    """A model's own randomness is scatter too. Held, it is the same at every point."""
    for model in map(prepared.model, sites):
        if (seed := model.signature.seed) and seed not in hold:
            raise StudyError(
                f"{key}: {model.name} draws random numbers from `{seed}`, and a fit does not "
                "absorb scatter unasked. To fit with the same numbers in every run, write "
                f"hold = {[*hold, seed]}."
            )
    seeds = {prepared.model(site).signature.seed for site in prepared.study.keys.sites}
    inputs = {k for site in prepared.study.keys.sites for k in prepared.study.inputs_at(site)}
    return [name for name in hold if name not in seeds - inputs]


def held_inputs(
    found: Roles, prepared: Sites, takes: Takes
) -> tuple[dict[str, float], dict[str, dict[str, InputForm]]]:
    """The values of the scalars, and by site the forms that stand in for the held inputs."""
    values: dict[str, float] = {}
    stand_ins: dict[str, dict[str, InputForm]] = {site: {} for site in takes}
    for one in found.held:
        sites = one.sites(prepared.study, takes)
        median = at_median(prepared.study, one, sites[0], prepared.warn)
        if isinstance(median, float):
            values[one.name] = median
        for site in sites:
            stand_ins[site][one.input] = fixed(median) if isinstance(median, float) else median
    return values, stand_ins
