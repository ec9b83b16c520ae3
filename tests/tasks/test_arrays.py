import subprocess
import sys

import dask.array as da
import numpy as np
import pytest
import xarray as xr

import oracle
import simcred
from studies import METRICS

RANDOM = np.random.default_rng(1)
T = np.linspace(0, 2, 70)
ENSEMBLE, MEASURED = RANDOM.normal(3, 0.1, (3000, 70)), RANDOM.normal(3, 0.02, (3, 70))
MEASURED[0, 10:20] = MEASURED[1, 50:] = np.nan


def labelled(values, first):
    return xr.DataArray(values, dims=(first, "time"), coords={"time": T})


def test_a_case_worked_by_hand():
    ensemble = [[0, 0, 0, 0], [0, 1, 0, 0]]  # 1 ties with the tolerance, and so does not agree.
    measured = [[0, 0, np.nan, 0], [0, 0, 5, np.nan]]
    scores = simcred.reliability(ensemble, measured, 1).sel({"tolerance": 1})
    assert scores.instantaneous.values.tolist() == [1, 1 / 2, 0, 1]
    assert scores.first_passage.values.tolist() == [1, 1 / 2, 1 / 4, 1 / 4]
    late = [(1 + 1 / 2 + 2 / 3 + 1 / 3) / 4, (1 + 2 / 3 + 2 / 3 + 1 / 3) / 4]
    np.testing.assert_allclose(scores.accumulated, [1, 3 / 4, *late])


@pytest.mark.parametrize(
    "ensemble",
    [
        ENSEMBLE,
        np.asfortranarray(ENSEMBLE),
        labelled(ENSEMBLE, "realization").T,
        da.from_array(ENSEMBLE, chunks=(170, -1)),
        labelled(ENSEMBLE, "realization").chunk(realization=1000, time=16),
    ],
    ids=["numpy", "fortran", "xarray transposed", "dask", "xarray on dask, cut in time"],
)
def test_every_kind_of_array_gives_the_same_scores(ensemble):
    tolerances = ["8%", 0.2, 0.1 + 0.1 * T, lambda t: 0.3 - 0.1 * t]
    scores = simcred.reliability(ensemble, labelled(MEASURED, "experiment"), tolerances)
    assert scores.accumulated.dims == ("tolerance", "time")
    np.testing.assert_array_equal(scores.time, T)
    for index, widths in enumerate([0.08 * MEASURED, 0.2, 0.1 + 0.1 * T, 0.3 - 0.1 * T]):
        got = scores[METRICS].isel(tolerance=index).to_dataarray()
        np.testing.assert_allclose(got, oracle.metrics(ENSEMBLE, MEASURED, widths), rtol=1e-11)


@pytest.mark.parametrize(
    ("ensemble", "measured", "tolerance", "message"),
    [
        (ENSEMBLE.T, MEASURED, 1, "shapes are"),
        (ENSEMBLE[:0], MEASURED, 1, "nothing to compare"),
        (ENSEMBLE + 0j, MEASURED, 1, "real numbers"),
        (np.where(np.arange(3000)[:, None] == 7, np.nan, ENSEMBLE), MEASURED, 1, "realization 7 "),
        (ENSEMBLE, MEASURED, [], "at least one"),
        (ENSEMBLE, MEASURED, 1 - T, "not negative"),
        (labelled(ENSEMBLE, "r"), labelled(MEASURED, "e").assign_coords(time=T + 1), 1, "instants"),
    ],
)
def test_what_does_not_fit_is_refused(ensemble, measured, tolerance, message):
    with pytest.raises(ValueError, match=message):
        simcred.reliability(ensemble, measured, tolerance)


def test_it_imports_no_prefect():
    script = (
        "import simcred, sys; simcred.reliability([[1]], [1], 1); print('prefect' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"


def test_a_labelled_tolerance_is_matched_by_its_labels():
    measured = xr.DataArray([[1.0, 1], [5, 5]], {"experiment": ["a", "b"]}, ("experiment", "time"))
    by_experiment = xr.DataArray([6, 2], {"experiment": ["b", "a"]})
    assert simcred.reliability([[0, 0]], measured, by_experiment).accumulated.values.tolist() == [
        [1, 1]
    ]
    several = xr.DataArray([6, 2], dims="tolerance")
    assert simcred.reliability([[0, 0]], measured, several).accumulated.values.tolist() == [
        [1, 1],
        [0.5, 0.5],
    ]
