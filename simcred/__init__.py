"""How far can this simulation model be trusted?

The names in `__all__` are the whole public interface. Each is imported on first use, so that
`simcred.reliability` and the command line do not pay for the rest.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from simcred.errors import RunError, StudyError

if TYPE_CHECKING:
    from simcred.core.structures.structure import LinearStructure
    from simcred.flows.stored_run import Result
    from simcred.flows.study import run
    from simcred.study.load import Study
    from simcred.tasks.arrays import reliability

__all__ = ["LinearStructure", "Result", "RunError", "Study", "StudyError", "reliability", "run"]

_HOMES = {
    "LinearStructure": "core.structures.structure",
    "Result": "flows.stored_run",
    "run": "flows.study",
    "Study": "study.load",
    "reliability": "tasks.arrays",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'simcred' has no attribute {name!r}")
    return getattr(import_module(f"simcred.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
