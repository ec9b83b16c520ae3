"""Every figure in docs/performance.md: python benchmarks/run.py [kernel] [study] [memory] [stored]

Exits with 1 if a goal is missed. Run it on an otherwise idle machine.
"""

import io
import runpy
import subprocess
import sys
import tempfile
import time
from contextlib import redirect_stderr, suppress
from functools import partial
from pathlib import Path

import by_hand
import dask.array
import numpy as np
import psutil
import xarray as xr
from distributed import Client, LocalCluster
from timing import show_ratio, take_turns

import simcred
from simcred.core.reliability import METRICS
from simcred.examples import copy_example
from simcred.models.child import ALLOCATOR
from simcred.tasks.sizing import CORES

SHARES, TOLERANCES = (0.08, 0.16), ["8%", "16%"]


def kernel(_):
    """Neither side starts a thread."""
    random, t = np.random.default_rng(0), np.linspace(0, 5, 1000)

    def histories(count):
        scatter = random.normal(0, 0.04, (count, 1)) + random.normal(0, 0.02, (count, len(t)))
        return (0.35 + 0.08 * np.sin(2 + t)) * (1 + scatter)

    ensemble, measured = histories(20_000), histories(3)

    def plain():
        return by_hand.metrics(by_hand.counts(ensemble, measured, SHARES), 20_000 * 3)

    ours = partial(simcred.reliability, ensemble, measured, TOLERANCES)
    # This warms both up, too.
    np.testing.assert_allclose(ours().to_dataarray(), plain(), rtol=1e-12)
    seconds = take_turns({"numpy": plain, "simcred": ours, "read": ensemble.sum}, 9)
    show_ratio("merely summing the array, against NumPy", seconds["numpy"], seconds["read"])
    return show_ratio("simcred.reliability against NumPy", seconds["numpy"], seconds["simcred"], 15)


def worker_processes():
    """The script gets the allocator settings that simcred gives its own processes."""
    settings = {f"distributed.nanny.pre-spawn-environ.{k}": v for k, v in ALLOCATOR.items()}
    dask.config.set(settings | {"distributed.worker.profile.enabled": False})
    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    return LocalCluster(n_workers=CORES, threads_per_worker=1, memory_limit=0, **loopback)


def study(beam):
    """On one running cluster. simcred's time has its trial, results and report in it too."""
    tables = [np.loadtxt(f, delimiter=",", skiprows=2) for f in sorted(beam.parent.glob("good*"))]
    t, measured = tables[0][:, 0], np.array([table[:, 1] for table in tables])
    deflection = runpy.run_path(str(beam.with_name("beam.py")))["deflection"]
    with worker_processes() as cluster, Client(cluster) as client:
        script = partial(by_hand.beam_study, client, deflection, t, measured, SHARES)

        def ours(realizations):
            overrides = {"validate.realizations": realizations, "validate.keep": False}
            with redirect_stderr(io.StringIO()):
                return simcred.run(
                    beam, overrides=overrides, scheduler=client, untracked=True, fresh=True
                )

        scores = ours(400_000).data["validate/lab"].to_dataset()[list(METRICS)].to_dataarray()
        np.testing.assert_allclose(scores[:, 0], script(400_000, 256), atol=4 / 400_000**0.5)
        tried = take_turns({n: partial(script, 120_000, n) for n in (64, 256, 1024, 4096)}, 2)
        chunk = min(tried, key=lambda n: min(tried[n]))
        print(f"the script is fastest in chunks of {chunk}; both sides have {CORES} cores")
        # The report costs the same for any ensemble, so throughput is judged on the larger one.
        for count, goal in ((1_000_000, None), (4_000_000, 3)):
            both = {"script": partial(script, count, chunk), "simcred": partial(ours, count)}
            seconds = take_turns(both, 3).values()
            met = show_ratio(f"the beam study of {count:,} against the script", *seconds, goal)
    return met


def peak_megabytes(study, *settings, flags=()):
    """The sum of each process's own peak, over the command and its workers."""
    with tempfile.TemporaryDirectory() as store:
        command = [sys.executable, "-m", "simcred", "run", study, "--untracked", "--store", store]
        command += [f"--set={setting}" for setting in settings] + [*flags]
        run = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        peaks = {}
        while run.poll() is None:
            with suppress(psutil.Error):
                for process in (run, *run.children(recursive=True)):
                    peaks[process.pid] = max(process.memory_info().rss, peaks.get(process.pid, 0))
            time.sleep(0.02)
        assert run.returncode == 0
        return sum(peaks.values()) / 1e6


def stored(beam):
    """Runs made elsewhere, of 1,000 instants, in chunks of whole runs and of whole instants."""
    t, met = np.linspace(0, 5, 1000), True
    with tempfile.TemporaryDirectory() as folder:

        def peak(count, chunks):
            slopes = dask.array.random.default_rng(0).normal(0.07, 0.01, count, chunks=chunks[0])
            values = slopes[:, None] * dask.array.from_array(t, chunks[1])
            runs = xr.Dataset({"deflection": (("realization", "time"), values)}, {"time": t})
            plain = {"deflection": {"compressors": None}}
            runs.to_zarr(folder, mode="w", encoding=plain, consolidated=False)
            model = f"model={{ensemble='{folder}'}}"
            job = f"validate={{tolerance={TOLERANCES}}}"
            # The smaller one may be a single chunk, which would leave a second worker idle.
            return peak_megabytes(beam, model, job, flags=["--workers=1"])

        for what, chunks in {"1,000 runs": (1000, -1), "one instant": (-1, 1)}.items():
            small, large = peak(200_000, chunks), peak(1_000_000, chunks)
            met &= (flat := large < 1.25 * small)
            print(
                f"peak memory for stored runs in chunks of {what}: {small:.0f} MB for 1.6 GB, "
                f"{large:.0f} MB for 8 GB, goal 1.25 times: {'met' if flat else 'MISSED'}"
            )
    return met


def memory(beam):
    def peak(realizations, keep):
        return peak_megabytes(
            beam, f"validate.realizations={realizations}", f"validate.keep={keep}"
        )

    met = True
    for keep in ("false", "true"):
        small, large = peak(100_000, keep), peak(1_000_000, keep)
        met &= (flat := large < 1.05 * small)
        print(
            f"peak memory with keep = {keep}: {small:.0f} MB for 100,000 realizations, {large:.0f} "
            f"MB for 1,000,000: {large / small:.2f} times, goal 1.05: {'met' if flat else 'MISSED'}"
        )
    return met


if __name__ == "__main__":
    benchmarks = {one.__name__: one for one in (kernel, study, memory, stored)}
    with tempfile.TemporaryDirectory() as folder:
        example = copy_example("beam", Path(folder))
        outcomes = [benchmarks[name](example) for name in sys.argv[1:] or benchmarks]
    sys.exit(not all(outcomes))
