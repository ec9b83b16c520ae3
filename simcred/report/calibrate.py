"""A `calibrate` job in words and tables."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from simcred.errors import listed
from simcred.report.digest import Digest, Table, Wording
from simcred.report.fits import failed_points, held_inputs, planned_cost
from simcred.report.surrogate import surrogate_note, surrogate_table
from simcred.report.wording import number, with_unit

_STATISTICS = ("Mean", "Std", "5%", "95%")
_MOST_TRADES = 5
_HARDLY_NARROWED = 0.2


def _digest(job: Mapping[str, Any]) -> Digest:
    tables = [_parameter_table(job), _error_table(job)]
    if "surrogate" in job:
        tables.append(surrogate_table(job["surrogate"]))
    return Digest(
        "Bayesian calibration",
        f"posterior from {job['model_runs']:,} model runs ({job['simulated']:,} made now)",
        tables + ([failed_points(job)] if job["failures"] else []),
        _verdict(job),
        True,
        list(_notes(job)),
    )


def _planned(job: Mapping[str, Any]) -> str:
    held = f", holding {listed(job['held'])}" if job["held"] else ""
    return (
        f"fits {listed(job['parameters'])} to {sum(job['measurements'].values()):,} measurements"
        f"{held}. {planned_cost(job)}"
    )


def _verdict(job: Mapping[str, Any]) -> list[str]:
    if not job["converged"]:
        reasons = [f"{reason[0].upper()}{reason[1:]}." for reason in job["reasons"]]
        return ["Not converged: do not rely on these values.", *reasons]
    judged = [one for one in (*job["parameters"].values(), *job["noise"].values()) if one["rhat"]]
    least = min(min(one["ess"], one["ess_tail"]) for one in judged)
    verdict = (
        f"Converged: {job['chains']} chains agree, with R-hat at most "
        f"{max(one['rhat'] for one in judged):.3f}, and are worth {int(least):,} independent draws."
    )
    doubted = listed(dict.fromkeys(one["output"] for one in job["doubts"]))
    doubt = f"But the residuals of {doubted} put the stated uncertainty in doubt: see the warnings."
    return [verdict, *([doubt] if job["doubts"] else [])]


def _statistics(one: Mapping[str, Any]) -> list[str]:
    """With enough digits to show the spread."""
    digits = 4
    if one["std"] and one["mean"]:
        digits = int(np.clip(np.log10(abs(one["mean"]) / one["std"]) + 3, 4, 15))
    mean, low, high = (number(one[key], digits) for key in ("mean", "q05", "q95"))
    return [mean, number(one["std"], 3), low, high]


def _share(narrowing: float | None) -> str:
    if narrowing is None:
        return "n/a"
    return ">99%" if narrowing > 0.99 else f"{round(100 * narrowing)}%"


def _parameter_table(job: Mapping[str, Any]) -> Table:
    rows = [
        [name, *_statistics(one), _share(one["narrowing"])]
        + [
            "n/a" if one[k] is None else format(one[k], spec)
            for k, spec in (("rhat", ".3f"), ("ess", ",.0f"))
        ]
        for name, one in job["parameters"].items()
    ]
    caption = "Narrowed by: how much shorter the range from 5% to 95% is than the prior's."
    return Table(("Parameter", *_STATISTICS, "Narrowed by", "R-hat", "ESS"), rows, 7, caption)


def _error_table(job: Mapping[str, Any]) -> Table:
    rows = []
    for label, noise in job["noise"].items():
        of_logarithm = noise["model"] == "lognormal"
        output = (
            f"log {noise['output']}" if of_logarithm else with_unit(noise["output"], noise["unit"])
        )
        kind = "noise (given)" if noise["known"] else "noise"
        rows.append([noise["site"], output, kind, *_statistics(noise)])
        if own := job["discrepancy"].get(label):
            kind = "discrepancy" if own["form"] == "constant" else "mean discrepancy"
            rows.append([noise["site"], output, kind, *_statistics(own)])
    caption = "The noise is the standard deviation of one measurement."
    return Table(("Site", "Output", "Error", *_STATISTICS), rows, 4, caption)


def _notes(job: Mapping[str, Any]) -> Iterator[str]:
    if job["held"]:
        yield held_inputs(job)
    if "surrogate" in job:
        yield surrogate_note(job["surrogate"])
    if job["failed"]:
        yield f"The model failed at {job['failed']:,} points, which count as impossible."
    if not job["converged"]:
        return
    parameters = job["parameters"].items()
    if vague := [k for k, one in parameters if abs(one["narrowing"] or 0) < _HARDLY_NARROWED]:
        yield f"The data hardly narrowed {listed(vague)}."
    if trades := job["trades"]:
        pairs = [f"{' and '.join(one['parameters'])} ({one['correlation']:+.2f})" for one in trades]
        more = f"; and {len(pairs) - _MOST_TRADES} more" * (len(pairs) > _MOST_TRADES)
        shown = "; ".join(pairs[:_MOST_TRADES])
        yield f"These trade against each other, by rank correlation: {shown}{more}."
    for one in job["unidentified"]:
        steps = ", ".join(f"{name} by {step:+.2f}" for name, step in one["direction"].items())
        yield f"The data hardly resist moving {steps} together, in deviations of their priors."


WORDING = Wording(_digest, _planned)
