"""Links over whole histories, for models that cannot be stopped in time.

A history that will not converge as one is solved a half at a time, down to single instants if need
be. That relies on no instant depending on a later one, so the whole is always judged again.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from simcred.core.arrays import Flags, Floats
from simcred.core.coupling.iteration import Memory, Miss, Solution, converge
from simcred.core.coupling.problem import Problem, chosen, flagged

Guesses = Callable[[], Iterator[Floats]]


def converge_histories(problem: Problem, guesses: Guesses, wanted: Flags) -> Solution:
    windows = _Windows(problem, guesses)
    if windows.instants == 1:
        return converge(problem, guesses(), wanted, Memory())
    whole, again = None, wanted
    if not windows.singly:
        whole = converge(problem, guesses(), wanted, Memory())
        if not whole.misses:
            return whole
        again = flagged(whole.misses, len(wanted))
        windows.links = chosen(again, windows.links, whole.links)
        windows.iterations += whole.iterations
    windows.solve_halves(0, windows.instants, again)
    left = wanted & ~flagged(windows.misses, len(wanted))
    memory = Memory(rounding=np.maximum(windows.rounding, whole.memory.rounding if whole else 0.0))
    last = converge(problem, [windows.links], left, memory)
    return replace(
        last,
        misses={**last.misses, **windows.misses},
        iterations=windows.iterations + last.iterations,
        residuals=[*(whole.residuals if whole else ()), *last.residuals],
    )


class _Windows:
    def __init__(self, problem: Problem, guesses: Guesses) -> None:
        self._problem, self._guesses = problem, guesses
        self.links = next(guesses()).copy()
        count, self.instants, _ = self.links.shape
        self.singly = problem.solver.method == "swarm"  # It finds nothing among many unknowns.
        self.misses: dict[int, Miss] = {}
        self.iterations = np.zeros(count, np.int64)
        self.rounding: Floats | float = 0.0

    def solve_halves(self, start: int, stop: int, wanted: Flags) -> None:
        middle = (start + stop) // 2
        for first, end in ((start, middle), (middle, stop)):
            wanted = wanted & ~flagged(self.misses, len(wanted))
            if not wanted.any():
                return
            if self.singly and end - first > 1:
                self.solve_halves(first, end, wanted)
                continue
            misses = self._solved(slice(first, end), wanted)
            if end - first == 1:
                self.misses |= {row: replace(one, instant=first) for row, one in misses.items()}
            elif misses:
                self.solve_halves(first, end, flagged(misses, len(wanted)))

    def _solved(self, window: slice, wanted: Flags) -> dict[int, Miss]:
        def history(own: Floats) -> Floats:
            """Later instants hold the window's last value, which a model is likely to bear."""
            links = self.links.copy()
            links[wanted, window], links[wanted, window.stop :] = own[wanted], own[wanted, -1:]
            return links

        def guesses() -> Iterator[Floats]:
            yield self.links[:, window].copy()
            yield from (guess[:, window] for guess in self._guesses())

        problem = replace(self._problem, sweep=lambda x: self._problem.sweep(history(x))[:, window])
        peak = np.abs(self.links[:, : window.start]).max(axis=1, keepdims=True, initial=0.0)
        found = converge(problem, guesses(), wanted, Memory(peak, self.rounding))
        solved = wanted & ~flagged(found.misses, len(wanted))
        self.links = chosen(solved, history(found.links), self.links)
        self.iterations += found.iterations
        if np.ndim(found.memory.rounding):
            self.rounding = chosen(solved, np.asarray(found.memory.rounding), self.rounding)
        return dict(found.misses)
