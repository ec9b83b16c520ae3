"""The job's polynomials: whose each is, what it varies with, and whether the data can bear it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from simcred.core.arrays import Floats
from simcred.core.discrepancy_fit.problem import Polynomial
from simcred.core.fitted import Axis, ConstituentError
from simcred.core.likelihood.polynomial import MOST_TERMS, PolynomialDiscrepancy, polynomial_terms
from simcred.errors import StudyError, listed
from simcred.flows.coupling.constituents import Role, Systems, gives
from simcred.flows.coupling.series import Series
from simcred.models.simulation import Simulation
from simcred.study.coupling import CouplingKeys


@dataclass(frozen=True)
class Subject:
    """The measurements that one polynomial would be fitted to."""

    owner: str  # a site, or a constituent
    output: str
    channels: tuple[int, ...]
    axes: tuple[Axis, ...]
    where: Floats  # (measurement, axis)
    passed_on: bool  # It is a constituent's.

    @property
    def label(self) -> str:
        whose = f"in the tests of {self.owner!r}" if self.passed_on else f"at sites.{self.owner}"
        return f"{self.output!r} {whose}"


@dataclass(frozen=True)
class Discrepancy:
    subject: Subject
    degree: int | None  # None to choose it

    @property
    def polynomial(self) -> Polynomial:
        subject = self.subject
        return Polynomial(subject.channels, subject.where, self.degree, subject.passed_on)

    def error(self, fitted: PolynomialDiscrepancy) -> ConstituentError:
        return ConstituentError(self.subject.owner, self.subject.output, self.subject.axes, fitted)

    def terms(self) -> int:
        """The least, if its degree is yet to be chosen."""
        try:
            return len(polynomial_terms(self.subject.where, self.degree or 0).degrees)
        except StudyError:
            axes = listed(one.label for one in self.subject.axes)
            raise StudyError(
                f"a polynomial of degree {self.degree} in {axes} has more than {MOST_TERMS} terms, "
                f'for {self.subject.label}. Lower the degree, or write polynomial = "auto".'
            ) from None


def link_sources(simulation: Simulation, role: Role) -> dict[Axis, str]:
    """The output that each linked input of a whole system is, or each element of it."""
    vectors, found = simulation.form.vectors if simulation.form else {}, dict[Axis, str]()
    for name, source in role.links.items():
        if isinstance(source, str) and source not in vectors:
            found[Axis(name)] = source
        else:
            named = [source] if isinstance(source, str) else source
            elements = [own for one in named for own in vectors.get(one, [one])]
            found |= {Axis(name, k): one for k, one in enumerate(elements)}
    return found


def linked_axes(systems: Systems, series: Sequence[Series]) -> dict[str, list[Axis]]:
    """For each constituent that has separate tests."""
    wholes = [one for one in series if one.role.parts]
    met = [axis for one in wholes for axis in link_sources(one.simulations[0], one.role)]
    found: dict[str, list[Axis]] = {}
    for one in series:
        if name := one.role.constituent:
            simulation = one.simulations[0]
            named = {*simulation.model.signature.required, *simulation.model.signature.optional}
            taken = [k for k in systems.linked(name) if k in named or gives(simulation, Role(), k)]
            axes = [own for k in taken for own in [a for a in met if a.input == k] or [Axis(k)]]
            found[name] = list(dict.fromkeys([*found.get(name, []), *axes]))
    return found


def constituents_subjects(
    series: Sequence[Series], linked: Mapping[str, Sequence[Axis]]
) -> list[Subject]:
    """One for each constituent and output, over all its separate tests."""
    groups: dict[tuple[str, str], list[int]] = {}
    for channel, one in enumerate(series):
        if one.role.constituent and one.weight:
            groups.setdefault((one.role.constituent, one.output), []).append(channel)
    subjects = []
    for (name, output), channels in groups.items():
        wholes = [one for one in series if name in one.role.parts.values()]
        axes = _varying([series[k] for k in channels], linked[name], wholes)
        count = sum(len(series[k].values) for k in channels)
        where = np.reshape([*axes.values()], (len(axes), count)).T.copy()
        subjects.append(Subject(name, output, tuple(channels), tuple(axes), where, True))
    return subjects


def _varying(
    tests: Sequence[Series], linked: Sequence[Axis], wholes: Sequence[Series]
) -> dict[Axis, Floats]:
    """Of the axes that the tests vary, those that the whole system has too."""

    def usable(axes: Sequence[Axis]) -> dict[Axis, Floats]:
        each = {axis: np.concatenate([one.along(axis) for one in tests]) for axis in axes}
        return {
            axis: values
            for axis, values in each.items()
            if np.isfinite(values).all() and np.ptp(values) > 0
            if all(gives(one.simulations[0], one.role, axis.input) for one in wholes)
        }

    if all(one.dynamic for one in tests):
        return usable([Axis("t"), *linked])
    first = tests[0].simulations[0]
    return usable([*linked, *map(Axis, (*first.measured, *first.constants))])


def discrepancies(
    keys: CouplingKeys, series: Sequence[Series], passed_on: Sequence[Subject]
) -> Iterator[Discrepancy]:
    """A channel that none of `passed_on` covers has one of its own."""
    subjects, covered = list(passed_on), {k for one in passed_on for k in one.channels}
    for channel, one in enumerate(series):
        if one.weight and channel not in covered:
            names, where = one.own_axes
            axes = tuple(map(Axis, names))
            subjects.append(Subject(one.site.name, one.output, (channel,), axes, where, False))
    for subject in subjects:
        sites = [series[k].site.name for k in subject.channels]
        degree, *others = {keys.degree(site, subject.output) for site in sites}
        if others:
            raise StudyError(
                f"{listed(sites)} are tests of one constituent, so they share its discrepancy in "
                f"{subject.output!r}. Give them the same degree."
            )
        if degree != "none":
            yield Discrepancy(subject, None if degree == "auto" else degree)
