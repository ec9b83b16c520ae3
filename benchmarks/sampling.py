"""The sampler beside emcee: python benchmarks/sampling.py [slab] [three_level] [lynx_hare]

Both get the same vectorised likelihood, with noise and discrepancy integrated out, and run until
every parameter's bulk and tail effective sample size is 10,000. Warm-up counts on both sides.

simcred starts from the prior. emcee is helped: its walkers start in a small ball at the best point
that simcred found, its warm-up is the one of several that leaves it most effective samples, and
neither its proposals outside the prior nor the time to measure its chains are charged to it.

Exits with 1 if a goal is missed. Run it on an otherwise idle machine.
"""

import runpy
import sys
import time
import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import emcee
import numpy as np
from scipy import stats

import simcred.examples
from simcred.core.likelihood.channel import Channel
from simcred.core.likelihood.forms import Constant
from simcred.core.sampling.sampler import sample
from simcred.core.sampling.verdict import diagnose
from simcred.core.scalars import Distribution

ESS = 10_000
PELTS = Path(__file__).parents[2] / "shared" / "data" / "lynx-hare" / "pelts.csv"


@dataclass
class Posterior:
    priors: list[Distribution]
    model: Callable  # from values (M, d) to the predictions (M, n) of each channel
    channels: list[Channel]
    goal: float
    walkers: int  # emcee's; more where a call is dear, which adds only to its warm-up

    def log_likelihood(self, values):
        numbers = np.arange(len(values))
        with np.errstate(all="ignore"):
            pairs = zip(self.channels, self.model(values), strict=True)
            return sum(channel.evaluate(predicted, 0, numbers)[0] for channel, predicted in pairs)


def uniform(low, high):
    return Distribution("uniform", {"loc": low, "scale": high - low})


def history(t, measured, **keys):
    return Channel(measured, np.zeros(len(t), int), t[:, None], in_time=True, **keys)


def slab():
    """Table 1 of Nava and Kreinovich (2012), with unknown noise and wide priors."""
    t, waves = np.arange(100.0, 1001, 100), np.pi * np.arange(1, 7)[:, None, None]
    measured = np.array([105.5, 139.3, 165.5, 188.7, 210.6, 231.9, 253.0, 273.9, 294.9, 315.8])
    flux, thickness = 1000, 0.0127

    def model(values):
        k, rho_cp = values.T[:, :, None]
        fourier = k / rho_cp * t / thickness**2
        series = (np.exp(-(waves**2) * fourier) / waves**2).sum(axis=0)
        return [25 + flux * thickness / k * (fourier + 1 / 3 - 2 * series)]

    return Posterior([uniform(0.01, 0.2), uniform(1e5, 1e6)], model, [history(t, measured)], 10, 32)


def three_level():
    """The example's calibration on both of its levels."""
    folder = Path(simcred.examples.__file__).with_name("three_level")
    study = tomllib.loads((folder / "study.toml").read_text())
    functions = runpy.run_path(str(folder / "three_level.py"))
    levels = [study["sites"][name] for name in study["rollup"]["levels"]]
    tables = [np.loadtxt(folder / site["data"], delimiter=",", skiprows=2) for site in levels]
    constant = Constant(*study["calibrate"]["discrepancy"]["constant"])
    rows = np.arange(len(tables[0]))
    channels = [
        Channel(column, rows, np.empty((len(rows), 0)), False, lognormal=True, discrepancy=constant)
        for table in tables
        for column in table.T
    ]

    def model(values):
        for site in levels:
            function = functions[site["model"].partition(":")[2]]
            for output in function(*values.T[:, :, None], **site["inputs"]).values():
                yield np.broadcast_to(output, (len(values), len(rows)))

    priors = [uniform(**bounds) for bounds in study["inputs"].values()]
    return Posterior(priors, model, channels, 10, 128)


def lynx_hare():
    """posteriordb's Lotka-Volterra model of the Hudson's Bay pelts."""
    if not PELTS.exists():
        print(f"lynx_hare: skipped, for want of {PELTS}")
        return None
    t, *pelts = np.loadtxt(PELTS, delimiter=",", skiprows=1).T

    def model(values, step=0.25):
        a, b, c, d = values.T[:4]
        growth, meeting, states = np.array([a, -c]), np.array([-b, d]), [values.T[4:]]

        def slope(state):
            return state * (growth + meeting * state[::-1])

        for _ in range(round(t[-1] / step)):
            first = slope(state := states[-1])
            second = slope(state + step / 2 * first)
            third = slope(state + step / 2 * second)
            fourth = slope(state + step * third)
            states.append(state + step / 6 * (first + 2 * (second + third) + fourth))
        return np.array(states[:: round(1 / step)]).transpose(1, 2, 0)

    rate = Distribution("norm", {"loc": 1, "scale": 0.5}, low=0)
    meeting = Distribution("norm", {"loc": 0.05, "scale": 0.05}, low=0)
    start = Distribution("lognorm", {"s": 1, "scale": 10})
    noise = Distribution("lognorm", {"s": 1, "scale": np.exp(-1)})
    channels = [history(t, one, noise=noise, lognormal=True) for one in pelts]
    return Posterior([rate, meeting, rate, meeting, start, start], model, channels, 3, 256)


