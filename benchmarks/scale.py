"""How `validate` scales: python benchmarks/scale.py [wide] [long] [tenfold] [sleepers]

Exits with 1 if a goal is missed. Run it on an otherwise idle machine. All its data are synthetic.
"""

import subprocess
import sys
import time
from contextlib import suppress
from functools import partial

import dask
import numpy as np
import psutil
from running import run, worker_processes, workers
from timing import main, show, show_ratio, take_turns

MODELS = """
import time
import numpy as np

def drift(gain, load, t, state):
    level = np.cumsum(load, axis=1) + (0 if state is None else state)
    return {"y": gain * (1 + 1e-5 * level)}, level[:, -1:]

def several(gain, load, outputs, t):
    return {f"y{k}": gain * load + k for k in range(outputs)}

def asleep(gain, t):
    time.sleep(0.25)
    return {"y": gain + 0 * t}
"""
STUDY = """
model = "models.py:drift"
inputs.gain = { dist = "normal", mean = 1, std = 0.05 }
inputs.load = { process = "squared_exponential", length = 50, std = 1 }
sites.lab = { data = "test.npz", columns = { y = "e*" } }
validate = { tolerance = ["8%", "16%"], keep = false }
"""


def study_of(beam, instants):
    """With three experiments."""
    folder = beam.with_name("scale")
    folder.mkdir(exist_ok=True)
    (folder / "models.py").write_text(MODELS)
    (folder / "study.toml").write_text(STUDY)
    levels = {f"e{k}": np.full(instants, 0.97 + 0.03 * k) for k in range(3)}
    np.savez(folder / "test.npz", t=np.arange(float(instants)), **levels)
    return folder / "study.toml"


def watched(client, study, realizations):
    """The command's seconds, and the peak MB of it, the scheduler and a worker with its child."""
    line = [sys.executable, "-m", "simcred", "run", study, "--untracked", "--fresh"]
    line += ["--scheduler", client.scheduler.address, f"--set=validate.realizations={realizations}"]
    nannies = [psutil.Process(one.pid) for one in client.cluster.workers.values()]
    started, peaks = time.perf_counter(), np.zeros(3)
    command = psutil.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while command.poll() is None:
        with suppress(psutil.Error):
            each = [[command], [psutil.Process()], *([k, *k.children(True)] for k in nannies)]
            own, here, *rest = (sum(k.memory_info().rss for k in one) / 1e6 for one in each)
            peaks = np.maximum(peaks, [own, here, max(rest)])
        time.sleep(0.2)
    assert command.returncode == 0
    return time.perf_counter() - started, *peaks


def grown(beam, sizes):
    """Each is (realizations, instants), and the last has ten times the work of each other."""
    found = []
    with worker_processes(memory_limit="1GB") as client:
        for realizations, instants in sizes:
            found.append(watched(client, study_of(beam, instants), realizations))
            text = "{:,} x {:,}: {:.1f} s; client {:.0f} MB, scheduler {:.0f}, a worker {:.0f}"
            show(text.format(realizations, instants, *found[-1]))
    first, *_, last = found = np.array(found)
    growth = (last[0] / found[:-1, 0]).max()
    return all(
        [
            show(f"ten times the work takes {growth:.1f} times as long", growth <= 11, "11"),
            show(f"a worker peaks at {last[3]:.0f} MB", last[3] <= 1000, "1,000"),
        ]
    ), last[1:3] / first[1:3]


def wide(beam):
    met, growth = grown(beam, [(1_000_000, 1000), (10_000_000, 1000)])
    text = "the client's memory grows {:.2f} times, and the scheduler's {:.2f}".format(*growth)
    return show(text, growth.max() <= 1.1, "1.1") and met


def long(beam):
    return grown(beam, [(1000, 1_000_000), (10_000, 100_000), (10_000, 1_000_000)])[0]


def tenfold(beam):
    study, t = study_of(beam, 500), np.arange(500.0)

    def keys(experiments=3, tolerances=2, outputs=1, sites=1):
        name, levels = f"{experiments}-{outputs}.npz", np.linspace(0.95, 1.05, experiments)
        columns = {f"y{k}e{n}": k + v + 0 * t for k in range(outputs) for n, v in enumerate(levels)}
        np.savez(study.with_name(name), t=t, **columns)
        site = {"data": name, "columns": {f"y{k}": f"y{k}e*" for k in range(outputs)}}
        return {
            "model": "models.py:several",
            "inputs.outputs": outputs,
            "inputs.load": {"process": "squared_exponential", "length": 50, "mean": 1, "std": 0.02},
            "sites": {
                f"s{k}": site | {"inputs": {"gain": {"low": 0.9, "high": 1.1}}}
                for k in range(sites)
            },
            "validate.tolerance": [0.08 + 0.01 * k for k in range(tolerances)],
            "validate.realizations": 200_000,
        }

    more = {"experiments": 30, "tolerances": 20, "outputs": 10, "sites": 10}
    with workers(2) as client:
        sides = {name: partial(run, client, study, keys(**{name: k})) for name, k in more.items()}
        sides["usual"] = partial(run, client, study, keys())
        sides["two sites"] = partial(run, client, study, keys(sites=2))
        sides["two sites"]()
        seconds = take_turns(sides, 2)
    show_ratio(
        "two sites over one, which has no joint scores", seconds["two sites"], seconds["usual"]
    )
    ratios = [show_ratio(f"ten times the {k}", seconds[k], seconds["usual"], most=11) for k in more]
    return all(ratios)


def sleepers(beam, count=32, seconds=40):
    """The client and the scheduler share this process.

    Dask's own timers are slowed, as those of so many idle workers would fill two cores.
    """
    timers = {"tick.interval": "2s", "system-monitor.interval": "5s"}
    dask.config.set({f"distributed.admin.{key}": value for key, value in timers.items()})
    dask.config.set({"distributed.worker.memory.monitor-interval": "5s"})
    study, each = study_of(beam, 500), 4 * count
    keys = {"model": {"python": "models.py:asleep", "vectorized": False}, "inputs.load": 0}
    with worker_processes(count) as client:
        run(client, study, keys | {"validate.realizations": 6 * each})  # Every child starts.
        tasks, cpu, started = (
            client.cluster.scheduler.n_tasks,
            time.process_time(),
            time.monotonic(),
        )
        run(client, study, keys | {"validate.realizations": seconds * each})
        efficiency, cpu = seconds / (time.monotonic() - started), time.process_time() - cpu
        tasks = client.cluster.scheduler.n_tasks - tasks
    show(f"{tasks:,} tasks cost the client and scheduler {1e3 * cpu / tasks:.1f} ms each")
    return show(f"{count} workers are {efficiency:.1%} efficient", efficiency >= 0.9, "90%")


if __name__ == "__main__":
    main("beam", wide, long, tenfold, sleepers)
