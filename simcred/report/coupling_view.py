"""A `coupling` job's part of the report."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from simcred.report import coupling_plots as plots
from simcred.report.coupling import has_discrepancy, tested
from simcred.report.coupling_fits import MOST_EXPERIMENTS, OutputFit
from simcred.report.digest import Section, Table
from simcred.report.wording import number

_MOST_PLOTS = 12  # of one kind
_MOST_OUTPUTS = 18  # over all the sites
_APPROACHES = {
    "couple-then-fit": (
        "The constituents are coupled as they are. A site's discrepancy corrects only that site's "
        "outputs, and none is passed on."
    ),
    "fit-then-couple": (
        "Each constituent is fitted to its separate tests first, and its outputs are corrected "
        "before they are passed on. The whole-system tests are fitted after that."
    ),
    "simultaneous": (
        "All the tests are fitted at once, and each constituent's outputs are corrected before "
        "they are passed on. The objective's terms are normalised, so it has no unit."
    ),
}


@dataclass(frozen=True)
class CouplingView:
    name: str
    summary: Mapping[str, Any]
    groups: Mapping[str, xr.Dataset]  # by their paths under the job's own

    def sections(self) -> list[Section]:
        job = self.summary
        sections = [
            Section("", [_APPROACHES[job["approach"]]] if job["coupled"] else []),
            self._parameters(),
            Section("Where the error lies" if (own := [*plots.shares(job)]) else "", plots=own),
            self._corrections(),
            self._degrees(),
            *self._sites(),
            self._solver(),
        ]
        return [one for one in sections if one.plots or one.tables or one.notes]

    def picture(self) -> str:
        """Of the whole system if that was tested, and there of the output that is missed most."""

        def interest(fit: OutputFit) -> tuple[bool, float]:
            site = self.summary["sites"][fit.site]
            error, size = site["model_rms"][fit.output] or 0, np.abs(fit["measured"]).max()
            return site["role"] == "whole-system", error / (size or 1)

        return max(self._fits, key=interest).picture()

    def _under(self, folder: str) -> list[xr.Dataset]:
        return [group for path, group in self.groups.items() if path.startswith(f"{folder}/")]

    @cached_property
    def _fits(self) -> list[OutputFit]:
        return list(map(OutputFit, self._under("fit")))

    def _parameters(self) -> Section:
        job, names = self.summary, list(self.summary["parameters"])
        notes = ["Bars reach two standard errors either way. Dashed lines are bounds."]
        if job["separate_estimates"]:
            notes[0] += (
                " Where the fit to all the tests parts from that to the separate ones, the "
                "parameter is making up for a model's error."
            )
        drawn = [plots.parameter(job, name) for name in names[:_MOST_PLOTS]]
        return Section("Parameters", [*notes, *_cut(names)] if names else [], plots=drawn)

    def _corrections(self) -> Section:
        spans = self.summary["spans"]
        along = [(one, axis) for one in self._under("discrepancy") for axis in one["axis"].values]
        notes = [
            "What is added to a constituent's output before it is passed on, along each of its "
            "inputs, with the others at the middle of their tests. Beyond the tested range, a "
            "correction rests on no data."
        ] * bool(along)
        rows = [
            [
                one["constituent"],
                one["input"],
                "yes" if one["covered"] else "no",
                *(" to ".join(map(number, one[key])) for key in ("tested", "met")),
            ]
            for one in spans
        ]
        table = Table(("Constituent", "Input", "Covered", "Tested", "Met when coupled"), rows, 2)
        drawn = [plots.correction(one, str(axis), spans) for one, axis in along[:_MOST_PLOTS]]
        heading = "The constituents' corrections" if along else "Tested ranges"
        return Section(heading, [*notes, *_cut(along)], [table] if rows else [], drawn)

    def _degrees(self) -> Section:
        scores = self.summary["cross_validation"]
        notes = [
            "The error in predicting measurements that were left out of the fit, by the "
            "polynomial's degree. A higher one is chosen only where it is clearly better."
        ] * bool(scores)
        drawn = list(map(plots.degrees, scores[:_MOST_PLOTS]))
        return Section("Choice of degree", [*notes, *_cut(scores)], plots=drawn)

    def _sites(self) -> Iterator[Section]:
        sites = list(self.summary["sites"].items())[:_MOST_OUTPUTS]
        most = _MOST_OUTPUTS // len(sites)
        for index, (name, site) in enumerate(sites):
            fits, notes = [one for one in self._fits if one.site == name], []
            if not index and has_discrepancy(self.summary):
                notes.append(
                    "The model is at the fitted parameters, with no correction. The corrected one "
                    "has every fitted discrepancy, and is drawn against the data that it was "
                    "fitted to."
                )
            if len(fits) > most:
                notes.append(f"Only the first {most} of its {len(fits):,} outputs are drawn.")
            if any(one.in_time and len(one.experiments) > MOST_EXPERIMENTS for one in fits):
                notes.append(f"Only its first {MOST_EXPERIMENTS} experiments are drawn.")
            heading = f"Site {name}" + (f": {tested(site)}" if tested(site) else "")
            drawn = [one.fit() for one in fits[:most]], [one.error() for one in fits[:most]]
            if len(fits) == 1:
                yield Section(heading, notes, plots=[*drawn[0], *drawn[1]])
            else:  # Each output's error then stands below its fit.
                yield from (Section(heading, notes, plots=drawn[0]), Section("", plots=drawn[1]))
        if more := len(self.summary["sites"]) - len(sites):
            yield Section("", [f"results.zarr has {more:,} more sites."])

    def _solver(self) -> Section:
        records, facts = self._under("solver"), self.summary["solver"]
        rows = [
            [site, one["solver"], number(one["mean_iterations"], 3), str(one["most_iterations"])]
            for site, one in facts.items()
        ]
        table = Table(("Site", "Solver", "Mean iterations", "Most"), rows, 2)
        drawn = [one for record in records[: _MOST_PLOTS // 2] for one in plots.convergence(record)]
        notes = ["At the fitted parameters."] * bool(rows)
        return Section("The solver's convergence", notes, [table] if rows else [], drawn)


def _cut(drawn: list[Any]) -> list[str]:
    return [f"Only the first {_MOST_PLOTS} of {len(drawn):,} are drawn."] * (
        len(drawn) > _MOST_PLOTS
    )
