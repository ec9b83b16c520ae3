"""What a roll-up asks of a site's model: some outputs, at some of its instants."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from simcred.core.arrays import Floats
from simcred.core.instants import Resampling
from simcred.core.scalars import Empirical, RandomScalar
from simcred.flows.calibrate.problem import Compared
from simcred.flows.context import RunContext
from simcred.models.simulation import Simulation
from simcred.models.sites import Site
from simcred.store.fingerprint import fingerprint
from simcred.tasks.calibrate import Models, Placement, Run, tile_rows
from simcred.tasks.points import PointPlan
from simcred.tasks.rollup import FailedRun

Wanted = Sequence[tuple[int, Floats]]  # each a number among the site's simulations, and instants


@dataclass(frozen=True, eq=False)
class Probe:
    """Its values are those of each output in turn."""

    site: Site
    outputs: Sequence[str]
    sizes: Sequence[int]  # the values of each output
    parameters: Mapping[str, int]  # by the name of the input that each is given as
    compared: Sequence[Compared]

    @classmethod
    def of(cls, site: Site, parameters: Mapping[str, int], wanted: Mapping[str, Wanted]) -> "Probe":
        names = [
            fingerprint(one.simulation, site.provenance, one.trial.cuttable)
            for one in site.simulations
        ]
        placements: dict[str, list[Placement]] = {}  # Simulations that are the same run once.
        sizes = []
        for channel, (output, parts) in enumerate(wanted.items()):
            size = 0
            for number, instants in parts:
                between = _resampling(site.simulations[number].simulation.instants, instants)
                columns, size = size + np.arange(len(instants)), size + len(instants)
                own = placements.setdefault(names[number], [])
                own.append(Placement(channel, output, columns, between))
            sizes.append(size)
        compared = [
            Compared(site, site.simulations[names.index(name)], name, parameters, own)
            for name, own in placements.items()
        ]
        return cls(site, list(wanted), sizes, parameters, compared)

    @property
    def decisive(self) -> object:
        return [one.decisive for one in self.compared]

    @property
    def plans(self) -> list[PointPlan]:
        return [PointPlan(one.tried.simulation, one.tried.trial) for one in self.compared]

    @property
    def pages(self) -> int:
        """The model's runs for each point of a Sobol design."""
        return 2 + len(self.parameters)

    def tile_rows(self, runs: int) -> int:
        return tile_rows(self.plans, sum(self.sizes), runs)

    def models(self, context: RunContext) -> Models:
        """Packed for the workers."""
        runs = [
            Run(
                replace(plan, simulation=context.packed(plan.simulation, self.site.provenance)),
                self.parameters,
                one.placements,
            )
            for plan, one in zip(self.plans, self.compared, strict=True)
        ]
        return Models(runs, self.sizes)

    def simulation_at(self, run: FailedRun) -> Simulation:
        """One whose parameters have this run's values in every realization."""
        simulation = self.compared[run.simulation].tried.simulation
        given = {
            name: RandomScalar(Empirical(np.array([run.values[index]])), ())
            for name, index in self.parameters.items()
        }
        return replace(simulation, scalars={**simulation.scalars, **given})


def _resampling(grid: Floats, instants: Floats) -> Resampling:
    """To instants in any order, as those of several experiments are."""
    distinct, places = np.unique(instants, return_inverse=True)
    return Resampling(*(own[places] for own in vars(Resampling.between(grid, distinct)).values()))
