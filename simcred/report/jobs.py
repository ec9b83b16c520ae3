"""Each kind of job's wording."""

from collections.abc import Mapping
from typing import Any

from simcred.report import calibrate, coupling, interval, predict, rollup, segments, validate
from simcred.report.digest import Digest
from simcred.store.runs import job_kind

_WORDINGS = {
    "validate": validate.WORDING,
    "predict": predict.WORDING,
    "calibrate": calibrate.WORDING,
    "rollup": rollup.WORDING,
    "segments": segments.WORDING,
    "coupling": coupling.WORDING,
    "interval": interval.WORDING,
}


def digest(job: Mapping[str, Any]) -> Digest:
    return _WORDINGS[job_kind(job)].digest(job)


def planned(job: Mapping[str, Any]) -> str:
    return _WORDINGS[job_kind(job)].planned(job)
