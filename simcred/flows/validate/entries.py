"""The entries of a `validate` job's `results`: one for each site, output and tolerance."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simcred.core.arrays import Floats
from simcred.core.decision.intervals import experiment_interval
from simcred.core.decision.needed import RELIABILITIES, level_of
from simcred.core.ranges import stretches
from simcred.core.reliability import FINAL_METRICS
from simcred.flows.validate.figures import Figures
from simcred.flows.validate.outcome import Key, Outcome
from simcred.flows.validate.plan import random_inputs
from simcred.store.fingerprint import values_digest
from simcred.store.values import for_json
from simcred.study.keys import TIME

_USUAL_RELIABILITY = 0.95
_DEPARTS_BELOW = 0.8  # in instantaneous reliability
_ONE_EXPERIMENT = "One experiment cannot show how much specimens differ."


def by_metric(values: ArrayLike) -> dict[str, Any]:
    return dict(zip(FINAL_METRICS, for_json(values), strict=True))


def finals(curves: Floats) -> dict[str, Any]:
    """Of curves over (metric, time)."""
    return by_metric(curves[1:, -1])


def failure_range(low: Floats, high: Floats) -> dict[str, Any]:
    return by_metric(np.stack([low[1:, -1], high[1:, -1]], axis=1))


@dataclass(frozen=True)
class Entry:
    outcome: Outcome
    unaligned: Outcome
    key: Key
    level: int  # its tolerance

    def summary(self) -> dict[str, Any]:
        plan, (index, output), level = self.outcome.plan, self.key, self.level
        low, high = (one.each[self.key][:, level] for one in self.outcome.extremes)
        corrected = any(one.site == index and output in one.corrections for one in plan.corrected)
        return {
            "site": plan.scored[index].name,
            "output": output,
            "tolerance": plan.keys.tolerance[level].of(output).label,
            "unit": plan.unit(index, ("output", output)) or None,
            "time_unit": plan.unit(index, TIME) or None,
            **finals(self._curves),
            "failed": self.outcome.failures.count(index),
            "discrepancy": corrected,
            "failure_range": failure_range(low, high),
            "sampling_interval": by_metric(self.outcome.sampling_intervals[self.key][:, level]),
            **self._from_experiments(),
            **self._from_sample(),
            "first_disagreement": self._first_disagreement(),
            "departure": self._departure(),
            "unaligned": self._unaligned(slice(None)),
        }

    @property
    def experiment_scores(self) -> Floats:
        """Over (metric, experiment), of those that have a value."""
        scores = self.outcome.by_experiment[self.key][:, self.level]
        return scores[:, ~np.isnan(scores[0])]

    @cached_property
    def required(self) -> list[tuple[str, float]]:
        keys = self.outcome.plan.keys
        stated = keys.tolerance[self.level].of(self.key[1])
        return [pair for one in keys.require if one.covers(stated) for pair in one.least.items()]

    @property
    def _curves(self) -> Floats:
        return self.outcome.curves.each[self.key][:, self.level]

    @property
    def _figures(self) -> Figures:
        return self.outcome.figures[self.key]

    def _unaligned(self, experiments: slice | int) -> dict[str, Any] | None:
        if not self.outcome.plan.keys.align:
            return None
        if isinstance(experiments, slice):
            return finals(self.unaligned.curves.each[self.key][:, self.level])
        return by_metric(self.unaligned.by_experiment[self.key][:, self.level, experiments])

    def _from_experiments(self) -> dict[str, Any]:
        scores, (index, output) = self.outcome.by_experiment[self.key][:, self.level], self.key
        plan, figures = self.outcome.plan, self._figures
        as_read = self.unaligned.plan.scored[index].measured(output)
        lags, several = self.unaligned.figures[self.key].lags, self.experiment_scores.shape[1] > 1
        each = [
            {"experiment": one.name, **by_metric(scores[:, number])}
            | {"crps": for_json(np.nanmean(figures.crps[number]))}
            | dict(zip(("magnitude", "phase"), for_json(figures.shapes[:, number]), strict=True))
            | {"shift": float(lags[number]) if plan.keys.align else None}
            | {"unaligned": self._unaligned(number)}
            | {"digest": values_digest(as_read[number][~np.isnan(as_read[number])])}
            for number, one in enumerate(plan.sites[index].experiments)
            if not np.isnan(scores[0, number])
        ]
        intervals = list(map(experiment_interval, self.experiment_scores)) if several else None
        return {
            "experiment_interval": intervals and by_metric(intervals),
            "experiment_interval_reason": None if several else _ONE_EXPERIMENT,
            "experiments": each,
        }

    def _from_sample(self) -> dict[str, Any]:
        figures, level, (index, output) = self._figures, self.level, self.key
        wanted = [
            max((least for k, least in self.required if k == metric), default=_USUAL_RELIABILITY)
            for metric in FINAL_METRICS
        ]
        places = list(map(level_of, wanted))
        scored = ~np.isnan(figures.crps).all(axis=1)
        measured = self.outcome.plan.scored[index].present(output).any(axis=0)
        magnitude, phase = figures.shapes[:, scored].mean(axis=1)
        shapes = {"magnitude": magnitude, "phase": phase, "combined": np.hypot(magnitude, phase)}
        return {
            "perfect_model": by_metric(figures.perfect[:, level]),
            "perfect_model_range": by_metric(figures.usual[..., level].T),
            "perfect_model_rank": by_metric(figures.rank[:, level]),
            "consistent": bool(figures.consistent[level]),
            "noise": self.outcome.plan.noise(index, output) is not None,
            "tolerance_needed": by_metric(figures.multiples[[0, 1], level, places]),
            "tolerance_needed_for": by_metric(RELIABILITIES[places]),
            "area": for_json(figures.mean_area),
            "crps": for_json(np.nanmean(figures.crps[scored], axis=1).mean()),
            "crps_error": for_json(figures.crps_error),
            "u_pooling": {"area": figures.pooling_area, "outside": figures.outside},
            "sprague_geers": {name: for_json(value) for name, value in shapes.items()},
            "sample": {
                "realizations": figures.realizations,
                "instants": figures.instants,
                "of_instants": int(measured.sum()),
            },
        }

    def _first_disagreement(self) -> dict[str, Any]:
        plan, index = self.outcome.plan, self.key[0]
        broken, instants = 1 - self._curves[1], plan.scored[index].instants
        times = {
            name: float(instants[reached.argmax()]) if reached.any() else None
            for name, share in (("q05", 0.05), ("q50", 0.5), ("q95", 0.95))
            for reached in [broken >= share - 1e-12]
        }
        use = next(one for one in plan.uses if one.site == index)
        shares = self._figures.drivers[:, self.level].tolist()
        known = [
            {"input": name, "explains": share}
            for name, share in zip(random_inputs(plan.simulation(use)), shares, strict=True)
            if not np.isnan(share)
        ]
        return times | {"drivers": sorted(known, key=lambda one: -one["explains"])}

    def _departure(self) -> dict[str, Any] | None:
        """The stretch in which most agreement is lost, of those that reach a low reliability."""
        site, output = self.outcome.plan.scored[self.key[0]], self.key[1]
        measured = np.flatnonzero(~np.isnan(self._curves[0]))
        if (lowest := (now := self._curves[0, measured]).min()) >= _DEPARTS_BELOW:
            return None
        limit = min((lowest + max(now.mean(), _DEPARTS_BELOW)) / 2, _DEPARTS_BELOW)
        lost = np.r_[0, (1 - now).cumsum()]
        worst = max(stretches(now <= limit), key=lambda one: lost[one.stop] - lost[one.start])
        first, last = measured[[worst.start, worst.stop - 1]]
        errors = np.concatenate(
            [
                (band[1] - site.measured(output)[own][:, held])[
                    :, (held >= first) & (held <= last)
                ].ravel()
                for own, held, band in self.outcome.bands(self.key)
            ]
        )
        above, below = int((errors > 0).sum()), int((errors < 0).sum())
        return {
            "start": float(site.instants[first]),
            "stop": float(site.instants[last]),
            "in_time": self.outcome.plan.sites[self.key[0]].experiments[0].in_time,
            "reliability": float(now[worst].mean()),
            "model": "above" if above > 4 * below else "below" if below > 4 * above else None,
        }
