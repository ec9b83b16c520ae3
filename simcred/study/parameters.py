"""Which inputs a fit finds, which it holds, and the priors of the first.

Scatter between specimens is not ignorance, so a random input that a job does not name is refused.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simcred.core.arrays import Floats
from simcred.core.scalars import Distribution, Empirical, RandomScalar
from simcred.errors import StudyError, Warn, choices, listed
from simcred.study.draws import random_scalars
from simcred.study.inputs import Constant, InputForm, PerExperiment, ProcessInput, Samples, Unknown
from simcred.study.keys import is_number
from simcred.study.load import LoadedStudy

Takes = Mapping[str, Collection[str]]  # by site, the inputs that its model takes

_RANDOM = Distribution | Unknown | Samples | ProcessInput
_ROUNDING = 1e-10


@dataclass(frozen=True)
class StatedInput:
    """An input as one table states it: the study's, or a site's own."""

    input: str
    site: str | None
    form: InputForm

    @property
    def name(self) -> str:
        """What a job's keys and its results call it."""
        return self.input if self.site is None else f"{self.site}.{self.input}"

    @property
    def key(self) -> str:
        table = "inputs" if self.site is None else f"sites.{self.site}.inputs"
        return f"{table}.{self.input}"

    def holds_at(self, study: LoadedStudy, site: str) -> bool:
        overridden = self.input in study.keys.sites[site].inputs
        return site == self.site or (self.site is None and not overridden)

    def sites(self, study: LoadedStudy, takes: Takes) -> list[str]:
        """Those whose model is given it."""
        return [k for k, own in takes.items() if self.input in own and self.holds_at(study, k)]


@dataclass(frozen=True)
class Roles:
    parameters: Sequence[StatedInput]
    held: Sequence[StatedInput]
    initial_conditions: Sequence[StatedInput] = ()  # which each segment has its own of


def roles(
    study: LoadedStudy,
    key: str,
    parameters: Sequence[str] | None,
    hold: Sequence[str],
    takes: Takes,
    sites: Collection[str],
    initial_conditions: Sequence[str] = (),
) -> Roles:
    """For the job under `key`, which fits these `sites`. `takes` is of all the study's."""
    stated, fitted = list(_stated(study)), {site: takes[site] for site in sites}
    used = [one for one in stated if one.sites(study, fitted)]
    for name in set(parameters or ()) & set(hold):
        raise StudyError(f"{key}: {name!r} is in both parameters and hold. Take it out of one.")
    initial = _initial(stated, initial_conditions, used, f"{key}.initial_conditions")
    for table, names in (("parameters", parameters or ()), ("hold", hold)):
        for one in initial:
            if one.name in names or (one.input in names and one.input in initial_conditions):
                raise StudyError(
                    f"{key}: {one.name!r} is in both {table} and initial_conditions. Take it out "
                    "of one."
                )
    apart = {one.key for one in initial}
    stated, used = ([one for one in own if one.key not in apart] for own in (stated, used))
    held = _named(stated, hold, parameters or (), used, f"{key}.hold")
    found = _named(stated, parameters or (), hold, used, f"{key}.parameters")
    found |= {
        one.key: one
        for one in stated
        if isinstance(one.form, Unknown) and one.key not in held
        if (one.site is None and parameters is None) or one.site in sites
        if one.sites(study, fitted) or (one.sites(study, takes) and _is_bounded(one.form))
    }
    for one in found.values():
        if isinstance(one.form, ProcessInput):
            raise StudyError(
                f"{key}.parameters: {one.name!r} is a random process, and only scalars can be "
                "fitted. Move it to `hold`, or measure it and give it as a column."
            )
    unasked = [one for one in used if isinstance(one.form, _RANDOM) and one.key not in found | held]
    if unasked:
        raise StudyError(_unasked(key, unasked, [one.name for one in found.values()], hold))
    called = [one.name for one in (found | held).values()]
    for name in {name for name in called if called.count(name) > 1}:
        raise StudyError(f"{key}: two inputs would both be called {name!r}. Rename one.")
    taken = {one.key for one in used}
    return Roles(list(found.values()), [one for one in held.values() if one.key in taken], initial)


def _stated(study: LoadedStudy) -> Iterator[StatedInput]:
    yield from (StatedInput(name, None, form) for name, form in study.keys.inputs.items())
    for site, keys in study.keys.sites.items():
        yield from (StatedInput(name, site, form) for name, form in keys.inputs.items())


def _named(
    stated: Sequence[StatedInput],
    names: Sequence[str],
    rivals: Sequence[str],
    used: Sequence[StatedInput],
    key: str,
) -> dict[str, StatedInput]:
    """A bare name also covers the fitted sites' own, unless `rivals` names them in full."""
    found, taken = {}, {one.key for one in used}
    for name in names:
        if not (meant := [one for one in stated if name in (one.name, one.input)]):
            options = [one.name for one in stated if isinstance(one.form, _RANDOM)]
            raise StudyError(f"{key}: there is no input {name!r}. {choices(name, options)}")
        random = [one for one in meant if isinstance(one.form, _RANDOM)]
        if not random and key.endswith(".parameters"):
            raise StudyError(
                f"{key}: {name!r} has no prior, as {meant[0].key} gives its value. Make it "
                '{ low = ..., high = ... } or a distribution, such as { dist = "normal", ... }.'
            )
        for one in random:
            if one.name == name or (one.key in taken and one.name not in rivals):
                found[one.key] = one
    return found


