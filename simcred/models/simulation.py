"""A model with its inputs and instants: everything that is needed to compute any realization."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.core.processes import BlockSampler, Process
from simcred.core.scalars import RandomScalar
from simcred.errors import StudyError, listed, redacted
from simcred.models.protocol import Evaluate, Failure, Model, ModelFailedError

MOST_INSTANTS_SHOWN = 10_000


@dataclass(frozen=True, eq=False)
class Simulation:
    model: Model
    instants: Floats
    constants: Mapping[str, Any]
    measured: Mapping[str, Floats]  # (time,)
    scalars: Mapping[str, RandomScalar]
    processes: Mapping[str, Process]
    outputs: tuple[str, ...] = ()  # known once the model has been tried
    _prepared: dict[tuple[int, int], dict[str, BlockSampler]] = field(
        default_factory=dict, init=False
    )

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_prepared": {}}

    def draw(self, realizations: Integers) -> dict[str, Floats]:
        return {name: scalar.draw(realizations) for name, scalar in self.scalars.items()}

    def samplers(self, block: slice) -> dict[str, BlockSampler]:
        """The latest block's are kept, as batch after batch asks for the same one."""
        key = (block.start, block.stop)
        if (samplers := self._prepared.get(key)) is None:
            samplers = {
                k: process.sampler(self.instants, block) for k, process in self.processes.items()
            }
            self._prepared.clear()
            self._prepared[key] = samplers
        return samplers

    def histories(self, realizations: Integers) -> dict[str, Floats]:
        """Each process over (realization, time), or over the first instants of a long one."""
        start = slice(0, min(len(self.instants), MOST_INSTANTS_SHOWN))
        return {
            name: sample(realizations, None)[0] for name, sample in self.samplers(start).items()
        }

    def described(self, realization: int) -> str:
        """One realization's inputs, in full precision, so that the user can repeat the call."""
        one = np.array([realization])
        values = dict(self.constants) | {k: float(v[0]) for k, v in self.draw(one).items()}
        lines = [f"  {name} = {value!r}" for name, value in values.items()]
        histories = {name: own[0] for name, own in self.histories(one).items()}
        for name, history in {**self.measured, **histories}.items():
            lines.append(f"  {name} = {np.array2string(history, threshold=6, separator=', ')}")
        first, last = self.instants[[0, -1]]
        if self.model.signature.timed:
            lines.append(f"  t = {len(self.instants):,} instants from {first:g} to {last:g}")
        return redacted("\n".join(lines))


class Batch:
    """Realizations that the model is called on together, one block of time after another."""

    def __init__(
        self,
        simulation: Simulation,
        evaluate: Evaluate,
        realizations: Integers,
        scalars: Mapping[str, Floats],
    ) -> None:
        self._simulation, self._evaluate, self._realizations = simulation, evaluate, realizations
        self._scalars = scalars
        self._process_states: dict[str, Floats | None] = {}
        self._model_state: Any = None

    def advance(self, block: slice) -> dict[str, Floats] | Failure:
        """The outputs over (realization, time) in the next block.

        A failure is returned, so that the model's next traceback is not chained to it.
        """
        simulation = self._simulation
        # Copies, since a model may well work in place on what it is given.
        inputs = {
            k: v if isinstance(v, float) else copy.deepcopy(v)
            for k, v in simulation.constants.items()
        }
        inputs |= {name: values[block].copy() for name, values in simulation.measured.items()}
        inputs |= {name: values[:, None].copy() for name, values in self._scalars.items()}
        for name, sample in simulation.samplers(block).items():
            before = self._process_states.get(name)
            inputs[name], self._process_states[name] = sample(self._realizations, before)
        try:
            outputs, self._model_state = self._evaluate(
                inputs, simulation.instants[block], len(self._realizations), self._model_state
            )
        except ModelFailedError as error:
            return replace(error.failure, message=redacted(error.failure.message))
        if simulation.outputs and set(outputs) != set(simulation.outputs):
            raise StudyError(
                f"{simulation.model.name} returned the outputs {listed(outputs)}, but "
                f"{listed(simulation.outputs)} when it was tried. Return the same ones every time."
            )
        return outputs
