"""Side-by-side timing: the contenders take turns, so that a noisy machine slows them alike."""

import os
import statistics
import sys
import tempfile
import time
from pathlib import Path

from simcred.examples import copy_example
from simcred.models.child import ALLOCATOR


def take_turns(contenders, repeats):
    """Each one's seconds in each round."""
    seconds = {name: [] for name in contenders}
    for _ in range(repeats):
        for name, contender in contenders.items():
            started = time.perf_counter()
            contender()
            seconds[name].append(time.perf_counter() - started)
    return seconds


def show(text, met=None, goal=""):
    """Print a figure, with its goal if it has one. Returns False if that is missed."""
    print(
        text + ("" if met is None else f", goal {goal}: {'met' if met else 'MISSED'}"), flush=True
    )
    return met is None or bool(met)


def show_ratio(what, these, those, least=None, most=None):
    """The median of the rounds' ratios of these seconds to those."""
    ratios = [one / other for one, other in zip(these, those, strict=True)]
    ratio = statistics.median(ratios)
    text = (
        f"{what}: {ratio:.3g} times ({min(ratios):.3g} to {max(ratios):.3g}; "
        f"{statistics.median(these):.3g} s over {statistics.median(those):.3g} s)"
    )
    if least is not None:
        return show(text, ratio >= least, f"at least {least}")
    return show(text) if most is None else show(text, ratio <= most, f"at most {most}")


def main(example, *benchmarks):
    """Run those that the command line names, or all, on a copy of the example."""
    if not ALLOCATOR.keys() <= os.environ.keys():
        # Both sides get the allocator settings that simcred gives its workers.
        os.execve(sys.executable, sys.orig_argv, os.environ | ALLOCATOR)
    by_name = {one.__name__: one for one in benchmarks}
    with tempfile.TemporaryDirectory() as folder:
        study = copy_example(example, Path(folder))
        outcomes = [by_name[name](study) for name in sys.argv[1:] or by_name]
    sys.exit(not all(outcomes))
