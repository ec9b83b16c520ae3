"""The command line. Commands import what they need, so that `--help` is quick."""

import faulthandler
import gc
import json
import os
import shlex
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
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
    typer.Option(
        metavar="PATH_OR_URL", help="Where results go. Default: `results` beside the study."
    ),
]
StoreOwner = Annotated[
    Path | None, typer.Argument(metavar="[STUDY]", help="Default: every study in the store.")
]
SchedulerOption = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS", help="A Dask scheduler, or its file. Default: a local cluster."
    ),
]
WorkersOption = Annotated[
    int | None, typer.Option(metavar="N", help="Local processes. Default: up to one a core.")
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
    scheduler: SchedulerOption = None,
    workers: WorkersOption = None,
    settings: SetOption = None,
    fresh: Annotated[
        bool, typer.Option("--fresh", help="Simulate anew, whatever is stored.")
    ] = False,
    untracked: Annotated[bool, typer.Option("--untracked", help="Use no Prefect server.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Run a study's jobs.

    Exit status: 0 done; 1 the run failed; 2 bad usage, study or data; 3 a `require` was missed,
    or a job did not converge.
    """
    output = _divert_stdout()
    from simcred.models.child import importing, started_early

    first_worker = ["simcred.tasks.unit"] * (scheduler is None)
    with _explained_failures(), started_early("simcred.models.guard", *first_worker):
        with importing():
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
            print(f"{known:14}{description}")
        return
    with _explained_failures():
        study = copy_example(name, folder or Path(name))
    print(printable(f"Copied {name}. Run it with:\n  simcred run {shlex.quote(str(study))}"))


@app.command()
def serve(
    studies: Annotated[list[Path], typer.Argument(metavar="STUDY...", help="Files, or folders.")],
    store: StoreOption = None,
    scheduler: SchedulerOption = None,
    workers: WorkersOption = None,
    settings: SetOption = None,
    host: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Of its own server. Default: 127.0.0.1.")
    ] = None,
    port: Annotated[
        int | None,
        typer.Option(metavar="N", min=0, max=65535, help="Default: 4200, if it is free."),
    ] = None,
) -> None:
    """Run studies on their `schedule`, with the Prefect UI, until Ctrl-C."""
    with _explained_failures(), suppress(KeyboardInterrupt):
        from simcred.flows.connection import configured_server
        from simcred.flows.request import Request

        overrides = _overrides(settings)
        requests = [Request(one, (), store, scheduler, workers, overrides) for one in studies]
        configured_server()
        from simcred.flows.serve.service import serve as serve_studies

        serve_studies(requests, host, port)


@app.command()
def runs(
    study: StoreOwner = None,
    store: StoreOption = None,
    last: Annotated[
        int | None,
        typer.Option(metavar="N", min=0, help="0 for all. Default: 20, or all with --json."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """List the store's runs, and how their scores moved."""
    from simcred.flows.history import existing_store, history
    from simcred.report.terminal import show_history

    with _explained_failures():
        found = history(*existing_store(study, store), 20 if last is None and not as_json else last)
    (_show_json if as_json else show_history)(found)


@app.command()
def compare(
    first: Annotated[str, typer.Argument(metavar="RUN", help="Its folder, or its name.")],
    second: Annotated[str, typer.Argument(metavar="RUN")],
    store: StoreOption = None,
    jobs: Annotated[
        list[str] | None,
        typer.Option("--job", metavar="NAME", help="The job in both; or twice, that in each."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Show which of two validations has the better model, by CRPS."""
    from simcred.flows.compare import compare as compare_runs
    from simcred.report.terminal import show_comparison

    with _explained_failures():
        found = compare_runs([first, second], jobs or (), store)
    (_show_json if as_json else show_comparison)(found)


@app.command()
def export(
    run: Annotated[str, typer.Argument(metavar="RUN", help="Its folder, or its name.")],
    folder: Annotated[
        Path | None, typer.Argument(metavar="[DIR]", help="Default: RUN-csv.")
    ] = None,
    store: StoreOption = None,
) -> None:
    """Write a run's results as CSV files."""
    from simcred.flows.stored_run import find_run
    from simcred.store.layout import node_name

    with _explained_failures():
        result = find_run(run, store)
        written = result.to_csv(folder or node_name(f"{result.summary['run']}-csv"))
    print("\n".join(map(printable, written)))


@app.command()
def clean(
    study: StoreOwner = None,
    store: StoreOption = None,
    keep: Annotated[
        int | None,
        typer.Option(metavar="N", min=0, help="Keep the ensembles of each job's last N runs only."),
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only show what would go.")] = False,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask, even in a terminal.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Free the ensembles that no kept run uses. Results and reports always stay."""
    from simcred.flows.history import existing_store
    from simcred.models.memory import in_bytes
    from simcred.report.terminal import show_unused
    from simcred.store.cleaning import Keep, find_unused, free
    from simcred.store.layout import FORMAT

    with _explained_failures():
        found, name = existing_store(study, store)
        unused = find_unused(found, kept := Keep(keep, name))
        show_unused(unused, stderr=as_json)
        if removing := bool(unused) and not dry_run:
            if not yes and sys.stdin.isatty():
                typer.confirm("Remove them?", abort=True, err=True)
            unused = free(found, unused, kept)
    size = sum(one.bytes for one in unused)
    if as_json:
        items = [{"kind": u.kind, "path": found.address(u.key), "bytes": u.bytes} for u in unused]
        _show_json({"format": FORMAT, "removed": removing, "bytes": size, "unused": items})
    elif removing:
        print(f"Freed {in_bytes(size)}.")


def main() -> None:
    # As for Ctrl-C, so that the cluster and the server are stopped.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup
        signal.signal(signal.SIGHUP, signal.default_int_handler)
    faulthandler.enable()  # A model that crashes this process as it loads still shows where.
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        app(prog_name="simcred")
    finally:
        gc.freeze()  # Python would otherwise search all that is left for garbage, as it exits.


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
