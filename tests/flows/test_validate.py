"""The scores of whole studies, against closed forms and the plain twin."""

import numpy as np
import pytest
from scipy.stats import norm

import oracle
import simcred
from studies import csv, curves, ensemble, simulated

N = 40_000
SAMPLING = 4 * 0.5 / N**0.5
STANDARD = {"dist": "normal", "mean": 0, "std": 1}


def within(width):
    return 2 * norm.cdf(width) - 1


def test_a_random_slope_has_its_closed_forms(study, run):
    t = np.arange(1.0, 9)
    result = run(study({"test.csv": csv(t=t, y=t)}), {"validate.realizations": N})
    now = within(0.25 / (0.1 * t))  # The error only grows, so first passage is instantaneous.
    expected = [now, now, now.cumsum() / t]
    np.testing.assert_allclose(curves(result)[:, 0, 0], expected, atol=SAMPLING)
    (final,) = result.summary["validate"]["results"]
    assert [final["first_passage"], final["accumulated"]] == curves(result)[1:, 0, 0, -1].tolist()


def test_white_noise_has_its_closed_forms(study, run):
    steps = np.arange(1.0, 7)
    files = {"model.py": "def y(slope, t): return slope", "test.csv": csv(t=steps, y=0 * steps)}
    settings = {"inputs.slope": {"process": "white", "std": 0.25}, "validate.realizations": N}
    p = np.full(6, within(1))
    np.testing.assert_allclose(
        curves(run(study(files), settings))[:, 0, 0], [p, p**steps, p], atol=SAMPLING
    )


@pytest.mark.parametrize(
    ("own_input", "joint"),
    [({}, within(1) - within(0.5)), ({"a": STANDARD}, None)],
    ids=["shared", "own"],
)
def test_two_sites_have_their_joint_closed_forms(study, run, own_input, joint):
    """Site `lab` agrees for a in (-1, 1), and `field` for a in (0.5, 2.5) or (-2.5, -0.5)."""
    files = {
        "model.py": "def y(a, t): return a + 0 * t",
        "test.csv": csv(t=[0, 1, 2], y=[0, 0, 0]),
        "field.csv": csv(t=[0, 0.5], up=[1.5, 1.5], down=[-1.5, -1.5]),
    }
    field = {"data": "field.csv", "columns": {"y": ["up", "down"]}, "inputs": own_input}
    settings = {"inputs": {"a": STANDARD}, "sites.field": field, "validate.tolerance": 1}
    result = run(study(files), settings | {"validate.realizations": N})
    independent = within(1) * (within(2.5) - within(0.5)) / 2
    expected = {"independent": independent, "joint": independent if joint is None else joint / 2}
    (overall,) = result.summary["validate"]["overall"]
    for way, value in expected.items():
        np.testing.assert_allclose(
            curves(result, "overall/validate", combination=way), value, atol=SAMPLING
        )
        np.testing.assert_allclose(list(overall[way].values()), value, atol=SAMPLING)


def test_a_sites_outputs_must_agree_together_to_agree_jointly(study, run):
    """Each output agrees at one of the two instants, but never both at the same one."""
    files = {
        "model.py": "def y(t): return {'u': t, 'v': 1 - t}",
        "test.csv": csv(t=[0, 1], u=[0, 0], v=[0, 0]),
    }
    (overall,) = run(study(files), {"inputs": {}}).summary["validate"]["overall"]
    assert overall["independent"] == {"first_passage": 0, "accumulated": 0.25}
    assert overall["joint"] == {"first_passage": 0, "accumulated": 0}


def test_sites_outputs_gaps_grids_and_windows_match_the_twin(study, run):
    random = np.random.default_rng(5)
    t = {"lab": np.sort(random.uniform(0, 3, 90)), "field": np.linspace(0.5, 4, 20)}
    files = {"model.py": "def y(slope, t): return {'u': slope * t**2, 'v': slope + t}"}
    measured = {}
    for site, own in t.items():
        measured[site] = np.array([own**2, 1 + own])[:, None] + random.normal(
            0, 0.05, (2, 2, len(own))
        )
        measured[site][random.random((2, 2, len(own))) < 0.2] = np.nan
        for number, (u, v) in enumerate(measured[site].swapaxes(0, 1)):
            files[f"{site}{number}.csv"] = csv(t=own, u=u, v=v)
    settings = {
        "sites.lab": {
            "data": "lab*.csv",
            "grid": {"start": 0, "stop": 3, "step": 0.4},
            "window": [1, 2.5],
        },
        "sites.field": {"data": "field*.csv"},
        "validate.tolerance": {"u": "0.1 + 10%", "v": "5% of peak"},
    }
    result, sites = run(study(files), settings), []
    for site, own in t.items():
        scored = (own >= 1) & (own <= 2.5) if site == "lab" else own > 0
        stored, (u, v) = (
            ensemble(result, site).interp(time=own[scored]),
            measured[site][..., scored],
        )
        widths = {
            "u": 0.1 + 0.1 * abs(u),
            "v": 0.05 * np.nanmax(abs(measured[site][1]), axis=1, keepdims=True),
        }
        agrees = True
        for output, values in (("u", u), ("v", v)):
            expected = oracle.metrics(stored[output].values, values, widths[output])
            np.testing.assert_allclose(
                curves(result, f"validate/{site}", output=output)[:, 0], expected
            )
            agrees &= oracle.agreement(stored[output].values, values, widths[output]) | np.isnan(
                values
            )
        sites.append((own[scored], agrees, ~(np.isnan(u) & np.isnan(v))))
    expected = oracle.joint(sites, result.data["overall/validate"].time.values)
    np.testing.assert_allclose(
        curves(result, "overall/validate", combination="joint")[:, 0], expected
    )
    summary = result.summary["validate"]
    product = np.prod([one["accumulated"] for one in summary["results"]])
    assert summary["overall"][0]["independent"]["accumulated"] == pytest.approx(product)


