"""A `rollup` job's part of the report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from simcred.core.arrays import Floats
from simcred.core.rollup.mixture import Mixture
from simcred.report.digest import Section, Table
from simcred.report.marks import COLOURS, Line, density
from simcred.report.plots import PROBABILITY, Plot, bars, picture, plot
from simcred.report.rollup import STATISTICS, cells, side_by_side
from simcred.report.wording import number, output_name

_MOST_POSTERIORS = len(COLOURS) - 1  # in one plot, beside the rolled-up distribution
_MOST_BARS, _MOST_PARAMETERS = 16, 24
_CURVE_POINTS = 400


@dataclass(frozen=True)
class RollupView:
    name: str
    summary: Mapping[str, Any]
    marginals: Mapping[str, Mixture]  # by parameter
    predicted: Mixture

    def sections(self) -> list[Section]:
        job = self.summary
        meaning = (
            "Every set of levels is calibrated. A level is trusted as far as its calibrated model "
            "agrees with new experiments (reliability), and as far as it is sensitive to the same "
            "parameters as the system (relevance). The prediction mixes the prior and the "
            "posteriors by that trust. It has no discrepancy of the system's own model, as nothing "
            "measures that."
        )
        if job["further_tolerances"]:
            meaning += f" The plots are those of the tolerance {job['tolerance']}."
        return [
            Section("Prediction", [meaning], plots=[self._prediction(), *self._narrowing()]),
            Section("Reliability", plots=self._reliability()),
            Section("Relevance and weights", plots=[self._effects(), self._weighting()]),
            self._parameters(),
        ]

    def picture(self) -> str:
        job = self.summary
        title = f"{job['output']} at {job['system']}: the rolled-up prediction"
        return picture(title, (output_name(job), "density"), self._densities(self.predicted))

    @property
    def _weights(self) -> Floats:
        return np.array([*self.summary["weights"].values()])

    def _densities(self, mixture: Mixture) -> list[Line]:
        """Over the prior's middle and nearly all the rest, but so that the posteriors show."""
        names, weights = list(self.summary["weights"]), self._weights
        draws = [own[~np.isnan(own)] for own in mixture.sources]
        shown = sorted(1 + np.argsort(-weights[1:], kind="stable")[:_MOST_POSTERIORS])
        span = _span(mixture, weights, draws[0], [draws[index] for index in shown])
        lines = {k: density(names[k], own, span) for k, own in enumerate(draws) if len(own)}
        across = next(iter(lines.values())).across
        whole = np.sum([weights[index] * line.values for index, line in lines.items()], axis=0)
        prior = [Line("prior", across, lines[0].values, "reference")] if 0 in lines else []
        return [Line("rolled up", across, whole), *(lines[k] for k in shown if k in lines), *prior]

    def _prediction(self) -> Plot:
        job = self.summary
        return plot(
            f"{job['output']} at {job['system']}",
            "The rolled-up prediction, and that of each source of parameters alone.",
            (output_name(job), "density"),
            self._densities(self.predicted),
            wide=True,
            limits=(0, None),
        )

    def _narrowing(self) -> list[Plot]:
        if not self.summary["beside"]:
            return []
        jobs = side_by_side(self.summary)
        widths = [one["prediction"]["q95"] - one["prediction"]["q05"] for _, one in jobs]
        return [
            bars(
                "Beside the earlier roll-ups",
                "The width of the middle 90% of each prediction, by the outputs that it uses.",
                output_name(self.summary),
                [", ".join(one["outputs"]) for _, one in jobs],
                {"width": np.array(widths)},
            )
        ]

    def _reliability(self) -> list[Plot]:
        levels = self.summary["levels"].items()
        betas = [_beta(name, level) for name, level in levels if level["beta"]]
        return betas + [_experiments(name, level) for name, level in levels]

    def _effects(self) -> Plot:
        job = self.summary
        vectors = {"the system": job["total_effects"]}
        vectors |= {name: level["total_effects"] for name, level in job["levels"].items()}
        largest = {k: max(own[k] or 0 for own in vectors.values()) for k in job["total_effects"]}
        names = _foremost(largest)
        return bars(
            "Sobol total effects",
            "Under the rolled-up marginals. A level's relevance is the squared cosine between its "
            "bars and the system's." + _of_the_largest(names, largest),
            "share of the output's variance",
            names,
            {site: np.array([own[k] or 0 for k in names]) for site, own in vectors.items()},
        )

    def _weighting(self) -> Plot:
        names = _foremost(weights := self.summary["weights"])
        return bars(
            "Weights",
            "The probability that just these levels count." + _of_the_largest(names, weights),
            "weight",
            names,
            {"weight": np.array([weights[name] for name in names])},
        )

    def _parameters(self) -> Section:
        rows = [[name, *cells(own)] for name, own in self.summary["parameters"].items()]
        notes = ["The prior, each posterior, and the rolled-up distribution that mixes them."]
        if len(self._weights) - 1 > _MOST_POSTERIORS:
            notes.append(f"Only the {_MOST_POSTERIORS} posteriors of most weight are drawn.")
        if len(rows) > _MOST_PARAMETERS:
            notes.append(f"Only the first {_MOST_PARAMETERS} parameters are drawn.")
        plots = [
            plot(name, "", (name, "density"), self._densities(own), limits=(0, None))
            for name, own in list(self.marginals.items())[:_MOST_PARAMETERS]
        ]
        table = Table(("Parameter", *STATISTICS.values()), rows, len(STATISTICS))
        return Section("Rolled-up parameters", notes, [table], plots)


