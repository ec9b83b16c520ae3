"""Cutting, against its rule in whole numbers."""

from fractions import Fraction

import numpy as np
import pytest

from simcred.core.segments.cutting import Hole, cut
from simcred.errors import StudyError

SILVERBOX = 2**14 / 1e7

SPELLINGS = {
    "product": lambda instants: instants,
    "running sum": lambda instants: np.cumsum(np.diff(instants, prepend=0)[[0, *[1] * 5999]]),
    "three decimals": lambda instants: instants.round(3),
    "six digits": lambda instants: np.array([float(f"{one:.6g}") for one in instants]),
    "single": lambda instants: instants.astype(np.float32),
    "single as read": lambda instants: instants.astype(np.float32).astype(str).astype(float),
    "epoch": lambda instants: instants + 1.7e9,
    "epoch to the millisecond": lambda instants: (instants + 1.7e9).round(3),
    "negative": lambda instants: instants - 7.77,
}


def sizes(cutting):
    """Of the segments, and of the remainder."""
    rest = cutting.remainder.rows if cutting.remainder else slice(0, 0)
    return [one.rows.stop - one.rows.start for one in cutting.segments], rest.stop - rest.start


def by_the_rule(count, steps):
    counts = np.bincount([tick // steps for tick in range(count)]).tolist()
    return (counts, 0) if count >= len(counts) * steps else (counts[:-1], counts[-1])


@pytest.mark.parametrize(
    ("count", "expected"),
    [(9, ([3, 3, 3], 0)), (10, ([3, 3, 3], 1)), (8, ([3, 3], 2)), (1, ([], 1))],
)
def test_a_segment_holds_its_first_instant_and_not_the_next_ones(count, expected):
    assert sizes(cut(np.arange(count) / 10, 0.1 + 0.2)) == expected
    assert sizes(cut(np.arange(count) * 0.1, 0.3)) == expected


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("step", [0.1, 1 / 3, 1 / 128, 0.005, SILVERBOX])
def test_rounded_instants_are_cut_as_exact_ones(spelling, step):
    instants = SPELLINGS[spelling]((np.arange(6000) + 7) * step)
    for steps in 200, 2000, 857, 6000, 6001, Fraction(75, 2):
        assert sizes(cut(instants, float(steps) * step)) == by_the_rule(6000, steps)


@pytest.mark.parametrize(
    ("step", "length"),
    [(SILVERBOX, 3.2768), (SILVERBOX, 3.277), (1 / 610.35, 3.2768), (0.001638, 3.276)],
)
def test_a_length_given_to_few_digits_is_a_whole_number_of_steps(step, length):
    cutting = cut(np.arange(131_072) * step, length, [41_000 * step, 127_000 * step])
    assert sizes(cutting) == ([2000] * 43, 1)
    assert cutting.segments[0].rows.start == 41_000


@pytest.mark.parametrize(
    ("step", "length"), [("0.3", "1"), ("1", "100.1"), ("0.003", "10"), ("0.0016384", "3.28")]
)
def test_a_length_that_is_no_multiple_of_the_step_is_kept(step, length):
    expected = by_the_rule(20_000, Fraction(length) / Fraction(step))
    assert sizes(cut(np.arange(20_000) * float(step), float(length))) == expected


@pytest.mark.parametrize("jitter", [0.02, 0.9])
def test_uneven_instants_are_taken_as_they_are(jitter):
    hundredths = np.cumsum(np.random.default_rng(1).uniform(1 - jitter, 1 + jitter, 900) * 100)
    hundredths = hundredths.astype(int)
    segments, rest = sizes(cut(hundredths / 100, 20.0))
    expected = np.bincount((hundredths - hundredths[0]) // 2000).tolist()
    assert segments + [rest] * bool(rest) == expected


def test_the_sampling_interval_is_that_at_the_records_end():
    fast_then_slow = np.r_[np.arange(1000) / 100, np.arange(10.0, 40)]
    assert sizes(cut(fast_then_slow, 10.0)) == ([1000, 10, 10, 10], 0)
    assert sizes(cut(fast_then_slow[:-1], 10.0)) == ([1000, 10, 10], 9)


@pytest.mark.parametrize("resumes", [50, 10**12])
def test_a_hole_is_reported_once_and_moves_no_boundary(resumes):
    cutting = cut(np.r_[np.arange(15.0), resumes + np.arange(3.0, 20)], 10.0)
    assert sizes(cutting) == ([10, 5, 7, 10], 0)
    assert cutting.holes == [Hole(20, resumes, resumes // 10 - 2)]


def test_cutting_starts_at_the_first_instant_in_the_window():
    instants = np.arange(100) * 0.1
    cutting = cut(instants, 1.0, [0.25, 2.3])
    assert [one.rows for one in cutting.segments] == [slice(3, 13), slice(13, 23)]
    assert cutting.remainder.rows == slice(23, 24)
    assert [one.rows for one in cut(instants, None, [0.3, 0.7]).segments] == [slice(3, 8)]
    assert sizes(cut(instants, 1.0, [20, 30])) == ([], 0)
    assert sizes(cut(instants, 1e308)) == ([], 100)


@pytest.mark.parametrize("length", [0.05, 1e-300, 0, -1, np.nan, np.inf])
def test_an_absurd_length_is_refused(length):
    with pytest.raises(StudyError, match="length"):
        cut(np.arange(100) * 0.1, length)
