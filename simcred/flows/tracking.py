"""Running flows and their stages, and telling of them: through Prefect, or without it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Protocol, TypeVar

from simcred.errors import RunError
from simcred.report.digest import View
from simcred.report.progress import progress
from simcred.report.terminal import show_message


class Judged(Protocol):
    @property
    def missed(self) -> Sequence[str]:
        """Sentences on the requirements that were missed; none if it passed."""


Outcome = TypeVar("Outcome", bound=Judged)
Result = TypeVar("Result")


class CancelledError(RunError):
    def __init__(
        self, message: str = "the run was cancelled. Whatever was stored is kept."
    ) -> None:
        super().__init__(message)


class Tracker:
    """This one speaks only to the terminal."""

    def flow(self, name: str, run_name: str, body: Callable[[], Outcome]) -> Outcome:
        return body()

    def stage(self, name: str, body: Callable[[], Result]) -> Result:
        return body()

    def say(self, message: str) -> None:
        show_message(message)

    def record_warning(self, message: str) -> None:
        """One that the terminal has had already."""

    @contextmanager
    def progress(
        self, job: str, done: int, total: int, unit: str = "realizations"
    ) -> Iterator[Callable[[int], None]]:
        with progress(job, done, total, unit) as advance:
            yield advance

    def raise_if_cancelled(self) -> None:
        pass

    def publish(self, summary: Mapping[str, Any], views: Sequence[View]) -> None:
        pass
