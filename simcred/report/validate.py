"""The tables of a `validate` job."""

from collections.abc import Mapping
from typing import Any

from simcred.core.reliability import FINAL_METRICS
from simcred.report.digest import Digest, Table, Wording
from simcred.report.ensembles import drawn_from, planned_ensembles
from simcred.report.validate_verdict import between, multiple, notes, verdict
from simcred.report.wording import RESULT_HEADINGS, failure_table, number, output_name, score


def _digest(job: Mapping[str, Any]) -> Digest:
    failures = [failure_table(job, 10)] if job["failed"] else []
    return Digest(
        "Time-domain reliability",
        f"reliability over {job['realizations']:,} realizations "
        f"({job['simulated']:,} simulated now)",
        [_result_table(job), _meaning_table(job), *_shift_tables(job), *failures],
        verdict(job),
        bool(job["requirements"]),
        [*drawn_from(job), *notes(job)],
        job["verdict"] == "too uncertain",
    )


def _result_table(job: Mapping[str, Any]) -> Table:
    """Site, output, tolerance and the two final scores; overall rows where they add anything."""

    def cell(scores: Mapping[str, Any], metric: str) -> str:
        low, high = map(score, scores["failure_range"][metric])
        return score(scores[metric]) + (f" ({low} to {high})" if job["failed"] else "")

    rows = [(one["site"], output_name(one), one["tolerance"], one) for one in job["results"]]
    if len(job["results"]) > len(job["overall"]):
        rows += [
            (
                "overall",
                way,
                one["tolerance"],
                one[way] | {"failure_range": one["failure_range"][way]},
            )
            for way in ("independent", "joint")
            for one in job["overall"]
        ]
    cells = [
        [*map(str, names), cell(own, "first_passage"), cell(own, "accumulated")]
        for *names, own in rows
    ]
    return Table(RESULT_HEADINGS, cells, numbers=2)


def _meaning_table(job: Mapping[str, Any]) -> Table:
    several = len(job["results"]) > len(job["overall"])
    rows = [
        [
            *[f"{one['output']} at {one['site']}"] * several,
            str(one["tolerance"]),
            metric.replace("_", " "),
            f"±{number((high - low) / 2, 2)}",
            between(one["experiment_interval"][metric]) if one["experiment_interval"] else "n/a",
            score(one["perfect_model"][metric], 3),
            score(one["perfect_model_rank"][metric], 3),
            f"{multiple(one['tolerance_needed'][metric])} for "
            f"{one['tolerance_needed_for'][metric]:g}",
        ]
        for one in job["results"]
        for metric in FINAL_METRICS
        for low, high in [one["sampling_interval"][metric]]
    ]
    headings = ("Tolerance", "Metric", "Sampling", "Experiments", "Perfect", "Rank", "Needs")
    caption = (
        "Each score's 95% intervals from the finite sampling and the few experiments; what a "
        "perfect model would score, and the real score's rank among such; and the multiple of the "
        "tolerance that it needs for a reliability."
    )
    return Table([*["Output"] * several, *headings], rows, 5, caption)


def _shift_tables(job: Mapping[str, Any]) -> list[Table]:
    rows = [
        [one["site"], one["output"], str(one["tolerance"]), own["experiment"]]
        + [f"{number(own['shift'], 6)} {one['time_unit'] or ''}".rstrip()]
        + [f"{score(own[k])} ({score(own['unaligned'][k])})" for k in FINAL_METRICS]
        for one in job["results"]
        for own in one["experiments"]
        if own["unaligned"]
    ]
    headings = (*RESULT_HEADINGS[:3], "Experiment", "Shift", *RESULT_HEADINGS[3:])
    caption = "Each experiment lags the model by its shift. The unaligned scores are in brackets."
    return [Table(headings, rows, 3, caption)] if rows else []


WORDING = Wording(_digest, planned_ensembles)
