"""From the carrier's level against time to the level of each cell.

Nothing triggers a trace. It is cut into periods of the pattern, and each is slid along the ideal
pattern until they match best. The periods are then compared, so that one that slipped is left out.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d

from daclab.model.arrays import Floats
from daclab.procedure.guard import Spoiled
from daclab.stages.codes.staircases.layout import Staircases

#: Fewer could not outvote a bad one.
LEAST_PERIODS = 3
#: A trace is this much longer than its periods, in case its time axis is off.
SPARE_TIME = 1.02
# The match is made on a grid with so many places to a slot, and edges this many places wide.
_PLACES, _EDGE_PLACES = 8, 0.8
# Against the highest fine cell. A coarse window is cut off here, or it alone would set the match.
_CEILING = 1.3
# The match rests on edges, which lie where they should on any DAC. What changes more slowly than
# over so many slots counts only for this share.
_EDGE_SLOTS, _SLOW_SHARE = 8, 0.02
# A time axis is known once two patterns agree on it to this many slots.
_AGREED_SLOTS = 0.15


class Unsteady(Spoiled):
    """The periods of one pattern differ, as they may always do on an instrument that is unfit."""


class Trace(NamedTuple):
    """The carrier's peak volts at even times."""

    volts: Floats
    slots_a_point: float
    #: A point whose middle is nearer than this to its cell's edge feels the next cell.
    settling_slots: float


class Levels(NamedTuple):
    """By cell: the mean of the periods, and its noise."""

    volts: Floats
    sigmas_v: Floats
    periods: int


@dataclass
class TimeAxis:
    """What the patterns so far have shown of an instrument's time axis."""

    #: Its true length, over the one that it claims.
    stretch: float = math.nan
    is_known: bool = False


class Folder:
    """Cuts the traces of one pattern into cells."""

    def __init__(self, about: Staircases) -> None:
        self._cells, self._count = about.slots.cells, len(about.heights_lsb)
        self._period = about.size / about.slot_samples
        self._size = int(fft.next_fast_len(int(_PLACES * self._period), real=True))
        self._grid = (np.arange(self._size) + 0.5) * self._period / self._size
        heights = np.append(np.abs(about.slots.codes - about.slots.references), 0)
        edges = np.arange(self._size + 1) * self._period / self._size
        areas = np.interp(edges, np.arange(len(heights) + 1), np.r_[0, np.cumsum(heights)])
        ideal = gaussian_filter1d(np.diff(areas) / edges[1], _EDGE_PLACES, mode="wrap")
        top = _CEILING * about.heights_lsb[about.is_fine].max()
        #: The share of the time for which the ideal pattern is under the ceiling.
        self._under = float(np.mean(ideal < top))
        self._ideal = fft.rfft(np.minimum(ideal, top)).conj()
        rates = (np.arange(len(self._ideal)) * _EDGE_SLOTS / self._period) ** 2
        self._ideal *= (rates + _SLOW_SHARE * (rates > 0)) / (rates + 1)

    def _match(self, trace: Trace, stretch: float) -> tuple[Floats, Floats]:
        """For each whole period of the trace: the slot at which it starts, and how well it fits."""
        times = (np.arange(len(trace.volts)) + 0.5) * trace.slots_a_point * stretch
        starts = self._period * np.arange(max(int(times[-1] / self._period + 0.002), 1))
        ceiling = np.inf
        if self._under < 1:
            # Just under that share, the quantile is the top of the fine cells.
            ceiling = _CEILING * float(np.quantile(trace.volts, 0.98 * self._under))
        periods = np.interp(starts[:, None] + self._grid, times, np.minimum(trace.volts, ceiling))
        fits = fft.irfft(fft.rfft(periods) * self._ideal, self._size)
        rows, best = np.arange(len(fits)), fits.argmax(axis=1)
        before, top, after = (fits[rows, (best + step) % self._size] for step in (-1, 0, 1))
        between = (after - before) / np.maximum(2 * (2 * top - before - after), 1e-300)
        return -(best + between) * self._period / self._size, top

    def stretch_of(self, trace: Trace, axis: TimeAxis) -> float:
        """How much longer the trace is than it claims.

        Three periods show it by their drift. A shorter trace needs a search, until it is known.
        """
        stretch = 1.0 if math.isnan(axis.stretch) else axis.stretch
        if len(self._match(trace, stretch)[0]) >= LEAST_PERIODS:
            for _ in range(3):
                drifts = (np.diff(self._match(trace, stretch)[0]) / self._period + 0.5) % 1 - 0.5
                # Dropped samples make a jump. Of two drifts, the smaller is the likelier.
                drift = (
                    drifts[np.argsort(np.abs(drifts))[(len(drifts) - 1) // 2]] if len(drifts) else 0
                )
                stretch = float(np.clip(stretch * (1 + drift), 2 - SPARE_TIME, SPARE_TIME))
        elif not axis.is_known:
            # From one trial to the next, the far end of the pattern moves by so many slots.
            stretch, reach = 1.0, SPARE_TIME - 1
            for step in np.array([0.5, 0.05]) / self._period:
                trials, reach = stretch + np.arange(-reach, reach + step, step), step
                stretch = float(max(trials, key=lambda trial: self._match(trace, trial)[1].mean()))
        axis.is_known = abs(stretch - axis.stretch) * self._period < _AGREED_SLOTS
        axis.stretch = stretch
        return stretch

    def periods(self, trace: Trace, stretch: float) -> Floats:
        """The rms of each cell's settled points, with a row for each period."""
        firsts, _ = self._match(trace, stretch)
        times = (np.arange(len(trace.volts)) + 0.5) * trace.slots_a_point * stretch
        rows = (times // self._period).astype(int)
        places = (times + firsts[np.minimum(rows, len(firsts) - 1)]) % self._period
        # A cell that the trace's start cuts in two is finished by the points beyond its periods.
        rows = np.minimum(rows, len(firsts) - 1) - (times > self._period * len(firsts) + 1) * len(
            firsts
        )
        cells = np.append(self._cells, -1)
        early, late = (
            cells[
                np.clip(np.floor(places + side * trace.settling_slots), -1, len(cells) - 1).astype(
                    int
                )
            ]
            for side in (-1, 1)
        )
        settled = (early == late) & (early >= 0) & (rows >= 0)
        bins, size = (rows * self._count + early)[settled], len(firsts) * self._count
        counts = np.bincount(bins, minlength=size)
        squares = np.bincount(bins, trace.volts[settled] ** 2, size)
        squares = np.divide(squares, counts, out=np.full(size, np.nan), where=counts > 0)
        return np.sqrt(squares).reshape(-1, self._count)


def combined(periods: Floats) -> Levels:
    """The mean of the periods that agree, each brought to their common gain."""
    is_read = ~np.isnan(periods)
    if len(periods) < 2 or not is_read.any(axis=0).all():
        raise Unsteady("could not be followed from cell to cell")
    usual = np.nanmedian(periods, axis=0)
    if not usual.any():
        raise Spoiled("was not heard")
    periods = np.where(is_read, periods, usual)
    # A period that was lost stays small, so that it is left out below.
    periods /= np.maximum(periods @ usual / (usual @ usual), 0.1)[:, None]
    # The root keeps a coarse window's large cells from deciding alone.
    roots = np.sqrt(periods)
    misses = np.sqrt(np.mean((roots - np.median(roots, axis=0)) ** 2, axis=1))
    periods = periods[misses <= 3 * np.sort(misses)[len(misses) // 2]]
    volts, count = periods.mean(axis=0), len(periods)
    return Levels(volts, periods.std(axis=0, ddof=1) / np.sqrt(count), count)
