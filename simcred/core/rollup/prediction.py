"""The system's output under the rolled-up distribution."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.core.posterior import QUANTILES
from simcred.core.rollup.mixture import Mixture, weights
from simcred.core.rollup.reliability import Reliability
from simcred.core.streams import uniforms

_INTERVAL = (0.025, 0.975)
_BETA_DRAWS = 1000


def allotted(weights: Floats, realizations: int) -> Integers:
    """The system's runs for each source, given its weights over (tolerance, source).

    A source of little weight may have much more at another draw of the reliabilities, so it gets
    an even share at least. The prior gets the most, as its few wide values set the deviation.
    """
    shares = np.maximum(weights.max(axis=0), 1 / weights.shape[1])
    shares[0] = 1.0
    return np.asarray(np.ceil(shares * realizations), np.int64)


def described(mixture: Mixture, weights: Floats) -> dict[str, float]:
    mean, std = mixture.moments(weights)
    quantiles = mixture.quantiles(weights, np.array([*QUANTILES.values()]))
    return {"mean": mean, "std": std, **dict(zip(QUANTILES, quantiles.tolist(), strict=True))}


@dataclass(frozen=True)
class Trust:
    """What each level has earned."""

    reliabilities: Sequence[Reliability]
    relevance: Floats

    @property
    def weights(self) -> Floats:
        """They are linear in each reliability, so its mean gives theirs."""
        return weights(np.array([one.mean for one in self.reliabilities]) * self.relevance)

    def intervals(self, mixture: Mixture, key: int) -> dict[str, list[float]]:
        """The middle 95% of each quantile, as the reliabilities vary by their Betas."""
        draws, levels = np.arange(_BETA_DRAWS), np.arange(len(self.relevance))
        # A Latin hypercube, so that few draws cover each Beta's tails.
        shares = (uniforms(key, draws, levels).argsort(axis=1) + 0.5) / _BETA_DRAWS
        drawn = [one.quantiles(own) for one, own in zip(self.reliabilities, shares, strict=True)]
        each = weights(np.transpose(drawn) * self.relevance)
        ends = np.quantile(mixture.quantiles_under(each, [*QUANTILES.values()]), _INTERVAL, axis=0)
        return dict(zip(QUANTILES, ends.T.tolist(), strict=True))
