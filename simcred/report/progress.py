"""Progress on standard error: a bar in a terminal, and a line now and then in a log."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

from simcred.report.terminal import error_console, show_message
from simcred.report.wording import duration, printable

_SECONDS_BETWEEN_LINES = 5.0


@contextmanager
def progress(job: str, done: int, total: int, unit: str) -> Iterator[Callable[[int], None]]:
    """Yield a function to call with each number that is done. With no unit, it shows a share."""
    console, job = error_console(), printable(job)
    if not (console.is_interactive or console.is_jupyter):
        yield ProgressLines(job, done, total, unit, show_message, _SECONDS_BETWEEN_LINES)
        return
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TextColumn(
            f"{{task.completed:,.0f}} of {{task.total:,.0f}} {unit}"
            if unit
            else "{task.percentage:.0f}%"
        ),
        TimeRemainingColumn(),
        TextColumn("remaining"),
    )
    with Progress(
        *columns, console=console, redirect_stdout=False, speed_estimate_period=3600
    ) as bar:
        task = bar.add_task(job, completed=done, total=total)
        yield lambda count: bar.advance(task, count)


class ProgressLines:
    def __init__(
        self,
        job: str,
        done: int,
        total: int,
        unit: str,
        show: Callable[[str], None],
        seconds_between: float,
    ) -> None:
        self._job, self._at_first, self.done, self._total = job, done, done, total
        self._unit, self._show, self._seconds_between = unit, show, seconds_between
        self._started = self._shown = time.monotonic()

    def __call__(self, count: int) -> None:
        now = time.monotonic()
        self.done += count
        if count and (self.done == self._total or now - self._shown > self._seconds_between):
            each = (now - self._started) / (self.done - self._at_first)
            self._shown, left = now, each * (self._total - self.done)
            share = f"{self.done / self._total:.0%}"
            done = (
                f"{self.done:,} of {self._total:,} {self._unit} ({share})" if self._unit else share
            )
            self._show(f"{self._job}: {done}, {duration(left)} remaining")
