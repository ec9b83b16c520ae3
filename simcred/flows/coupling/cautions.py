"""What a user should know before relying on a `coupling` job's results."""

from collections.abc import Iterator

import numpy as np

from simcred.errors import listed
from simcred.flows.coupling.findings import Findings
from simcred.flows.coupling.spans import combinations_untested, met

_CORRELATED = 0.5
_BY_CHANCE = 3.0  # over the root of the count
_NOTABLE = 0.05  # of the whole system's error


def warnings(found: Findings) -> list[str]:
    return [*_parameters(found), *_residuals(found), *_spans(found), *_ranking(found)]


def _parameters(found: Findings) -> Iterator[str]:
    fit, names = found.fit, found.plan.names
    for number, reason in sorted(fit.reasons.items()):
        yield (
            f"{names[number]!r} is not identifiable: it {reason}. It has no standard error, and "
            "its value cannot be relied on."
        )
    for number in np.flatnonzero(fit.on_bound).tolist():
        yield (
            f"{names[number]!r} is on its bound, at {fit.parameters[number]:g}, so the data would "
            "take it further, and its standard error means little. Widen the bound if it may."
        )
    for one in fit.rivals[:1]:
        values = ", ".join(f"{k} = {v:.6g}" for k, v in zip(names, one.parameters, strict=True))
        yield (
            f"another minimum fits about as well, with an objective of {one.objective:.6g}: "
            f"{values}. The standard errors do not cover it. Bound the parameters to choose."
        )
    if fit.fails_nearby:
        yield (
            "the model fails right beside the fitted parameters, so that, and not the data, may "
            "be what stopped the search. `failures` has its error."
        )
    if moved := {name: one for name, one in found.alone.items() if one.moved}:
        moves = "; ".join(
            f"{name!r} from {one.estimate:.5g} to {fit.parameters[names.index(name)]:.5g}"
            for name, one in moved.items()
        )
        yield (
            f"the whole-system tests move {moves}, away from what the separate tests alone give. "
            "Such a value makes up for a model's error, and is not the constituent's own."
        )


def _residuals(found: Findings) -> Iterator[str]:
    series = found.plan.series
    if found.plan.parameters and (
        patterned := [
            series[k].label
            for k, one in enumerate(found.fit.channels)
            if one.autocorrelation > max(_CORRELATED, _BY_CHANCE / np.sqrt(len(one.model)))
        ]
    ):
        more = f" and {len(patterned) - 3} more" * (len(patterned) > 3)
        yield (
            f"the residuals of {', '.join(patterned[:3])}{more} follow a pattern in time, so they "
            "are model error and not noise, and the standard errors are too small."
        )
    failed = [one.series.site.name for one in found.curves if np.isnan(one.corrected).any()]
    for site in dict.fromkeys(failed):
        yield f"the model fails at sites.{site} with the fitted parameters, so it is not scored."


def _spans(found: Findings) -> Iterator[str]:
    plan = found.plan
    for one in (one for one in found.spans if not one.covered):
        (low, high), name = one.tested, one.axis.label
        if np.isnan(low):
            tested, then = f"the study gives them no value of {name}", "does not vary with it"
        elif low == high:
            tested, then = f"they have only {name} = {low:g}", "does not vary with it"
        else:
            tested, then = f"they have {name} from {low:g} to {high:g}", "is extrapolated"
        yield (
            f"the separate tests of {one.constituent!r} do not span the values that it meets when "
            f"coupled: {tested}, and the whole system reaches from {one.met[0]:.4g} to "
            f"{one.met[1]:.4g}. Its correction {then}, and may do harm. Test it over that range, "
            'or use approach = "couple-then-fit".'
        )
    told = {one.constituent for one in found.spans if not one.covered}
    for own, fitted in zip(plan.discrepancies, found.fit.polynomials, strict=True):
        subject = own.subject
        if subject.passed_on and subject.owner not in told:
            used = met(plan, found.solved, subject.owner, subject.axes)
            if combinations_untested(subject.where, fitted.estimate.degrees, used):
                told.add(subject.owner)
                yield (
                    f"the separate tests of {subject.owner!r} do not span the combinations of "
                    f"{listed(axis.label for axis in subject.axes)} that it meets when coupled, "
                    "though each is within its range, so its correction is extrapolated. Vary "
                    "them independently of each other, or lower the degree."
                )


def _ranking(found: Findings) -> Iterator[str]:
    if found.ranking.failed:
        yield "the constituents are not ranked, as the model fails when they are not corrected."
    told = set[str]()
    for one in found.ranking.entries:
        if one.tied_with and one.alone > _NOTABLE and one.constituent not in told:
            told.update(tied := [one.constituent, *one.tied_with])
            yield (
                f"the tests cannot tell {listed(tied)} apart: a correction to any one takes off "
                "the same error, so the ranking splits it evenly. Test each alone across its "
                "linked inputs, or measure what passes between them."
            )
