"""The curve's harmonics from a meter's windows, on invented readings."""

from dataclasses import asdict

import numpy as np
import pytest

from daclab.model.pattern import harmonics_of
from daclab.model.readings import Load, Setup
from daclab.stages.shape.estimator import KIND, MeterShape, Ramp, meter_shape, window_count
from daclab.stages.shape.merging import merged
from trials import curves


def read(levels, noise_lsb=0.0, drift_lsb=0.0, step_v=0.0):
    bits = len(levels).bit_length() - 1
    setup = Setup("signed", bits, 1e6, max(bits + 3, 14), 1, 15, 0.0, 10.0, [1.0] * 15)
    count, random = window_count(setup), np.random.default_rng(bits)
    loads = []
    for turn, index in enumerate([*range(count), *reversed(range(count))]):
        ramp = Ramp(index, count, 32, turn // count)
        lsb = levels[ramp.codes(setup.sine)].mean() + drift_lsb * turn / count / 2
        volts = 0.4 - 1.1e-3 * (lsb + random.normal(0, noise_lsb))
        loads.append(
            Load(KIND, asdict(ramp), volts=[round(volts / step_v) * step_v if step_v else volts])
        )
    found, cycle = meter_shape(setup, loads), setup.sine.cycle()
    true = harmonics_of(levels[cycle] - cycle, len(found.sigmas_lsb) - 1).real
    true /= 1 + true[1] / setup.sine.amplitude
    return found, (found.coefficients_lsb - true)[2:], found.sigmas_lsb[2:]


@pytest.mark.parametrize("shape", [curves.segmented, curves.r2r, curves.arbitrary])
@pytest.mark.parametrize("bits", [6, 8, 12, 16])
def test_windows_give_the_harmonics_that_a_sine_would(shape, bits):
    _, errors, sigmas = read(shape(bits, np.random.default_rng(bits)), noise_lsb=0.05)
    assert np.sqrt(np.mean(errors[:6] ** 2)) < 0.05
    assert np.mean(np.abs(errors) < 2 * sigmas) >= 0.75


def test_four_bits_have_windows_enough():
    _, errors, _ = read(curves.bowed(4, 0.5, 0.2))
    assert np.abs(errors).max() < 0.03


def test_a_steady_drift_cancels():
    _, errors, sigmas = read(curves.bowed(12, 2, 1), drift_lsb=3)
    assert np.abs(errors).max() < 0.002 and sigmas.max() < 0.002


def test_a_coarse_last_digit_counts_though_both_passes_agree():
    _, errors, sigmas = read(curves.bowed(12, 2, 1), step_v=1e-3)
    assert 0.5 < np.sqrt(np.mean((errors / sigmas) ** 2)) < 1.5


def test_low_orders_are_the_meters_and_a_spectrum_that_disagrees_counts_for_less():
    meter, sigmas = MeterShape(np.zeros(16), np.full(16, 0.02)), np.r_[0, 0, np.full(14, 0.002)]
    _, agreed = merged(meter, np.zeros(16), sigmas)
    coefficients, doubted = merged(meter, np.r_[0, 0, np.full(14, 0.2)], sigmas)
    assert agreed[2:8] == pytest.approx(0.02) and agreed[8:] == pytest.approx(0.002, rel=0.01)
    assert np.abs(coefficients).max() < 0.005 and (doubted[8:] > 0.019).all()
