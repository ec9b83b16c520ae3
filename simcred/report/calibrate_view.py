"""The report's plots of a calibration."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.report.digest import Section
from simcred.report.marks import Band, Line, density
from simcred.report.plots import Plot, pairs, picture, plot
from simcred.report.surrogate import SurrogateView
from simcred.report.thinning import plotted_instants
from simcred.report.wording import with_unit

BAND_QUANTILES = (0.025, 0.5, 0.975)

_MOST_BAND_POINTS = 600
_MOST_EXPERIMENTS = 30
_MOST_FITS = 24
_FEW_MEASUREMENTS = 200


@dataclass(frozen=True)
class FitView:
    """Its arrays are over the measurements of all the experiments in turn."""

    site: str
    output: str
    unit: str
    time_unit: str
    axis: str | None  # "t" or an input; None where the measurements are only numbered
    across: Floats
    experiments: Sequence[tuple[str, Integers]]  # the name and the measurements of each
    simulations: Sequence[int]  # for each experiment
    measured: Floats
    fit: Floats  # (quantile, measurement), with any discrepancy
    discrepancy: Floats | None  # (quantile, measurement)
    residuals: Floats
    noise: float
    lognormal: bool

    def picture(self) -> str:
        title = f"{self.output} at {self.site}: calibrated model and measurements"
        axes = self._across_label, with_unit(self.output, self.unit)
        return picture(title, axes, self._lines(self.measured), self._bands(self.fit))

    def plots(self) -> Iterator[Plot]:
        across, of = (
            self._across_label,
            "model" if self.discrepancy is None else "model and discrepancy",
        )
        error = "log ratio" if self.lognormal else with_unit("difference", self.unit)
        yield plot(
            "Fit",
            f"The band holds the middle 95% of the {of} over the posterior, without the noise. "
            "The dashed line is the median."
            + f" The first {_MOST_EXPERIMENTS} experiments are shown."
            * (len(self.experiments) > _MOST_EXPERIMENTS),
            (across, with_unit(self.output, self.unit)),
            self._lines(self.measured),
            self._bands(self.fit),
            wide=True,
        )
        ends = np.array([self.across.min(), self.across.max()])
        limits = [Line("", ends, np.full(2, side * self.noise), "reference") for side in (-2, 2)]
        yield plot(
            "Residuals",
            "The measurements less that median. They should show no pattern, and 95% should lie "
            "between the dashed lines, at twice the noise.",
            (across, error),
            [*self._lines(self.residuals), *limits],
            wide=True,
        )
        if self.discrepancy is not None:
            caption = "What the fit adds to the model: the median and the middle 95%."
            bands = self._bands(self.discrepancy, shared=True)
            yield plot("Discrepancy", caption, (across, error), [], bands, wide=True)

    @property
    def _across_label(self) -> str:
        return with_unit("time", self.time_unit) if self.axis == "t" else self.axis or "measurement"

    def _lines(self, values: Floats) -> list[Line]:
        lines = []
        for name, own in self.experiments[:_MOST_EXPERIMENTS]:
            own = own[np.argsort(self.across[own], kind="stable")]
            joined = self.axis == "t" and len(own) > _FEW_MEASUREMENTS
            lines.append(Line(name, self.across[own], values[own], "line" if joined else "dots"))
        return lines

    def _bands(self, quantiles: Floats, shared: bool = False) -> list[Band]:
        """Histories of experiments that have inputs of their own get one each."""
        groups: dict[int, list[Integers]] = {}
        for (_, own), simulation in zip(
            self.experiments[:_MOST_EXPERIMENTS], self.simulations, strict=False
        ):
            groups.setdefault(simulation if self.axis == "t" and not shared else 0, []).append(own)
        bands = []
        for own in map(np.concatenate, groups.values()):
            own = own[np.unique(self.across[own], return_index=True)[1]]
            own = own[plotted_instants(quantiles[:, own], _MOST_BAND_POINTS)]
            bands.append(Band(self.across[own], *quantiles[:, own]))
        return bands


@dataclass(frozen=True)
class CalibrateView:
    name: str
    summary: Mapping[str, Any]
    priors: Mapping[str, Floats]  # (draw,) by parameter, as are the posteriors
    posteriors: Mapping[str, Floats]
    fits: Sequence[FitView]
    surrogate: SurrogateView | None = None

    def sections(self) -> list[Section]:
        sections = [self._marginals()]
        if len(self.posteriors) > 1:
            caption = (
                "Draws from the posterior. In a slanted or curved cloud the two trade against each "
                "other, and must not be varied separately."
            )
            sections.append(
                Section("Pairs", plots=[pairs("Joint draws", caption, self.posteriors)])
            )
        if self.surrogate:
            sections.append(self.surrogate.section())
        sections += [
            Section(f"{one.output} at {one.site}", plots=list(one.plots()))
            for one in self.fits[:_MOST_FITS]
        ]
        if (more := len(self.fits) - _MOST_FITS) > 0:
            sections.append(Section("", [f"results.zarr has the fits of {more} more outputs."]))
        return sections

    def picture(self) -> str:
        return self.fits[0].picture()

    def _marginals(self) -> Section:
        note = (
            "Where the two curves are alike, the data said little and the result rests on the "
            "prior. A much narrower posterior is shown close up, with the prior flat beneath it."
        )
        plots = [_marginal(name, self.priors[name], own) for name, own in self.posteriors.items()]
        return Section("Priors and posteriors", [note], plots=plots)


def _marginal(name: str, prior: Floats, posterior: Floats) -> Plot:
    low, high = np.quantile(posterior, [0.001, 0.999])
    first, last = np.quantile(prior, [0.005, 0.995])
    span = max(min(first, low), 2 * low - high), min(max(last, high), 2 * high - low)
    whole = density("prior", prior, (min(first, low), max(last, high)))
    after = density("posterior", posterior, span)
    before = replace(whole, across=after.across, style="reference")
    before = replace(before, values=np.interp(after.across, whole.across, whole.values))
    return plot(name, "", (name, "density"), [before, after], limits=(0, None))
