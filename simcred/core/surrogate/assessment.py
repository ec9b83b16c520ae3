"""Whether a posterior on a surrogate can be believed, from runs that the surrogate never saw."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from simcred.core.arrays import Floats
from simcred.core.sampling.mixture import log_prior
from simcred.core.sampling.walkers import evenly
from simcred.core.surrogate.campaign import Outcome
from simcred.core.surrogate.compression import rms
from simcred.core.surrogate.emulator import Runs
from simcred.core.surrogate.surrogate import Surrogate

_DRAWS = 4000
_OVERCONFIDENT = 1.5  # the error over the stated one, beyond what a few runs give by chance
_HARMLESS = 0.02  # the error's length over all measurements, in deviations of the noise
_UNRESOLVED = 0.5
_OVERLOOKED = 5.0  # in log density
# Each as (worth a warning, not to be believed).
_DISTORTION, _WIDENING, _FAILING = (0.25, 0.7), (1.15, 1.5), (0.1, 0.3)


@dataclass(frozen=True)
class HeldOut:
    """Errors as root mean squares over the measurements; of logarithms under lognormal noise."""

    errors: Floats  # (run, channel), for the runs that worked
    stated: Floats  # (run, channel)
    noise: Floats  # (channel,) its deviation
    sizes: Floats  # (channel,) the measurements
    misfits: Floats  # (run,) the model's log-likelihood less the surrogate's
    failed: float  # the share of the runs

    @property
    def error(self) -> Floats:
        return rms(self.errors.T) if len(self.errors) else np.full(len(self.noise), np.nan)

    @property
    def stated_error(self) -> Floats:
        return rms(self.stated.T) if len(self.errors) else np.full(len(self.noise), np.nan)

    @property
    def inflation(self) -> float:
        """What the stated error must be multiplied by, if it is too small and that matters."""
        ratios = self.error / np.maximum(self.stated_error, 1e-300)
        matters = self.error * np.sqrt(self.sizes) > _HARMLESS * self.noise
        return float(ratios[matters & (ratios > _OVERCONFIDENT)].max(initial=1.0))

    @property
    def distortion(self) -> float:
        """To first order, no posterior mean is out by more of its deviations than this."""
        return float(self.misfits.std(ddof=1)) if len(self.misfits) > 1 else np.nan


def held_out(surrogate: Surrogate, runs: Runs) -> HeldOut:
    """`runs` hold all of its channels, at draws of its posterior."""
    exact = surrogate.weighed(runs.scores, with_error=False, instead=runs.predicted)
    worked = exact.log_likelihood > -np.inf
    own = surrogate.weighed(scores := runs.scores[worked])
    errors = np.empty(own.error.shape)
    for piece in surrogate.pieces(scores):
        channel, truth = surrogate.channels[piece.channel], runs.predicted[piece.channel][worked]
        misses = channel.residuals(piece.predicted) - channel.residuals(truth[piece.rows])
        errors[piece.rows, piece.channel] = rms(misses)
    sizes = np.array([len(one.measured) for one in surrogate.channels], float)
    noise = np.median(own.noise, axis=0) if worked.any() else np.full(len(sizes), np.nan)
    misfits = exact.log_likelihood[worked] - own.log_likelihood
    return HeldOut(errors, own.error / np.sqrt(sizes), noise, sizes, misfits, 1 - worked.mean())


@dataclass(frozen=True)
class Assessment:
    held_out: HeldOut
    widening: float  # the most that the stated error multiplies a parameter's deviation by
    bordering: float  # the posterior's share where no run says whether the model works
    overlooked: bool  # that some run is far likelier than any draw
    unresolved: float  # as in `Outcome`

    def doubts(self, grave: bool) -> list[str]:
        """Those for which the posterior is not to be believed, or else the lesser ones."""
        distortion, failed = self.held_out.distortion, self.held_out.failed
        findings = [
            (
                distortion,
                _DISTORTION,
                f"on held-out runs the surrogate's log-likelihood is out by {distortion:.2g}, so a "
                "posterior mean may be out by that many of its deviations, or more",
            ),
            (
                self.widening,
                _WIDENING,
                f"the surrogate's own error makes the posterior {self.widening:.3g} times as wide",
            ),
            (
                failed,
                _FAILING,
                f"the model failed in {failed:.0%} of the held-out runs, which were drawn from the "
                "posterior, so the surrogate does not know where it fails",
            ),
            (
                self.bordering,
                (2 * _FAILING[0], 2 * _FAILING[1]),
                f"{self.bordering:.0%} of the posterior lies between runs that worked and runs "
                "that failed, where the surrogate can only guess which the model does",
            ),
            (
                self.unresolved,
                (_UNRESOLVED, np.inf),
                "the runs are too few to rule out a second mode: away from this one, the surrogate "
                "is unsure where the model might fit the data as well",
            ),
            (
                float(self.overlooked),
                (0.5, 0.5),
                "one of the model's runs is far likelier than any draw, so a mode was missed",
            ),
        ]
        return [
            text
            for figure, (lesser, most), text in findings
            if (figure > most if grave else lesser < figure <= most)
        ]


def assessed(outcome: Outcome, runs: Runs, draws: Floats) -> Assessment:
    """`runs` were held out, and `draws` (n, d) are the posterior's."""
    surrogate, draws = outcome.surrogate, draws[evenly(len(draws), _DRAWS)]
    logs = surrogate.weighed(draws).log_likelihood
    changes = surrogate.weighed(draws, with_error=False).log_likelihood - logs
    weights = softmax(np.nan_to_num(changes, nan=-1e300, neginf=-1e300))
    without = np.average((draws - np.average(draws, 0, weights)) ** 2, 0, weights)
    widening = np.sqrt(np.max(draws.var(axis=0) / np.maximum(without, 1e-6 * draws.var(axis=0))))
    known = outcome.runs[surrogate.sides(outcome.runs) > 0]
    best = np.max(surrogate.weighed(known).log_likelihood + log_prior(known), initial=-np.inf)
    overlooked = best > np.max(logs + log_prior(draws)) + _OVERLOOKED
    bordering = np.mean(surrogate.sides(draws) < 1)
    return Assessment(
        held_out(surrogate, runs),
        float(widening),
        float(bordering),
        bool(overlooked),
        outcome.unresolved,
    )
