"""Each kind of job's planner and flow. A run imports only those of its own jobs."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

from simcred.flows.context import JobResult, RunContext
from simcred.flows.job import JobPlan
from simcred.models.sites import Sites


def planner(kind: str) -> Callable[[str, Any, Sites], JobPlan]:
    """It takes the job's dotted key and its keys."""
    return getattr(import_module(f"simcred.flows.{kind}.planning"), f"plan_{kind}")  # type: ignore[no-any-return]


def flow(kind: str) -> Callable[[Any, RunContext], JobResult]:
    """It takes that plan."""
    return getattr(import_module(f"simcred.flows.{kind}.flow"), kind)  # type: ignore[no-any-return]
