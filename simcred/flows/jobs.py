"""Each kind of job's planner and flow."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from simcred.flows.calibrate.flow import calibrate
from simcred.flows.calibrate.plan import plan_calibrate
from simcred.flows.context import JobResult, RunContext
from simcred.flows.coupling.flow import coupling
from simcred.flows.coupling.planning import plan_coupling
from simcred.flows.interval.flow import interval
from simcred.flows.interval.planning import plan_interval
from simcred.flows.job import JobPlan
from simcred.flows.predict.flow import predict
from simcred.flows.predict.planning import plan_predict
from simcred.flows.rollup.flow import rollup
from simcred.flows.rollup.plan import plan_rollup
from simcred.flows.segments.flow import segments
from simcred.flows.segments.planning import plan_segments
from simcred.flows.validate.flow import validate
from simcred.flows.validate.planning import plan_validate
from simcred.models.sites import Sites


@dataclass(frozen=True)
class Kind:
    plan: Callable[[str, Any, Sites], JobPlan]  # from the job's dotted key and its keys
    flow: Callable[[Any, RunContext], JobResult]  # from that plan


KINDS = {
    "validate": Kind(plan_validate, validate),
    "predict": Kind(plan_predict, predict),
    "calibrate": Kind(plan_calibrate, calibrate),
    "rollup": Kind(plan_rollup, rollup),
    "segments": Kind(plan_segments, segments),
    "coupling": Kind(plan_coupling, coupling),
    "interval": Kind(plan_interval, interval),
}
