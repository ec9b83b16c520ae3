"""What is asked of one run."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from simcred.errors import StudyError
from simcred.study.load import Study


@dataclass(frozen=True)
class Request:
    study: Study | str | os.PathLike[str]
    jobs: tuple[str, ...]  # none for all
    store: str | os.PathLike[str] | None
    scheduler: Any  # a Dask Client, or an address; None for a local cluster
    workers: int | None
    overrides: Mapping[str, Any]
    fresh: bool = False

    def __post_init__(self) -> None:
        if self.workers is not None and (self.workers < 1 or self.scheduler is not None):
            raise StudyError(
                "--workers must be at least 1, and is for a local cluster, not --scheduler."
            )


def run_name(study: str, job: str | None) -> str:
    return study if job is None else f"{study}: {job}"
