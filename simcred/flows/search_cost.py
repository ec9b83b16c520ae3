"""The memory and time that a search on a worker is likely to take."""

from simcred.errors import RunError
from simcred.models.guard import Guard
from simcred.models.trial import seconds_per_realization
from simcred.tasks.points import PointPlan
from simcred.tasks.sizing import IDLE_WORKER_BYTES

_BATCH_BYTES = 300e6  # A search bounds its batches, unless one Jacobian is larger.
_BYTES_PER_DERIVATIVE = 64
_USUAL_BATCH = 16


def search_bytes(measurements: int, unknowns: int, call_bytes: float) -> float:
    derivatives = measurements * (unknowns + 1)
    return IDLE_WORKER_BYTES + max(_BATCH_BYTES, derivatives * _BYTES_PER_DERIVATIVE + call_bytes)


def seconds_per_step(plan: PointPlan, guard: Guard) -> float:
    try:
        seconds = seconds_per_realization(
            plan.simulation, guard, plan.trial, _USUAL_BATCH, plan.steps
        )
    except RunError:  # It fails in batches, and so the run will call it on each point alone.
        seconds = plan.call_seconds
    return seconds / len(plan.simulation.instants)
