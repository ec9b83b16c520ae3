"""A model with its inputs and instants: everything that is needed to compute any realization."""

import copy
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.core.processes import BlockSampler, Process
from simcred.core.scalars import RandomScalar
from simcred.errors import RunError, StudyError, listed
from simcred.models.protocol import Evaluate, Model, ModelFailedError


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

    def described(self, realization: int) -> str:
        """One realization's inputs, in full precision, so that the user can repeat the call."""
        one = np.array([realization])
        values = dict(self.constants) | {k: float(v[0]) for k, v in self.draw(one).items()}
        lines = [f"  {name} = {value!r}" for name, value in values.items()]
        start = slice(0, min(len(self.instants), 10_000))
        histories = {name: sample(one, None)[0][0] for name, sample in self.samplers(start).items()}
        for name, history in {**self.measured, **histories}.items():
            lines.append(f"  {name} = {np.array2string(history, threshold=6, separator=', ')}")
        first, last = self.instants[[0, -1]]
        if self.model.signature.timed:
            lines.append(f"  t = {len(self.instants):,} instants from {first:g} to {last:g}")
        return "\n".join(lines)


class Batch:
    """Some realizations on their way through time, one block after another."""

    def __init__(
        self,
        simulation: Simulation,
        evaluate: Evaluate,
        realizations: Integers,
        scalars: Mapping[str, Floats] | None = None,
    ) -> None:
        self._simulation, self._evaluate, self._realizations = simulation, evaluate, realizations
        self._scalars = simulation.draw(realizations) if scalars is None else scalars
        self._blocks: list[slice] = []
        self._process_states: dict[str, Floats | None] = {}
        self._model_state: Any = None

    def advance(self, block: slice) -> dict[str, Floats]:
        """The outputs over (realization, time) in the next block."""
        outputs = self._attempt(block)
        if isinstance(outputs, ModelFailedError):
            raise RunError(self._blame(outputs))
        simulation = self._simulation
        if simulation.outputs and set(outputs) != set(simulation.outputs):
            raise StudyError(
                f"{simulation.model.name} returned the outputs {listed(outputs)}, but "
                f"{listed(simulation.outputs)} when it was tried. Return the same ones every time."
            )
        return outputs

    def _attempt(self, block: slice) -> dict[str, Floats] | ModelFailedError:
        """A failure is returned, so that the model's next traceback is not chained to it."""
        simulation = self._simulation
        self._blocks.append(block)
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
        except ModelFailedError as failure:
            return failure
        return outputs

    def _blame(self, failure: ModelFailedError) -> str:
        """Halve the batch until one realization is left that fails alone."""
        simulation, suspects = self._simulation, self._realizations
        while len(suspects) > 1:
            for half in np.array_split(suspects, 2):
                if again := self._failure_of(half, self._blocks):
                    suspects, failure = half, again
                    break
            else:
                return (
                    f"{simulation.model.name} failed on realizations {suspects[0]} to "
                    f"{suspects[-1]} together, but on neither half of them. It is given many "
                    "realizations at once, each random scalar as an (M, 1) array."
                    f"\n\n{failure}\n\nThe inputs of the first:\n"
                    + simulation.described(int(suspects[0]))
                )
        return (
            f"{simulation.model.name} failed on realization {suspects[0]}.\n\n{failure}\n\n"
            f"Its inputs:\n{simulation.described(int(suspects[0]))}"
        )

    def _failure_of(
        self, realizations: Integers, blocks: Sequence[slice]
    ) -> ModelFailedError | None:
        batch = Batch(self._simulation, self._evaluate, realizations)
        with suppress(StudyError):
            for block in blocks:
                if isinstance(outcome := batch._attempt(block), ModelFailedError):
                    return outcome
        return None
