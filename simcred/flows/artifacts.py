"""What the Prefect UI shows of a run: its progress, results, main plot and report."""

import hashlib
import json
import re
from collections.abc import Mapping, Sequence
from typing import Any
from uuid import UUID

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.actions import ArtifactCreate, ArtifactUpdate

from simcred.report.digest import View
from simcred.report.jobs import digest


class Artifacts:
    def __init__(self, flow_run: UUID, run_name: str) -> None:
        self.progress: dict[str, tuple[int, int, str]] = {}  # done, in all and of what, by job
        self._flow_run, self._run_name = flow_run, run_name
        self._sent: dict[str, tuple[UUID, int]] = {}

    def send_progress(self, client: SyncPrefectClient) -> None:
        for job, (done, total, unit) in list(self.progress.items()):
            percent = 1000 * done // total / 10  # Rounded down, so that only done is 100.
            note = f"{done:,} of {total:,} {unit}" if unit else ""
            if job not in self._sent:
                created = self._create(client, "progress", f"{job} progress", percent, note)
                self._sent[job] = created, done
            elif done != (sent := self._sent[job])[1]:
                client.update_artifact(sent[0], ArtifactUpdate(data=percent, description=note))
                self._sent[job] = sent[0], done

    def send_results(
        self, client: SyncPrefectClient, summary: Mapping[str, Any], views: Sequence[View]
    ) -> None:
        for view in views:
            told = digest(view.summary)
            main = told.tables[0]
            table = json.dumps([dict(zip(main.headings, row, strict=True)) for row in main.rows])
            notes = "\n\n".join(map(_plain, [*told.notes, *told.verdict]))
            self._create(client, "table", f"{view.name} results", table, notes)
            picture, note = view.picture(), "The report has all the plots."
            self._create(client, "image", f"{view.name} plot", picture, note)
        report, results = (_as_code(summary["paths"][one]) for one in ("report", "results"))
        self._create(
            client, "markdown", "report", f"Report: {report}\n\nResults: {results}", report
        )

    def _create(
        self, client: SyncPrefectClient, kind: str, title: str, data: Any, note: str
    ) -> UUID:
        """Under a key, which makes the UI show each run's as one history."""
        name = f"{self._run_name.partition(': ')[0]} {title}"
        key = "-".join(re.findall("[a-z0-9]+", name.lower()))
        if not name.isascii():
            key += f"-{hashlib.sha256(name.encode(errors='replace')).hexdigest()[:6]}"
        artifact = ArtifactCreate(
            key=key,
            type=kind,
            data=data,
            description=note,
            flow_run_id=self._flow_run,
        )
        return client.create_artifact(artifact).id


def _plain(text: str) -> str:
    """As Markdown that shows exactly this."""
    return re.sub(r"([!-/:-@\[-`{-~])", r"\\\1", " ".join(text.split()))


def _as_code(text: str) -> str:
    fence = "`" * (max(map(len, re.findall("`+", text)), default=0) + 1)
    return f"{fence} {' '.join(text.splitlines())} {fence}"
