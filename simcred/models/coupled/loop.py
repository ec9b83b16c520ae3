"""Constituents that feed one another, as the sweep that a solver iterates on."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from simcred.core.arrays import Floats
from simcred.core.coupling.problem import Problem, Solver
from simcred.models.coupled.constituent import Caller
from simcred.models.coupled.guesses import FirstGuesses
from simcred.models.coupled.wiring import Wire, readiness
from simcred.models.protocol import Answer, Failure, ModelFailedError


class Loop:
    def __init__(
        self,
        callers: Sequence[Caller],
        wires: Mapping[str, Wire],
        guesses: FirstGuesses,
        solver: Solver,
        copies: int,
        alone: bool,
    ) -> None:
        """`alone` is whether the call is for one realization."""
        names = {one.name for one in callers}
        taken = dict.fromkeys(link for one in callers for link in one.links)
        self.wires = {link: wires[link] for link in taken}
        self._inner = [link for link in taken if wires[link].sources & names]
        self.callers, fresh = self._in_order(callers, guesses)
        self._fresh = {} if solver.guesses_every_link else fresh
        passed = {link for own in self._fresh.values() for link in own}
        self._columns: dict[str, slice] = {}  # of the links that the solver guesses
        self.unknowns: list[tuple[str, str]] = []  # each column's input and output
        for link in self._inner:
            if link not in passed:
                start = len(self.unknowns)
                self.unknowns += [(link, output) for output in wires[link].outputs]
                self._columns[link] = slice(start, len(self.unknowns))
        vectors = tuple(own for link, own in self._columns.items() if wires[link].is_vector)
        self.problem = Problem(self._sweep, solver, vectors, copies)
        self._guesses, self._alone = guesses, alone
        self._span = slice(0, 0)
        self._states: Mapping[str, Any] = {}
        self._upstream: dict[str, Floats] = {}
        self._outer: dict[str, Floats] = {}
        self.answers: dict[str, Answer] = {}  # of the last sweep; none if it failed
        self.failure: Failure | None = None  # the first in this span

    def begin(self, span: slice, states: Mapping[str, Any], outputs: Mapping[str, Floats]) -> None:
        """`outputs` are those of earlier stages, over the whole call."""
        self._span, self._states, self.failure = span, states, None
        needed = [name for wire in self.wires.values() for name in wire.outputs]
        self._upstream = {name: outputs[name][:, span] for name in needed if name in outputs}
        self._outer = {
            link: wire.values(self._upstream)
            for link, wire in self.wires.items()
            if link not in self._inner
        }

    def first_guesses(self, first: int, count: int) -> Iterator[Floats]:
        for turn in self._guesses.turns(first):
            links = np.empty((count, self._span.stop - self._span.start, len(self.unknowns)))
            for link, columns in self._columns.items():
                links[..., columns] = self._guesses.value(link, turn)
            yield links

    def _in_order(
        self, callers: Sequence[Caller], guesses: FirstGuesses
    ) -> tuple[list[Caller], dict[str, list[str]]]:
        """And after each, the links that it completes before any constituent has needed them."""
        waiting, order, to_come, fresh = list(callers), [], set(self._inner), {}
        while waiting:
            caller = min(waiting, key=lambda one: readiness(to_come & {*one.links}, guesses.given))
            waiting.remove(caller)
            order.append(caller)
            later = {one.name for one in waiting}
            done = [k for k in self._inner if k in to_come and not self.wires[k].sources & later]
            fresh[caller.name] = [k for k in done if not any(k in one.links for one in order)]
            to_come -= set(done)
        return order, fresh

    def _sweep(self, guessed: Floats) -> Floats:
        links, outputs = dict(self._outer), dict(self._upstream)
        for link, columns in self._columns.items():
            links[link] = guessed[..., columns if self.wires[link].is_vector else columns.start]
        returned, broken = np.empty_like(guessed), []
        self.answers = {}
        for caller in self.callers:
            try:
                answer = caller(links, self._span, self._states.get(caller.name))
            except ModelFailedError as error:
                self._bear(error.failure)
                return np.full_like(guessed, np.nan)
            self.answers[caller.name] = answer
            outputs.update(answer.outputs)
            for link in self._fresh.get(caller.name, ()):
                links[link] = values = self.wires[link].values(outputs)
                if not (finite := np.isfinite(values)).all():  # It could hang the next, or be lost.
                    links[link] = np.where(finite, values, self._guesses.value(link, 1))
                    broken.append(~finite.reshape(*guessed.shape[:2], -1).all(axis=2))
        for column, (_, output) in enumerate(self.unknowns):
            returned[..., column] = outputs[output]
        for flags in broken:
            returned[flags] = np.nan
        return returned

    def _bear(self, failure: Failure) -> None:
        """The solver steps back from a guess that fails. In a batch, it cannot tell whose did."""
        if failure.cause == "timed out":
            raise ModelFailedError(failure) from None
        if not self._alone:
            raise ModelFailedError(replace(failure, cause="unconverged")) from None
        self.answers, self.failure = {}, self.failure or failure
