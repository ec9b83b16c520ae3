"""How often the decisions are right: python benchmarks/decisions.py [intervals] [alarms]

The specimens are synthetic: the beam example's own model, with the noise and the bias of its data.
"""

from functools import cache

import numpy as np
from running import model_of
from scipy.special import stdtrit
from timing import main, show

from simcred.core.corrections import Noise
from simcred.core.decision import perfect
from simcred.core.decision.intervals import experiment_interval, sampling_interval
from simcred.core.decision.ordered import Ordered
from simcred.core.scalars import Empirical, RandomScalar
from simcred.core.tolerance import Tolerance

RULES, REPEATS = [Tolerance(of_value=0.08), Tolerance(of_value=0.16)], 4000
random = np.random.default_rng(0)


def tests_of(measured):
    widths = np.stack([rule.widths(measured) for rule in RULES], axis=1)
    return perfect.Tests(measured, widths, [RULES] * len(measured))


@cache
def beams(study):
    """A sample over (instant, realization), and other specimens as measured, good and biased."""
    deflection, simulation = model_of(study)
    numbers, t = np.arange(16_000), simulation.instants
    inputs = {name: own[:, None] for name, own in simulation.draw(numbers).items()}
    inputs |= {**simulation.constants, **simulation.histories(numbers), "t": t}
    values = deflection(**inputs)
    good = values[10_000:] + random.normal(0, 0.001, (6000, len(t)))
    return values[:10_000].T.copy(), {
        "good": good,
        "biased": good + 0.08 * (t >= 1) * np.sin(2 * t),
    }


def covered(interval, scores, count):
    low, high = np.transpose([interval(own) for own in random.choice(scores, (REPEATS, count))])
    return np.mean((low <= scores.mean()) & (scores.mean() <= high))


def students(scores):
    reach = stdtrit(len(scores) - 1, 0.975) * scores.std(ddof=1) / len(scores) ** 0.5
    return scores.mean() - reach, scores.mean() + reach


def intervals(study):
    model, specimens = beams(study)
    each = np.concatenate([tests_of(own).scores(Ordered.of(model)) for own in specimens.values()])
    beam = [own for own in each.reshape(-1, 6000) if own.mean() > 0.001]
    coins = [1.0 * (np.arange(100) < heads) for heads in (50, 70, 90)]

    def span(interval, populations, count):
        found = [covered(interval, own, count) for own in populations]
        return f"{min(found):.1%} to {max(found):.1%}"

    for count in (3, 5, 10, 30):
        show(
            f"{count} experiments: the beam's {len(beam)} scores are covered "
            f"{span(experiment_interval, beam, count)} (Student's {span(students, beam, count)}), "
            f"and pass-or-fail ones {span(experiment_interval, coins, count)}"
        )
    tests = tests_of(specimens["good"][:3])
    agrees = np.abs(model.T[:, None, None] - tests.measured[:, None]) < tests.widths
    scores = [*agrees.all(axis=3).mean(axis=1).T, *agrees.mean(axis=(1, 3)).T]
    for count in (100, 1000):
        found = span(lambda own: sampling_interval(own.mean(), own.var(), len(own)), scores, count)
        show(f"{count:,} realizations: the sampling interval covers {found}")
    return True


def alarms(study):
    model, specimens = beams(study)
    sample, alike = Ordered.of(model), tests_of(specimens["good"][:3])
    stated = Noise(RandomScalar(Empirical(np.array([0.001])), ()), 0, lognormal=False)
    for name, measured in specimens.items():
        sets = np.split(tests_of(measured[:3000]).scores(sample), 1000, axis=-1)
        for noise in (stated, None):
            (pool,) = perfect.pools(model, sample, alike, noise, False, 1, 0)
            pools = [[perfect.Pool(real, pool.stand_ins)] for real in sets]
            wrong = ~np.array([perfect.standing(k, n).consistent for n, k in enumerate(pools)])
            rates = ", ".join(f"{k:.1%}" for k in (*wrong.mean(axis=0), wrong.any(axis=1).mean()))
            show(
                f"of 1,000 sets of three {name} beams, with{'' if noise else 'out'} the noise "
                f"stated, inconsistent at 8%, 16% and either: {rates}"
            )
    return True


if __name__ == "__main__":
    main("beam", intervals, alarms)
