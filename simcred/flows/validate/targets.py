"""A site's measurements and tolerances, laid out on the instants that are scored."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import repeat

import numpy as np

from simcred.core.agreement import Targets
from simcred.core.arrays import Floats
from simcred.core.decision.perfect import Rule
from simcred.core.instants import merged, slack
from simcred.core.tolerance import Tolerance, checked_widths
from simcred.errors import StudyError, Warn, listed, located
from simcred.models.memory import require_memory
from simcred.models.sites import Site, Sites
from simcred.study.keys import ColumnUse
from simcred.study.mixed_units import refuse_unlike_tolerance
from simcred.study.validate import Level, StatedTolerance, ToleranceColumn

# The tolerances, and a task's two counts, in the several copies that sending and adding make.
BYTES_PER_COMPARISON = 96


@dataclass(frozen=True)
class SiteTargets:
    instants: Floats
    by_output: dict[str, Targets]
    rules: dict[str, list[list[Rule]]]  # by output, experiment and tolerance


def site_targets(
    sites: Sites,
    site: Site,
    levels: Sequence[Level],
    job_key: str,
    curves: bool = True,
    lags: Sequence[float] = (),
) -> SiteTargets:
    """Without `curves`, nothing is said of what bears only on the scores over time.

    With `lags`, each experiment is moved back by its own, and loses what leaves the model's grid.
    """
    moves = zip(site.experiments, lags or repeat(0.0), strict=False)
    instants, places = merged([one.instants - lag if lag else one.instants for one, lag in moves])
    require_memory(
        len(instants) * len(places) * len(site.outputs) * len(levels) * BYTES_PER_COMPARISON,
        f"sites.{site.name}: scoring {len(places):,} experiments at {len(instants):,} instants",
        "Use fewer tolerances, or split the experiments over several sites.",
    )

    def table(use: ColumnUse) -> Floats:
        values = np.full((len(places), len(instants)), np.nan)
        for row, experiment, own in zip(values, site.experiments, places, strict=True):
            row[own] = experiment.values(use)
        return values

    start, stop = sites.study.keys.sites[site.name].window or (-np.inf, np.inf)
    scored = (instants >= start - slack(instants)) & (instants <= stop + slack(instants))
    on_grid = np.ones((len(places), len(instants)), np.bool_)
    for tried in site.simulations if lags else ():
        grid = tried.simulation.instants
        outside = np.maximum(grid[0] - instants, instants - grid[-1])
        on_grid[list(tried.experiments)] = outside <= slack(grid, instants)
    scored &= on_grid.any(axis=0)
    with located(f"sites.{site.name}"):
        records = {output: table(("output", output)) for output in site.outputs}
        measured = {k: np.where(on_grid, own, np.nan)[:, scored] for k, own in records.items()}
        measured = _with_values(site, measured, instants, not scored.all(), sites.warn)

    def widths(stated: StatedTolerance, output: str) -> Floats:
        form, values = stated.form, measured[output]
        if isinstance(form, Tolerance):
            return form.widths(records[output])[:, scored]  # The peak is the whole record's.
        with located(f"{stated.label!r} at sites.{site.name}"):
            if isinstance(form, ToleranceColumn):
                refuse_unlike_tolerance(site.experiments, form, output, sites.warn)
                varying = table(form.use)[:, scored]
                for index, instant in np.argwhere(~np.isnan(values) & ~(varying >= 0))[:1]:
                    row = np.searchsorted(places[index], np.flatnonzero(scored)[instant])
                    raise StudyError(
                        f"{site.experiments[index].place(int(row), form.use)}: the tolerance is "
                        "missing or negative beside a measurement. Correct it."
                    )
            else:
                varying = sites.functions(form.function, instants[scored])
            return checked_widths(form.scale * varying, values, instants[scored])

    by_output = {}
    for output, values in measured.items():
        with located(f"{job_key}.tolerance"):
            each = [widths(level.of(output), output) for level in levels]
        for level, own in zip(levels, each, strict=True):
            if curves and (reason := _vanishing(level.of(output), values, own, instants[scored])):
                sites.warn(
                    f"sites.{site.name}: {output!r} at {level.of(output).label!r}: {reason}, so "
                    'first passage falls whatever the model does. Use "% of peak", or add an '
                    'absolute part, as in "0.01 + 5%".'
                )
        by_output[output] = Targets.of(values, np.stack(each, axis=1))
    present = np.array([~np.isnan(values) for values in measured.values()])
    measured_at_all = present.any(axis=2, keepdims=True)
    if curves and (measured_at_all & ~present).any(axis=0)[present.any(axis=0)].mean() > 0.5:
        sites.warn(
            f"sites.{site.name}: its outputs are mostly measured at different instants, so the one "
            "measured most often dominates the joint accumulated score. Read each output's own."
        )
    rules = {
        output: [
            [_rule(level.of(output), record, own) for level in levels]
            for record, own in zip(records[output], values, strict=True)
        ]
        for output, values in measured.items()
    }
    return SiteTargets(instants[scored], by_output, rules)


def _rule(stated: StatedTolerance, record: Floats, scored: Floats) -> Rule:
    """A stand-in has values only where they are scored, so a peak from elsewhere stays as it is."""
    if not isinstance(form := stated.form, Tolerance):
        return None
    if form.of_peak:
        peak, within = (np.fmax.reduce(np.abs(one), initial=0.0) for one in (record, scored))
        if peak > within:
            return Tolerance(form.absolute + form.of_peak * float(peak), form.of_value)
    return form


def _with_values(
    site: Site, measured: dict[str, Floats], instants: Floats, windowed: bool, warn: Warn
) -> dict[str, Floats]:
    """Leave out, but not silently, what has no value to compare."""
    inside = " inside the window" if windowed else ""
    usable = {output: values for output, values in measured.items() if not np.isnan(values).all()}
    if not usable:
        raise StudyError(
            f"there is no measured value of {listed(measured)}{inside}. The records run from "
            f"{instants[0]:g} to {instants[-1]:g}."
        )
    for output, values in measured.items():
        empty = [
            e.name for e, row in zip(site.experiments, values, strict=True) if np.isnan(row).all()
        ]
        if empty:
            warn(
                f"sites.{site.name}: {output!r} has no value{inside} in {listed(empty)}, so "
                "it is not scored there."
            )
    return usable


def _vanishing(
    stated: StatedTolerance, measured: Floats, widths: Floats, instants: Floats
) -> str | None:
    """Why this tolerance will sink first passage whatever the model does, if it will."""
    if (zero := ((widths == 0) & ~np.isnan(measured)).any(axis=0)).any():
        return f"the tolerance is zero at t = {instants[zero][0]:g}, where nothing can agree"
    only_relative = isinstance(stated.form, Tolerance) and not (
        stated.form.absolute or stated.form.of_peak
    )
    if only_relative and ((measured < 0).any(axis=1) & (measured > 0).any(axis=1)).any():
        return "the measurements cross zero, where a relative tolerance vanishes"
    return None
