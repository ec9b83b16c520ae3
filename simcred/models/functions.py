"""Users' functions of time: a process's mean and std, and a tolerance that varies."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from simcred.core.arrays import Floats, real_array
from simcred.errors import RunError, StudyError
from simcred.models.code import Code, own_traceback


def over_time(function: Callable[..., Any], instants: Floats, name: str) -> Floats:
    """Call it on all the instants at once, and return a value for each."""
    try:
        returned = function(instants.copy())
    except (Exception, SystemExit) as error:
        raise RunError(
            f"{name} failed on an array of {len(instants)} instants.\n\n{own_traceback(error)}"
        ) from None
    values = real_array(returned)
    if values is None or values.shape not in ((), (1,), instants.shape, (1, *instants.shape)):
        got = type(returned).__name__ if values is None else f"the shape {values.shape}"
        raise StudyError(f"{name} must return a number, or one for each instant, not {got}.")
    return np.broadcast_to(values.ravel(), instants.shape).copy()


class FunctionsOfTime:
    """Evaluates those of one study, loading each once."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._loaded: dict[str, Code] = {}

    def __call__(self, given: float | str | Callable[..., Any], instants: Floats) -> Floats:
        if callable(given):
            return over_time(given, instants, getattr(given, "__name__", "the function"))
        if not isinstance(given, str):
            return np.full(len(instants), float(given))
        if given not in self._loaded:
            self._loaded[given] = Code.of(given, self._folder)
        with self._loaded[given].active() as function:
            return over_time(function, instants, given)
