"""Ways to run simcred for a benchmark."""

import io
import runpy
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, redirect_stderr, suppress

import dask
import psutil
from distributed import Client, LocalCluster

import simcred
from simcred.flows.planning import StudyPlan, trial_guard
from simcred.models.child import ALLOCATOR
from simcred.tasks.local_cluster import local_cluster
from simcred.tasks.sizing import CORES


@contextmanager
def workers(count):
    with local_cluster(count) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


@contextmanager
def worker_processes(count=CORES, **options):
    """As a script would start them, but with the allocator settings that simcred gives its own."""
    settings = {f"distributed.nanny.pre-spawn-environ.{k}": v for k, v in ALLOCATOR.items()}
    options = {"threads_per_worker": 1, "memory_limit": 0, "protocol": "tcp://"} | options
    options |= {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set(settings | {"distributed.worker.profile.enabled": False}),
        LocalCluster(n_workers=count, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def model_of(beam):
    """Its function, and the simulation that draws its inputs."""
    with trial_guard() as guard:
        simulation = StudyPlan(beam, (), {}, None, guard).jobs[0].demands[0].simulation
    return runpy.run_path(str(beam.with_name("beam.py")))["deflection"], simulation


def run(client, study, overrides=None, **options):
    """Anew, quietly, and with no Prefect server."""
    with redirect_stderr(io.StringIO()):
        options = {"scheduler": client, "untracked": True, "fresh": True} | options
        return simcred.run(study, overrides=overrides, **options)


def peak_megabytes(study, flags=()):
    """The sum of each process's own peak, over the command and its workers."""
    with tempfile.TemporaryDirectory() as store:
        command = [sys.executable, "-m", "simcred", "run", study, "--untracked", "--store", store]
        command += flags
        running = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        peaks = {}
        while running.poll() is None:
            with suppress(psutil.Error):
                for process in (running, *running.children(recursive=True)):
                    peaks[process.pid] = max(process.memory_info().rss, peaks.get(process.pid, 0))
            time.sleep(0.05)
        assert running.returncode == 0
        return sum(peaks.values()) / 1e6
