"""What is shown of a `predict` job."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from simcred.core.arrays import Floats
from simcred.core.quantiles import LEVELS
from simcred.report.digest import Digest, Section, Table, Wording
from simcred.report.ensembles import drawn_from, planned_ensembles
from simcred.report.marks import Band, Line
from simcred.report.plots import PROBABILITY, Plot, bars, picture, plot
from simcred.report.thinning import plotted_instants
from simcred.report.wording import failure_table, number, output_name, score, with_unit

_MOST_SECTIONS = 24
_MOST_POINTS = 1000
_STATISTICS = {"mean": "Mean", "std": "Deviation", "q01": "1% quantile", "q05": "5% quantile"}
_STATISTICS |= {"q50": "Median", "q95": "95% quantile", "q99": "99% quantile"}
_BANDS = "The bands hold the middle 90% and 98% of the realizations. The dashes are their median."


@dataclass(frozen=True)
class OutputView:
    result: Mapping[str, Any]  # its entry in the summary
    instants: Floats
    mean: Floats
    banded: Floats  # the instants that have quantiles
    quantiles: Floats  # (level, banded instant)
    exceeded: Floats | None  # (3, time) the probability so far, and its interval
    total_indices: tuple[Floats, Floats] | None  # instants, and (factor, instant)

    def section(self) -> Section:
        result = self.result
        rows = [
            [label, _value(result, result[name]), _span([_value(result, end) for end in ends])]
            for name, label in _STATISTICS.items()
            for ends in [result["intervals"][name]]
        ]
        caption = "Each interval is the sampling error alone, at 95%."
        if len(self.instants) > 1:
            caption = f"At the last {'row' if result['time'] is None else 'instant'}. {caption}"
        table = Table(("Statistic", "Value", "Interval"), rows, 2, caption)
        return Section(f"{result['output']} at {_place(result)}", (), [table], self._plots())

    def picture(self) -> str:
        title = f"{self.result['output']} at {_place(self.result)}: prediction"
        axes, lines, bands = self._histories()
        return picture(title, axes, lines, bands[-1:], "middle 90%")

    def _plots(self) -> list[Plot]:
        axes, lines, bands = self._histories()
        over_time, across = len(self.instants) > 1, axes[0]
        plots = [
            plot("Prediction", _BANDS, axes, lines, bands, wide=True)
            if over_time
            else self._spread()
        ]
        if self.exceeded is not None and over_time:
            drawn = plotted_instants(self.exceeded, _MOST_POINTS)
            share, low, high = self.exceeded[:, drawn]
            caption = (
                f"The chance of having been {_limits(self.result)} so far, with its 95% interval."
            )
            band, axes = Band(self.instants[drawn], low, share, high), (across, "probability")
            plots.append(plot("Exceedance", caption, axes, [], [band], wide=True, limits=(0, None)))
        if self.total_indices is not None:
            plots += self._indices(*self.total_indices, across)
        return plots

    def _histories(self) -> tuple[tuple[str, str], list[Line], list[Band]]:
        result, drawn = self.result, plotted_instants(self.quantiles, _MOST_POINTS)
        across = "row" if result["time"] is None else with_unit("time", result["time_unit"])
        lowest, low, middle, high, highest = self.quantiles[:, drawn]
        ends = self.instants[[0, -1]]
        limits = [Line(label, ends, np.full(2, limit)) for label, limit in self._limits().items()]
        return (
            (across, output_name(result)),
            [Line("mean", self.instants, self.mean), *limits],
            [
                Band(self.banded[drawn], lowest, middle, highest),
                Band(self.banded[drawn], low, middle, high),
            ],
        )

    def _spread(self) -> Plot:
        """Of an output with no time."""
        levels, ends = np.array(LEVELS), np.array([0.0, 1.0])
        limits = [Line(label, np.full(2, limit), ends) for label, limit in self._limits().items()]
        lines = [Line("quantiles", self.quantiles[:, 0], levels, "dots"), *limits]
        axes, caption = (
            (output_name(self.result), "probability"),
            "The chance of lying below each value.",
        )
        return plot("Prediction", caption, axes, lines, wide=True, limits=PROBABILITY)

    def _limits(self) -> dict[str, float]:
        labels = {"above": "upper limit", "below": "lower limit"}
        return {labels[side]: one["limit"] for side, one in self.result["exceed_sides"].items()}

    def _indices(self, instants: Floats, totals: Floats, across: str) -> list[Plot]:
        factors = self.result["sobol"]
        names = [" + ".join(one["inputs"]) for one in factors]
        series = {
            label: np.array([one[key] for one in factors], float)
            for label, key in (("alone", "first"), ("with its interactions", "total"))
        }
        caption = "The share of the variance that each input accounts for."
        plots = []
        if factors[0]["total"] is not None:
            when = " At the last instant." * (len(instants) > 1)
            plots.append(
                bars("Sobol indices", caption + when, "share of the variance", names, series)
            )
        if len(instants) > 1:
            lines = [Line(name, instants, own) for name, own in zip(names, totals, strict=True)]
            axes = across, "total index"
            plots.append(
                plot("Total indices over time", caption, axes, lines, wide=True, limits=(0, None))
            )
        return plots


@dataclass(frozen=True)
class PredictView:
    name: str
    summary: Mapping[str, Any]
    outputs: Sequence[OutputView]

    def sections(self) -> list[Section]:
        notes = [
            "The spread is that of the random inputs, carried through the model. It says nothing "
            "of whether the model is right, which only validation can."
        ]
        if len(self.outputs) > _MOST_SECTIONS:
            notes.append(f"The first {_MOST_SECTIONS} outputs follow. results.zarr has all.")
        return [Section("", notes), *(one.section() for one in self.outputs[:_MOST_SECTIONS])]

    def picture(self) -> str:
        return self.outputs[0].picture()


def _place(result: Mapping[str, Any]) -> str:
    return ", ".join(filter(None, [result["site"], result["experiment"]]))


def _value(result: Mapping[str, Any], value: float | None) -> str:
    """With enough digits to show the spread."""
    ratio = abs(value / result["std"]) if value and result["std"] else 1.0
    return number(value, 4 + int(math.log10(min(max(ratio, 1.0), 1e11))))


def _span(ends: Sequence[str]) -> str:
    return " to ".join(ends)


def _limits(result: Mapping[str, Any]) -> str:
    return " or ".join(f"{k} {one['limit']:.12g}" for k, one in result["exceed_sides"].items())


def _chance(value: float) -> str:
    """Rounding never turns nearly all into all."""
    return score(value) if value > 0.9 else number(value)


def _digest(job: Mapping[str, Any]) -> Digest:
    results = job["results"]
    keys = ("mean", "std", "q05", "q50", "q95")
    rows = [
        [_place(one), output_name(one), *(_value(one, one[k]) for k in keys)] for one in results
    ]
    timed = any(one["time"] is not None for one in results)
    headings = ("Site", "Output", "Mean", "Deviation", "5%", "Median", "95%")
    tables = [
        Table(headings, rows, 5, "At the last instant." * timed),
        _exceedance_table(results, timed),
        _sobol_table(results),
        failure_table(job, 10),
    ]
    return Digest(
        "Prediction",
        f"prediction over {job['realizations']:,} realizations "
        f"({job['simulated']:,} simulated now)",
        [table for table in tables if table.rows],
        ["A prediction has no pass or fail."],
        False,
        _notes(job),
    )


def _exceedance_table(results: Sequence[Mapping[str, Any]], timed: bool) -> Table:
    rows = [
        [
            _place(one),
            output_name(one),
            _limits(one),
            _chance(one["exceed"]),
            _span([*map(_chance, one["exceed_interval"])]),
        ]
        for one in results
        if one["exceed"] is not None
    ]
    caption = f"The chance of exceeding the limits{' at any instant' * timed}."
    return Table(("Site", "Output", "Limits", "Probability", "95% interval"), rows, 2, caption)


def _sobol_table(results: Sequence[Mapping[str, Any]]) -> Table:
    def cell(factor: Mapping[str, Any], key: str) -> str:
        if factor[key] is None:
            return "n/a"
        return f"{factor[key]:z.3f} ± {factor[f'{key}_interval'][1] - factor[key]:.3f}"

    rows = [
        [
            _place(one),
            one["output"],
            " + ".join(factor["inputs"]),
            cell(factor, "first"),
            cell(factor, "total"),
        ]
        for one in results
        for factor in one["sobol"] or ()
    ]
    caption = "Sobol indices, with their sampling error at 95%."
    return Table(("Site", "Output", "Input", "First order", "Total"), rows, 2, caption)


def _notes(job: Mapping[str, Any]) -> list[str]:
    notes, results = drawn_from(job), job["results"]
    if noisy := dict.fromkeys(one["output"] for one in results if one["noise"]):
        notes.append(f"Measurement noise is added to {', '.join(noisy)}.")
    if job["failed"]:
        notes.append(
            f"{job['failed']:,} of {job['realizations']:,} realizations failed, and are left out. "
            "An exceedance's interval runs from none of them exceeding to all."
        )
    if any(len(factor["inputs"]) > 1 for one in results for factor in one["sobol"] or ()):
        notes.append("Inputs joined by + are drawn together, so they have one Sobol index.")
    if job["sobol"] and job["sobol"]["inputs"] == "marginals":
        notes.append(
            "The Sobol indices take each input as independent of the others. Where they are not, "
            "the variance that they share out is not the prediction's."
        )
    return notes


def _planned(job: Mapping[str, Any]) -> str:
    runs = job["sobol_runs"]
    return planned_ensembles(job, f", and up to {runs:,} runs for Sobol indices" if runs else "")


WORDING = Wording(_digest, _planned)
