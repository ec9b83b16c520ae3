"""Public data with known answers. It is other people's, so these skip where it is absent."""

import json
import runpy

import numpy as np
import xarray as xr
from scipy.integrate import solve_ivp

import oracle
from studies import METRICS, command, shared, write


def run_command(client, folder, files):
    done = command(
        "run",
        write(folder, files),
        "--json",
        "--untracked",
        "--scheduler",
        client.scheduler.address,
    )
    assert done.returncode == 0, done.stderr
    summary = json.loads(done.stdout)
    return summary["validate"], xr.open_datatree(summary["paths"]["results"], engine="zarr")[
        "validate"
    ]


def test_the_sandia_thermal_table_within_sampling_error(client, tmp_path):
    """Dowding, Pilch and Hills (2008). The references are exact means over the 30 coupons."""
    data = shared("thermal").as_posix()
    study = f"""
        model = "slab.py:temperature"
        [inputs]
        flux = 1000.0
        thickness = 0.0254
        k = {{ samples = '{data}/material.csv', column = "k_W_mC" }}
        rho_cp = {{ samples = '{data}/material.csv', column = "rhoCp_J_m3C" }}
        [sites.ensemble]
        data = '{data}/ensemble_q1000_L0254.csv'
        columns = {{ temperature = "exp*" }}
        [validate]
        realizations = 200_000
        tolerance = ["5%", "10%"]
    """
    model = """
        import numpy as np

        def temperature(flux, thickness, k, rho_cp, t):
            fourier = k / rho_cp * t / thickness**2
            series = sum(np.exp(-((n * np.pi) ** 2) * fourier) / n**2 for n in range(1, 7))
            rise = flux * thickness / k * (fourier + 1 / 3 - 2 / np.pi**2 * series)
            return 25 + np.where(t > 0, rise, 0)
    """
    job, _ = run_command(client, tmp_path, {"study.toml": study, "slab.py": model})
    scores = [[one["first_passage"], one["accumulated"]] for one in job["results"]]
    expected = [[0.300000, 0.390909], [0.641667, 0.697727]]
    np.testing.assert_allclose(scores, expected, atol=3 * 0.5 / 200_000**0.5)


def test_the_fire_institutes_curves_against_nists_mass_count_for_count(client, tmp_path):
    """DBI's simulations, before and after calibration, of Leventon and De Lannoye's (2023) test."""
    data = shared("gasification").as_posix()
    sites = "".join(
        f"""
        [sites.{name}]
        data = '{data}/measured/MaCFP-PMMA_Gasification_q50_Mass_R3.csv'
        inputs = {{ curve = '{data}/simulated/{curve}_Gasification_q50_Mass_R3.csv' }}
        """
        for name, curve in (("before", "DBI-1"), ("after", "DBI-cal"))
    )
    model = """
        import numpy as np

        def mass(curve, t):
            return np.interp(t, *np.loadtxt(curve, delimiter=",", skiprows=2).T)
    """
    study = f'model = "fds.py:mass"\nvalidate = {{ realizations = 1, tolerance = 1 }}\n{sites}'
    job, results = run_command(client, tmp_path, {"study.toml": study, "fds.py": model})
    for one, (agreeing, first_miss) in zip(job["results"], [(144, 119), (376, 376)], strict=True):
        scores = results[one["site"]].to_dataset().squeeze()
        assert (scores.sizes["time"], scores.instantaneous.sum()) == (481, agreeing)
        assert scores.time[scores.first_passage == 0][0] == first_miss
        assert one["accumulated"] == agreeing / 481


def test_a_lumped_heat_balance_against_nists_copper_disc(client, tmp_path):
    """The flux is the test's nominal one, and copper's properties are handbook values."""
    data = shared("gasification/measured/Black-Copper_q50_Temp.csv")
    study = f"""
        model = "disc.py:temperature"
        [inputs]
        flux = {{ dist = "normal", mean = 50e3, std = 1e3 }}
        losses = {{ low = 5, high = 25 }}
        [sites.disc]
        data = '{data.as_posix()}'
        grid = {{ start = 0, stop = 100, step = 0.25 }}
        [validate]
        realizations = 4000
        tolerance = ["3%", {{ column = "Uc_Temp", scale = 2 }}]
        chunks = {{ steps = 150 }}
    """
    model = """
        import numpy as np

        START = 294.07

        def rate(kelvin, flux, losses):
            gained = 0.92 * (flux - 5.670e-8 * (kelvin**4 - START**4)) - losses * (kelvin - START)
            return gained / (8933 * 0.003175 * (355 + 0.103 * kelvin))

        def temperature(flux, losses, t, state):
            before, kelvin = (0.0, START + 0 * flux) if state is None else state
            history = []
            for now in t:
                halfway = kelvin + (now - before) / 2 * rate(kelvin, flux, losses)
                before, kelvin = now, kelvin + (now - before) * rate(halfway, flux, losses)
                history.append(kelvin)
            return np.hstack(history), (before, kelvin)
    """
    job, results = run_command(client, tmp_path, {"study.toml": study, "disc.py": model})
    # The same draws, through SciPy's integrator and the plain twin.
    t, measured, uncertainty = np.loadtxt(data, delimiter=",", skiprows=2).T
    draws = xr.open_zarr(job["ensembles"]["disc"][0]["path"], chunks=None)
    rate, inputs = (
        runpy.run_path(tmp_path / "disc.py")["rate"],
        (draws.flux.values, draws.losses.values),
    )
    start = np.full(4000, 294.07)
    solved = solve_ivp(
        lambda _, kelvin: rate(kelvin, *inputs), (0, 100), start, t_eval=t, rtol=1e-9
    )
    for index, widths in enumerate([0.03 * measured, 2 * uncertainty]):
        scores = (
            results["disc"].to_dataset()[METRICS].isel(output=0, tolerance=index).to_dataarray()
        )
        np.testing.assert_allclose(
            scores, oracle.metrics(solved.y, measured[None], widths), atol=1e-3
        )
    loose, tight = job["results"]
    assert 0.95 > loose["accumulated"] > tight["accumulated"] > 0.05  # Both tolerances bite.
