"""What to know before relying on a `validate` job's scores."""

from collections.abc import Iterator

import numpy as np

from simcred.core.refitted import Seen
from simcred.core.reliability import FINAL_METRICS
from simcred.errors import listed
from simcred.flows.ensembles.noise import fitted_noise_warnings
from simcred.flows.inputs_from import Draws
from simcred.flows.validate.outcome import Outcome
from simcred.flows.validate.plan import ValidatePlan
from simcred.study.keys import TIME

_GREAT_GAINS = np.array([[0.3], [0.1]])  # in first passage, and in accumulated reliability


def cautions(outcome: Outcome, unaligned: Outcome) -> Iterator[str]:
    plan = outcome.plan
    if draws := plan.draws:
        yield from draws.warnings(plan.sites)
        yield from _of_fitted_data(unaligned.plan, draws)
        yield from _of_extrapolation(plan, draws)
        for index, output in outcome.figures:
            if plan.keys.noise_of(output) is True:
                yield from fitted_noise_warnings(plan.scored[index].name, output, draws)
    yield from plan.extrapolated(outcome.scores.reaches)
    yield from _of_shifts(unaligned)
    if plan.keys.precision and outcome.half_width > plan.keys.precision:
        yield (
            f"{plan.key}.precision: after all {plan.keys.realizations:,} realizations that it may "
            f"use, a half-width is still {outcome.half_width:.2g}, and not "
            f"{plan.keys.precision:g}. Leave `realizations` out, or store more runs."
        )


def _of_shifts(unaligned: Outcome) -> Iterator[str]:
    plan = unaligned.plan
    for (index, output), figures in unaligned.figures.items():
        site = plan.sites[index]
        if plan.keys.align and figures.at_bound.any():
            names = [site.experiments[k].name for k in np.flatnonzero(figures.at_bound).tolist()]
            yield (
                f"{plan.key}.align: the shift of {listed(names)} at sites.{site.name} is at its "
                "bound, so the best one may lie beyond it."
            )
        elif (figures.gains >= _GREAT_GAINS).any():
            metric, _ = np.unravel_index(
                (figures.gains / _GREAT_GAINS).argmax(), figures.gains.shape
            )
            lag = f"{np.abs(figures.lags).max():.3g} {plan.unit(index, TIME)}".rstrip()
            yield (
                f"sites.{site.name}: shifting the experiments in time by at most {lag} would raise "
                f"the {FINAL_METRICS[metric].replace('_', ' ')} reliability of {output!r} by "
                f"{figures.gains[metric].max():.2f}. If their clocks or triggers may be off, set "
                f"`align` in {plan.key} to the largest shift allowed. If not, the model's timing "
                "is wrong."
            )


def _of_fitted_data(plan: ValidatePlan, draws: Draws) -> Iterator[str]:
    seen = Seen(draws.fitted.records)
    for site, scored in zip(plan.sites, plan.scored, strict=True):
        for output in scored.targets:
            present, counts = scored.present(output), {}
            for one, values, own in zip(
                site.experiments, scored.measured(output), present, strict=True
            ):
                if (
                    own.any()
                    and (same := seen.among(scored.instants[own], values[own], one.in_time)).any()
                ):
                    counts[one.name] = int(same.sum())
            if counts:
                yield (
                    f"{plan.key}: it validates on the same data that {draws.source} fitted: "
                    f"{sum(counts.values()):,} of the {present.sum():,} measurements of {output!r} "
                    f"at sites.{site.name}, in {listed(counts)}. That shows how well the model was "
                    "tuned, and overstates how well it predicts. Hold data back from the fit, as "
                    "`validation_data` or at another site."
                )


def _of_extrapolation(plan: ValidatePlan, draws: Draws) -> Iterator[str]:
    for index, site in enumerate(plan.scored):
        for output in site.targets:
            present = site.present(output)
            if used := [
                one.corrections[output].where[present[one.experiments].any(axis=0)]
                for one in plan.corrected
                if one.site == index and output in one.corrections
            ]:
                yield from draws.beyond_span(site.name, output, np.concatenate(used))
