"""The parts that a job's results are told in, wherever they are shown. All text stays text."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    from simcred.report.plots import Plot


@dataclass(frozen=True)
class Table:
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    numbers: int = 0  # the last so many columns, which are aligned right
    caption: str = ""

    def lines(self) -> list[str]:
        """For a log, which has no tables."""
        return [
            ", ".join(f"{k.lower()} {v}" for k, v in zip(self.headings, row, strict=True) if v)
            for row in self.rows
        ]


@dataclass(frozen=True)
class Digest:
    """What the terminal, a log and Prefect show of a job, and what its report opens with."""

    title: str  # the method, as in "Time-domain reliability"
    headline: str  # the work done, as in "reliability over 10,000 realizations"
    tables: Sequence[Table]  # The first is the main one.
    verdict: Sequence[str]
    judged: bool  # whether it could have failed
    notes: Sequence[str] = ()  # that qualify the tables
    uncertain: bool = False  # The evidence cannot tell whether it passes.

    def status(self, job: Mapping[str, Any]) -> str:
        """That a fit converged does not show that its model is good."""
        if self.uncertain:
            return "too uncertain to say"
        if job["kind"] in ("calibrate", "rollup", "segments", "coupling"):
            return "converged" if job["passed"] else "failed to converge"
        return "failed" if not job["passed"] else "passed" if self.judged else "no requirement"


@dataclass(frozen=True)
class Section:
    heading: str
    notes: Sequence[str] = ()
    tables: Sequence[Table] = ()
    plots: Sequence["Plot"] = ()


class View(Protocol):
    """What the report shows of a job, below its digest."""

    @property
    def name(self) -> str: ...

    @property
    def summary(self) -> Mapping[str, Any]: ...

    def sections(self) -> Sequence[Section]: ...

    def picture(self) -> str:
        """Its main plot, from `plots.picture`, to be shown outside the report."""


@dataclass(frozen=True)
class Wording:
    """How one kind of job is put into words."""

    digest: Callable[[Mapping[str, Any]], Digest]  # of its summary
    planned: Callable[[Mapping[str, Any]], str]  # of its entry in `simcred check`
