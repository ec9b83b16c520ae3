"""Real servers as processes on loopback, and ways to disturb them."""

import json
import os
import select
import signal
import socket
import subprocess
import sys
import threading
import time
import urllib.error
import urllib.request
from contextlib import contextmanager, suppress

import psutil
import pytest
from playwright.sync_api import sync_playwright

BROWSER_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
HOST = "127.0.0.1"


def wait_until(condition, seconds=120):
    """Returns what it then gives."""
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"still waiting after {seconds} s"
        time.sleep(0.02 if seconds < 5 else 0.1)
    return found


def alive(processes):
    found = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                found.append(process)
    return found


def free_port():
    with socket.create_server((HOST, 0)) as probe:
        return probe.getsockname()[1]


def http(url, body=None, method=None):
    data = None if body is None else json.dumps(body).encode()
    request = urllib.request.Request(url, data, {"Content-Type": "application/json"}, method=method)
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as response:
            content = response.read()
    except urllib.error.HTTPError as error:
        if error.code != 503:  # Prefect's answer while its SQLite database is busy
            raise
        time.sleep(0.2)
        return http(url, body, method)
    return json.loads(content) if content.startswith((b"{", b"[")) else content


def answers(url, method=None):
    with suppress(OSError):
        return http(url, method=method) is not None


def with_empty(folder, size="1m"):
    """The start of a command line that gets an empty, small disk in place of this folder."""
    unshare = ["unshare", "--mount"] + ["--map-root-user"] * (os.geteuid() != 0)
    if sys.platform != "linux" or subprocess.run([*unshare, "true"]).returncode:
        pytest.skip("this system gives no mount namespaces")
    return [*unshare, "sh", "-c", f'mount -t tmpfs -o size={size} none "$0" && exec "$@"', folder]


class Processes:
    """Python modules run as commands, all killed at the end."""

    def __init__(self, folder):
        self.folder, self._started = folder, []

    def start(self, *arguments, prefix=(), env=None):
        home = self.folder / f"process-{len(self._started)}"
        home.mkdir(parents=True)
        with open(home / "out", "w") as out, open(home / "err", "w") as err:
            process = Process(
                [*map(str, [*prefix, sys.executable, "-P", "-m", *arguments])],
                cwd=home,
                env=os.environ | {"no_proxy": HOST} | (env or {}),
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                start_new_session=True,
                # A shell starts background jobs with Ctrl-C ignored.
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )
        process.home = home
        self._started.append(process)
        return process

    def close(self):
        for process in self._started:
            for one in [*process.family(), process] if process.poll() is None else []:
                with suppress(psutil.NoSuchProcess):
                    one.kill()
            process.wait()


class Process(subprocess.Popen):
    def said(self):
        return (self.home / "err").read_text()

    def family(self):
        return psutil.Process(self.pid).children(recursive=True)

    def wait_for(self, condition):
        wait_until(lambda: condition() or self.poll() is not None)
        assert condition(), self.said()

    def summary(self):
        assert self.wait(180) == 0, self.said()
        return json.loads((self.home / "out").read_text())


class DaskCluster:
    """`dask scheduler`, and `dask worker`s that each start in a folder of their own."""

    def __init__(self, processes, workers, hidden=None):
        self._processes, self._hidden = processes, hidden
        port = free_port()
        self.address = f"tcp://{HOST}:{port}"
        self._listen = ["--host", HOST, "--no-dashboard", "--dashboard-address", f"{HOST}:0"]
        self.scheduler = processes.start("dask", "scheduler", *self._listen, "--port", port)
        self.workers = [self.add_worker(wait=False) for _ in range(workers)]
        self.scheduler.wait_for(lambda: "Scheduler at" in self.scheduler.said())
        for worker in self.workers:
            worker.wait_for(lambda worker=worker: "Registered to" in worker.said())

    def add_worker(self, env=None, wait=True):
        prefix = with_empty(self._hidden) if self._hidden else ()
        options = ["--nthreads=1", "--no-nanny", "--memory-limit=0", "--local-directory=."]
        line = ["dask", "worker", self.address, *self._listen, *options]
        worker = self._processes.start(*line, prefix=prefix, env=env)
        worker.wait_for(lambda: not wait or "Registered to" in worker.said())
        return worker


class Switch:
    """A port that leads to another, until it is turned off."""

    def __init__(self, port, target):
        self.port, self._target = port, target
        self.on()

    def on(self):
        self._off, self._listener = threading.Event(), socket.create_server((HOST, self.port))
        threading.Thread(target=self._accept, args=[self._listener, self._off], daemon=True).start()

    def off(self):
        self._off.set()
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self, listener, off):
        with suppress(OSError):
            while True:
                threading.Thread(
                    target=self._pass, args=[listener.accept()[0], off], daemon=True
                ).start()

    def _pass(self, near, off):
        with suppress(OSError), near, socket.create_connection((HOST, self._target)) as far:
            while not off.is_set():
                for end in select.select([near, far], [], [], 0.05)[0]:
                    if not (data := end.recv(2**16)):
                        return
                    (far if end is near else near).sendall(data)


class Prefect:
    """A server's API."""

    def __init__(self, api):
        self.api, self.ui = api, api.removesuffix("/api")

    def all(self, what, **filters):
        return http(f"{self.api}/{what}/filter", filters)

    def runs(self, name, *states):
        named = {"name": {"any_": [name]}} | (
            {"state": {"name": {"any_": states}}} if states else {}
        )
        return self.all("flow_runs", flow_runs=named, sort="EXPECTED_START_TIME_ASC")

    def start(self, flow, name, **parameters):
        deployment = http(f"{self.api}/deployments/name/{flow}/{name}")
        body = {"state": {"type": "SCHEDULED"}, "parameters": parameters}
        return http(f"{self.api}/deployments/{deployment['id']}/create_flow_run", body)["id"]

    def state(self, run):
        return http(f"{self.api}/flow_runs/{run}")["state"]

    def ended(self, run):
        final = ("COMPLETED", "FAILED", "CANCELLED", "CRASHED")
        return wait_until(lambda: (state := self.state(run))["type"] in final and state)

    def cancel(self, run):
        http(f"{self.api}/flow_runs/{run}/set_state", {"state": {"type": "CANCELLING"}})

    def artifacts(self, run):
        found = self.all("artifacts", artifacts={"flow_run_id": {"any_": [run]}})
        return {one["type"]: one for one in found}


@contextmanager
def browser_page(path):
    """While it is open, this thread runs Playwright's event loop, so start no run meanwhile."""
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=BROWSER_FLAGS).new_page()
