"""The figures of a sample, against their definitions and other people's code."""

import numpy as np
import pytest
import xarray as xr
from scipy.stats import wasserstein_distance
from scores.probability import crps_for_ensemble

import oracle
from simcred.core.agreement import Targets, first_misses
from simcred.core.decision import drivers, needed
from simcred.core.decision.distances import Distances, pooled, sprague_geers
from simcred.core.decision.ordered import Ordered


@pytest.fixture(params=[(1, 0), (64, 0), (130, 0), (77, 1), (50, 2)], ids=str)
def case(request):
    """An ensemble, measurements with gaps, and widths. Some are full of ties, or far from zero."""
    size, kind = request.param
    random = np.random.default_rng(size)
    ensemble = random.normal(0, 1, (size, 1)) + random.normal(0, 0.3, (size, 70))
    measured, widths = random.normal(0, 0.6, (5, 70)), random.uniform(1.5, 3, (5, 70))
    measured[random.random(measured.shape) < 0.2] = np.nan
    if kind == 1:
        ensemble, measured, widths = ensemble.round(), measured.round(), widths.round()
    return ensemble + 1e6 * (kind == 2), measured + 1e6 * (kind == 2), widths


def test_histories_score_as_the_twin_scores_them(case):
    ensemble, measured, widths = case
    each = oracle.pair_scores(oracle.agreement(ensemble, measured, widths), ~np.isnan(measured))
    sample, finals = Ordered.of(ensemble.T.copy()), each[1:, ..., -1]
    np.testing.assert_allclose(sample.scores(measured.T, widths.T), finals.mean(axis=1))
    if len(ensemble) > 5:
        own = np.array([0, 3, 5, len(ensemble) - 1, 3])
        others = (finals.sum(axis=1) - finals[:, own, range(5)]) / (len(ensemble) - 1)
        np.testing.assert_allclose(sample.scores(measured.T, widths.T, own), others, atol=1e-12)


def test_crps_is_that_of_the_scores_package_and_the_area_scipys(case):
    ensemble, measured, _ = case
    found, known = Distances.of(Ordered.of(ensemble.T.copy()), measured), ~np.isnan(measured)
    centre = ensemble.mean().round()
    members = xr.DataArray(ensemble - centre, dims=["member", "t"])
    observed = xr.DataArray(measured - centre, dims=["test", "t"])
    expected = crps_for_ensemble(members, observed, "member", preserve_dims=["test", "t"])
    np.testing.assert_allclose(found.crps, expected.transpose("test", "t"), atol=1e-9)
    areas = [
        wasserstein_distance(model, tests[own]) if own.any() else np.nan
        for model, tests, own in zip(ensemble.T, measured.T, known.T, strict=True)
    ]
    np.testing.assert_allclose(found.area, areas, atol=1e-9)
    shares = (1 + np.sign(measured - ensemble[:, None])).mean(axis=0) / 2
    np.testing.assert_allclose(found.shares, shares)


def test_the_standard_error_of_crps_is_its_scatter_over_ensembles():
    random, each = np.random.default_rng(0), []
    measured = random.normal(0.5, 1, (3, 6))
    for _ in range(400):
        values = random.normal(size=300) + random.normal(0, 0.5, (6, 300))
        found = Distances.of(Ordered.of(values), measured)
        each.append([found.crps.mean(), found.influence.std() / 3 / 300**0.5])
    scores, errors = np.transpose(each)
    assert errors.mean() == pytest.approx(scores.std(), rel=0.1)


def test_the_needed_multiple_reaches_each_reliability_and_a_smaller_one_does_not(case):
    ensemble, measured, widths = case
    targets, worst = Targets.of(measured, widths[:, None]), np.zeros((len(ensemble), 5, 1))
    for start, stop in ((0, 33), (33, 70)):
        targets.widen(ensemble[:, start:stop], worst, start)
    ratios = needed.Ratios()
    ratios.add(Ordered.of(ensemble.T.copy()), measured, widths)
    for metric, found in ((1, needed.for_first_passage(worst)), (2, ratios.for_accumulated())):
        for level in (0.5, 0.95, 1):
            multiple = found[needed.level_of(level)]
            enough, less = (
                oracle.metrics(ensemble, measured, k * multiple * widths)[metric, -1]
                for k in (1, 0.998)
            )
            assert less < level <= enough + 1e-12


def test_no_multiple_of_a_zero_tolerance_agrees():
    worst = np.zeros((1, 2, 1))
    measured = np.array([[0.0, 1], [np.nan, 1]])
    Targets.of(measured, np.array([[[0.0, 1]]] * 2)).widen(np.array([[0.0, 1.5]]), worst, 0)
    assert worst.ravel().tolist() == [np.inf, 0.5]


def test_first_misses_are_found_in_the_bits(case):
    ensemble, measured, widths = case
    targets = Targets.of(measured, widths[:, None])
    targets.mark(ensemble, bits := targets.no_misses(len(ensemble)))
    misses = ~oracle.agreement(ensemble, measured, widths) & ~np.isnan(measured)
    expected = np.where(misses.any(axis=2), misses.argmax(axis=2), 70)
    np.testing.assert_array_equal(first_misses(bits, 70)[:, 0], expected.T)


@pytest.mark.parametrize(
    ("shares", "area"), [([0.5], 0.25), ([0, 0], 0.5), ([0.25, 0.75], 0.125), ([0, 1], 0.25)]
)
def test_u_pooling_has_its_closed_forms(shares, area):
    assert pooled(np.array(shares, float))[1] == pytest.approx(area)


def test_sprague_and_geers_measure_a_sines_gain_and_lag():
    t = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    assert sprague_geers(1.2 * np.sin(t + 0.3), np.sin(t)) == pytest.approx((0.2, 0.3 / np.pi))
    assert np.isnan(sprague_geers(np.sin(t), 0 * t)).all()


def test_an_input_explains_its_share_even_if_both_its_tails_act_alike():
    first, second, idle = np.random.default_rng(0).uniform(-1, 1, (3, 10_000))
    times = (2 * np.abs(first) + second / 2)[None]  # with variances of 1/3 and 1/12
    shares = [drivers.explained(draws, times)[0] for draws in (first, second, idle)]
    assert shares == pytest.approx([0.8, 0.2, 0], abs=0.02)
