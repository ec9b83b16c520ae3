"""The segments job on the oscillator example: python benchmarks/segments.py [fits] [job]

`fits` is beside a loop of scipy.optimize.least_squares over scipy.signal.lsim. Both get the same
bounds and first guess, which is near enough for a local search. SciPy only descends from it, with
its default tolerances. simcred also searches all of the bounds, and finds the covariance.

Exits with 1 if a goal is missed. Run it on an otherwise idle machine.
"""

import runpy
import time

import numpy as np
from running import peak_megabytes
from scipy.optimize import least_squares
from scipy.signal import lsim
from timing import main, show_ratio, take_turns

from simcred.core.least_squares.problem import Measured, Unknown
from simcred.core.segments.estimate import Unknowns
from simcred.core.segments.fitting import fit_segment

SAMPLES, STEP, DAMPING = 10_000, 0.005, 0.045
LOW, HIGH, GUESS = 0.02, 3, 1 / (2 * np.pi)  # The guess is the mean of the true frequencies.
T = STEP * np.arange(SAMPLES)


def segments_of(study):
    """Over (segment, base or displacement, time)."""
    table = np.loadtxt(study.with_name("record.csv"), delimiter=",", skiprows=1, usecols=(1, 2))
    return np.ascontiguousarray(table.reshape(-1, SAMPLES, 2).swapaxes(1, 2))


def by_scipy(base, measured):
    def residuals(point):
        rate = 2 * np.pi * point[0]
        system = [[0, 1], [-(rate**2), -2 * DAMPING * rate]], [[0], [-1]], [[1, 0]], [[0]]
        return lsim(system, base, T, point[1:])[1] - measured

    bounds = [LOW, -np.inf, -np.inf], [HIGH, np.inf, np.inf]
    return least_squares(residuals, [GUESS, 0, 0], bounds=bounds, x_scale="jac").x


def by_simcred(displacement, base, measured):
    def predict(points, instants):
        frequency, x0, v0 = points.T[..., None]
        return [displacement(T[:instants], base[None, :instants], frequency, DAMPING, x0, v0)]

    starts = Unknown("x0", start=0.0), Unknown("v0", start=0.0)
    unknowns = Unknowns((Unknown("frequency", LOW, HIGH, GUESS),), starts)
    return fit_segment(predict, [Measured(measured, np.arange(SAMPLES))], unknowns, seed=0)


def fits(study, count=5, rounds=3):
    """The same segments on both sides, in one process."""
    segments = segments_of(study)[:count]
    displacement = runpy.run_path(str(study.with_name("oscillator.py")))["displacement"]

    def plain():
        return [by_scipy(*segment) for segment in segments]

    def ours():
        return [by_simcred(displacement, *segment) for segment in segments]

    apart = []
    for fit, point in zip(ours(), plain(), strict=True):  # This warms both up, too.
        assert fit.converged, fit.flags
        np.testing.assert_allclose(fit.initial_conditions, point[1:], atol=1e-5)
        apart.append(abs(fit.estimate[0] - point[0]) / np.sqrt(fit.covariance[0, 0]))
    assert max(apart) < 0.01
    print(f"the frequencies agree within {max(apart):.1g} of a standard deviation")
    seconds = take_turns({"scipy": plain, "simcred": ours}, rounds).values()
    each = [np.divide(side, count) for side in seconds]
    return show_ratio("a segment's fit against least_squares over lsim", *each, 20)


def job(study, counts=(100, 1000)):
    """The whole command, with two workers and no first guess, on the example's record repeated."""
    segments, seconds, peaks, sizes = segments_of(study), [], [], []
    long = study.with_name("long.toml")
    text = study.read_text().partition("[predict]")[0]
    long.write_text(text.replace("record.csv", "long.npz"))
    for count in counts:
        base, displacement = np.hstack(segments[np.arange(count) % len(segments)])
        t = STEP * np.arange(len(base))
        np.savez(study.with_name("long.npz"), time=t, base=base, displacement=displacement)
        started = time.perf_counter()
        peaks.append(peak_megabytes(long, flags=["--workers=2"]))
        seconds.append(time.perf_counter() - started)
        sizes.append(3 * t.nbytes / 1e6)
        print(
            f"the job on {count:,} segments, a record of {sizes[-1]:.0f} MB: {seconds[-1]:.1f} s, "
            f"peak memory {peaks[-1]:.0f} MB",
            flush=True,
        )
    linear = seconds[1] / seconds[0] <= counts[1] / counts[0]
    each = np.diff(seconds)[0] / np.diff(counts)[0]
    print(f"each further segment: {each:.3g} s, goal linear: {'met' if linear else 'MISSED'}")
    growth = np.diff(peaks)[0] / np.diff(sizes)[0]
    bounded = growth < 5
    print(
        f"memory for each further MB of record: {growth:.2g} MB, goal under 5: "
        f"{'met' if bounded else 'MISSED'}"
    )
    return linear and bounded


if __name__ == "__main__":
    main("oscillator", fits, job)
