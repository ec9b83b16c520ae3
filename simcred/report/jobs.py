"""Each kind of job's wording, which is in the module of its name."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

from simcred.report.digest import Digest, Wording
from simcred.store.runs import job_kind


def digest(job: Mapping[str, Any]) -> Digest:
    return _wording(job).digest(job)


def planned(job: Mapping[str, Any]) -> str:
    return _wording(job).planned(job)


def _wording(job: Mapping[str, Any]) -> Wording:
    wording: Wording = import_module(f"simcred.report.{job_kind(job)}").WORDING
    return wording
