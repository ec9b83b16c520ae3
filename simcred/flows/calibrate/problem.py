"""What is to be calibrated: the parameters with their priors, the sites and their measurements."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.core.instants import Resampling
from simcred.core.streams import normals, stream_key
from simcred.flows.calibrate.observations import Observed
from simcred.flows.context import RunContext
from simcred.models.sites import Site, TriedSimulation
from simcred.store.fingerprint import fingerprint, job_fingerprint
from simcred.study.calibrate import CalibrateKeys
from simcred.study.inputs import InputForm
from simcred.study.parameters import Prior
from simcred.tasks.calibrate import Likelihood, Models, Placement, Points, Predictor, Run
from simcred.tasks.points import PointPlan


@dataclass(frozen=True)
class Compared:
    """One simulation, and the measurements that it is to match."""

    site: Site
    tried: TriedSimulation
    fingerprint: str
    parameters: Mapping[str, int]  # by the name of the input that each is given as
    placements: Sequence[Placement]

    @property
    def decisive(self) -> object:
        """A longer timeout, or a retry, can bring back a point that failed."""
        return [
            self.fingerprint,
            self.tried.simulation.model.limits,
            self.parameters,
            self.placements,
        ]


@dataclass(frozen=True, eq=False)
class Problem:
    key: str  # of the job, for messages
    keys: CalibrateKeys
    seed: int
    prior: Prior
    held: Mapping[str, float]  # the scalars, by the names that parameters would have
    stand_ins: Mapping[str, Mapping[str, InputForm]]  # by site, for its held inputs
    sites: Sequence[Site]  # in the study's order
    given: Mapping[str, Mapping[str, int]]  # by site and input, the parameter that it is
    observed: Sequence[Observed]

    @property
    def names(self) -> Sequence[str]:
        return self.prior.names

    @cached_property
    def fingerprint(self) -> str:
        """Of all that decides its posterior."""
        channels = [
            [one.site, one.output, one.channel, repr(one.channel.discrepancy)]
            for one in self.observed
        ]
        decisive = {
            "simulations": [one.decisive for one in self.compared],
            "prior": self.prior,
            "channels": channels,
            "keys": [self.seed, self.keys.ess, self.keys.surrogate, self.keys.runs],
        }
        return job_fingerprint("calibrate", decisive)

    @cached_property
    def labels(self) -> list[str]:
        """What results call each channel: its output, or `site.output` where two sites have it."""
        outputs = [one.output for one in self.observed]
        full = [f"{one.site}.{one.output}" for one in self.observed]
        pairs = zip(outputs, full, strict=True)
        return [name if (outputs + full).count(name) == 1 else own for name, own in pairs]

    @cached_property
    def compared(self) -> list[Compared]:
        """Experiments whose inputs are all the same share a simulation."""
        found = []
        for site in self.sites:
            names = [
                fingerprint(one.simulation, site.provenance, one.trial.cuttable)
                for one in site.simulations
            ]
            for name in dict.fromkeys(names):
                same = {number for number, other in enumerate(names) if other == name}
                tried = site.simulations[names.index(name)]
                if placements := self._placements(site.name, same, tried.simulation.instants):
                    found.append(Compared(site, tried, name, self.given[site.name], placements))
        return found

    def _placements(self, site: str, simulations: Collection[int], grid: Floats) -> list[Placement]:
        placements = []
        for index, one in enumerate(self.observed):
            own = [k for k, owner in enumerate(one.simulations) if owner in simulations]
            if one.site == site and own:
                each = [vars(Resampling.between(grid, one.records[k].instants)) for k in own]
                joined = {name: np.concatenate([part[name] for part in each]) for name in each[0]}
                columns = np.concatenate([one.columns[k] for k in own])
                placements.append(Placement(index, one.output, columns, Resampling(**joined)))
        return placements

    def restricted(self, site_names: Collection[str]) -> "Problem":
        """The same parameters, with the measurements of these sites alone."""
        return replace(
            self,
            sites=[site for site in self.sites if site.name in site_names],
            observed=[one for one in self.observed if one.site in site_names],
        )

    def points(self, scores: Floats) -> Points:
        with np.errstate(over="ignore"):  # A very wide prior's tail is left to fail in the model.
            return Points(scores, self.prior.values(scores))

    def prior_draws(self, count: int) -> dict[str, Floats]:
        """Joint draws over (draw,), by parameter."""
        key, dimensions = stream_key(self.seed, "prior"), np.arange(self.prior.dimensions)
        values = self.prior.values(normals(key, np.arange(count), dimensions).T)
        return dict(zip(self.names, values.T.copy(), strict=True))

    def models(self, context: RunContext | None) -> Models:
        """What predicts its measurements: packed for the workers, unless there is no context."""
        runs = []
        for one in self.compared:
            simulation = one.tried.simulation
            packed = context.packed(simulation, one.site.provenance) if context else simulation
            runs.append(Run(PointPlan(packed, one.tried.trial), one.parameters, one.placements))
        return Models(runs, self.sizes)

    def likelihood(self, predictor: Predictor) -> Likelihood:
        keys = [stream_key(self.seed, "nuisance", one.site, one.output) for one in self.observed]
        return Likelihood(predictor, [one.channel for one in self.observed], keys)

    @property
    def sizes(self) -> list[int]:
        """The measurements of each channel."""
        return [len(one.channel.measured) for one in self.observed]

    @cached_property
    def nuisance_columns(self) -> list[Integers]:
        """Each channel's, among the nuisances of all."""
        ends = np.cumsum([one.channel.width for one in self.observed])
        return np.split(np.arange(ends[-1]), ends[:-1])

    @cached_property
    def unknown_noises(self) -> list[int]:
        """The channels whose noise is found, and not given."""
        noises = [one.channel.noise for one in self.observed]
        return [index for index, noise in enumerate(noises) if not isinstance(noise, float)]
