"""One call of a coupled model: its stages in turn, each loop in the way that its models allow."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from simcred.core.arrays import Flags, Floats
from simcred.core.coupling.histories import Guesses, converge_histories
from simcred.core.coupling.iteration import Solution, converge
from simcred.core.coupling.marching import March
from simcred.core.coupling.problem import Solver, flagged
from simcred.core.coupling.separate import converge_separately
from simcred.models.coupled import misses
from simcred.models.coupled.constituent import Caller
from simcred.models.coupled.guesses import FirstGuesses
from simcred.models.coupled.loop import Loop
from simcred.models.coupled.wiring import Links, stages, wires
from simcred.models.protocol import Answer, Call, Convergence, Failure, Form, ModelFailedError

_MOST_ITERATIONS_KEPT = 200


@dataclass(frozen=True)
class State:
    form: Form
    constituents: Mapping[str, Any] = field(default_factory=dict)
    marches: Mapping[str, March] = field(default_factory=dict)  # by a loop's first constituent
    failures: Mapping[int, Failure] = field(default_factory=dict)


class Solving:
    def __init__(
        self,
        callers: Sequence[Caller],
        links: Links,
        guesses: FirstGuesses,
        solver: Solver,
        call: Call,
        state: State,
        copies: int,
    ) -> None:
        self._callers = {one.name: one for one in callers}
        self._guesses, self._solver, self._call, self._copies = guesses, solver, call, copies
        self._form, self.wires = state.form, wires(links, state.form.constituents)
        self._states, self._marches = dict(state.constituents), dict(state.marches)
        self.failures = dict(state.failures)
        self._count, instants = len(call.realizations), len(call.instants)
        self._whole = slice(0, instants)
        self.outputs: dict[str, Floats] = {}
        self.stepped: list[Caller] = []
        self._warnings: dict[str, None] = {}
        self._iterations = np.zeros((self._count, instants), np.int64)
        self._residuals: list[tuple[slice, Floats]] = []
        linked = {output for wire in self.wires.values() for output in wire.outputs}
        for one in callers:
            one.habits = state.form.constituents[one.name]
            one.linked_outputs = tuple(k for k in one.habits.outputs if k in linked)
            own = [link for link in one.links if one.name in self.wires[link].sources]
            one.links = [
                k for k in one.links if not (k in own and one.constituent.takes_unasked(k))
            ]

    def answer(self) -> Answer:
        feeders = {
            name: {source for link in one.links for source in self.wires[link].sources}
            for name, one in self._callers.items()
        }
        for names in stages(feeders):
            callers = [self._callers[name] for name in names]
            if self._alive().any():
                if names[0] in feeders[names[0]] or len(names) > 1:
                    self._solve(callers)
                else:
                    self._call_once(callers[0])
            self._refuse_broken_links(callers)
        return self._finished()

    def _alive(self) -> Flags:
        return ~flagged(self.failures, self._count)

    def _call_once(self, caller: Caller) -> None:
        links = {link: self.wires[link].values(self.outputs) for link in caller.links}
        answer = caller(links, self._whole, self._states.get(caller.name))
        self._keep({caller.name: answer}, self._whole)
        self.failures = {**answer.failures, **self.failures}

    def _solve(self, callers: Sequence[Caller]) -> None:
        alone = self._count == self._copies
        loop = Loop(callers, self.wires, self._guesses, self._solver, self._copies, alone)
        guesses = partial(loop.first_guesses, self._form.guess, self._count)
        habits = [self._form.constituents[one.name] for one in callers]
        has_state, earlier = any(one.has_state for one in habits), dict(self.outputs)
        if has_state and all(one.steps for one in habits):
            self.stepped += callers
            self._step_by_step(loop, guesses, earlier)
            return
        separate = not has_state and all(one.is_static or one.signature.cuttable for one in callers)
        loop.begin(self._whole, self._states, earlier)
        solve = converge_separately if separate else converge_histories
        self._note(loop, solve(loop.problem, guesses, self._alive()), self._whole)
        self._keep(loop.answers, self._whole)

    def _step_by_step(self, loop: Loop, guesses: Guesses, earlier: Mapping[str, Floats]) -> None:
        name, alive = loop.callers[0].name, self._alive()
        for instant, now in enumerate(self._call.instants.tolist()):
            loop.begin(span := slice(instant, instant + 1), self._states, earlier)
            before = self._marches.get(name, March())
            found = converge(loop.problem, before.guesses(now, guesses), alive, before.memory)
            self._marches[name] = before.after(now, found)
            self._note(loop, found, span)
            if found.misses:
                if not (alive := self._alive()).any():
                    return
                # They stay in the batch, where a wild state could make a constituent raise or hang.
                held = before.links[-1] if before.links else next(guesses())
                self._marches[name] = self._marches[name].holding(~alive, held)
                loop.problem.sweep(self._marches[name].links[-1])
            self._keep(loop.answers, span)

    def _note(self, loop: Loop, found: Solution, span: slice) -> None:
        for row, miss in found.misses.items():
            where = misses.place(self._call, span.start + miss.instant)
            self.failures[row] = misses.failure(loop, row, miss, where)
        if not (loop.answers or found.misses):  # It failed on links that it had borne before.
            assert loop.failure is not None
            raise ModelFailedError(loop.failure)
        self._iterations[:, span] += found.iterations.reshape(self._count, -1)
        most = min(int(found.iterations[0].max()), _MOST_ITERATIONS_KEPT)
        self._residuals.append((span, np.array([one[0] for one in found.residuals[: most + 1]])))
        if found.coarse:
            self._warnings[misses.COARSE] = None

    def _keep(self, answers: Mapping[str, Answer], span: slice) -> None:
        for name, answer in answers.items():
            self._states[name] = answer.state
            self._warnings |= {f"{name}: {warning}": None for warning in answer.warnings}
            for output, values in answer.outputs.items():
                if output not in self.outputs:
                    self.outputs[output] = np.full(self._iterations.shape, np.nan)
                self.outputs[output][:, span] = values

    def _refuse_broken_links(self, callers: Sequence[Caller]) -> None:
        """A later stage gets a harmless value for a realization that has failed."""
        given = {name for one in callers for name in one.linked_outputs if name in self.outputs}
        for link, wire in self.wires.items():
            for output in filter(given.__contains__, wire.outputs):
                if (broken := ~np.isfinite(values := self.outputs[output])).any():
                    for row in np.flatnonzero(broken.any(axis=1) & self._alive()).tolist():
                        where = misses.place(self._call, int(broken[row].argmax()))
                        message = misses.not_finite(link, output, where)
                        self.failures[row] = Failure("not finite", f"{message}.")
                    values[broken] = self._guesses.value(link, 1).flat[0]

    def _finished(self) -> Answer:
        count, failed = self._count // self._copies, list(self.failures)
        outputs = {}
        for habits in self._form.constituents.values():
            for name in habits.outputs:
                if (values := self.outputs.get(name)) is None:
                    values = np.full(self._iterations.shape, np.nan)
                outputs[name] = values[:count] if self._copies == 1 else values[:count].copy()
                outputs[name][[row for row in failed if row < count]] = np.nan
        longest = max((len(own) for _, own in self._residuals), default=0)
        residuals = np.full((longest, self._whole.stop), np.nan)
        for span, own in self._residuals:
            part = residuals[: len(own), span]
            np.fmax(part, own.reshape(len(own), -1), out=part)
        evaluations = {name: one.evaluations for name, one in self._callers.items()}
        state = State(self._form, self._states, self._marches, self.failures)
        return Answer(
            outputs,
            state if any(own is not None for own in self._states.values()) else None,
            self._form,
            list(self._warnings),
            {row: failure for row, failure in self.failures.items() if row < count},
            Convergence(self._iterations[:count], residuals, evaluations),
        )
