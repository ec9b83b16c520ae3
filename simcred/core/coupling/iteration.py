"""The iteration that every solver runs, until each problem's links agree or it is given up."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from simcred.core.arrays import Flags, Floats, Integers
from simcred.core.coupling.convolution import ConvolvedNewton
from simcred.core.coupling.newton import Newton
from simcred.core.coupling.problem import (
    MOST_ROUNDING,
    Iterate,
    Problem,
    Stepper,
    chosen,
    largest,
    peak,
)
from simcred.core.coupling.progress import Progress, rounding
from simcred.core.coupling.relaxation import Aitken, Plain
from simcred.core.coupling.secants import Secants
from simcred.core.coupling.swarming import Swarming

_STEPPERS: Mapping[str, type[Stepper]] = {
    "newton": Newton,
    "iqn-ils": Secants,
    "aitken": Aitken,
    "gauss-seidel": Plain,
    "jacobi": Plain,
    "swarm": Swarming,
}
_MOST_DENSE, _MOST_DENSE_IN_TIME = 64, 12  # unknowns for which Newton takes a whole Jacobian
_MOST_REFUSALS = 10  # in a row, by when a step is 1e-16 of what it was
_ZERO = 1e-12  # of its first guess: a link that tends to zero has no other size
_CANCELLED = 1e-10  # of its first size: what rounding may leave of such a link
_SMALLEST_ELEMENT = 1e-4  # of its vector's largest, as a size
_COARSE = 1e-6


@dataclass(frozen=True)
class Memory:
    """What earlier instants have shown of each problem."""

    peak: Floats | float = 0.0  # (problem, 1, link)
    rounding: Floats | float = 0.0  # likewise
    learnt: Floats | None = None  # the stepper's own


@dataclass(frozen=True)
class Miss:
    """Where a problem is furthest from agreeing."""

    kind: Literal["diverged", "stalled", "out of iterations", "not finite"]
    instant: int
    link: int
    residual: float
    size: float
    iterations: int


@dataclass(frozen=True)
class Solution:
    """The last sweep was at these links, for every problem that is not among the misses."""

    links: Floats
    misses: Mapping[int, Miss]  # by problem
    iterations: Integers  # (problem,)
    residuals: list[Floats]  # by iteration, each problem's largest over its link's size
    memory: Memory
    coarse: bool  # Rounding kept some links far further apart than the tolerance.


def converge(
    problem: Problem, guesses: Iterable[Floats], wanted: Flags, memory: Memory
) -> Solution:
    """Each problem starts from the first guess that gives finite values.

    Those that are not `wanted`, or have converged, are swept with the rest but never moved.
    """
    links, residual, started = _started(problem, guesses, wanted)
    solver, floor = problem.solver, np.maximum(memory.peak, _ZERO * peak(links))
    first = here = Iterate(links, residual, _size(problem, links, residual, floor))
    stepper, progress = _stepper(problem, links, memory), None
    alive, noise = started, memory.rounding
    iterations, refusals = np.zeros((2, len(links)), np.int64)
    length, residuals = np.ones(len(links)), []

    def is_apart() -> Flags:
        allowed = np.maximum(solver.tolerance * here.size, noise)
        return started & ~(largest(np.abs(here.residual) - allowed) <= 0)

    for iteration in range(solver.most_iterations + 1):
        residuals.append(largest(np.abs(here.residual) / here.size))
        going = (apart := is_apart()) & alive
        if not going.any() or iteration == solver.most_iterations:
            break
        if iteration > 1:  # Most steps of a history have ended by then.
            progress = progress or Progress(first)
            progress.note(here, going)
            if (stalled := going & progress.is_stalled()).any():
                share = solver.stated_tolerance or MOST_ROUNDING
                most = np.maximum(share * here.size, _CANCELLED * first.size)
                if (stalled := stalled & (largest(np.abs(here.residual) - most) <= 0)).any():
                    found = np.minimum(rounding(problem.sweep, here, stalled), most)
                    noise = np.maximum(noise, chosen(stalled, found, 0.0))
                    progress.wait_longer(stalled)
                    going &= is_apart()
            alive = alive & ~(going & (progress.is_hopeless() | (refusals >= _MOST_REFUSALS)))
            going &= alive
        links, moves = here.links, going.any()
        if moves:
            moved = links + length[:, None, None] * stepper.step(here, going, length)
            moved = progress.zeroed(here, moved, going) if progress else moved
            links = chosen(going & np.isfinite(largest(np.abs(moved))), moved, links)
        residual = problem.sweep(links) - links
        tried = Iterate(links, residual, _size(problem, links, residual, floor))
        finite = np.isfinite(largest(np.abs(residual)))
        taken = stepper.taken(here, tried, going & finite, length) if moves else going
        # The others' residuals are taken anew too, so that what is returned is what was judged.
        here = tried if (kept := taken | (~going & finite)).all() else _mixed(kept, tried, here)
        iterations += going
        refusals = (refusals + 1) * (going & ~taken)
        length = np.where(refusals, np.ldexp(length, -refusals), 1.0)

    grown = progress.has_grown() if progress else np.zeros_like(wanted)
    misses = {
        row: _miss(here, row, started[row], grown[row], alive[row], int(iterations[row]))
        for row in np.flatnonzero(wanted & (apart | ~started)).tolist()
    }
    coarse = False
    if np.ndim(noise):
        left = largest(np.abs(here.residual) / np.maximum(here.size, first.size))
        coarse = bool((started & ~apart & (left > max(_COARSE, solver.tolerance))).any())
    after = Memory(np.maximum(memory.peak, peak(here.links)), noise, stepper.learnt)
    return Solution(here.links, misses, iterations, residuals, after, coarse)


def _started(
    problem: Problem, guesses: Iterable[Floats], wanted: Flags
) -> tuple[Floats, Floats, Flags]:
    links, failed = None, wanted
    for guess in guesses:
        links = guess if links is None else chosen(failed, guess, links)
        residual = problem.sweep(links) - links
        if not (failed := wanted & ~np.isfinite(largest(np.abs(residual)))).any():
            break
    assert links is not None
    return links, residual, wanted & ~failed


def _stepper(problem: Problem, links: Floats, memory: Memory) -> Stepper:
    kind, most = _STEPPERS[problem.solver.method], _MOST_DENSE
    if kind is Newton and links[0].size > (most if links.shape[1] == 1 else _MOST_DENSE_IN_TIME):
        kind = ConvolvedNewton
    return kind(problem, memory.learnt)


def _size(problem: Problem, links: Floats, residual: Floats, floor: Floats) -> Floats:
    size = np.maximum(np.maximum(peak(links), peak(links + residual)), floor)
    for vector in problem.vectors:
        own = size[..., vector]
        np.maximum(own, _SMALLEST_ELEMENT * own.max(axis=2, keepdims=True), out=own)
    return np.where(size == 0, 1.0, size)


def _mixed(rows: Flags, these: Iterate, others: Iterate) -> Iterate:
    return Iterate(
        chosen(rows, these.links, others.links),
        chosen(rows, these.residual, others.residual),
        chosen(rows, these.size, others.size),
    )


def _miss(here: Iterate, row: int, started: bool, grown: bool, alive: bool, count: int) -> Miss:
    residual, size = here.residual[row], here.size[row, 0]
    shares = np.abs(residual) / size if started else ~np.isfinite(residual)
    instant, link = map(int, np.unravel_index(shares.argmax(), shares.shape))
    found = instant, link, float(residual[instant, link]), float(size[link]), count
    if not started:
        return Miss("not finite", *found)
    return Miss("diverged" if grown else "out of iterations" if alive else "stalled", *found)
