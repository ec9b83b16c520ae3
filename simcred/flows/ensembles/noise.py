"""Which noise is added to an output: a stated one, a fitted one, or one with a prior."""

from collections.abc import Iterator

import numpy as np

from simcred.core.corrections import Noise, VariancePrior
from simcred.core.fitted import FittedError
from simcred.core.scalars import Empirical, RandomScalar
from simcred.core.streams import stream_key
from simcred.errors import listed
from simcred.flows.inputs_from import Draws
from simcred.study.ensembles import EnsembleKeys
from simcred.study.load import LoadedStudy
from simcred.study.predict import PredictKeys


def stated_noise(
    site: str, output: str, keys: EnsembleKeys, study: LoadedStudy, draws: Draws | None
) -> Noise | None:
    seed = study.keys.seed
    stated, key = keys.noise_of(output), stream_key(seed, "noise", site, output)
    if isinstance(keys, PredictKeys) and (beta := keys.beta_of(output)):
        prior = VariancePrior(keys.alpha, beta, stream_key(seed, "noise variance", site, output))
        return Noise(prior, key, lognormal=False)
    if stated is not True:
        known = RandomScalar(Empirical(np.array([float(stated)])), ())
        return Noise(known, key, lognormal=False) if stated else None
    if not (draws and (found := _fitted(site, output, draws))):
        return None
    return Noise(draws.by_row(found[1].noise), key, found[1].lognormal)


def fitted_noise_warnings(site: str, output: str, draws: Draws) -> Iterator[str]:
    fitted_at = [own for own, name in draws.fitted.errors if name == output]
    if not (found := _fitted(site, output, draws)):
        yield (
            f"{draws.key}.noise: {draws.source} fitted no noise of {output!r}, so none is "
            "added. Give its standard deviation, in a table by output."
        )
    elif found[0] != site and len(fitted_at) > 1:
        yield (
            f"{draws.key}.noise: that of {output!r} was fitted at {listed(fitted_at)}. At "
            f"sites.{site} the largest is added, which is that of {found[0]!r}."
        )


def _fitted(site: str, output: str, draws: Draws) -> tuple[str, FittedError] | None:
    """With its site: this one, or else the one where that output is noisiest."""
    by_site = {own: one for (own, name), one in draws.fitted.errors.items() if name == output}
    if site in by_site:
        return site, by_site[site]
    return max(by_site.items(), key=lambda one: float(np.median(one[1].noise)), default=None)
