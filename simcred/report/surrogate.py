"""A calibration's surrogate in words, a table and plots."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from simcred.report.digest import Section, Table
from simcred.report.wording import number, with_unit

if TYPE_CHECKING:
    from simcred.report.plots import Plot

PURPOSES = ("design", "refinement", "held out")

_MOST_PLOTS = 12


def surrogate_table(surrogate: Mapping[str, Any]) -> Table:
    rows = [
        [
            one["site"],
            f"log {one['output']}" if one["logarithm"] else with_unit(one["output"], one["unit"]),
            *(number(one[key], 2) for key in ("error", "stated_error", "noise")),
        ]
        for one in surrogate["outputs"].values()
    ]
    caption = (
        f"The surrogate's error on {surrogate['held_out']:,} runs that were drawn from the "
        "posterior and that it never learnt from, as a root mean square. The stated error is in "
        "the likelihood. Both should be far below the noise."
    )
    return Table(("Site", "Output", "Surrogate's error", "Stated", "Noise"), rows, 3, caption)


def surrogate_note(surrogate: Mapping[str, Any]) -> str:
    runs, budget = surrogate["runs"], surrogate["budget"]
    note = (
        f"The sampler ran on a surrogate, with {runs:,} of the {budget:,} model runs allowed: "
        f"{surrogate['design']:,} over the priors, {surrogate['refinement']:,} where the posterior "
        f"might lie, and {surrogate['held_out']:,} held out."
    )
    if surrogate["inflation"] > 1:
        note += (
            f" Those showed it too sure, so its stated error was multiplied by "
            f"{surrogate['inflation']:.3g}."
        )
    return note


@dataclass(frozen=True)
class SurrogateView:
    summary: Mapping[str, Any]
    runs: Mapping[str, xr.Dataset]  # by their paths in results.zarr

    def section(self) -> Section:
        notes = [
            "The plots show where the model was run, in order. Refinement should close in on the "
            "held-out runs, which are draws of the posterior. Runs that stray from there look for "
            "other modes. The fits below are the surrogate's."
        ]
        if (error := self.summary["log_likelihood_error"]) is not None:
            notes.append(
                f"On the held-out runs its log-likelihood is out by {error:.2g}. A posterior mean "
                "is unlikely to be out by more of its own standard deviations than that."
            )
        runs = next(iter(self.runs.values()))
        names = runs["parameter"].values[:_MOST_PLOTS]
        return Section("Surrogate", notes, plots=[_runs_plot(runs, name) for name in names])


def _runs_plot(runs: xr.Dataset, name: str) -> "Plot":
    from simcred.report.marks import Line
    from simcred.report.plots import plot

    values = runs["parameters"].sel(parameter=name).values
    kinds = np.where(runs["model"].isnull().any("measurement"), "failed", runs["purpose"].values)
    lines = [
        Line(kind, np.arange(1.0, len(own) + 1)[own], values[own], "dots")
        for kind in (*PURPOSES, "failed")
        if (own := kinds == kind).any()
    ]
    return plot(name, "", ("run", name), lines)
