"""From a finished sampler to its summary, its data and the draws that later jobs use."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from simcred.core.arrays import Floats, finite
from simcred.core.fitted import Fitted
from simcred.core.ranges import spread_rows
from simcred.core.sampling import sampler
from simcred.errors import RunError
from simcred.flows.calibrate.draws import Draws
from simcred.flows.calibrate.exact_fit import sinking_noises
from simcred.flows.calibrate.fit import Fit
from simcred.flows.calibrate.ledger import Ledger
from simcred.flows.calibrate.problem import Problem
from simcred.flows.calibrate.sampling import Sampled
from simcred.report.calibrate_view import CalibrateView
from simcred.report.surrogate import SurrogateView
from simcred.store.layout import node_name

_DIMENSIONS = ("chain", "draw")
_PRIOR_DRAWS = 20_000
_HARMLESS_CHANGE = 0.3  # of a log-likelihood
_ROUNDING = 1e-9  # of one, relatively


@dataclass(frozen=True)
class Calibration:
    problem: Problem
    fitted: Fitted
    summary: dict[str, Any]
    posterior: xr.Dataset
    fits: Sequence[Fit]  # for each channel
    warnings: Sequence[str]
    surrogate: SurrogateView | None = None

    @property
    def converged(self) -> bool:
        return bool(self.summary["converged"])

    def groups(self, path: str) -> dict[str, xr.Dataset]:
        """For results.zarr, under this path."""
        shape = self.posterior.sizes["chain"], self.posterior.sizes["draw"]
        noises = {k: fit.error.noise for k, fit in zip(self.problem.labels, self.fits, strict=True)}
        groups = {"posterior": self.posterior, "noise": by_chain(noises, shape)}
        for fit in self.fits:
            one = fit.observed
            groups[f"fit/{node_name(one.site)}/{node_name(one.output)}"] = fit.dataset()
        if self.surrogate:
            groups |= {f"surrogate/{k}": runs for k, runs in self.surrogate.runs.items()}
        return {f"{path}/{name}": dataset for name, dataset in groups.items()}

    def view(self, name: str) -> CalibrateView:
        priors, fits = self.problem.prior_draws(_PRIOR_DRAWS), [fit.view() for fit in self.fits]
        return CalibrateView(name, self.summary, priors, self.fitted.draws, fits, self.surrogate)


def calibration(problem: Problem, sampled: Sampled, reasons: Sequence[str] = ()) -> Calibration:
    """`reasons` not to believe it are added to the sampler's own."""
    ledger = sampled.ledger
    draws = Draws(problem, sampler.chains(ledger.state))
    reasons = [*reasons, *_reasons(problem, draws, ledger)]
    converged, fits = draws.chains.converged and not reasons, _fits(problem, draws, sampled)
    # What unfinished chains say of the model and the priors would only mislead.
    doubts = [doubt for fit in fits if converged for doubt in fit.doubts(len(fits))]
    warnings = [
        *(f"{one['output']!r} at sites.{one['site']}: {one['message']}" for one in doubts),
        *(draws.warnings() if converged else ()),
        *_unrepeatable(problem, draws, fits),
        *ledger.failures.warnings(problem, draws.scores),
    ]
    discrepancies = zip(problem.labels, [fit.discrepancy() for fit in fits], strict=True)
    summary = {
        "kind": "calibrate",
        "passed": converged,
        "converged": converged,
        "reasons": reasons,
        "sites": [site.name for site in problem.sites],
        "model_runs": ledger.runs,
        "simulated": sampled.evaluated,
        "reused": sampled.reused,
        "fingerprint": problem.fingerprint,
        "chains": draws.shape[0],
        "draws": draws.shape[1],
        "log_evidence": finite(draws.chains.log_evidence) if _is_proper(problem) else None,
        "parameters": draws.parameters,
        "held": dict(problem.held),
        "noise": draws.noise(),
        "discrepancy": {label: own for label, own in discrepancies if own},
        "trades": draws.trades(),
        "unidentified": draws.unidentified,
        "doubts": doubts,
        "failed": ledger.failures.count,
        "failures": ledger.failures.listed(problem),
    }
    fitted = Fitted(
        draws.values,
        draws.effective,
        converged,
        problem.held,
        {(fit.observed.site, fit.observed.output): fit.error for fit in fits},
        [record for one in problem.observed for record in one.records],
    )
    told = [*ledger.warnings, *(f"{problem.key}: {warning}" for warning in warnings)]
    return Calibration(problem, fitted, summary, by_chain(draws.values, draws.shape), fits, told)


def _reasons(problem: Problem, draws: Draws, ledger: Ledger) -> Iterator[str]:
    yield from draws.chains.reasons(draws.watched)
    yield from sinking_noises(problem, draws)
    spent = ledger.state.runs >= ledger.state.most_runs and not draws.chains.converged
    if spent and problem.keys.runs and not problem.keys.surrogate:
        yield (
            f"`runs` allows {problem.keys.runs:,}, the last few for the plots: raise it, or "
            'fit a slow model with surrogate = "gp"'
        )


def _unrepeatable(problem: Problem, draws: Draws, fits: Sequence[Fit]) -> Iterator[str]:
    """The draws that were run again for the fit must have the likelihoods that the sampler saw."""
    if problem.keys.surrogate:  # Its error is in those, and not in these.
        return
    again = sum(one.observed.channel.evaluate(one.predicted, 0, one.rows)[0] for one in fits)
    before = draws.chains.log_likelihood.ravel()[fits[0].rows]
    changes = abs(again - before) - _ROUNDING * abs(before)
    if (change := np.median(changes)) > _HARMLESS_CHANGE:
        yield (
            "run again at the posterior's draws, the model gave other outputs, which changed the "
            f"log-likelihood by about {change:.2g}. The sampler favours lucky runs, so the "
            "posterior cannot be believed. Tighten the solver's tolerance, take random numbers "
            "from `rng`, or keep the rows of a batch from affecting each other."
        )


def _is_proper(problem: Problem) -> bool:
    """A prior that does not integrate to 1 leaves an arbitrary factor in the evidence."""
    channels = [one.channel for one in problem.observed]
    return all(one.noise is not None and one.discrepancy is None for one in channels)


def _fits(problem: Problem, draws: Draws, sampled: Sampled) -> list[Fit]:
    predicted = sampled.ledger.predicted
    assert predicted is not None
    if not (sound := np.isfinite(predicted).all(axis=1)).any():
        raise RunError(
            f"{problem.key}: the model failed at every one of the posterior's draws that was run "
            "again. Once the cause is mended, run with --fresh.\n\n"
            + sampled.ledger.failures.listed(problem)[0]["error"]
        )
    rows = spread_rows(len(draws.scores), len(predicted), centred=True)[sound]
    each = np.split(predicted[sound], np.cumsum(problem.sizes)[:-1], axis=1)
    return [
        Fit(one, nuisance, rows, own)
        for one, nuisance, own in zip(problem.observed, draws.nuisance, each, strict=True)
    ]


def by_chain(draws: Mapping[str, Floats], shape: tuple[int, int]) -> xr.Dataset:
    """Each under a name that differs from the others even on a disk that ignores case."""
    variables, taken = {}, set(_DIMENSIONS)
    for name, values in draws.items():
        node = node_name(name)
        while node.casefold() in taken:
            node += "_"
        taken.add(node.casefold())
        variables[node] = _DIMENSIONS, values.reshape(shape), {"long_name": name}
    return xr.Dataset(variables, dict(zip(_DIMENSIONS, map(np.arange, shape), strict=True)))
