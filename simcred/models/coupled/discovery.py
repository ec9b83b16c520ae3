"""Calling each constituent once, to learn its outputs, which only its answer names."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from simcred.core.arrays import Floats
from simcred.errors import StudyError, listed
from simcred.models.coupled.constituent import Caller
from simcred.models.coupled.guesses import FirstGuesses
from simcred.models.coupled.wiring import Links, readiness, wires, wires_so_far
from simcred.models.protocol import Answer, Call, Form, Habits, ModelFailedError
from simcred.study.units import same_unit

_Refusal = ModelFailedError | StudyError


def discovered(callers: Sequence[Caller], links: Links, guesses: FirstGuesses, call: Call) -> Form:
    refusals: list[_Refusal] = []
    for turn in guesses.turns():
        trying = _Round(callers, links, guesses, turn, call)
        if trying.completed() and trying.settled():
            return _form({one.name: trying.habits[one.name] for one in callers}, turn)
        refusals.append(trying.refusal)
    if isinstance(first := refusals[0], StudyError):
        raise first
    if unguessed := [link for link in links if link not in guesses.given]:
        advice = (
            f"\n\nIf that is the fault of a first guess, give {listed(unguessed)} one under "
            "[inputs]: a number, or a list for a vector."
        )
        raise ModelFailedError(replace(first.failure, message=first.failure.message + advice))
    raise first


class _Round:
    """With one first guess. A constituent that fails may do better once others have answered."""

    def __init__(
        self, callers: Sequence[Caller], links: Links, guesses: FirstGuesses, turn: int, call: Call
    ) -> None:
        self._callers, self._links, self._call = callers, links, call
        self._given = guesses.given
        self._guesses = {link: guesses.value(link, turn) for link in links}
        for link, named in links.items():
            if not (isinstance(named, str) or self._guesses[link].ndim):
                self._guesses[link] = np.full(len(named), self._guesses[link])
        self._any_cut = any(one.signature.cuttable for one in callers)
        self._outputs: dict[str, Floats] = {}  # at the first instant
        self._shapes: dict[str, dict[str, tuple[int, ...]]] = {}  # of the links that each was given
        self.habits: dict[str, Habits] = {}
        self.refusal: _Refusal = StudyError("its vectors keep changing their lengths.")

    def completed(self) -> bool:
        while waiting := [one for one in self._callers if one.name not in self.habits]:
            known = wires_so_far(self._links, self.habits)
            waiting.sort(key=lambda one: readiness(set(one.links) - set(known), self._given))
            refusals: list[_Refusal] = []
            if not any(self._answered(one, refusals) for one in waiting):
                self.refusal = refusals[0]
                return False
        return True

    def settled(self) -> bool:
        """One that was given a number for what is a vector may return another shape for that."""
        for _ in self._callers:
            found = wires(self._links, self.habits)
            for link, wire in found.items():
                shape = (len(wire.outputs),) * wire.is_vector
                if (given := self._given.get(link)) is not None and given.shape not in ((), shape):
                    raise StudyError(
                        f"the first guess for {link!r} has {given.size} values, and its link "
                        f"{len(wire.outputs)}. Give one number, or one for each element."
                    )
                if self._guesses[link].shape != shape:
                    self._guesses[link] = np.full(shape, self._guesses[link].flat[0])
            misled = [
                one
                for one in self._callers
                if any(v != self._guesses[k].shape for k, v in self._shapes[one.name].items())
            ]
            if not misled:
                return True
            refusals: list[_Refusal] = []
            if not all(self._answered(one, refusals) for one in misled):
                self.refusal = refusals[0]
                return False
        return False

    def _answered(self, caller: Caller, refusals: list[_Refusal]) -> bool:
        count, instants = len(self._call.realizations), len(self._call.instants)
        steps = caller.may_step and self._any_cut
        for values in self._links_to_try(caller):
            for by_row, stop in _ways(caller.may_go_by_row, steps, instants):
                links = {
                    k: np.broadcast_to(v, (count, stop, *v.shape[2:])) for k, v in values.items()
                }
                try:
                    span = slice(0, stop)
                    answer = caller.by_row(links, span) if by_row else caller(links, span, None)
                except (ModelFailedError, StudyError) as error:
                    if isinstance(error, ModelFailedError) and error.failure.cause == "timed out":
                        raise
                    refusals.append(error)
                    continue
                self._note(caller, answer, steps and stop == 1, by_row)
                self._shapes[caller.name] = {k: v.shape[2:] for k, v in values.items()}
                return True
        return False

    def _links_to_try(self, caller: Caller) -> Iterator[dict[str, Floats]]:
        """What the others have returned; the guesses alone; and those as vectors of one."""
        known = wires_so_far(self._links, self.habits)
        guessed = {link: self._guesses[link][None, None] for link in caller.links}
        returned = {link: known[link].values(self._outputs) for link in guessed if link in known}
        for link, values in returned.items():
            if guessed[link].shape[2:] != values.shape[2:]:
                guessed[link] = np.full((1, 1, *values.shape[2:]), guessed[link].flat[0])
        if returned:
            yield guessed | {
                k: np.where(np.isfinite(v), v, guessed[k]) for k, v in returned.items()
            }
        yield guessed
        unsure = [k for k, v in guessed.items() if k not in known and v.ndim == 2]
        if unsure and caller.signature.timed is not None:
            yield guessed | {link: guessed[link][..., None] for link in unsure}

    def _note(self, caller: Caller, answer: Answer, steps: bool, by_row: bool) -> None:
        has_state = answer.state is not None
        self.habits[caller.name] = Habits(
            tuple(answer.outputs), answer.form, has_state, steps, by_row and not has_state
        )
        self._outputs |= {name: values[:, :1].copy() for name, values in answer.outputs.items()}


def _ways(by_row: bool, steps: bool, instants: int) -> list[tuple[bool, int]]:
    """Whether to call it by row, and on how many instants."""
    ways = [(True, 1)] * by_row + [(False, 1)] * steps + [(False, instants)]
    return list(dict.fromkeys(ways))


def _form(habits: Mapping[str, Habits], guess: int) -> Form:
    clocks = {name: own.form.time_unit for name, own in habits.items() if own.form.time_unit}
    first, unit = next(iter(clocks.items()), ("", ""))
    for name, own in clocks.items():
        if own != unit and not same_unit(own, unit):
            raise StudyError(
                f"the constituent {first!r} has its time in {unit}, and {name!r} in {own}. They "
                "are given the same instants, so convert one's."
            )
    forms = [own.form for own in habits.values()]
    return Form(
        {output: unit for form in forms for output, unit in form.units.items()},
        unit,
        vectors={name: own for form in forms for name, own in form.vectors.items()},
        constituents=habits,
        guess=guess,
    )
