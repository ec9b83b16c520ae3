"""Progress on standard error: a bar in a terminal, and a line now and then in a log."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

from simcred.report.terminal import error_console
from simcred.report.wording import duration, printable

_SECONDS_BETWEEN_LINES = 5.0


@contextmanager
def progress(job: str, realizations: int) -> Iterator[Callable[[int], None]]:
    """Yield a function to call with each number of realizations that is done."""
    console, job = error_console(), printable(job)
    if not (console.is_interactive or console.is_jupyter):
        yield _Lines(job, realizations)
        return
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TextColumn("{task.completed:,.0f} of {task.total:,.0f} realizations"),
        TimeRemainingColumn(),
        TextColumn("remaining"),
    )
    with Progress(
        *columns, console=console, redirect_stdout=False, speed_estimate_period=3600
    ) as bar:
        task = bar.add_task(job, total=realizations)
        yield lambda count: bar.advance(task, count)


class _Lines:
    def __init__(self, job: str, total: int) -> None:
        self._job, self._total, self._done = job, total, 0
        self._started = self._shown = time.monotonic()

    def __call__(self, count: int) -> None:
        now = time.monotonic()
        self._done += count
        if self._done == self._total or now - self._shown > _SECONDS_BETWEEN_LINES:
            self._shown, left = now, (now - self._started) * (self._total / self._done - 1)
            error_console().print(
                f"{self._job}: {self._done:,} of {self._total:,} realizations "
                f"({self._done / self._total:.0%}), {duration(left)} remaining",
                soft_wrap=True,
            )
