"""Tables and messages for the terminal. No text is read as markup."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from simcred.models.memory import in_bytes
from simcred.report.wording import RESULT_HEADINGS, duration, printable, result_rows, verdict

_WIDTH_OF_A_LOG = 200


def error_console() -> Console:
    return _console(stderr=True)


def show_warning(message: str) -> None:
    _say(error_console(), f"warning: {message}", "yellow")


def show_results(summary: Mapping[str, Any]) -> None:
    console = _console()
    jobs = {"validate": summary["validate"]} if "validate" in summary else {}
    for name, job in (jobs | summary.get("jobs", {})).items():
        _say(
            console,
            f"\n{summary['study']}, {name}: reliability over {job['realizations']:,} realizations "
            f"({job['simulated']:,} simulated now)",
            "bold",
        )
        console.print(_table(RESULT_HEADINGS, result_rows(job), numbers=2))
        colour = "red" if not job["passed"] else "green" if job["requirements"] else ""
        _say(console, "\n".join(verdict(job)), colour)
    _say(console, f"\nReport: {summary['paths']['report']}")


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
        rows = [
            (
                one["name"],
                one["time"] or "",
                output,
                own["column"],
                one["rows"],
                own["count"],
                f"{one['start']:g}",
                f"{one['stop']:g}",
            )
            for one in site["experiments"]
            for output, own in one["outputs"].items()
        ]
        headings = ("Experiment", "Time", "Output", "Column", "Rows", "Values", "From", "To")
        console.print(_table(headings, rows, numbers=4) if rows else "It has no data.\n")
    for name, job in checked["jobs"].items():
        _say(
            console,
            f"Job {name}: {job['realizations']:,} realizations in each of {job['ensembles']} "
            f"ensemble(s), {job['ensembles_in_store']} of them already begun. From nothing, the "
            f"model would take about {duration(max(job['model_seconds'], 1))}.",
        )
    cost = checked["cost"]
    _say(
        console,
        f"A run needs about {in_bytes(cost['memory_bytes'])} of memory on {cost['workers']} "
        f"worker(s), and {in_bytes(cost['disk_bytes'])} of disk for ensembles."
        if checked["jobs"]
        else "The study has no job yet. Add [validate] with a tolerance.",
    )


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
        table.add_column(heading, justify="right" if numeric else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(printable, row))
    return table
