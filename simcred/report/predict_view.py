"""What the report shows of each output of a `predict` job."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.core.quantiles import ALL_LEVELS, BANDS, Bands
from simcred.report.bands import BandsOverTime
from simcred.report.digest import Section, Table
from simcred.report.marks import Band, Line
from simcred.report.plots import PROBABILITY, Plot, bars, plot
from simcred.report.predict import place, shown, span, stated_limits
from simcred.report.thinning import plotted_instants
from simcred.report.wording import output_name, with_unit

_MOST_SECTIONS = 24
_MOST_POINTS = 1000
_STATISTICS = {"mean": "Mean", "std": "Deviation", "q01": "1% quantile", "q05": "5% quantile"}
_STATISTICS |= {"q50": "Median", "q95": "95% quantile", "q99": "99% quantile"}
_MOST_CORRELATED = 8


@dataclass(frozen=True)
class OutputView:
    result: Mapping[str, Any]  # its entry in the summary
    instants: Floats
    mean: Floats
    banded: Integers  # the instants that have quantiles
    bands: Bands
    exceeded: Floats | None  # (3, time) the probability so far, and its interval
    total_indices: tuple[Floats, Floats] | None  # instants, and (factor, instant)

    def section(self) -> Section:
        result = self.result
        rows = [
            [label, shown(result, result[name]), span([shown(result, end) for end in ends])]
            for name, label in _STATISTICS.items()
            for ends in [result["intervals"][name]]
        ]
        widest = result["bands"][-1]
        for side, at in (("low", 2), ("high", len(rows) + 1)):
            ends = [shown(result, end) for end in widest[f"{side}_interval"]]
            rows.insert(at, [f"99% band, {side} end", shown(result, widest[side]), span(ends)])
        caption = "Each interval is the sampling error alone, at 95%."
        if len(self.instants) > 1:
            caption = f"At the last {'row' if result['time'] is None else 'instant'}. {caption}"
        table = Table(("Statistic", "Value", "Interval"), rows, 2, caption)
        return Section(f"{result['output']} at {place(result)}", (), [table], self._plots())

    def picture(self) -> str:
        return self._over_time().picture(
            f"{self.result['output']} at {place(self.result)}: prediction"
        )

    def _plots(self) -> list[Plot]:
        bands = self._over_time()
        over_time, across = len(self.instants) > 1, bands.axes[0]
        plots = bands.plots() if over_time else [self._spread()]
        if self.exceeded is not None and over_time:
            drawn = plotted_instants(self.exceeded, _MOST_POINTS)
            share, low, high = self.exceeded[:, drawn]
            limits = stated_limits(self.result)
            caption = f"The chance of having been {limits} so far, with its 95% interval."
            band, axes = Band(self.instants[drawn], low, share, high), (across, "probability")
            plots.append(plot("Exceedance", caption, axes, [], [band], wide=True, limits=(0, None)))
        if self.total_indices is not None:
            plots += self._indices(*self.total_indices, across)
        return plots

    def _over_time(self) -> BandsOverTime:
        result, (low, high), (lowest, highest) = self.result, BANDS[0.9], BANDS[0.99]
        across = "row" if result["time"] is None else with_unit("time", result["time_unit"])
        return BandsOverTime(
            (across, output_name(result)),
            self.instants[self.banded],
            self.mean[self.banded],
            self.bands.at([lowest, low, 0.5, high, highest]).quantiles,
            self._limits(),
            Line("mean", self.instants, self.mean),
        )

    def _spread(self) -> Plot:
        """Of an output with no time."""
        levels, ends = np.array(ALL_LEVELS), np.array([0.0, 1.0])
        limits = [Line(label, np.full(2, limit), ends) for label, limit in self._limits().items()]
        lines = [Line("quantiles", self.bands.quantiles[:, 0], levels, "dots"), *limits]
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
        tables = [
            _correlations(one, self.summary["results"][0]["time"] is not None)
            for one in self.summary["covariances"]
            if 1 < len(one["outputs"]) <= _MOST_CORRELATED
        ]
        each = [one.section() for one in self.outputs[:_MOST_SECTIONS]]
        return [Section("", notes, tables[:_MOST_SECTIONS]), *each]

    def picture(self) -> str:
        return self.outputs[0].picture()


def _correlations(entry: Mapping[str, Any], timed: bool) -> Table:
    names = entry["outputs"]
    rows = [
        [name, *("n/a" if value is None else f"{value:z.3f}" for value in row)]
        for name, row in zip(names, entry["correlation"], strict=True)
    ]
    caption = (
        f"Correlations between the outputs at {place(entry)}{', at the last instant' * timed}."
    )
    return Table(("Output", *names), rows, len(names), caption)
