"""One instance of an FMU, with what differs between FMI 2 and FMI 3 evened out."""

from collections import deque
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from simcred.models.fmu.variables import typed
from simcred.models.protocol import Failure, ModelFailedError

_FATAL = 4


class Instance:
    def __init__(self, folder: str, description: Any, co_simulation: bool) -> None:
        from fmpy import instantiate_fmu

        self.description, self.is_fmi2 = description, description.fmiVersion == "2.0"
        self.time = 0.0
        self._log: deque[str] = deque(maxlen=20)
        interface = description.coSimulation if co_simulation else description.modelExchange
        self._may_free, self._only_once = True, interface.canBeInstantiatedOnlyOncePerProcess
        kind = "CoSimulation" if co_simulation else "ModelExchange"
        try:
            self.fmu: Any = instantiate_fmu(folder, description, kind, logger=self._note)
        except Exception as error:
            raise self.failed(error) from None

    def initialize(self, start: float, values: Mapping[str, Any], tolerance: float | None) -> None:
        from fmpy import simulation

        def apply(left: Mapping[str, Any], settable: Any) -> Any:
            return simulation.apply_start_values(self.fmu, self.description, left, settable)

        self.time = start
        if self.is_fmi2:
            self.fmu.setupExperiment(tolerance=tolerance, startTime=start)
        # FMI 2 lets inputs be set only in initialization mode.
        left = apply(values, lambda v: v.causality != "input")
        if self.is_fmi2:
            self.fmu.enterInitializationMode()
        else:
            self.fmu.enterInitializationMode(tolerance=tolerance, startTime=start)
        apply(left, None)
        self.fmu.exitInitializationMode()

    def set(self, variable: Any, value: float) -> None:
        self._accessor("set", variable)([variable.valueReference], [typed(variable, value)])

    def get(self, variables: Sequence[Any]) -> list[float]:
        return [float(self._accessor("get", one)([one.valueReference])[0]) for one in variables]

    def failed(self, error: Exception) -> ModelFailedError:
        self._may_free = getattr(error, "status", None) != _FATAL
        log = "".join(f"\n  {line}" for line in self._log)
        message = f"At t = {self.time:g}: {error}" + (f" Its log ends:{log}" if log else "")
        return ModelFailedError(Failure("raised", message))

    def close(self) -> None:
        """Many libraries do not survive being unloaded, so only one that needs it is."""
        if self._may_free:
            with suppress(Exception):
                free = self.fmu.fmi2FreeInstance if self.is_fmi2 else self.fmu.fmi3FreeInstance
                free(self.fmu.component)
                if self._only_once:
                    self.fmu.freeLibrary()

    def _accessor(self, verb: str, variable: Any) -> Any:
        whole = "Integer" if self.is_fmi2 else "Int64"
        return getattr(self.fmu, verb + variable.type.replace("Enumeration", whole))

    def _note(self, *arguments: Any) -> None:
        self._log.append((arguments[-1] or b"").decode(errors="replace").strip())
