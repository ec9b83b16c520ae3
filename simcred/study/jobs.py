"""The kinds of job that a study can hold, and the order that they run in."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any

from pydantic import PlainValidator

from simcred.errors import StudyError, choices, listed
from simcred.study.calibrate import CalibrateKeys
from simcred.study.coupling import CouplingKeys
from simcred.study.interval import IntervalKeys
from simcred.study.job_keys import JobKeys, job_name
from simcred.study.predict import PredictKeys
from simcred.study.rollup import RollupKeys
from simcred.study.segments import SegmentsKeys
from simcred.study.validate import ValidateKeys

KINDS: dict[str, type[JobKeys]] = {
    "validate": ValidateKeys,
    "calibrate": CalibrateKeys,
    "rollup": RollupKeys,
    "segments": SegmentsKeys,
    "coupling": CouplingKeys,
    "interval": IntervalKeys,
    "predict": PredictKeys,
}


def _of_its_kind(given: Any) -> JobKeys:
    kind = given.get("kind", "validate") if isinstance(given, Mapping) else "validate"
    if str(kind) not in KINDS:
        raise StudyError(f"kind: there is no {kind!r}. {choices(str(kind), KINDS)}")
    return KINDS[kind].model_validate(given)


FurtherJob = Annotated[JobKeys, PlainValidator(_of_its_kind)]


def refuse_unknown_sources(jobs: Mapping[str, JobKeys]) -> None:
    by_name = {job_name(key): job for key, job in jobs.items()}
    sources = [name for name, job in by_name.items() if job.gives_draws]
    for key, job in jobs.items():
        if job.source is None or job.source in sources:
            continue
        if isinstance(by_name.get(job.source), IntervalKeys):
            wrong = f"{job.source!r} is an interval job, which gives bounds and no draws."
        elif job.source in by_name:
            wrong = f"{job.source!r} is a {by_name[job.source].kind} job, which fits nothing."
        else:
            wrong = f"the study has no job {job.source!r}."
        kinds = listed(kind for kind, keys in KINDS.items() if keys.gives_draws)
        remedy = choices(job.source, sources) if sources else f"Add one of: {kinds}."
        raise StudyError(f"{key}.inputs_from: {wrong} {remedy}")


def in_order(jobs: Mapping[str, JobKeys], names: Iterable[str]) -> list[str]:
    """The keys of the named jobs, or of all, each after the one that it draws from."""
    keys = {job_name(key): key for key in jobs}
    for name in (names := list(names)):
        if name not in keys and name not in jobs:
            raise StudyError(f"there is no job {name!r}. {choices(name, keys)}")
    ordered = []
    for name, key in keys.items():
        if not names or name in names or key in names:
            ordered += [keys[source], key] if (source := jobs[key].source) else [key]
    return list(dict.fromkeys(ordered))
