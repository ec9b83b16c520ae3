"""A list of independent fits on Dask, with a ledger of the finished ones that survives a kill."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import numpy as np

from simcred.core.ranges import stretches, without
from simcred.flows.checkpointing import Checkpoints
from simcred.flows.context import RunContext
from simcred.flows.ensembles.flow import Round, worked
from simcred.models.guard import Guard
from simcred.store.catalogue import Catalogue
from simcred.store.checkpoints import Checkpoint
from simcred.store.fingerprint import job_fingerprint

Shared = TypeVar("Shared")
Item = TypeVar("Item")


@dataclass(frozen=True)
class Finished:
    """Each outcome is plain values and arrays of floats, so that a stored one is like a new one."""

    outcomes: Mapping[int, Checkpoint]  # by the fit's number
    pending: Sequence[slice]
    new: Sequence[int] = ()  # those that this run made

    def after(self, part: slice, outcome: Sequence[Checkpoint]) -> Self:
        own = dict(enumerate(outcome, part.start))
        pending = without(self.pending, part)
        return replace(
            self, outcomes={**self.outcomes, **own}, pending=pending, new=[*self.new, *own]
        )

    def checkpoint(self) -> Checkpoint:
        """With all the arrays in one, as thousands of small ones are slow to write."""
        entries = [
            [number, one.facts, [[name, values.shape] for name, values in one.arrays.items()]]
            for number, one in self.outcomes.items()
        ]
        arrays = [own.ravel() for one in self.outcomes.values() for own in one.arrays.values()]
        return Checkpoint({"fits": entries}, {"values": np.concatenate([np.empty(0), *arrays])})

    @classmethod
    def restored(cls, checkpoint: Checkpoint | None, count: int) -> Self:
        outcomes, end = {}, 0
        if checkpoint:
            for number, facts, shapes in checkpoint.facts["fits"]:
                arrays = {}
                for name, shape in shapes:
                    start, end = end, end + math.prod(shape)
                    arrays[name] = checkpoint.arrays["values"][start:end].reshape(shape)
                outcomes[number] = Checkpoint(facts, arrays)
        return cls(outcomes, stretches(~np.isin(np.arange(count), list(outcomes))))


@dataclass(frozen=True)
class Fits:
    """The job's plan holds and renews `fingerprint`, and its summary lists it in `checkpoints`."""

    fingerprint: str
    count: int
    rests_on: Any = None  # earlier results, which planning could not put in the fingerprint

    def stored(self, catalogue: Catalogue) -> Finished:
        return Finished.restored(self._checkpoints(catalogue).last(), self.count)

    def finished(
        self,
        context: RunContext,
        progress: tuple[str, str],
        work: Callable[[Shared, Sequence[Item], Guard], Sequence[Checkpoint]],
        shared: Callable[[], Shared],
        items: Sequence[Item],
    ) -> Finished:
        """`progress` is a label, and what the items are called. A task carries only its own."""
        ledger, (label, counted) = self.stored(context.catalogue), progress
        if not ledger.pending:
            return ledger
        checkpoints = self._checkpoints(context.catalogue)
        whole = Round(work, shared(), ledger.pending, 1, items)
        ledger = worked(
            context, (label, self.count), ledger, lambda _: whole, checkpoints, counted=counted
        )
        checkpoints.save(ledger.checkpoint())
        return ledger

    def _checkpoints(self, catalogue: Catalogue) -> Checkpoints:
        stamp = catalogue.stamp([self.fingerprint], ())
        stamp = job_fingerprint("fits", {"generation": stamp, "rests on": self.rests_on})
        return Checkpoints(catalogue.store, self.fingerprint, stamp)
