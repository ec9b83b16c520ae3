"""The least that a run could take: python benchmarks/bare.py cluster|flow"""

import sys
from importlib import import_module

DEPENDENCIES = "jinja2 numba pyarrow pydantic rich.console scipy.special typer xarray zarr"


def cluster():
    for name in DEPENDENCIES.split():
        import_module(name)
    from distributed import Client, LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, **loopback) as one, Client(one) as client:
        client.submit(int).result()


def flow():
    import prefect

    @prefect.flow
    def empty():
        pass

    empty()


if __name__ == "__main__":
    {"cluster": cluster, "flow": flow}[sys.argv[1]]()
