"""What an `interval` job found, in sentences."""

from collections.abc import Iterator

from simcred.errors import listed
from simcred.report import interval_words as words
from simcred.report.interval_words import Entry
from simcred.report.wording import counted, number

_OPTIMUM = {
    "optimal": "The optimum's conditions hold",
    "stalled": "The search stalled before the optimum's conditions held",
    "budget": "The budget ran out before the optimum's conditions held",
}
_NOTABLE_SHORTFALL = 1.01


def verdict(job: Entry) -> list[str]:
    met = job["requirement"] and job["requirement"]["met"]
    return [
        _bound(job),
        _worst(job),
        *([_chance(job["exceedance"])] if job["exceedance"] else []),
        *_law(job),
        *_overlap(job),
        *([_met(job)] if met else []),
        *job["reasons"],
    ]


def _bound(job: Entry) -> str:
    nominal = "at the nominal parameters it fails"
    if job["nominal_error"] is not None:
        nominal = (
            f"at the nominal parameters it is off by up to {words.size(job, job['nominal_error'])}"
        )
    return (
        "With the best parameters for each group, the model was never off by more than "
        f"{words.size(job, job['accuracy'])}. That is a best case: {nominal}."
    )


def _worst(job: Entry) -> str:
    groups = job["groups"]
    worst = groups[job["worst_group"]["index"]]
    where = "It fits exactly, but for rounding."
    if worst["attained"]:
        where = f"The bound is attained at {words.places(job, worst)}."
    if len(groups) == 1:
        return f"{where} {_OPTIMUM[worst['status']]}."
    optimal = sum(one["status"] == "optimal" for one in groups)
    share = "every group" if optimal == len(groups) else f"{optimal:,} of them"
    told = f"The worst of the {len(groups):,} groups is {worst['name']!r}. {where}"
    return f"{told} {_OPTIMUM['optimal']} in {share}."


def _chance(found: Entry) -> str:
    told = (
        f"After {counted(found['groups'], 'specimen')}, a new one that is made and tested alike "
        f"exceeds the bound with a chance of 1 in {found['groups'] + 1:,} (at most "
        f"{number(100 * found['upper'], 3)}%, with {found['confidence']:.0%} confidence)."
    )
    if (fewest := found["fewest_at_a_setting"]) < found["groups"]:
        told += f" At one chosen setting it may be 1 in {fewest + 1:,}, as one had only {fewest:,}."
    return told


def _law(job: Entry) -> Iterator[str]:
    if not (law := job["extrapolation"]):
        return
    if law["accuracy"] is None:
        yield f"There is no extrapolation: {law['reason'] or 'the power law overflows.'}"
        return
    name, values = law["input"], [one["value"] for one in law["tested"]]
    reach = f"That is within the tested {values[0]:g} to {values[-1]:g}."
    if law["reach"] > 1:
        times = number(law["reach"], 3 if law["reach"] > 1.01 else 6)
        reach = f"That is {times} times the largest tested, {values[-1]:g}"
        if law["to"] < values[0]:
            reach = f"That is {times} times below the smallest tested, {values[0]:g}"
        reach += ", so it is an estimate and not a bound."
    check = ""
    if len(values) == 2:
        check = " Two tested values cannot show whether the law holds."
    elif law["shortfall"] > _NOTABLE_SHORTFALL:
        check = f" A tested value's accuracy is {number(law['shortfall'], 3)} times the law's."
    yield (
        f"The power law {words.figure(job, law['a0'], 4)} {name}^{number(law['alpha'])} gives "
        f"{words.size(job, law['accuracy'], 4)} at {name} = {law['to']:g}. {reach}{check}"
    )


def _overlap(job: Entry) -> Iterator[str]:
    if not (ranges := job["ranges"]):
        return
    stated, count = words.size(job, ranges["accuracy"]), len(job["groups"])
    if missing := count - ranges["groups"]:
        yield f"There are no ranges where {stated} is not met: {missing:,} of {count:,} group(s)."
    found = ranges["parameters"].items()
    if apart := [name for name, one in found if one["overlap"] is False]:
        pair = (job["groups"][k]["name"] for k in ranges["parameters"][apart[0]]["apart"])
        yield (
            f"For an accuracy of {stated}, the ranges of {listed(apart, 5)} do not overlap, as in "
            f"{' and '.join(map(repr, pair))}: the specimens differ, and no one set of parameters "
            "serves them all."
        )
    elif together := [name for name, one in found if one["overlap"]]:
        yield (
            f"For an accuracy of {stated}, the ranges of {listed(together, 5)} overlap, so none of "
            "these alone tells the specimens apart. One set of values may still not serve them all."
        )


def _met(job: Entry) -> str:
    required, law = job["requirement"]["accuracy"], job["extrapolation"]
    told = f"Requirement met: the accuracy is within {words.size(job, required)}."
    if law and (law["accuracy"] or 0) > required:
        told += f" That is as tested: at {law['input']} = {law['to']:g}, the power law is over it."
    return told