def by_simcred(posterior, seed=0):
    """Draws (chain, draw, parameter), runs, seconds, and the draw of greatest likelihood."""

    def evaluate(scores):
        pairs = zip(posterior.priors, scores.T, strict=True)
        values = np.column_stack([prior.from_scores(column) for prior, column in pairs])
        return posterior.log_likelihood(values), values

    started, count = time.perf_counter(), len(posterior.priors)
    chains = sample(evaluate, count, seed, ESS, count)
    seconds = time.perf_counter() - started
    assert chains.converged
    best = chains.carried.reshape(-1, count)[np.argmax(chains.log_likelihood)]
    return chains.carried, chains.runs, seconds, best


def by_emcee(posterior, centre, radii):
    """Draws (walker, draw, parameter) after the warm-up, runs and seconds."""
    priors = [getattr(stats, one.family)(**one.arguments) for one in posterior.priors]
    supports = np.array([prior.support() for prior in priors])
    low = np.maximum(supports[:, 0], [one.low for one in posterior.priors])
    sloping = [index for index, one in enumerate(posterior.priors) if one.family != "uniform"]
    runs, seconds = 0, 0.0

    def log_posterior(values):
        nonlocal runs
        logs = np.full(len(values), -np.inf)
        inside = ((values > low) & (values < supports[:, 1])).all(axis=1)
        if len(values := values[inside]):
            runs += len(values)
            log_prior = sum(priors[index].logpdf(values[:, index]) for index in sloping)
            logs[inside] = log_prior + posterior.log_likelihood(values)
        return logs

    sampler = emcee.EnsembleSampler(posterior.walkers, len(centre), log_posterior, vectorize=True)
    ball = centre + radii * np.random.default_rng(0).standard_normal(
        (posterior.walkers, len(centre))
    )
    state, steps = emcee.State(ball, random_state=np.random.RandomState(0).get_state()), 2000
    while True:
        started = time.perf_counter()
        state = sampler.run_mcmc(state, steps)
        seconds += time.perf_counter() - started
        walks = sampler.get_chain().transpose(1, 0, 2)
        kept = [walks[:, warm_up:] for warm_up in (50, 200, 800)]
        reached, draws = max(((diagnose(one).least_ess, one) for one in kept), key=lambda x: x[0])
        if reached >= ESS:
            return draws, runs, seconds
        steps = int(sampler.iteration * min(1.03 * ESS / reached - 1, 4))


def compare(name, posterior):
    *ours, best = by_simcred(posterior)
    deviations = ours[0].std(axis=(0, 1))
    theirs = by_emcee(posterior, best, deviations / 10)
    # Both must have sampled the same posterior.
    assert np.all(abs(ours[0].mean(axis=(0, 1)) - theirs[0].mean(axis=(0, 1))) < 0.1 * deviations)
    costs = []
    for who, (draws, runs, seconds) in {"simcred": ours, "emcee": theirs}.items():
        ess = diagnose(draws).least_ess
        costs.append(runs / ess)
        print(
            f"{name}, {who}: {runs:,} runs for {ess:,.0f} effective samples, "
            f"{runs / ess:.3g} each; {seconds:.3g} s"
        )
    met = costs[1] / costs[0] >= posterior.goal
    print(
        f"{name}: {costs[1] / costs[0]:.3g} times the effective samples per run, "
        f"goal {posterior.goal}: {'met' if met else 'MISSED'}",
        flush=True,
    )
    return met


if __name__ == "__main__":
    diagnose(np.zeros((4, 4, 1)))  # so that no timing holds the import of arviz-stats
    posteriors = {one.__name__: one for one in (slab, three_level, lynx_hare)}
    chosen = {name: posteriors[name]() for name in sys.argv[1:] or posteriors}
    outcomes = [compare(name, one) for name, one in chosen.items() if one]
    sys.exit(not all(outcomes))
