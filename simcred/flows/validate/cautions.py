"""What to know of a validation that draws from a fit."""

from collections.abc import Iterator

import numpy as np

from simcred.core.refitted import Seen
from simcred.errors import listed
from simcred.flows.inputs_from import Draws
from simcred.flows.validate.plan import ValidatePlan


def cautions(plan: ValidatePlan) -> Iterator[str]:
    if draws := plan.draws:
        yield from draws.warnings(plan.sites)
        yield from _of_fitted_data(plan, draws)
        yield from _of_extrapolation(plan, draws)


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
