"""Silence, settling, leakage, uneven steps and a DAC's own stairs are no harmonics."""

import numpy as np
import pytest

import daclab
from daclab.signals.sine_fit import fit_harmonics
from daclab.signals.steady import steady_part

TRUE = {2: 1e-3, 3: -5e-4}


def bent(turns, noise=0.0):
    angle = 2 * np.pi * np.asarray(turns)
    wave = np.cos(angle) + sum(size * np.cos(h * angle) for h, size in TRUE.items())
    return wave + np.random.default_rng(len(angle)).normal(0, noise, len(angle))


def worst_error(found):
    return max(
        abs(10 ** (found.levels_dbc[h] / 20) * np.exp(1j * found.phases_rad[h]) - TRUE.get(h, 0))
        for h in range(2, 8)
    )


def reconstruct(tmp_path, times_s, values, bits=12, **options):
    np.save(tmp_path / "a.npy", np.column_stack([times_s, values]))
    return daclab.reconstruct(tmp_path / "a.npy", bits, **options)


def assert_is_bent(result, tolerance):
    found = {h.number: h.signed_lsb / 2047.5 for h in result.harmonics[1:]}
    assert found == pytest.approx({h: TRUE.get(h, 0) for h in found}, abs=tolerance)


@pytest.mark.parametrize("start", [0, 0.1, 0.25])
@pytest.mark.parametrize("cycles", [0.99, 1, 1.002, 1.3])
def test_about_one_cycle(cycles, start):
    found = fit_harmonics(bent(start + cycles * np.arange(2000) / 2000, 1e-4))
    assert found.cycles == pytest.approx(cycles, abs=1e-4) and worst_error(found) < 5e-5


@pytest.mark.parametrize("start", [0, 0.25])
def test_a_dacs_own_step_at_the_wrap_is_no_leak(start):
    codes = np.rint(127.5 * (1 + np.cos(2 * np.pi * (start + np.arange(128) / 128))))
    assert fit_harmonics(np.repeat(codes + 2 * (codes > 127), 16)).cycles == 1


@pytest.mark.parametrize("period", [11.3, 97.7, 1500])
@pytest.mark.parametrize(("before", "after"), [(3, 0), (0, 200), (9000, 40), (20_000, 20_000)])
def test_silence_at_either_end(period, before, after):
    samples = np.pad(bent(0.1 + np.arange(6000) / period), (before, after))
    samples += 0.3 + np.random.default_rng(0).normal(0, 1e-5, len(samples))
    samples[: before // 100 : 50] += 0.5  # clicks
    part = steady_part(samples)
    assert part.stop - part.start >= 4000 and worst_error(fit_harmonics(samples[part])) < 2e-6


@pytest.mark.parametrize("cycles", [2, 30])
def test_fades_and_settling(cycles):
    n = np.arange(6000)
    clean = bent(cycles * n / 6000, 1e-5)
    assert steady_part(clean) == slice(0, 6000)
    for samples in (clean - np.exp(-n / 60), clean * np.minimum(1, np.minimum(n, n[::-1]) / 400)):
        assert worst_error(fit_harmonics(samples[steady_part(samples)])) < 5e-6


@pytest.mark.parametrize("wander", [0.2, 5])
def test_steps_that_follow_the_signal(tmp_path, wander):
    n = np.arange(500)
    turns = (n + wander * np.sin(n * 4 * np.pi / 100) + 0.1 * np.sin(n)) / 100
    assert_is_bent(reconstruct(tmp_path, turns * 1e-3, bent(turns)), 1e-6)


def test_times_that_are_only_rounded_are_even(tmp_path):
    turns = np.arange(2000) / 333.3
    result = reconstruct(tmp_path, np.round(turns, 3), bent(turns))
    assert_is_bent(result, 1e-8)


@pytest.mark.parametrize("updates", [16, 27.4, 100])
def test_a_staircase_given_by_its_corners(tmp_path, updates):
    edges = np.arange(round(20 * updates) + 1) / updates
    times_s = np.column_stack([edges[:-1], edges[1:] - 1e-7]).ravel()
    result = reconstruct(tmp_path, times_s, np.repeat(bent(edges[:-1]), 2))
    assert result.harmonics[-1].number == min(15, (updates - 1) // 2)
    assert_is_bent(result, 6e-5 if updates % 1 else 1e-5)


def test_a_fast_tones_aliases_widen_the_band(tmp_path):
    times_s = np.arange(2**15) / 2**15
    values = bent(201 * (np.arange(2**15) // 32) / 1024, 1e-6)
    result = reconstruct(tmp_path, times_s, values, sample_rate_hz=1024)
    third = result.harmonics[2]
    assert third.frequency_hz == pytest.approx(1024 - 603)
    assert third.measured_dbc == pytest.approx(20 * np.log10(5e-4), abs=0.05)
    truth = 2047.5 * np.polynomial.chebyshev.chebval(
        np.linspace(-1, 1, 4096), [-1e-3, 5e-4, 1e-3, -5e-4]
    )
    assert (np.abs(result.inl_lsb - truth) <= result.inl_high_lsb - result.inl_lsb + 0.01).all()


@pytest.mark.parametrize("bits", [4, 6, 12])
@pytest.mark.parametrize("length", [48, 256, 4096])
def test_a_perfect_dacs_band_holds_zero(tmp_path, bits, length):
    codes = np.rint((2**bits - 1) / 2 * (1 + np.sin(2 * np.pi * np.arange(length) / length)))
    result = reconstruct(tmp_path, np.arange(4 * length) * 1e-6, np.tile(codes, 4), bits)
    assert np.mean((result.inl_low_lsb <= 1e-9) & (result.inl_high_lsb >= -1e-9)) > 0.9


@pytest.mark.parametrize("cycles", [0.995, 1, 1.002])
def test_a_staircase_of_about_one_cycle_from_its_peak(tmp_path, cycles):
    n = np.arange(round(3200 * cycles))
    result = reconstruct(tmp_path, n * 1e-6, np.cos(2 * np.pi * (n // 50) / 64))
    assert np.mean((result.inl_low_lsb <= 1e-9) & (result.inl_high_lsb >= -1e-9)) > 0.9
    assert (result.figures["band_median_width_lsb"] < 1) == (cycles == 1)
