"""Tables and messages for the terminal. No text is read as markup."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from simcred.models.memory import in_bytes
from simcred.report.comparison import comparison_table, comparison_verdict
from simcred.report.data_files import file_lines
from simcred.report.jobs import digest, planned
from simcred.report.wording import (
    RESULT_HEADINGS,
    moved,
    output_name,
    printable,
)
from simcred.store.cleaning import Unused
from simcred.store.runs import job_summaries

_WIDTH_OF_A_LOG = 200
_COLOURS = {"passed": "green", "failed": "red", "converged": "green", "too": "yellow"}


def error_console() -> Console:
    return _console(stderr=True)


def show_message(message: str) -> None:
    _say(error_console(), message)


def show_warning(message: str) -> None:
    _say(error_console(), f"warning: {message}", "yellow")


def show_results(summary: Mapping[str, Any]) -> None:
    console = _console()
    for name, job in job_summaries(summary).items():
        told = digest(job)
        _say(console, f"\n{summary['study']}, {name}: {told.headline}", "bold")
        for table in told.tables:
            if table.caption:
                _say(console, table.caption)
            console.print(_table(table.headings, table.rows, table.numbers))
        for note in told.notes:
            _say(console, note, "yellow")
        _say(console, "\n".join(told.verdict), _COLOURS.get(told.status(job).split()[0], ""))
    _say(console, f"\nReport: {summary['paths']['report']}")


def show_comparison(comparison: Mapping[str, Any]) -> None:
    console, table = _console(), comparison_table(comparison)
    for side in ("first", "second"):
        _say(console, "{}: {study}, {job}, run {run}".format(side, **comparison[side]), "bold")
    console.print(_table(table.headings, table.rows, table.numbers))
    _say(console, table.caption)
    for warning in comparison["warnings"]:
        show_warning(warning)
    _say(console, "\n".join(comparison_verdict(comparison)), "bold")


def show_check(checked: Mapping[str, Any]) -> None:
    console = _console()
    for name, site in checked["sites"].items():
        outputs = ", ".join(site["outputs"])
        _say(
            console,
            f"Site {name}: {site['model']} gives {outputs} at {site['instants']:,} instants",
            "bold",
        )
        if site["inputs"]:
            console.print(_table(("Input", "Understood as"), site["inputs"].items()))
        for file in site["files"]:
            _say(console, "\n".join(file_lines(file)))
        rows = [
            (
                one["name"] + label,
                one["time"] or "",
                output,
                own["column"],
                one["rows"],
                own["count"],
                f"{one['start']:g}",
                f"{one['stop']:g}",
            )
            for key, label in (("experiments", ""), ("fitted_experiments", " (fitted)"))
            for one in site.get(key, ())
            for output, own in one["outputs"].items()
        ]
        headings = ("Experiment", "Time", "Output", "Column", "Rows", "Values", "From", "To")
        console.print(_table(headings, rows, numbers=4) if rows else "It has no data.\n")
    for name, job in checked["jobs"].items():
        _say(console, f"Job {name}: {planned(job)}")
    cost = checked["cost"]
    _say(
        console,
        f"A run needs about {in_bytes(cost['memory_bytes'])} of memory on {cost['workers']} "
        f"worker(s), and {in_bytes(cost['disk_bytes'])} of disk for ensembles."
        if checked["jobs"]
        else "The study has no job yet. Add [validate] with a tolerance.",
    )


def show_history(history: Mapping[str, Any]) -> None:
    console = _console()
    tables: dict[tuple[str, Sequence[str]], list[list[str]]] = {}
    for run in history["runs"]:
        for name, job in run["jobs"].items():
            headings, first, rows = _in_history(job)
            first = [run["run"], *first]
            for row in rows:
                tables.setdefault((f"{run['study']}, {name}", headings), []).append([*first, *row])
                first = [""] * len(first)
    for (title, headings), cells in tables.items():
        _say(console, title, "bold")
        console.print(_table(("Run", "Verdict", *headings), cells))
    notes = [f"{len(history['runs']):,} complete run(s) in {history['store']}."]
    if history["earlier"]:
        notes.append(f"--last 0 also shows the {history['earlier']:,} before them.")
    if history["incomplete"]:
        notes.append(f"{len(history['incomplete']):,} more did not finish, or have yet to.")
    _say(console, " ".join(notes))
    for warning in history["warnings"]:
        show_warning(warning)


def _in_history(job: Mapping[str, Any]) -> tuple[Sequence[str], list[str], Sequence[Sequence[str]]]:
    """A job's headings, the cells that only its first row has, and its rows."""
    verdict = "passed" if job["passed"] else "missed"
    if job["kind"] != "validate":
        told = digest(job)
        return tuple(told.tables[0].headings), [verdict * told.judged], told.tables[0].rows
    failed = f" ({job['failed']:,} failed)" if job["failed"] else ""
    rows = [
        [one["site"], output_name(one), one["tolerance"]]
        + [moved(one, metric) for metric in ("first_passage", "accumulated")]
        for one in job["results"]
    ]
    first = [verdict * bool(job["requirements"]), f"{job['realizations']:,}{failed}"]
    return ("Realizations", *RESULT_HEADINGS), first, rows


def show_unused(unused: Sequence[Unused], stderr: bool) -> None:
    console = _console(stderr)
    if not unused:
        _say(console, "There is nothing to free.")
        return
    rows = [(one.kind, one.key, in_bytes(one.bytes)) for one in unused]
    console.print(_table(("Unused", "In the store", "Size"), rows, numbers=1))
    _say(console, f"Removing these frees {in_bytes(sum(one.bytes for one in unused))}.")


def _console(stderr: bool = False) -> Console:
    console = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not console.is_terminal and not console.is_jupyter:
        console.width = _WIDTH_OF_A_LOG
    return console


def _say(console: Console, text: str, style: str = "") -> None:
    console.print(printable(text), style=style, soft_wrap=True)


def _table(headings: Sequence[str], rows: Iterable[Iterable[object]], numbers: int = 0) -> Table:
    """The last `numbers` columns are aligned right. A cell folds rather than lose its end."""
    table = Table(box=box.SIMPLE_HEAD)
    for index, heading in enumerate(headings):
        numeric = index >= len(headings) - numbers
        table.add_column(
            printable(heading), justify="right" if numeric else "left", overflow="fold"
        )
    for row in rows:
        table.add_row(*map(printable, row))
    return table
