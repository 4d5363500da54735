"""A user's own classes, written as the manual of 0.2.0 taught. Never adapt them to later code.

They read the toy DAC of `own_lab`. No constructor calls its base class's.
"""

import numpy as np

from daclab_drivers import Analyzer, AnalyzerLimits, Digitizer, DigitizerLimits
from daclab_drivers.analyzers.tracing import Trace, Tracing
from release.own_lab import EveryHook, wire

DAC_RATE_HZ = 50e3


def held_lines(top_hz):
    """The frequency and complex peak volts of each line of the held output, up to `top_hz`."""
    if wire.volts is None:
        return np.zeros(0), np.zeros(0)
    size = len(wire.lines)
    numbers = np.arange(1, int(top_hz / wire.rate_hz * size) + 1)
    return numbers * wire.rate_hz / size, 2 * wire.lines[numbers % size] * np.sinc(numbers / size)


class Scope(Digitizer):
    """It samples on the DAC's clock, behind a perfect anti-alias filter."""

    def __init__(self, seed=0):
        self.random = np.random.default_rng(seed)

    def capture(self, seconds):
        volts = self.random.normal(0, 1e-6, int(np.ceil(seconds * DAC_RATE_HZ)))
        if wire.volts is not None:
            size, (_, peaks_v) = len(wire.volts), held_lines(0.45 * DAC_RATE_HZ)
            period = np.fft.irfft(np.r_[0, peaks_v] * size / 2, size)
            volts += period.take(np.arange(len(volts)) + self.random.integers(size), mode="wrap")
        return volts, DAC_RATE_HZ


class FullScope(EveryHook, Scope):
    limits = DigitizerLimits(
        sample_rate_hz=DAC_RATE_HZ,
        min_hz=10,
        max_hz=20e3,
        ranges_v=(1, 5),
        distortion_dbc=-100,
        max_samples=2**20,
        overhead_s=0.1,
    )

    def set_range(self, range_v):
        assert self.is_open and range_v in self.limits.ranges_v


class TunedReceiver(Analyzer):
    """What `spectrum` needs: a Gaussian filter and an attenuator that can be set."""

    limits = AnalyzerLimits(min_hz=1e3, rbws_hz=(10, 100, 1e3, 1e4, 1e5), max_attenuation_db=40)

    def __init__(self):
        self.random, self.traces = np.random.default_rng(0), 0
        self.rbw_hz, self.attenuation_db = 10, 10

    def set_attenuation(self, attenuation_db):
        self.attenuation_db = attenuation_db

    def set_rbw(self, rbw_hz):
        self.rbw_hz = rbw_hz

    def measure(self, frequencies_hz):
        reach_hz = 3 * self.rbw_hz
        lines_hz, peaks_v = held_lines(max(frequencies_hz) + reach_hz)
        noise_mw = 1e-15 * 10 ** (self.attenuation_db / 10) * 1.0645 * self.rbw_hz
        powers_mw = noise_mw * self.random.gamma(8, 1 / 8, len(frequencies_hz))
        firsts, lasts = np.searchsorted(
            lines_hz, [frequencies_hz - reach_hz, frequencies_hz + reach_hz]
        )
        for n in np.flatnonzero(lasts > firsts):
            near = slice(firsts[n], lasts[n])
            shape = 0.5 ** ((2 * (lines_hz[near] - frequencies_hz[n]) / self.rbw_hz) ** 2)
            powers_mw[n] += 10 * abs(peaks_v[near]) ** 2 @ shape
        return 10 * np.log10(powers_mw)


class TracingReceiver(TunedReceiver, Tracing):
    def sweep_band(self, low_hz, high_hz):
        self.traces += 1
        step_hz = self.rbw_hz / 2
        levels_dbm = self.measure(np.arange(low_hz, high_hz + step_hz, step_hz))
        return Trace(low_hz, step_hz, levels_dbm, 1.0645 * self.rbw_hz, 0.76)

    def sweep_band_time_s(self, low_hz, high_hz, rbw_hz):
        return 0.1 + 3 * (high_hz - low_hz) / rbw_hz**2
