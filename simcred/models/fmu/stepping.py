"""Taking an FMU to each of a site's instants.

FMPy's own simulation records at even steps only, and passes over a step that the FMU discards.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from simcred.core.arrays import Floats
from simcred.core.instants import slack
from simcred.models.fmu.instance import Instance

_MOST_SOLVER_STEPS = 1_000_000  # between two instants
_MOST_EVENTS_AT_ONCE = 10_000


@dataclass(frozen=True)
class Signal:
    variable: Any
    instants: Floats
    values: Floats
    held: bool
    slack: float

    def at(self, time: float) -> float:
        """Before its first instant, it has its first value."""
        index = max(int(self.instants.searchsorted(time + self.slack, "right")) - 1, 0)
        if self.held:
            return float(self.values[index])
        near = slice(max(index - 1, 0), index + 2)
        return float(np.interp(time, self.instants[near], self.values[near]))


def communication_points(start: float, instants: Floats, longest: float | None) -> Floats:
    """The instants, with even steps between any that are too far apart."""
    points = np.append(start, instants[instants > start + slack(instants)])
    if longest is None:
        return points
    counts = np.ceil(np.diff(points) / longest * (1 - 1e-9)).astype(np.int64)
    ends = np.append(0, np.cumsum(counts))
    return np.asarray(np.interp(np.arange(ends[-1] + 1), ends, points))


def fixed_points(start: float, stop: float, step: float) -> Floats:
    return start + step * np.arange(math.ceil((stop - start) / step - 1e-6) + 1, dtype=np.float64)


def co_simulate(
    instance: Instance, points: Floats, signals: Sequence[Signal], step: float | None
) -> Iterator[None]:
    """Yield at each point. `step` is that of an FMU which takes no other."""
    fmu = instance.fmu
    slopes = instance.is_fmi2 and instance.description.coSimulation.canInterpolateInputs
    yield
    for now, then in zip(points[:-1].tolist(), points[1:].tolist(), strict=True):
        instance.time = now
        for signal in signals:
            instance.set(signal.variable, value := signal.at(now))
            if slopes and not signal.held:
                slope = (signal.at(then) - value) / (then - now)
                fmu.setRealInputDerivatives([signal.variable.valueReference], [1], [slope])
        outcome = fmu.doStep(now, step or then - now)
        if outcome and outcome[1] and outcome[3] < points[-1] - 1e-6 * (then - now):
            raise RuntimeError("the FMU ended the simulation.")
        yield


class Integration:
    """A model-exchange FMU under CVODE, with its events."""

    def __init__(self, instance: Instance, signals: Sequence[Signal], tolerance: float) -> None:
        self._instance, self._fmu, self._tolerance = instance, instance.fmu, tolerance
        self._smooth = [signal for signal in signals if not signal.held]
        self._held = [signal for signal in signals if signal.held]
        self._next_event = math.inf
        self._errors: list[Exception] = []

    def through(self, points: Floats, longest: float | None) -> Iterator[None]:
        """Yield at each point."""
        instance, near = self._instance, slack(points)
        self._settle()
        yield
        if len(points) == 1:
            return
        gaps = np.diff(points)
        # The solver must not step over what an input does between two points.
        usual = float(np.median(gaps)) if self._smooth else (points[-1] - points[0]) / 50
        solver = self._solver(longest or usual)
        for before, point in zip(points[:-1].tolist(), points[1:].tolist(), strict=True):
            changed = [one for one in self._held if one.at(point) != one.at(before)]
            events = 0
            while instance.time < point - near or changed:
                crossed, since = False, instance.time
                if (target := min(point, self._next_event)) > since + near:
                    crossed, _, target = solver.step(since, target)
                    for error in self._errors:
                        raise error
                self._set_time(max(target, since))
                due = changed if instance.time >= point - near else []
                timed = self._next_event <= instance.time + near
                if self._completed() or crossed or timed or due:
                    self._fmu.enterEventMode()
                    for signal in due:
                        instance.set(signal.variable, signal.at(point))
                    changed = [] if due else changed
                    self._settle()
                    solver.reset(instance.time)
                    events = events + 1 if instance.time <= since + near else 0
                    if events > _MOST_EVENTS_AT_ONCE:
                        raise RuntimeError("its events follow each other without end.")
            yield

    def apply(self, time: float) -> None:
        """FMPy's solver calls this for the inputs, but too seldom: `_set_time` sets them."""

    def _solver(self, longest: float) -> Any:
        from fmpy.sundials import CVodeSolver

        fmu, description = self._fmu, self._instance.description
        slopes = fmu.getDerivatives if self._instance.is_fmi2 else fmu.getContinuousStateDerivatives
        return CVodeSolver(
            nx=description.numberOfContinuousStates,
            nz=description.numberOfEventIndicators,
            get_x=fmu.getContinuousStates,
            set_x=self._noting(fmu.setContinuousStates),
            get_dx=self._noting(slopes),
            get_z=self._noting(fmu.getEventIndicators),
            get_nominals=fmu.getNominalsOfContinuousStates,
            set_time=self._noting(self._set_time),
            input=self,
            startTime=self._instance.time,
            maxStep=longest,
            relativeTolerance=self._tolerance,
            maxNumSteps=_MOST_SOLVER_STEPS,
        )

    def _noting(self, function: Callable[..., None]) -> Callable[..., None]:
        """An exception in a callback from C would be lost, and the solver would go on."""

        def noting(*arguments: Any) -> None:
            try:
                if not self._errors:
                    function(*arguments)
            except Exception as error:
                self._errors.append(error)

        return noting

    def _set_time(self, time: float) -> None:
        self._instance.time = time
        self._fmu.setTime(time)
        for signal in self._smooth:
            self._instance.set(signal.variable, signal.at(time))

    def _completed(self) -> bool:
        """Whether the FMU asks for an event."""
        if not self._instance.description.modelExchange.needsCompletedIntegratorStep:
            return False
        event, ended = self._fmu.completedIntegratorStep()
        if ended:
            raise RuntimeError("the FMU ended the simulation.")
        return bool(event)

    def _settle(self) -> None:
        fmu = self._fmu
        update = fmu.newDiscreteStates if self._instance.is_fmi2 else fmu.updateDiscreteStates
        for _ in range(_MOST_EVENTS_AT_ONCE):
            again, ended, _, _, has_next, next_event = update()
            if ended:
                raise RuntimeError("the FMU ended the simulation.")
            if not again:
                self._next_event = next_event if has_next else math.inf
                fmu.enterContinuousTimeMode()
                return
        raise RuntimeError("its events follow each other without end.")
