"""The patterns that measure every step.

A pattern is a row of equal *slots*. In each, one code alternates with a reference code for a few
cycles, so the output is a square wave, the *carrier*, whose height is the distance between the two.
AC coupling, hum and drift do not touch such a height. A *window* is a run of codes that share a
reference, and the slots that hold one code are its *cell*.

Fine windows overlap by half, so each code is read against two references. A pattern of several
also has one coarse window, which ties their ends together and compares its gain with the next's.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from daclab.model.arrays import GOLDEN, Ints
from daclab.model.readings import Setup

KIND = "staircases"
#: A digitizer's series, with the mean of a load's first capture and the converter's step.
INPUT = "input_v"
# Boards want a multiple of this many samples.
_GRAIN = 16
# Slots with no carrier open each pattern. They show the noise, and where the pattern begins.
_BLANK_SLOTS = 3
# A reference that proves too near moves this many times further away.
_WIDENING = 4
_LEAST_STRIDE = 3


class Window(NamedTuple):
    reference_code: int
    first_code: int
    cells: int
    stride: int = 1

    @property
    def codes(self) -> Ints:
        """From the reference outwards."""
        codes = self.first_code + self.stride * np.arange(self.cells)
        return codes if self.reference_code < self.first_code else codes[::-1]


class Slots(NamedTuple):
    """By slot: its code, its reference, and the cell that it belongs to or else -1."""

    codes: Ints
    references: Ints
    cells: Ints


@dataclass(frozen=True)
class Staircases:
    """About one pattern. Its cells are the blank, and then those of each window in turn.

    Its load holds the series `carrier_uv`: each cell's mean level in peak microvolts, as the
    instrument gave it. `carrier_sigma_uv` is that mean's noise. Where the carrier's third harmonic
    was read too, `third_uv` and `third_sigma_uv` hold the same of it.
    """

    windows: list[Window]
    cycle_samples: int
    slot_cycles: int
    #: Of a digitizer, if it has ranges. An analyzer's settings are in the load's tuning.
    range_v: float | None = None

    @classmethod
    def stored(cls, about: dict[str, Any]) -> Staircases:
        return replace(cls(**about), windows=[Window(*each) for each in about["windows"]])

    @cached_property
    def slots(self) -> Slots:
        """Guard slots, which are not read, keep each window's edges out of its cells."""
        blank = np.full(_BLANK_SLOTS, self.windows[0].reference_code)
        columns, count = [np.array([blank, blank, [-1, 0, -1]])], 1
        for window in self.windows:
            # A coarse cell differs far more from its neighbours, so it has room to settle.
            places = np.repeat(np.arange(window.cells), 1 if window.stride == 1 else 2)
            guards = 1 + window.cells // 128
            codes = window.codes[np.pad(places, guards, "edge")]
            cells = np.pad(count + places, guards, constant_values=-1)
            columns.append(np.array([codes, np.full(len(codes), window.reference_code), cells]))
            count += window.cells
        return Slots(*np.hstack(columns))

    def by_cell(self, of_slots: Ints) -> Ints:
        return of_slots[np.unique(self.slots.cells, return_index=True)[1][1:]]

    @property
    def heights_lsb(self) -> Ints:
        """By cell, on an ideal DAC."""
        return self.by_cell(np.abs(self.slots.codes - self.slots.references))

    @property
    def window_of(self) -> Ints:
        """By cell, its window's index. The blank has -1."""
        counts = [window.cells for window in self.windows]
        return np.r_[-1, np.repeat(np.arange(len(counts)), counts)]

    @property
    def is_fine(self) -> np.ndarray:
        """By cell."""
        return np.array([*(window.stride == 1 for window in self.windows), False])[self.window_of]

    @property
    def span_codes(self) -> int:
        return int(np.ptp(np.r_[self.slots.codes, self.slots.references]))

    @property
    def slot_samples(self) -> int:
        return self.cycle_samples * self.slot_cycles

    @property
    def size(self) -> int:
        return padded_size(len(self.slots.codes) * self.slot_samples)

    def codes(self) -> Ints:
        halves = np.tile(np.c_[self.slots.codes, self.slots.references], self.slot_cycles)
        codes = np.repeat(halves.ravel(), self.cycle_samples // 2)
        return np.pad(codes, (0, self.size - len(codes)), constant_values=codes[0])


def padded_size(samples: int) -> int:
    """A length with small factors. A power of two stays as it is."""
    return _GRAIN * int(next_fast_len(-(-samples // _GRAIN)))


@dataclass(frozen=True)
class Layout:
    """How the whole range of codes is cut into patterns."""

    cycle_samples: int
    slot_cycles: int
    #: In a fine window. It is even.
    cells: int
    #: The least distance from a window to its reference. Each window's lies up to twice as far.
    gap: int
    #: Fine windows in a pattern, and the cells of its coarse one.
    windows: int = 1
    coarse_cells: int = 0
    #: Of an analyzer.
    rbw_hz: float = 0.0

    def carrier_hz(self, setup: Setup) -> float:
        return setup.sample_rate_hz / self.cycle_samples

    def slot_s(self, setup: Setup) -> float:
        return self.slot_cycles / self.carrier_hz(setup)

    @property
    def _stride(self) -> int:
        """A coarse window spans the codes of two patterns, so it too overlaps the next by half."""
        stride = self.windows * self.cells // max(self.coarse_cells - 1, 1) + 1
        return stride if self.coarse_cells and stride >= _LEAST_STRIDE else 0

    @property
    def slots(self) -> int:
        fine = self.windows * (self.cells + 2 + 2 * (self.cells // 128))
        return _BLANK_SLOTS + fine + (2 * self.coarse_cells + 2) * bool(self._stride)

    @property
    def size(self) -> int:
        return padded_size(self.slots * self.slot_cycles * self.cycle_samples)

    def holding(self, most_slots: int) -> Layout | None:
        """With as many of its windows as fit. None if even one does not."""
        windows = min(self.windows, most_slots // (self.cells + 2))
        fitting = (replace(self, windows=count) for count in range(windows, 0, -1))
        return next((layout for layout in fitting if layout.slots <= most_slots), None)

    def first_codes(self, setup: Setup) -> range:
        """Of the fine windows. Those at the two ends hang over, and are cut short."""
        return range(setup.lowest_code - self.cells // 2, 2**setup.bits, self.cells // 2)

    def pattern_count(self, setup: Setup) -> int:
        return -(-len(self.first_codes(setup)) // self.windows)

    def groups(self, setup: Setup) -> list[list[int]]:
        """The first codes of each pattern's fine windows."""
        parts = np.array_split(self.first_codes(setup), self.pattern_count(setup))
        return [part.tolist() for part in parts]

    def staircases(
        self, setup: Setup, first_codes: list[int], turn: int, widenings: int = 0
    ) -> Staircases:
        """Each `turn` has other gaps, which tells a stale pattern and an error of scale."""
        windows = []
        gap = self.gap * _WIDENING**widenings
        for place, first_code in enumerate(first_codes):
            further = int((turn + place) * GOLDEN % 1 * (self.gap + 1))
            windows.append(_placed(setup, first_code, self.cells, 1, gap + further))
        is_whole = len(first_codes) > 1 and np.ptp(np.diff(first_codes)) == 0
        if (stride := self._stride) and is_whole:
            middle = (first_codes[0] + first_codes[-1] + self.cells) // 2
            first_code = setup.lowest_code + stride * (middle // stride - self.coarse_cells // 2)
            strides = 2 + int(turn * GOLDEN % 1 * 3) + gap // stride
            windows.insert(0, _placed(setup, first_code, self.coarse_cells, stride, strides))
        return Staircases(windows, self.cycle_samples, self.slot_cycles)

    def most_widenings(self, setup: Setup) -> int:
        """Enough to put the reference at mid-scale, which is off any rail."""
        return int(np.ceil(np.log(2**setup.bits / 2 / self.gap) / np.log(_WIDENING)))


def _placed(setup: Setup, first_code: int, cells: int, stride: int, gap: int) -> Window:
    """The reference lies `gap` strides away, on the side of mid-scale."""
    count = 2**setup.bits
    codes = first_code + stride * np.arange(cells)
    codes = codes[(codes >= setup.lowest_code) & (codes < count)]
    low, high = int(codes[0]), int(codes[-1])
    distance = min(gap * stride, (count - high + low) // 2 - 2)
    reference_code = high + distance if low + high < count else low - distance
    return Window(reference_code, low, len(codes), stride)
