"""The speed of `validate`: python benchmarks/run.py [kernel] [study] [kept] [cores] [tiny]

Exits with 1 if a goal is missed. Run it on an otherwise idle machine.
"""

import os
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import by_hand
import numpy as np
import xarray as xr
from running import model_of, run, worker_processes, workers
from timing import main, show_ratio, take_turns

import simcred
from simcred.core.reliability import METRICS
from simcred.flows.servers import NO_USAGE_REPORTS, temporary_server

SHARES, TOLERANCES = (0.08, 0.16), ["8%", "16%"]
ROUNDS = 3


def kernel(_):
    """No side starts a thread."""
    random, t = np.random.default_rng(0), np.linspace(0, 5, 1000)

    def histories(count):
        scatter = random.normal(0, 0.04, (count, 1)) + random.normal(0, 0.02, (count, len(t)))
        return (0.35 + 0.08 * np.sin(2 + t)) * (1 + scatter)

    ensemble, measured = histories(20_000), histories(3)
    sides = {
        "simcred": partial(simcred.reliability, ensemble, measured, TOLERANCES),
        "numpy": lambda: by_hand.metrics(by_hand.counts(ensemble, measured, SHARES), 20_000 * 3),
        "xarray": partial(by_hand.with_xarray, ensemble, measured, SHARES),
        "read": ensemble.max,
    }
    for other in ("numpy", "xarray"):  # This warms them up, too.
        np.testing.assert_allclose(sides["simcred"]().to_dataarray(), sides[other](), rtol=1e-12)
    seconds = take_turns(sides, 5)
    show_ratio("reliability: xarray over simcred", seconds["xarray"], seconds["simcred"])
    show_ratio("reliability: simcred over one bare read", seconds["simcred"], seconds["read"])
    return show_ratio("reliability: NumPy over simcred", seconds["numpy"], seconds["simcred"], 25)


def beam_run(client, beam, count, **keys):
    keys = {"realizations": count, "keep": False} | keys
    return run(client, beam, {f"validate.{key}": value for key, value in keys.items()})


def study(beam, count=10_000_000, shorter=10):
    """On one running cluster. simcred's time has its trial, figures, results and report in it.

    The script has no such fixed cost, so it does a tenth of the work, and its time is scaled up.
    """
    tables = [np.loadtxt(f, delimiter=",", skiprows=2) for f in sorted(beam.parent.glob("good*"))]
    t, measured = tables[0][:, 0], np.array([table[:, 1] for table in tables])
    deflection, simulation = model_of(beam)
    with worker_processes() as client:
        script = partial(by_hand.beam_study, client, deflection, t, measured, SHARES)
        alone = partial(by_hand.model_alone, client, deflection, simulation)
        scores = beam_run(client, beam, 200_000).data["validate/lab"].to_dataset()[list(METRICS)]
        np.testing.assert_allclose(scores.to_dataarray()[:, 0], script(200_000, 256), atol=0.009)
        best = {}
        for side, own in ((script, count // shorter), (alone, count)):
            tried = take_turns({n: partial(side, 80_000, n) for n in (32, 64, 128, 256, 1024)}, 2)
            best[side] = partial(side, own, min(tried, key=lambda n: min(tried[n])))
        sides = {"simcred": partial(beam_run, client, beam, count)} | best
        ours, by_script, by_model = take_turns(sides, ROUNDS).values()
    by_script = np.multiply(by_script, shorter)
    return all(
        [
            show_ratio(f"{count:,} beams: the script over simcred", by_script, ours, 5),
            show_ratio("the same: simcred over the model and draws", ours, by_model, most=1.3),
        ]
    )


def kept(beam, count=1_000_000):
    raw, store, shares = beam.with_name("raw"), beam.with_name("results"), iter(range(1, 100))
    with worker_processes() as client:
        beam_run(client, beam, 20_000, keep=True)
        seconds = {}
        for _ in range(ROUNDS):
            shutil.rmtree(store)
            sides = {
                "unkept": partial(beam_run, client, beam, count),
                "raw": partial(by_hand.write_raw, client, raw, count, 501),
                # Or the kept run would wait for the disk to take the raw bytes too.
                "cleared": partial(shutil.rmtree, raw),
                "kept": partial(beam_run, client, beam, count, keep=True),
            }
            for name, (own,) in take_turns(sides, 1).items():
                seconds.setdefault(name, []).append(own)
        (address,) = store.glob("ensembles/*")

        def again():
            keys = {"realizations": count, "tolerance": [f"{next(shares)}.5%", "16%"]}
            job = run(client, beam, {"validate": keys}, fresh=False).summary["validate"]
            assert (job["simulated"], job["reused"]) == (0, False)

        def read():
            client.compute(xr.open_zarr(address).deflection.data.max()).result()

        scored, just_read = take_turns({"again": again, "read": read}, ROUNDS).values()
    both = np.add(seconds["unkept"], seconds["raw"])
    return all(
        [
            show_ratio("kept, over unkept plus a raw write", seconds["kept"], both, most=1.5),
            show_ratio("scored again, over read by xarray and Dask", scored, just_read, most=1.3),
        ]
    )


def cores(beam, count=4_000_000):
    with workers(1) as one, workers(2) as two:
        for client in (one, two):
            beam_run(client, beam, 20_000)
        seconds = take_turns({k: partial(beam_run, k, beam, count) for k in (one, two)}, ROUNDS)
    with worker_processes(1) as one, worker_processes(2) as two:
        model = model_of(beam)
        alone = {k: partial(by_hand.model_alone, k, *model, count // 2, 128) for k in (one, two)}
        limit = [own[1:] for own in take_turns(alone, 1 + ROUNDS).values()]
    show_ratio("the model and draws alone, on one worker over two", *limit)
    return show_ratio("one worker over two", *seconds.values(), 1.8)


def tiny(beam):
    """Each side is a process of its own, from start to exit."""

    def python(*arguments, **settings):
        settings = {**os.environ, **NO_USAGE_REPORTS, **settings}
        line, quiet = [sys.executable, *map(str, arguments)], subprocess.DEVNULL
        return partial(subprocess.run, line, env=settings, check=True, stdout=quiet, stderr=quiet)

    ours = ["-m", "simcred", "run", beam, "--fresh", "--set", "validate.realizations=100"]
    bare = Path(__file__).with_name("bare.py")
    with temporary_server() as address:
        server = {"PREFECT_API_URL": address()}
        sides = {
            "untracked": python(*ours, "--untracked"),
            "cluster": python(bare, "cluster"),
            "tracked": python(*ours, **server),
            "flow": python(bare, "flow", **server),
        }
        seconds = {name: own[1:] for name, own in take_turns(sides, 1 + ROUNDS).items()}
    quick = {"help": python("-m", "simcred", "--help"), "typer": python("-c", "import typer")}
    untracked, both = seconds["untracked"], np.add(seconds["flow"], seconds["untracked"])
    return all(
        [
            show_ratio("untracked, over a bare cluster", untracked, seconds["cluster"], most=1.5),
            show_ratio("tracked, over that plus an empty flow", seconds["tracked"], both, most=1.2),
            show_ratio("--help, over importing Typer", *take_turns(quick, 9).values(), most=3),
        ]
    )


if __name__ == "__main__":
    main("beam", kernel, study, kept, cores, tiny)
