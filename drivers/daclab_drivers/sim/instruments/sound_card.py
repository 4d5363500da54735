"""A sound card. It has no wire protocol, so its driver is handed these objects themselves."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from daclab_drivers.base import Floats
from daclab_drivers.sim.physics.circuit import Circuit, Drive

_NAME = "Simulated sound card"
_FULL_SCALE_V, _BITS = 1.0, 24
_COUPLING_HZ = 5.0
_NOISE_DBFS, _DISTORTION_DBC = -108.0, -110.0
# The decimation filter's edges, as shares of the sample rate. Between them it aliases.
_PASSES, _STOPS = 0.45, 0.55
_LOAD_S, _CAPTURE_S = 0.35, 0.12
_LINES_AT_ONCE = 2**19
_SPLINE_ORDER = 5


class LineOut:
    def __init__(self, circuit: Circuit) -> None:
        self._circuit = circuit

    def open(self) -> str:
        return _NAME

    def loop(self, words: NDArray[np.int32], sample_rate_hz: float) -> None:
        self._circuit.clock_s += _LOAD_S
        self._circuit.play(Drive(words.astype(np.int64) + 2**31, 32, sample_rate_hz, 1.0))

    def stop(self) -> None:
        self._circuit.play(None)


class LineIn:
    def __init__(self, circuit: Circuit, rng: np.random.Generator) -> None:
        self._circuit, self._rng, self._rate_hz = circuit, rng, 0.0
        self._signs = np.random.default_rng([circuit.simulation.seed, 3]).choice([-1, 1], 2)
        self._period: tuple[object, Floats] | None = None

    def open(self, sample_rate_hz: float) -> str:
        # A clock that runs slow reads frequencies high.
        self._rate_hz = sample_rate_hz / (1 + 1e-6 * self._circuit.simulation.clock_offset_ppm)
        return _NAME

    def close(self) -> None:
        self._period = None

    def record(self, count: int) -> Floats:
        circuit = self._circuit
        start_s = circuit.clock_s + _CAPTURE_S * self._rng.random()
        circuit.clock_s += _CAPTURE_S + count / self._rate_hz
        times_s = start_s + np.arange(count) / self._rate_hz
        volts = self._distorted(self._arriving(times_s + circuit.wander_s(times_s)))
        volts += self._noise_v() * self._rng.standard_normal(count)
        steps = 2 ** (_BITS - 1)
        return np.clip(np.rint(volts * (steps / _FULL_SCALE_V)), -steps, steps - 1) / steps

    def _noise_v(self) -> float:
        if (noise_dbc := self._circuit.simulation.noise_dbc) is None:
            return _FULL_SCALE_V * 10 ** (_NOISE_DBFS / 20) / 2**0.5
        in_10_hz_v = self._circuit.full_scale_vpp / 8**0.5 * 10 ** (noise_dbc / 20)
        return float(in_10_hz_v * np.sqrt(self._rate_hz / 2 / 10))

    def _distorted(self, volts: Floats) -> Floats:
        simulation = self._circuit.simulation
        stated_dbc = simulation.analyzer_h2_dbc, simulation.analyzer_h3_dbc
        levels_dbc = np.array([_DISTORTION_DBC if dbc is None else dbc for dbc in stated_dbc])
        second, third = self._signs * 10 ** (levels_dbc / 20)
        x = volts / (self._circuit.full_scale_vpp / 2)
        return volts * (1 + x * (2 * second + 4 * third * x))

    def _arriving(self, times_s: Floats) -> Floats:
        from scipy.ndimage import map_coordinates

        if not (drive := self._circuit.drive):
            return np.zeros(len(times_s))
        period_s, key = len(drive.words) / drive.sample_rate_hz, (drive, self._circuit.notch_hz)
        if not self._period or self._period[0] != key:
            self._period = key, self._spline(period_s)
        spline = self._period[1]
        places = (times_s / period_s % 1 * len(spline))[None]
        return map_coordinates(
            spline, places, order=_SPLINE_ORDER, mode="grid-wrap", prefilter=False
        )

    def _spline(self, period_s: float) -> Floats:
        """The B-spline coefficients of one period, as it leaves the coupling and the filter."""
        top = int(_STOPS * self._rate_hz * period_s)
        size = fft.next_fast_len(max(4 * top, 2**14), real=True)
        corner_hz = self._circuit.simulation.highpass_hz
        corner_hz = _COUPLING_HZ if corner_hz is None else corner_hz
        spectrum = np.zeros(size // 2 + 1, complex)
        for first in range(0, top, _LINES_AT_ONCE):
            edges = np.array([first, min(first + _LINES_AT_ONCE, top)]) + 0.5
            hz, volts = self._circuit.lines(edges[0] / period_s, edges[1] / period_s, False)
            edge = np.clip((_STOPS - hz / self._rate_hz) / (_STOPS - _PASSES), 0, 1)
            lines = np.rint(hz * period_s).astype(int)
            gain = edge**2 * (3 - 2 * edge) / np.sinc(lines / size) ** (_SPLINE_ORDER + 1)
            spectrum[lines] = volts * gain * hz / (hz - 1j * corner_hz) / 2
        return fft.irfft(spectrum, size, norm="forward")
