"""Every form of random scalar, and what a draw may depend on."""

import numpy as np
import pytest
from scipy import stats

import simcred
from simcred.study.draws import random_scalars
from simcred.study.load import load

NORMAL = {"dist": "normal", "mean": 3, "std": 2}
PAIR = {"inputs": ["a", "b"], "matrix": [[1, -0.7], [-0.7, 1]]}


@pytest.fixture
def draw(tmp_path):
    (tmp_path / "coupons.csv").write_text("a,b\n3,30\n1,10\n2,20\n9,\n")

    def draw(inputs, site="lab", own=None, rows=range(20_000), warn=lambda _: None, **keys):
        sites = {site: {"inputs": own or {}}}
        study = load(
            simcred.Study(folder=tmp_path, model="m.py:f", inputs=inputs, sites=sites, **keys), {}
        )
        scalars = random_scalars(study, site, study.inputs_at(site), warn)
        return {name: scalar.draw(np.array(rows)) for name, scalar in scalars.items()}

    return draw


@pytest.mark.parametrize(
    ("form", "expected"),
    [
        (NORMAL, stats.norm(3, 2)),
        (NORMAL | {"low": 2, "high": 7}, stats.truncnorm(-0.5, 2, 3, 2)),
        (NORMAL | {"low": 23}, stats.truncnorm(10, np.inf, 3, 2)),
        (NORMAL | {"high": -17}, stats.truncnorm(-np.inf, -10, 3, 2)),
        ({"dist": "lognormal", "log_mean": 1, "log_std": 0.5}, stats.lognorm(0.5, scale=np.e)),
        ({"dist": "uniform", "low": 2, "high": 5}, stats.uniform(2, 3)),
        ({"low": 2, "high": 5, "start": 3}, stats.uniform(2, 3)),
        ({"dist": "weibull_min", "c": 1.5, "scale": 4}, stats.weibull_min(1.5, scale=4)),
        ({"dist": "expon", "high": 2}, stats.truncexpon(2)),
    ],
)
def test_a_form_follows_its_distribution(draw, form, expected):
    assert stats.kstest(draw({"a": form})["a"], expected.cdf).pvalue > 0.01


def test_a_lognormals_mean_and_std_are_those_of_the_variable(draw):
    values = draw({"a": {"dist": "lognormal", "mean": 2, "std": 1}}, rows=range(200_000))["a"]
    assert (values.mean(), values.std()) == pytest.approx((2, 1), abs=0.015)


def test_samples_from_one_file_are_drawn_by_row(draw):
    warnings = []
    drawn = draw(
        {name: {"samples": "coupons.csv", "column": name} for name in "ab"}, warn=warnings.append
    )
    np.testing.assert_array_equal(drawn["b"], 10 * drawn["a"])
    np.testing.assert_allclose(
        np.bincount(drawn["a"].astype(int)) / 20_000, [0, *[1 / 3] * 3], atol=0.012
    )
    assert warnings == ["coupons.csv: rows with a gap are not drawn: 5."]


def test_a_draw_depends_only_on_the_seed_the_name_and_the_number(draw):
    alone = draw({"a": NORMAL})["a"]
    among_others = draw({"z": NORMAL, "a": NORMAL}, "field", {"q": NORMAL}, rows=range(700, 900))
    np.testing.assert_array_equal(among_others["a"], alone[700:900])
    unrelated = [
        draw({"b": NORMAL})["b"],
        draw({"a": NORMAL}, seed=1)["a"],
        draw({"a": NORMAL}, "lab", {"a": NORMAL})["a"],
        draw({"a": NORMAL}, "field", {"a": NORMAL})["a"],
    ]
    np.testing.assert_allclose(np.corrcoef([alone, *unrelated]), np.eye(5), atol=0.03)


@pytest.mark.parametrize("own", [{}, {"a": {"dist": "expon"}}, {"b": {"dist": "expon"}}], ids=list)
def test_the_rank_correlation_holds_with_the_marginals_at_every_site(draw, own):
    inputs = {"a": NORMAL, "b": {"low": 0, "high": 1}}
    drawn = draw(inputs, own=own, correlation=[PAIR], rows=range(200_000))
    assert stats.spearmanr(drawn["a"], drawn["b"]).statistic == pytest.approx(-0.7, abs=0.004)
    shared = draw(inputs, correlation=[PAIR | {"inputs": ["b", "a"]}], rows=range(200_000))
    for name, marginal in (("a", stats.norm(3, 2)), ("b", stats.uniform)):
        assert (
            stats.kstest(drawn[name], (stats.expon if name in own else marginal).cdf).pvalue > 0.001
        )
        assert np.array_equal(drawn[name], shared[name]) == (name not in own)


def test_perfect_correlation_is_allowed_and_orders_samples(draw):
    inputs = {"a": {"samples": "coupons.csv"}, "b": NORMAL}
    drawn = draw(inputs, correlation=[{"inputs": ["a", "b"], "matrix": [[1, 1], [1, 1]]}])
    assert (np.diff(drawn["a"][np.argsort(drawn["b"])]) >= 0).all()
    assert set(drawn["a"]) == {1, 2, 3, 9}


def test_another_input_from_the_same_file_changes_no_draw(draw):
    inputs = {name: {"samples": "coupons.csv", "column": "b"} for name in "bc"}
    np.testing.assert_array_equal(draw(inputs)["b"], draw({"b": inputs["b"]})["b"])
