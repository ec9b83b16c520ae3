"""The command line. Commands import what they need, so that `--help` is quick."""

import faulthandler
import json
import os
import shlex
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Annotated, Any, TextIO

import typer

from simcred.errors import RunError, StudyError
from simcred.report.wording import printable

FAILED, BAD_INPUT, MISSED = 1, 2, 3

app = typer.Typer(
    help="How far can this simulation model be trusted?",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

StudyPath = Annotated[Path, typer.Argument(metavar="STUDY", help="A study file, or its folder.")]
StoreOption = Annotated[
    str | None,
    typer.Option(metavar="PATH", help="Where results go. Default: `results` beside the study."),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key; the value is TOML. Repeatable."),
]
JsonOption = Annotated[
    bool, typer.Option("--json", help="Print one JSON document, and nothing else.")
]


@app.command()
def run(
    study: StudyPath,
    jobs: Annotated[
        list[str] | None, typer.Argument(metavar="[JOB]...", help="Default: all.")
    ] = None,
    store: StoreOption = None,
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="A Dask scheduler. Default: a local cluster."),
    ] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Local processes. Default: up to one a core.")
    ] = None,
    settings: SetOption = None,
    fresh: Annotated[
        bool, typer.Option("--fresh", help="Simulate anew, whatever is stored.")
    ] = False,
    untracked: Annotated[bool, typer.Option("--untracked", help="Use no Prefect server.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Run a study's jobs.

    Exit status: 0 done; 1 the run failed; 2 bad usage, study or data; 3 a `require` was missed.
    """
    output = _divert_stdout()
    with _explained_failures():
        overrides = _overrides(settings)
        from simcred.flows.study import run as run_study
        from simcred.report.terminal import show_results

        summary = run_study(
            study,
            jobs or (),
            store=store,
            scheduler=scheduler,
            workers=workers,
            overrides=overrides,
            fresh=fresh,
            untracked=untracked,
        ).summary
    with output, redirect_stdout(output):
        (_show_json if as_json else show_results)(summary)
    if not summary["passed"]:
        raise typer.Exit(MISSED)


@app.command()
def check(
    study: StudyPath,
    store: StoreOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Read the data, try the model, and show what a run would cost."""
    output = _divert_stdout()
    with _explained_failures():
        overrides = _overrides(settings)
        from simcred.flows.check import check as check_study
        from simcred.report.terminal import show_check

        checked = check_study(study, overrides, store)
    with output, redirect_stdout(output):
        (_show_json if as_json else show_check)(checked)


@app.command()
def example(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]")] = None,
    folder: Annotated[Path | None, typer.Argument(metavar="[DIR]", help="Default: ./NAME.")] = None,
) -> None:
    """Copy a shipped study to start from. With no name, list them."""
    from simcred.examples import EXAMPLES, copy_example

    if name is None:
        for known, description in EXAMPLES.items():
            print(f"{known:12}{description}")
        return
    with _explained_failures():
        study = copy_example(name, folder or Path(name))
    print(printable(f"Copied {name}. Run it with:\n  simcred run {shlex.quote(str(study))}"))


def main() -> None:
    # As for Ctrl-C, so that the cluster and the server are stopped.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    faulthandler.enable()  # A model that crashes this process in its trial still shows where.
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    app(prog_name="simcred")


def _overrides(settings: list[str] | None) -> dict[str, Any]:
    from simcred.study.load import parse_override

    overrides: dict[str, Any] = {}
    for key, value in map(parse_override, settings or ()):
        overrides.pop(key, None)  # so that they apply in the order given
        overrides[key] = value
    return overrides


def _show_json(document: Any) -> None:
    print(json.dumps(document, indent=2, allow_nan=False))


@contextmanager
def _explained_failures() -> Iterator[None]:
    try:
        yield
    except (StudyError, RunError) as error:
        print(f"error: {printable(error)}", file=sys.stderr)
        raise typer.Exit(BAD_INPUT if isinstance(error, StudyError) else FAILED) from None


def _divert_stdout() -> TextIO:
    """Send standard output to standard error for good, and return the real one.

    By descriptor, so that it holds for workers, for compiled code, and for what is printed at exit.
    """
    real = os.fdopen(os.dup(1), "w", encoding=sys.stdout.encoding, errors="backslashreplace")
    os.dup2(2, 1)
    return real
