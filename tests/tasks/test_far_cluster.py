"""A cluster whose workers share no folder with the client."""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from distributed import Client, Security

import simcred
from services import DaskCluster
from simcred import RunError, StudyError
from studies import LINE, command, ensemble, write


@pytest.fixture(scope="module")
def far_client(far_cluster):
    with Client(far_cluster.address, set_as_default=False) as client:
        yield client


@pytest.fixture
def study(unshared, tmp_path):
    return lambda files=None, name="": write(unshared / tmp_path.name / name, LINE | (files or {}))


@pytest.fixture
def run(far_client, s3_store):
    def run(study, overrides=None, store=s3_store):
        options = {"scheduler": far_client, "store": store, "untracked": True}
        return simcred.run(study, overrides=overrides, **options)

    return run


def test_the_models_imports_and_files_travel_with_it(study, run, far_client):
    model = """
        import glob, os, pathlib, subprocess, sys
        import numba, numpy as np
        sys.path.append(os.path.join(os.path.dirname(__file__), "../../common"))
        import aside
        from pack.deep import double

        def y(slope, t):
            import late
            if len(slope) > 10:
                import rare
                assert open("listed.txt").read() == "read only in the run"
            parts = [
                np.loadtxt("tables/a.txt"),
                float(pathlib.Path(__file__).with_name("b.txt").read_text()),
                len(glob.glob("parts/*")),
                int(subprocess.check_output(["./solver"])),
                late.K,
                aside.K,
            ]
            return double(slope) * t + sum(parts)
    """
    files = {
        "src/model.py": model,
        "src/b.txt": "20",
        "src/late.py": "K = 40000",
        "src/rare.py": "",
        "src/pack/__init__.py": "",
        "src/pack/deep.py": "import numba\n@numba.njit\ndef double(x): return 2 * x",
        "../common/aside.py": "K = 500000",
        "tables/a.txt": "100",
        "parts/one": "",
        "listed.txt": "read only in the run",
        "solver": "#!/bin/sh\necho 3000",
    }
    path = study(files, "study")
    path.with_name("solver").chmod(0o755)
    assert not any(far_client.run(os.path.exists, str(path)).values())
    stored = ensemble(run(path, {"model": {"python": "src/model.py:y", "files": ["listed.txt"]}}))
    np.testing.assert_allclose(stored.y, 2 * stored.slope * stored.time + 543121)


def test_two_users_files_of_the_same_names_never_mix(study, far_cluster, s3_store):
    model = """
        import time
        def y(slope, t):
            import helper
            time.sleep(0.1)
            return helper.K + float(open("k.txt").read()) + 0 * t
    """

    def agreement(k):
        files = {"helper.py": f"K = {k}", "k.txt": str(10 * k), "test.csv": f"t,y\n1,{11 * k}\n"}
        flags = ["--scheduler", far_cluster.address, "--store", s3_store, "--untracked"]
        path = study({"model.py": model, **files}, str(k))
        chunks, passes = "validate.chunks.realizations=5", "validate.require.accumulated=1"
        return command("run", path, *flags, "--set", chunks, "--set", passes)

    with ThreadPoolExecutor() as threads:
        for done in threads.map(agreement, (1, 2)):
            assert done.returncode == 0, done.stderr


def test_a_local_store_that_workers_cannot_see_is_refused_unless_they_need_none(study, run):
    with pytest.raises(StudyError, match=r"worker tcp://\S+ cannot see the store .*s3://"):
        run(path := study(), store=None)
    assert not [one for one in (path.parent / "results").rglob("*") if one.is_file()]
    assert run(path, {"validate.keep": False}, store=None).summary["validate"]["simulated"] == 200


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return 2 * t if os.path.exists('k.txt') else t", "another 'y' on a worker"),
        ("return float(open('k.txt').read()) if len(slope) > 10 else t", "list it in the model's"),
        ("return float(open('{folder}/k.txt').read())", "by that absolute path"),
    ],
)
def test_a_file_that_did_not_travel_never_gives_a_wrong_number(study, run, body, message):
    model = "import os\ndef y(slope, t):\n    " + body.format(folder=study().parent)
    with pytest.raises(RunError, match=message):
        run(study({"model.py": model, "k.txt": "2"}))


def test_another_version_is_caught_at_the_start_and_on_joining(rig, processes, start_run, tmp_path):
    write(tmp_path / "site", {"numpy-1.2.dist-info/METADATA": "Name: numpy\nVersion: 1.2"})
    cluster, rig = DaskCluster(processes, workers=0), rig()
    flags = ["--untracked", "--scheduler", cluster.address]
    waiting = start_run(rig, *flags)
    waiting.wait_for(lambda: "no worker" in waiting.said())
    cluster.add_worker({"PYTHONPATH": str(tmp_path / "site")})
    assert waiting.wait(60) == 1
    refused = start_run(rig, *flags, "--store", tmp_path / "other")
    assert refused.wait(60) == 1
    for run in (waiting, refused):
        assert f"numpy is 1.2 there and {np.__version__} here" in run.said()
    assert rig.calls == 0
    assert not (tmp_path / "other/ensembles").exists()


def test_dasks_tls_settings_hold_for_the_local_cluster_too(rig, start_run):
    made, rig = Security.temporary(), rig()
    files = write(rig.folder, {"cert.pem": made.tls_ca_file, "key.pem": made.tls_client_key}).parent
    tls = {"REQUIRE_ENCRYPTION": "True", "TLS__CA_FILE": files / "cert.pem"}
    for role in ("SCHEDULER", "WORKER", "CLIENT"):
        tls |= {f"TLS__{role}__CERT": files / "cert.pem", f"TLS__{role}__KEY": files / "key.pem"}
    settings = {f"DASK_DISTRIBUTED__COMM__{name}": str(value) for name, value in tls.items()}
    assert start_run(rig, "--untracked", env=settings).summary()["validate"]["simulated"] == 768
