"""The tests and the measurements that each approach cannot do without."""

from collections.abc import Mapping

from simcred.errors import StudyError, choices, listed, located
from simcred.flows.coupling.constituents import Systems
from simcred.flows.coupling.plan import CouplingPlan
from simcred.study.coupling import CouplingKeys


def refuse_if_lacking_tests(
    key: str, keys: CouplingKeys, systems: Systems, weights: Mapping[str, float]
) -> None:
    """`weights` are those of the job's sites."""
    every = list(dict.fromkeys(name for role in systems.coupled for name in role.corrected))
    for name in (name for name in keys.uncorrected if name not in every):
        raise StudyError(
            f"{key}.uncorrected: there is no constituent {name!r}. {choices(name, every)}"
        )
    if not systems.coupled:
        return
    wholes = [role for site in weights if (role := systems.sites[site]).parts]
    # To name some sites, and no approach, is to ask for least squares on those.
    asked = keys.sites is None or "approach" in keys.model_fields_set
    if not wholes and asked and keys.approach != "fit-then-couple":
        raise StudyError(
            f"{key}: approach = {keys.approach!r} needs a whole-system test, and none of "
            f"{listed(weights)} has the coupled model. Add a site with that model and its `data`, "
            'or fit the separate tests alone with approach = "fit-then-couple".'
        )
    if not keys.corrects:
        return
    tested = {systems.sites[site].constituent for site, weight in weights.items() if weight}
    needed = dict.fromkeys(name for role in wholes or systems.coupled for name in role.corrected)
    if lacking := [name for name in needed if name not in {*tested, *keys.uncorrected}]:
        partly = f"couple as it is, with uncorrected = {[*keys.uncorrected, *lacking]}; or "
        raise StudyError(
            f"{key}: approach = {keys.approach!r} corrects each constituent from its separate "
            f"tests, and the job has none of {listed(lacking)}. Add a site with `data` whose "
            "`model` is the constituent as written in `couple`, and give it the linked inputs; or "
            f'{partly * any(tested)}use approach = "couple-then-fit", which needs no separate test.'
        )


def refuse_if_too_few(plan: CouplingPlan) -> None:
    key, coefficients = plan.key, 0
    if not (plan.parameters or plan.discrepancies or plan.channels("whole-system")):
        raise StudyError(
            f"{key}: there is nothing to fit: no input is unknown, and there is no discrepancy. "
            "Make an input { low = ..., high = ... }, or add discrepancy = { polynomial = 2 }."
        )
    for one in plan.discrepancies:
        with located(f"{key}.discrepancy"):
            terms, count = one.terms(), len(one.subject.where)
        if terms >= count:
            degree = "any degree" if one.degree is None else f"degree {one.degree}"
            raise StudyError(
                f"{key}.discrepancy: too few measurements: a polynomial of {degree} would pass "
                f"through all {count:,} of {one.subject.label}, noise and all. Add measurements "
                'or lower the degree. A table by output can give this one "none".'
            )
        coefficients += terms
    measurements = sum(len(one.values) for one in plan.series if one.weight)
    if measurements < len(plan.parameters) + coefficients:
        beside = f" and {coefficients:,} coefficient(s) of the discrepancy" * bool(coefficients)
        raise StudyError(
            f"{key}: too few measurements: {measurements:,} cannot determine "
            f"{len(plan.parameters)} parameter(s){beside}. Add measurements, or hold a parameter"
            + (", or lower the degree." if coefficients else ".")
        )
