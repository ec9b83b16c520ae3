"""The runs in a store, and how their scores moved."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from simcred.errors import StudyError
from simcred.store.files import Store
from simcred.store.layout import FORMAT
from simcred.store.runs import job_kind, job_summaries, stored_runs

_METRICS = ("first_passage", "accumulated")


def existing_store(study: Path | None, given: str | None) -> tuple[Store, str | None]:
    """The store, and the name of the study if one was given."""
    folder, name = Path(), None
    if study is not None:
        from simcred.study.load import load  # slow, and not always needed

        loaded = load(study, {})
        folder, name = loaded.folder, loaded.name
    store = Store.beside(folder, given).impatient()
    if not store.names(""):
        raise StudyError(f"there is no store at {store.location}. Name a study, or give --store.")
    return store, name


def history(store: Store, study: str | None, last: int | None) -> dict[str, Any]:
    """Each score's change is from the latest earlier run that has the same one."""
    stored = stored_runs(store)
    before: dict[tuple[Any, ...], Mapping[str, Any]] = {}

    def moved(job: tuple[str, str], result: Mapping[str, Any]) -> dict[str, Any]:
        key = (*job, result["site"], result["output"], result["tolerance"])
        earlier, before[key] = before.get(key), result
        change = earlier and {metric: result[metric] - earlier[metric] for metric in _METRICS}
        return {**result, "change": change}

    def told(study: str, name: str, job: Mapping[str, Any]) -> dict[str, Any]:
        if job_kind(job) != "validate":
            return dict(job)
        return {
            "kind": "validate",
            **{key: job[key] for key in ("realizations", "failed", "passed", "requirements")},
            "results": [moved((study, name), one) for one in job["results"]],
        }

    runs = [
        {key: summary[key] for key in ("run", "study", "started", "passed", "paths")}
        | {
            "jobs": {
                name: told(summary["study"], name, job)
                for name, job in job_summaries(summary).items()
            }
        }
        for summary in stored.complete
        if study in (None, summary["study"])
    ]
    return {
        "format": FORMAT,
        "store": store.location,
        "runs": runs[-last:] if last else runs,
        "earlier": max(len(runs) - last, 0) if last else 0,
        "incomplete": [run.name for run in stored.incomplete],
        "warnings": stored.unreadable,
    }
