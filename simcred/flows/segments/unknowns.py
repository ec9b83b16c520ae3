"""What a `segments` job seeks in each segment, within what bounds, and from where."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from simcred.core.segments.estimate import Unknowns
from simcred.flows.fitting import inputs_taken
from simcred.flows.sought import open_stand_ins, probing, search_range, sought_roles
from simcred.models.simulation import Simulation
from simcred.models.sites import Sites
from simcred.study import inputs
from simcred.study.parameters import Roles
from simcred.study.segments import SegmentsKeys


def segment_roles(key: str, keys: SegmentsKeys, prepared: Sites) -> tuple[list[str], Roles]:
    return sought_roles(key, keys, prepared, keys.initial_conditions)


@dataclass(frozen=True)
class Sought:
    """At one site."""

    unknowns: Unknowns  # An initial condition that is stated as a constant has no start here.
    columns: Sequence[int]  # of its parameters, among the job's
    stand_ins: Mapping[str, inputs.InputForm]  # for the unknowns that cannot be drawn

    @classmethod
    def at(cls, site: str, found: Roles, prepared: Sites) -> "Sought":
        takes = {site: inputs_taken(prepared)[site]}
        parameters, initial = (
            {k: one for k, one in enumerate(stated) if one.sites(prepared.study, takes)}
            for stated in (found.parameters, found.initial_conditions)
        )
        unknowns = Unknowns(
            tuple(search_range(one, site, prepared) for one in parameters.values()),
            tuple(search_range(one, site, prepared) for one in initial.values()),
        )
        stand_ins = open_stand_ins([*parameters.values(), *initial.values()], unknowns.all)
        return cls(unknowns, list(parameters), stand_ins)

    def starting_as(self, simulation: Simulation) -> Unknowns:
        """An initial condition's constant, which may be an experiment's own, is its start."""
        constants = simulation.constants
        initial = [
            replace(one, start=float(constants[one.name])) if one.name in constants else one
            for one in self.unknowns.initial_conditions
        ]
        return replace(self.unknowns, initial_conditions=tuple(initial))

    def probing(self, simulation: Simulation) -> Simulation:
        return probing(simulation, self.starting_as(simulation).all)
