"""Public data with known answers. It is other people's, so these skip where it is absent."""

import csv
import json
import runpy

import numpy as np
import pytest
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


# Keys, then from the data's README: rows with values, step, and each output's first and last.
INSTRUMENTS = {
    "labview_decimal_comma.lvm": (
        {"columns": {"y0": "Excitation", "y1": "Response"}},
        (10, 3.90625e-5, [0.914018, 0.680572, 1.204792, 1.212775]),
    ),
    "hobo_20024370.txt": (
        {"columns": {"y0": "Temp*", "y1": "RH*"}},
        (101, 1800, [7.870, 12.896, 100.000, 93.061]),
    ),
    "ni_raw1.tdms": (
        {"columns": {"y0": "First  Channel"}},
        (2000, 2e-5, [-0.18402661, 0.00091556]),
    ),
    "analyser_case1.mat": (
        {"columns": {"y0": "Time_chan_1"}, "time": "Time_domain"},
        (4096, None, [0.030021405, -0.015599931]),
    ),
    "uff58_time_history.uff": ({}, (13, 5e-5, [-3.81956, -5.84096])),
    "vicell_export.xlsx": ({"columns": {"y0": "Total cells"}, "dt": 1}, (187, 1, [135, 2566])),
    "RSN6_IMPVALL.I_I-ELC180-hor1.AT2": ({}, (5372, 0.01, [0.0009984852, -0.0001790158])),
}


def checked_sites(check, folder, sites, timed):
    """Each site's model has the outputs that it names, or else the one output y0."""
    models = ""
    for number, site in enumerate(sites.values()):
        outputs = dict.fromkeys(site.get("columns", ["y0"]), 0.0)
        models += f"def m{number}({'t' * timed(site)}): return {outputs}\n"
        site["model"] = f"models.py:m{number}"
    path = write(folder, {"study.toml": "", "models.py": models})
    return check(path, {"sites": sites})["sites"]


def first_and_last(site):
    (file,) = site["files"]
    return {c["for"]: [c["first"], c["last"]] for c in file["columns"] if c["use"] == "output"}


def test_every_instruments_file_reads_to_its_published_values(check, tmp_path):
    folder = shared("instruments")
    sites = {path.name: {"data": path} | INSTRUMENTS[path.name][0] for path in folder.iterdir()}
    for name, site in checked_sites(check, tmp_path, sites, lambda _: True).items():
        (experiment,), (rows, step, ends) = site["experiments"], INSTRUMENTS[name][1]
        outputs = experiment["outputs"].values()
        assert {experiment["rows"], *(one["count"] for one in outputs)} == {rows}, name
        read = [value for ends in first_and_last(site).values() for value in ends]
        assert read == pytest.approx(ends, rel=0, abs=5e-9), name
        if step:
            span = [experiment["start"], experiment["stop"]]
            assert span == pytest.approx([0, (rows - 1) * step]), name


def plainly_parsed(path):
    """Its columns of numbers, by name, each with no gaps."""
    lines = path.read_text("utf-8-sig").splitlines()
    if path.suffix == ".dat":  # NIST's files state that their data begin at line 61.
        names, *rows = [line.removeprefix("Data:").split() for line in lines[59:] if line.strip()]
    else:
        names, *rows = [row for row in csv.reader(lines) if row and not row[0].startswith("[")]
    return {
        name: [float(cell) for cell in cells if cell not in ("", "NaN")]
        for name, *cells in zip(names, *rows, strict=True)
        if name not in ("", "rownames")
    }


def test_every_column_of_every_other_file_reads_as_a_plain_parse_does(check, tmp_path):
    folder, sites, expected = shared("README.md").parent, {}, {}
    for path in sorted(folder.glob("*/**/*.*")):
        if path.name not in INSTRUMENTS:
            columns = expected[path.name] = plainly_parsed(path)
            outputs = [name for name in columns if name not in ("t", "t_s", "Time")]
            sites[path.name] = {"data": path, "columns": {name: name for name in outputs}}

    def timed(site):
        return len(site["columns"]) < len(expected[site["data"].name])

    assert len(sites) >= 26
    for name, site in checked_sites(check, tmp_path, sites, timed).items():
        (experiment,), columns = site["experiments"], expected[name]
        for column, read in experiment["outputs"].items():
            values = columns.pop(column)
            ends = [values[0], values[-1]] if values else [None, None]
            assert (read["count"], first_and_last(site)[column]) == (len(values), ends), name
            assert read["sum"] == pytest.approx(sum(values), rel=1e-9), name
        for times in columns.values():
            assert [experiment["start"], experiment["stop"]] == [times[0], times[-1]], name
