"""What a search seeks, within what bounds and from where. Unlike a prior, these may be open."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from simcred.core.least_squares.problem import Unknown
from simcred.core.scalars import Distribution, Empirical, RandomScalar
from simcred.core.streams import stream_key, uniforms
from simcred.errors import StudyError, listed
from simcred.flows.fitting import fitted_sites, inputs_taken, without_seeds
from simcred.models.simulation import Simulation
from simcred.models.sites import Sites
from simcred.study import inputs
from simcred.study.draws import random_scalars
from simcred.study.job_keys import FittingKeys
from simcred.study.parameters import Roles, StatedInput, fixed, roles

_BULK_SCORES = np.array([-3.0, 0.0, 3.0])
_PROBES = 256


def sought_roles(
    key: str, keys: FittingKeys, prepared: Sites, initial_conditions: Sequence[str] = ()
) -> tuple[list[str], Roles]:
    """With the sites that it fits. No model is tried."""
    study, takes = prepared.study, inputs_taken(prepared)
    names = fitted_sites(key, prepared, keys.sites)
    hold = without_seeds(key, keys.hold, prepared, names)
    found = roles(study, key, keys.parameters, hold, takes, names, initial_conditions)
    fitted = {name: takes[name] for name in names}
    informed = [one for one in found.parameters if one.sites(study, fitted)]
    for name in keys.parameters or ():
        if not any(name in (one.name, one.input) for one in informed):
            raise StudyError(
                f"{key}.parameters: no model at {listed(names)} is given {name!r}, so no fit "
                "can estimate it. Take it out."
            )
    if not informed:
        apart = ", initial conditions apart" * bool(initial_conditions)
        raise StudyError(
            f"{key}: there is nothing to fit: no input is unknown{apart}. Make "
            "an input { low = ..., high = ... }, or name a `dist` input in `parameters`."
        )
    for site in set(names).difference(*(one.sites(study, fitted) for one in informed)):
        raise StudyError(
            f"{key}: the model of sites.{site} is given none of the parameters, "
            f"{listed(one.name for one in informed)}. Leave the site out with sites = [...]."
        )
    return names, replace(found, parameters=informed)


def search_range(one: StatedInput, site: str, prepared: Sites) -> Unknown:
    form = one.form
    if isinstance(form, inputs.Unknown):
        return Unknown(one.input, form.low, form.high, form.start)
    if not isinstance(form, Distribution | inputs.Samples):
        return Unknown(one.input)
    marginal = random_scalars(prepared.study, site, {one.input: form}, prepared.warn)[
        one.input
    ].marginal
    least, median, most = marginal.from_scores(_BULK_SCORES).tolist()
    if not least < most:
        raise StudyError(
            f"{one.key}: it has no spread, so there is no range to search. Widen it, or make it "
            "{ low = ..., high = ... }."
        )
    low, high = -math.inf, math.inf
    if isinstance(form, Distribution):
        low, high = np.clip(form.untruncated().support(), form.low, form.high).tolist()
    return Unknown(one.input, low, high, median, (least, most))


def usual_value(one: Unknown) -> float:
    """Its start, the middle of its bounds, or else a value near 0 that is on neither."""
    if one.start is not None:
        return one.start
    if math.isfinite(one.high - one.low):
        return (one.low + one.high) / 2
    if one.low < 0 < one.high:
        return 0.0
    return one.low + (one.low or 1.0) if one.low >= 0 else one.high + (one.high or -1.0)


def open_stand_ins(
    stated: Sequence[StatedInput], unknowns: Sequence[Unknown]
) -> dict[str, inputs.InputForm]:
    """For those that lack a bound, and so cannot be drawn."""
    return {
        one.input: fixed(usual_value(unknown))
        for one, unknown in zip(stated, unknowns, strict=True)
        if isinstance(one.form, inputs.Unknown) and math.isinf(unknown.high - unknown.low)
    }


def probing(simulation: Simulation, unknowns: Sequence[Unknown]) -> Simulation:
    """For its trial. Half the draws are close to the first guess, and half far and wide."""
    scalars, row = dict(simulation.scalars), ((stream_key("probes"), 1.0),)
    for number, one in enumerate(unknowns):
        shares = uniforms(stream_key("probes"), np.arange(_PROBES), np.array([number]))[0]
        usual = usual_value(one)
        reach = abs(usual) or 1.0
        low, high = one.bulk or (one.low, one.high)
        low, high = (
            (usual - reach if math.isinf(low) else low),
            (usual + reach if math.isinf(high) else high),
        )
        values = low + shares * (high - low)
        values[::2] = usual + (values[::2] - usual) * min(1e-3 * reach / (high - low), 1e-2)
        scalars[one.name] = RandomScalar(Empirical(values), row)
    constants = {k: v for k, v in simulation.constants.items() if k not in scalars}
    return replace(simulation, scalars=scalars, constants=constants)
