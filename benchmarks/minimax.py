"""The interval job: python benchmarks/minimax.py [runs] [measurements] [groups]

Exits with 1 if a goal is missed. Run it on an otherwise idle machine.
"""

import runpy
from functools import partial

import numpy as np
from running import run, workers
from scipy.optimize import differential_evolution
from timing import main, show, show_ratio, take_turns

from simcred.core.least_squares.problem import Unknown
from simcred.core.minimax.problem import Problem
from simcred.core.minimax.search import fit_minimax

BOUNDS, NOMINAL, ACCURACY = [(0.01, 0.3), (1e5, 1.5e6)], (0.06284, 393900), 0.19036


def slab(study, t, measured):
    temperature = runpy.run_path(str(study.with_name("slab.py")))["temperature"]
    pairs = zip(("k", "rho_cp"), BOUNDS, NOMINAL, strict=True)
    return Problem(
        lambda points: temperature(t, 1000, 0.0127, *points.T[..., None]) - measured,
        measured,
        [Unknown(name, *bounds, start) for name, bounds, start in pairs],
    )


def table_1(study):
    rows = study.with_name("specimen_1.csv").read_text().splitlines()[1:]
    return np.loadtxt(rows, delimiter=",").T


def runs(study):
    """SciPy gets the same bounds and first guess, and is stopped once it has four digits."""
    problem = slab(study, *table_1(study))

    def evolved(seed):
        worst = []

        def objective(point):
            worst.append(np.abs(problem.residuals(point[None])).max())
            return worst[-1]

        differential_evolution(objective, BOUNDS, x0=NOMINAL, rng=seed, tol=1e-8, polish=False)
        return 1 + np.flatnonzero(np.array(worst) < ACCURACY + 5e-5)[0]

    fits = [fit_minimax(problem, seed) for seed in range(21)]
    assert all(abs(fit.accuracy - ACCURACY) < 5e-6 for fit in fits)
    theirs = np.median([evolved(seed) for seed in range(21)])
    whole = np.median([fit.model_runs for fit in fits])
    one = fit_minimax(problem, 0, starts=1).model_runs

    most = max(fit.model_runs for fit in fits)
    text = (
        f"SciPy reaches four digits in {theirs:.0f} runs, and the whole fit takes {whole:.0f} (at "
        f"most {most}; {one} from one start): {theirs / whole:.0f} times fewer"
    )
    return show(text, theirs >= 20 * whole, "20")


def measurements(study):
    def fit_of(count):
        t = np.linspace(100, 1000, count)
        true = slab(study, t, np.zeros(count)).residuals(np.array([[0.052, 375_000]]))[0]
        noisy = true + np.random.default_rng(0).uniform(-0.5, 0.5, count)
        assert fit_minimax(slab(study, t, noisy), 0).accuracy <= 0.5
        return partial(fit_minimax, slab(study, t, noisy), 0)

    seconds = take_turns({count: fit_of(count) for count in (100_000, 10_000)}, 3).values()
    return show_ratio("a group of 100,000 measurements, over one of 10,000", *seconds, most=12)


def groups(study, count=1000):
    t, measured = table_1(study)
    specimens = measured + np.random.default_rng(0).normal(0, 0.3, (count, len(t)))
    table = np.column_stack([np.arange(count).repeat(len(t)), np.tile(t, count), specimens.ravel()])
    header = "specimen,time,temperature"
    np.savetxt(study.with_name("many.csv"), table, "%g", ",", header=header, comments="")
    keys = {
        "sites.constant": {"data": "many.csv", "experiment": "specimen"},
        "interval": {"sites": "constant"},
    }
    with workers(1) as one, workers(2) as two:
        jobs = {own: partial(run, own, study, keys, jobs="interval") for own in (one, two)}
        for own in jobs:
            run(own, study, jobs="interval")  # This warms the workers up.
        seconds = take_turns(jobs, 1).values()
    return show_ratio(f"{count:,} groups on one worker, over two", *seconds, 1.5)


if __name__ == "__main__":
    main("thermal", runs, measurements, groups)
