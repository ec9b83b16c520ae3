"""A multi-level study whose models are linear and whose priors and noise are normal.

Its posteriors are then normal, its reliabilities noncentral chi-squared, and its total effects
each slope squared times a variance: `Exact` is its roll-up, with no sampling.
"""

from itertools import product

import numpy as np
from scipy import optimize, stats
from scipy.special import ndtr

from studies import csv

PRIOR_MEAN, PRIOR_STD, TRUTH = np.array([1.0, 2.0]), np.array([1.0, 0.7]), np.array([1.6, 1.5])
NOISE, TOLERANCE = 0.5, 1.1
# Over (output, parameter), for the outputs y and u. Each row's are multiplied by its own `load`.
SLOPES = {
    "part": np.array([[1.0, 0.4], [0.8, 0.6]]),
    "rig": np.array([[0.7, 1.0], [0.3, 0.5]]),
    "frame": np.array([[1.0, -1.0], [0.2, 0.1]]),
}
SYSTEM, WIND = np.array([2.0, 2.2]), 0.3

MODELS = f"""
def level(a, b, slopes, load):
    return {{name: load * (p * a + q * b) for name, (p, q) in zip("yu", slopes)}}

def system(a, b, wind):
    return {{"y": {SYSTEM[0]} * a + {SYSTEM[1]} * b + wind, "fixed": 3.0 + 0 * a}}
"""


def experiments(level, count, seed):
    """Loads over (row,), and measurements over (row, output)."""
    random = np.random.default_rng([seed, list(SLOPES).index(level)])
    loads = random.uniform(0.8, 1.2, count)
    measured = loads[:, None] * (SLOPES[level] @ TRUTH) + random.normal(0, NOISE, (count, 2))
    measured[2, 1] = np.nan
    return loads, measured


def files(levels):
    study = f"""
model = "model.py:level"
[inputs]
a = {{ dist = "normal", mean = {PRIOR_MEAN[0]}, std = {PRIOR_STD[0]} }}
b = {{ dist = "normal", mean = {PRIOR_MEAN[1]}, std = {PRIOR_STD[1]} }}
[sites.plant]
model = "model.py:system"
inputs = {{ wind = {{ dist = "normal", mean = 0, std = {WIND} }} }}
[calibrate]
parameters = ["a", "b"]
noise = {NOISE}
ess = 4000
[rollup]
levels = {list(levels)}
system = "plant"
output = "y"
tolerance = {TOLERANCE}
"""
    written = {"model.py": MODELS}
    for level in levels:
        study += f"""[sites.{level}]
data = "{level}.csv"
validation_data = "{level}_new.csv"
inputs = {{ slopes = {SLOPES[level].tolist()}, load = {{ column = "load" }} }}
"""
        for name, count, seed in ((level, 6, 0), (f"{level}_new", 5, 1)):
            loads, measured = experiments(level, count, seed)
            written[f"{name}.csv"] = csv(load=loads, y=measured[:, 0], u=measured[:, 1])
    return written | {"study.toml": study}


class Exact:
    def __init__(self, levels, tolerance=TOLERANCE, outputs=(0, 1)):
        self.levels, self.outputs = levels, np.isin([0, 1], outputs)
        self.counted = np.array(list(product([False, True], repeat=len(levels))))
        sets = [np.array(levels)[own].tolist() for own in self.counted]
        self.names = ["+".join(own) or "prior" for own in sets]
        self.means, self.covariances = map(np.array, zip(*map(self.posterior, sets), strict=True))
        self.reliability, self.within = np.transpose(
            [self._agreements(level, tolerance) for level in levels], (2, 0, 1)
        )
        self.relevance = np.ones(len(levels))
        for _ in range(2000):
            self.relevance += 0.05 * (self._cosines() - self.relevance)

    def posterior(self, levels):
        precision, pull = np.diag(PRIOR_STD**-2), PRIOR_MEAN / PRIOR_STD**2
        for level in levels:
            for slopes, measured in self._rows(level, 6, 0):
                precision = precision + slopes.T @ slopes / NOISE**2
                pull = pull + slopes.T @ measured / NOISE**2
        return np.linalg.solve(precision, pull), np.linalg.inv(precision)

    def _rows(self, level, count, seed):
        for load, measured in zip(*experiments(level, count, seed), strict=True):
            present = ~np.isnan(measured) & self.outputs
            yield load * SLOPES[level][present], measured[present]

    def _agreements(self, level, tolerance):
        (mean, covariance), found = self.posterior([level]), []
        for slopes, measured in self._rows(level, 5, 1):
            spread = slopes @ covariance @ slopes.T + NOISE**2 * np.eye(len(measured))
            offset, widths = slopes @ mean - measured, np.full(len(measured), tolerance)
            distance = stats.ncx2(len(measured), offset @ np.linalg.solve(spread, offset))
            within = stats.multivariate_normal(offset, spread, seed=0).cdf(
                widths, lower_limit=-widths
            )
            found.append([distance.cdf(widths @ np.linalg.solve(spread, widths)), within])
        return found

    def weights(self, reliability=None):
        chances = (
            self.reliability.mean(axis=1) if reliability is None else reliability
        ) * self.relevance
        return np.where(self.counted, chances, 1 - chances).prod(axis=1)

    def moments(self):
        """The rolled-up parameters' mean and covariance."""
        mean = self.weights() @ self.means
        offsets = self.means - mean
        each = self.covariances + offsets[:, :, None] * offsets[:, None]
        return mean, np.tensordot(self.weights(), each, 1)

    def _cosines(self):
        variances = self.moments()[1].diagonal()
        system = SYSTEM**2 * variances
        each = np.array([SLOPES[level][0] ** 2 * variances for level in self.levels])
        return (each @ system) ** 2 / (each**2).sum(axis=1) / (system @ system)

    def quantile(self, share, weights):
        deviations = np.sqrt(self.covariances @ SYSTEM @ SYSTEM + WIND**2)
        means = self.means @ SYSTEM
        return optimize.brentq(
            lambda x: weights @ ndtr((x - means) / deviations) - share, -100, 100
        )

    def prediction(self):
        mean, covariance = self.moments()
        return {"mean": SYSTEM @ mean, "std": np.sqrt(SYSTEM @ covariance @ SYSTEM + WIND**2)} | {
            f"q{100 * share:02.0f}": self.quantile(share, self.weights())
            for share in (0.05, 0.5, 0.95)
        }

    def interval(self, share):
        betas = []
        for own in self.reliability:
            size = own.mean() * (1 - own.mean()) / own.var(ddof=1) - 1
            betas.append((own.mean() * size, (1 - own.mean()) * size))
        drawn = np.random.default_rng(0).beta(*np.transpose(betas), (2000, len(betas)))
        return np.quantile(
            [self.quantile(share, self.weights(own)) for own in drawn], [0.025, 0.975]
        )
