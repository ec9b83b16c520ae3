"""Getting a site ready for a job: its model loaded, its data read, its simulations tried."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from simcred.errors import RunError, StudyError, Warn, choices, listed, located
from simcred.models.binding import Binding
from simcred.models.functions import FunctionsOfTime
from simcred.models.guard import Guard
from simcred.models.loading import decisive_for_loading, load_model, site_setting
from simcred.models.protocol import Model
from simcred.models.provenance import Provenance
from simcred.models.simulation import Simulation
from simcred.models.trial import EXPLORING, Terms, Trial, try_model
from simcred.study.columns import Named
from simcred.study.draws import random_scalars
from simcred.study.experiments import Experiment
from simcred.study.inputs import InputForm, MeasuredInput
from simcred.study.keys import TIME
from simcred.study.load import LoadedStudy
from simcred.study.site_data import hold_only_inputs, matched_to_outputs, site_experiments
from simcred.study.units import conversion, conversion_keys, same_unit

_DRAWS_REVIEWED = 100
_MOST_FAILED_TRIALS = 3  # of parts


@dataclass(frozen=True)
class TriedSimulation:
    simulation: Simulation
    trial: Trial
    experiments: Sequence[int]  # the site's experiments that it is compared with
    part: Simulation | None = None  # what its trial was of, if not of the whole


# From a simulation and its experiments, the parts to try in its place, until one succeeds.
Parts = Callable[[Simulation, Sequence[Experiment]], Iterable[Simulation]]


@dataclass(frozen=True)
class Site:
    name: str
    experiments: Sequence[Experiment]
    outputs: Sequence[str]  # those with a column
    simulations: Sequence[TriedSimulation]
    provenance: Provenance
    model_units: Mapping[str, str]  # of the outputs, where the model states them
    terms: Terms
    fitting: bool  # whether its experiments are those to be fitted


class Sites:
    """Prepares the sites of one study, which share its loaded code."""

    def __init__(self, study: LoadedStudy, guard: Guard, warn: Warn, failed_runs: Path) -> None:
        self.study, self.guard, self.warn = study, guard, warn
        self.functions = FunctionsOfTime(study.folder)
        self._failed_runs = failed_runs
        self._models: list[tuple[object, Model]] = []
        self._prepared: dict[str, Site] = {}
        self._read: dict[str, list[Experiment]] = {}

    def prepare(
        self,
        name: str,
        job_columns: Named,
        terms: Terms,
        fitting: bool = False,
        stand_ins: Mapping[str, InputForm] | None = None,
    ) -> Site:
        """`job_columns` are further columns that the job reads, such as its tolerances.

        If `fitting`, its `data` are read even where it has `validation_data`. `stand_ins` take the
        place of the study's inputs of those names. Jobs that ask for the same share one trial.
        """
        asked = repr([name, job_columns, terms, fitting, stand_ins or {}])
        if asked not in self._prepared:
            self._prepared[asked] = self._tried(name, job_columns, terms, fitting, stand_ins or {})
        return self._prepared[asked]

    def prepare_in_parts(self, name: str, stand_ins: Mapping[str, InputForm], parts: Parts) -> Site:
        """For a fit that never calls the model on a whole record, which may be long or unstable."""
        site = self._tried(name, {}, EXPLORING, True, stand_ins, parts)
        self._prepared[f"in parts {len(self._prepared)}"] = site
        return site

    def _tried(
        self,
        name: str,
        job_columns: Named,
        terms: Terms,
        fitting: bool,
        stand_ins: Mapping[str, InputForm],
        parts: Parts | None = None,
    ) -> Site:
        keys, model = self.study.keys.sites[name], self.model(name)
        inputs = {k: stand_ins.get(k, form) for k, form in self._inputs(name, model).items()}
        experiments = self._experiments(name, job_columns, fitting)
        scalars = random_scalars(self.study, name, inputs, self.warn)
        binding = Binding(self.study, name, model, inputs, scalars, experiments, self.functions)
        tried = self._parts_tried(binding, parts, terms) if parts else self._wholes(binding, terms)
        outputs = tried[0].simulation.outputs
        with located(f"sites.{name}"):
            if any(set(one.simulation.outputs) != set(outputs) for one in tried):
                raise StudyError(f"{model.name} must return the same outputs for every experiment.")
            for output in set(keys.columns) - set(outputs):
                raise StudyError(
                    f"columns: {model.name} has no output {output!r}. {choices(output, outputs)}"
                )
            experiments = matched_to_outputs(self.study, name, experiments, outputs, self.warn)
            _refuse_other_time_unit(tried[0].simulation, experiments)
            if model.signature.keeps_own_time and not parts:
                tried = [self._with_needs(one, binding, experiments, terms) for one in tried]
        compared = [
            output
            for output in dict.fromkeys([*keys.columns, *outputs])
            if any(("output", output) in experiment.columns.by_use for experiment in experiments)
        ]
        texts = [
            v for one in tried for v in one.simulation.constants.values() if isinstance(v, str)
        ]
        units = tried[0].trial.form.units
        provenance = model.provenance(texts)
        return Site(name, experiments, compared, tried, provenance, units, terms, fitting)

    def _wholes(self, binding: Binding, terms: Terms) -> list[TriedSimulation]:
        tried: list[TriedSimulation] = []
        for group in binding.groups():
            simulation = binding.simulation(group)
            trial = self._trial(binding.site, simulation, terms, tried[0].trial if tried else None)
            tried.append(TriedSimulation(_as_tried(simulation, trial), trial, group))
        return tried

    def _parts_tried(self, binding: Binding, parts: Parts, terms: Terms) -> list[TriedSimulation]:
        """A model may fail on some parts, which then borrow another's trial."""
        groups, errors = binding.groups(), list[RunError]()
        wholes = [binding.simulation(group) for group in groups]
        found: dict[int, tuple[Simulation, Trial]] = {}
        for index, (whole, group) in enumerate(zip(wholes, groups, strict=True)):
            like = next((trial for _, trial in found.values()), None)
            for part in parts(whole, [binding.experiments[k] for k in group]):
                if len(errors) < _MOST_FAILED_TRIALS and index not in found:
                    try:
                        found[index] = part, self._trial(binding.site, part, terms, like)
                    except RunError as error:
                        errors.append(error)
        if not found:
            raise errors[0]
        each = [found.get(index) or next(iter(found.values())) for index in range(len(groups))]
        return [
            TriedSimulation(_as_tried(whole, trial), trial, group, _as_tried(part, trial))
            for whole, group, (part, trial) in zip(wholes, groups, each, strict=True)
        ]

    def _trial(self, site: str, simulation: Simulation, terms: Terms, like: Trial | None) -> Trial:
        with located(self._model_key(site)), self._cautioning(site, simulation):
            return try_model(simulation, self.guard, terms, self.warn, like)

    def holds_only_inputs(self, name: str, fitting: bool = False) -> bool:
        """Whether its data only drive the model, as for a prediction under a measured load."""
        keys, inputs = self.study.keys.sites[name], self._inputs(name, self.model(name))
        if keys.columns or not any(isinstance(form, MeasuredInput) for form in inputs.values()):
            return False
        return hold_only_inputs(self._experiments(name, {}, fitting))

    def require_outputs(self, key: str, name: str, fitting: bool = False) -> None:
        """For the job under `key`, which compares the model with this site's data."""
        if self.holds_only_inputs(name, fitting):
            raise StudyError(
                f"{key}: the data of sites.{name} hold only the model's inputs, and no column for "
                "an output. Add one, or leave the site out of this job."
            )

    def _experiments(self, name: str, job_columns: Named, fitting: bool) -> list[Experiment]:
        """Each way of reading a site's files is done once."""
        fitting = fitting and bool(self.study.keys.sites[name].validation_data)
        if (asked := repr([name, job_columns, fitting])) not in self._read:
            model = self.model(name)
            timed, inputs = bool(model.signature.timed), self._inputs(name, model)
            self._read[asked] = site_experiments(
                self.study, name, timed, inputs, job_columns, self.warn, fitting
            )
        return self._read[asked]

    def prepared(self, name: str) -> list[Site]:
        """The site, in each way that it has been asked for."""
        return [site for site in self._prepared.values() if site.name == name]

    def review(self) -> None:
        """Look at every site, also those that no job uses, for what is likely a slip."""
        sites = self.study.keys.sites
        signatures = {site: self.model(site).signature for site in sites}
        for site, keys in sites.items():
            if signatures[site].timed and not (keys.validation_files or keys.grid):
                raise StudyError(
                    f"sites.{site}: it has no data, so it needs grid = {{ start, stop, step }}."
                )
        unused = [
            f"inputs.{name}"
            for name in self.study.keys.inputs
            if not any(signature.takes(name) for signature in signatures.values())
        ] + [
            f"sites.{site}.inputs.{name}"
            for site, keys in sites.items()
            for name in keys.inputs
            if not signatures[site].takes(name)
        ]
        for key in unused:
            self.warn(
                f"{self.study.origin}: {key}: no model uses this input. Is its name misspelt?"
            )

    def model(self, site: str) -> Model:
        keys = self.study.keys.sites[site].model or self.study.keys.model
        assert keys is not None
        setting = site_setting(self.study, site, self._failed_runs)
        decisive = decisive_for_loading(keys, setting)
        for known, model in self._models:
            if known == decisive:
                return model
        with located(self._model_key(site)):
            self._models.append((decisive, load_model(keys, setting)))
        return self._models[-1][1]

    def _model_key(self, site: str) -> str:
        return f"sites.{site}.model" if self.study.keys.sites[site].model else "model"

    @contextmanager
    def _cautioning(self, site: str, simulation: Simulation) -> Iterator[None]:
        """Even after a trial that fails, as a caution may say why."""
        try:
            yield
        finally:
            values = {**simulation.constants, **simulation.draw(np.arange(_DRAWS_REVIEWED))}
            if not simulation.model.signature.batched:
                values |= {**simulation.measured, **simulation.histories(np.arange(1))}
            for caution in simulation.model.cautions(values, simulation.instants):
                self.warn(f"{self._model_key(site)}: {caution}")

    def _with_needs(
        self,
        tried: TriedSimulation,
        binding: Binding,
        experiments: Sequence[Experiment],
        terms: Terms,
    ) -> TriedSimulation:
        """Only now is it known which outputs are compared where, and so when a run is too short."""
        simulation, trial, model = tried.simulation, tried.trial, tried.simulation.model
        needed = binding.needed(simulation, [experiments[index] for index in tried.experiments])
        simulation = replace(simulation, needed=needed)
        if (anywhere := np.any([*needed.values()], axis=0)).any():
            model.refuse_if_short(simulation.instants[anywhere])
        lacking = [np.isnan(own[:, needed[k][: trial.steps]]) for k, own in trial.outputs.items()]
        if any(map(np.any, lacking)) and not model.limits.outlives_a_failure(terms.allowed):
            # Again, for the model's own account of it.
            trial = try_model(simulation, self.guard, terms, self.warn, trial)
        return replace(tried, simulation=simulation, trial=trial)

    def _inputs(self, site: str, model: Model) -> dict[str, InputForm]:
        stated = self.study.inputs_at(site)
        if missing := [name for name in model.signature.required if name not in stated]:
            spare = [name for name in stated if not model.signature.takes(name)]
            raise StudyError(
                f"inputs: {model.lacking(missing, site)}"
                + (f" Nothing uses {listed(spare)}." if spare else "")
            )
        return {name: form for name, form in stated.items() if model.signature.takes(name)}


def _as_tried(simulation: Simulation, trial: Trial) -> Simulation:
    return replace(simulation, outputs=tuple(trial.outputs), form=trial.form)


def _refuse_other_time_unit(simulation: Simulation, experiments: Sequence[Experiment]) -> None:
    own = simulation.form and simulation.form.time_unit
    if not (own and simulation.in_time):
        return
    for experiment in experiments:
        stated = experiment.unit(TIME)
        if stated and (change := conversion(stated, own)) and not same_unit(stated, own):
            raise StudyError(
                f"{simulation.model.name} has its time in {own}, and {experiment.table.name} in "
                f"{stated}. Convert the data's, with time = {{ {conversion_keys(*change, own)} }}."
            )
