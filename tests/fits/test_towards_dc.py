"""From harmonics at three frequencies to DC, on invented readings whose static value is known."""

import numpy as np
import pytest

from daclab.stages.probing.any_law import by_any_law
from daclab.stages.probing.static import ByFrequency
from daclab.stages.probing.straight_line import along_a_line

FREQUENCIES_HZ = np.array([600e3, 8e3, 40e3])
SIGMAS = np.array([0.01, 0.04, 0.06])
STATIC = np.array([0.7, -0.4])
# Of H2, in LSB, against frequency. None is a shape that the estimator has.
LAWS = {
    "none": lambda f: 0 * f,
    "two poles": lambda f: 0.4 / (1 + 20e3 / (1j * f)) - 0.3 / (1 + 150e3 / (1j * f)),
    "diffusion": lambda f: 0.5 * np.tanh(np.sqrt(1j * f / 200e3)),
    "logarithm": lambda f: 0.15 * np.log1p(f / 15e3),
    "resonance": lambda f: 0.3 * (f / 900e3) ** 2 / (1 - (f / 900e3) ** 2 + 0.3j * f / 900e3),
    "slew and square": lambda f: 0.8 * f / 600e3 - 1.5 * (f / 600e3) ** 2,
}


def readings(law, seed, frequencies_hz=FREQUENCIES_HZ, sigmas=SIGMAS):
    true = STATIC + np.outer(law(frequencies_hz), [1, -0.5])
    sigmas = np.tile(sigmas[:, None], 2)
    noise = np.random.default_rng(seed).normal(size=(2, *sigmas.shape)) * sigmas
    in_phase, quadrature = true.real + noise[0], true.imag + noise[1]
    return ByFrequency(frequencies_hz, in_phase, sigmas, sigmas / 4, quadrature, sigmas)


@pytest.mark.parametrize("name", LAWS)
def test_the_interval_holds_the_static_value_under_laws_that_the_estimator_lacks(name):
    found = [by_any_law(readings(LAWS[name], seed), 0.0, 1024) for seed in range(25)]
    scores = np.array([(each.coefficients_lsb - STATIC) / each.sigmas_lsb for each in found])
    # Of 50 draws, the share inside a true 95 % interval scatters by 0.03.
    assert np.mean(np.abs(scores) < 1.96) >= 0.86
    # An interval that is merely wide would hold it too.
    assert np.median([each.sigmas_lsb for each in found]) < 3 * SIGMAS[1]


def test_a_static_part_is_known_about_as_well_as_its_lowest_frequency_was_read():
    sigmas = [by_any_law(readings(LAWS["none"], seed), 0.0).sigmas_lsb for seed in range(8)]
    assert 0.75 * SIGMAS[1] < np.median(sigmas) < 1.4 * SIGMAS[1]


def test_quadrature_reveals_a_pole_under_the_lowest_frequency():
    found = by_any_law(readings(lambda f: 1.0 / (1 + 3e3 / (1j * f)), 0, sigmas=SIGMAS / 4), 0.0)
    assert (np.abs(found.coefficients_lsb - STATIC) < 2 * found.sigmas_lsb).all()


def test_a_change_near_the_paths_corner_may_be_the_paths():
    read = readings(lambda f: 1.5 / (1 + 1j * f / 6e3) ** 2, 0)
    found = by_any_law(read, 6e3)
    assert (np.abs(found.coefficients_lsb - STATIC) < 2 * found.sigmas_lsb).all()


def test_orders_read_at_one_frequency_are_bounded_by_those_read_at_two():
    def sigma_of_h10(glitch_lsb):
        sigmas = np.full((2, 9), 0.005)
        sigmas[1, 6:] = np.inf
        in_phase = np.outer([glitch_lsb, glitch_lsb / 50], np.ones(9)) * np.isfinite(sigmas)
        zeros = np.zeros((2, 9))
        read = ByFrequency(np.array([500e3, 10e3]), in_phase, sigmas, zeros, zeros, sigmas)
        return by_any_law(read, 0.0).sigmas_lsb[8]

    assert sigma_of_h10(0.0) < 0.01 and sigma_of_h10(0.2) > 0.07


def test_orders_that_only_one_frequency_has_room_for_may_change_as_h2_does():
    sigmas = np.full((2, 5), 0.01)
    sigmas[1, 2:] = np.inf
    in_phase, zeros = np.zeros((2, 5)), np.zeros((2, 5))
    in_phase[1, 0] = 0.5
    read = ByFrequency(np.array([25e3, 55e3]), in_phase, sigmas, zeros, zeros, sigmas)
    fourth, fifth = by_any_law(read, 0.0).sigmas_lsb[2:4]
    assert fourth > 0.03 and fifth < 0.025


@pytest.mark.parametrize("is_glitchy", [False, True])
def test_high_orders_of_the_lowest_frequency_are_as_doubtful_as_their_neighbours(is_glitchy):
    # Even harmonics that are all glitch, and grow with their order. H8 up have one frequency.
    frequencies_hz, sigmas = np.array([27e3, 56e3, 125e3]), np.full((3, 13), 0.01)
    sigmas[1, 6:] = sigmas[2, 2:] = np.inf
    in_phase, zeros = np.zeros((3, 13)), np.zeros((3, 13))
    in_phase[:, 2::2] = [-0.2, -0.15, 0.2, -0.3, 0.45, -0.4]
    in_phase[1, [2, 4]] += is_glitchy * np.array([0.15, -0.08])
    in_phase *= np.isfinite(sigmas)
    found = by_any_law(ByFrequency(frequencies_hz, in_phase, sigmas, zeros, zeros, sigmas), 0.0)
    if is_glitchy:
        assert (np.abs(found.coefficients_lsb[6::2]) < 1.96 * found.sigmas_lsb[6::2]).all()
    else:
        assert found.sigmas_lsb[6::2].max() < 0.03
    assert found.sigmas_lsb[7::2].max() < 0.03


def test_a_straight_line_is_taken_out_exactly():
    frequencies_hz, sigmas = np.array([900e3, 300e3]), np.array([1e-4, 1e-4])
    read = readings(lambda f: 0.6 * f / 900e3, 0, frequencies_hz, sigmas)
    found = along_a_line(read, 0 * read.quadrature)
    assert found.coefficients_lsb == pytest.approx(STATIC, abs=1e-3)
    assert found.dynamic_lsb == pytest.approx([0.6, -0.3], abs=1e-3)
    # A twentieth of what was removed at the lower frequency stays in the sigma.
    assert found.sigmas_lsb == pytest.approx([0.01, 0.005], rel=0.02)
