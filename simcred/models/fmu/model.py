"""An FMU that is instantiated anew for each realization."""

from collections.abc import Iterator, Mapping
from contextlib import chdir, closing, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simcred.core.arrays import Floats
from simcred.core.instants import Resampling, slack
from simcred.errors import StudyError, listed, located
from simcred.models.external import ExternalModel
from simcred.models.fmu.archive import checked_description, described, unpacked
from simcred.models.fmu.instance import Instance
from simcred.models.fmu.stepping import (
    Integration,
    Signal,
    co_simulate,
    communication_points,
    fixed_points,
)
from simcred.models.fmu.variables import (
    can_vary,
    chosen_outputs,
    is_real,
    is_settable,
    start_value,
    unit_of,
)
from simcred.models.parcel import Mover
from simcred.models.protocol import (
    Answer,
    Call,
    Form,
    Limits,
    Setting,
    Signature,
)
from simcred.models.provenance import DataFile, Provenance, listed_files
from simcred.study.files import find_files
from simcred.study.model_keys import FmuKeys
from simcred.study.schema import MOST_INSTANTS

_USUAL_TOLERANCE = 1e-7


@dataclass(frozen=True, kw_only=True)
class FmuModel(ExternalModel):
    keys: FmuKeys
    setting: Setting
    file: DataFile
    co_simulation: bool
    outputs: tuple[str, ...]
    restarts: bool = False

    @classmethod
    def load(cls, keys: FmuKeys, setting: Setting) -> "FmuModel":
        with located("fmu"):
            path, *others = find_files([keys.fmu], setting.folder).values()
            if others:
                raise StudyError(f"{keys.fmu!r} must be one file.")
        file = DataFile.of(path)
        with located(keys.fmu):
            description = checked_description(path, file.digest)
            co_simulation = _is_co_simulation(description, keys.interface)
            variables = {variable.name: variable for variable in description.modelVariables}
            outputs = chosen_outputs(variables, keys.outputs)
            settable = tuple(name for name, one in variables.items() if is_settable(one))
            setting = setting.taking(link for link in setting.links or () if link in settable)
            for name in set(setting.inputs) & set(variables) - set(settable):
                raise StudyError(f"it computes {name!r} itself, so that cannot be an input.")
            for name in set(setting.histories) & set(settable):
                if not can_vary(variables[name]):
                    raise StudyError(f"{name!r} cannot vary in time there. Give it one value.")
        files = [path, *listed_files(keys.files, setting.folder).values()]
        facts = [keys.decisive(), sorted(set(setting.held) & set(settable))]
        return cls(
            name=keys.fmu,
            signature=Signature(optional=settable, timed=True),
            # Two FMUs' libraries or Python modules may have one name, and a process loads it once.
            limits=Limits(keys.timeout, keys.retries, process=file.digest),
            keys=keys,
            setting=setting,
            file=file,
            co_simulation=co_simulation,
            outputs=outputs,
            known=Provenance.of(setting.folder, facts, files, ["fmpy"]),
        )

    def restarting(self) -> "FmuModel":
        return replace(self, restarts=True)

    def cautions(self, values: Mapping[str, Any], instants: Floats) -> Iterator[str]:
        description = described(str(self.file.path), self.file.digest)
        inputs = [one for one in description.modelVariables if one.causality == "input"]
        if unset := [one.name for one in inputs if one.name not in self.setting.inputs]:
            yield f"{self.name} keeps its inputs {listed(unset)} at their start values."
        start = self._start(description, instants)
        if self.keys.start is None and start < instants[0] - slack(instants):
            yield (
                f"{self.name} starts at t = {start:g}, and the site at {instants[0]:g}. Say when "
                "its start values hold with `start`."
            )
        with suppress(StudyError):  # which its trial has raised
            points, fixed = self._points(description, start, instants)
            if fixed and not self.keys.step and Resampling.between(points, instants).weight.any():
                yield (
                    f"{self.name} takes only a fixed step, here {fixed:g}, and is interpolated "
                    "between those. State a `step` that is short enough."
                )
        smooth = [one.name for one in inputs if self._is_smooth(one)]
        if smooth and self.co_simulation and not (self.keys.step or _takes_slopes(description)):
            yield (
                f"{self.name} holds {listed(smooth)} through each step, which delays them by half "
                "a step. State a `step` that is short enough."
            )

    def _evaluate(self, here: Mover, call: Call) -> Answer:
        archive = here(self.file.path), self.file.digest
        with chdir(here(self.setting.folder)):
            return self._simulated(unpacked(*archive), described(*archive), call)

    def _simulated(self, folder: str, description: Any, call: Call) -> Answer:
        variables = {variable.name: variable for variable in description.modelVariables}
        instants, outputs = call.instants, [variables[name] for name in self.outputs]
        start, near = self._start(description, instants), slack(instants)
        signals = [
            Signal(variables[k], instants, call.inputs[k], not self._is_smooth(variables[k]), near)
            for k in self.setting.histories
            if k in call.inputs
        ]
        values = {**call.inputs, **{one.variable.name: one.at(start) for one in signals}}
        values = {name: start_value(variables[name], value) for name, value in values.items()}
        points, fixed = self._points(description, start, instants)
        tolerance = self.keys.tolerance or _experiment(description, "tolerance")
        with closing(Instance(folder, description, self.co_simulation)) as instance:
            try:
                instance.initialize(start, values, tolerance)
                if self.co_simulation:
                    steps = co_simulate(instance, points, signals, fixed)
                else:
                    solver = Integration(instance, signals, tolerance or _USUAL_TOLERANCE)
                    steps = solver.through(points, self.keys.step)
                between = Resampling.between(points, instants)
                wanted = np.zeros(len(points), np.bool_)
                wanted[between.left] = wanted[between.right] = True
                recorded = np.full((len(outputs), len(points)), np.nan)
                for index, _ in enumerate(steps):
                    if wanted[index]:
                        recorded[:, index] = instance.get(outputs)
                instance.fmu.terminate()
            except Exception as error:  # FMPy raises no narrower kind.
                raise instance.failed(error) from None
        resampled = {
            k: own[None] for k, own in zip(self.outputs, between.of(recorded), strict=True)
        }
        units = {one.name: unit for one in outputs if (unit := unit_of(one))}
        clocks = [unit_of(one) for one in variables.values() if one.causality == "independent"]
        return Answer(resampled, form=Form(units, next(filter(None, clocks), "s")))

    def _is_smooth(self, variable: Any) -> bool:
        varies = variable.name in self.setting.histories and variable.name not in self.setting.held
        return varies and is_real(variable) and variable.variability == "continuous"

    def _start(self, description: Any, instants: Floats) -> float:
        if self.restarts:
            return float(instants[0])
        if self.keys.start is None:
            return min(_experiment(description, "startTime") or 0.0, float(instants[0]))
        if self.keys.start > instants[0] + slack(instants):
            raise StudyError(f"start: it is after the site's first instant, {instants[0]:g}.")
        return self.keys.start

    def _points(
        self, description: Any, start: float, instants: Floats
    ) -> tuple[Floats, float | None]:
        """Where it is stopped, and the one step that it takes, if it takes no other."""
        if not self.co_simulation:
            return communication_points(start, instants, None), None
        interface = description.coSimulation
        internal = float(interface.fixedInternalStepSize or 0)
        step = self.keys.step or internal or _experiment(description, "stepSize")
        varies = interface.canHandleVariableCommunicationStepSize and not internal
        if not varies and not step:
            step = float(np.median(np.diff(instants))) if len(instants) > 1 else instants[0] - start
        if step and (instants[-1] - start) / step > MOST_INSTANTS:
            raise StudyError(
                f"from t = {start:g} to {instants[-1]:g} is more than {MOST_INSTANTS:,} steps of "
                f"{step:g}. Give the model a longer `step`, or a later `start`."
            )
        if varies or not step:
            return communication_points(start, instants, step or None), None
        return fixed_points(start, instants[-1], step), step


def _is_co_simulation(description: Any, asked: str | None) -> bool:
    interfaces = {
        "co-simulation": description.coSimulation,
        "model-exchange": description.modelExchange,
    }
    offered = [name for name, interface in interfaces.items() if interface is not None]
    if not offered or asked not in (None, *offered):
        raise StudyError(f"it offers no {asked or 'co-simulation or model exchange'}.")
    return (asked or offered[0]) == "co-simulation"


def _takes_slopes(description: Any) -> bool:
    return description.fmiVersion == "2.0" and bool(description.coSimulation.canInterpolateInputs)


def _experiment(description: Any, setting: str) -> float | None:
    value = getattr(description.defaultExperiment, setting, None)
    return None if value is None else float(value)
