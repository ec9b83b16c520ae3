"""Drawing a job's parameters from an earlier job's fit, a whole row of its draws at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from simcred.core.arrays import Floats
from simcred.core.corrections import Correction
from simcred.core.fitted import Fitted, TestedError
from simcred.core.scalars import Empirical, RandomScalar
from simcred.core.streams import stream_key
from simcred.errors import StudyError, listed
from simcred.flows.coupling.constituents import Role, Systems, with_corrections
from simcred.models.simulation import Simulation
from simcred.models.sites import Site, Sites
from simcred.report.ensembles import few_segments
from simcred.study.inputs import InputForm, Unknown
from simcred.study.load import LoadedStudy
from simcred.study.parameters import fixed

_ROUNDING = 1e-9
_FEWEST_SEGMENTS = 16  # With fewer, a 99% band holds under 97% on average.


def row_stream(study: LoadedStudy) -> int:
    return stream_key(study.keys.seed, "fitted")


def stand_ins(prepared: Sites, site: str) -> dict[str, InputForm]:
    """For the trial, which cannot draw an unknown with no bounds that a fit may yet settle."""
    study, forms = prepared.study, {}
    for name, form in study.inputs_at(site).items():
        if _is_unbounded(form) and isinstance(form, Unknown) and form.start is not None:
            key = study.input_key(site, name)
            if any(
                keys.data
                and study.input_key(other, name) == key
                and prepared.model(other).signature.takes(name)
                for other, keys in study.keys.sites.items()
            ):
                forms[name] = fixed(form.start)
    return dict(forms)


def _is_unbounded(form: InputForm) -> bool:
    return isinstance(form, Unknown) and not np.isfinite(form.high - form.low)


@dataclass(frozen=True)
class Draws:
    """A fit, as the job under `key` draws from it."""

    study: LoadedStudy
    key: str
    source: str
    fitted: Fitted
    carries_discrepancy: bool

    def by_row(self, values: Floats) -> RandomScalar:
        """All such scalars share a stream, and so a row."""
        return RandomScalar(Empirical(np.asarray(values, float)), ((row_stream(self.study), 1.0),))

    @cached_property
    def rows(self) -> RandomScalar:
        """The number of a realization's row."""
        return self.by_row(np.arange(self.fitted.count, dtype=float))

    def role(self, site: str) -> Role:
        return self._systems.sites[site]

    def constituents(self, site: str) -> list[TestedError]:
        """Unlike a site's own discrepancy, a constituent's goes wherever the constituent does."""
        carried = self.fitted.constituents if self.carries_discrepancy else ()
        return [one for one in carried if one.error.constituent in self.role(site).corrected]

    def parameters(self, site: str, simulation: Simulation) -> dict[str, str]:
        """The inputs that are drawn from the fit, each with the name that it has there."""
        names = {name: self._called(site, name) for name in simulation.scalars}
        return {name: called for name, called in names.items() if called in self.fitted.draws}

    def simulation(self, site: str, planned: Simulation) -> Simulation:
        drawn = {
            name: self.by_row(self.fitted.draws[called])
            for name, called in self.parameters(site, planned).items()
        }
        for name in planned.scalars:
            settled = name in drawn or self._called(site, name) in self.fitted.held
            if not settled and _is_unbounded(self.study.inputs_at(site)[name]):
                raise StudyError(
                    f"{self.study.input_key(site, name)}: {self.source} has not fitted it, so "
                    f"{self.key} draws it uniformly, and it needs a finite low and high."
                )
        drawing = replace(planned, scalars={**planned.scalars, **drawn})
        if not (errors := [one.error for one in self.constituents(site)]):
            return drawing
        return with_corrections(self.study, site, drawing, errors, self.rows)

    def corrections(
        self, site: str, simulation: Simulation, instants: Floats
    ) -> dict[str, Correction]:
        """By output, at these instants. A discrepancy holds only where it was fitted."""
        corrections = {}
        for output in simulation.outputs if self.carries_discrepancy else ():
            error = self.fitted.errors.get((site, output))
            if error and error.discrepancy is not None:
                axes = [
                    instants if k == "t" else simulation.input_at(k, instants) for k in error.axes
                ]
                where = np.reshape(axes, (len(axes), len(instants))).T.copy()
                corrections[output] = Correction(
                    error.discrepancy, self.rows, where, error.lognormal
                )
        return corrections

    def beyond_span(self, site: str, output: str, where: Floats) -> Iterator[str]:
        """Warnings, for a discrepancy that is used at these points over (point, axis)."""
        error = self.fitted.errors[site, output]
        span = error.discrepancy.span if error.discrepancy is not None else None
        if span is None or not len(where):
            return
        for axis, (low, high), used in zip(error.axes, span.T, where.T, strict=True):
            near = _ROUNDING * max(abs(low), abs(high))
            if used.min() < low - near or used.max() > high + near:
                yield (
                    f"{self.key}: the discrepancy of {output!r} at sites.{site} was fitted for "
                    f"{axis} from {low:g} to {high:g}, and is extrapolated to cover "
                    f"{used.min():g} to {used.max():g}, where no data support it. To use the "
                    "model alone, set discrepancy = false in this job."
                )

    def warnings(self, sites: Sequence[Site]) -> Iterator[str]:
        segments = self.fitted.segments
        if not self.fitted.converged:
            yield (
                f"{self.key}: {self.source} did not converge, so its draws may not be the "
                f"{'right spread' if segments else 'posterior'}'s, and what rests on them cannot "
                "be relied on."
            )
        if segments and segments < _FEWEST_SEGMENTS:
            yield f"{self.key}: its spread may well be too narrow. {few_segments(segments)}"
        drawn = {site.name: self.parameters(site.name, _planned(site)) for site in sites}
        if self.fitted.draws and not any(drawn.values()):
            yield (
                f"{self.key}.inputs_from: none of the parameters of {self.source} "
                f"({listed(self.fitted.draws)}) is used at {listed(drawn)}, as the model does not "
                "take it or the site overrides it."
            )
        used = {called for own in drawn.values() for called in own.values()}
        if loose := [name for name in self.fitted.undetermined if name in used]:
            yield (
                f"{self.key}: the data of {self.source} do not determine {listed(loose)}. Other "
                "values fit as well and may predict otherwise, which the spread here leaves out."
            )
        for site in sites:
            own, scalars = drawn[site.name], _planned(site).scalars
            streams = {key for name in own for key, _ in scalars[name].streams}
            if tied := [
                name
                for name, scalar in scalars.items()
                if name not in own and not streams.isdisjoint(dict(scalar.streams))
            ]:
                yield (
                    f"{self.key}: the study has {listed(tied)} vary together with a parameter of "
                    f"{self.source}, by a correlation or the rows of a file. Here it is drawn "
                    "independently of the parameters. To keep them together, fit it too."
                )

    def summary(self, sites: Sequence[Site]) -> dict[str, Any]:
        def unique(names: Iterator[str]) -> list[str]:
            return list(dict.fromkeys(names))

        inputs = [
            (self._called(site.name, name), self.study.inputs_at(site.name)[name])
            for site in sites
            for name in _planned(site).scalars
        ]
        fitted = self.fitted
        return {
            "job": self.source,
            "converged": fitted.converged,
            "draws": fitted.count,
            "effective_draws": self.effective_draws,
            "segments": fitted.segments,
            "parameters": unique(name for name, _ in inputs if name in fitted.draws),
            "released": unique(
                k for k, form in inputs if k in fitted.held and not _is_unbounded(form)
            ),
            "discrepancies": [
                {"site": site, "output": output}
                for (site, output), error in fitted.errors.items()
                if error.discrepancy is not None
            ],
            "constituents": [
                {"site": site.name, "constituent": error.constituent, "output": error.output}
                for site in sites
                for error in (one.error for one in self.constituents(site.name))
            ],
        }

    @property
    def effective_draws(self) -> float:
        """One, where the fit could not tell."""
        count, stated = self.fitted.count, self.fitted.effective_draws
        return float(min(stated, count)) if stated >= 1 else 1.0

    @cached_property
    def _systems(self) -> Systems:
        return Systems.of(self.study)

    def _called(self, site: str, name: str) -> str:
        return f"{site}.{name}" if name in self.study.keys.sites[site].inputs else name


def _planned(site: Site) -> Simulation:
    return site.simulations[0].simulation
