import numpy as np
import pytest
from scipy import special, stats

from simcred.core import streams


@pytest.mark.parametrize(
    ("key", "realization", "position", "expected"),
    [  # Random123's known answers for philox4x32-10; the first two words of each.
        (0, 0, 0, 0x6627E8D5_E169C58D),
        (2**64 - 1, 2**64 - 1, 2**64 - 1, 0x408F276D_41C83B0E),
        (0x299F31D0_A4093822, 0x85A308D3_243F6A88, 0x03707344_13198A2E, 0xD16CFE09_94FDCCEB),
    ],
)
def test_the_generator_is_philox(key, realization, position, expected):
    counter = np.array([[realization], [position]], np.uint64).view(np.int64)
    assert streams.uniforms(key, *counter).item() == ((expected >> 12) + 0.5) / 2**52


def test_the_quantile_table_matches_scipy_into_the_furthest_tails():
    lower = np.geomspace(2.0**-53, 0.5 - 2.0**-53, 100_000)
    values = np.concatenate([lower, 1 - lower])
    expected = special.ndtri(values)
    streams._to_normal(values, streams._QUANTILE_PIECES)
    np.testing.assert_allclose(values, expected, rtol=0, atol=1e-11)


def test_normals_are_standard_and_streams_are_unrelated():
    at = np.arange(20_000), np.arange(3)
    values = np.vstack([streams.normals(streams.stream_key(0, name), *at) for name in "ab"])
    assert stats.kstest(values.ravel(), "norm").pvalue > 0.01
    np.testing.assert_allclose(np.corrcoef(values), np.eye(6), atol=4 / 20_000**0.5)
