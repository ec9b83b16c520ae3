"""How the calibrated model meets the measurements of one output at one site."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from simcred.core.arrays import Floats, Integers, finite
from simcred.core.fitted import FittedError
from simcred.core.likelihood.forms import Constant, Polynomial
from simcred.flows.calibrate.draws import statistics
from simcred.flows.calibrate.observations import Observed
from simcred.report.calibrate_view import BAND_QUANTILES, FitView
from simcred.store.results import unit_attributes

_MOST_VALUES = 4_000_000


@dataclass(frozen=True)
class Fit:
    observed: Observed
    nuisance: Floats  # (draw, column), of all the posterior's draws
    rows: Integers  # the draws that were run again
    predicted: Floats  # (row, measurement)

    @cached_property
    def error(self) -> FittedError:
        channel, noise = self.observed.channel, self.nuisance[:, 0].copy()
        discrepancy = channel.discrepancy_of(self.nuisance)
        return FittedError(noise, channel.lognormal, discrepancy, self.observed.axes)

    def doubts(self, channels: int) -> list[dict[str, Any]]:
        """The more channels a problem has, the more it takes to doubt one."""
        one, nuisance = self.observed, self.nuisance[self.rows]
        return [
            {"site": one.site, "output": one.output, "kind": doubt.kind}
            | {"statistic": finite(doubt.statistic), "message": doubt.message}
            for doubt in one.channel.doubts(self.predicted, nuisance, channels=channels)
        ]

    def discrepancy(self) -> dict[str, Any] | None:
        """The draws of its mean over the measurements, and its root mean square."""
        one = self.observed
        if (discrepancy := self.error.discrepancy) is None:
            return None
        where = one.channel.where
        step = -(-len(self.nuisance) * len(where) // _MOST_VALUES)
        values = discrepancy.at(np.arange(0, len(self.nuisance), step), where)
        forms = {Constant: "constant", Polynomial: "polynomial"}
        return statistics(values.mean(axis=1)) | {
            "rms": float(np.sqrt(np.mean(values**2))),
            "site": one.site,
            "output": one.output,
            "form": forms.get(type(one.channel.discrepancy), "gp"),
        }

    @cached_property
    def _model(self) -> Floats:
        """Over (quantile, measurement), as are the next two."""
        return np.quantile(self.predicted, BAND_QUANTILES, axis=0)

    @cached_property
    def _discrepancy(self) -> Floats | None:
        return None if self._offsets is None else np.quantile(self._offsets, BAND_QUANTILES, axis=0)

    @cached_property
    def _corrected(self) -> Floats:
        if (offsets := self._offsets) is None:
            return self._model
        both = (
            self.predicted * np.exp(offsets) if self.error.lognormal else self.predicted + offsets
        )
        return np.quantile(both, BAND_QUANTILES, axis=0)

    @cached_property
    def _offsets(self) -> Floats | None:
        discrepancy = self.error.discrepancy
        return (
            None if discrepancy is None else discrepancy.at(self.rows, self.observed.channel.where)
        )

    @property
    def _residuals(self) -> Floats:
        return self.observed.channel.residuals(self._corrected[1])

    def dataset(self) -> xr.Dataset:
        one, channel = self.observed, self.observed.channel
        banded, unit = ("quantile", "measurement"), unit_attributes(one.unit)
        errors = {} if channel.lognormal else unit
        names = np.array([record.experiment for record in one.records], dtype=object)
        dataset = xr.Dataset(
            {
                "measured": ("measurement", channel.measured, unit),
                "model": (banded, self._model, unit),
                "residual": ("measurement", self._residuals, errors),
            },
            coords={
                "quantile": list(BAND_QUANTILES),
                "experiment": ("measurement", names[channel.experiment]),
                "time": ("measurement", self._instants, unit_attributes(one.time_unit)),
            },
            attrs={"draws": len(self.rows)},
        )
        if self._discrepancy is not None:
            dataset["discrepancy"] = banded, self._discrepancy, errors
            dataset["corrected"] = banded, self._corrected, unit
        if one.axes and not channel.in_time:
            dataset["inputs"] = ("measurement", "input"), channel.where
            dataset = dataset.assign_coords(input=np.array(one.axes, dtype=object))
        return dataset

    @property
    def _instants(self) -> Floats:
        return np.concatenate([record.instants for record in self.observed.records])

    def view(self) -> FitView:
        one, channel = self.observed, self.observed.channel
        along_axis = len(one.axes) == 1
        return FitView(
            site=one.site,
            output=one.output,
            unit=one.unit,
            time_unit=one.time_unit,
            axis=one.axes[0] if along_axis else None,
            across=channel.where[:, 0] if along_axis else np.arange(1.0, len(channel.where) + 1),
            experiments=[
                (k.experiment, own) for k, own in zip(one.records, one.columns, strict=True)
            ],
            simulations=one.simulations,
            measured=channel.measured,
            fit=self._corrected,
            discrepancy=self._discrepancy,
            residuals=self._residuals,
            noise=float(np.median(self.error.noise)),
            lognormal=channel.lognormal,
        )
