"""NIST's certified nonlinear fits (Statistical Reference Datasets)."""

import re

import numpy as np
import pytest
from numpy.polynomial.polynomial import polyval

from segment_cases import curve
from simcred.core.least_squares.problem import Measured, Unknown
from simcred.core.least_squares.residuals import Residuals
from simcred.core.least_squares.search import search
from studies import SHARED_DATA

FOLDER = SHARED_DATA / "nist-strd"
pytestmark = pytest.mark.skipif(
    not FOLDER.exists(), reason="NIST's files are not in ../shared/data"
)


def saturating(x, level, rate):
    return level * (1 - np.exp(-rate * x))


def rational(x, *b):
    return polyval(x, b[:4], tensor=False) / (1 + x * polyval(x, b[4:], tensor=False))


MODELS = {"BoxBOD": saturating, "Misra1a": saturating, "Hahn1": rational, "Thurber": rational}


@pytest.mark.parametrize("explore", [True, False], ids=["global", "local"])
@pytest.mark.parametrize("start", [0, 1])
@pytest.mark.parametrize("name", MODELS)
def test_the_certified_values_are_found_to_six_digits(name, start, explore):
    text = (FOLDER / f"{name}.dat").read_text()
    table = np.loadtxt(re.findall(r"^ +b\d =(.*)", text, re.M))
    y, x = np.loadtxt(text.rsplit("Data:", 1)[1].splitlines()[1:]).T
    residuals = Residuals(curve(MODELS[name], x), [Measured(y, np.arange(len(y)))])
    unknowns = [Unknown(f"b{k}", start=value) for k, value in enumerate(table[:, start])]

    found = search(residuals, unknowns, 0, guesses=table[None, :, start], explore=explore)

    np.testing.assert_allclose(found.best.point, table[:, 2], rtol=1e-6)
    assert found.best.converged
    assert not len(found.rivals)
    assert not len(found.best.directions.undetermined)
