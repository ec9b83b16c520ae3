"""A `validate` job's part of the report."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from simcred.core.arrays import Floats
from simcred.core.decision.distances import POOLING_LEVELS
from simcred.core.decision.needed import RELIABILITIES
from simcred.core.reliability import FINAL_METRICS
from simcred.report.digest import Section, Table
from simcred.report.marks import COLOURS, Band, Line, Points
from simcred.report.plots import PROBABILITY, Plot, picture, plot
from simcred.report.wording import number, output_name, score, with_unit

BAND_QUANTILES = (0.025, 0.5, 0.975)

_MEANINGS = {
    "Instantaneous": "The chance of agreeing at that instant.",
    "First passage": "The chance of having agreed at every instant so far.",
    "Accumulated": "The share of the instants so far that agree.",
}
_MOST_OUTPUTS, _MOST_EXPERIMENTS, _MOST_DRIVERS = 40, 40, 3
_CURVE = np.r_[1:10, 10:990:10, 990:1000]  # of `RELIABILITIES`


@dataclass(frozen=True)
class OutputView:
    results: Sequence[Mapping[str, Any]]  # its entries in the summary, one for each tolerance
    in_time: bool
    instants: Floats
    experiments: Sequence[str]
    measured: Floats  # (experiment, time)
    bands: Sequence[tuple[Floats, Floats]]  # instants and (quantile, instant), for each ensemble
    curves: Floats  # (metric, tolerance, time)
    multiples: Floats  # (metric, tolerance, reliability)
    crps: Floats  # (experiment, time)
    area: Floats
    pooling: Floats

    @property
    def place(self) -> str:
        return "{output} at {site}".format_map(self.results[0])

    def picture(self) -> str:
        return picture(f"{self.place}: model and measurements", *self._histories())

    def sections(self) -> list[Section]:
        count = self.results[0]["sample"]["realizations"]
        caption = (
            "The band holds the middle 95% of the model's values at each instant, and the dashed "
            f"line is their median, from {count:,} realizations."
            + " The experiments are shifted in time." * bool(self.results[0]["unaligned"])
            + f" The first {_MOST_EXPERIMENTS} are shown."
            * (len(self.measured) > _MOST_EXPERIMENTS)
        )
        plots = [plot("Model and measurements", caption, *self._histories(), wide=True)]
        plots += [*self._reliabilities(), *self._needed(), self._perfect(), *self._distances()]
        tables = [self._experiments(), self._companions(), self._first_disagreements()]
        return [Section(self.place, plots=plots), Section("", tables=tables)]

    @property
    def _across(self) -> tuple[str, Floats]:
        if self.in_time:
            return with_unit("time", self.results[0]["time_unit"]), self.instants
        return "row of the data", self.instants + 1

    @property
    def _labels(self) -> list[str]:
        return [f"tolerance {one['tolerance']}" for one in self.results]

    def _histories(self) -> tuple[tuple[str, str], list[Line], list[Band]]:
        (label, across), style = self._across, "line" if self.in_time else "dots"
        named = list(zip(self.experiments, self.measured, strict=True))[:_MOST_EXPERIMENTS]
        return (
            (label, output_name(self.results[0])),
            [Line(name, across, own, style) for name, own in named],  # type: ignore[arg-type]
            [Band(at + (not self.in_time), *own) for at, own in self.bands[:_MOST_EXPERIMENTS]],
        )

    def _reliabilities(self) -> Iterator[Plot]:
        label, across = self._across
        for (metric, meaning), curves in zip(_MEANINGS.items(), self.curves, strict=True):
            lines = [Line(name, across, k) for name, k in zip(self._labels, curves, strict=True)]
            yield plot(metric, meaning, (label, "reliability"), lines, limits=PROBABILITY)

    def _needed(self) -> Iterator[Plot]:
        for metric, multiples in zip(FINAL_METRICS, self.multiples[..., _CURVE], strict=True):
            finite = np.where(np.isfinite(multiples), multiples, np.nan)
            lines = [
                Line(name, np.r_[0, own], np.r_[0, RELIABILITIES[_CURVE]], "curve")
                for name, own in zip(self._labels, finite, strict=True)
            ]
            yield plot(
                f"{metric.replace('_', ' ').capitalize()} against tolerance",
                "At the last instant, were the tolerance wider or narrower than stated.",
                ("multiple of the tolerance", "reliability"),
                [*lines, Line("as stated", np.ones(2), np.array([0.0, 1.0]), "reference")],
                limits=PROBABILITY,
            )

    def _perfect(self) -> Plot:
        places = np.arange(float(len(self.results)))
        real, perfect, usual = (
            np.array([(one[key] if key else one)["accumulated"] for one in self.results])
            for key in ("", "perfect_model", "perfect_model_range")
        )
        shown = [one["experiments"][: 5 * _MOST_EXPERIMENTS] for one in self.results]
        each = np.array([[own["accumulated"] for own in one] for one in shown])
        marks: list[Line | Points] = [
            Line("", places[[0, -1]] + [-0.5, 0.5], np.ones(2), "reference"),
            Points("perfect model", places - 0.15, perfect, (usual[:, 0], usual[:, 1])),
            Points("real", places + 0.05, real, None, "◆", COLOURS[1]),
            Points(
                "each experiment",
                (places + 0.2).repeat(each.shape[1]),
                each.ravel(),
                None,
                "✕",
                COLOURS[-1],
                True,
            ),
        ]
        return plot(
            "Beside a perfect model",
            "The bar holds 95% of the scores that a perfect model gets from as many experiments.",
            ("tolerance", "accumulated reliability"),
            marks,
            limits=PROBABILITY,
            ticks={float(k): str(one["tolerance"]) for k, one in enumerate(self.results)},
        )

    def _distances(self) -> Iterator[Plot]:
        (label, across), counts = self._across, (~np.isnan(self.crps)).sum(axis=0)
        crps = np.nansum(self.crps, axis=0) / np.where(counts, counts, np.nan)
        yield plot(
            "Area and CRPS",
            "How far the model's distribution is from the measurements. Lower is better.",
            (label, with_unit("distance", self.results[0]["unit"])),
            [Line("area", across, self.area), Line("CRPS", across, crps)],
            limits=(0, None),
        )
        ends = POOLING_LEVELS[[0, -1]]
        yield plot(
            "U-pooling",
            "A steep middle means too much scatter in the model, and steps at the ends too little.",
            ("quantile of the model", "share of the measurements below it"),
            [Line("ideal", ends, ends, "reference"), Line("real", POOLING_LEVELS, self.pooling)],
            limits=PROBABILITY,
        )

    def _experiments(self) -> Table:
        by_name = zip(*(one["experiments"] for one in self.results), strict=True)
        ordered = sorted(by_name, key=lambda own: sum(k["accumulated"] for k in own))
        rows = [
            [own[0]["experiment"]]
            + [" / ".join(score(one[metric], 3) for metric in FINAL_METRICS) for one in own]
            + [number(own[0][key], 3) for key in ("crps", "magnitude", "phase")]
            for own in ordered[:_MOST_EXPERIMENTS]
        ]
        headings = ["Experiment", *(f"At {one['tolerance']}" for one in self.results)]
        headings += [with_unit("CRPS", self.results[0]["unit"]), "Magnitude", "Phase"]
        caption = (
            "Each experiment, the worst first: first passage / accumulated, and Sprague and Geers' "
            "errors of the model's mean."
        )
        return Table(headings, rows, len(headings) - 1, caption)

    def _companions(self) -> Table:
        one = self.results[0]
        figures = {
            with_unit("Area", one["unit"]): one["area"],
            with_unit("CRPS", one["unit"]): one["crps"],
            "U-pooling area": one["u_pooling"]["area"],
            "Magnitude": one["sprague_geers"]["magnitude"],
            "Phase": one["sprague_geers"]["phase"],
        }
        cells = [number(value, 3) for value in figures.values()]
        return Table(list(figures), [cells], len(cells), "Over all the experiments.")

    def _first_disagreements(self) -> Table:
        def instant(value: float | None) -> str:
            return "never" if value is None else number(value + (not self.in_time), 7)

        rows = [
            [str(one["tolerance"])]
            + [
                ", ".join(
                    f"{k['input']} {k['explains']:.0%}" for k in own["drivers"][:_MOST_DRIVERS]
                )
            ]
            + [instant(own[key]) for key in ("q05", "q50", "q95")]
            for one in self.results
            for own in [one["first_disagreement"]]
        ]
        caption = (
            f"The {self._across[0]} by which so many realizations have first disagreed, and the "
            "share of its variance that each input explains."
        )
        return Table(("Tolerance", "Inputs", "5%", "50%", "95%"), rows, 3, caption)


@dataclass(frozen=True)
class ValidateView:
    name: str
    summary: Mapping[str, Any]
    outputs: Sequence[OutputView]

    def sections(self) -> list[Section]:
        notes = [
            "A realization agrees with an experiment at an instant when they differ by less than "
            "the tolerance. The scores are means over the experiments and "
            f"{self.summary['realizations']:,} realizations, at the last instant. Where specimens "
            "scatter, even a right model scores below 1, and one that understates its scatter "
            "scores higher. So choose between models by CRPS, and not by reliability."
        ]
        shown = self.outputs
        if len(shown) > _MOST_OUTPUTS:
            shown = sorted(shown, key=lambda one: one.results[0]["accumulated"])[:_MOST_OUTPUTS]
            notes.append(f"The worst {_MOST_OUTPUTS} outputs follow. results.zarr has all.")
        return [Section("", notes), *(own for one in shown for own in one.sections())]

    def picture(self) -> str:
        return self.outputs[0].picture()
