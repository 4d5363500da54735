"""The signal at the output of a resolution filter that stays on one frequency."""

from __future__ import annotations

from math import ceil, log, sqrt

import numpy as np
from scipy import fft

from daclab_drivers.base import Floats
from daclab_drivers.errors import SettingError
from daclab_drivers.sim.physics.circuit import Circuit, Phasors
from daclab_drivers.sim.physics.figures import MILLIWATTS_PER_V2
from daclab_drivers.sim.physics.front_end import FrontEnd, Input

_REACH_RBWS = 3.5  # The filter is 147 dB down here.
# Straight lines between samples this close follow the filter's sharpest edge to 0.05 %.
_SAMPLES_PER_RBW = 32
_MOST_SAMPLES = 2**24
# The circuit gives only the strongest lines of a band that holds more than 2^20.
_LINES_AT_ONCE = 2**19


class Envelope:
    """Complex amplitude against time, in the root of milliwatts. It repeats with the pattern."""

    def __init__(
        self, circuit: Circuit, front_end: FrontEnd, center_hz: float, rbw_hz: float, setting: Input
    ) -> None:
        self._center_hz, self._rbw_hz = center_hz, rbw_hz
        drive = circuit.drive
        self._period_s = len(drive.words) / drive.sample_rate_hz if drive else 1 / rbw_hz
        self._middle_line = round(center_hz * self._period_s)
        self._samples = self._one_period(front_end, setting)
        strays_hz, strays_v = front_end.strays(setting)
        near = np.abs(strays_hz - center_hz) < _REACH_RBWS * rbw_hz
        self._strays_hz = strays_hz[near]
        self._strays = self._passed(strays_hz[near], strays_v[near])

    def fresh(self, times_s: Floats, rng: np.random.Generator) -> Phasors:
        """At these times after a start that falls anywhere in the pattern."""
        size = len(self._samples) - 1
        part, whole = np.modf((times_s / self._period_s + rng.random()) % 1 * size)
        index = whole.astype(np.intp) % size
        amplitude = self._samples[index] * (1 - part) + self._samples[index + 1] * part
        for stray_hz, stray in zip(self._strays_hz, self._strays, strict=True):
            beat_hz = stray_hz - self._middle_line / self._period_s
            amplitude += stray * np.exp(2j * np.pi * (beat_hz * times_s + rng.random()))
        return amplitude

    def _one_period(self, front_end: FrontEnd, setting: Input) -> Phasors:
        """Samples of the lines that the filter passes, with the first repeated at the end."""
        period_s, rbw_lines = self._period_s, self._rbw_hz * self._period_s
        reach = ceil(_REACH_RBWS * rbw_lines)
        if 4 * reach > _MOST_SAMPLES:
            raise SettingError(
                f"the simulator cannot follow a pattern of {period_s:.3g} s in zero span with an "
                f"RBW of {self._rbw_hz:g} Hz; use a narrower one"
            )
        size = fft.next_fast_len(min(_SAMPLES_PER_RBW * ceil(rbw_lines), _MOST_SAMPLES))
        spectrum = np.zeros(size, np.complex64)
        end = self._middle_line + reach + 1
        for first in range(self._middle_line - reach, end, _LINES_AT_ONCE):
            band = np.array([first, min(first + _LINES_AT_ONCE, end)]) - 0.5
            lines_hz, volts = front_end.lines(band[0] / period_s, band[1] / period_s, setting)
            lines = np.rint(lines_hz * period_s).astype(int) - self._middle_line
            spectrum[lines] = self._passed(lines_hz, volts)
        samples = fft.ifft(spectrum, norm="forward")
        return np.append(samples, samples[0])

    def _passed(self, frequencies_hz: Floats, volts: Phasors) -> Phasors:
        """Through a Gaussian filter that is 3.01 dB down at half its bandwidth."""
        offset_rbws = (frequencies_hz - self._center_hz) / self._rbw_hz
        return volts * sqrt(MILLIWATTS_PER_V2) * np.exp(-2 * log(2) * offset_rbws**2)
