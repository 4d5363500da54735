"""From the words that a source plays to the spectral lines at the end of the cable."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, floor, pi, sqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daclab_drivers.base import Codes, Floats
from daclab_drivers.errors import SettingError
from daclab_drivers.sim.physics.dac import interpolate, step_transients, with_dynamics
from daclab_drivers.sim.physics.figures import (
    MILLIWATTS_PER_V2,
    coupling_hz_of,
    dac_noise_mw_hz_of,
    dynamics_of,
)
from daclab_drivers.sim.physics.memory import path_products
from daclab_drivers.sim.physics.switching import switching_areas_vs
from daclab_drivers.sim.settings import Simulation

Phasors = NDArray[np.complex128]

_MOST_LINES = 2**20
_WANDER_PERIOD_S = 60.0
_MOST_STRONG_LINES = 64
# A spectrum is worked out for at least and, unless the pattern is longer, at most so many samples.
_FEWEST_SAMPLES, _MOST_SAMPLES = 2**13, 2**22


@dataclass(frozen=True, eq=False)
class Drive:
    """What a source puts out. Volts are into 50 ohms."""

    #: Offset-binary words, so that 0 is the lowest.
    words: NDArray[np.integer]
    word_bits: int
    sample_rate_hz: float
    full_scale_vpp: float
    offset_v: float = 0.0

    def plays_as(self, other: Drive) -> bool:
        """Whether the two differ in their offset at most."""
        scales = ((drive.sample_rate_hz, drive.full_scale_vpp) for drive in (self, other))
        return self.words is other.words and len(set(scales)) == 1


class Spectrum:
    """Peak volts of every line at the end of the cable, from 0 Hz up to where they cease to matter.

    It serves for distortion and noise alone, so single precision is ample.
    """

    def __init__(self, spacing_hz: float, volts: NDArray[np.complexfloating]) -> None:
        self.spacing_hz, self._volts = spacing_hz, volts.astype(np.complex64)
        self.lines_mw = MILLIWATTS_PER_V2 * np.abs(self._volts) ** 2
        self.total_mw = float(self.lines_mw.sum())

    @cached_property
    def samples_v(self) -> Floats:
        """One period, evenly sampled."""
        return np.fft.irfft(self._volts) * (len(self._volts) - 1)

    @cached_property
    def strong_lines(self) -> tuple[Floats, Floats]:
        """Frequencies and milliwatts of the strongest lines."""
        lines = np.flatnonzero(self.lines_mw > 1e-6 * self.total_mw)
        lines = lines[np.argsort(self.lines_mw[lines])[-_MOST_STRONG_LINES:]]
        return lines * self.spacing_hz, self.lines_mw[lines]


class _Waveform:
    """One period of the DAC's output, in units of full scale about its middle."""

    def __init__(self, samples: Floats, transients: Floats | None) -> None:
        self.samples, self._transients = samples, transients

    @cached_property
    def mean(self) -> float:
        return float(
            self.samples.mean() + (0 if self._transients is None else self._transients.mean())
        )

    @cached_property
    def _spectrum(self) -> Phasors:
        return np.fft.rfft(self.samples) * (2 / len(self.samples))

    @cached_property
    def _transient_spectrum(self) -> Phasors | None:
        if self._transients is None:
            return None
        return np.fft.rfft(self._transients) * (2 / len(self.samples))

    @cached_property
    def strongest(self) -> Codes:
        """Numbers of the lines below half the clock that matter most, strongest first."""
        size = np.abs(self._spectrum[1:])
        lines = np.flatnonzero(size > size.max(initial=0) * 1e-7)
        if len(lines) > 512:
            lines = lines[np.argpartition(-size[lines], 512)[:512]]
        return lines[np.argsort(-size[lines])] + 1

    def phasors(self, lines: Codes) -> Phasors:
        """Peak amplitude of any lines of the staircase, images included."""
        count = len(self.samples)
        clocks = lines / count
        droop = np.sinc(clocks)
        values = _unfolded(self._spectrum, lines, count) * droop * np.exp(-1j * np.pi * clocks)
        if self._transient_spectrum is not None:
            values += _unfolded(self._transient_spectrum, lines, count) * droop
        return np.where(lines % count, values, 0)

    def weighted(self, of_samples: Phasors, of_transients: Phasors) -> Phasors:
        """The first so many lines, under weights that patterns of one length can share."""
        count, size = len(self.samples), len(of_samples)

        def first(half: Phasors) -> Phasors:
            return half if size == len(half) else _unfolded(half, np.arange(size), count)

        values = first(self._spectrum) * of_samples
        if self._transient_spectrum is not None:
            values += first(self._transient_spectrum) * of_transients
        return values


