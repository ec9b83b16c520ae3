"""A coupled model's answer to a call, and what its first call finds out on the way."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from simcred.core.coupling.problem import Solver, flagged
from simcred.core.swarm import PARTICLES
from simcred.errors import StudyError
from simcred.models.coupled.constituent import Caller, Constituent
from simcred.models.coupled.discovery import discovered
from simcred.models.coupled.guesses import FirstGuesses
from simcred.models.coupled.solving import Solving, State
from simcred.models.coupled.wiring import Links
from simcred.models.protocol import Answer, Call, Evaluate, Form, ModelFailedError, Signature

_UNLIKE = 1e-3  # of an output's size. An adaptive integrator differs by less when it is stopped.


@dataclass(frozen=True)
class Evaluation:
    constituents: Sequence[Constituent]
    running: Mapping[str, Evaluate]
    links: Links
    solver: Solver
    signature: Signature

    def __call__(self, call: Call) -> Answer:
        guesses = FirstGuesses(call.inputs, self.links)
        with np.errstate(all="ignore"):  # A guess that overshoots is taken back.
            if call.state is not None:
                return self._solving(call, guesses, call.state).answer()
            if call.form and call.form.constituents:
                return self._solving(call, guesses, State(call.form)).answer()
            return self._first_answer(call, guesses)

    def _first_answer(self, call: Call, guesses: FirstGuesses) -> Answer:
        callers = self._callers(call)
        form = discovered(callers, self.links, guesses, call)
        solving = self._solving(call, guesses, State(form))
        answer, warnings = solving.answer(), list(self._unlinked(call, form))
        if unfaithful := dict(_changed_by_stepping(solving, call)):
            habits = {
                name: replace(own, steps=False) if name in unfaithful else own
                for name, own in form.constituents.items()
            }
            answer = self._solving(
                call, guesses, State(replace(form, constituents=habits))
            ).answer()
            warnings += [
                f"{name} gave another {output!r} when called an instant at a time, so it is "
                "coupled over whole histories, which is slower. Does its state leave something out?"
                for name, output in unfaithful.items()
            ]
        return replace(answer, warnings=[*warnings, *answer.warnings])

    def _callers(self, call: Call) -> list[Caller]:
        return [
            Caller(one, self.running[one.name], call, self.links, (self.signature.seed, place))
            for place, one in enumerate(self.constituents)
        ]

    def _solving(self, call: Call, guesses: FirstGuesses, state: State) -> Solving:
        copies = PARTICLES if self.solver.method == "swarm" and self.signature.batched else 1
        if copies > 1:  # from the start, as a constituent's state cannot be widened later
            inputs = {
                name: np.concatenate([values] * copies)
                if name in (*call.scalars, *call.histories) and values.ndim > 1
                else values
                for name, values in call.inputs.items()
            }
            call = replace(call, inputs=inputs, realizations=np.tile(call.realizations, copies))
        return Solving(self._callers(call), self.links, guesses, self.solver, call, state, copies)

    def _unlinked(self, call: Call, form: Form) -> Iterator[str]:
        """Separate tests need such an input to be given, so a forgotten link would go unseen."""
        for source, habits in form.constituents.items():
            for name in set(habits.outputs) & set(call.inputs) - set(self.links):
                for one in self.constituents:
                    takes = one.model.signature.takes(name) and not one.takes_unasked(name)
                    if takes and one.name != source:
                        yield (
                            f"{one.name} gets {name!r} from the study's inputs, and not from "
                            f'{source}. To couple them, add {name} = "{name}" to `links`.'
                        )


def _changed_by_stepping(solving: Solving, call: Call) -> Iterator[tuple[str, str]]:
    """Each constituent, with an output, that differs when it gets the solved links all at once."""
    if not solving.stepped or len(call.instants) == 1:
        return
    count = len(next(iter(solving.outputs.values()), ()))
    if not (alive := ~flagged(solving.failures, count or len(solving.failures))).any():
        return
    stand_in = np.where(alive, np.arange(count), alive.argmax())
    for caller in solving.stepped:
        links = {k: solving.wires[k].values(solving.outputs)[stand_in] for k in caller.links}
        try:
            outputs = caller(links, slice(0, len(call.instants)), None).outputs
        except (ModelFailedError, StudyError):  # It may only ever take one instant.
            continue
        for name, values in outputs.items():
            stepped = solving.outputs[name][alive]
            size = np.abs(stepped[np.isfinite(stepped)]).max(initial=0.0)
            if size and (np.abs(values[alive] - stepped) > _UNLIKE * size).any():
                yield caller.name, name
                break
