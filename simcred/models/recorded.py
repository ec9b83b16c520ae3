"""Outputs that a model recorded at instants of its own, brought to those of a call."""

from pathlib import Path

import numpy as np

from simcred.core.arrays import Flags, Floats
from simcred.core.instants import Resampling
from simcred.errors import StudyError
from simcred.models.protocol import Answer, Call, Failure, Form, ModelFailedError
from simcred.study.runs import Run, read_run
from simcred.study.table_keys import TableKeys
from simcred.study.units import same_unit


def answer_from_table(file: Path | str, name: str, keys: TableKeys, call: Call) -> Answer:
    """It fails if the table cannot be read, or lacks a value that the call needs."""
    try:
        run = read_run(file, name, keys, call.outputs)
        outputs = {k: _resampled(run, values, name, call) for k, values in run.outputs.items()}
        form = Form(run.units, run.time_unit, _is_one_row(run, call))
        if call.form:
            _confirm_form(name, form, call.form)
    except StudyError as error:
        raise ModelFailedError(Failure("malformed", str(error))) from None
    for output, needed in call.needed.items():
        if len(lacking := call.instants[needed & np.isnan(outputs[output])]):
            if run.instants is not None and not covered(run.instants, lacking).all():
                message = too_short(name, run.instants, call.instants[needed])
                raise ModelFailedError(Failure("malformed", message))
            where = f"t = {lacking[0]:g}" if call.in_time else f"row {lacking[0] + 1:g} of the data"
            message = f"{name} has no number for {output!r} at {where}, where one was measured."
            raise ModelFailedError(Failure("not finite", message))
    return Answer({k: v[None] for k, v in outputs.items()}, form=form, warnings=run.warnings)


def covered(own: Floats, instants: Floats) -> Flags:
    """A time that was printed to six digits, or summed step by step, may fall just short."""
    steps = np.diff(own)
    steps = steps[steps > 0]
    near = min(1e-5 * abs(own[[0, -1]]).max(), steps.mean() / 20 if len(steps) else np.inf)
    return np.asarray((instants >= own[0] - near) & (instants <= own[-1] + near))


def too_short(name: str, own: Floats, needed: Floats) -> str:
    return (
        f"{name} runs from t = {own[0]:g} to {own[-1]:g}, but the measurements from {needed[0]:g} "
        f"to {needed[-1]:g}, and outputs are never extrapolated. Run the model for longer, or "
        "score less with window = [from, to] in the site."
    )


def require_time(name: str, call: Call) -> None:
    if not call.in_time:
        raise StudyError(
            f"{name} holds histories in time, but the site has no time to compare them at. Name "
            'its column with time = "NAME", or give the site dt or a grid.'
        )


def _is_one_row(run: Run, call: Call) -> bool:
    rows = len(next(iter(run.outputs.values())))
    return rows == 1 and (run.instants is None or not call.in_time)


def _confirm_form(name: str, form: Form, tried: Form) -> None:
    if form.one_row != tried.one_row:
        this, first = ("one row", "several") if form.one_row else ("several rows", "one")
        raise StudyError(f"{name} has {this}, but the first run had {first}.")
    pairs = {repr(k): (form.units.get(k), unit) for k, unit in tried.units.items()}
    for what, (unit, first) in {"time": (form.time_unit, tried.time_unit), **pairs}.items():
        if unit and first and unit != first and not same_unit(unit, first):
            raise StudyError(f"{name} has {what} in {unit}, but the first run had it in {first}.")


def _resampled(run: Run, values: Floats, name: str, call: Call) -> Floats:
    """NaN beyond its ends."""
    if _is_one_row(run, call):
        return np.full(len(call.instants), values[0])
    if run.instants is None:
        if call.in_time:
            raise StudyError(
                f"{name} has no column named t or time. Name it in the model's table with "
                'time = "NAME" or its number, or give its sampling interval there as dt.'
            )
        if len(values) != len(call.instants):
            raise StudyError(
                f"{name} has {len(values):,} rows, and the data {len(call.instants):,}. With no "
                "time, it needs one row, or one for each of the data's."
            )
        return values
    require_time(name, call)
    between = Resampling.between(run.instants, call.instants)
    return np.where(covered(run.instants, call.instants), between.of(values), np.nan)
