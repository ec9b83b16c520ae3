"""A level: its validation experiments, and the output that stands for the system's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.core.instants import slack
from simcred.core.likelihood.forms import GaussianProcess, Polynomial
from simcred.core.refitted import Seen
from simcred.errors import StudyError, listed
from simcred.flows.calibrate.observations import Observed, refuse_if_off_the_grid
from simcred.flows.calibrate.problem import Problem
from simcred.flows.rollup.counterparts import counterparts
from simcred.flows.rollup.probes import Probe, Wanted
from simcred.flows.rollup.system import has_history
from simcred.flows.validate.targets import site_targets
from simcred.models.memory import require_memory
from simcred.models.sites import Site, Sites
from simcred.models.trial import EXPLORING
from simcred.study.rollup import RollupKeys

MOST_VALUES = 2000  # of one experiment, whose covariance is inverted
FEWEST_DRAWS = 10_000  # of the posterior predictive

_WORKING_COPIES = 8


@dataclass(frozen=True)
class Level:
    """The arrays are over the values of `validation`."""

    validation: Probe
    experiments: Sequence[str]
    members: Sequence[Integers]  # each experiment's values
    measured: Floats
    tolerances: Floats  # (tolerance, value)
    where: Sequence[Floats]  # for each output, over (its values, its discrepancy's axes)
    sensitivity: Probe  # at the experiments that it is calibrated on

    @property
    def name(self) -> str:
        return self.validation.site.name

    @property
    def decisive(self) -> object:
        arrays = [self.members, self.measured, self.tolerances, self.where]
        return [self.validation.decisive, self.sensitivity.decisive, arrays]


def plan_level(
    key: str, keys: RollupKeys, prepared: Sites, name: str, problem: Problem, output: str
) -> Level:
    """`output` is the system's."""
    observed = {one.output: one for one in problem.observed if one.site == name}
    if not observed:
        raise StudyError(
            f"{key if keys.outputs else problem.key}.outputs: none of them is measured in the data "
            f"of sites.{name}. Add one of its outputs, or leave the level out."
        )
    if not problem.given[name]:
        raise StudyError(
            f"{key}.levels: the model of sites.{name} is given none of the parameters, "
            f"{listed(problem.names)}, so its output is constant in the Sobol analysis. Leave the "
            "level out."
        )
    fitted = next(site for site in problem.sites if site.name == name)
    site = prepared.prepare(name, keys.columns, EXPLORING, stand_ins=problem.stand_ins[name])
    site = replace(site, outputs=_compared(key, prepared, site, fitted, list(observed)))
    targets = site_targets(prepared, site, keys.tolerance, key, curves=False)
    wanted, where, parts = {}, [], []
    for own, target in targets.by_output.items():
        tests, places = np.nonzero(~np.isnan(target.measured[:, : len(targets.instants)]))
        wanted[own] = _wanted(site, tests, targets.instants[places])
        where.append(_where(site, wanted[own], observed[own]))
        parts.append(
            (tests, places, target.measured[tests, places], target.widths[tests, :, places])
        )
        _review(key, prepared, site, observed[own])
    tests, places, measured, widths = map(np.concatenate, zip(*parts, strict=True))
    experiments, members = _experiments(site, tests, targets.instants[places])
    _refuse_if_too_long(name, experiments, members, keys.realizations)
    if (widths == 0).any():
        prepared.warn(
            f"{key}.tolerance: it is zero for some measurements of sites.{name}, which nothing can "
            'then agree with. Use "% of peak", or add an absolute part, as in "0.01 + 5%".'
        )
    sensitivity = counterparts(key, keys, prepared.warn, fitted, observed, output)
    return Level(
        Probe.of(site, problem.given[name], wanted),
        experiments,
        members,
        measured,
        widths.T,
        where,
        Probe.of(fitted, problem.given[name], sensitivity),
    )


