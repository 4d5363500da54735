"""The largest spur that each part of a scanned band could still hold.

A scan cuts its band into *cells*, one for each reading. A tone of amplitude a in noise of power N
reads at least a - 1.65 sqrt(N), 99 times in 100, so each reading bounds any tone in its cell. A
later scan with a narrower filter takes the place of the cells that it covers.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from daclab.model.arrays import Floats, Ints
from daclab.stages.spurs.band_scan import BandScan
from daclab.stages.spurs.coupling import Coupling
from daclab.stages.spurs.places import distance_hz

# The part of the noise that is in phase with a tone has a sigma of sqrt(N / 2), and 99 % is 2.33.
_NOISE_AMPLITUDES = 1.65
# A line fills up to 9 cells, which hardly moves a median of 31.
_MEDIAN_CELLS = 31
# Noise passes this many times its mean once in 3000 readings.
_NOISE_PEAKS = 8
# The highest of n readings of noise is about ln(n) times their mean. Noise passes a + b ln(n) in
# about one scan of a hundred, with room for the error of the median.
_PEAK_LEAST, _PEAK_PER_LOG = 3.5, 1.3
# Room for rounding, at the edges of cells.
_TOUCHING_HZ = 1e-3

Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Cells:
    """The cells that no later scan has replaced, in the order of their scans."""

    low_hz: Floats
    high_hz: Floats
    rbw_hz: Floats
    #: At the DAC's output: what was read, and the most that a tone in the cell can be.
    read_mw: Floats
    bound_mw: Floats
    #: The reading against its noise, and whether it is a peak that noise would hardly give.
    over_noise: Floats
    stands_out: Mask
    scan: Ints
    #: How many times too low a tone at the edge of the cell reads.
    edge_loss: Floats

    @classmethod
    def of(cls, scan: BandScan, coupling: Coupling, index: int = 0) -> Cells:
        at_hz, power_mw = scan.frequencies_hz, scan.powers_mw
        low_hz, high_hz = (
            np.clip(at_hz + side * scan.step_hz / 2, scan.low_hz, scan.high_hz) for side in (-1, 1)
        )
        noise_mw = _noise_mw(power_mw)
        bound_mw = (np.sqrt(power_mw) + _NOISE_AMPLITUDES * np.sqrt(noise_mw)) ** 2
        bound_mw *= 10 ** (scan.loss_db / 10) * coupling.loss(low_hz)
        threshold = _PEAK_LEAST + _PEAK_PER_LOG * np.log(len(at_hz))
        stands_out = power_mw >= np.maximum(_beside_mw(power_mw), threshold * noise_mw)
        read_mw = power_mw * coupling.loss(at_hz)
        rbw_hz, scans, edge_loss = (
            np.full(len(at_hz), each) for each in (scan.rbw_hz, index, 10 ** (scan.loss_db / 10))
        )
        over_noise = power_mw / noise_mw
        cells = cls(
            low_hz, high_hz, rbw_hz, read_mw, bound_mw, over_noise, stands_out, scans, edge_loss
        )
        return cells.only(high_hz > low_hz)

    @classmethod
    def of_all(cls, scans: list[BandScan], coupling: Coupling) -> Cells:
        cells = cls.of(scans[0], coupling)
        for scan in scans[1:]:
            cells = cells.after(scan, coupling)
        return cells

    @cached_property
    def middle_hz(self) -> Floats:
        return (self.low_hz + self.high_hz) / 2

    def only(self, kept: Mask) -> Cells:
        return Cells(*(getattr(self, each.name)[kept] for each in fields(self)))

    def after(self, scan: BandScan, coupling: Coupling) -> Cells:
        middle_hz = self.middle_hz
        covered = (scan.low_hz < middle_hz) & (middle_hz < scan.high_hz)
        old = self.only(~covered | (self.rbw_hz <= scan.rbw_hz))
        new = Cells.of(scan, coupling, int(self.scan.max()) + 1)
        # A scan may pass over a stretch that a narrower filter has searched already.
        new = new.only(~self.only(covered & (self.rbw_hz < scan.rbw_hz))._cover(new))
        return old + new

    def __add__(self, others: Cells) -> Cells:
        names = [each.name for each in fields(self)]
        return Cells(*(np.r_[getattr(self, name), getattr(others, name)] for name in names))

    def _cover(self, others: Cells) -> Mask:
        """Which of the others lie wholly within these cells."""
        order = np.argsort(self.low_hz)
        low_hz, high_hz = self.low_hz[order], np.maximum.accumulate(self.high_hz[order])
        # Cells that touch make one stretch.
        starts = low_hz > np.r_[-np.inf, high_hz[:-1]] + _TOUCHING_HZ
        ends_hz = np.r_[-np.inf, high_hz[np.roll(starts, -1)]]
        stretch = np.searchsorted(low_hz[starts], others.low_hz + _TOUCHING_HZ)
        return others.high_hz <= ends_hz[stretch] + _TOUCHING_HZ

    def within(self, reach_hz: Floats | float, lines_hz: Iterable[float]) -> Mask:
        """Which cells lie wholly this near one of these lines."""
        half_hz = (self.high_hz - self.low_hz) / 2
        return distance_hz(self.middle_hz, lines_hz) + half_hz <= reach_hz

    def is_top(self) -> Mask:
        """Which cells read higher than both their neighbours, whichever scans those are of."""
        order = np.argsort(self.middle_hz)
        read_mw, is_top = self.read_mw[order], np.empty(len(order), bool)
        is_top[order] = read_mw >= _beside_mw(read_mw)
        return is_top

    def peak_hz(self, top: int) -> float:
        """Where this cell's line lies. A Gaussian filter draws a parabola of known bend in dB."""
        away_hz, rbw_hz = self.middle_hz - self.middle_hz[top], self.rbw_hz[top]
        is_beside = (
            (self.scan == self.scan[top]) & (np.abs(away_hz) < 1.2 * rbw_hz) & (away_hz != 0)
        )
        if not is_beside.any():
            return float(self.middle_hz[top])
        other = np.where(is_beside, self.read_mw, 0).argmax()
        rise = np.log(self.read_mw[other] / self.read_mw[top])
        share = 0.5 + rise * rbw_hz**2 / (8 * np.log(2) * away_hz[other] ** 2)
        # Noise could put it anywhere, but the highest cell lies within about a step of its line.
        return float(self.middle_hz[top] + np.clip(share, -0.7, 0.6) * away_hz[other])


def _beside_mw(power_mw: Floats) -> Floats:
    return np.maximum(np.r_[0, power_mw[:-1]], np.r_[power_mw[1:], 0])


def _noise_mw(power_mw: Floats) -> Floats:
    """The mean noise about each cell. Its power is exponentially distributed."""
    if len(power_mw) > _MEDIAN_CELLS:
        return np.asarray(median_filter(power_mw, _MEDIAN_CELLS, mode="mirror") / np.log(2))
    # A line may fill half of a short scan.
    roughly_mw = np.quantile(power_mw, 0.25) / np.log(4 / 3)
    return np.full(len(power_mw), power_mw[power_mw <= _NOISE_PEAKS * roughly_mw].mean())
