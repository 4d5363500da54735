"""The tones in a record of samples."""

from __future__ import annotations

from functools import cached_property, lru_cache
from math import isqrt

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

from daclab_drivers.base import Floats

Phasors = NDArray[np.complex128]

# This Kaiser window leaks less than -135 dB beyond its main lobe, which is 6 bins to either side.
_BETA = 18.0
LOBE_BINS = 6
#: The window's noise bandwidth, so a record lasts this many times 1 / RBW.
NOISE_BINS = 2.437
#: What a tone loses half-way between two bins.
SCALLOPING_DB = 0.57
_TONES_AT_ONCE = 512


@lru_cache(maxsize=4)
def window(size: int) -> Floats:
    """Scaled so that a tone's sum is its peak amplitude."""
    shape = special.i0(_BETA * np.sqrt(1 - np.linspace(-1, 1, size) ** 2))
    return shape * (2 / shape.sum())


def fourier_sums(values: Floats, cycles_per_sample: Floats) -> Phasors:
    """The sum of x[n] exp(-2 pi i f n) at any frequencies, by rows so that it is one product."""
    width = isqrt(len(values)) + 1
    rows = np.pad(values, (0, -len(values) % width)).reshape(-1, width)
    sums = np.empty(len(cycles_per_sample), complex)
    for first in range(0, len(sums), _TONES_AT_ONCE):
        part = slice(first, first + _TONES_AT_ONCE)
        turn = -2j * np.pi * cycles_per_sample[part]
        along, down = _powers(np.exp(turn), width), _powers(np.exp(turn * width), len(rows))
        sums[part] = ((rows @ along.view(float)).view(complex) * down).sum(axis=0)
    return sums


def _powers(bases: Phasors, count: int) -> Phasors:
    powers = np.tile(bases, (count, 1))
    powers[0] = 1
    return np.cumprod(powers, axis=0, out=powers)


class Record:
    """Frequencies are on the digitizer's own clock."""

    def __init__(self, volts: Floats, sample_rate_hz: float) -> None:
        self.volts, self.sample_rate_hz = volts, sample_rate_hz
        self.bin_hz = sample_rate_hz / len(volts)

    @cached_property
    def _windowed(self) -> Floats:
        return (self.volts - self.volts.mean()) * window(len(self.volts))

    def phasors(self, frequencies_hz: Floats) -> Phasors:
        """Peak volts, with the phase at the first sample."""
        return fourier_sums(self._windowed, frequencies_hz / self.sample_rate_hz)

    @cached_property
    def spectrum(self) -> tuple[float, Floats]:
        """The spacing of a grid from 0 Hz, a bin or a little less, and peak volts on it."""
        size = fft.next_fast_len(len(self.volts), real=True)
        return self.sample_rate_hz / size, np.abs(fft.rfft(self._windowed, size))

    def peak_hz(self, low_hz: float, high_hz: float) -> float:
        """The frequency of the highest peak in this band."""
        step_hz, volts = self.spectrum
        first = min(max(round(low_hz / step_hz), 1), len(volts) - 1)
        found_hz = step_hz * (
            first + volts[first : max(round(high_hz / step_hz), first) + 1].argmax()
        )
        # The lobe is nearly a parabola in decibels, and exactly even about the tone.
        for _ in range(2):
            near = np.abs(self.phasors(found_hz + step_hz * np.array([-0.5, 0, 0.5])))
            below, middle, above = np.log(near + 1e-30)
            if (bend := 2 * middle - below - above) > 0:
                found_hz += step_hz * np.clip((above - below) / (4 * bend), -1, 1)
        return float(found_hz)

    @cached_property
    def strongest_hz(self) -> float:
        """What lies within a lobe of DC is the coupling settling, and no tone."""
        return self.peak_hz(LOBE_BINS * self.bin_hz, self.sample_rate_hz / 2)

    @cached_property
    def strongest_v(self) -> float:
        return float(abs(self.phasors(np.array([self.strongest_hz]))[0]))

    @cached_property
    def step_v(self) -> float:
        """The smallest spacing of the sample values. 0 unless some recur, as a converter's do."""
        values = np.unique(self.volts)
        return float(np.diff(values).min()) if 1 < len(values) < len(self.volts) else 0.0

    @cached_property
    def noise_v(self) -> float:
        """The rms of what the tones leave, from the median bin, which they do not move."""
        bin_v2 = np.median(self.spectrum[1] ** 2) / (2 * np.log(2))
        return float(np.sqrt(bin_v2 * len(self.volts) / 2 / NOISE_BINS))
