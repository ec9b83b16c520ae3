"""How often a segment's search misses the global minimum: python benchmarks/misses.py [seeds]

Each seed has its own truth, noise and sample. A miss is a fit whose objective is more than 1 above
that of the true values. It is silent if it has no flag. Exits with 1 if any is silent.
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import segment_cases as cases

CASES = {
    "oscillator": cases.oscillator,
    "oscillator, 200% noise, bad guess": partial(cases.oscillator, count=3000, noise=2, start=2.5),
    "free decay": cases.free_decay,
    "free decay, 200% noise": partial(cases.free_decay, noise=2),
    "Duffing": cases.duffing,
    "pendulum": cases.pendulum,
    "three storeys": cases.three_storey,
}


def silent_misses(name, seeds):
    missed, flagged, runs = np.zeros((3, seeds), int)
    for seed in range(seeds):
        case = CASES[name](seed)
        fit = case.fit(seed)
        missed[seed] = not fit.objective < case.objective(case.truth) + 1
        flagged[seed], runs[seed] = not fit.converged, fit.model_runs
    silent = np.sum(missed > flagged)
    print(
        f"{name}: {missed.sum()} of {seeds} missed, {silent} silently; {flagged.sum()} flagged; "
        f"median {np.median(runs):.0f} model runs",
        flush=True,
    )
    return silent


if __name__ == "__main__":
    seeds = int(sys.argv[1]) if sys.argv[1:] else 50
    sys.exit(int(sum(silent_misses(name, seeds) for name in CASES) > 0))
