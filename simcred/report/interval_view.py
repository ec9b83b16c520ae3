"""An `interval` job's part of the report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from simcred.core.arrays import Floats
from simcred.report import interval_words as words
from simcred.report.digest import Section, Table
from simcred.report.interval_residuals import Trace, all_groups_plot, group_plot
from simcred.report.marks import COLOURS, Line, Points
from simcred.report.plots import Plot, picture, plot
from simcred.report.wording import number

_MOST_GROUPS = 18  # with a plot of their own, or a name on an axis
_MOST_PARAMETERS = 12
_MOST_IN_TABLE = 60


@dataclass(frozen=True)
class IntervalView:
    name: str
    summary: Mapping[str, Any]
    traces: Sequence[Sequence[Trace]]  # by group

    def sections(self) -> list[Section]:
        several, law = len(self.summary["groups"]) > 1, self.summary["extrapolation"]
        return [
            *([self._by_group()] if several else []),
            *([self._power_law(law)] if law and law["accuracy"] is not None else []),
            self._residuals(),
            self._parameters(),
        ]

    def picture(self) -> str:
        marks = [*self._errors("accuracy"), *self._errors("nominal_error")]
        axes = "group", words.heading(self.summary, "largest error")
        return picture("Accuracy by group", axes, marks, limits=(0, None), ticks=self._ticks)

    @property
    def _places(self) -> Floats:
        return np.arange(1.0, len(self.summary["groups"]) + 1)

    @property
    def _ticks(self) -> dict[float, str] | None:
        names = [one["name"] for one in self.summary["groups"]]
        return dict(enumerate(names, 1)) if len(names) <= _MOST_GROUPS else None

    def _errors(self, key: str) -> list[Line | Points]:
        job, best = self.summary, key == "accuracy"
        errors = words.factor(job) * np.array([one[key] for one in job["groups"]], np.float64)
        shows = np.array([one["informative"] or not best for one in job["groups"]])
        look = ("best case", "●", COLOURS[0]) if best else ("at nominal", "■", COLOURS[1])
        marks: list[Line | Points] = [
            Points(label, self._places[own], errors[own], None, symbol, colour)
            for own, (label, symbol, colour) in (
                (shows, look),
                (~shows, ("shows nothing", "✕", COLOURS[-1])),
            )
            if own.any()
        ]
        ends = self._places[[0, -1]] + [-0.4, 0.4]
        return marks + (self._required(ends) if best else [])

    def _required(self, ends: Floats) -> list[Line | Points]:
        if not (stated := self.summary["requirement"]):
            return []
        level = np.full(2, words.factor(self.summary) * stated["accuracy"])
        return [Line("required", ends, level, "reference")]

    def _by_group(self) -> Section:
        axes = "group", words.heading(self.summary, "largest error")
        plots = [
            plot(title, caption, axes, self._errors(key), limits=(0, None), ticks=self._ticks)
            for key, title, caption in (
                ("accuracy", "Best case", "With each group's own best parameters."),
                ("nominal_error", "At nominal", "With the nominal parameters. Mind the axis."),
            )
        ]
        return Section("Accuracy by group", plots=plots)

    def _power_law(self, law: Mapping[str, Any]) -> Section:
        job, factor = self.summary, words.factor(self.summary)
        values, errors = np.array([[one["value"], one["accuracy"]] for one in law["tested"]]).T
        ends = np.array([min(values[0], law["to"]), max(values[-1], law["to"])])
        curve, there = np.geomspace(ends[0], ends[1], 100), np.array([factor * law["accuracy"]])
        marks: list[Line | Points] = [
            Line("power law", curve, there * (curve / law["to"]) ** law["alpha"], "curve"),
            Points("worst group", values, factor * errors, colour=COLOURS[-1]),
            Points("extrapolated", np.array([law["to"]]), there, None, "★", COLOURS[1]),
            *self._required(ends),
        ]
        caption = "A least-squares line in the logarithms, through each tested value's worst group."
        axes = law["input"], words.heading(job, "accuracy")
        drawn = plot("Power law", caption, axes, marks, wide=True, limits=(0, None))
        return Section("Beyond the tests", plots=[drawn])

    def _residuals(self) -> Section:
        job, shown = self.summary, words.worst_first(self.summary, _MOST_GROUPS)
        notes = [
            "The band is the group's accuracy, and crosses mark the measurements that attain it. "
            "Long records are thinned, but keep their peaks."
        ]
        plots = [group_plot(job, job["groups"][k], self.traces[k]) for k in shown]
        if len(shown) < len(job["groups"]):
            notes.append(f"The worst {len(shown)} groups have a plot. results.zarr has all.")
            plots = all_groups_plot(job, self.traces) + plots
        return Section("Residuals", notes, plots=plots)

    def _parameters(self) -> Section:
        job, names, notes = self.summary, list(self.summary["nominal"]), []
        worst = job["groups"][job["worst_group"]["index"]]["parameters"]
        rows = [
            [name, number(job["nominal"][name], 7), number(worst[name], 7) if name in worst else ""]
            for name in names[:_MOST_IN_TABLE]
        ]
        best = "Best" if len(job["groups"]) == 1 else "Best for the worst group"
        loose = set.intersection(*(set(one["undetermined"]) for one in job["groups"]))
        drawn = [name for name in names if job["ranges"] or name not in loose][:_MOST_PARAMETERS]
        if len(job["groups"]) == 1:
            drawn = []
        elif len(drawn) < len(names):
            notes.append(f"{len(drawn)} of the {len(names)} are drawn. results.zarr has all.")
        table = Table(("Parameter", "Nominal", best), rows, 2)
        return Section("Parameters", notes, [table], list(map(self._parameter, drawn)))

    def _parameter(self, name: str) -> Plot:
        job, groups = self.summary, self.summary["groups"]
        best = np.array([one["parameters"].get(name) for one in groups], np.float64)
        ends = self._places[[0, -1]] + [-0.4, 0.4]
        marks: list[Line | Points] = [
            Line("nominal", ends, np.full(2, job["nominal"][name]), "reference")
        ]
        caption, reach = "Each group's best value.", None
        if job["ranges"]:
            stated = words.size(job, job["ranges"]["accuracy"])
            caption = f"Each group's best value, and the range that still meets {stated}."
            reach = _reach(groups, name, best)
            if any(None in (one["ranges"] or {}).get(name, ()) for one in groups):
                caption += " Open ranges are cut off."
        marks.append(Points("", self._places, best, reach))
        return plot(name, caption, ("group", ""), marks, ticks=self._ticks)


def _reach(groups: Sequence[Mapping[str, Any]], name: str, best: Floats) -> tuple[Floats, Floats]:
    """A group with no range has no bar, and an open one runs past all else."""
    each = [
        (one["ranges"] or {}).get(name, [own, own]) for one, own in zip(groups, best, strict=True)
    ]
    low, high = np.array(each, np.float64).T
    least, most = np.nanmin([low, high, best]), np.nanmax([low, high, best])
    beyond = (most - least or abs(most) or 1.0) / 4
    return (
        np.where(np.isnan(low) & ~np.isnan(best), least - beyond, low),
        np.where(np.isnan(high) & ~np.isnan(best), most + beyond, high),
    )
