"""Each site's records and model, ready to be cut: the model is only ever tried on a segment."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from simcred.core.arrays import Floats
from simcred.core.ranges import length
from simcred.core.segments.cutting import cut
from simcred.core.segments.estimate import Unknowns
from simcred.errors import StudyError, located
from simcred.flows.segments.unknowns import Sought
from simcred.models.excerpts import Excerpt, Excerpts
from simcred.models.guard import Guard
from simcred.models.simulation import Simulation
from simcred.models.sites import Site, Sites
from simcred.models.trial import differing
from simcred.store.fingerprint import fingerprint, job_fingerprint
from simcred.study.experiments import Experiment
from simcred.study.inputs import InputForm
from simcred.study.segments import SegmentsKeys
from simcred.tasks.points import PointPlan, outputs_at

_STEPS_WITHOUT_SEGMENT = 256  # to try the model on, in a record that is too short for one


@dataclass(frozen=True, eq=False)
class Record:
    """One experiment."""

    site: str
    experiment: Experiment
    whole: Simulation
    excerpts: Excerpts
    values: Mapping[str, Floats]  # (instant,) by each of the site's measured outputs
    unknowns: Unknowns
    window: Sequence[float] | None
    fingerprint: str  # of all that decides a fit to some rows of it


@dataclass(frozen=True)
class Source:
    """One site."""

    site: Site
    sought: Sought
    records: Sequence[Record]
    plan: PointPlan  # of the segment that its model was tried on
    shortens: bool  # Called on the start of a history, its model gives the start of its outputs.
    remembers: bool | None  # Its model's outputs depend on where a call starts; None if unknown.


def source(
    key: str,
    keys: SegmentsKeys,
    prepared: Sites,
    name: str,
    sought: Sought,
    held: Mapping[str, InputForm],
) -> Source:
    site_keys, model = prepared.study.keys.sites[name], prepared.model(name)
    model = model.restarting() if keys.restarts else model

    def parts(whole: Simulation, experiments: Sequence[Experiment]) -> Iterator[Simulation]:
        """The first segment, and one from the middle, of those that lack few rows."""
        for index, experiment in enumerate([experiments[0], experiments[len(experiments) // 2]]):
            if keys.length and not experiment.in_time:
                raise StudyError(
                    f"{key}.length is a time, and {experiment.table.name} has none. Give "
                    f"sites.{name} its `time` or `dt`, or leave `length` out, which makes each "
                    "experiment a segment."
                )
            with located(f"{key}: sites.{name}"):
                found = cut(experiment.instants, keys.lengths[0], site_keys.window).segments
            fullest = max((length(one.rows) for one in found), default=0)
            found = [one for one in found if 2 * length(one.rows) > fullest]
            if not (index and len(found) < 2 and experiment is experiments[0]):
                rows = found[index * len(found) // 2].rows if found else _start_of(experiment)
                excerpt = Excerpts(prepared, name, whole, experiment, keys.restarts)[rows]
                yield sought.probing(excerpt.on(replace(whole, model=model)))

    site = prepared.prepare_in_parts(name, {**held, **sought.stand_ins}, parts)
    records = {}
    for tried in site.simulations:
        whole, unknowns = tried.simulation, sought.starting_as(tried.simulation)
        simulated = fingerprint(whole, site.provenance, tried.trial.cuttable)
        for index in tried.experiments:
            one = site.experiments[index]
            values = {output: one.values(("output", output)) for output in site.outputs}
            decisive = {
                "simulation": [simulated, model.limits, keys.restarts, repr(site_keys.grid)],
                "data": [name, one.name, one.instants, list(values.items())],
                "inputs": [
                    [one.values(("input", k)), repr(prepared.study.inputs_at(name)[k])]
                    for k in whole.measured
                ],
                "unknowns": unknowns,
            }
            excerpts = Excerpts(prepared, name, whole, one, keys.restarts)
            digest = job_fingerprint("record", decisive)
            records[index] = Record(
                name, one, whole, excerpts, values, unknowns, site_keys.window, digest
            )
    first = site.simulations[0]
    assert first.part is not None
    plan = PointPlan(first.part, first.trial)
    ordered = [records[index] for index in sorted(records)]
    return Source(site, sought, ordered, plan, *_in_halves(plan, prepared.guard))


def _start_of(experiment: Experiment) -> slice:
    return slice(0, min(len(experiment.instants), _STEPS_WITHOUT_SEGMENT))


def _in_halves(plan: PointPlan, guard: Guard) -> tuple[bool, bool | None]:
    """Whether the trial's first half comes out the same alone, and its second half otherwise."""
    trial, simulation = plan.trial, plan.simulation

    def same_alone(block: slice) -> bool | None:
        part = Excerpt.of(simulation).during(block).on(simulation)
        found = outputs_at(replace(plan, simulation=part), {}, guard, trial.realizations[:1])
        expected = {name: values[:1, block] for name, values in trial.outputs.items()}
        return None if found.failures else differing(expected, found.outputs) is None

    middle = trial.steps // 2
    if middle < 2 or not simulation.in_time or not same_alone(slice(0, middle)):
        return False, None
    second = same_alone(slice(middle, trial.steps))
    return True, None if second is None else not second
