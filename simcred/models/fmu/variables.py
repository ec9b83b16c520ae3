"""What an FMU's description says of its variables, and values that fit them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from simcred.errors import StudyError, choices, listed


def is_real(variable: Any) -> bool:
    return variable.type in ("Real", "Float32", "Float64")


def is_numeric(variable: Any) -> bool:
    return variable.type not in ("String", "Binary", "Clock")


def typed(variable: Any, value: Any) -> Any:
    """FMPy would cut 2.7 to 2 in silence."""
    if variable.type == "String":
        return str(value)
    if isinstance(value, str):
        raise ValueError(f"{variable.name!r} takes a number, not the text {value!r}.")
    if is_real(variable):
        return float(value)
    if value % 1 or (variable.type == "Boolean" and value not in (0, 1)):
        raise ValueError(f"{variable.name!r} is of the type {variable.type}, not {float(value)!r}.")
    return int(value)


def chosen_outputs(variables: Mapping[str, Any], asked: Sequence[str] | None) -> tuple[str, ...]:
    scalars = [name for name, one in variables.items() if is_numeric(one) and not one.shape]
    for name in set(asked or ()) - set(scalars):
        raise StudyError(f"outputs: it has no scalar variable {name!r}. {choices(name, scalars)}")
    if outputs := asked or [name for name in scalars if variables[name].causality == "output"]:
        return tuple(dict.fromkeys(outputs))
    raise StudyError(f"it declares no output. Choose with `outputs`, from {listed(scalars)}.")


def is_settable(variable: Any) -> bool:
    given = variable.causality in ("input", "parameter") or variable.initial in ("exact", "approx")
    return given and variable.variability != "constant"


def can_vary(variable: Any) -> bool:
    changes = variable.causality == "input" or variable.variability == "tunable"
    return changes and is_numeric(variable) and not variable.shape


def unit_of(variable: Any) -> str | None:
    unit: str | None = variable.unit or getattr(variable.declaredType, "unit", None)
    return unit


def start_value(variable: Any, value: Any) -> Any:
    values = np.ravel(np.array(value, dtype=object)).tolist()
    if len(values) != (size := int(np.prod(variable.shape or 1))):
        raise StudyError(f"{variable.name!r} takes {size} value(s), not {len(values)}.")
    try:
        values = [typed(variable, one) for one in values]
    except ValueError as error:
        raise StudyError(str(error)) from None
    return values if variable.shape else values[0]
