"""The Slurm script, with an `sbatch` and an `scancel` that run its jobs here, on loopback."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from distributed import Client, Security

from services import wait_until
from studies import write

SCRIPT = Path(__file__).parents[2] / "deploy" / "slurm.py"

SLURM = {
    "sbatch": """\
        #!/bin/sh
        if [ "$1" = --test-only ]; then
            if grep -q -e '-p closed'; then echo 'invalid partition' >&2; exit 1; fi
            exit 0
        fi
        here=$(dirname "$0")
        cp "$1" "$here/job.sh"
        sed '$s/^/exec /' "$1" > "$here/$$.sh"
        [ -e "$here/submitted" ] || export FIRST_JOB=1
        setsid bash "$here/$$.sh" > "$here/$$.log" 2>&1 < /dev/null &
        echo $! >> "$here/submitted"
        echo "Submitted batch job $!"
    """,
    "scancel": """\
        #!/bin/bash
        echo "$1" >> "$(dirname "$0")/cancelled"
        kill -KILL -- "-$1"
    """,
}


def jobs(folder, what="submitted"):
    path = folder / "slurm" / what
    return [int(job) for job in path.read_text().split()] if path.exists() else []


@pytest.fixture
def submit(tmp_path):
    write(tmp_path / "slurm", SLURM)
    for name in SLURM:
        (tmp_path / "slurm" / name).chmod(0o755)
    environment = os.environ | {
        "PATH": f"{tmp_path / 'slurm'}{os.pathsep}{os.environ['PATH']}",
        "DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT": "0s",
    }
    started = []

    def submit(study, *options):
        command = [sys.executable, SCRIPT, "--interface=lo", "--jobs=1", "--cores=1", *options]
        command += ["--", study, "--untracked", "--json"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        started.append(subprocess.Popen(command, cwd=tmp_path, env=environment, **pipes))
        return started[-1]

    yield submit
    for process in started:
        process.terminate()
        process.communicate(timeout=60)
    for job in set(jobs(tmp_path)) - set(jobs(tmp_path, "cancelled")):
        with suppress(ProcessLookupError):
            os.killpg(job, signal.SIGKILL)


def test_a_study_runs_over_tls_and_outlives_a_job(submit, study, tmp_path):
    hangs_in_the_first_job = f"""
        import os, pathlib, time

        def y(slope, t):
            if "FIRST_JOB" in os.environ:
                pathlib.Path({str(tmp_path / "working")!r}).touch()
                time.sleep(90)
            return slope * t
    """
    path = study({"model.py": hangs_in_the_first_job})
    path.write_text(path.read_text() + "require = { first_passage = 0.99 }\n")
    script = submit(path, "--queue=short", "--account=lab", "--walltime=00:10:00")
    wait_until(lambda: (tmp_path / "working").exists() or script.poll() is not None)
    assert script.poll() is None, script.communicate()

    job = (tmp_path / "slurm" / "job.sh").read_text()
    asked = {"-p short", "-A lab", "-t 00:10:00", "--cpus-per-task=1", "--mem=2G"}
    assert asked <= set(re.findall(r"#SBATCH (.*)", job))
    if shutil.which("shellcheck"):
        subprocess.run(["shellcheck", "-"], input=job, text=True, check=True)
    [key] = tmp_path.glob("simcred-slurm/*/key.pem")
    assert key.parent.stat().st_mode & 0o077 == 0
    [address] = re.findall(r"tls://127\.0\.0\.1:\d+", job)
    stranger = Security.temporary()
    stranger.tls_ca_file = str(key.with_name("certificate.pem"))
    with pytest.raises(OSError, match=r"(?i)ssl|tls|timed out|closed"):
        Client(address, security=stranger, timeout=1, set_as_default=False)
    for process in (psutil.Process(script.pid), psutil.Process(jobs(tmp_path)[0])):
        assert {one.laddr.ip for one in process.net_connections()} == {"127.0.0.1"}

    os.killpg(jobs(tmp_path)[0], signal.SIGKILL)  # as at the end of its time
    printed, said = script.communicate(timeout=120)
    assert script.returncode == 3, said
    assert json.loads(printed)["validate"]["simulated"] == 200
    assert len(jobs(tmp_path)) == 2
    assert set(jobs(tmp_path, "cancelled")) == set(jobs(tmp_path))
    assert not key.exists()


def test_stopping_it_cancels_the_jobs(submit, study, tmp_path):
    script = submit(study())
    wait_until(lambda: jobs(tmp_path))
    script.terminate()
    script.communicate(timeout=60)
    assert script.returncode != 0
    assert jobs(tmp_path, "cancelled") == jobs(tmp_path)


@pytest.mark.parametrize(
    ("option", "message"),
    [("--queue=closed", "invalid partition"), ("--folder=two words", "another --folder")],
)
def test_a_job_that_cannot_run_is_refused_at_once(submit, study, tmp_path, option, message):
    script = submit(study(), option)
    _, said = script.communicate(timeout=60)
    assert script.returncode == 2
    assert message in said
    assert jobs(tmp_path) == []