def _unfolded(half: Phasors, lines: Codes, count: int) -> Phasors:
    """Any lines of the spectrum of so many real samples, from those up to half the clock."""
    folded = lines % count
    values = half[np.minimum(folded, count - folded)]
    return np.where(2 * folded > count, values.conj(), values)


class Circuit:
    """The DAC, the path after it and the virtual clock: all that the instruments share."""

    def __init__(
        self,
        simulation: Simulation,
        levels_lsb: Floats,
        interpolation: int,
        analog_filter: Mapping[str, Any] | None,
        lowpass_hz: float | None,
    ) -> None:
        self.simulation = simulation
        self.bits = len(levels_lsb).bit_length() - 1
        self.clock_s = 0.0
        self.notch_hz: float | None = None
        self.drive: Drive | None = None
        #: As last played. Figures in dBc refer to it, so they hold while the output is off.
        self.full_scale_vpp = 1.0
        self._levels_lsb = levels_lsb
        self._interpolation = interpolation
        self._filter = _design(analog_filter) if analog_filter else None
        self._poles_s = [simulation.dac.settling_s, 0.5 / np.pi / lowpass_hz if lowpass_hz else 0]
        self._coupling_hz, self._dynamics = coupling_hz_of(simulation), dynamics_of(simulation)
        self._noise_mw_hz = dac_noise_mw_hz_of(simulation)
        self._converted: tuple[Drive, _Waveform] | None = None
        self._spectrum: tuple[object, Spectrum] | None = None
        self._weights: dict[object, tuple[Phasors, Phasors]] = {}

    def play(self, drive: Drive | None) -> None:
        """Follow the source's output; None is off."""
        if drive and (gap := self.simulation.wrap_gap_samples):
            drive = replace(drive, words=np.pad(drive.words, (0, gap), mode="edge"))
        self.drive = drive
        if drive:
            self.full_scale_vpp = abs(drive.full_scale_vpp)

    @property
    def clock_ratio(self) -> float:
        """What the analyzer now reads for each hertz of the source's, if they are not locked."""
        wander = sqrt(2) * np.sin(2 * pi * self.clock_s / _WANDER_PERIOD_S)
        simulation = self.simulation
        return 1 + 1e-6 * float(simulation.clock_offset_ppm + simulation.clock_wander_ppm * wander)

    def wander_s(self, times_s: Floats) -> Floats:
        """How far its wander has put the source's clock ahead at these times."""
        radians = 2 * pi / _WANDER_PERIOD_S
        peak = 1e-6 * sqrt(2) * self.simulation.clock_wander_ppm
        return peak * (1 - np.cos(radians * times_s)) / radians

    def mean_volts(self) -> float:
        """The DC level into an open circuit."""
        if not (drive := self._arriving()):
            return 0.0
        mean = self._waveform(drive).mean
        return 2 * (drive.offset_v + drive.full_scale_vpp * mean)

    def lines(self, low_hz: float, high_hz: float, ac_coupled: bool) -> tuple[Floats, Phasors]:
        """Frequencies and peak volts of the lines in this band."""
        if not (drive := self._arriving()):
            return np.zeros(0), np.zeros(0, complex)
        spacing_hz = drive.sample_rate_hz / len(drive.words)
        first, last = max(ceil(low_hz / spacing_hz), 1), floor(high_hz / spacing_hz)
        if first > (last := min(last, 2**62)):
            return np.zeros(0), np.zeros(0, complex)
        if last - first < _MOST_LINES:
            return self._at(drive, np.arange(first, last + 1), ac_coupled)
        # So wide a band shows only the strongest lines and their first images.
        waveform = self._waveform(drive)
        count = len(waveform.samples)
        clocks = (first // count + np.arange(min((last - first) // count + 3, 128))) * count
        lines = np.unique(np.add.outer(clocks, np.r_[waveform.strongest, -waveform.strongest]))
        return self._at(drive, lines[(lines >= first) & (lines <= last)], ac_coupled)

    def strays(self, ac_coupled: bool) -> tuple[Floats, Phasors]:
        """Frequencies and peak volts of the tones that no pattern makes."""
        spurs = [(spur.frequency_hz, spur.level_dbc) for spur in self.simulation.spurs]
        if (drive := self._arriving()) and (dbc := self.simulation.clock_spur_dbc) is not None:
            spurs += [(drive.sample_rate_hz / 2, dbc), (drive.sample_rate_hz, dbc)]
        if not drive or not spurs:
            return np.zeros(0), np.zeros(0, complex)
        frequencies_hz, levels_dbc = np.array(spurs).T
        volts = self.full_scale_vpp / 2 * 10 ** (levels_dbc / 20)
        return frequencies_hz, volts * self.gain(frequencies_hz, ac_coupled)

    def noise_mw_hz(self, frequencies_hz: Floats, ac_coupled: bool) -> Floats | float:
        """The DAC's own noise at the end of the cable."""
        if not self._arriving() or not self._noise_mw_hz:
            return 0.0
        return self._noise_mw_hz * np.abs(self.gain(frequencies_hz, ac_coupled)) ** 2

    def strongest_line(self, ac_coupled: bool) -> tuple[float, complex]:
        """The line that drives an analyzer's mixer hardest."""
        if not (drive := self._arriving()) or not len(lines := self._waveform(drive).strongest):
            return 0.0, 0j
        frequencies_hz, volts = self._at(drive, lines[:32], ac_coupled)
        top = np.abs(volts).argmax()
        return float(frequencies_hz[top]), complex(volts[top])

    def spectrum(self, ac_coupled: bool) -> Spectrum | None:
        """All that reaches the analyzer: the same object until that changes."""
        if not (drive := self._arriving()):
            return None
        waveform = self._waveform(drive)
        key = waveform, drive.full_scale_vpp, self.notch_hz, ac_coupled
        if not self._spectrum or self._spectrum[0] != key:
            count = len(waveform.samples)
            samples = count * ceil(_FEWEST_SAMPLES / count) * (1 + count % 2)
            spectrum = self._sampled(drive, samples, ac_coupled)
            # A fast signal has images that matter, and needs room for its products.
            _, images_v = self._at(drive, samples - waveform.strongest[:32], ac_coupled)
            fast_mw = spectrum.lines_mw[samples // 20 :].sum()
            fast_mw += MILLIWATTS_PER_V2 * np.sum(np.abs(images_v) ** 2)
            if fast_mw > 0.01 * spectrum.total_mw and 4 * samples <= _MOST_SAMPLES:
                spectrum = self._sampled(drive, 4 * samples, ac_coupled)
            self._spectrum = key, spectrum
        return self._spectrum[1]

    def _sampled(self, drive: Drive, samples: int, ac_coupled: bool) -> Spectrum:
        """The lines that so many samples of one period can hold."""
        waveform, spacing_hz = self._waveform(drive), drive.sample_rate_hz / len(drive.words)
        count = len(waveform.samples)
        key = samples, count, spacing_hz, self.notch_hz, ac_coupled
        if key not in self._weights:
            if len(self._weights) > 3:
                self._weights.clear()
            lines = np.arange(samples // 2 + 1)
            gain = self.gain(lines * spacing_hz, ac_coupled) * np.sinc(lines / count)
            gain[::count] = 0
            self._weights[key] = gain * np.exp(-1j * np.pi * lines / count), gain
        return Spectrum(spacing_hz, waveform.weighted(*self._weights[key]) * drive.full_scale_vpp)

    def _arriving(self) -> Drive | None:
        return self.drive if self.simulation.connected else None

    def _at(self, drive: Drive, lines: Codes, ac_coupled: bool) -> tuple[Floats, Phasors]:
        frequencies_hz = lines.astype(np.float64) * (drive.sample_rate_hz / len(drive.words))
        volts = self._waveform(drive).phasors(lines) * drive.full_scale_vpp
        return frequencies_hz, volts * self.gain(frequencies_hz, ac_coupled)

    def _waveform(self, drive: Drive) -> _Waveform:
        if not (self._converted and self._converted[0].plays_as(drive)):
            self._converted = drive, self._convert(drive)
        return self._converted[1]

    def _convert(self, drive: Drive) -> _Waveform:
        simulation = self.simulation
        codes = (drive.words.astype(np.int64) << self.bits) >> drive.word_bits
        codes = interpolate(codes, self._interpolation, self.bits)
        rate_hz = drive.sample_rate_hz * self._interpolation
        levels, top = self._levels_lsb[codes], 2**self.bits - 1
        held = with_dynamics(levels, codes, simulation.dac, self.bits, rate_hz) / top - 0.5
        if simulation.sync_leak_dbc is not None:
            held[: len(held) // 2] += 10 ** (simulation.sync_leak_dbc / 20)
        held = sum(path_products(held, simulation, rate_hz), held)
        per_vs = rate_hz / (drive.full_scale_vpp or np.inf)
        areas_vs = switching_areas_vs(codes, simulation.dac, self.bits)
        transients = [per_vs * each for each in areas_vs]
        if self._dynamics:
            transients.append(step_transients(levels, self._dynamics, self.bits, rate_hz) / top)
        return _Waveform(held, sum(transients[1:], transients[0]) if transients else None)

    def gain(self, frequencies_hz: Floats, ac_coupled: bool) -> Phasors:
        """The path's response, from the DAC to the analyzer's attenuator."""
        jf = 1j * frequencies_hz
        gain = np.ones(len(jf), complex)
        for time_constant_s in filter(None, self._poles_s):
            gain /= 1 + 2 * np.pi * time_constant_s * jf
        if self._filter:
            cutoff_hz, zeros, poles, scale = self._filter
            s = jf[:, None] / cutoff_hz
            gain *= scale * np.prod(s - zeros, axis=1) / np.prod(s - poles, axis=1)
        if self.notch_hz:
            s = jf / self.notch_hz
            gain *= (s * s + 4 * 10 ** (-self.simulation.notch_db / 20) * s + 1) / (
                s * s + 4 * s + 1
            )
        if self.simulation.steep_highpass_hz:
            s = jf / self.simulation.steep_highpass_hz
            gain *= s**3 / (((s + 2) * s + 2) * s + 1)
        corners_hz = self.simulation.balun_hz, self.simulation.capacitor_hz
        for corner_hz in filter(None, (*corners_hz, ac_coupled * self._coupling_hz)):
            gain *= jf / (jf + corner_hz)
        return gain


def _design(described: Mapping[str, Any]) -> tuple[float, Phasors, Phasors, float]:
    """Cut-off, then zeros, poles and gain of the prototype at 1 rad/s."""
    from scipy import signal

    kind, order = described["kind"], described["order"]
    if kind == "butterworth":
        zeros, poles, scale = signal.buttap(order)
    elif kind == "chebyshev":
        zeros, poles, scale = signal.cheb1ap(order, described["ripple_db"])
    elif kind == "elliptic":
        zeros, poles, scale = signal.ellipap(
            order, described["ripple_db"], described["rejection_db"]
        )
    else:
        raise SettingError(f"filter kind {kind!r} is not butterworth, chebyshev or elliptic")
    return described["cutoff_hz"], zeros, poles, scale
