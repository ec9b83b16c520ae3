"""What the terminal says of a `rollup` job, and its report opens with."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from simcred.errors import listed
from simcred.report.digest import Digest, Table, Wording
from simcred.report.wording import duration, number, output_name, score

STATISTICS = {"mean": "Mean", "std": "Std", "q05": "5%", "q50": "Median", "q95": "95%"}

_MOST_WEIGHTS = 8


def _digest(job: Mapping[str, Any]) -> Digest:
    tables = [_predictions(job), _levels(job), _weights(job)]
    return Digest(
        "Multi-level roll-up",
        f"{len(job['levels'])} level(s) rolled up to {job['output']} at {job['system']}, from "
        f"{job['model_runs']:,} model runs ({job['simulated']:,} made now)",
        tables + [_beside(job)] * bool(job["beside"]) + [_failures(job)] * bool(job["failed"]),
        ["Converged: every calibration, and the relevances.", _predicted(job)]
        if job["converged"]
        else ["Not converged, so do not rely on these numbers.", *job["reasons"]],
        True,
        list(_notes(job)),
    )


def _predicted(job: Mapping[str, Any]) -> str:
    low, middle, high = (number(job["prediction"][key]) for key in ("q05", "q50", "q95"))
    return (
        f"{output_name(job)} at {job['system']} has a median of {middle}, and lies between {low} "
        f"and {high} nine times in ten. No test of the whole system confirms that."
    )


def _planned(job: Mapping[str, Any]) -> str:
    stored = {"nothing": "", "part": " Part of it is stored.", "result": " Its result is stored."}
    levels = ", ".join(
        f"{name} ({one['experiments']:,} validation experiment(s) of {listed(one['outputs'])})"
        for name, one in job["levels"].items()
    )
    return (
        f"predicts {job['output']!r} at {job['system']} from {levels}. {job['calibrations']} "
        f"calibration(s) of {listed(job['parameters'])}. From nothing, that is roughly "
        f"{job['model_runs']:,} runs, for which the models would take about "
        f"{duration(max(job['model_seconds'], 1))}.{stored[job['stored']]}"
    )


def each_tolerance(job: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    return [job, *job["further_tolerances"]]


def figure(value: float | None, statistics: Mapping[str, Any]) -> str:
    """With the digits that tell the quantiles apart."""
    low, high = statistics["q05"], statistics["q95"]
    with np.errstate(all="ignore"):
        needed = np.log10(np.divide(max(abs(low), abs(high)), high - low)) + 3
    return number(value, int(np.clip(np.nan_to_num(needed, posinf=4), 4, 12)))


def cells(statistics: Mapping[str, Any]) -> list[str]:
    return [
        number(statistics[key], 3) if key == "std" else figure(statistics[key], statistics)
        for key in STATISTICS
    ]


def _predictions(job: Mapping[str, Any]) -> Table:
    rows = []
    for one in each_tolerance(job):
        own, row = one["prediction"], cells(one["prediction"])
        for place, ends in enumerate(own["intervals"].values(), 2):
            if (low := figure(ends[0], own)) != (high := figure(ends[1], own)):
                row[place] += f" ({low} to {high})"
        rows.append([output_name(job), str(one["tolerance"]), *row])
    when = "" if job["instant"] is None else f", at t = {job['instant']:g}"
    return Table(
        ("Output", "Tolerance", *STATISTICS.values()),
        rows,
        len(STATISTICS),
        f"The prediction at {job['system']}{when}. Brackets hold the middle 95% of a quantile, as "
        "the reliabilities vary.",
    )


def _levels(job: Mapping[str, Any]) -> Table:
    several = bool(job["further_tolerances"])
    rows = [
        [
            name,
            *[str(one["tolerance"])] * several,
            f"{len(level['reliability']):,}",
            score(level["mean_reliability"]),
            score(float(np.mean(level["within_tolerance"]))),
            ", ".join(map(number, level["beta"])) if level["beta"] else "none",
            score(level["relevance"]),
        ]
        for one in each_tolerance(job)
        for name, level in one["levels"].items()
    ]
    headings = ("Experiments", "Reliability", "All within tolerance", "Beta", "Relevance")
    caption = "A level counts with the probability reliability x relevance."
    return Table(("Level", *["Tolerance"] * several, *headings), rows, len(headings), caption)


def _weights(job: Mapping[str, Any]) -> Table:
    weights, caption = job["weights"], "Each source of parameters, and what it alone would predict."
    heaviest = sorted(weights, key=weights.get, reverse=True)[:_MOST_WEIGHTS]
    shown = [name for name in weights if name in ("prior", *heaviest)]
    if len(shown) < len(weights):
        rest = sum(weight for name, weight in weights.items() if name not in shown)
        caption += f" The {len(weights) - len(shown)} lightest, left out here, weigh {score(rest)}."
    rows = [
        [name, score(weights[name]), *(cells(own) if own else ["n/a"] * len(STATISTICS))]
        for name in shown
        for own in [job["by_source"][name]]
    ]
    return Table(("Source", "Weight", *STATISTICS.values()), rows, len(STATISTICS) + 1, caption)


def side_by_side(job: Mapping[str, Any]) -> list[tuple[str, Mapping[str, Any]]]:
    """It and the earlier roll-ups, from the fewest outputs to the most."""
    return sorted(
        [*job["beside"].items(), ("this job", job)], key=lambda one: len(one[1]["outputs"])
    )


def _beside(job: Mapping[str, Any]) -> Table:
    rows = [
        [
            name + " (not converged)" * (not one["converged"]),
            ", ".join(one["outputs"]),
            *cells(own := one["prediction"]),
            number(own["q95"] - own["q05"], 3),
        ]
        for name, one in side_by_side(job)
    ]
    headings = ("Roll-up", "Outputs used", *STATISTICS.values(), "90% width")
    return Table(headings, rows, len(STATISTICS) + 1, "Beside this run's earlier roll-ups.")


def _failures(job: Mapping[str, Any]) -> Table:
    rows = [
        [
            one["purpose"],
            one["site"],
            one["error"].splitlines()[-1 if one["cause"] == "raised" else 0],
            ", ".join(f"{name} = {value!r}" for name, value in one["inputs"].items()),
            f"{one['count']:,}",
        ]
        for one in {(own["purpose"], own["site"]): own for own in job["failures"]}.values()
    ]
    caption = "Runs that failed, with the first of each. Those for the relevance are one round's."
    return Table(("For the", "Site", "Error", "Inputs", "Runs"), rows, 1, caption)


def _notes(job: Mapping[str, Any]) -> Iterator[str]:
    if (weight := job["weights"]["prior"]) > 0.5:
        yield (
            f"The prior has a weight of {score(weight)}: the levels are not reliable or relevant "
            "enough to say much, and the prediction is mostly the priors'."
        )


WORDING = Wording(_digest, _planned)
