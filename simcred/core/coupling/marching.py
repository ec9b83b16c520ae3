"""Links that are solved an instant at a time, each from where the earlier ones point."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from simcred.core.arrays import Flags, Floats
from simcred.core.coupling.histories import Guesses
from simcred.core.coupling.iteration import Memory, Solution
from simcred.core.coupling.problem import chosen

_KEPT = 3  # instants, which make a parabola
_LONGEST_REACH = 2.5  # of the last step, that is extrapolated


@dataclass(frozen=True)
class March:
    instants: tuple[float, ...] = ()  # the latest
    links: tuple[Floats, ...] = ()
    memory: Memory = field(default_factory=Memory)

    def guesses(self, now: float, first: Guesses) -> Iterator[Floats]:
        if len(self.instants) > 1:
            before, last = self.instants[-2:]
            if 0 < now - last <= _LONGEST_REACH * (last - before):
                yield self._extrapolated(now)
        yield from self.links[-1:]
        yield from first()

    def after(self, now: float, solution: Solution) -> "March":
        kept = 1 - _KEPT
        earlier = [k for k, instant in enumerate(self.instants) if instant < now][kept:]
        return March(
            (*(self.instants[k] for k in earlier), now),
            (*(self.links[k] for k in earlier), solution.links),
            solution.memory,
        )

    def holding(self, rows: Flags, links: Floats) -> "March":
        """Problems that have failed stay at these links from now on."""
        return replace(self, links=tuple(chosen(rows, links, own) for own in self.links))

    def _extrapolated(self, now: float) -> Floats:
        """By changes from the last, so that a steady link stays exactly as it is."""
        guess = last = self.links[-1]
        for instant, links in zip(self.instants[:-1], self.links, strict=False):
            weight = 1.0
            for other in self.instants:
                weight *= 1.0 if other == instant else (now - other) / (instant - other)
            guess = guess + weight * (links - last)
        return guess