def _span(
    mixture: Mixture, weights: Floats, prior: Floats, posteriors: Sequence[Floats]
) -> tuple[float, float]:
    ends = [np.quantile(own, [0.005, 0.995]) for own in posteriors if len(own)]
    ends.append(mixture.quantiles(weights, np.array([0.02, 0.98])))
    low, high = float(np.min(ends)), float(np.max(ends))
    if len(prior):
        first, last = np.quantile(prior, [0.001, 0.999])
        low, high = np.clip(first, 2 * low - high, low), np.clip(last, high, 2 * high - low)
    return low, high


def _beta(name: str, level: Mapping[str, Any]) -> Plot:
    from scipy import stats

    beta, each = stats.beta(*level["beta"]), np.array(level["reliability"])
    low, high = min(beta.ppf(0.002), each.min()), max(beta.ppf(0.998), each.max())
    edges = np.linspace(low, high, _CURVE_POINTS + 1)
    # The mean over each step, as the density itself may be infinite at an end.
    heights, middles = np.diff(beta.cdf(edges)) / np.diff(edges), (edges[:-1] + edges[1:]) / 2
    return plot(
        f"{name}: Beta({', '.join(map(number, level['beta']))})",
        "What the experiments leave uncertain of the level's reliability.",
        ("reliability", "density"),
        [Line("Beta", middles, heights), Line("experiments", each, 0 * each, "dots")],
    )


def _experiments(name: str, level: Mapping[str, Any]) -> Plot:
    numbers = np.arange(1.0, len(level["reliability"]) + 1)
    return plot(
        f"{name}: each experiment",
        "Where the two differ much, the one distance hides an error in some output.",
        ("validation experiment", "probability"),
        [
            Line("reliability", numbers, np.array(level["reliability"]), "dots"),
            Line("all within tolerance", numbers, np.array(level["within_tolerance"]), "dots"),
        ],
        limits=PROBABILITY,
    )


def _foremost(sizes: Mapping[str, float]) -> list[str]:
    """In their own order."""
    largest = sorted(sizes, key=sizes.__getitem__, reverse=True)[:_MOST_BARS]
    return [name for name in sizes if name in largest]


def _of_the_largest(shown: Sequence[str], sizes: Mapping[str, float]) -> str:
    return f" These are the {len(shown)} largest of {len(sizes)}." * (len(shown) < len(sizes))
