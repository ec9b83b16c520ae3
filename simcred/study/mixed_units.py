"""Experiments are pooled as they stand, so those whose stated units differ are refused."""

from collections.abc import Sequence
from itertools import combinations

from simcred.errors import StudyError, Warn
from simcred.study.experiments import Experiment
from simcred.study.keys import TIME, ColumnUse
from simcred.study.names import splits
from simcred.study.units import conversion, conversion_keys, is_known, same_unit
from simcred.study.validate import ToleranceColumn

_MOST_COMPARED = 50  # spellings, pair by pair
_COVERAGE_FACTORS = 0.1, 10  # what a tolerance's scale may be, apart from converting


def refuse_mixed_units(experiments: Sequence[Experiment], warn: Warn) -> None:
    """A site converts all its experiments alike, so it is the files' units that must agree."""
    uses = dict.fromkeys(use for one in experiments for use in (TIME, *one.columns.by_use))
    for use in uses:
        stating: dict[str, Experiment] = {}
        for one in experiments:
            stating.setdefault(one.stated_unit(use), one)
        stating.pop("", None)
        pairs = list(combinations(list(stating.values())[:_MOST_COMPARED], 2))
        # Beside (A) or (B), even (C) and (F) are no temperatures.
        lettered = {
            one.table
            for one, other in pairs
            if _are_letters(use, one, other)
            and not conversion(one.stated_unit(use), other.stated_unit(use))
        }
        for one, other in pairs:
            if not same_unit(one.stated_unit(use), other.stated_unit(use)):
                letters = one.table in lettered and _are_letters(use, one, other)
                _refuse(use, one, other, letters, warn)


def common_unit(experiments: Sequence[Experiment], use: ColumnUse) -> str:
    """As the first to state one spells it; "" if none does, or they were labels and no units."""
    first, *others = list(dict.fromkeys(filter(None, (e.unit(use) for e in experiments)))) or [""]
    return first if all(same_unit(first, other) for other in others) else ""


def described(use: ColumnUse) -> str:
    return "time" if use == TIME else f"the {use[0]} {use[1]!r}"


def keys_for(use: ColumnUse, keys: str) -> str:
    """Where a conversion's keys go."""
    if use[0] == "output":
        return f"columns = {{ {use[1]} = {{ {keys} }} }}"
    return f"time = {{ {keys} }}" if use == TIME else f"{{ column = ..., {keys} }}"


def refuse_unlike_tolerance(
    experiments: Sequence[Experiment], form: ToleranceColumn, output: str, warn: Warn
) -> None:
    use = ("output", output)
    for one in experiments:
        own, wanted = one.stated_unit(form.use), one.unit(use)
        own = own if form.unit is None else form.unit
        if not own or one.column(use) is None:
            continue
        needed = _scale_between(own, wanted) if wanted else None
        if not wanted and form.unit is None and (stated := one.stated_unit(use)):
            # The output is converted to a unit that has no name, and its tolerance must follow.
            needed = _scale_between(own, stated)
            needed = needed and needed * abs(one.conversion(use).scale)
            wanted = f"{stated} times {one.conversion(use).scale:g}"
        label = not needed and form.unit is None and _may_be_label(one, form.use)
        if not wanted or needed == 1 or label:
            continue
        problem = (
            f"the tolerance is in {own} ({_where(one, form.use)}), but {output!r} is in {wanted}. "
        )
        if form.scale == 1 or form.unit is not None:
            keys = conversion_keys(needed, 0, one.unit(use)) if needed else "scale, unit"
            raise StudyError(f"{problem}Convert it, as in {keys_for(form.use, keys)}.")
        low, high = _COVERAGE_FACTORS
        if needed and not low <= form.scale / needed <= high:
            warn(f"{problem}Its scale of {form.scale:g} seems to leave out the factor {needed:g}.")


def _scale_between(source: str, target: str) -> float | None:
    if same_unit(source, target, of_differences=True):
        return 1
    return (change := conversion(source, target)) and change[0]


def _refuse(use: ColumnUse, one: Experiment, other: Experiment, letters: bool, warn: Warn) -> None:
    first, second = one.stated_unit(use), other.stated_unit(use)
    change = None if letters else conversion(second, first)
    problem = (
        f"{described(use)} has different units: {first} ({_where(one, use)}) and "
        f"{second} ({_where(other, use)})."
    )
    own = one.conversion(use)
    labels = letters or (
        one.table is other.table and (_may_be_label(one, use) or _may_be_label(other, use))
    )
    unknown = not (is_known(first) and is_known(second))
    if change is None and (labels or (unknown and own.unit is not None)):
        if own.unit is None:
            warn(f"{problem} They are taken for labels. If they are, say so with `unit`.")
        elif own.converts and not labels:
            warn(f"{problem} They are taken for one, and converted alike.")
        return
    keys = conversion_keys(*change, first) if change else f'scale = ..., unit = "{first}"'
    raise StudyError(
        f"{problem} Put those in {second} in a site of their own, and convert them there with "
        f"{keys_for(use, keys)}." + " If they are one unit, state it with `unit`." * unknown
    )


def _are_letters(use: ColumnUse, one: Experiment, other: Experiment) -> bool:
    """Whether the units are single letters in the names of one file's columns."""
    return one.table is other.table and all(
        len(unit := own.stated_unit(use)) == 1
        and unit.isalpha()
        and unit in [suffix for _, suffix in splits(own.column(use) or "")]
        for own in (one, other)
    )


def _may_be_label(experiment: Experiment, use: ColumnUse) -> bool:
    """Whether what reads as a unit may only tell columns apart, as in TC_A or T (top)."""
    column, unit = experiment.column(use) or "", experiment.stated_unit(use)
    in_name = unit in [own for _, own in splits(column)]
    return in_name and (
        not is_known(unit) or (unit.isalpha() and column.endswith(unit) and len(unit) == 1)
    )


def _where(experiment: Experiment, use: ColumnUse) -> str:
    column = experiment.column(use)
    return experiment.table.name + (f", column {column!r}" if column else "")
