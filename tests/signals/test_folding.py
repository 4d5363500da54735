"""Harmonics in spectra that were computed from samples, so that they fold as real ones do."""

import numpy as np
import pytest
from scipy.signal import get_window

import daclab
from daclab.signals.peaks import trace_harmonics

TRUE_DBC = {2: -66, 3: -52, 5: -64}


def spectrum(size, cycles, window="boxcar", true_dbc=TRUE_DBC, spur=None):
    angle = 2 * np.pi * np.arange(size) / size
    samples = np.cos(cycles * angle) + np.random.default_rng(size).normal(0, 1e-4, size)
    for h, level_dbc in true_dbc.items():
        samples += 10 ** (level_dbc / 20) * np.cos(h * cycles * angle)
    if spur:
        samples += 3e-4 * np.cos(spur * angle)
    levels_db = 20 * np.log10(np.abs(np.fft.rfft(samples * get_window(window, size))))
    return np.fft.rfftfreq(size, 1e-6), levels_db


def relative(found):
    return {h: found.levels_db[h] - found.levels_db[1] for h in TRUE_DBC}


@pytest.mark.parametrize("bins", [slice(None), slice(-1), slice(1, None)])
@pytest.mark.parametrize(
    ("size", "cycles", "window"),
    [
        (1024, 241, "boxcar"),
        (4096, 1777, "boxcar"),
        (1000, 213, "boxcar"),
        (3001, 907, "hann"),
        (8192, 1500.37, "flattop"),
        (4800, 1301.8, "flattop"),
    ],
)
def test_an_evident_rate_finds_the_aliases(size, cycles, window, bins):
    frequencies_hz, levels_db = spectrum(size, cycles, window)
    found = trace_harmonics(frequencies_hz[bins], levels_db[bins])
    assert relative(found) == pytest.approx(TRUE_DBC, abs=0.2)
    assert found.sample_rate_hz == pytest.approx(1e6, rel=3e-3) and found.stranger is None


def test_with_no_line_at_an_alias_the_harmonics_are_missing():
    found = trace_harmonics(*spectrum(1024, 241, true_dbc={2: -60}))
    assert (list(found.levels_db), found.outside) == ([1, 2], list(range(3, 16)))


def test_an_alias_on_a_lower_harmonic_is_not_counted_twice():
    found = trace_harmonics(*spectrum(1000, 100), sample_rate_hz=1e6)
    assert (list(found.levels_db), found.covered) == ([1, 2, 3, 4, 5], list(range(6, 16)))


@pytest.mark.parametrize(
    ("size", "window", "spur", "is_fft"),
    [(2048, "boxcar", 125, False), (2048, "hann", 127, False), (2000, "boxcar", 123, True)],
)
def test_a_spur_beside_a_harmonic(size, window, spur, is_fft):
    found = trace_harmonics(*spectrum(size, 31, window, spur=spur), is_fft=is_fft)
    assert found.levels_db[4] - found.levels_db[1] < -95


def test_a_doubtful_neighbour_is_taken_and_named():
    found = trace_harmonics(*spectrum(2000, 31, spur=185))
    assert (found.beside, found.coherent) == ([6], False)


def test_a_higher_harmonic_on_its_exact_bin_shows_a_coherent_fft():
    found = trace_harmonics(*spectrum(2000, 31, spur=123))
    assert found.coherent and found.levels_db[4] - found.levels_db[1] < -95


def test_a_dacs_aliases_in_a_swept_trace(tmp_path):
    frequencies_hz, rate_hz, tone_hz = np.linspace(1e6, 120e6, 2001), 100e6, 21.7e6
    power = 1e-11 * np.random.default_rng(0).exponential(size=2001)
    for h, level_dbc in {1: 0, **TRUE_DBC}.items():
        for line_hz in np.abs(h * tone_hz - rate_hz * np.arange(-1, 4)):
            shape = 0.5 ** ((frequencies_hz - line_hz) / 2e5) ** 2
            power += 10 ** (level_dbc / 10) * np.sinc(line_hz / rate_hz) ** 2 * shape
    rows = np.column_stack([frequencies_hz, 10 * np.log10(power)])
    np.savetxt(tmp_path / "a.csv", rows, delimiter=",", header="RBW,400 kHz\nHz,dBm")
    result = daclab.reconstruct(tmp_path / "a.csv", 12, sample_rate_hz=rate_hz)
    found = {h.number: h.measured_dbc for h in result.harmonics if h.number in TRUE_DBC}
    assert found == pytest.approx(TRUE_DBC, abs=0.15)
    assert result.harmonics[2].frequency_hz == pytest.approx(34.9e6, rel=1e-3)
