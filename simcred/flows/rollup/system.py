"""The system: the one quantity that is predicted there, and the parameters that reach it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from simcred.core.scalars import RandomScalar
from simcred.errors import StudyError, choices, listed
from simcred.flows.calibrate.problem import Problem
from simcred.flows.rollup.probes import Probe
from simcred.models.simulation import Simulation
from simcred.models.sites import Site, Sites
from simcred.models.trial import EXPLORING
from simcred.study.inputs import Unknown
from simcred.study.parameters import fixed
from simcred.study.rollup import RollupKeys


@dataclass(frozen=True)
class System:
    probe: Probe  # of its one value
    unknowns: Mapping[str, RandomScalar]  # its own, which follow the parameters in a point
    instant: float | None  # None if it is static

    @property
    def site(self) -> Site:
        return self.probe.site

    @property
    def output(self) -> str:
        return self.probe.outputs[0]


def plan_system(key: str, keys: RollupKeys, prepared: Sites, name: str, problem: Problem) -> System:
    if (model := prepared.model(name)).signature.realizations is not None:
        raise StudyError(
            f"{key}.system: {model.name} is a set of stored runs, and a roll-up must run the "
            "system's model at points of its own choosing. Give it a model that can be run."
        )
    forms, own = prepared.study.inputs_at(name), prepared.study.keys.sites[name].inputs
    called = {k: f"{name}.{k}" if k in own else k for k in forms}
    unknown = {k: form for k, form in forms.items() if isinstance(form, Unknown)}
    first_guesses = {  # With no bounds to be drawn between, these stay where the fit held them.
        k: fixed(problem.held[called[k]])
        for k, form in unknown.items()
        if called[k] in problem.held and np.isinf(form.high - form.low)
    }
    site = prepared.prepare(name, {}, EXPLORING, stand_ins=first_guesses)
    simulation = site.simulations[0].simulation
    output = _output(key, keys.output, simulation)
    _refuse_several_cases(key, site)
    names = list(problem.names)
    parameters = {k: names.index(called[k]) for k in simulation.scalars if called[k] in names}
    if not parameters:
        raise StudyError(
            f"{key}.system: {model.name} at sites.{name} is given none of the parameters, "
            f"{listed(names)}, so {output!r} is constant in the Sobol analysis and no level bears "
            "on it. Give it a shared parameter, under [inputs]."
        )
    unknowns = {
        k: scalar
        for k, scalar in simulation.scalars.items()
        if k in unknown and k not in parameters and not {k, called[k]} & {*problem.keys.hold}
    }
    if tied := _tied(simulation, list(parameters)):
        prepared.warn(
            f"{key}: at sites.{name}, {listed(tied)} is drawn apart from the parameters, though "
            "the study has it vary with them. To keep that, name it in `parameters` too."
        )
    parameters |= {k: len(names) + index for index, k in enumerate(unknowns)}
    probe = Probe.of(site, parameters, {output: [(0, simulation.instants[-1:])]})
    instant = float(simulation.instants[-1]) if has_history(simulation) else None
    return System(probe, {called[k]: scalar for k, scalar in unknowns.items()}, instant)


def has_history(simulation: Simulation) -> bool:
    return simulation.in_time and simulation.model.signature.timed is not False


def _output(key: str, named: str | None, simulation: Simulation) -> str:
    outputs, model = simulation.outputs, simulation.model.name
    if named is None and len(outputs) > 1:
        raise StudyError(f"{key}.output: say which of {listed(outputs)} to predict.")
    if named is not None and named not in outputs:
        raise StudyError(
            f"{key}.output: {model}, the system's model, has no output {named!r}. "
            + choices(named, outputs)
        )
    return outputs[0] if named is None else named


def _refuse_several_cases(key: str, site: Site) -> None:
    first = site.simulations[0].simulation
    rows_differ = not has_history(first) and any(map(np.ptp, first.measured.values()))
    if len(site.simulations) > 1 or rows_differ:
        raise StudyError(
            f"{key}.system: the inputs of sites.{site.name} differ by experiment, "
            "and a roll-up predicts one case. Add a site with that case's inputs, and no data."
        )


def _tied(simulation: Simulation, parameters: Sequence[str]) -> list[str]:
    """The other scalars that share a correlation, or a file's rows, with a parameter."""
    streams = {k: {key for key, _ in one.streams} for k, one in simulation.scalars.items()}
    theirs = set().union(*(streams[name] for name in parameters))
    return [name for name, own in streams.items() if name not in parameters and own & theirs]
