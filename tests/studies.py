"""Small studies on disk, and ways to run and read them."""

import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

METRICS = ["instantaneous", "first_passage", "accumulated"]
SHARED_DATA = Path(__file__).parents[2] / "shared" / "data"

LINE = {
    "study.toml": """
        model = "model.py:y"
        [inputs]
        slope = { dist = "normal", mean = 1.0, std = 0.1 }
        [sites.lab]
        data = "test.csv"
        [validate]
        realizations = 200
        tolerance = 0.25
    """,
    "model.py": """
        def y(slope, t):
            return slope * t
    """,
    "test.csv": "t,y\n1,1.0\n2,2.1\n3,2.9\n",
}


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(textwrap.dedent(text), encoding="utf-8")
    return folder / "study.toml"


def csv(**columns):
    rows = zip(*columns.values(), strict=True)
    cells = [["" if np.isnan(value) else repr(float(value)) for value in row] for row in rows]
    return "".join(",".join(row) + "\n" for row in [list(columns), *cells])


def command(*arguments, **options):
    line = [sys.executable, "-m", "simcred", *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True, timeout=300, **options)


def ensemble_address(result, site="lab", index=0):
    return result.summary["validate"]["ensembles"][site][index]["path"]


def ensemble_path(result, site="lab", index=0):
    return Path(ensemble_address(result, site, index))


def ensemble(result, site="lab", index=0):
    return xr.open_zarr(ensemble_address(result, site, index), chunks=None).load()


def curves(result, group="validate/lab", **labels):
    """Over (metric, ...)."""
    return result.data[group].to_dataset()[METRICS].sel(labels).to_dataarray().values


def simulated(result):
    return result.summary["validate"]["simulated"]


def shared(name):
    if not (SHARED_DATA / name).exists():
        pytest.skip(f"other people's data, which is not in the repository: {SHARED_DATA / name}")
    return SHARED_DATA / name
