"""From a capture to the height of each cell.

A pattern of C cells with heights a[c] has lines at C + j times its repetition rate, each of size
A[j] G[j]. A is the discrete Fourier transform of a. G is what the path makes of one cell, and a
pattern with one cell raised measures it. The capture's unknown start turns line j in proportion
to j, and the staircase's symmetry tells by how much.
"""

import math
from dataclasses import dataclass

import numpy as np

from daclab.model.arrays import Complexes, Floats
from daclab.procedure.bench import Bench
from daclab.procedure.guard import Spoiled
from daclab.procedure.instruments import driver_faults
from daclab.stages.codes.staircases.layout import LEAST_PERIODS, Layout
from daclab_drivers.digitizers.record import Record, fourier_sums

# Whole periods are faded in and out over this long, which keeps hum out of their lines.
_FADE_S = 0.03
_MOST_PARTS = 8
# The carrier may differ by this share from one part of a capture to the next.
_STEADY = 0.01


class Unsteady(Spoiled):
    """Periods of one capture differ. With no anti-alias filter, they may always do so."""


@dataclass(frozen=True)
class Heights:
    """Of a staircase's cells from the reference outwards, in LSB."""

    mean_lsb: Floats
    #: Half the difference between going out and coming back. It is as noisy as the mean.
    split_lsb: Floats


def _whole_periods(
    record: Record, start_s: float, length_s: float, fade_s: float, frequencies_hz: Floats
) -> Complexes:
    """Peak volts over this stretch. Its two fades add up to one, a whole length apart."""
    rate_hz = record.sample_rate_hz
    first = int(start_s * rate_hz)
    volts = record.volts[first : math.ceil((start_s + length_s + fade_s) * rate_hz)].copy()
    times_s = (first + np.arange(len(volts))) / rate_hz - start_s
    fading = math.ceil(fade_s * rate_hz) + 2
    volts -= volts.mean()
    volts[:fading] *= np.sin(np.pi / 2 * np.clip(times_s[:fading] / fade_s, 0, 1)) ** 2
    volts[-fading:] *= (
        np.cos(np.pi / 2 * np.clip((times_s[-fading:] - length_s) / fade_s, 0, 1)) ** 2
    )
    cycles = frequencies_hz / rate_hz
    sums = fourier_sums(volts, cycles) * np.exp(-2j * np.pi * cycles * first)
    return sums * (2 / (length_s * rate_hz))


class CellReader:
    """Captures whatever pattern of its layout is playing, and follows the two clocks."""

    def __init__(self, bench: Bench, layout: Layout, density_mw_hz: float) -> None:
        assert bench.instruments.digitizer is not None
        self._bench, self._digitizer = bench, bench.instruments.digitizer
        self._cells = layout.cells
        self._period_s = layout.size / bench.setup.sample_rate_hz / bench.clock_ratio
        self._density_v2_hz = density_mw_hz / 10
        #: The size of the digitizer's own steps, as far as a capture has shown them.
        self.resolution_v = 0.0

    def noise_v(self, seconds: float) -> float:
        """Of one line, over this long."""
        return math.sqrt(self._density_v2_hz / seconds)

    def lines(self, seconds: float) -> Complexes:
        """Peak volts of the C - 1 lines about the carrier, from about this long a capture."""
        seconds = min(seconds, (self._bench.setup.digitizer_max_s or math.inf) - 2 * _FADE_S)
        parts = int(np.clip(seconds / self._period_s, LEAST_PERIODS, _MOST_PARTS))
        periods = max(int(seconds / self._period_s / parts), 1)
        fade_s = min(_FADE_S, periods * self._period_s)
        # A thousandth to spare lets the period turn out longer.
        length_s = 1.001 * (parts * periods * self._period_s + fade_s)
        record = self._bench_capture(length_s)
        self._follow_the_carrier(record, parts, periods, fade_s)
        numbers = self._cells + np.arange(1 - self._cells // 2, self._cells // 2)
        whole_s = parts * periods * self._period_s
        return _whole_periods(record, 0, whole_s, fade_s, numbers / self._period_s)

    def _bench_capture(self, seconds: float) -> Record:
        with driver_faults("analyzer"):
            record = self._digitizer.capture(seconds)
        self._bench.clock.charge(self._digitizer.capture_time_s(seconds))
        if not self.resolution_v and len(values := np.unique(record.volts)) > 1:
            self.resolution_v = float(np.diff(values).min())
        return record

    def _follow_the_carrier(self, record: Record, parts: int, periods: int, fade_s: float) -> None:
        """Its phase from part to part gives the period. A lost sample or signal breaks the line."""
        part_s, places = periods * self._period_s, np.arange(parts)
        carrier_hz = np.array([self._cells / self._period_s])
        carriers = np.concatenate(
            [_whole_periods(record, n * part_s, part_s, fade_s, carrier_hz) for n in range(parts)]
        )
        turn = np.polyfit(places, np.unwrap(np.angle(carriers)), 1)[0]
        carriers *= np.exp(-1j * turn * places)
        mean, noise_v = carriers.mean(), self.noise_v(part_s)
        if np.abs(carriers - mean).max() > _STEADY * abs(mean) + 5 * noise_v:
            raise Unsteady(
                "the staircase changed during its capture. Check the cable, and that neither the "
                "source nor the digitizer drops samples"
            )
        if abs(mean) > 10 * noise_v:
            self._period_s /= 1 + turn / (2 * np.pi * part_s * carrier_hz[0])


def heights(lines: Complexes, per_lsb: Complexes) -> Heights:
    """`per_lsb` holds the lines of one cell that is 1 LSB high."""
    spectrum, middle = lines / per_lsb, len(lines) // 2
    below, carrier, above = spectrum[middle - 1 : middle + 2]
    # Heights rise to the middle of the pattern, so their first Fourier term is negative.
    turn = np.angle(-above * carrier.conj() - carrier * below.conj()) - np.pi / (len(lines) + 1)
    spectrum *= np.exp(-1j * (np.angle(carrier) + turn * np.arange(-middle, middle + 1)))
    cells = np.fft.ifft(np.fft.ifftshift(np.r_[0, spectrum])).real
    out, back = cells[: middle + 1], cells[:middle:-1]
    mean, split = (out + back) / 2, (out - back) / 2
    # What is left of an error in timing drops out of the mean, so it is no noise.
    waves = np.outer(np.arange(len(mean)) + 0.5, np.arange(1, 1 + min(len(mean) // 32, 4)))
    timing = np.c_[np.gradient(np.pad(mean, 1, "edge"))[1:-1], np.sin(np.pi * waves / len(mean))]
    return Heights(mean, split - timing @ np.linalg.lstsq(timing, split, rcond=None)[0])
