"""Links whose instants, or rows of data, are each a problem of their own."""

from dataclasses import replace

import numpy as np

from simcred.core.arrays import Flags, Floats
from simcred.core.coupling.histories import Guesses
from simcred.core.coupling.iteration import Memory, Miss, Solution, converge
from simcred.core.coupling.problem import Problem, flagged


def converge_separately(problem: Problem, guesses: Guesses, wanted: Flags) -> Solution:
    """Its iterations and residuals are over (problem, time). One miss fails all of a problem."""
    count, instants, links = shape = next(guesses()).shape

    def cells(values: Floats) -> Floats:
        return values.reshape(count * instants, 1, links)

    each = replace(problem, sweep=lambda x: cells(problem.sweep(x.reshape(shape))))
    found = converge(each, map(cells, guesses()), np.repeat(wanted, instants), Memory())
    misses: dict[int, Miss] = {}
    for cell, miss in found.misses.items():
        misses.setdefault(cell // instants, replace(miss, instant=cell % instants))
    found = replace(
        found,
        links=found.links.reshape(shape),
        misses=misses,
        iterations=found.iterations.reshape(count, instants),
        residuals=[one.reshape(count, instants) for one in found.residuals],
    )
    if not misses or instants == 1 or problem.solver.method == "swarm":
        return found
    # A model may tie its rows together after all, as the points of a field.
    again = flagged(misses, count)
    starts = (np.where(again[:, None, None], guess, found.links) for guess in guesses())
    whole = converge(problem, starts, again, Memory())
    return replace(
        found,
        links=whole.links,
        misses={row: misses[row] for row in whole.misses},
        iterations=found.iterations + whole.iterations[:, None],
    )
