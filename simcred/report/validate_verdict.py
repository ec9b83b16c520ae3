"""What a `validate` job found, in sentences."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from simcred.core.reliability import FINAL_METRICS
from simcred.errors import listed
from simcred.report.wording import counted, number, score

Entry = Mapping[str, Any]

_MOST_REQUIREMENTS, _MOST_OUTPUTS = 8, 3
_NOTABLE_DRIVER = 0.05
_MANY_OUTSIDE = 0.25


def between(interval: Sequence[float]) -> str:
    """Rounded outwards."""
    low, high = math.floor(100 * interval[0] + 1e-9), math.ceil(100 * interval[1] - 1e-9)
    return " to ".join(f"{end / 100:.2f}" for end in sorted({low, high}))


def multiple(value: float | None) -> str:
    """Rounded up, so that it is enough."""
    if not value:
        return "none" if value is None else "0"
    step = 10.0 ** (math.floor(math.log10(value)) - 2)
    return f"{math.ceil(value / step - 1e-6) * step:.3g}"


def verdict(job: Entry) -> list[str]:
    return [*_requirements(job), *_consistency(job), *_departures(job)]


def notes(job: Entry) -> Iterator[str]:
    if job["failed"]:
        yield (
            f"{job['failed']:,} of {job['realizations']:,} realizations failed, and are left out. "
            "Each range runs from all of them disagreeing, as requirements count them, to all "
            "agreeing."
        )
    each = job["results"][:: len(job["overall"])]
    if narrow := [one for one in each if one["u_pooling"]["outside"] > _MANY_OUTSIDE]:
        worst = max(narrow, key=lambda one: one["u_pooling"]["outside"])
        yield (
            f"{worst['u_pooling']['outside']:.0%} of the measurements of {_place(worst)} lie "
            "outside the model's middle 95%. Unless that is noise or bias, the model understates "
            "its scatter, which reliability rewards. Choose between models by CRPS."
        )
    samples = [one["sample"] for one in each]
    if thinned := [one for one in samples if one["instants"] < one["of_instants"]]:
        fewest = min(thinned, key=lambda one: one["instants"] / one["of_instants"])
        yield (
            f"The means over time, and the perfect model, rest on {fewest['instants']:,} of the "
            f"{fewest['of_instants']:,} instants. Over all of them, the perfect model's first "
            "passage may be lower."
        )


def _place(result: Entry) -> str:
    return f"{result['output']} at {result['site']}"


def _requirements(job: Entry) -> Iterator[str]:
    if not (stated := job["requirements"]):
        yield "No requirement was stated, so there is no pass or fail."
        return
    missed = sum(not one["met"] for one in stated)
    scored = f"{missed} of {len(stated)} requirement(s) missed" if missed else ""
    if job["verdict"] == "too uncertain":
        yield (
            f"Too uncertain to say: {scored or 'every requirement is met'} as scored, but more "
            "evidence could turn that round."
        )
    elif missed:
        yield f"Failed: {scored}."
    else:
        yield "Passed: every requirement is met, beyond the uncertainty of its score."
    told = sorted((one for one in stated if one["verdict"] != "passed"), key=lambda k: k["met"])
    for one in told[:_MOST_REQUIREMENTS]:
        same = ("site", "output", "tolerance")
        result = next(own for own in job["results"] if all(own[k] == one[k] for k in same))
        yield " ".join(_requirement(one, result))
    if len(told) > _MOST_REQUIREMENTS:
        yield f"summary.json has {len(told) - _MOST_REQUIREMENTS:,} more like these."


def _requirement(one: Entry, result: Entry) -> Iterator[str]:
    metric, needs = one["metric"], one["needs"]
    yield (
        f"{one['site']}, {one['output']}, tolerance {one['tolerance']}: "
        f"{metric.replace('_', ' ')} is {one['score']:.6g}, "
        f"{'against' if one['met'] else 'below'} the required {one['least']:g}."
    )
    if "experiments" in needs and (interval := result["experiment_interval"]):
        count = len(result["experiments"])
        yield f"{count:,} experiments leave it anywhere from {between(interval[metric])}."
    elif not result["experiment_interval"]:
        yield "That rests on one experiment."
    for kind, count in needs.items():
        alike = " like these" * (kind == "experiments")
        too_close = f"It is too close to the requirement for more {kind} to settle it."
        yield f"About {count:,} {kind}{alike} in all would settle it." if count else too_close
    if not one["met"]:
        if (needed := result["tolerance_needed"][metric]) is None:
            yield "No multiple of the tolerance would meet it."
        elif needed > 1:
            yield f"It would take {multiple(needed)} times the tolerance."
        if (best := result["perfect_model"][metric]) < one["least"]:
            yield f"Even a perfect model with this scatter would score only {score(best, 3)}."


def _consistency(job: Entry) -> Iterator[str]:
    def lowest(result: Entry) -> tuple[float, str]:
        return min((result["perfect_model_rank"][metric], metric) for metric in FINAL_METRICS)

    wrong = sorted((one for one in job["results"] if not one["consistent"]), key=lowest)
    if not wrong:
        yield (
            "The data are consistent with the model: a perfect model could well score as it does."
        )
        return
    worst: dict[str, Entry] = {}
    for one in wrong:
        worst.setdefault(_place(one), one)
    for place, one in list(worst.items())[:_MOST_OUTPUTS]:
        metric = max(FINAL_METRICS, key=lambda k: one["perfect_model_range"][k][0] - one[k])
        yield (
            f"The data are inconsistent with the model: for {place}, at a tolerance of "
            f"{one['tolerance']}, {metric.replace('_', ' ')} is {score(one[metric], 3)}, where a "
            f"perfect model would score {between(one['perfect_model_range'][metric])}."
            + " That allows for no measurement noise."
            * (not one["noise"])
        )
    if len(worst) > _MOST_OUTPUTS:
        yield f"The same holds for {listed(list(worst)[_MOST_OUTPUTS:], 6)}."
    if len(wrong) * 10 <= len(job["results"]):
        share = f"{len(wrong):,} in {len(job['results']):,}"
        yield f"Chance alone does that to about one result in 20, and here it is {share}."


def _departures(job: Entry) -> Iterator[str]:
    """For each output at its tightest tolerance, the worst first."""
    worst: dict[str, Entry] = {}
    for one in sorted(job["results"], key=lambda one: one["accumulated"]):
        if one["departure"]:
            worst.setdefault(_place(one), one)
    for place, one in list(worst.items())[:_MOST_OUTPUTS]:
        departure, first = one["departure"], one["first_disagreement"]
        side = f"the model is {departure['model']} the measurements and " * bool(departure["model"])
        told = (
            f"For {place}, agreement within {one['tolerance']} is worst "
            f"{_when(one, departure['start'], departure['stop'])}, where {side}its chance is "
            f"{departure['reliability']:.0%}."
        )
        if departure["in_time"] and first["q50"] is not None:
            by_then = _when(one, first["q50"]).removeprefix("at ")
            told += f" Half the realizations have disagreed by {by_then}."
        if drivers := [k["input"] for k in first["drivers"] if k["explains"] >= _NOTABLE_DRIVER]:
            told += f" How soon one disagrees depends most on {listed(drivers[:3])}."
        yield told
    if len(worst) > _MOST_OUTPUTS:
        yield f"The model also departs in {counted(len(worst) - _MOST_OUTPUTS, 'more output')}."


def _when(result: Entry, *instants: float) -> str:
    if not result["departure"]["in_time"]:
        rows = [f"{one + 1:.0f}" for one in dict.fromkeys(instants)]
        return f"in row{'s' * (len(rows) > 1)} {' to '.join(rows)}"
    times = " to ".join(number(one, 7) for one in dict.fromkeys(instants))
    times += f" {result['time_unit']}" if result["time_unit"] else ""
    return f"{'from' if len(set(instants)) > 1 else 'at'} t = {times}"