def test_experiments_with_their_own_inputs_are_scored_against_their_own_ensembles(study, run):
    files = {
        "model.py": "def y(offset, base, t): return offset + base",
        "a.csv": "t,drive,y\n0,1,11\n1,2,12\n2,3,13\n",
        "b.csv": "t,drive,y\n0.5,7,27\n1.5,5,99\n",
    }
    inputs = {"offset": {"per_experiment": {"b": 20, "a": 10}}, "base": {"column": "drive"}}
    result = run(study(files), {"inputs": inputs, "sites.lab.data": ["a.csv", "b.csv"]})
    assert [one["experiments"] for one in result.summary["validate"]["ensembles"]["lab"]] == [
        ["a"],
        ["b"],
    ]
    assert simulated(result) == 2 * 200
    assert curves(result)[:, 0, 0].tolist() == [
        [1, 1, 1, 0, 1],
        [1, 1, 1, 0.5, 0.5],
        [1, 1, 1, 0.75, 0.75],
    ]


@pytest.mark.parametrize(
    ("tolerance", "label"),
    [
        ({"column": "band"}, "band"),
        ({"column": "half", "scale": 2}, "2 x half"),
        ("model.py:band", "model.py:band"),
        ({"y": {"function": "model.py:band"}}, "model.py:band"),
    ],
)
def test_a_tolerance_can_vary_in_time(study, run, tolerance, label):
    files = {
        "model.py": "def y(t): return t\ndef band(t): return t / 2",
        "test.csv": "t,y,band,half\n1,2,0.5,0.25\n2,3,1,0.5\n3,4,1.5,0.75\n",
    }
    result = run(study(files), {"inputs": {}, "validate.tolerance": tolerance})
    assert curves(result)[0].ravel().tolist() == [0, 0, 1]
    assert result.summary["validate"]["results"][0]["tolerance"] == label


@pytest.mark.parametrize(
    ("require", "passed"),
    [
        ({"accumulated": 0.3}, True),  # exactly the lowest score
        ({"accumulated": 0.31}, False),
        ({"accumulated": 1, "first_passage": 1, "tolerance": 20}, True),
        ({"first_passage": 0.01, "tolerance": 2.5}, False),
        ([{"accumulated": 0.3}, {"accumulated": 0.9, "tolerance": 2.5}], False),
    ],
)
def test_require_covers_every_result_or_one_tolerance(study, run, require, passed):
    files = {"model.py": "def y(t): return t", "test.csv": csv(t=range(10), y=[0] * 10)}
    settings = {"inputs": {}, "validate.tolerance": [2.5, 20], "validate.require": require}
    summary = run(study(files), settings).summary
    assert summary["validate"]["passed"] is summary["passed"] is passed


@pytest.mark.parametrize(
    ("rows", "reason"), [("0,0\n1,1", "is zero at t = 0"), ("0,-1\n1,1", "cross zero")]
)
def test_a_relative_tolerance_near_zero_gets_a_warning(study, check, rows, reason):
    path = study({"test.csv": f"t,y\n{rows}\n"})
    (warning,) = check(path, {"validate.tolerance": ["5%", "5% of peak"]})["warnings"]
    assert reason in warning
    assert "% of peak" in warning


def test_a_second_job_shares_the_ensemble_and_can_run_alone(study, run):
    path, second = study(), {"jobs.wide": {"kind": "validate", "tolerance": 9, "realizations": 300}}
    result = run(path, second, fresh=True)
    assert result.summary["jobs"]["wide"]["simulated"] == 100
    assert (curves(result, "jobs/wide/lab") == 1).all()
    assert "validate" not in run(path, second, jobs=["wide"]).summary


def test_validation_data_is_what_is_scored(study, run):
    path = study({"other.csv": "t,y\n1,50\n"})
    assert (curves(run(path, {"sites.lab.validation_data": "other.csv"})) == 0).all()


def test_a_study_built_in_code_takes_any_callable(study, run):
    path, scale = study(), np.array(1.0)
    built = simcred.Study(
        folder=path.parent,
        model=lambda slope, t: scale * slope * t,
        inputs={"slope": {"dist": "normal", "mean": 1, "std": np.float64(0.1)}},
        sites={"lab": {"data": path.parent / "test.csv"}},
        validate={"realizations": 200, "tolerance": lambda t: 0.25},
    )
    np.testing.assert_array_equal(curves(run(built)), curves(run(path)))
    assert simulated(run(built)) == 0
    scale[...] = 5
    assert (curves(run(built)) == 0).all()


def test_outputs_measured_at_different_rates_get_a_warning_about_the_joint_score(study, check):
    files = {
        "model.py": "def y(slope, t): return {'u': t, 'v': t}",
        "test.csv": "t,u,v\n1,1,1\n2,2,\n3,3,\n",
    }
    assert "dominates the joint" in check(study(files))["warnings"][0]
