"""Side-by-side timing: the contenders take turns, so that a noisy machine slows them alike."""

import statistics
import time


def take_turns(contenders, repeats):
    """Each one's seconds in each round."""
    seconds = {name: [] for name in contenders}
    for _ in range(repeats):
        for name, contender in contenders.items():
            started = time.perf_counter()
            contender()
            seconds[name].append(time.perf_counter() - started)
    return seconds


def show_ratio(what, slower, faster, goal=None):
    """Print the median of the rounds' ratios, and return whether it meets the goal."""
    ratios = [one / other for one, other in zip(slower, faster, strict=True)]
    ratio = statistics.median(ratios)
    met = goal is None or ratio >= goal
    print(
        f"{what}: {ratio:.3g} times ({min(ratios):.3g} to {max(ratios):.3g}; "
        f"{statistics.median(faster):.3g} s against {statistics.median(slower):.3g} s)"
        + ("" if goal is None else f", goal {goal}: {'met' if met else 'MISSED'}"),
        flush=True,
    )
    return met
