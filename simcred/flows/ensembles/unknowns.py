"""What becomes of a site's unknowns in a job that will draw from a fit, before that has run."""

import math

from simcred.errors import StudyError
from simcred.flows.fitting import inputs_taken
from simcred.flows.inputs_from import stand_ins
from simcred.flows.segments.unknowns import Sought, segment_roles
from simcred.models.sites import Sites
from simcred.study.inputs import InputForm, Unknown
from simcred.study.job_keys import job_name
from simcred.study.segments import SegmentsKeys


def awaiting_draws(key: str, source: str, site: str, prepared: Sites) -> dict[str, InputForm]:
    """The stand-ins for the site's trial. It refuses, or warns of, what `source` leaves open."""
    study = prepared.study
    fit_key, fit = next(one for one in study.keys.jobs_by_key.items() if job_name(one[0]) == source)
    if not isinstance(fit, SegmentsKeys):
        return stand_ins(prepared, site)
    _, roles = segment_roles(fit_key, fit, prepared)
    settled = {one.key for one in (*roles.parameters, *roles.held)}
    initial = {one.input for one in roles.initial_conditions}
    for name in inputs_taken(prepared)[site]:
        form, stated = study.inputs_at(site)[name], study.input_key(site, name)
        if not isinstance(form, Unknown) or stated in settled:
            continue
        why, remedy = f"{source} does not fit it", "Give its value"
        if name in initial:
            why = f"an initial condition belongs to one segment, and is not drawn from {source}"
            remedy = "State it as a number, which each segment still fits anew, or give its value"
        remedy += f" in the site, as in inputs = {{ {name} = 0.0 }}."
        if math.isinf(form.high - form.low):
            raise StudyError(f"{stated}: {why}, so {key} has no value at sites.{site}. {remedy}")
        prepared.warn(
            f"{stated}: {why}, so at sites.{site}, {key} draws it uniformly from {form.low:g} to "
            f"{form.high:g}, which may swamp the spread of the parameters. {remedy}"
        )
    return {**stand_ins(prepared, site), **Sought.at(site, roles, prepared).stand_ins}
