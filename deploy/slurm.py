"""Run a study on Slurm: the scheduler and simcred here, and a Dask worker in each job.

All that follows `--` goes to `simcred run`, whose output and exit status are this script's.
"""

import argparse
import os
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import dask
from dask.utils import parse_bytes
from dask_jobqueue import SLURMCluster
from distributed import Security
from distributed.utils import get_ip_interface


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("run", nargs="+", metavar="-- STUDY", help="and any other arguments of `simcred run`")
    add("--interface", required=True, help="this node's, on the compute nodes' network: ib0, say")
    add("--worker-interface", help="the compute nodes' own, if its name is another")
    add("--jobs", type=int, default=2, help="Slurm jobs (default: 2)")
    add("--cores", type=int, default=8, help="for each job (default: 8)")
    add("--memory", help="for each job, such as 16GiB (default: 1 GiB a core, and 1 more)")
    add("--walltime", default="01:00:00", help="for each job (default: 01:00:00)")
    add("--queue", help="the partition")
    add("--account", help="the account to charge")
    add(
        "--folder",
        type=lambda text: Path(text).resolve(),
        default="simcred-slurm",
        help="for the jobs' logs and key; the nodes must share it (default: simcred-slurm)",
    )
    options = parser.parse_args()
    if min(options.jobs, options.cores) < 1:
        parser.error("--jobs and --cores must be at least 1")
    if shlex.quote(str(options.folder)) != str(options.folder):  # dask-jobqueue quotes nothing.
        parser.error(f"{options.folder} has a space or a special character: give another --folder")
    try:
        get_ip_interface(options.interface)
        parse_bytes(options.memory or 0)
    except ValueError as error:
        parser.error(str(error))
    if not shutil.which("sbatch"):
        parser.error("sbatch is not on the PATH: run this on a node that can submit jobs")
    return options


def tls_settings(private: Path) -> dict[str, str]:
    """Dask's variables for a new key, which everyone who connects has to hold."""
    made, certificate, key = Security.temporary(), private / "certificate.pem", private / "key.pem"
    certificate.write_text(made.tls_ca_file)
    key.write_text(made.tls_client_key)
    settings = {"REQUIRE_ENCRYPTION": "True", "TLS__CA_FILE": str(certificate)}
    for role in ("SCHEDULER", "WORKER", "CLIENT"):
        settings |= {f"TLS__{role}__CERT": str(certificate), f"TLS__{role}__KEY": str(key)}
    return {f"DASK_DISTRIBUTED__COMM__{name}": value for name, value in settings.items()}


def slurm_cluster(options: argparse.Namespace) -> SLURMCluster:
    """What is not set here comes from `jobqueue.slurm` in Dask's configuration."""
    status_pages = "127.0.0.1:0"  # They have no TLS.
    return SLURMCluster(
        job_name="simcred",
        queue=options.queue,
        account=options.account,
        walltime=options.walltime,
        cores=options.cores,
        processes=1,  # Each thread runs its work in a child process.
        memory=options.memory or f"{options.cores + 1}GiB",
        python=shlex.quote(sys.executable),
        log_directory=str(options.folder),
        interface=options.worker_interface or options.interface,
        protocol="tls://",
        security=Security(),
        worker_extra_args=["--no-dashboard", "--dashboard-address", status_pages],
        scheduler_options={
            "interface": options.interface,
            "dashboard": False,
            "dashboard_address": status_pages,
        },
    )


def run_study(cluster: SLURMCluster, jobs: int, arguments: list[str]) -> int:
    command = [sys.executable, "-P", "-m", "simcred", "run", *arguments]
    command += ["--scheduler", cluster.scheduler_address]
    with subprocess.Popen(command, start_new_session=True) as run:
        for stop in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if signal.getsignal(stop) != signal.SIG_IGN:  # as it is under nohup
                signal.signal(stop, lambda *_: run.terminate())
        try:
            while run.returncode is None:
                cluster.scale(jobs=jobs)  # Asking again replaces the jobs that ran out of time.
                with suppress(subprocess.TimeoutExpired):
                    run.wait(timeout=5)
        finally:
            run.terminate()
    return run.returncode if run.returncode >= 0 else 1


def main() -> int:
    options = parse()
    options.folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="key-", dir=options.folder) as private:
        os.environ.update(tls_settings(Path(private)))
        dask.config.refresh()
        with slurm_cluster(options) as cluster:
            # Otherwise a wrong queue or account would leave the run waiting for workers.
            trial = subprocess.run(["sbatch", "--test-only"], input=cluster.job_script(), text=True)
            if trial.returncode != 0:
                print(f"Slurm refuses this job:\n{cluster.job_header}", file=sys.stderr)
                return 2
            print(f"The jobs' logs go to {options.folder}", file=sys.stderr)
            return run_study(cluster, options.jobs, options.run)


if __name__ == "__main__":
    sys.exit(main())
