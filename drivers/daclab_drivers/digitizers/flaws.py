"""Signs that a record is not a true picture of a steady signal."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from daclab_drivers.base import Floats
from daclab_drivers.digitizers.record import Phasors, Record, fourier_sums, window

_NEAR_FULL_SCALE = 0.999
# A sine dwells on its last value at most 2.4 times as long as on the one before.
_PILE_UP = 4
_LEAST_PILE = 8
_LOBE = np.arange(-4.0, 5.0)


def is_dithered(idle_v: Floats) -> bool:
    """Whether noise spreads a constant input over several of the converter's values."""
    return bool(np.unique(idle_v, return_counts=True)[1].max() < 0.4 * len(idle_v))


def is_clipped(volts: Floats, range_v: float | None, dithered: bool) -> bool:
    """Samples reach the end of the range, or pile up on one value at either extreme."""
    low, high = volts.min(), volts.max()
    if range_v and max(-low, high) >= _NEAR_FULL_SCALE * range_v:
        return True
    if low == high or max((volts == low).sum(), (volts == high).sum()) < _LEAST_PILE:
        return False
    # Without noise, a square wave's own flats are such piles.
    if not dithered and np.mean(np.abs(volts - (low + high) / 2) < (high - low) / 4) < 0.15:
        return False
    counts = np.unique(volts, return_counts=True)[1]
    return any(
        inwards[0] > max(_LEAST_PILE, _PILE_UP * inwards[1:4].max(initial=0))
        for inwards in (counts[:-1], counts[:0:-1])
    )


def is_sine(record: Record) -> bool:
    return bool(record.strongest_v**2 / 2 > 0.9 * record.volts.var())


def breaks_s(record: Record) -> Floats:
    """The times at which a sine jumps, by as little as one sample.

    For a sine of w radians a sample, x[n - m] - 2 cos(w m) x[n] + x[n + m] is 0. With m near a
    period that holds for its harmonics too, and what is left is the same all through the record.
    """
    volts, period = record.volts, record.sample_rate_hz / record.strongest_hz
    lag, radians = round(period * math.ceil(16 / period)), 2 * np.pi / period
    block = max(lag, 128)
    if (blocks := (len(volts) - 2 * lag) // block) < 4:
        return np.empty(0)
    left = volts[: -2 * lag] - 2 * np.cos(radians * lag) * volts[lag:-lag] + volts[2 * lag :]
    squares = ((left - np.median(left[::7]))[: blocks * block].reshape(blocks, -1) ** 2).mean(
        axis=1
    )
    usual = np.quantile(squares, 0.8 if blocks > 30 else 0.4)
    broken = np.flatnonzero(squares > 5 * usual + (0.02 * record.strongest_v * radians) ** 2)
    # One jump shows over two lags, which may touch three blocks.
    return broken[np.diff(broken, prepend=-4) > 3] * block / record.sample_rate_hz


def recur_every(period_s: float, breaks: list[Floats], record_s: float) -> bool:
    """Whether each record has just the breaks that one in every period would give it."""
    most = math.ceil(record_s / period_s)
    is_regular = all((np.abs(np.diff(each) / period_s - 1) < 0.25).all() for each in breaks)
    return is_regular and all(most - 2 <= len(each) <= most for each in breaks)


@lru_cache(maxsize=4)
def _lobe_shape(size: int) -> Phasors:
    return fourier_sums(window(size), _LOBE / size) / 2


def unsteadiness(record: Record) -> float:
    """How far the strongest line is from a steady tone's shape. Up to 1 is as good as steady.

    This serves for any waveform, though it sees less than `has_break` near the record's ends.
    """
    lobe = record.phasors(record.strongest_hz + _LOBE * record.bin_hz)
    left_v = np.abs(lobe - lobe[len(_LOBE) // 2] * _lobe_shape(len(record.volts))).max()
    step_hz, volts = record.spectrum
    place = round(record.strongest_hz / step_hz)
    noise_v = np.median(volts[max(place - 60, 0) : place + 60])
    one_sample = 2 * np.pi * record.strongest_hz / record.sample_rate_hz
    allowed_v = record.strongest_v * max(0.01 * one_sample, 1e-4) + 5 * noise_v
    return float(left_v / (allowed_v + 1e-30))
