"""One of a coupled model's parts, and calling it as its own kind expects."""

import copy
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simcred.core.arrays import Floats
from simcred.errors import StudyError, listed
from simcred.models.protocol import (
    Answer,
    Call,
    Evaluate,
    Failure,
    Habits,
    Model,
    ModelFailedError,
)

_SEED_PRIME, _SEED_FACTOR = 2**31 - 1, 48271
_MOST_ROWS_KEPT = 10_000


@dataclass(frozen=True)
class Constituent:
    name: str
    model: Model
    watched: bool = True  # Only a trial shows which files it reads.

    def takes_unasked(self, link: str) -> bool:
        """As a program's table or `**kwargs` does, which is offered all that there is."""
        signature = self.model.signature
        named = link in signature.required or (
            link in signature.optional and signature.timed is not None
        )
        return signature.takes(link) and not named


class Caller:
    """A constituent within one call of the coupled model."""

    def __init__(
        self,
        constituent: Constituent,
        evaluate: Evaluate,
        call: Call,
        links: Iterable[str],
        seed: tuple[str | None, int],
    ) -> None:
        """`seed` is the coupled model's input of that kind, and this constituent's place."""
        self.constituent, self.signature = constituent, constituent.model.signature
        self.name = constituent.name
        self.links = [link for link in links if self.signature.takes(link)]
        self.habits: Habits | None = None
        self.linked_outputs: tuple[str, ...] = ()
        self.evaluations = 0
        self._evaluate, self._call = evaluate, call
        own = [k for k in call.inputs if self.signature.takes(k) and k not in (*links, seed[0])]
        self._scalars = tuple(k for k in own if k in call.scalars)
        self._histories = tuple(k for k in own if k in call.histories)
        self._constants = {
            k: call.inputs[k] for k in own if k not in (*self._scalars, *self._histories)
        }
        if self.signature.seed and seed[0]:  # Two constituents must not draw the same numbers.
            drawn = int(call.inputs[seed[0]].item()) * pow(_SEED_FACTOR, seed[1], _SEED_PRIME)
            self._constants[self.signature.seed] = drawn % _SEED_PRIME
        self._rows: dict[bytes, Answer] = {}

    @property
    def is_static(self) -> bool:
        timed = self.signature.timed
        return timed is False or (timed is None and not self._call.in_time)

    @property
    def may_step(self) -> bool:
        stepwise = self.signature.cuttable or (self.is_static and not self.signature.seed)
        return stepwise and not self._has_value_for_each_row()

    @property
    def may_go_by_row(self) -> bool:
        """Where all its other inputs are plain numbers, it would expect its links to be too."""
        if self.signature.vectorized or self._histories or self._has_value_for_each_row():
            return False
        return self.is_static and not any(map(self.constituent.takes_unasked, self.links))

    def __call__(self, links: Mapping[str, Floats], span: slice, state: Any) -> Answer:
        """`links` are over the span's (realization, time), and a vector has a further axis."""
        if self.habits and self.habits.by_row:
            return self.by_row(links, span)
        vectorized = self.signature.vectorized
        given = {k: (links[k] if vectorized else links[k][0]).copy() for k in self.links}
        return self._answer(given, span, state)

    def by_row(self, links: Mapping[str, Floats], span: slice) -> Answer:
        """Rows whose links are equal, or have stopped moving, cost no further call."""
        answers = []
        for row, instant in enumerate(range(span.start, span.stop)):
            own = {k: links[k][0, row] for k in self.links}
            if (key := b"".join(one.tobytes() for one in own.values())) not in self._rows:
                if len(self._rows) > _MOST_ROWS_KEPT:
                    self._rows.clear()
                given = {k: self._at_one_row(v) for k, v in own.items()}
                self._rows[key] = self._answer(given, slice(instant, instant + 1), None)
            answers.append(self._rows[key])
        outputs = {k: np.hstack([one.outputs[k] for one in answers]) for k in answers[0].outputs}
        return replace(answers[0], outputs=outputs)

    def _at_one_row(self, link: Floats) -> Any:
        if not link.ndim:
            return float(link)
        return link.copy() if self.signature.timed is False else link[None].copy()

    def _has_value_for_each_row(self) -> bool:
        rows = len(self._call.instants)
        arrays = [v for v in self._constants.values() if isinstance(v, np.ndarray | list)]
        return self.is_static and rows > 1 and any(np.shape(one)[-1:] == (rows,) for one in arrays)

    def _answer(self, links: dict[str, Any], span: slice, state: Any) -> Answer:
        tries = self.constituent.model.limits.retries
        while True:
            call = self._own_call(copy.deepcopy(links) if tries else links, span, state)
            self.evaluations += len(call.realizations) * len(call.instants)
            try:
                answer = self._evaluate(call)
            except ModelFailedError as error:
                if not tries:
                    raise ModelFailedError(self._failure(error.failure, links, call)) from None
                tries -= 1
                continue
            if call.outputs and answer.outputs.keys() != set(call.outputs):
                raise StudyError(
                    f"{self.name} returned the outputs {listed(answer.outputs)}, but at first "
                    f"{listed(call.outputs)}. Return the same ones every time."
                )
            return answer

    def _own_call(self, links: dict[str, Any], span: slice, state: Any) -> Call:
        """All is copied, as a model may work in place, and the step may be repeated."""
        call, vectorized, habits = self._call, self.signature.vectorized, self.habits
        inputs = links | {
            k: v if isinstance(v, float | int | str) else copy.deepcopy(v)
            for k, v in self._constants.items()
        }
        for name in self._scalars:
            inputs[name] = call.inputs[name].copy() if vectorized else call.inputs[name].item()
        for name in self._histories:
            if (values := call.inputs[name]).ndim == 1:
                inputs[name] = values[span].copy()
            else:
                inputs[name] = values[slice(None) if vectorized else 0, span].copy()
        instants, needed = call.instants[span], {}
        if habits and self.signature.keeps_own_time:
            needed = {k: v[span] for k, v in call.needed.items() if k in habits.outputs}
            needed |= {name: np.ones(len(instants), np.bool_) for name in self.linked_outputs}
        return Call(
            inputs,
            instants,
            call.in_time,
            call.realizations,
            _copied(state),
            habits.outputs if habits else (),
            habits.form if habits else None,
            needed,
            self._scalars,
            (*self._histories, *links),
        )

    def _failure(self, failure: Failure, links: Mapping[str, Any], call: Call) -> Failure:
        shown = [
            f"{name} = {np.array2string(np.squeeze(values), threshold=6, separator=', ')}"
            for name, values in links.items()
        ]
        one_step = call.in_time and len(call.instants) == 1
        when = f" at t = {call.instants[0]:g}" if one_step else ""
        given = f", given {'; '.join(shown)}" if shown else ""
        lead = f"Its constituent {self.name!r} failed{when}{given}."
        return replace(failure, message=f"{lead}\n\n{failure.message}")


def _copied(state: Any) -> Any:
    """A tuple of arrays, as most states are, takes `deepcopy` several times as long."""
    if type(state) is tuple:
        return tuple(map(_copied, state))
    if type(state) is np.ndarray and state.dtype != object:
        return state.copy(order="K")
    return state if state is None or isinstance(state, float) else copy.deepcopy(state)
