"""What a `validate` job works out from its sample."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from simcred.core.arrays import Flags, Floats, Integers, rms
from simcred.core.decision import drivers, needed, perfect
from simcred.core.decision.distances import Distances, pooled, sprague_geers
from simcred.core.decision.ordered import Ordered
from simcred.core.streams import stream_key
from simcred.errors import RunError
from simcred.flows.validate.alignment import Shifted, shifts_at
from simcred.flows.validate.plan import ValidatePlan
from simcred.flows.validate.sampling import fair_instants
from simcred.models.simulation import MOST_INSTANTS_SHOWN, Simulation
from simcred.report.validate_view import BAND_QUANTILES
from simcred.store.fingerprint import values_digest
from simcred.tasks.sample import Sample, Whole

_PROCESS_VALUES = 1_000_000
_FEWEST_HISTORIES = 200


@dataclass(frozen=True)
class Figures:
    """Of one output at one site."""

    realizations: int
    instants: int  # that the means over time rest on
    multiples: Floats  # (metric, tolerance, reliability)
    perfect: Floats  # This and the next three are a `Standing`'s.
    usual: Floats
    rank: Floats
    consistent: Flags
    crps: Floats  # (experiment, time), NaN at the other instants
    crps_error: float  # the standard error of its mean, from the finite sample
    area: Floats  # (time,)
    mean_area: float
    pooling: Floats  # at `POOLING_LEVELS`
    pooling_area: float
    outside: float  # the share of the measurements beyond the model's middle 95%
    shapes: Floats  # (2, experiment) Sprague and Geers' magnitude and phase
    drivers: Floats  # (input, tolerance), in the order of `random_inputs`
    bands: Floats  # (quantile, instant), with each comparison's held instants in turn
    lags: Floats  # (experiment,) that would fit best
    at_bound: Floats
    gains: Floats  # (metric, tolerance) in the scores, from those lags


AllFigures = Mapping[tuple[int, str], Figures]


def examine(plan: ValidatePlan, parts: Sequence[Sample]) -> AllFigures:
    if not parts:
        raise RunError(
            f"{plan.key}: all {len(plan.sampled):,} realizations of its sample failed, so no score "
            "could be judged. Mend the model, or bound its inputs."
        )
    whole, found = Whole(parts), {}
    for index, site in enumerate(plan.scored):
        numbers = [n for n, one in enumerate(plan.comparisons) if one.site == index]
        held = {(n, k): own for n in numbers for k, own in plan.comparisons[n].held.items()}
        values = {key: whole.across(key, "values") for key in held}
        means = {key: (own, values[key].mean(axis=1)) for key, own in held.items()}
        inputs = list(_inputs(plan.simulation(plan.uses[numbers[0]]), whole.realizations))
        lags = shifts_at(plan, index, means)
        for output in site.targets:
            own = _Examination(plan, index, output, whole, lags)
            for number in numbers:
                if (key := (number, output)) in held:
                    own.take(number, values.pop(key), *means[key])
            found[index, output] = own.figures(inputs)
    return found


def _inputs(simulation: Simulation, realizations: Integers) -> Iterator[Floats]:
    """Each over (feature, realization). A process has only the first so many realizations."""
    yield from (draws[None] for draws in simulation.draw(realizations).values())
    length = min(len(simulation.instants), MOST_INSTANTS_SHOWN)
    some = realizations[: max(_PROCESS_VALUES // length, _FEWEST_HISTORIES)]
    if simulation.processes:
        yield from map(drivers.features, simulation.histories(some).values())


class _Examination:
    """It takes a site's ensembles one at a time, so that only one is sorted at once."""

    def __init__(
        self, plan: ValidatePlan, index: int, output: str, whole: Whole, lags: Floats
    ) -> None:
        self._plan, self._index, self._output, self._whole = plan, index, output, whole
        self._site, self._lags = plan.scored[index], lags
        self._measured, tolerances = self._site.measured(output), len(plan.keys.tolerance)
        self._crps = np.full(self._measured.shape, np.nan)
        self._areas = np.zeros((2, len(self._site.instants)))  # weighted sums, and the weights
        self._mean_areas: list[tuple[float, int]] = []
        self._shapes = np.full((2, len(self._measured)), np.nan)
        self._influence = np.zeros(len(whole.realizations))
        self._firsts = np.zeros((tolerances, len(whole.realizations)))
        self._worst, self._shares, self._bands = list[Floats](), list[Floats](), list[Floats]()
        self._ratios = [needed.Ratios() for _ in range(tolerances)]
        self._pools, self._shifted = list[perfect.Pool](), Shifted()

    def take(self, number: int, values: Floats, held: Integers, mean: Floats) -> None:
        """Of a comparison, whose values are over (held instant, realization)."""
        plan, output, own = self._plan, self._output, self._plan.comparisons[number].experiments
        sample, fair = (
            Ordered.of(values),
            fair_instants(self._measured[own], plan.layout.most_instants),
        )
        self._bands.append(sample.quantiles(np.array(BAND_QUANTILES)))
        if len(fair) < len(held):
            kept = np.searchsorted(held, fair)
            values, mean = values[kept], mean[kept]
            sample = Ordered(sample.values[kept], sample.rows[kept])
        widths = self._site.targets[output].widths[own]
        rules = plan.layout.rules[self._index][output][own]
        tests = perfect.Tests(self._measured[own][:, fair], widths[..., fair], rules)
        self._distances(own, fair, sample, mean, tests)
        for ratios, own_widths in zip(self._ratios, tests.widths.swapaxes(0, 1), strict=True):
            ratios.add(sample, tests.measured, own_widths)
        counts = self._site.counts[output]
        self._worst.append(self._whole.across((number, output), "worst")[counts[own] > 0])
        self._firsts += self._whole.across((number, output), "firsts")
        noise, ensembles = plan.noise(self._index, output), len(plan.sites[self._index].simulations)
        exact = not plan.is_random(self._index)
        self._pools += perfect.pools(
            values, sample, tests, noise, exact, ensembles, len(self._pools)
        )
        if not plan.keys.align:
            lags, instants = self._lags[0, own], self._site.instants
            self._shifted.add(sample, instants, fair, self._measured[own], widths, lags)

    def _distances(
        self, own: slice, fair: Integers, sample: Ordered, mean: Floats, tests: perfect.Tests
    ) -> None:
        found, present = Distances.of(sample, tests.measured), ~np.isnan(tests.measured)
        self._crps[own, fair] = found.crps
        self._areas[:, fair] += present.sum(axis=0) * np.stack([found.area, np.ones(len(fair))])
        self._mean_areas.append((found.area.mean(), present.any(axis=1).sum()))
        self._influence += found.influence
        self._shares.append(found.shares[present])
        self._shapes[:, own] = np.transpose(
            [sprague_geers(mean[k], row[k]) for row, k in zip(tests.measured, present, strict=True)]
        )

    def figures(self, inputs: Sequence[Floats]) -> Figures:
        size, worst = len(self._influence), np.concatenate(self._worst)
        first = np.array([needed.for_first_passage(own) for own in worst.swapaxes(0, 1)])
        accumulated = np.minimum([one.for_accumulated() for one in self._ratios], first)
        accumulated[:, -1] = first[:, -1]
        # With the data in its key, ties break anew for each set of experiments.
        names = self._site.name, self._output, values_digest(self._measured)
        standing = perfect.standing(self._pools, stream_key(self._plan.study.keys.seed, *names))
        shares, (areas, weights) = np.concatenate(self._shares), np.transpose(self._mean_areas)
        explained = [
            np.fmax.reduce([drivers.explained(k, self._firsts[:, : len(k)]) for k in features])
            for features in inputs
        ]
        return Figures(
            size,
            int(np.count_nonzero(self._areas[1])),
            np.stack([first, accumulated]),
            standing.score,
            standing.usual,
            standing.rank,
            standing.consistent,
            self._crps,
            float(
                rms(self._influence - self._influence.mean()) / len(worst) / max(size - 1, 1) ** 0.5
            ),
            self._areas[0] / np.where(self._areas[1] > 0, self._areas[1], np.nan),
            float(np.average(areas, weights=weights)),
            *pooled(shares),
            float(np.mean(abs(shares - 0.5) > 0.475)),
            self._shapes,
            np.reshape(explained, (len(inputs), len(self._ratios))),
            np.concatenate(self._bands, axis=1),
            self._lags[0],
            self._lags[1],
            self._shifted.gains(len(worst), len(self._ratios)),
        )
