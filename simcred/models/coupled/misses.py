"""What a user is told of links that would not agree."""

import math

import numpy as np

from simcred.core.coupling.iteration import Miss
from simcred.core.coupling.problem import MOST_ROUNDING
from simcred.models.coupled.loop import Loop
from simcred.models.protocol import Call, Failure

_OTHER_SOLVERS = {"newton": ("iqn-ils", "aitken"), "iqn-ils": ("newton", "aitken")}
_NEARLY = 0.02  # of a link's size

COARSE = (
    "a constituent's outputs are rounded or noisy, so its links agree only to between 1e-6 and "
    f"{MOST_ROUNDING:g} of their size. Have it give more digits, or state the `tolerance` that "
    "will do."
)


def place(call: Call, instant: int) -> str:
    if call.in_time:
        return f" at t = {call.instants[instant]:g}"
    return f" at row {call.instants[instant] + 1:g} of the data" * (len(call.instants) > 1)


def not_finite(link: str, output: str, where: str) -> str:
    return f"The link {link} = {output!r} is not finite{where}"


def failure(loop: Loop, row: int, miss: Miss, where: str) -> Failure:
    link, output = loop.unknowns[miss.link]
    if miss.kind == "not finite":
        return loop.failure or _never_finite(loop, row, link, output, where)
    solver, share = loop.problem.solver, abs(miss.residual) / miss.size
    one, other = _OTHER_SOLVERS.get(solver.method, ("newton", "iqn-ils"))
    remedies = [f'Try solver = "{one}" or "{other}"']
    if miss.kind == "out of iterations":
        remedies.append("a larger max_iterations")
    if solver.method in _OTHER_SOLVERS:
        remedies.append(f"a first guess for {link!r} under [inputs]")
    message = (
        f"The coupling {'diverged' if miss.kind == 'diverged' else 'did not converge'}{where}. "
        f"After {miss.iterations} iteration(s) of {solver.method}, the link {link} = {output!r} "
        f"has a residual of {miss.residual:.3g}, which is {share:.2g} of its size, against a "
        f"tolerance of {solver.tolerance:g}. {', or '.join(remedies)}."
    )
    if miss.kind == "stalled" and 0 < share < _NEARLY:
        enough = 10.0 ** math.ceil(math.log10(2 * share))
        message += (
            " If a constituent rounds its outputs, have it give more digits, or set "
            f"tolerance = {enough:g} beside `links`."
        )
    elif solver.method in _OTHER_SOLVERS:
        message += " The links may also have no solution for these inputs."
    if loop.failure:
        message += f"\n\nOn the way, a guess had to be taken back. {loop.failure.message}"
    return Failure("unconverged", message)


def _never_finite(loop: Loop, row: int, link: str, output: str, where: str) -> Failure:
    """The first link to break, of which the guessed one may only be the victim."""
    for answer in reversed(loop.answers.values()):
        for name, wire in loop.wires.items():
            for own in set(wire.outputs) & answer.outputs.keys():
                if not np.isfinite(answer.outputs[own][row]).all():
                    link, output = name, own
    return Failure(
        "not finite",
        f"{not_finite(link, output, where)}, from any first guess that was tried. If a guess is at "
        "fault, give the linked inputs better ones under [inputs].",
    )
