"""An oscilloscope's channel: coupling, a coarse converter, and no anti-alias filter."""

from __future__ import annotations

from dataclasses import dataclass
from math import exp, hypot, pi, sqrt

import numpy as np
from scipy import fft

from daclab_drivers.base import Codes, Floats
from daclab_drivers.sim.physics.circuit import Circuit, Drive
from daclab_drivers.sim.physics.figures import MILLIWATTS_PER_V2

_COUPLING_HZ = 10.0
_LIMITED_HZ, _FULL_HZ = 20e6, 100e6
# A period is worked out at about so many places, and at up to so many to a sample of the DAC.
_PLACES, _MOST_PLACES_A_SAMPLE = 2**19, 64
_LINES_AT_ONCE = 2**19
# How the INL is shared between a smooth bend, the top bits' weights and single codes.
_SMOOTH, _BITS, _CODES = 1.0, 0.15, 0.04


@dataclass(frozen=True)
class Converter:
    """The figures are representative, and unconfirmed. Shares are of the whole span of codes."""

    bits: int = 8
    #: The peak INL. It has the same shape on every range.
    inl_share: float = 0.01
    noise_share: float = 0.005
    #: The amplifier's noise, which no range lowers.
    floor_v: float = 50e-6


class ScopeInput:
    """The simulation's seed fixes this unit's INL, and `rng` supplies its noise."""

    def __init__(self, circuit: Circuit, rng: np.random.Generator, converter: Converter) -> None:
        self._circuit, self._rng, self._converter = circuit, rng, converter
        self._inl = _inl_codes(converter, np.random.default_rng([circuit.simulation.seed, 7]))
        corner_hz = circuit.simulation.highpass_hz
        self._corner_hz = _COUPLING_HZ if corner_hz is None else corner_hz
        self._period: tuple[object, Floats] | None = None
        self._seen: Drive | None = None
        # The DC level, and how much of its last change the coupling still passed at that time.
        self._mean_v = self._passed_v = self._passed_at_s = 0.0

    def follow(self) -> None:
        """Notice a change of pattern. It is taken to have come just now, the worst case."""
        circuit = self._circuit
        if circuit.drive is not self._seen:
            self._seen, mean_v = circuit.drive, circuit.mean_volts() / 2
            left = exp(-2 * pi * self._corner_hz * (circuit.clock_s - self._passed_at_s))
            self._passed_v = left * self._passed_v + mean_v - self._mean_v
            self._mean_v, self._passed_at_s = mean_v, circuit.clock_s

    def record(
        self, count: int, rate_hz: float, peak_v: float, ac_coupled: bool, limited: bool
    ) -> Codes:
        """Signed codes from now on, by a converter that spans `peak_v` either way.

        The cable ends in 50 ohms, and `limited` is the 20 MHz bandwidth limit.
        """
        self.follow()
        circuit, converter = self._circuit, self._converter
        bandwidth_hz = _LIMITED_HZ if limited else _FULL_HZ
        # A clock that runs slow reads frequencies high.
        times_s = np.arange(count) * (circuit.clock_ratio / rate_hz)
        volts = self._arriving(times_s, ac_coupled, bandwidth_hz) + self._level(times_s, ac_coupled)
        circuit.clock_s += count / rate_hz
        half = 2 ** (converter.bits - 1)
        volts += self._noise_v(peak_v, bandwidth_hz) * self._rng.standard_normal(count, np.float32)
        codes = volts * (half / peak_v)
        codes += np.interp(codes, np.arange(-half, half), self._inl)
        return np.clip(np.rint(codes), -half, half - 1).astype(np.int64)

    def _noise_v(self, peak_v: float, bandwidth_hz: float) -> float:
        dac_mw_hz = float(np.mean(self._circuit.noise_mw_hz(np.linspace(0, bandwidth_hz), False)))
        dac_v = sqrt(dac_mw_hz * bandwidth_hz / (2 * MILLIWATTS_PER_V2))
        return hypot(2 * peak_v * self._converter.noise_share, self._converter.floor_v, dac_v)

    def _level(self, times_s: Floats, ac_coupled: bool) -> Floats | float:
        if not ac_coupled:
            return self._mean_v
        since_s = times_s + (self._circuit.clock_s - self._passed_at_s)
        return self._passed_v * np.exp(-np.minimum(2 * pi * self._corner_hz * since_s, 50))

    def _arriving(self, times_s: Floats, ac_coupled: bool, bandwidth_hz: float) -> Floats:
        circuit = self._circuit
        if not (drive := circuit.drive):
            return np.zeros(len(times_s))
        period_s = len(drive.words) / drive.sample_rate_hz
        key = drive, circuit.notch_hz, ac_coupled, bandwidth_hz
        if not self._period or self._period[0] != key:
            self._period = key, self._one_period(drive, ac_coupled, bandwidth_hz)
        held_v = self._period[1]
        places = ((times_s / period_s + self._rng.random()) * len(held_v)).astype(np.int64)
        volts = held_v[places % len(held_v)]
        for stray_hz, stray_v in zip(*circuit.strays(False), strict=True):
            volts += abs(stray_v) * np.cos(2 * pi * (stray_hz * times_s + self._rng.random()))
        return volts

    def _one_period(self, drive: Drive, ac_coupled: bool, bandwidth_hz: float) -> Floats:
        """Levels that give the circuit's own lines when each is held until the next.

        Holding them keeps the DAC's edges sharp, so its images are there to fold.
        """
        count, period_s = len(drive.words), len(drive.words) / drive.sample_rate_hz
        size = count * min(max(_PLACES // count, 1), _MOST_PLACES_A_SAMPLE)
        spectrum = np.zeros(size // 2 + 1, complex)
        for first in range(1, len(spectrum), _LINES_AT_ONCE):
            band = np.array([first, min(first + _LINES_AT_ONCE, len(spectrum))]) - 0.5
            hz, volts = self._circuit.lines(band[0] / period_s, band[1] / period_s, False)
            lines = np.rint(hz * period_s).astype(int)
            hold = np.sinc(lines / size) * np.exp(-1j * pi * lines / size)
            coupling = hz / (hz - 1j * self._corner_hz * ac_coupled)
            spectrum[lines] = volts * coupling / (2 * hold * (1 + 1j * hz / bandwidth_hz))
        return np.asarray(fft.irfft(spectrum, size, norm="forward"))


def _inl_codes(converter: Converter, rng: np.random.Generator) -> Floats:
    count = 2**converter.bits
    x = np.linspace(-1, 1, count)
    smooth = (1 - x * x) * np.polynomial.polynomial.polyval(x, rng.normal(0, 1, 4))
    top_bits = np.arange(count)[:, None] >> (converter.bits - np.arange(1, 4)) & 1
    weights = (top_bits - 0.5) @ rng.normal(0, _BITS, 3)
    inl = _SMOOTH * smooth / np.abs(smooth).max() + weights + rng.normal(0, _CODES, count)
    return np.asarray(inl * (converter.inl_share * count / np.abs(inl).max()))
