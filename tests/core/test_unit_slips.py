import numpy as np
import pytest
from scipy import constants

from simcred.core.unit_slips import ratio_slip, temperature_slip

T = np.linspace(0, 10, 200)
RISE, WAVE = 1 - np.exp(-T / 3), np.sin(4 * T)
SCATTER = np.array([[0.94], [1.02], [1.07]])
RATIOS = [1e3, 1e6, 1e9, 100, 60, 3600, constants.g, 25.4, 1 / constants.degree, 2 * np.pi]
RATIOS += [constants.psi, constants.lbf, 1 / constants.foot, constants.bar]


@pytest.mark.parametrize("shape", [RISE, WAVE], ids=["rise", "wave"])
def test_a_units_ratio_is_found_either_way_through_scatter_and_noise(shape):
    measured = shape + np.random.default_rng(0).normal(0, 0.03, len(T))
    for ratio in [*RATIOS, *(1 / one for one in RATIOS)]:
        slip = ratio_slip(SCATTER * shape * ratio, measured, True)
        assert slip.scale == pytest.approx(ratio, rel=0.06)  # 9.81 is not told from 10,
        assert f"({max(ratio, 1 / ratio):g})" in slip.like  # so both are offered.


def test_an_oscillation_out_of_phase_is_still_compared_in_size():
    assert ratio_slip(SCATTER * 25.4 * np.cos(4.3 * T), WAVE, True).scale == 25.4


def test_a_merely_poor_model_raises_no_alarm():
    for factor in (0, 0.2, 0.5, 1, 1.3, 2, 2.5, 3, 4, 5, 8, 20, 33, 250, -1):
        assert ratio_slip(factor * RISE[None], RISE, True) is None
    assert ratio_slip(6.3 * np.cos(T)[None], WAVE, True) is None


def test_noise_at_the_quiet_start_of_a_record_raises_no_alarm():
    noise = np.random.default_rng(0).normal(0, 1, len(T))
    assert ratio_slip(1e-3 * 2**0.5 * WAVE[None], noise, False) is None


@pytest.mark.parametrize("rise", [5, 80, 600])
@pytest.mark.parametrize(("source", "target"), ["CK", "KC", "FC", "CF", "FK", "KF"])
def test_each_change_of_temperature_scale_is_found(source, target, rise):
    measured = constants.convert_temperature(20 + rise * RISE, "C", source)
    model = constants.convert_temperature(20 + SCATTER * rise * RISE, "C", target)
    unit = {"K": "K"}.get(source, f"°{source}")
    for stated in [unit, None] if rise < 600 or "F" not in source + target else [unit]:
        slip = temperature_slip(model, measured, stated)
        expected = constants.convert_temperature(np.array([0, 100]), source, target)
        np.testing.assert_allclose([slip.offset, 100 * slip.scale + slip.offset], expected)


@pytest.mark.parametrize("unit", [None, "°C"])
def test_a_poor_thermal_model_raises_no_alarm(unit):
    for start, rise in [(20, 1.8), (20, 0.55), (20, 3), (120, 1), (200, 1), (420, 1), (20, 0)]:
        assert temperature_slip((start + rise * 400 * RISE)[None], 20 + 400 * RISE, unit) is None
