"""The report's plots for a `validate` job."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from simcred.core.arrays import Floats
from simcred.report.plots import Band, Line, Plot, picture, plot
from simcred.report.wording import with_unit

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
