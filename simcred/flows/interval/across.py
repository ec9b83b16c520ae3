"""What the groups show together: the power law, the chance of a worse one, and their overlap."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from simcred.core.minimax.chance import chance_of_exceeding
from simcred.core.minimax.power_law import power_law
from simcred.errors import StudyError
from simcred.flows.interval.findings import Finding
from simcred.flows.interval.plan import IntervalPlan
from simcred.store.values import for_json

_LAW = ("a0", "alpha", "accuracy", "reach", "shortfall")


def extrapolation(plan: IntervalPlan, findings: Sequence[Finding]) -> dict[str, Any] | None:
    """A group that shows nothing can raise a tested value's worst, but cannot stand for it."""
    if not (over := plan.keys.extrapolate):
        return None
    each = [_errors_by_value(plan, one) for one in findings]
    shown = {k for one, own in zip(findings, each, strict=True) if one.informative for k in own}
    points = [(k, error, n) for n, own in enumerate(each) for k, error in own.items() if k in shown]
    entry = over.model_dump() | dict.fromkeys(_LAW)
    entry |= {"tested": [], "spanning": sum(len(own) > 1 for own in each), "reason": None}
    if not points:
        return entry | {"reason": "no group shows anything."}
    values, errors, groups = map(np.array, zip(*points, strict=True))
    try:
        law = power_law(over.input, values, errors, over.to)
    except StudyError as error:
        return entry | {"reason": str(error)}
    tested = [
        {"value": float(values[k]), "accuracy": float(errors[k]), "group": int(groups[k])}
        for k in law.worst
    ]
    return entry | {k: for_json(getattr(law, k)) for k in _LAW} | {"tested": tested}


def _errors_by_value(plan: IntervalPlan, finding: Finding) -> dict[float, float]:
    """At each value that the group was tested at, its largest residual there."""
    errors: dict[float, float] = {}
    fit = finding.outcome.fit
    for number, _, place in finding.group.parts():
        value = plan.tested[finding.records[number]]
        own = 0.0 if fit.exact else float(np.abs(fit.residuals[place]).max())
        errors[value] = max(errors.get(value, 0.0), own)
    return errors


def exceedance(plan: IntervalPlan, findings: Sequence[Finding]) -> dict[str, Any] | None:
    """Groups with the very same measurements are one specimen, read twice."""
    informative = [one for one in findings if one.informative]
    distinct = {one.group.measured.tobytes(): one for one in informative}
    if not distinct:
        return None
    settings = Counter(
        frozenset((own.site, plan.tested.get(own)) for own in one.records)
        for one in distinct.values()
    )
    chance, fewest = chance_of_exceeding(len(distinct)), min(settings.values())
    return {
        "groups": len(distinct),
        "copies": len(informative) - len(distinct),
        "chance": chance.expected,
        "upper": chance.upper,
        "confidence": chance.confidence,
        "fewest_at_a_setting": fewest,
        "chance_at_a_setting": chance_of_exceeding(fewest).expected,
    }


def comparison(plan: IntervalPlan, findings: Sequence[Finding]) -> dict[str, Any] | None:
    """Of the groups that meet the stated accuracy. The others have no range."""
    if plan.search.ranges_at is None:
        return None
    return {
        "accuracy": plan.search.ranges_at,
        "groups": sum(one.outcome.ranges is not None for one in findings),
        "parameters": {name: _overlap(name, findings) for name in plan.nominal},
    }


def _overlap(name: str, findings: Sequence[Finding]) -> dict[str, Any]:
    ends, unsettled = {}, False
    for number, one in enumerate(findings):
        if one.outcome.ranges is not None and name in one.names:
            ends[number] = one.outcome.ranges[one.names.index(name)]
    if not ends:
        return {"overlap": None, "common": None, "apart": None}
    below, above = min(ends, key=lambda k: ends[k][1]), max(ends, key=lambda k: ends[k][0])
    if ends[above][0] <= ends[below][1]:
        common = for_json([ends[above][0], ends[below][1]])
        return {"overlap": True if len(ends) > 1 else None, "common": common, "apart": None}
    for number, side in ((below, 1), (above, 0)):
        one = findings[number]
        unsettled |= one.outcome.range_ends[one.names.index(name)][side] == "budget"
    return {"overlap": None if unsettled else False, "common": None, "apart": [below, above]}