def _compared(
    key: str, prepared: Sites, site: Site, fitted: Site, calibrated: Sequence[str]
) -> list[str]:
    """An output's predictive needs its noise, which only calibration gives."""
    place = f"{key}: at sites.{site.name},"
    if not (both := [name for name in calibrated if name in site.outputs]):
        raise StudyError(
            f"{place} the validation data have {listed(site.outputs)}, and it is calibrated on "
            f"{listed(calibrated)}. A level needs an output in both."
        )
    if unchecked := [name for name in calibrated if name not in both]:
        prepared.warn(
            f"{place} the validation data lack {listed(unchecked)}, which goes unchecked."
        )
    if unfitted := [name for name in site.outputs if name not in fitted.outputs]:
        prepared.warn(
            f"{place} only the validation data have {listed(unfitted)}. With no calibrated noise, "
            "it has no part in the reliability."
        )
    return both


def _wanted(site: Site, tests: Integers, instants: Floats) -> Wanted:
    """Both are over the measurements, in the order of the site's experiments."""
    wanted = []
    for number, tried in enumerate(site.simulations):
        if len(own := instants[np.isin(tests, tried.experiments)]):
            refuse_if_off_the_grid(site.name, tried.simulation.instants, np.unique(own))
            wanted.append((number, own))
    return wanted


def _where(site: Site, wanted: Wanted, observed: Observed) -> Floats:
    parts = []
    for number, instants in wanted:
        simulation = site.simulations[number].simulation
        axes = [instants if k == "t" else simulation.input_at(k, instants) for k in observed.axes]
        parts.append(np.reshape(axes, (len(axes), len(instants))).T)
    return np.concatenate(parts)


def _experiments(site: Site, tests: Integers, instants: Floats) -> tuple[list[str], list[Integers]]:
    """Their names and values. Each row of a static model's data is an experiment."""
    names, members = [], []
    for number, test in enumerate(site.experiments):
        if not len(own := np.flatnonzero(tests == number)):
            continue
        if has_history(site.simulations[0].simulation) or len(test.rows) == 1:
            names.append(test.name)
            members.append(own)
            continue
        rows = test.rows[np.searchsorted(test.instants, instants[own] - slack(test.instants))]
        order = np.argsort(rows, kind="stable")
        distinct, starts = np.unique(rows[order], return_index=True)
        names += [f"{test.name}, row {test.table.row_number(row)}" for row in distinct.tolist()]
        members += np.split(own[order], starts[1:])
    return names, members


def _refuse_if_too_long(
    site: str, experiments: Sequence[str], members: Sequence[Integers], realizations: int
) -> None:
    sizes = [len(own) for own in members]
    if max(sizes) > MOST_VALUES:
        raise StudyError(
            f"sites.{site}: the experiment {experiments[int(np.argmax(sizes))]!r} has "
            f"{max(sizes):,} values, and a roll-up's Mahalanobis distance takes at most "
            f"{MOST_VALUES:,}. Shorten it with window = [from, to], or compare scalars such as its "
            "peak, from a static model."
        )
    require_memory(
        8 * (2 * realizations * sum(sizes) + _WORKING_COPIES * FEWEST_DRAWS * max(sizes)),
        f"sites.{site}: predicting its {sum(sizes):,} validation measurements",
        "Use fewer realizations, or fewer measurements.",
    )


def _review(key: str, prepared: Sites, site: Site, observed: Observed) -> None:
    """Set one output's validation data beside what was fitted."""
    place = f"sites.{site.name}"
    follows_time = observed.axes == ("t",) and isinstance(
        observed.channel.discrepancy, Polynomial | GaussianProcess
    )
    if follows_time and not site.simulations[0].simulation.in_time:
        raise StudyError(
            f"{place}.validation_data: the discrepancy of {observed.output!r} is fitted over time, "
            "and these data have no times. Give them a time column."
        )
    seen, repeats = Seen(observed.records), []
    for one in site.experiments:
        present = ~np.isnan(values := one.values(("output", observed.output)))
        if present.any():
            repeats.append(seen.among(one.instants[present], values[present], one.in_time))
    # A lone value may well be the same by chance.
    if all(own.all() for own in repeats) or any(own.sum() > 1 for own in repeats):
        prepared.warn(
            f"{key}: the validation data of {place} repeat data that it is calibrated on, which "
            "flatters its reliability. Validate on other experiments."
        )
