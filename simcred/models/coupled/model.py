"""Constituents and the links between them, as one model."""

import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from simcred.core.arrays import Floats
from simcred.core.coupling.problem import Solver
from simcred.errors import StudyError, choices, listed, located
from simcred.models.coupled.constituent import Constituent
from simcred.models.coupled.evaluation import Evaluation
from simcred.models.coupled.wiring import Links
from simcred.models.guard import Guard
from simcred.models.parcel import Parcel
from simcred.models.protocol import Answer, Call, Evaluate, Limits, Model, Setting, Signature
from simcred.models.provenance import Provenance
from simcred.models.watching import pass_on, unwatched
from simcred.study.model_keys import AnyModelKeys, CoupleKeys, PythonKeys


@dataclass(frozen=True, kw_only=True)
class CoupledModel(Model):
    constituents: tuple[Constituent, ...]
    links: Links
    solver: Solver = field(default_factory=Solver)
    guessed: tuple[str, ...] = ()  # the links that the study gives a first guess
    signature: Signature = field(init=False)
    # For constituents that need a process of their own. It lasts as long as the model.
    _guards: list[Guard] = field(init=False, default_factory=list, compare=False)

    def __post_init__(self) -> None:
        signatures = [one.model.signature for one in self.constituents]
        object.__setattr__(self, "signature", _joint(signatures, self.links, self.guessed))

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_guards": []}

    @classmethod
    def load(
        cls, keys: CoupleKeys, setting: Setting, load: Callable[[AnyModelKeys, Setting], Model]
    ) -> "CoupledModel":
        offered = replace(
            setting, links=tuple(dict.fromkeys([*(setting.links or ()), *keys.links]))
        )
        constituents = []
        for name, own in keys.couple.items():
            with located(f"couple: {name}"):
                model = load(own.model_copy(update={"files": [*own.files, *keys.files]}), offered)
            constituents.append(Constituent(name, model, isinstance(own, PythonKeys | CoupleKeys)))
        _refuse_idle_links(keys.links, [one.model.signature for one in constituents])
        return cls(
            name=" + ".join(keys.couple),
            limits=Limits(keys.timeout, keys.retries),
            constituents=tuple(constituents),
            links=keys.links,
            solver=Solver(keys.solver, keys.tolerance, keys.max_iterations),
            guessed=tuple(link for link in keys.links if link in setting.constants),
        )

    @contextmanager
    def running(self) -> Iterator[Evaluate]:
        with ExitStack() as stack:
            yield self._evaluation({one.name: self._run(one, stack) for one in self.constituents})

    @contextmanager
    def running_as_given(self) -> Iterator[Evaluate | None]:
        with ExitStack() as stack:
            given = [stack.enter_context(one.model.running_as_given()) for one in self.constituents]
            if not any(given):
                yield None
                return
            pairs = zip(self.constituents, given, strict=True)
            yield self._evaluation({one.name: own or self._run(one, stack) for one, own in pairs})

    def provenance(self, texts: Iterable[str]) -> Provenance:
        texts = list(texts)
        each = {one.name: model.provenance(texts) for one, model in self._as_tried()}
        cuts = [(one.name, one.model.signature.cuttable) for one in self.constituents]
        return Provenance.joint([dict(self.links), self.solver, cuts], each)

    def cautions(self, values: Mapping[str, Any], instants: Floats) -> Iterator[str]:
        unlinked = {name: own for name, own in values.items() if name not in self.links}
        for _, model in self._as_tried():
            yield from model.cautions(unlinked, instants)

    def lacking(self, inputs: Sequence[str], site: str) -> str:
        needs = [
            f"{one.name!r} needs {listed(own)}"
            for one in self.constituents
            if (own := [name for name in inputs if name in one.model.signature.required])
        ]
        return (
            f"the constituent {' and '.join(needs)}, which is neither linked nor given at "
            f'sites.{site}. Add it under [inputs], or to `links` as {inputs[0]} = "OUTPUT".'
        )

    def restarting(self) -> "CoupledModel":
        return self._with_each(lambda model: model.restarting())

    def packed(self, parcel: Parcel) -> "CoupledModel":
        return replace(self._with_each(lambda model: model.packed(parcel)), parcel=parcel)

    def _with_each(self, change: Callable[[Model], Model]) -> "CoupledModel":
        changed = tuple(replace(one, model=change(one.model)) for one in self.constituents)
        return replace(self, constituents=changed)

    def _as_tried(self) -> Iterator[tuple[Constituent, Model]]:
        """A trial does not tell which of the Python constituents used a file."""
        for one in self.constituents:
            if one.watched:
                one.model.touched.add(self.touched)
            yield one, one.model

    def _evaluation(self, running: Mapping[str, Evaluate]) -> Evaluate:
        return Evaluation(self.constituents, running, self.links, self.solver, self.signature)

    def _run(self, constituent: Constituent, stack: ExitStack) -> Evaluate:
        model = constituent.model
        if model.limits.timeout or model.limits.process:
            if not self._guards:
                self._guards.append(Guard(watch=True))
                weakref.finalize(self, self._guards[0].close)
            return partial(_apart, constituent, stack.enter_context(self._guards[0].running(model)))
        evaluate = stack.enter_context(model.running())
        return evaluate if constituent.watched else partial(_apart, constituent, evaluate)


def _apart(constituent: Constituent, evaluate: Evaluate, call: Call) -> Answer:
    """Starting its process is no doing of the Python constituents'."""
    try:
        with unwatched():
            return evaluate(call)
    finally:
        if constituent.watched:
            pass_on(constituent.model.touched)


def _joint(each: Sequence[Signature], links: Links, guessed: Sequence[str]) -> Signature:
    required = dict.fromkeys(name for one in each for name in one.required if name not in links)
    optional = [name for one in each for name in one.optional if name not in (*links, *required)]
    timed = {one.timed for one in each}
    static = [one.timed is False and not one.seed for one in each]
    return Signature(
        required=tuple(required),
        optional=tuple(dict.fromkeys([*optional, *guessed])),
        takes_any=any(one.takes_any for one in each),
        refused=tuple(link for link in links if link not in guessed),
        timed=True if True in timed else None if None in timed else False,
        cuttable=any(one.cuttable for one in each)
        and all(one.cuttable or is_static for one, is_static in zip(each, static, strict=True)),
        vectorized=True,
        batched=all(one.batched for one in each),
        seed=next((one.seed for one in each if one.seed), None),
    )


def _refuse_idle_links(links: Links, each: Sequence[Signature]) -> None:
    for link, output in links.items():
        if not any(one.takes(link) for one in each):
            inputs = [name for one in each for name in (*one.required, *one.optional)]
            hint = f' A link is input = "output": is it {output} = "{link}"?' * (output in inputs)
            raise StudyError(
                f"links.{link}: no constituent has an input {link!r}.{hint} {choices(link, inputs)}"
            )
