"""The coupling job on other people's data: NIST's certified fits, and two measured tanks."""

import re

import numpy as np
import pytest
from scipy.optimize import least_squares

from studies import shared, write

SATURATING = "def y(x, b1, b2): return b1 * (1 - np.exp(-b2 * x))"
RATIONAL = """def y(x, b1, b2, b3, b4, b5, b6, b7):
    return (b1 + b2 * x + b3 * x**2 + b4 * x**3) / (1 + b5 * x + b6 * x**2 + b7 * x**3)"""
MODELS = {"BoxBOD": SATURATING, "Misra1a": SATURATING, "Hahn1": RATIONAL, "Thurber": RATIONAL}


@pytest.mark.parametrize("start", [0, 1])
@pytest.mark.parametrize("name", MODELS)
def test_nists_certified_values_and_standard_errors_are_found(name, start, tmp_path, run):
    file = shared(f"nist-strd/{name}.dat")
    table = np.loadtxt(re.findall(r"^ +b\d =(.*)", file.read_text(), re.M))
    squares = float(re.search(r"Residual Sum of Squares: +(\S+)", file.read_text())[1])
    unknowns = "".join(f"b{k} = {{ start = {x} }}\n" for k, x in enumerate(table[:, start], 1))
    study = f"""model = "model.py:y"
        [inputs]
        x = {{ column = "x" }}
        {unknowns}
        [sites.nist]
        data = '{file}'
        [coupling]
    """
    files = {"study.toml": study, "model.py": f"import numpy as np\n{MODELS[name]}"}

    job = run(write(tmp_path, files)).summary["coupling"]

    assert job["converged"]
    assert list(job["parameters"].values()) == pytest.approx(table[:, 2], rel=1e-6, abs=0)
    assert list(job["standard_errors"].values()) == pytest.approx(table[:, 3], rel=1e-3, abs=0)
    assert job["objective"] == pytest.approx(squares, rel=1e-8)


TANKS = """
    import numpy as np

    def tank(t, inflow, drain, start):
        shape = np.broadcast_shapes((1, len(t)), np.shape(inflow), np.shape(drain), np.shape(start))
        inflow, drain, level = (np.full(shape, one).T.copy() for one in (inflow, drain, start))
        for now, step in enumerate(np.diff(t)):
            change = inflow[now] - drain[now] * np.sqrt(level[now])
            level[now + 1] = np.maximum(level[now] + step * change, 0)
        return level.T

    def upper(t, pump, k1, k4, upper_start):
        return {"outflow": k1 * np.sqrt(tank(t, k4 * pump, k1, upper_start))}

    def lower(t, inflow, k3, lower_start):
        return {"level": tank(t, inflow, k3, lower_start)}
"""
TANKS_STUDY = """
    model = {{ couple = ["tanks.py:upper", "tanks.py:lower"], links = {{ inflow = "outflow" }} }}
    [inputs]
    k1 = {{ low = 0.005, high = 0.2 }}
    k3 = {{ low = 0.005, high = 0.2 }}
    k4 = {{ low = 0.005, high = 0.2 }}
    upper_start = {{ low = 0, high = 20 }}
    lower_start = {{ low = 0, high = 10 }}
    [sites.estimation]
    data = '{file}'
    dt = 4
    columns = {{ level = "yEst" }}
    inputs = {{ pump = {{ column = "uEst" }} }}
    [sites.validation]
    data = '{file}'
    dt = 4
    columns = {{ level = "yVal" }}
    inputs = {{ pump = {{ column = "uVal" }} }}
    [coupling]
    sites = ["estimation"]
    [validate]
    sites = ["validation"]
    inputs_from = "coupling"
    realizations = 1000
    tolerance = [0.5, 1.0]
    [predict]
    sites = ["validation"]
    inputs_from = "coupling"
    realizations = 1000
"""


def lower_level(pump, k1, k3, k4, upper, lower):
    """Both tanks as one model."""
    levels = []
    for voltage in pump:
        levels.append(lower)
        between = k1 * upper**0.5
        upper = max(upper + 4 * (k4 * voltage - between), 0)
        lower = max(lower + 4 * (between - k3 * lower**0.5), 0)
    return np.array(levels)


def test_the_tanks_are_fitted_on_one_record_and_scored_on_the_other(tmp_path, run):
    file = shared("tanks/dataBenchmark.csv")
    pump, new_pump, level, new_level = np.loadtxt(
        file, delimiter=",", skiprows=1, usecols=range(4), unpack=True
    )
    start = [0.05, 0.05, 0.05, 5, 5]
    best = least_squares(lambda x: lower_level(pump, *x) - level, start, x_scale=start, ftol=1e-14)
    errors = np.sqrt(
        2 * best.cost / (len(level) - 5) * np.linalg.inv(best.jac.T @ best.jac).diagonal()
    )
    missed = lower_level(new_pump, *best.x) - new_level

    result = run(write(tmp_path, {"study.toml": TANKS_STUDY.format(file=file), "tanks.py": TANKS}))

    job = result.summary["coupling"]
    assert job["objective"] == pytest.approx(2 * best.cost, rel=1e-6)
    assert list(job["parameters"].values()) == pytest.approx(best.x, rel=1e-4)
    assert list(job["standard_errors"].values()) == pytest.approx(errors, rel=0.01)
    mean = result.data["predict/validation"]["mean"].sel(output="level").values
    assert np.std(mean - new_level) == pytest.approx(np.std(missed), rel=0.01)
    scores = [one["accumulated"] for one in result.summary["validate"]["results"]]
    assert scores == pytest.approx([np.mean(abs(missed) < limit) for limit in (0.5, 1)], abs=0.02)
    assert not any("same data" in warning for warning in result.summary["warnings"])
