"""What a spectrum analyzer makes of the lines at its input, whatever its command set."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import ceil, exp, inf, log, pi, sqrt
from typing import Literal, NamedTuple

import numpy as np

from daclab_drivers.base import Codes, Floats
from daclab_drivers.sim.physics.circuit import Circuit, Phasors
from daclab_drivers.sim.physics.envelope import Envelope
from daclab_drivers.sim.physics.figures import ANALYZER_CLASSES, MILLIWATTS_PER_V2
from daclab_drivers.sim.physics.front_end import CleanFrontEnd, Input
from daclab_drivers.sim.physics.ordinary import OrdinaryFrontEnd

Detector = Literal["sample", "peak", "trough", "average"]
Scale = Literal["power", "voltage", "log"]

_FFT_WIDTH_RBWS = 1000
_REACH_RBWS = 5.0  # The filter is 300 dB down here.
_MOST_LOOKS = 100
# In zero span the detector looks this often in 1 / RBW. A sweep too long for that reads noisier.
_LOOKS_PER_RBW, _MOST_LOOKS_A_SWEEP = 6, 2**19
# Noise that stays alike over cells this short, in 1 / RBW, has the spectrum of the filter.
_NOISE_CELL_RBWS = 2 * log(2) / pi


@dataclass(frozen=True)
class Sweep:
    """One acquisition, in physical terms."""

    start_hz: float
    stop_hz: float
    points: int
    rbw_hz: float
    vbw_hz: float = inf
    attenuation_db: float = 10.0
    fft: bool = False
    #: None leaves it to the analyzer.
    set_time_s: float | None = None
    detector: Detector = "sample"
    scale: Scale = "power"
    #: Sweeps averaged into the trace.
    count: int = 1
    ac_coupled: bool = True
    shared_reference: bool = False
    preamplified: bool = False

    @cached_property
    def frequencies_hz(self) -> Floats:
        return np.linspace(self.start_hz, self.stop_hz, self.points)

    @property
    def input(self) -> Input:
        return Input(self.attenuation_db, self.ac_coupled, self.preamplified)

    @property
    def bandwidth_hz(self) -> float:
        return min(self.rbw_hz, self.vbw_hz)

    @property
    def least_time_s(self) -> float:
        """The shortest sweep that lets the filters settle."""
        rbws = (self.stop_hz - self.start_hz) / self.rbw_hz
        settlings = 2 * ceil(rbws / _FFT_WIDTH_RBWS) if self.fft else rbws
        return max(settlings, 1) / self.bandwidth_hz

    @property
    def time_s(self) -> float:
        if self.set_time_s is None:
            return self.least_time_s
        # An FFT cannot be hurried, and in zero span the filter must fill first.
        hurried = not self.fft and self.stop_hz > self.start_hz
        return max(self.set_time_s, 1 / self.rbw_hz if hurried else self.least_time_s)

    @property
    def uncalibrated(self) -> bool:
        return self.time_s < 0.99 * self.least_time_s


def _shape(offset_rbws: Floats) -> Floats:
    """Power response of a Gaussian filter that is 3.01 dB down at half its bandwidth."""
    return np.exp(-4 * log(2) * offset_rbws**2)


class _Taps(NamedTuple):
    """For each point of a trace: its cell, and the white samples that make its noise."""

    cell: Codes
    knots: Codes
    weights: Floats


@lru_cache(maxsize=8)
def _taps(points: int, cells_a_point: float) -> _Taps:
    where = np.arange(points, dtype=np.float64) * cells_a_point
    knots = np.rint(2 * where).astype(np.int64)[:, None] + np.arange(7)
    weights = np.sqrt(_shape(where[:, None] - (knots - 3) / 2))
    weights /= np.sqrt(2 * (weights**2).sum(1, keepdims=True))
    return _Taps(where.astype(np.int64), knots, weights)


class Receiver:
    def __init__(self, circuit: Circuit, rng: np.random.Generator) -> None:
        self._circuit, self._simulation, self._rng = circuit, circuit.simulation, rng
        self._tuned: tuple[object, Envelope] | None = None
        spurs = self._simulation.spurs + self._simulation.analyzer_spurs
        self._has_strays = bool(spurs) or self._simulation.clock_spur_dbc is not None
        ordinary = circuit.simulation.bench in ANALYZER_CLASSES
        self._front_end = OrdinaryFrontEnd(circuit, rng) if ordinary else CleanFrontEnd(circuit)

    def input_dbm(self, ac_coupled: bool) -> float:
        """The strongest tone at the input, in or out of the span."""
        return self._front_end.strongest_dbm(ac_coupled)

    def overloaded(self, attenuation_db: float, ac_coupled: bool) -> bool:
        """Whether an analyzer that has an overload flag would raise it."""
        return self._front_end.overloaded(Input(attenuation_db, ac_coupled))

    def trace_dbm(self, sweep: Sweep) -> Floats:
        frequencies_hz = sweep.frequencies_hz / self._clock(sweep)
        if sweep.stop_hz == sweep.start_hz:
            traces = [self._zero_span_mw(sweep) for _ in range(min(sweep.count, _MOST_LOOKS))]
            power_mw = _mean(np.array(traces), sweep.scale)
        else:
            noise_mw = self._front_end.noise_mw(frequencies_hz, sweep.rbw_hz, sweep.input)
            power_mw = self._detect(sweep, np.sqrt(self._tones_mw(sweep) / noise_mw)) * noise_mw
        return self._front_end.shown_dbm(10 * np.log10(power_mw + 1e-40), sweep.input)

    def _zero_span_mw(self, sweep: Sweep) -> Floats:
        """One untriggered sweep against time. Its time runs from the first point to the last."""
        clock = self._clock(sweep)
        center_hz, point_s = sweep.start_hz / clock, clock * sweep.time_s / max(sweep.points - 1, 1)
        looks = ceil(_LOOKS_PER_RBW * point_s * sweep.rbw_hz - 0.01)
        looks = max(min(looks, _MOST_LOOKS_A_SWEEP // sweep.points), 1)
        count, look_s = looks * sweep.points, point_s / looks
        signal = self._envelope(center_hz, sweep).fresh(look_s * np.arange(count), self._rng)
        signal *= 10 ** (self._rng.normal(0, self._simulation.scatter_db) / 20)
        noise_mw = self._front_end.noise_mw(np.array([center_hz]), sweep.rbw_hz, sweep.input)
        taps = _taps(count, min(look_s * sweep.rbw_hz / _NOISE_CELL_RBWS, 3.0))
        power_mw = np.abs(signal + np.sqrt(noise_mw) * self._noise(taps, 1)[0]) ** 2
        seen = _video_filtered(power_mw, sweep.vbw_hz * look_s).reshape(sweep.points, looks).T
        if sweep.detector == "average":
            return _mean(seen, sweep.scale)
        if sweep.detector == "sample":
            return seen[looks // 2]
        return seen.max(0) if sweep.detector == "peak" else seen.min(0)

    def _envelope(self, center_hz: float, sweep: Sweep) -> Envelope:
        """Sweeps are repeated, and this stays as it is while one pattern plays."""
        circuit = self._circuit
        tuning = center_hz, sweep.rbw_hz, sweep.input
        key = circuit.drive, circuit.notch_hz, tuning
        if not self._tuned or self._tuned[0] != key:
            self._tuned = key, Envelope(circuit, self._front_end, *tuning)
        return self._tuned[1]

    def _clock(self, sweep: Sweep) -> float:
        """What the analyzer reads for each hertz of the source's."""
        return 1 if sweep.shared_reference else self._circuit.clock_ratio

    def _lines(self, sweep: Sweep, margin_hz: float) -> tuple[Floats, Floats]:
        """Frequency on the analyzer's clock and power of each line after the mixer."""
        clock = self._clock(sweep)
        band_hz = (sweep.start_hz - margin_hz) / clock, (sweep.stop_hz + margin_hz) / clock
        frequencies_hz, volts = self._front_end.lines(*band_hz, sweep.input)
        if self._has_strays:
            strays_hz, strays_v = self._front_end.strays(sweep.input)
            near = (band_hz[0] <= strays_hz) & (strays_hz <= band_hz[1])
            frequencies_hz = np.concatenate([frequencies_hz, strays_hz[near]])
            volts = np.concatenate([volts, strays_v[near]])
        scatter_db = self._simulation.scatter_db / sqrt(sweep.count)
        scatter = 10 ** (self._rng.normal(0, scatter_db, len(volts)) / 10)
        return frequencies_hz * clock, np.abs(volts) ** 2 * MILLIWATTS_PER_V2 * scatter

    def _tones_mw(self, sweep: Sweep) -> Floats:
        """Signal power at each point, before noise."""
        step_hz = (sweep.stop_hz - sweep.start_hz) / max(sweep.points - 1, 1)
        # Too fast a sweep widens and lowers every peak.
        smear = sqrt(1 + (0.441 * sweep.least_time_s / sweep.time_s) ** 2)
        smear = smear if sweep.uncalibrated else 1.0
        rbw_hz = sweep.rbw_hz * smear
        reach_hz = _REACH_RBWS * rbw_hz + step_hz / 2
        frequencies_hz, power = self._lines(sweep, reach_hz)
        offsets_hz, power = frequencies_hz - sweep.start_hz, power / smear
        if len(power) > 1000:
            offsets_hz, power = _merged(offsets_hz, power, rbw_hz / 32)
        width = min(2 * ceil(reach_hz / step_hz) + 1, sweep.points)
        first = np.clip(np.rint(offsets_hz / step_hz) - width // 2, 0, sweep.points - width)
        points = first.astype(int)[:, None] + np.arange(width)
        away = np.abs(points * step_hz - offsets_hz[:, None]) / rbw_hz
        half = step_hz / rbw_hz / 2
        passed = power[:, None] * _bucket_response(sweep.detector, away, half)
        if sweep.detector == "peak" and half > 0.5:
            # A bucket wider than the filter holds lines that it tells apart: the highest shows.
            highest = np.zeros(sweep.points)
            np.maximum.at(highest, points, passed)
            return highest
        return np.bincount(points.ravel(), passed.ravel(), sweep.points).astype(float)

    def _detect(self, sweep: Sweep, tone: Floats) -> Floats:
        """Add noise of unit power to these amplitudes and return the power shown."""
        slowness = sweep.time_s / sweep.least_time_s
        if sweep.fft:
            cells, looks_a_point = (sweep.stop_hz - sweep.start_hz) / sweep.rbw_hz, slowness
        else:
            cells, looks_a_point = sweep.time_s * sweep.bandwidth_hz, 1.0
        # A cell is the stretch of trace over which noise stays alike.
        cells_a_point = cells / max(sweep.points - 1, 1)
        taps = _taps(sweep.points, min(cells_a_point, 3.0))
        in_bucket = int(max(cells_a_point, 1) * max(looks_a_point, 1) + 1e-9)
        looks = sweep.count * int(sweep.rbw_hz / sweep.bandwidth_hz)
        if sweep.detector == "average":
            looks *= in_bucket
        elif sweep.detector != "sample" and in_bucket > 1:
            looks, in_bucket = min(looks, 8), min(in_bucket, 32)
            seen = np.abs(tone + self._noise(taps, looks * in_bucket)) ** 2
            seen = seen.reshape(in_bucket, looks, -1)
            return _mean(seen.max(0) if sweep.detector == "peak" else seen.min(0), sweep.scale)
        if sweep.scale == "power" or looks == 1:
            # Exact for any count: the looks' mean, plus their spread about it.
            spread = self._rng.gamma(looks - 1, 1 / looks, taps.cell[-1] + 1)[taps.cell]
            return np.abs(tone + self._noise(taps, 1)[0] / sqrt(looks)) ** 2 + spread
        return _mean(np.abs(tone + self._noise(taps, min(looks, _MOST_LOOKS))) ** 2, sweep.scale)

    def _noise(self, taps: _Taps, looks: int) -> Phasors:
        """Complex white noise as the filter passes it, with unit power at every point."""
        white = self._rng.standard_normal((looks, taps.knots[-1, -1] + 1, 2)).view(complex)[..., 0]
        return np.einsum("lpk,pk->lp", white.take(taps.knots, axis=1), taps.weights)


def _bucket_response(detector: Detector, away: Floats, half: float) -> Floats:
    """Response to a line so many RBWs from the middle of a bucket `half` RBWs each way."""
    if detector == "peak":
        return _shape(np.maximum(away - half, 0))
    if detector == "trough":
        return _shape(away + half)
    if detector == "sample" or half < 0.01:
        return _shape(away)
    from scipy.special import erfc

    root = 2 * sqrt(log(2))
    area = erfc(root * (away - half)) - erfc(root * (away + half))
    return area * (sqrt(np.pi) / (4 * root * half))


def _video_filtered(power: Floats, cycles_a_look: float) -> Floats:
    """One pole, which acts on the logarithm as an analyzer's video filter does."""
    kept = exp(-2 * pi * cycles_a_look)
    if kept < 1e-3:
        return power
    from scipy.signal import lfilter

    logs = np.log(power)
    return np.exp(lfilter([1 - kept], [1, -kept], logs - logs[0]) + logs[0])


def _merged(offsets_hz: Floats, power: Floats, cell_hz: float) -> tuple[Floats, Floats]:
    """Join lines that lie far closer than the filter can tell."""
    _, cell = np.unique(np.rint(offsets_hz / cell_hz), return_inverse=True)
    weights = power + 1e-60
    total = np.bincount(cell, weights).astype(float)
    return np.bincount(cell, weights * offsets_hz) / total, total


def _mean(power: Floats, scale: Scale) -> Floats:
    if scale == "log":
        return np.exp(np.log(power).mean(0))
    return np.sqrt(power).mean(0) ** 2 if scale == "voltage" else power.mean(0)
