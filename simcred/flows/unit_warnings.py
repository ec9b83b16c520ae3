"""Warnings where a model and its data seem to be in different units."""

from collections.abc import Iterator, Sequence

import numpy as np

from simcred.core.arrays import Floats
from simcred.core.unit_slips import TEMPERATURE_UNITS, Slip, ratio_slip, temperature_slip
from simcred.errors import listed
from simcred.models.sites import Site, TriedSimulation
from simcred.study.experiments import Experiment
from simcred.study.keys import TIME, ColumnUse
from simcred.study.load import LoadedStudy
from simcred.study.mixed_units import common_unit, described, keys_for
from simcred.study.units import conversion, conversion_keys, is_known, same_unit

_MOST_INSTANTS = 5000


def unit_warnings(study: LoadedStudy, sites: Sequence[Site]) -> Iterator[str]:
    for site in sites:
        window = study.keys.sites[site.name].window or (-np.inf, np.inf)
        for output in site.outputs:
            if stated := _stated_otherwise(site, output):
                yield f"sites.{site.name}: {stated}"
            elif not site.terms.exploring:  # A few draws from wide priors can be any size.
                yield from (f"sites.{site.name}: {one}" for one in _suspected(site, output, window))
    first_stated: dict[tuple[int, ColumnUse], tuple[str, str]] = {}
    for site in sites:
        model = id(site.simulations[0].simulation.model)
        for use, unit in units_at(site).items():
            name, first = first_stated.setdefault((model, use), (site.name, unit))
            if name != site.name and not same_unit(first, unit):
                yield (
                    f"{described(use)} is in {first} at sites.{name}, but in {unit} at "
                    f"sites.{site.name}, and they share a model. "
                    + _remedy(site.experiments[0], use, conversion(unit, first), first)
                )


def units_at(site: Site) -> dict[ColumnUse, str]:
    """Of the columns that state one."""
    uses = dict.fromkeys(use for one in site.experiments for use in (TIME, *one.columns.by_use))
    units = {use: common_unit(site.experiments, use) for use in uses if use[0] != "tolerance"}
    return {use: unit for use, unit in units.items() if unit}


def _stated_otherwise(site: Site, output: str) -> str | None:
    use = ("output", output)
    model, data = site.model_units.get(output), common_unit(site.experiments, use)
    if not model or not data or same_unit(model, data):
        return None
    remedy = _remedy(site.experiments[0], use, conversion(data, model), model)
    return f"the model gives {output!r} in {model}, but it is measured in {data}. {remedy}"


def _suspected(site: Site, output: str, window: Sequence[float]) -> Iterator[str]:
    slips: dict[Slip, list[Experiment]] = {}
    for tried in site.simulations:
        for index in tried.experiments:
            if slip := _slip(tried, site.experiments[index], output, window):
                slips.setdefault(slip, []).append(site.experiments[index])
    for slip, experiments in slips.items():
        if slip.offset:
            finding = f"differs from the model's as {slip.like} do"
        else:
            ratio, than = max(slip.scale, 1 / slip.scale), "smaller" if slip.scale > 1 else "larger"
            finding = f"is about {float(f'{ratio:.3g}'):,.10g} times {than} than the model's"
            finding += f", as with {slip.like}"
        remedy = _remedy(experiments[0], ("output", output), (slip.scale, slip.offset), "")
        yield (
            f"{output!r} as measured in {listed((one.name for one in experiments), 5)} {finding}. "
            f"Is it, or an input, in another unit? {remedy}"
        )


def _slip(
    tried: TriedSimulation, experiment: Experiment, output: str, window: Sequence[float]
) -> Slip | None:
    """The trial covers only the first instants of a long history."""
    use, grid = ("output", output), tried.simulation.instants[: tried.trial.steps]
    instants, record = experiment.instants, experiment.values(use)
    start = np.searchsorted(instants, max(grid[0], window[0]))
    stop = np.searchsorted(instants, min(grid[-1], window[1]), side="right")
    rows = start + np.flatnonzero(~np.isnan(record[start:stop]))
    if len(rows) > _MOST_INSTANTS:  # at random, as a stride could fall in step with an oscillation
        rows = np.sort(np.random.default_rng(0).choice(rows, _MOST_INSTANTS, replace=False))
    model = np.array([np.interp(instants[rows], grid, one) for one in tried.trial.outputs[output]])
    finite = np.isfinite(model).all(axis=0)
    if not finite.any():
        return None
    model, measured = model[:, finite], record[rows[finite]]
    unit = experiment.unit(use)
    scale = next((one for one in TEMPERATURE_UNITS if same_unit(unit, one)), None)
    if (scale or not is_known(unit)) and (slip := temperature_slip(model, measured, scale)):
        return slip
    return ratio_slip(model, measured, _peak(measured) > 0.2 * _peak(record))


def _peak(values: Floats) -> float:
    return float(max(np.nanmax(values), -np.nanmin(values)))


def _remedy(
    experiment: Experiment, use: ColumnUse, change: tuple[float, float] | None, unit: str
) -> str:
    """The keys that would make this change, on top of the study's own conversion."""
    if change is None:
        return "Convert the data with scale and offset, or correct its unit with `unit`."
    (scale, offset), own = change, experiment.conversion(use)
    scale, offset = float(f"{own.scale * scale:.9g}"), round(own.offset * scale + offset, 9)
    if (scale, offset) == (1, 0):
        return "The study's own scale or offset makes the difference."
    return f"To convert the data: {keys_for(use, conversion_keys(scale, offset, unit))}."
