"""What a `validate` job compares with what, and at which instants."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.core.decision.perfect import Rule
from simcred.core.instants import Resampling, merged, slack
from simcred.core.overall import latest
from simcred.errors import StudyError
from simcred.flows.ensembles.plan import Use
from simcred.flows.validate.sampling import held_instants, most_instants
from simcred.flows.validate.targets import SiteTargets, site_targets
from simcred.models.sites import Site, Sites
from simcred.study.validate import ValidateKeys
from simcred.tasks.validate import Comparison, ScoredSite

Lags = Sequence[Sequence[float]]  # by site and experiment


@dataclass(frozen=True)
class Layout:
    scored: Sequence[ScoredSite]
    instants: Floats  # of all the sites together
    places: Sequence[Integers]  # of each site's instants among those
    comparisons: Sequence[Comparison]  # one for each use
    rules: Sequence[Mapping[str, Sequence[Sequence[Rule]]]]  # each site's
    most_instants: int  # that the sample holds of one output in one comparison
    lags: Lags

    @classmethod
    def of(
        cls,
        key: str,
        keys: ValidateKeys,
        sites: Sequence[Site],
        uses: Sequence[Use],
        prepared: Sites,
        lags: Lags = (),
    ) -> "Layout":
        targets = [
            site_targets(prepared, site, keys.tolerance, key, lags=lags[number] if lags else ())
            for number, site in enumerate(sites)
        ]
        instants, places = merged([own.instants for own in targets])
        scored = [
            _scored(site.name, own, place, len(instants))
            for site, own, place in zip(sites, targets, places, strict=True)
        ]
        lengths = [
            int((~np.isnan(measured)).any(axis=0).sum())
            for use in uses
            for measured in _measured(scored[use.site], use).values()
        ]
        most = most_instants(lengths, keys.realizations)
        comparisons = [_comparison(use, scored[use.site], most) for use in uses]
        return cls(scored, instants, places, comparisons, [k.rules for k in targets], most, lags)


def _scored(name: str, own: SiteTargets, places: Integers, length: int) -> ScoredSite:
    measured = np.concatenate([t.measured[:, : len(own.instants)] for t in own.by_output.values()])
    held = latest(~np.isnan(measured).all(axis=0), places, length)
    return ScoredSite(name, own.instants, own.by_output, held)


def _experiments(use: Use) -> slice:
    return slice(use.tried.experiments[0], use.tried.experiments[-1] + 1)


def _measured(site: ScoredSite, use: Use) -> dict[str, Floats]:
    """By output, for those that its experiments have."""
    own = _experiments(use)
    return {k: site.measured(k)[own] for k, counts in site.counts.items() if counts[own].any()}


def _comparison(use: Use, site: ScoredSite, most: int) -> Comparison:
    grid, own = use.tried.simulation.instants, _measured(site, use)
    present = [~np.isnan(values).all(axis=0) for values in own.values()]
    measured, near = site.instants[np.any(present, axis=0)], slack(grid, site.instants)
    if own and (measured[0] < grid[0] - near or measured[-1] > grid[-1] + near):
        raise StudyError(
            f"sites.{site.name}.grid: it runs from {grid[0]:g} to {grid[-1]:g}, but the "
            f"measurements from {measured[0]:g} to {measured[-1]:g}, and outputs are never "
            "extrapolated. Extend the grid, or score less with window = [from, to]."
        )
    held = {output: held_instants(values, most) for output, values in own.items()}
    between = Resampling.between(grid, site.instants)
    return Comparison(use.ensemble, use.site, _experiments(use), between, held)
