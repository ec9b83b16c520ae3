"""How far a calibration has got, and that as a checkpoint."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace

import numpy as np

from simcred.core.arrays import Flags, Floats, Integers
from simcred.core.sampling.sampler import State
from simcred.flows.calibrate.failures import CAUSES, Example, Failures
from simcred.store.checkpoints import Checkpoint
from simcred.tasks.calibrate import TileResult


@dataclass(frozen=True)
class Round:
    """The answers so far for the points that are out. Its arrays are filled in place."""

    results: Floats  # (point, column)
    causes: Integers  # (point,) of failure, among CAUSES; -1 for none
    done: Flags  # (point,)

    @classmethod
    def blank(cls, count: int, width: int) -> "Round":
        return cls(np.zeros((count, width)), np.full(count, -1), np.zeros(count, np.bool_))

    def record(self, rows: Integers, answer: TileResult) -> None:
        self.results[rows] = answer.results
        failed = answer.failures
        self.causes[rows[list(failed)]] = [CAUSES.index(k.failure.cause) for k in failed.values()]
        self.done[rows] = True  # Last, so that Ctrl-C cannot leave a point half recorded.


@dataclass(frozen=True)
class Ledger:
    """Once the sampler has finished, a last round predicts the measurements from its draws."""

    state: State
    failures: Failures = field(default_factory=Failures)  # in the rounds that are whole
    warnings: Sequence[str] = ()  # the model's own
    round: Round | None = None
    predicted: Floats | None = None  # (draw, measurement), the channels in turn

    @property
    def runs(self) -> int:
        return self.state.runs + (0 if self.predicted is None else len(self.predicted))

    def checkpoint(self) -> Checkpoint:
        facts, arrays = self.state.saved()
        arrays = {f"state.{name}": values for name, values in arrays.items()}
        if self.round:
            arrays |= {f"round.{name}": values for name, values in vars(self.round).items()}
        if self.predicted is not None:
            arrays["predicted"] = self.predicted
        own = {
            "state": facts,
            "failed": self.failures.counts,
            "examples": {cause: asdict(one) for cause, one in self.failures.examples.items()},
            "warnings": self.warnings,
        }
        return Checkpoint(own, arrays | {"failed": self.failures.latest})

    @classmethod
    def restored(cls, checkpoint: Checkpoint) -> "Ledger":
        facts, arrays = checkpoint.facts, checkpoint.arrays
        state, answers = (
            {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}
            for prefix in ("state.", "round.")
        )
        examples = {cause: Example(**one) for cause, one in facts["examples"].items()}
        return cls(
            State.restored(facts["state"], state),
            Failures(facts["failed"], examples, arrays["failed"]),
            facts["warnings"],
            Round(**answers) if answers else None,
            arrays.get("predicted"),
        )

    def warned(self, warnings: Sequence[str]) -> "Ledger":
        """In an order that does not depend on which worker came first."""
        return replace(self, warnings=sorted({*self.warnings, *warnings})[:_MOST_WARNINGS])


_MOST_WARNINGS = 10
