"""A sound card or an 8-bit oscilloscope, which samples on a clock of its own."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebval
from scipy import fft
from scipy.ndimage import map_coordinates

from daclab_drivers import Digitizer, DigitizerLimits
from trials.random_bench.draw import amplitude

# The input is worked out on a grid so many times as fine as the samples, and splines join it.
_FINER = 3


@dataclass(frozen=True)
class Kind:
    """Noise and INL are shares of the range's peak, which is 1 V."""

    rate_hz: float
    bits: int
    noise: float
    inl: float
    #: How quickly the bend's terms fall with their order.
    smoothness: float
    coupling_hz: float
    #: Of the Butterworth filter at 0.42 of the rate.
    order: int
    max_samples: int


KINDS = {
    "sound-card": Kind(96e3, 24, amplitude(-111), amplitude(-100), 3, 5.0, 12, 2**16),
    "scope": Kind(1e6, 8, 0.6 / 128, 0.01, 1.5, 0.0, 2, 2**16),
}


class Recorder(Digitizer):
    def __init__(self, bench, draw):
        self._bench, self._random = bench, draw.random("digitizer noise")
        self._kind = kind = KINDS[draw.instrument]
        self.limits = DigitizerLimits(max_samples=kind.max_samples)
        self.coupling_hz = kind.coupling_hz
        unit = draw.random("digitizer")
        #: A divider brings a full-scale sine to this share of the range.
        self._peak = unit.uniform(0.5, 0.8)
        self._noise = kind.noise * draw.factor("noise")
        self._inputs = np.linspace(-1, 1, 4097)
        bend = chebval(
            self._inputs, np.r_[0, 0, unit.normal(0, np.arange(2.0, 12) ** -kind.smoothness)]
        )
        self._bend = bend * kind.inl * draw.factor("bend size") / np.abs(bend).max()

        rc = draw.size("rc-clock")
        self._clock = 1 + unit.choice([-1, 1]) * (0.01 * rc + 30e-6 * draw.factor("clock"))
        #: The clock wanders as three slow sines, with this amplitude and these periods.
        self._wander, self._wander_s = 100e-6 * rc * np.sqrt(2 / 3), unit.uniform(10, 200, 3)
        self._signal = self._grid = None

    def capture(self, seconds):
        bench, kind = self._bench, self._kind
        bench.time_s += self._random.uniform(0.03, 0.07)
        times_s = bench.time_s + np.arange(np.ceil(seconds * kind.rate_hz)) / kind.rate_hz
        bench.time_s = times_s[-1]
        volts = self._random.normal(0, self._noise, len(times_s))
        if bench.signal:
            inputs = self._input_v(times_s) * (self._peak / bench.path.peak_v)
            volts += inputs + np.interp(inputs, self._inputs, self._bend)
        steps = 2 ** (kind.bits - 1)
        return np.clip(np.rint(volts * steps), -steps, steps - 1) / steps, kind.rate_hz

    def _input_v(self, times_s):
        signal, path = self._bench.signal, self._bench.path
        if signal is not self._signal:
            self._signal, self._grid = signal, self._spline_of(signal)
        laps = self._source_times_s(times_s) * signal.spacing_hz
        places = (laps % 1 * len(self._grid))[None]
        volts = map_coordinates(self._grid, places, order=3, mode="grid-wrap", prefilter=False)
        for stray_hz, stray_v in path.strays:
            if stray_hz < self._kind.rate_hz / 2:
                volts += stray_v * np.sin(2 * np.pi * stray_hz * times_s)
        if not self.coupling_hz:
            volts += path.peak_v * (2 * signal.output.held.mean() - 1)
        return volts

    def _source_times_s(self, times_s):
        if not self._wander:
            return times_s * self._clock
        knots_s, radians = np.linspace(times_s[0], times_s[-1], 200), 2 * np.pi / self._wander_s
        ahead_s = self._wander * (np.sin(knots_s[:, None] * radians) / radians).sum(axis=1)
        return times_s * self._clock + np.interp(times_s, knots_s, ahead_s)

    def _spline_of(self, signal):
        """The coefficients of a cubic spline through one period of the filtered input."""
        kind = self._kind
        size = fft.next_fast_len(int(_FINER * kind.rate_hz / signal.spacing_hz) + 16, real=True)
        # The filter has removed what lies above the sample rate.
        numbers = np.arange(1, size // _FINER)
        volts = signal.lines(numbers) / np.sinc(numbers / size) ** 4
        s = 1j * numbers * signal.spacing_hz / (0.42 * kind.rate_hz)
        for angle in np.pi * (np.arange(kind.order // 2) + 0.5) / kind.order:
            volts /= (s + 2 * np.sin(angle)) * s + 1
        return fft.irfft(np.r_[0, volts / 2], size, norm="forward")
