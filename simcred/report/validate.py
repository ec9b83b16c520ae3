"""What is shown of a `validate` job."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from simcred.core.arrays import Floats
from simcred.report.digest import Digest, Section, Table, Wording
from simcred.report.ensembles import drawn_from, planned_ensembles
from simcred.report.marks import Band, Line
from simcred.report.plots import PROBABILITY, Plot, picture, plot
from simcred.report.wording import (
    RESULT_HEADINGS,
    failure_table,
    output_name,
    score,
    with_unit,
)

BAND_QUANTILES = (0.025, 0.5, 0.975)

_MEANINGS = {
    "Instantaneous": "The chance of agreeing at that instant.",
    "First passage": "The chance of having agreed at every instant so far.",
    "Accumulated": "The share of the instants so far that agree.",
}


@dataclass(frozen=True)
class OutputView:
    site: str
    output: str
    unit: str
    time_unit: str
    in_time: bool
    instants: Floats
    experiments: Sequence[str]
    measured: Floats  # (experiment, time)
    bands: Sequence[tuple[Floats, Floats]]  # instants and (quantile, instant), for each ensemble
    band_realizations: int
    tolerances: Sequence[str]
    curves: Floats  # (metric, tolerance, time)

    def picture(self) -> str:
        """The first of its plots, to be shown outside the report."""
        return picture(f"{self.output} at {self.site}: model and measurements", *self._histories())

    def plots(self) -> list[Plot]:
        (across, up), lines, bands = self._histories()
        histories = plot(
            "Model and measurements",
            "The band holds the middle 95% of the model's values at each instant, and the dashed "
            f"line is their median, from the first {self.band_realizations:,} realizations.",
            (across, up),
            lines,
            bands,
            wide=True,
        )
        return [histories] + [
            plot(
                metric,
                meaning,
                (across, "reliability"),
                [
                    Line(f"tolerance {name}", self.instants, own)
                    for name, own in zip(self.tolerances, curves, strict=True)
                ],
                limits=PROBABILITY,
            )
            for (metric, meaning), curves in zip(_MEANINGS.items(), self.curves, strict=True)
        ]

    def _histories(self) -> tuple[tuple[str, str], list[Line], list[Band]]:
        across = with_unit("time", self.time_unit) if self.in_time else "measurement"
        named = zip(self.experiments, self.measured, strict=True)
        return (
            (across, with_unit(self.output, self.unit)),
            [Line(name, self.instants, own) for name, own in named],
            [Band(instants, *quantiles) for instants, quantiles in self.bands],
        )


@dataclass(frozen=True)
class ValidateView:
    name: str
    summary: Mapping[str, Any]
    outputs: Sequence[OutputView]

    def sections(self) -> list[Section]:
        meaning = (
            "A realization agrees with an experiment at an instant when they differ by less than "
            "the tolerance. The scores are means over the experiments and "
            f"{self.summary['realizations']:,} realizations, at the last instant. Where specimens "
            "scatter, even a right model scores below 1."
        )
        return [Section("", [meaning])] + [
            Section(f"{one.output} at {one.site}", plots=one.plots()) for one in self.outputs
        ]

    def picture(self) -> str:
        return self.outputs[0].picture()


def _digest(job: Mapping[str, Any]) -> Digest:
    return Digest(
        "Time-domain reliability",
        f"reliability over {job['realizations']:,} realizations "
        f"({job['simulated']:,} simulated now)",
        [_result_table(job), *([failure_table(job, 10)] if job["failed"] else [])],
        _verdict(job),
        bool(job["requirements"]),
        drawn_from(job) + _failure_note(job),
    )


def _verdict(job: Mapping[str, Any]) -> list[str]:
    """One sentence on a job's requirements, then one for each that it missed."""
    requirements = job["requirements"]
    if not requirements:
        return ["No requirement was stated, so there is no pass or fail."]
    missed = [one for one in requirements if not one["met"]]
    if not missed:
        return ["Passed: every requirement is met."]
    return [f"Failed: {len(missed)} of {len(requirements)} requirement(s) missed."] + [
        f"{one['site']}, {one['output']}, tolerance {one['tolerance']}: "
        f"{one['metric'].replace('_', ' ')} is {one['score']:.6g}, "
        f"below the required {one['least']:g}."
        for one in missed
    ]


def _failure_note(job: Mapping[str, Any]) -> list[str]:
    if not job["failed"]:
        return []
    return [
        f"{job['failed']:,} of {job['realizations']:,} realizations failed, and are left out. Each "
        "range runs from all of them disagreeing, as requirements count them, to all agreeing."
    ]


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


WORDING = Wording(_digest, planned_ensembles)
