"""Which sweeps put a trace point on each tone, and what they cost. No I/O."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from daclab_drivers.base import Floats

#: A point this many bandwidths from a tone reads it 0.0012 dB low through a Gaussian filter.
ON_TONE_RBWS = 0.01
_LONE_SPAN_RBWS = 2
_MIN_POINTS = 101
_MARGIN_POINTS = 2
_MESSAGES_S, _BYTE_S = 0.005, 1e-6


@dataclass(frozen=True)
class Sweep:
    center_hz: float
    span_hz: float
    points: int

    @property
    def start_hz(self) -> float:
        return self.center_hz - self.span_hz / 2

    @property
    def step_hz(self) -> float:
        return self.span_hz / (self.points - 1)

    def nearest(self, frequencies_hz: Floats) -> tuple[np.ndarray, Floats]:
        """Each frequency's nearest point, and how far off it is in Hz."""
        position = (frequencies_hz - self.start_hz) / self.step_hz
        index = np.clip(np.rint(position), 0, self.points - 1)
        return index.astype(np.intp), np.abs(position - index) * self.step_hz


@dataclass(frozen=True)
class SweepModel:
    """How a family of analyzers sweeps. The times are estimates: they steer and never refuse."""

    #: Retuning, per sweep.
    overhead_s: float
    min_span_hz: float
    #: The most trace points, or the only number.
    points: int
    fixed_points: bool = False
    #: The widest point spacing at which the detector reads a tone true. 0: tones never share.
    max_step_rbws: float = 0.0
    #: An FFT takes a record of 2/RBW for each so many bandwidths of span. 0: a swept filter.
    fft_width_rbws: float = 0.0
    #: A swept filter takes this many times span/RBW^2.
    swept_factor: float = 1.0
    #: A trace point's size on the wire.
    point_bytes: int = 4

    def time_s(self, span_hz: float, rbw_hz: float) -> float:
        if not self.fft_width_rbws:
            return self.overhead_s + self.swept_factor * span_hz / rbw_hz**2
        return self.overhead_s + 2 / rbw_hz * math.ceil(span_hz / rbw_hz / self.fft_width_rbws)

    def reading_time_s(self, sweep: Sweep, rbw_hz: float) -> float:
        """A sweep, with its commands and the fetching of its trace."""
        return self.time_s(sweep.span_hz, rbw_hz) + self.transfer_s(sweep.points)

    def transfer_s(self, points: int) -> float:
        return _MESSAGES_S + _BYTE_S * self.point_bytes * points

    def lone_span_hz(self, rbw_hz: float) -> float:
        return max(self.min_span_hz, _LONE_SPAN_RBWS * rbw_hz)

    def window(self, center_hz: float, span_hz: float, step_hz: float) -> Sweep:
        """A sweep in whole hertz, with points about this close if there can be enough."""
        span_hz = math.ceil(max(span_hz, self.min_span_hz))
        points = self.points
        if not self.fixed_points:
            points = min(points, max(_MIN_POINTS, 2 * math.ceil(span_hz / step_hz / 2) + 1))
        return Sweep(round(center_hz), span_hz, points)

    def lone(self, frequency_hz: float, rbw_hz: float) -> Sweep:
        """A sweep for one tone. It needs no finer tuning than 1 Hz."""
        tolerance_hz = ON_TONE_RBWS * rbw_hz
        sweep = self.window(frequency_hz, self.lone_span_hz(rbw_hz), tolerance_hz)
        if sweep.step_hz <= 2 * tolerance_hz:
            return sweep
        # Too few points for this filter. An odd span works as a vernier against whole-hertz tuning.
        sweep = Sweep(sweep.center_hz, sweep.span_hz + 1, sweep.points)
        shifts_hz = np.arange(-(sweep.span_hz // 3), sweep.span_hz // 3)
        shift_hz = shifts_hz[np.argmin(sweep.nearest(frequency_hz - shifts_hz)[1])]
        return Sweep(sweep.center_hz + float(shift_hz), sweep.span_hz, sweep.points)

    def tiles(self, low_hz: float, high_hz: float, step_hz: float, top_hz: float) -> list[Sweep]:
        """Equal sweeps in whole hertz, end to end over a band, with points this close."""
        start_hz = math.floor(low_hz)
        widest_hz = max(2 * math.floor(step_hz * (self.points - 1) / 2), self.min_span_hz)
        count = max(math.ceil((high_hz - start_hz) / widest_hz), 1)
        span_hz = 2 * math.ceil(max((high_hz - start_hz) / count, self.min_span_hz) / 2)
        points = self.window(0, span_hz, step_hz).points
        start_hz -= math.ceil(max(start_hz + count * span_hz - top_hz, 0))
        return [Sweep(start_hz + (i + 0.5) * span_hz, span_hz, points) for i in range(count)]

    def plan(self, frequencies_hz: Floats, rbw_hz: float) -> list[tuple[Sweep, list[int]]]:
        """Sweeps, each with the indices of the frequencies that it reads."""
        tones_hz: list[float] = frequencies_hz.tolist()
        # A frequency given twice is to be read twice, so its repeats go in later rounds.
        seen: Counter[float] = Counter()
        rounds = defaultdict(list)
        for index in np.argsort(frequencies_hz, kind="stable").tolist():
            rounds[seen[tones_hz[index]]].append(index)
            seen[tones_hz[index]] += 1
        sweeps = []
        for waiting in rounds.values():
            waiting_hz = [tones_hz[index] for index in waiting]
            while waiting:
                sweep, count = self._longest_run(waiting_hz, rbw_hz)
                sweeps.append((sweep, waiting[:count]))
                del waiting[:count], waiting_hz[:count]
        return sweeps

    def _longest_run(self, tones_hz: list[float], rbw_hz: float) -> tuple[Sweep, int]:
        """The sweep for as many of these ascending tones as it pays to read together."""
        best, count = self.lone(tones_hz[0], rbw_hz), 1
        lone_s = self.time_s(best.span_hz, rbw_hz)
        parts = 1  # The tones lie on a comb that cuts the first gap into this many parts.
        for tone_hz in tones_hz[1:] if self.max_step_rbws and self.fft_width_rbws else ():
            gap_hz, reach_hz = tones_hz[1] - tones_hz[0], tone_hz - tones_hz[0]
            teeth = Fraction(reach_hz / gap_hz * parts)
            nearest = teeth.limit_denominator(self.points)
            if abs(teeth - nearest) * gap_hz / parts > ON_TONE_RBWS * rbw_hz / 100:
                parts *= self.points
            parts *= nearest.denominator
            # Points close enough together land on any tone, comb or not.
            step_hz = max(gap_hz / parts, ON_TONE_RBWS * rbw_hz)
            step_hz /= math.ceil(step_hz / (self.max_step_rbws * rbw_hz))
            sweep = self._covering(tones_hz[0], reach_hz, step_hz)
            added_s = 2 * (sweep.span_hz - best.span_hz) / (self.fft_width_rbws * rbw_hz**2)
            added_s += _BYTE_S * self.point_bytes * (sweep.points - best.points)
            if sweep.points > self.points or sweep.start_hz <= 0 or added_s >= lone_s:
                break
            best, count = sweep, count + 1
        return best, count

    def _covering(self, first_hz: float, reach_hz: float, step_hz: float) -> Sweep:
        steps = round(reach_hz / step_hz)
        least = max(_MIN_POINTS - 1, math.ceil(self.min_span_hz / step_hz))
        margin = max(_MARGIN_POINTS, math.ceil((least - steps) / 2))
        total = steps + 2 * margin
        return Sweep(first_hz + steps * step_hz / 2, total * step_hz, total + 1)


def sweeps_per_reading(rbw_hz: float, dwell_s: float) -> int:
    """A filter looks at a tone for about 1/RBW, so a longer dwell takes several sweeps."""
    return max(1, math.ceil(dwell_s * rbw_hz - 1e-9))


def peak_hz(
    sweep: Sweep, levels_dbm: Floats, rbw_hz: float, low_hz: float, high_hz: float
) -> float:
    """The highest peak between two frequencies, to a small fraction of the point spacing."""
    axis_hz = sweep.start_hz + sweep.step_hz * np.arange(sweep.points)
    inside = np.abs(np.clip(axis_hz, low_hz, high_hz) - axis_hz) <= sweep.step_hz
    top_hz = float(axis_hz[np.argmax(np.where(inside, levels_dbm, -np.inf))])
    # A Gaussian filter draws a parabola in dB. A second fit centres the window on the first.
    for _ in range(2):
        near = np.abs(axis_hz - top_hz) <= rbw_hz
        if near.sum() < 3:
            break
        bend, slope, _ = np.polyfit((axis_hz[near] - top_hz) / rbw_hz, levels_dbm[near], 2)
        if bend >= 0 or abs(slope) > -bend:
            break
        top_hz -= rbw_hz * slope / (2 * bend)
    return float(np.clip(top_hz, low_hz, high_hz))
