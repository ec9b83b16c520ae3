"""The parts of a surrogate, against plain algebra and functions that are known."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, DotProduct

from simcred.core.likelihood.channel import Channel
from simcred.core.surrogate.assessment import held_out
from simcred.core.surrogate.budget import Budget
from simcred.core.surrogate.campaign import SHARED, Campaign
from simcred.core.surrogate.compression import compressed, error_shapes
from simcred.core.surrogate.design import space_filling
from simcred.core.surrogate.emulator import Fitter, Runs
from simcred.core.surrogate.frames import Frame
from simcred.core.surrogate.process import fit_process
from simcred.core.surrogate.surrogate import Surrogate

T = np.linspace(0, 3, 30)


def channel(measured, noise=0.01, **options):
    return Channel(measured, np.zeros(len(measured), int), T[:, None], True, noise, **options)


def decay(scores):
    return (0.5 + 1.5 * scores[:, :1]) ** 2 * np.exp(-np.exp(scores[:, 1:] / 2) * T)


def surrogate_of(model, scores, own):
    emulator = Fitter([own]).emulator(Runs(scores, [model(scores)]), [Frame.of_prior(2)])
    return Surrogate([emulator], [own])


def test_a_process_with_its_trend_is_scikit_learns_with_a_vague_linear_kernel():
    random = np.random.default_rng(0)
    points, new = random.uniform(-1, 1, (25, 2)), random.uniform(-2, 2, (5, 2))
    outputs = np.abs(points[:, :1]) + np.sin(5 * points[:, 1:]) + 0.1 * random.normal(size=(25, 1))
    process = fit_process(points, outputs)
    kernel = process.kernel + ConstantKernel(1e6) * DotProduct()

    def oracle(rows, at):
        regressor = GaussianProcessRegressor(kernel, alpha=0, optimizer=None)
        return regressor.fit(points[rows], outputs[rows]).predict(at, return_std=True)

    (mean, variance), (expected, std) = process.predict(new), oracle(slice(None), new)
    np.testing.assert_allclose([mean[:, 0], variance], [expected, std**2], rtol=1e-3)
    expected, std = oracle(slice(1, None), points[:1])
    np.testing.assert_allclose(process.left_out[0], outputs[0] - expected, rtol=1e-3)
    np.testing.assert_allclose(process.left_out_variance[0], std[0] ** 2, rtol=1e-3)


def test_compression_keeps_a_near_history_beside_ones_a_billion_times_as_far():
    residuals = np.geomspace(1e-2, 1e9, 20)[:, None] * np.exp(-np.linspace(1, 2, 20)[:, None] * T)
    compression, coordinates, _ = compressed(residuals, 1.0)
    misses = np.abs(compression.expanded(coordinates)[0] - residuals).max(axis=1)
    assert (misses < 1e-4 * residuals.max(axis=1)).all()


def test_what_compression_drops_is_in_the_stated_error():
    residuals = np.random.default_rng(0).normal(size=(80, 200))
    compression, coordinates, truncated = compressed(residuals, np.inf)
    shapes = error_shapes(np.zeros_like(residuals), np.ones(80), truncated)
    lost = np.mean((compression.expanded(coordinates)[0] - residuals) ** 2)
    assert lost > 0.1
    assert shapes.rms(np.zeros(1)) == pytest.approx(np.sqrt(lost))


def test_the_stated_error_is_about_the_true_one_and_is_inflated_when_it_is_not():
    own = channel(decay(np.zeros((1, 2)))[0], noise=1e-5)
    surrogate = surrogate_of(decay, space_filling(2, 25, 0), own)
    runs = Runs(scores := np.random.default_rng(0).normal(size=(200, 2)), [decay(scores)])
    honest = held_out(surrogate, runs)
    assert 0.3 < honest.error[0] / honest.stated_error[0] < 3
    boastful = held_out(replace(surrogate, inflation=0.01), runs)
    assert boastful.inflation * boastful.stated_error == pytest.approx(honest.error)


def test_under_lognormal_noise_a_power_law_is_exact_over_many_orders_of_magnitude():
    def power(scores):
        return np.exp(5 * scores[:, :1]) * (1 + T) ** (3 * scores[:, 1:])

    surrogate = surrogate_of(power, space_filling(2, 12, 0), channel(1 + T, lognormal=True))
    (piece,) = surrogate.pieces(scores := np.random.default_rng(0).normal(size=(20, 2)))
    np.testing.assert_allclose(piece.predicted, power(scores), rtol=1e-6)


def test_an_output_that_no_parameter_moves_has_no_error():
    surrogate = surrogate_of(lambda at: 0 * at[:, :1] + T, space_filling(2, 12, 0), channel(T + 1))
    (piece,) = surrogate.pieces(np.ones((3, 2)))
    np.testing.assert_allclose(piece.predicted, np.tile(T, (3, 1)), atol=1e-12)
    assert not piece.error.std.any()


def campaign_of(models, channels, problems, runs):
    campaign = Campaign([[one] for one in channels], problems, Budget(runs, 2, len(problems)), 0)
    owners = []
    while batch := campaign.planned():
        each = [batch.scores[campaign.at_site(batch.owners, k)] for k in range(len(models))]
        campaign.take(
            batch, [Runs(at, [model(at)]) for at, model in zip(each, models, strict=True)]
        )
        owners += batch.owners.tolist()
    return campaign, owners


def test_refinement_makes_both_of_two_narrow_modes_exact():
    modes = np.array([[2 / 3, 0.4], [-4 / 3, 0.4]])
    own = channel(decay(modes)[0])
    campaign, _ = campaign_of([decay], [own], [[0]], 90)
    scores = np.repeat(modes, 20, axis=0) + 0.003 * np.random.default_rng(0).normal(size=(40, 2))
    exact = -0.5 * np.sum(((decay(scores) - own.measured) / 0.01) ** 2, axis=1)
    found = campaign.outcome(0).surrogate.weighed(scores).log_likelihood
    assert np.ptp(found - exact) < 0.05 < np.ptp(exact)


def test_problems_share_the_design_and_the_budget():
    models = [lambda at: at[:, :1] * T, lambda at: at[:, 1:] + 0 * T]
    campaign, owners = campaign_of(models, [channel(T), channel(0 * T)], [[0], [1], [0, 1]], 60)
    assert len(owners) + 3 * Budget(60, 2, 3).held_out <= 60
    assert len(campaign.runs(0)) == sum(map(owners.count, (SHARED, 0, 2))) < len(owners)


@pytest.mark.parametrize(("dimensions", "problems"), [(1, 1), (2, 1), (6, 3), (6, 7), (20, 63)])
def test_any_budget_that_is_allowed_has_room_for_refinement(dimensions, problems):
    least = Budget(0, dimensions, problems).least
    for runs in (least, least + 1, 2 * least, Budget.usual(dimensions, problems).runs):
        budget = Budget(runs, dimensions, problems)
        assert budget.first + problems <= budget.for_fitting <= runs - problems * budget.held_out
