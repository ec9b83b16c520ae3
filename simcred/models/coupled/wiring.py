"""Which output feeds which constituent, and the order that they are solved in."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from graphlib import TopologicalSorter

import numpy as np

from simcred.core.arrays import Floats
from simcred.errors import StudyError, choices
from simcred.models.protocol import Habits

Links = Mapping[str, str | Sequence[str]]  # from an input to an output, or to a vector's elements


@dataclass(frozen=True)
class Wire:
    outputs: tuple[str, ...]
    is_vector: bool
    sources: frozenset[str]  # the constituents that give them

    def values(self, outputs: Mapping[str, Floats]) -> Floats:
        if self.is_vector:
            return np.stack([outputs[name] for name in self.outputs], axis=2)
        return outputs[self.outputs[0]]


def wires_so_far(links: Links, habits: Mapping[str, Habits]) -> dict[str, Wire]:
    """Of the links whose outputs are all among these constituents'."""
    source: dict[str, str] = {}
    for name, own in habits.items():
        for output in (*own.form.vectors, *own.outputs):
            if (other := source.setdefault(output, name)) != name:
                raise StudyError(
                    f"the constituents {other!r} and {name!r} both have an output named "
                    f"{output!r}. A coupled model's outputs are all of theirs, so rename one."
                )
    vectors = {k: v for own in habits.values() for k, v in own.form.vectors.items()}
    wires = {}
    for link, named in links.items():
        names = [named] if isinstance(named, str) else named
        if all(name in source for name in names):
            outputs = tuple(one for name in names for one in vectors.get(name, [name]))
            is_vector = not isinstance(named, str) or named in vectors
            wires[link] = Wire(outputs, is_vector, frozenset(source[name] for name in names))
    return wires


def wires(links: Links, habits: Mapping[str, Habits]) -> dict[str, Wire]:
    outputs = [name for own in habits.values() for name in (*own.form.vectors, *own.outputs)]
    found = wires_so_far(links, habits)
    for link, named in links.items():
        for name in [named] if isinstance(named, str) else named:
            if name not in outputs:
                raise StudyError(
                    f"links.{link}: no constituent has an output {name!r}. {choices(name, outputs)}"
                )
    return found


def stages(feeders: Mapping[str, Collection[str]]) -> Iterator[list[str]]:
    """Constituents that feed one another, or one alone; each stage after those that feed it."""
    upstream = {name: set(own) for name, own in feeders.items()}
    for through in feeders:
        for own in upstream.values():
            if through in own:
                own |= upstream[through]
    loop = {
        name: tuple(k for k in feeders if k == name or (k in own and name in upstream[k]))
        for name, own in upstream.items()
    }
    order = TopologicalSorter[tuple[str, ...]]()
    for name, fed in feeders.items():
        order.add(loop[name], *(loop[k] for k in feeders if k in fed and loop[k] != loop[name]))
    return map(list, order.static_order())


def readiness(unknown: Collection[str], guessed: Collection[str]) -> tuple[int, int]:
    """Lowest for the constituent to call next, given those of its links that are yet to come."""
    return len(set(unknown) - set(guessed)), len(unknown)
