"""Each site's model, tried, and its experiments with the values that are to be fitted."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from simcred.core.arrays import Integers
from simcred.core.least_squares.problem import Unknown
from simcred.errors import RunError, StudyError, listed
from simcred.flows.calibrate.observations import measured_rows, refuse_if_off_the_grid
from simcred.flows.sought import open_stand_ins, probing, search_range, usual_value
from simcred.models.excerpts import Excerpt, Excerpts
from simcred.models.simulation import Simulation
from simcred.models.sites import Site, Sites
from simcred.study.experiments import Experiment
from simcred.study.inputs import InputForm
from simcred.study.parameters import StatedInput
from simcred.tasks.points import PointPlan


@dataclass(frozen=True)
class Source:
    """One site."""

    site: Site
    sought: Mapping[str, Unknown]  # by the parameter's name; each is named as the model's input

    @property
    def plan(self) -> PointPlan:
        first = self.site.simulations[0]
        assert first.part is not None
        return PointPlan(first.part, first.trial)


@dataclass(frozen=True, eq=False)
class Record:
    """One experiment."""

    site: str
    experiment: Experiment
    number: int  # among the site's
    excerpt: Excerpt  # on its own instants, so that no other experiment bears on its fit
    rows: Mapping[str, Integers]  # by output, those with a value inside the window


def source(
    key: str,
    prepared: Sites,
    name: str,
    parameters: Sequence[StatedInput],
    held: Mapping[str, InputForm],
) -> Source:
    sought = {one.name: search_range(one, name, prepared) for one in parameters}
    unknowns = list(sought.values())

    def parts(whole: Simulation, experiments: Sequence[Experiment]) -> Iterator[Simulation]:
        yield probing(_excerpt(prepared, name, whole, experiments[0]).on(whole), unknowns)

    stand_ins = {**held, **open_stand_ins(parameters, unknowns)}
    try:
        return Source(prepared.prepare_in_parts(name, stand_ins, parts), sought)
    except RunError as error:
        start = ", ".join(f"{k} = {usual_value(one):g}" for k, one in sought.items())
        raise RunError(
            f"{key}: the model of sites.{name} fails, or is not finite, around its start "
            f"({start}) and wherever else it was tried.\n\n{error}"
        ) from None


def records_at(prepared: Sites, site: Site, outputs: Sequence[str]) -> list[Record]:
    """An experiment with nothing to fit is left out, but not silently."""
    window = prepared.study.keys.sites[site.name].window
    inside = " inside the window" if window else ""
    rows = {k: measured_rows(site, k, window or (-np.inf, np.inf)) for k in outputs}
    if not any(rows.values()):
        raise StudyError(
            f"sites.{site.name}: there is no measured value of {listed(outputs)}{inside}."
        )
    for output, found in rows.items():
        if empty := [
            one.name for number, one in enumerate(site.experiments) if number not in found
        ]:
            prepared.warn(
                f"sites.{site.name}: {output!r} has no value{inside} in {listed(empty)}, so it is "
                "not fitted there."
            )
    wholes = {k: tried.simulation for tried in site.simulations for k in tried.experiments}
    records = []
    for number, one in enumerate(site.experiments):
        if own := {output: found[number] for output, found in rows.items() if number in found}:
            for kept in own.values():
                refuse_if_off_the_grid(site.name, wholes[number].instants, one.instants[kept])
            excerpt = _excerpt(prepared, site.name, wholes[number], one)
            records.append(Record(site.name, one, number, excerpt, own))
    return records


def _excerpt(prepared: Sites, site: str, whole: Simulation, experiment: Experiment) -> Excerpt:
    return Excerpts(prepared, site, whole, experiment, restarts=False)[: len(experiment.instants)]
