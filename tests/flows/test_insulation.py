"""NIST's insulation test (Leventon and De Lannoye 2023): fit two depths, validate on a third."""

import inspect

import numpy as np
from scipy.optimize import least_squares

from studies import shared, write

DATA = "gasification/measured/Black-Insulation_q50_Temp.csv"
PARAMETERS = ["conductivity", "rise", "back_loss"]
TOLERANCE = 10.0

STUDY = """
    model = "model.py:board"
    [inputs]
    # The published conductivity, with each number taken to be good to 20%. The back is a guess.
    conductivity = {{ dist = "lognormal", mean = 0.0576, std = 0.0115 }}
    rise = {{ dist = "lognormal", mean = 1.39e-3, std = 0.28e-3 }}
    back_loss = {{ dist = "lognormal", mean = 15, std = 15 }}

    [sites.outer]
    data = '{data}'
    columns = {{ shallow = "Temperature_x_5-72mm", deep = "Temperature_x_17-16mm" }}
    grid = {{ start = 0, stop = 1200, step = 4 }}
    [sites.between]
    data = '{data}'
    columns = {{ middle = "Temperature_x_11-44mm" }}
    grid = {{ start = 0, stop = 1200, step = 4 }}

    [calibrate]
    sites = ["outer"]
    ess = 400
    parameters = {parameters}

    [jobs.before]
    kind = "validate"
    sites = ["between"]
    tolerance = {tolerance}
    realizations = 1000
    [jobs.after]
    kind = "validate"
    sites = ["between"]
    tolerance = {tolerance}
    realizations = 1000
    inputs_from = "calibrate"
"""


def board(conductivity, rise, back_loss, t):
    """Five layers of 5.72 mm under 50 kW/m2, by finite volumes.

    The conductivity is that at 533 K, and grows by the share `rise` for each kelvin. The front
    radiates and loses 10 W/(m2 K), and the back loses `back_loss`.
    """
    given = np.broadcast_arrays(conductivity, rise, back_loss)
    conductivity, rise, back_loss = np.reshape(given, (3, -1))
    ambient, spacing, emissivity, stefan = 290.3, 0.00286, 0.95, 5.670374e-8
    capacity = 256 * 1070 * spacing * np.r_[0.5, np.ones(9), 0.5][:, None]
    nodes, flux = np.full((11, len(rise)), ambient), np.zeros((12, len(rise)))
    history = [nodes[2:7:2]]
    for step in np.diff(t):
        local = conductivity * np.exp(rise * ((nodes[1:] + nodes[:-1]) / 2 - 533))
        # No step may carry more heat than evens two nodes out, whatever the priors propose.
        conductance = np.minimum(local / spacing, 0.9 * capacity[0] / step)
        flux[1:-1] = conductance * (nodes[:-1] - nodes[1:])
        radiated = stefan * (nodes[0] ** 4 - ambient**4)
        flux[0] = emissivity * (50e3 - radiated) - 10 * (nodes[0] - ambient)
        flux[-1] = back_loss * (nodes[-1] - ambient)
        change = step * (flux[:-1] - flux[1:]) / capacity
        # The faces' losses are stiff, so they are taken implicitly.
        change[0] /= 1 + step * (4 * emissivity * stefan * nodes[0] ** 3 + 10) / capacity[0]
        change[-1] /= 1 + step * back_loss / capacity[-1]
        nodes = nodes + change
        history.append(nodes[2:7:2])
    return dict(zip(["shallow", "middle", "deep"], np.moveaxis(history, 0, -1), strict=True))


def test_calibrating_on_two_depths_makes_the_model_reliable_at_the_third(tmp_path, run):
    files = {
        "study.toml": STUDY.format(data=shared(DATA), parameters=PARAMETERS, tolerance=TOLERANCE),
        "model.py": f"import numpy as np\n\n{inspect.getsource(board)}",
    }
    result = run(write(tmp_path, files))
    t, shallow, middle, deep = np.loadtxt(shared(DATA), delimiter=",", skiprows=2).T[:4]

    def misses(values, **measured):
        outputs = board(*values, t[::4])
        return [np.interp(t, t[::4], outputs[name][0]) - own for name, own in measured.items()]

    fit = result.summary["calibrate"]
    mean, std = np.array([[fit["parameters"][k][s] for k in PARAMETERS] for s in ("mean", "std")])
    noise = np.array([[fit["noise"][name]["mean"]] for name in ("shallow", "deep")])
    start = np.array([0.0576, 1.39e-3, 10])
    best = least_squares(
        lambda factors: np.ravel(misses(factors * start, shallow=shallow, deep=deep) / noise),
        np.ones(3),
    )
    assert fit["converged"]
    np.testing.assert_allclose((mean - best.x * start) / std, 0, atol=0.5)
    # The misses are the model's, not noise, so the posterior is too narrow, and the job says so.
    assert {doubt["output"] for doubt in fit["doubts"]} == {"shallow", "deep"}

    before, after = (result.summary["jobs"][k]["results"][0] for k in ("before", "after"))
    agreeing = np.mean(np.abs(misses(mean, middle=middle)) < TOLERANCE)
    assert abs(after["accumulated"] - agreeing) < 0.02
    assert before["accumulated"] < 0.5 < 0.9 < after["accumulated"]
