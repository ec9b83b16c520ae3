"""A run's folder. It is complete once its summary exists, and never changes afterwards."""

import json
import os
import re
import secrets
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import tomli_w

from simcred.errors import redacted
from simcred.store.files import Store
from simcred.store.layout import (
    FORMAT,
    LATEST,
    RUNS,
    UnreadableError,
    node_name,
    read_record,
    write_record,
)

_SCHEMA = "summary.schema.json"  # Every store has a copy, for readers without simcred.
_NAME = re.compile(r"\d{8}-\d{6}-\d{3}[0-9a-f]{4}")


@dataclass(frozen=True)
class RunFolder:
    store: Store
    name: str

    @classmethod
    def new(cls, store: Store) -> "RunFolder":
        """Names sort by time. Nothing is in the store until something is written."""
        now = datetime.now(UTC)
        return cls(
            store, f"{now:%Y%m%d-%H%M%S}-{now.microsecond // 1000:03d}{secrets.token_hex(2)}"
        )

    @property
    def key(self) -> str:
        return f"{RUNS}/{self.name}"

    @property
    def results(self) -> str:
        return f"{self.key}/results.zarr"

    @property
    def report(self) -> str:
        return f"{self.key}/report.html"

    def summary(self) -> dict[str, Any] | None:
        """None unless the run is complete."""
        return read_record(self.store, f"{self.key}/summary.json")

    def write_report(self, html: str) -> None:
        self.store.write(self.report, html.encode(errors="backslashreplace"), durable=True)

    def complete(self, summary: Mapping[str, Any], study: str, folder: Path) -> None:
        """Write the study, whose paths start from `folder`, the summary, and last the pointers."""
        start = json.dumps(str(folder))
        heading = f"# The study as run; format {FORMAT}. Its paths are relative to {start}.\n"
        self.store.write(f"{self.key}/study.toml", (heading + study).encode(), durable=True)
        self.store.write(_SCHEMA, Path(__file__).with_name(_SCHEMA).read_bytes())
        write_record(self.store, f"{self.key}/summary.json", summary)
        latest = f"{LATEST}/{node_name(summary['study'])}"
        for job in job_summaries(summary):
            self._point(f"{latest}/{node_name(job)}.json", summary)
        self._point(f"{latest}.json", summary)

    def _point(self, key: str, summary: Mapping[str, Any]) -> None:
        """A run that started later has the later data, even if it ended first."""
        with suppress(UnreadableError):
            now = read_record(self.store, key)
            if now and now["run"] > self.name and RunFolder(self.store, now["run"]).summary():
                return
        write_record(self.store, key, summary)


def job_summaries(summary: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Each job's part of a run's summary, by the name that the command line knows it by."""
    others = ("paths", "provenance", "jobs")
    first = {k: v for k, v in summary.items() if isinstance(v, dict) and k not in others}
    return first | dict(summary.get("jobs", {}))


def job_kind(job: Mapping[str, Any]) -> str:
    return str(job.get("kind", "validate"))  # The earliest summaries name none.


@dataclass(frozen=True)
class Runs:
    """Oldest first."""

    complete: list[dict[str, Any]]  # their summaries
    incomplete: list[RunFolder]
    unreadable: list[str]  # what is wrong with each


def stored_runs(store: Store) -> Runs:
    def read(folder: RunFolder) -> dict[str, Any] | str | None:
        try:
            return folder.summary()
        except UnreadableError as error:
            return str(error)

    folders = [RunFolder(store, name) for name in store.names(RUNS) if _NAME.fullmatch(name)]
    with ThreadPoolExecutor(16) as threads:
        found = list(threads.map(read, folders))
    return Runs(
        [one for one in found if isinstance(one, dict)],
        [folder for folder, one in zip(folders, found, strict=True) if one is None],
        [one for one in found if isinstance(one, str)],
    )


def study_text(study: Mapping[str, Any]) -> str:
    return tomli_w.dumps(_as_toml(study))


def _as_toml(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _as_toml(item) for key, item in value.items() if item is not None}
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [_as_toml(item) for item in value]
    if callable(value):
        return f"<callable {getattr(value, '__qualname__', type(value).__qualname__)}>"
    return redacted(os.fsdecode(value)) if isinstance(value, str | os.PathLike) else value
