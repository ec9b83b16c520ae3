"""Realizations on their way through time, in batches, where a failure costs only itself."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

from simcred.core.arrays import Floats, Integers
from simcred.core.ranges import blocks, length, without
from simcred.errors import RunError, StudyError
from simcred.models.protocol import Evaluate, Failure
from simcred.models.simulation import Batch, Simulation

_PIECES = 16  # of a batch that failed. Halving it would pay for a hang or a crash too many times.


@dataclass(frozen=True)
class Tile:
    """A realization's tiles come in order of time, but may start over from the first instant."""

    rows: slice  # of the cohort
    block: slice
    outputs: Mapping[str, Floats]  # (realization, time)


# It returns the rows that it finds to have failed.
Reducer = Callable[[Tile], Mapping[int, Failure]]


@dataclass
class _Group:
    rows: slice
    batch: Batch
    tries: int
    live: Sequence[slice]  # The other rows stay in the batch, whose state cannot be split.
    blocks_done: int = 0


class Cohort:
    """Only a realization that fails alone has failed, so no result depends on the batches."""

    def __init__(
        self,
        simulation: Simulation,
        evaluate: Evaluate,
        realizations: Integers,
        tiles: Iterable[slice],
        reduce: Reducer,
        allowed: int,
        given: Mapping[str, Floats] | None = None,
    ) -> None:
        """`tiles` are the rows to compute, a call each. More than `allowed` failures raise.

        Scalars that are `given`, over (realization,), are not drawn.
        """
        self.failures: dict[int, Failure] = {}  # by row
        self._simulation, self._evaluate, self._realizations = simulation, evaluate, realizations
        self._reduce, self._allowed = reduce, allowed
        self._may_fail = simulation.model.limits.outlives_a_failure(allowed)
        drawn = {k: v for k, v in simulation.scalars.items() if k not in (given or ())}
        self._scalars = {k: v.draw(realizations) for k, v in drawn.items()} | dict(given or {})
        self._blocks: list[slice] = []
        if not simulation.model.signature.batched:
            tiles = [one for rows in tiles for one in blocks(rows.start, rows.stop, 1)]
        self._groups = [self._group(rows) for rows in tiles]

    def advance(self, block: slice) -> None:
        self._blocks.append(block)
        self._groups = [going for group in self._groups for going in self._caught_up(group)]

    def _group(self, rows: slice, tries: int = 0) -> _Group:
        scalars = {name: values[rows] for name, values in self._scalars.items()}
        batch = Batch(self._simulation, self._evaluate, self._realizations[rows], scalars)
        return _Group(rows, batch, tries, [rows])

    def _caught_up(self, group: _Group) -> list[_Group]:
        """The groups that its realizations are in once they have reached the latest block."""
        rescued: list[_Group] = []
        while group.live and group.blocks_done < len(self._blocks):
            block = self._blocks[group.blocks_done]
            outputs = self._advanced(group.batch, block)
            if isinstance(outputs, Failure):
                return rescued + self._rescued(group, group.live, outputs)
            group.blocks_done += 1
            for own_row, failure in sorted(group.batch.failures.items()):
                alone = slice(group.rows.start + own_row, group.rows.start + own_row + 1)
                if (live := without(group.live, alone)) != list(group.live):
                    group.live = live
                    rescued += self._failed_alone(alone, group.tries, failure)
            for rows in group.live:
                own = slice(rows.start - group.rows.start, rows.stop - group.rows.start)
                tile = Tile(rows, block, {name: values[own] for name, values in outputs.items()})
                for row, failure in self._reduce(tile).items():
                    group.live = without(group.live, slice(row, row + 1))
                    rescued += self._rescued(group, [slice(row, row + 1)], failure)
        return [group, *rescued] if group.live else rescued

    def _advanced(self, batch: Batch, block: slice) -> dict[str, Floats] | Failure:
        """A solver that gives up may return nothing, or too little, where its trial did not."""
        try:
            return batch.advance(block)
        except StudyError as error:
            if not (self._may_fail and self._simulation.outputs):
                raise
            return Failure("malformed", str(error))

    def _failed_alone(self, row: slice, tries: int, failure: Failure) -> list[_Group]:
        if tries < self._simulation.model.limits.retries:
            return self._caught_up(self._group(row, tries + 1))
        self.failures[row.start] = failure
        if len(self.failures) > self._allowed:
            realization = int(self._realizations[row.start])
            raise too_many_failures(self._simulation, realization, failure, self._allowed)
        return []

    def _rescued(self, group: _Group, suspects: Sequence[slice], failure: Failure) -> list[_Group]:
        simulation, first = self._simulation, int(self._realizations[suspects[0].start])
        retries = simulation.model.limits.retries
        # A stored run is the same in any batch, and reading it alone may cost as much as all.
        stored = simulation.model.signature.grain and failure.cause == "not finite"
        if length(group.rows) == 1 or stored:
            return self._failed_alone(suspects[0], retries if stored else group.tries, failure)
        size = -(-length(*suspects) // _PIECES)
        pieces = [piece for rows in suspects for piece in blocks(rows.start, rows.stop, size)]
        groups = [going for piece in pieces for going in self._caught_up(self._group(piece))]
        # A large batch may well outlast a timeout, and a process can be killed from outside.
        if not self._may_fail and failure.cause in ("raised", "not finite"):
            last = self._realizations[group.rows.stop - 1]
            raise RunError(
                f"{simulation.model.name} failed on realizations "
                f"{self._realizations[group.rows.start]} to {last} together, but not when called "
                "again on fewer. It is given many realizations at once, each random scalar as an "
                "(M, 1) array; if it takes one at a time, set vectorized = false in its table. If "
                "it fails only now and then, give it `retries`."
                f"\n\n{failure.message}\n\nThe inputs of realization {first}:\n"
                + simulation.described(first)
            )
        return groups


def too_many_failures(
    simulation: Simulation, realization: int, failure: Failure, allowed: int
) -> RunError:
    """It shows one of them."""
    verdict = (
        f"More realizations failed than the {allowed:,} that max_failed allows."
        if allowed
        else "One failure fails the run. To leave a few out, set max_failed in the job."
    )
    if failure.cause == "not finite" and simulation.scalars:
        verdict += " If an input is outside the model's range, bound it with low and high."
    if "TypeError: only" in failure.message and simulation.model.signature.vectorized:
        verdict += " If the model takes plain numbers, set vectorized = false in its table."
    inputs = simulation.described(realization)
    return RunError(
        f"{simulation.model.name} failed on realization {realization}.\n\n{failure.message}\n\n"
        + (f"Its inputs:\n{inputs}\n\n" if inputs else "")
        + verdict
    )