def _initial(
    stated: Sequence[StatedInput], names: Sequence[str], used: Sequence[StatedInput], key: str
) -> list[StatedInput]:
    found = {}
    for name in names:
        if not any(name in (one.name, one.input) for one in stated):
            offer = choices(name, [one.name for one in used])
            raise StudyError(f"{key}: there is no input {name!r}. {offer}")
        if not (meant := [one for one in used if name in (one.name, one.input)]):
            raise StudyError(f"{key}: no model at the job's sites is given {name!r}. Take it out.")
        for one in meant:
            if not _is_scalar(one.form):
                raise StudyError(
                    f"{key}: {one.key} is not a single number. Give each state an input of its "
                    "own: a number to start the search from, or { low = ..., high = ... }."
                )
            found[one.key] = one
    return list(found.values())


def _is_scalar(form: InputForm) -> bool:
    if isinstance(form, PerExperiment):
        each = form.per_experiment
        return all(map(_is_scalar, each.values() if isinstance(each, Mapping) else each))
    if isinstance(form, Constant):
        return is_number(form.value) and bool(np.isfinite(form.value))
    return isinstance(form, Distribution | Unknown | Samples)


def _unasked(key: str, inputs: Sequence[StatedInput], found: list[str], hold: Sequence[str]) -> str:
    names = [one.name for one in inputs]
    scalars = [one.name for one in inputs if not isinstance(one.form, ProcessInput)]
    fit = f"To fit one value for all experiments, write parameters = {found + scalars}. "
    return (
        f"{key}: {listed(names)} {'is' if len(names) == 1 else 'are'} random, and named neither "
        "in `parameters` nor in `hold`. Scatter between specimens is not ignorance, so a fit does "
        f"not absorb it unasked. {fit if scalars else ''}To keep the median, write "
        f"hold = {[*hold, *names]}."
    )


def _is_bounded(form: Unknown) -> bool:
    return bool(np.isfinite(form.high - form.low))


def fixed(value: float) -> Distribution:
    """A stand-in for a random scalar, which reaches the model in the same shape."""
    return Distribution("norm", {"loc": value, "scale": 0.0})


def at_median(study: LoadedStudy, one: StatedInput, site: str, warn: Warn) -> float | ProcessInput:
    """`site` is any where it holds."""
    form = one.form
    if isinstance(form, ProcessInput):
        return form.model_copy(update={"process": "white", "std": 0.0})
    if isinstance(form, Unknown) and not _is_bounded(form):
        if form.start is None:
            raise StudyError(f"{one.key}: to be held, it needs low and high, or else start.")
        return form.start
    # Inputs from one file are drawn from the rows that have them all.
    beside = {k: v for k, v in study.inputs_at(site).items() if isinstance(v, Samples)}
    forms: Mapping[str, InputForm] = beside if isinstance(form, Samples) else {one.input: form}
    marginal = random_scalars(study, site, forms, warn)[one.input].marginal
    if isinstance(marginal, Empirical):
        return float(np.median(marginal.values))
    return float(marginal.from_scores(np.zeros(1))[0])


@dataclass(frozen=True)
class Prior:
    """The parameters' joint prior, as a map from independent standard normal scores."""

    names: Sequence[str]
    marginals: Sequence[Distribution | Empirical]
    weights: Floats  # (parameter, dimension); each row's squares sum to 1

    @property
    def dimensions(self) -> int:
        return int(self.weights.shape[1])

    def own_scores(self, scores: Floats) -> Floats:
        """From (point, dimension) to (point, parameter). No sum depends on the other points."""
        return scores if self._independent else (scores[:, None] * self.weights).sum(axis=2)

    def values(self, scores: Floats) -> Floats:
        """From (point, dimension) to (point, parameter)."""
        own = self.own_scores(scores).T
        columns = [one.from_scores(z) for one, z in zip(self.marginals, own, strict=True)]
        return np.stack(columns, axis=1)

    @cached_property
    def _independent(self) -> bool:
        return np.array_equal(self.weights, np.eye(len(self.names)))


def joint_prior(study: LoadedStudy, parameters: Sequence[StatedInput], warn: Warn) -> Prior:
    """They vary together as in an ensemble: by `correlation`, or by the rows of their file."""
    for one in parameters:
        if isinstance(one.form, Unknown) and not _is_bounded(one.form):
            raise StudyError(
                f"{one.key}: the parameter {one.name!r} has no prior. Give it a finite low and "
                'high, or a distribution such as { dist = "normal", mean = ..., std = ... } and '
                "name it in `parameters`."
            )
    scalars = [_scalar(study, one, parameters, warn) for one in parameters]
    for one, scalar in zip(parameters, scalars, strict=True):
        if np.ptp(scalar.marginal.from_scores(np.linspace(-4, 4, 1001))) == 0:
            raise StudyError(
                f"{one.key}: its prior has no spread, so no data can move it. Widen it, or make "
                "it a constant."
            )
    streams = list(dict.fromkeys(key for one in scalars for key, _ in one.streams))
    weights = np.array([[dict(one.streams).get(key, 0.0) for key in streams] for one in scalars])
    if len(streams) > np.linalg.matrix_rank(weights, _ROUNDING):  # Some are no parameter's own.
        left, sizes, _ = np.linalg.svd(weights, full_matrices=False)
        weights = (left * sizes)[:, sizes > _ROUNDING]
    return Prior([one.name for one in parameters], [one.marginal for one in scalars], weights)


def _scalar(
    study: LoadedStudy, one: StatedInput, parameters: Sequence[StatedInput], warn: Warn
) -> RandomScalar:
    if (site := next((k for k in study.keys.sites if one.holds_at(study, k)), None)) is None:
        raise StudyError(f"{one.key}: every site overrides it, so it cannot be a parameter.")
    forms = {other.input: other.form for other in parameters if other.holds_at(study, site)}
    return random_scalars(study, site, forms, warn)[one.input]
