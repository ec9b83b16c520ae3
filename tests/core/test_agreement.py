import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import oracle
from simcred.core.agreement import Targets
from simcred.core.overall import JointSums, latest
from simcred.core.reliability import Tally

seeds = st.integers(0, 2**32)


def case(random, realizations, experiments, length, gaps):
    """Small whole numbers, so that many distances tie with a tolerance."""
    ensemble = random.integers(-3, 4, (realizations, length)).astype(float)
    measured = random.integers(-1, 2, (experiments, length)).astype(float)
    measured[random.random(measured.shape) < gaps] = np.nan
    widths = np.sort(random.choice([0, 1, 2, 3, 4, 9, 9, 9], (experiments, 3, length)), axis=1)
    widths[:, 2] = np.where(random.random((experiments, length)) < 0.95, 9, widths[:, 2])
    return ensemble, measured, widths.astype(float)


def cuts(random, length):
    edges = np.unique([0, length, *random.integers(0, length, 3)])
    return list(map(slice, edges, edges[1:]))


def bits(ensemble, measured, widths):
    targets = Targets.of(measured, widths)
    misses = targets.no_misses(len(ensemble))
    assert targets.mark(ensemble, misses) is None
    return misses


shapes = given(
    seeds,
    st.integers(1, 600),
    st.integers(1, 4),
    st.integers(1, 200),
    st.sampled_from([0, 0.3, 0.9]),
)


@shapes
def test_the_kernel_equals_its_twin_in_any_tiles_and_chunks(seed, count, experiments, length, gaps):
    random = np.random.default_rng(seed)
    ensemble, measured, widths = case(random, count, experiments, length, gaps)
    targets, tallies = Targets.of(measured, widths), []
    for chunk in (ensemble[rows] for rows in cuts(random, count)):
        misses = targets.no_misses(len(chunk))
        for rows in cuts(random, len(chunk)):
            for block in cuts(random, length):
                targets.mark(chunk[rows, block], misses, rows.start, block.start)
        tallies.append(Tally.of(misses, length))
    curves = sum(tallies[1:], tallies[0]).curves(~np.isnan(measured))
    for index in range(3):
        expected = oracle.metrics(ensemble, measured, widths[:, index])
        np.testing.assert_array_equal(curves[:2, index], expected[:2])
        np.testing.assert_allclose(curves[2, index], expected[2], rtol=1e-12)


@shapes
def test_first_passage_never_rises_and_a_larger_tolerance_never_scores_lower(
    seed, count, experiments, length, gaps
):
    ensemble, measured, widths = case(np.random.default_rng(seed), count, experiments, length, gaps)
    curves = Tally.of(bits(ensemble, measured, widths), length).curves(~np.isnan(measured))
    assert not (np.diff(curves[1], axis=-1) > 0).any()
    assert not (np.diff(curves, axis=1) < 0).any()


def test_counts_hold_when_every_realization_misses():
    misses = bits(np.ones((1000, 70)), np.zeros((1, 70)), np.ones((1, 1, 70)))
    tally = Tally.of(misses, 70)
    assert tally.misses.ravel().tolist() == [1000] * 70
    assert tally.first_misses.ravel().tolist() == [1000] + [0] * 69


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("instant", [0, 63, 64, 129])
def test_a_value_that_is_not_finite_fails_only_where_it_is_measured(value, instant):
    ensemble, measured = np.zeros((40, 130)), np.zeros((2, 130))
    ensemble[[21, 35], instant] = value
    for missing, failed in ((0, 21), (slice(None), None)):
        measured[missing, instant] = np.nan
        targets = Targets.of(measured, np.ones((2, 1, 130)))
        assert targets.mark(ensemble, targets.no_misses(40)) == failed


@given(seeds, st.integers(1, 600), st.integers(2, 3), st.sampled_from([0, 0.5]))
def test_joint_sums_equal_the_papers_enumeration_in_any_chunks(seed, count, sites, gaps):
    random, instants = np.random.default_rng(seed), np.arange(80)
    places = [
        np.sort(random.choice(80, random.integers(1, 80), replace=False)) for _ in range(sites)
    ]
    cases = [case(random, count, random.integers(1, 4), len(own), gaps) for own in places]
    present = [~np.isnan(measured) for _, measured, _ in cases]
    held = [latest(p.any(axis=0), own, 80) for p, own in zip(present, places, strict=True)]

    def sums(rows):
        return JointSums.of([bits(e[rows], m, w) for e, m, w in cases], present, held)

    whole, parts = sums(slice(None)), [sums(rows) for rows in cuts(random, count)]
    np.testing.assert_array_equal(sum(parts[1:], parts[0]).curves(held), whole.curves(held))
    agrees = [oracle.agreement(e, m, w[:, 2]) for e, m, w in cases]
    expected = oracle.joint(list(zip(places, agrees, present, strict=True)), instants)
    np.testing.assert_allclose(whole.curves(held)[:, 2], expected, atol=1e-13)
