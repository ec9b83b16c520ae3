"""One output at one site: measured = model + discrepancy + noise (Kennedy and O'Hagan 2001).

The discrepancy is one function for all of the site's experiments. It and the noise are integrated
out, so that a sampler sees only the model's parameters, and are drawn afterwards given those.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.core.likelihood.algebra import combined, product
from simcred.core.likelihood.basis import Basis
from simcred.core.likelihood.determinacy import require_some_scatter
from simcred.core.likelihood.doubts.correlation import correlated
from simcred.core.likelihood.doubts.experiments import experiments_differ, identical_experiments
from simcred.core.likelihood.doubts.misfit import misfit
from simcred.core.likelihood.doubts.priors import constant_at_bound, noise_contradicted
from simcred.core.likelihood.doubts.residuals import Doubt, Residuals
from simcred.core.likelihood.forms import Constant, Form, GaussianProcess, Polynomial, SharedError
from simcred.core.likelihood.marginal import drawn_coordinates, marginal
from simcred.core.likelihood.noise import Noise, noise_of
from simcred.core.likelihood.polynomial import (
    PolynomialDiscrepancy,
    PolynomialTerms,
    polynomial_terms,
)
from simcred.core.likelihood.process import ProcessDiscrepancy, ProcessTerms, process_terms
from simcred.core.likelihood.shared import SharedShapes, drawn_error
from simcred.core.scalars import Distribution
from simcred.core.streams import normals, uniforms
from simcred.errors import StudyError

__all__ = ["Channel", "Doubt", "SharedError"]

_VALUES_AT_ONCE = 2**19
_LARGEST = 1e100  # a residual beyond this has no likelihood, as its square may overflow
_UNIFORMS = 4
_DRAWS_CHECKED = 41
_FALSE_ALARMS = 0.01  # for a study, shared among its channels and their classical tests


@dataclass(frozen=True, eq=False)
class Channel:
    measured: Floats  # (n,)
    experiment: Integers  # (n,)
    where: Floats  # (n, axes) time, or the inputs that vary over a static site's rows
    in_time: bool  # whether `where` is time
    noise: float | Distribution | None = None  # the deviation, its prior, or unknown
    lognormal: bool = False  # then noise and discrepancy add to the logarithm
    discrepancy: Form = None
    row_times: Floats | None = None  # (n,) of a static site's rows, where `where` is its inputs

    def __post_init__(self) -> None:
        if self.lognormal and (self.measured <= 0).any():
            raise StudyError(
                f'`noise_model = "lognormal"` needs positive measurements, but '
                f"{np.count_nonzero(self.measured <= 0)} of {len(self.measured)} are not (the "
                f'least is {self.measured.min():g}). Use "normal", or leave them out.'
            )
        require_some_scatter(self)
        _ = self._noise  # Refuse a bad prior now, and prepare once for all workers.

    @property
    def width(self) -> int:
        """Of the nuisance draws: the noise's deviation, then what fixes the discrepancy."""
        if isinstance(self.discrepancy, Constant):
            return 2
        return 1 + self._basis.rank + 2 * isinstance(self.discrepancy, GaussianProcess)

    @property
    def free_terms(self) -> int:
        """How many values the discrepancy can fit exactly, at no cost."""
        return 1 if isinstance(self.discrepancy, Constant) else self._basis.flat

    def evaluate(
        self, predicted: Floats, key: int, numbers: Integers, error: SharedError | None = None
    ) -> tuple[Floats, Floats]:
        """Log-likelihoods (M,) of predictions (M, n), and a nuisance draw (M, width) given each.

        A draw depends on its row, the key and its number alone. An impossible row's is NaN.
        """
        count, size = len(predicted), len(self.measured)
        errors = np.empty((size, 0)) if error is None else error.basis
        std = np.empty((count, 0)) if error is None else error.std
        constant = self.discrepancy if isinstance(self.discrepancy, Constant) else None
        shapes = None
        if constant or errors.size:
            shapes = SharedShapes(self._basis, self._noise, errors, constant)
        candidates = len(self._basis.families) * self._basis.candidates
        step = max(1, _VALUES_AT_ONCE // (size + candidates * (1 + std.shape[1]) ** 2))
        log_likelihood, nuisance = np.full(count, -np.inf), np.full((count, self.width), np.nan)
        with np.errstate(all="ignore"):
            for first in range(0, count, step):
                block = slice(first, first + step)
                residuals = self.residuals(predicted[block])
                possible = (np.abs(residuals) < _LARGEST).all(axis=1)
                possible &= (np.abs(std[block]) < _LARGEST).all(axis=1)
                if (rows := first + np.flatnonzero(possible)).size:
                    log_likelihood[rows], nuisance[rows] = self._evaluated(
                        residuals[possible], shapes, std[rows], key, np.asarray(numbers)[rows]
                    )
        impossible = ~np.isfinite(log_likelihood)
        log_likelihood[impossible], nuisance[impossible] = -np.inf, np.nan
        return log_likelihood - (self._observed.sum() if self.lognormal else 0), nuisance

    def residuals(self, predicted: Floats) -> Floats:
        """Measured less predicted (M, n), in logarithms under lognormal noise."""
        with np.errstate(all="ignore"):
            values = np.ascontiguousarray(predicted, np.float64)
            return self._observed - (np.log(values) if self.lognormal else values)

    def discrepancy_of(self, nuisance: Floats) -> PolynomialDiscrepancy | ProcessDiscrepancy | None:
        """The functions that nuisance draws (D, width) stand for."""
        if isinstance(self._terms, ProcessTerms):
            candidate, seed = nuisance[:, 1:3].T.astype(np.int64)
            return self._terms.discrepancy(nuisance[:, 0], candidate, seed, nuisance[:, 3:])
        if isinstance(self._terms, PolynomialTerms):
            return self._terms.discrepancy(nuisance[:, 1:])
        if isinstance(self.discrepancy, Constant):
            return PolynomialDiscrepancy(nuisance[:, 1:].copy(), np.zeros((1, 0), np.int64), None)
        return None

    def doubts(
        self,
        predicted: Floats,
        nuisance: Floats,
        error: SharedError | None = None,
        channels: int = 1,
    ) -> list[Doubt]:
        """From posterior predictions (D, n) and their nuisance, in a study of so many channels."""
        rows = np.unique(np.linspace(0, len(nuisance) - 1, _DRAWS_CHECKED).astype(np.int64))
        left = self.residuals(predicted[rows]) - self._fitted(nuisance[rows])
        deviation = nuisance[rows, 0]
        if error is not None and error.basis.size:
            left -= drawn_error(left, deviation, SharedError(error.basis, error.std[rows]), rows)
        along = self.where.T[::-1] if self.row_times is None else [self.row_times]
        order = np.lexsort([*along, self.experiment])
        experiment = np.unique(self.experiment[order], return_inverse=True)[1]
        timed = self.in_time or self.row_times is not None
        level = _FALSE_ALARMS / channels / (3 if self.row_times is None else 4)
        residuals = Residuals(left[:, order], deviation, experiment, self.where[order], level)
        found = [experiments_differ(residuals, timed, isinstance(self.noise, float | int))]
        flexible = isinstance(self.discrepancy, GaussianProcess)
        pattern = correlated(residuals, flexible) if timed else None
        found.append(pattern or (None if self.in_time else misfit(residuals)))
        if self.noise is not None:
            found.append(noise_contradicted(residuals, self.noise))
        if isinstance(self.discrepancy, Constant):
            found.append(constant_at_bound(residuals, self.discrepancy, nuisance[:, 1]))
        found.append(identical_experiments(residuals, self.measured[order]))
        return [doubt for doubt in found if doubt]

    def _fitted(self, nuisance: Floats) -> Floats:
        """The discrepancy at the measurements, as the likelihood has it: (D, n) or (D, 1)."""
        if isinstance(self.discrepancy, Constant):
            return nuisance[:, 1:]
        framed = nuisance[:, 1:]
        if isinstance(self.discrepancy, GaussianProcess):
            framed = np.empty((len(nuisance), self._basis.frame.shape[1]))
            for index, family in enumerate(self._basis.families):
                rows = nuisance[:, 1] // self._basis.candidates == index
                along = nuisance[rows, 3 : 3 + family.vectors.shape[1]]
                framed[rows] = product(along, family.vectors.T)
        return combined(framed, self._basis.frame)

    def _evaluated(
        self,
        residuals: Floats,
        shapes: SharedShapes | None,
        std: Floats,
        key: int,
        numbers: Integers,
    ) -> tuple[Floats, Floats]:
        rank = self._basis.rank
        uniform = uniforms(key, numbers, np.arange(_UNIFORMS)).T
        normal = normals(key, numbers, _UNIFORMS + np.arange(rank + 2 * std.shape[1])).T
        if shapes is None:
            given = marginal(residuals, self._basis, self._noise, uniform)
        else:
            given = shapes.marginal(residuals, std, uniform, normal[:, rank:])
        columns = [given.deviation]
        if given.constant is not None:
            columns.append(given.constant)
        if isinstance(self.discrepancy, GaussianProcess):
            columns += [given.candidate.astype(np.float64), np.floor(uniform[:, 3] * 2**52)]
        columns.append(drawn_coordinates(given, self._basis, normal[:, :rank]))
        return given.log_density, np.column_stack(columns)

    @cached_property
    def _observed(self) -> Floats:
        return np.log(self.measured) if self.lognormal else self.measured

    @cached_property
    def _terms(self) -> PolynomialTerms | ProcessTerms | None:
        if isinstance(self.discrepancy, Polynomial):
            return polynomial_terms(self.where, self.discrepancy.degree)
        return process_terms(self.where) if isinstance(self.discrepancy, GaussianProcess) else None

    @cached_property
    def _basis(self) -> Basis:
        if isinstance(self._terms, ProcessTerms):
            return self._terms.basis
        return Basis.of_flat(self._terms.frame if self._terms else np.empty((len(self.where), 0)))

    @cached_property
    def _noise(self) -> Noise:
        return noise_of(self.noise, len(self.measured) - self._basis.flat, self.rounding)

    @cached_property
    def rounding(self) -> float:
        """The least deviation that floats can show in these measurements."""
        size = max(float(np.abs(self._observed).max()), 1.0 if self.lognormal else 1e-100)
        return size * 2.0**-53
