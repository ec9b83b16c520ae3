"""Which of two validations has the better model, by CRPS on the experiments that they share."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from simcred.errors import StudyError, listed
from simcred.flows.stored_run import find_run
from simcred.store.layout import FORMAT
from simcred.store.runs import job_kind, job_summaries

Entry = Mapping[str, Any]

_SIDES = ("first", "second")
_ROUNDING = 1e-9
_CLEAR = 3.0  # standard errors, so that a new seed alone seldom wins


def compare(runs: Sequence[str], jobs: Sequence[str], store: str | None) -> dict[str, Any]:
    """`jobs` names none, one for both runs, or one for each."""
    if len(jobs) > 2:
        raise StudyError("give --job once for both runs, or once for each.")
    summaries = [find_run(one, store).summary for one in runs]
    named = [
        _job(summary, jobs[side % len(jobs)] if jobs else None)
        for side, summary in enumerate(summaries)
    ]
    first, second = (_by_place(job) for _, job in named)
    pairs = [(first[place], second[place]) for place in first if place in second]
    if len(first) == len(second) == 1:
        pairs = [(*first.values(), *second.values())]  # type: ignore[list-item]
    found = [(own, pair) for pair in pairs if (own := _compared(pair[0][0], pair[1][0]))]
    if not found:
        raise StudyError(
            "the two have no experiment in common, with the same site, output and measured values. "
            "Validate both models against the same data, in the same window."
        )
    warnings = [warning for own, pair in found for warning in _warnings(own, *pair)]
    if (left := len(first) + len(second) - 2 * len(found)) > 0:
        warnings.append(
            f"{left:,} output(s) of one have no counterpart in the other, and are left out."
        )
    winners = {own["better"] for own, _ in found} - {None}
    return {
        "format": FORMAT,
        **{
            side: {"study": summary["study"], "run": summary["run"], "job": name}
            for side, summary, (name, _) in zip(_SIDES, summaries, named, strict=True)
        },
        "better": winners.pop() if len(winners) == 1 else None,
        "results": [own for own, _ in found],
        "warnings": warnings,
    }


def _job(summary: Entry, name: str | None) -> tuple[str, Entry]:
    jobs = {k: one for k, one in job_summaries(summary).items() if job_kind(one) == "validate"}
    if name is None and len(jobs) == 1:
        (name,) = jobs
    if name not in jobs:
        remedy = (
            f"Choose from {listed(jobs)} with --job." if jobs else "Only those can be compared."
        )
        has = "several validate jobs" if jobs else "no validate job"
        has = f"no validate job {name!r}" if name else has
        raise StudyError(f"run {summary['run']} has {has}. {remedy}")
    assert name is not None
    if "crps" not in jobs[name]["results"][0]:
        raise StudyError(
            f"run {summary['run']} has no CRPS, as an earlier simcred made it. Run it again."
        )
    return name, jobs[name]


def _by_place(job: Entry) -> dict[tuple[str, str], list[Entry]]:
    found: dict[tuple[str, str], list[Entry]] = {}
    for one in job["results"]:
        found.setdefault((one["site"], one["output"]), []).append(one)
    return found


def _compared(first: Entry, second: Entry) -> dict[str, Any] | None:
    """An experiment is known by its values, so a copy of one counts once."""
    ours, theirs = ({k["digest"]: k["crps"] for k in one["experiments"]} for one in (first, second))
    if not (shared := [digest for digest in ours if digest in theirs]):
        return None
    scores, count = (
        np.array([[own[k] for k in shared] for own in (ours, theirs)], float),
        len(shared),
    )
    differences, means = scores[1] - scores[0], scores.mean(axis=1)
    errors = [one["crps_error"] * len(one["experiments"]) / count for one in (first, second)]
    error = math.hypot(*errors) + _ROUNDING * float(means.max())
    between = stdtrit(count - 1, 0.975) * differences.std(ddof=1) / count**0.5 if count > 1 else 0
    mean, reach = float(differences.mean()), math.hypot(ndtri(0.975) * error, between)
    lower = _SIDES[mean < 0] if abs(mean) > _CLEAR * error else None
    return {key: first[key] for key in ("site", "output", "unit")} | {
        "experiments": count,
        "crps": dict(zip(_SIDES, means.tolist(), strict=True)),
        "difference": mean,
        "interval": [mean - reach, mean + reach],
        "lower": lower,
        "better": lower if abs(mean) > reach else None,
    }


def _warnings(found: Entry, first: Sequence[Entry], second: Sequence[Entry]) -> Iterator[str]:
    place, both = f"{found['output']} at {found['site']}", (first[0], second[0])
    if found["experiments"] < max(len(one["experiments"]) for one in both):
        yield f"{place}: only the {found['experiments']:,} distinct experiment(s) in both are used."
    for side, one, other in zip(_SIDES, both, both[::-1], strict=True):
        if one["failed"]:
            yield f"{place}: the {side} leaves out {one['failed']:,} failed realization(s)."
        if one["unaligned"] and not other["unaligned"]:
            yield f"{place}: only the {side} has its experiments aligned, which favours it."
    if both[0]["sample"]["instants"] != both[1]["sample"]["instants"] and not any(
        k["unaligned"] for k in both
    ):
        yield f"{place}: the two rest on different instants, whose sampling error is not counted."
    gains = [
        b["accumulated"] - a["accumulated"]
        for a in first
        for b in second
        if a["tolerance"] == b["tolerance"]
    ]
    if found["lower"] and any(
        gain < 0 if found["lower"] == "second" else gain > 0 for gain in gains
    ):
        yield (
            f"{place}: the {_SIDES[found['lower'] == 'first']} has the higher reliability, but the "
            "worse CRPS. Reliability rewards a model that understates its scatter."
        )
