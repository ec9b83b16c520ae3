"""A model with its inputs and instants: everything that is needed to compute any realization."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from simcred.core.arrays import Flags, Floats, Integers
from simcred.core.instants import Resampling
from simcred.core.processes import BlockSampler, Process
from simcred.core.scalars import RandomScalar
from simcred.core.streams import seeds
from simcred.errors import StudyError, listed, redacted
from simcred.models.protocol import Call, Evaluate, Failure, Form, Model, ModelFailedError
from simcred.study.keys import is_number

MOST_INSTANTS_SHOWN = 10_000


@dataclass(frozen=True, eq=False)
class Simulation:
    model: Model
    instants: Floats
    constants: Mapping[str, Any]
    measured: Mapping[str, Floats]  # (time,)
    scalars: Mapping[str, RandomScalar]
    processes: Mapping[str, Process]
    in_time: bool  # If not, the instants only number the rows of the data.
    seeds: int | None  # the stream of the model's own randomness
    # Known once the model has been tried:
    outputs: tuple[str, ...] = ()
    form: Form | None = None
    needed: Mapping[str, Flags] = field(default_factory=dict)  # (time,) where each is compared
    _prepared: dict[tuple[int, int], dict[str, BlockSampler]] = field(
        default_factory=dict, init=False
    )

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_prepared": {}}

    def draw(self, realizations: Integers) -> dict[str, Floats]:
        return {name: scalar.draw(realizations) for name, scalar in self.scalars.items()}

    def input_at(self, name: str, instants: Floats) -> Floats:
        """A measured input or a constant at these instants; NaN if it is no number."""
        if name in self.measured:
            return Resampling.between(self.instants, instants).of(self.measured[name])
        value = self.constants[name]
        return np.full(len(instants), float(value) if is_number(value) else np.nan)

    def seed_input(self, realizations: Integers) -> dict[str, Integers]:
        name = self.model.signature.seed
        return {name: seeds(self.seeds, realizations)} if name and self.seeds is not None else {}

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
        for name, (seed,) in self.seed_input(one).items():
            shown = f"numpy.random.default_rng({seed})" if name == "rng" else seed
            lines.append(f"  {name} = {shown}")
        histories = {name: own[0] for name, own in self.histories(one).items()}
        for name, history in {**self.measured, **histories}.items():
            lines.append(f"  {name} = {np.array2string(history, threshold=6, separator=', ')}")
        first, last = self.instants[[0, -1]]
        if self.in_time and self.model.signature.timed is not False:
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
        self._scalars: dict[str, Any] = {**scalars, **simulation.seed_input(realizations)}
        self._process_states: dict[str, Floats | None] = {}
        self._model_state: Any = None
        self.failures: Mapping[int, Failure] = {}  # by row, that the model itself has singled out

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
        vectorized = simulation.model.signature.vectorized
        for name, values in self._scalars.items():
            inputs[name] = values[:, None].copy() if vectorized else values.item()
        for name, sample in simulation.samplers(block).items():
            before = self._process_states.get(name)
            histories, self._process_states[name] = sample(self._realizations, before)
            inputs[name] = histories if vectorized else histories[0]
        call = Call(
            inputs,
            simulation.instants[block],
            simulation.in_time,
            self._realizations,
            self._model_state,
            simulation.outputs,
            simulation.form,
            {name: flags[block] for name, flags in simulation.needed.items()},
            tuple(self._scalars),
            (*simulation.measured, *simulation.processes),
        )
        try:
            answer = self._evaluate(call)
        except ModelFailedError as error:
            return replace(error.failure, message=redacted(error.failure.message))
        if simulation.outputs and set(answer.outputs) != set(simulation.outputs):
            raise StudyError(
                f"{simulation.model.name} returned the outputs {listed(answer.outputs)}, but "
                f"{listed(simulation.outputs)} when it was tried. Return the same ones every time."
            )
        self._model_state = answer.state
        self.failures = {
            row: replace(one, message=redacted(one.message)) for row, one in answer.failures.items()
        }
        return answer.outputs
