"""A constituent whose discrepancy is added to its outputs before they are passed on.

The discrepancies come with each call, as two further inputs, so one model serves a whole search.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from simcred.core.arrays import Floats
from simcred.core.fitted import Axis, ConstituentError
from simcred.models.parcel import Mover, Parcel
from simcred.models.protocol import Answer, Call, Evaluate, Model
from simcred.models.provenance import Provenance

CORRECTIONS = "fitted_corrections"  # a constant: `Corrections`
DRAW = "fitted_draw"  # a scalar: which row of their coefficients a realization has


@dataclass(frozen=True, repr=False)
class Corrections:
    errors: Sequence[ConstituentError] = ()

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __repr__(self) -> str:
        return f"<the discrepancies of {len(self.errors)} output(s)>"


@dataclass(frozen=True, kw_only=True)
class CorrectedModel(Model):
    model: Model
    constituent: str

    @classmethod
    def around(cls, model: Model, constituent: str) -> Self:
        optional = (*model.signature.optional, CORRECTIONS, DRAW)
        return cls(
            name=model.name,
            signature=replace(model.signature, optional=optional),
            limits=model.limits,
            touched=model.touched,
            parcel=model.parcel,
            model=model,
            constituent=constituent,
        )

    @contextmanager
    def running(self) -> Iterator[Evaluate]:
        with self.model.running() as evaluate:
            yield partial(self._evaluate, evaluate)

    def provenance(self, texts: Iterable[str]) -> Provenance:
        return self.model.provenance(texts)

    def refuse_if_short(self, needed: Floats) -> None:
        self.model.refuse_if_short(needed)

    def packed(self, parcel: Parcel) -> Self:
        return replace(self, parcel=parcel, model=self.model.packed(parcel))

    def paths_here(self) -> AbstractContextManager[Mover]:
        return self.model.paths_here()

    def _evaluate(self, evaluate: Evaluate, call: Call) -> Answer:
        inputs = dict(call.inputs)
        corrections, draws = inputs.pop(CORRECTIONS, Corrections()), inputs.pop(DRAW, 0)
        shape = len(call.realizations), len(call.instants)
        rows = np.broadcast_to(np.ravel(draws), shape[:1]).astype(np.int64)
        with np.errstate(over="ignore", invalid="ignore"):  # The solver reports a divergence.
            # First, as a model may work in place on what it is given.
            errors = [
                (one.output, one.discrepancy.along(rows, _where(one.axes, inputs, call, shape)))
                for one in corrections.errors
                if one.constituent == self.constituent
            ]
        answer = evaluate(replace(call, inputs=inputs))
        outputs = dict(answer.outputs)
        with np.errstate(invalid="ignore"):
            for output, error in errors:
                if output in outputs:
                    outputs[output] = outputs[output] + error
        return replace(answer, outputs=outputs)


def _where(
    axes: Sequence[Axis], inputs: Mapping[str, Any], call: Call, shape: tuple[int, int]
) -> Floats:
    """Over (realization, time, axis)."""
    where = np.empty((*shape, len(axes)))
    for column, axis in enumerate(axes):
        values = np.asarray(call.instants if axis.input == "t" else inputs[axis.input], float)
        where[..., column] = values if axis.element is None else values[..., axis.element]
    return where
