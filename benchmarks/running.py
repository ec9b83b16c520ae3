"""Ways to run simcred for a benchmark."""

import io
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, redirect_stderr, suppress

import psutil
from distributed import Client

import simcred
from simcred.tasks.local_cluster import local_cluster


@contextmanager
def workers(count):
    with local_cluster(count) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


def run(client, study, overrides=None, **options):
    """Anew, quietly, and with no Prefect server."""
    with redirect_stderr(io.StringIO()):
        options = {"scheduler": client, "untracked": True, "fresh": True} | options
        return simcred.run(study, overrides=overrides, **options)


def peak_megabytes(study, *settings, flags=()):
    """The sum of each process's own peak, over the command and its workers."""
    return sum(peaks_of_processes(study, *settings, flags=flags))


def peaks_of_processes(study, *settings, flags=()):
    """In MB, the command's first. A local cluster's scheduler lives in that."""
    with tempfile.TemporaryDirectory() as store:
        command = [sys.executable, "-m", "simcred", "run", study, "--untracked", "--store", store]
        command += [f"--set={setting}" for setting in settings] + [*flags]
        running = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        peaks = {}
        while running.poll() is None:
            with suppress(psutil.Error):
                for process in (running, *running.children(recursive=True)):
                    peaks[process.pid] = max(process.memory_info().rss, peaks.get(process.pid, 0))
            time.sleep(0.05)
        assert running.returncode == 0
        return [peak / 1e6 for peak in peaks.values()]
