"""Cut a capture of a sawtooth or a triangle into legs, each one pass through the DAC's codes."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from daclab.model.arrays import Floats

_FEWEST_SAMPLES, _HEAD_SAMPLES = 16, 2**20
# More passes than this are a fast tone or noise, and not worth going through.
_MOST_PASSES = 2**16
# A wrap is at least so many times faster than the ramp.
_WRAP_SPEED = 10
# The time from 10 to 90 % is 2 times that from 30 to 70 % on a ramp, and 2.25 times on a sine.
_MOST_BEND = 2.12
# A sawtooth is no sine whatever its shape, so its DAC may be far more bent.
_LEAST_BEND, _MOST_SAWTOOTH_BEND = 1.5, 3


@dataclass(frozen=True)
class Leg:
    #: Negated where the leg falls, so that every leg rises.
    samples: Floats
    direction: int
    #: How long the leg takes to cross its whole span, at the pace of its middle.
    rise_samples: float
    #: Whether both ends are wraps or turns, and not the ends of the record.
    is_whole: bool
    #: Whether it belongs to a sawtooth.
    wraps: bool
    #: How many samples at its start are still settling from the wrap.
    unsettled: int = 0


def block_means(samples: Floats, block: int) -> Floats:
    if block == 1:
        return samples
    return samples[: len(samples) // block * block].reshape(-1, block).mean(axis=1)


def noise_rms(samples: Floats) -> float:
    """The white noise, from the differences of neighbours. Steps and glitches are left out."""
    sizes = np.abs(np.diff(samples[: 2**20]))
    # The median of a quantised record's differences is often 0, so the smaller 90 % are averaged.
    kept = sizes[sizes <= np.quantile(sizes, 0.9)] if np.median(sizes) == 0 else None
    if kept is not None and (sizes > 0).mean() > 0.35:
        return float(np.sqrt(np.mean(kept**2) / 2))
    # Half of a Gaussian lies within 0.6745 sigma, and a difference has two samples' noise.
    return float(np.median(sizes) / (0.6745 * np.sqrt(2)))


class _Pass(NamedTuple):
    """From the last sample in one outer zone of the span to the first in the other."""

    start: int
    stop: int
    sign: int

    @property
    def length(self) -> int:
        return self.stop - self.start


def find_legs(samples: Floats) -> list[Leg]:
    """Empty unless the record is made of straight ramps."""
    if len(samples) < _FEWEST_SAMPLES:
        return []
    # Quantiles keep a spike from setting the span.
    low, high = np.quantile(samples[:: len(samples) // 2**20 + 1], [0.001, 0.999])
    middle, span = (low + high) / 2, high - low
    # The start of a deep record is enough to show that it is a fast tone.
    head = samples[:_HEAD_SAMPLES]
    if len(head) < len(samples) and len(_passes(head, middle, span)) > 8 and not find_legs(head):
        return []
    passes = _passes(samples, middle, span)
    wraps = [each for each in passes if each.length * _WRAP_SPEED**2 < len(samples)]
    if len(wraps) == 1 and len(passes) <= 3 and (joined := _joined(samples, wraps[0], span)):
        return [joined]
    longest = max((each.length for each in passes), default=0)
    if longest < 0.6 * _FEWEST_SAMPLES:
        return []
    is_wrap = [each.length <= max(longest / _WRAP_SPEED, 1) for each in passes]
    is_sawtooth = any(is_wrap)
    if is_sawtooth and any(one == other for one, other in pairwise(is_wrap)):
        return []
    legs = []
    for at in (at for at, wraps in enumerate(is_wrap) if not wraps):
        own, before, after = passes[at], passes[at - 1 : at] if at else [], passes[at + 1 : at + 2]
        start, stop = 0, len(samples)
        if is_sawtooth:
            start = _wrap(samples, before[0], span) if before else start
            stop = _wrap(samples, after[0], span) if after else stop
        else:
            start = _turn(samples, before[0], own, middle, span) if before else start
            stop = _turn(samples, own, after[0], middle, span) if after else stop
        rising = samples[start:stop] if own.sign > 0 else -samples[start:stop]
        rise_samples = _rise_samples(
            rising, span, _MOST_SAWTOOTH_BEND if is_sawtooth else _MOST_BEND
        )
        is_whole = bool(before and after)
        if not rise_samples:
            if is_whole:
                return []
            continue  # it may hold part of another leg too
        unsettled = _unsettled(rising, span) if is_sawtooth and before else 0
        legs.append(Leg(rising, own.sign, rise_samples, is_whole, is_sawtooth, unsettled))
    return legs


def _joined(samples: Floats, wrap: _Pass, span: float) -> Leg | None:
    """With one wrap in the record, the ramp's start lies after it and the ramp's end before it."""
    cut = _wrap(samples, wrap, span)
    end, start = -wrap.sign * samples[:cut], -wrap.sign * samples[cut:]
    unsettled = _unsettled(start, span)
    # The levels that both parts pass through, less a margin for noise.
    low, high = float(np.median(end[:9])) + 0.02 * span, float(np.median(start[-9:])) - 0.02 * span
    if high - low < 0.02 * span:
        return None
    at_start = unsettled + _crossing(start[unsettled:], low, high)
    splice = int(at_start)
    rising = np.concatenate(
        [start[:splice], end[max(round(_crossing(end, low, high) - at_start % 1), 0) :]]
    )
    rise_samples = _rise_samples(rising, span, _MOST_SAWTOOTH_BEND)
    return Leg(rising, -wrap.sign, rise_samples, True, True, unsettled) if rise_samples else None


def _crossing(rising: Floats, low: float, high: float) -> float:
    """When a ramp is midway between two levels. Summing it between them averages its noise."""
    return len(rising) - float(np.clip((rising - low) / (high - low), 0, 1).sum())


def _rise_samples(rising: Floats, span: float, most_bend: float) -> float | None:
    """How long the leg takes to cross the span, at its mean pace. None if it is not straight."""
    picked = rising[:: len(rising) // 2**20 | 1]
    # Flat ends that fill half of the time still leave a correlation of 0.95.
    if len(picked) < 3 or not np.corrcoef(picked, np.arange(len(picked)))[0, 1] > 0.8:
        return None
    offsets = np.abs(picked - np.mean(np.quantile(picked, [0.001, 0.999]))) / span
    # A straight ramp spends twice as long in the middle 80 % of its span as in the middle 40 %.
    wide, narrow = (len(rising) * float((offsets < share).mean()) for share in (0.4, 0.2))
    return wide / 0.8 if _LEAST_BEND * narrow <= wide <= most_bend * narrow + 2 else None


def _passes(samples: Floats, middle: float, span: float) -> list[_Pass]:
    """The outer zones are the outer tenths, which noise and flat ends stay within."""
    zones = (samples > middle + 0.4 * span).astype(np.int8) - (samples < middle - 0.4 * span)
    changes = np.flatnonzero(zones[1:] != zones[:-1])
    marks = np.column_stack([changes, changes + 1]).ravel()
    marks = marks[zones[marks] != 0]
    turns = np.flatnonzero(np.diff(zones[marks]))
    if len(turns) > _MOST_PASSES:
        return []
    return [_Pass(int(marks[at]), int(marks[at + 1]), int(zones[marks[at + 1]])) for at in turns]


def _wrap(samples: Floats, wrap: _Pass, span: float) -> int:
    """The first sample that has left the ramp's end."""
    before = -wrap.sign * samples[max(wrap.start - 4 * wrap.length - 8, 0) : wrap.start + 1]
    room = max(4 * noise_rms(before), 0.02 * span) if len(before) > 1 else span
    return wrap.start + 1 - int(np.argmax(before[::-1] >= np.quantile(before, 0.75) - room))


def _turn(samples: Floats, first: _Pass, second: _Pass, middle: float, span: float) -> int:
    """Where a triangle turns: halfway between its crossings of the middle."""
    crossings = [
        each.start
        + _crossing(
            each.sign * (samples[each.start : each.stop + 1] - middle), -0.3 * span, 0.3 * span
        )
        for each in (first, second)
    ]
    return round(sum(crossings) / 2)


def _unsettled(rising: Floats, span: float) -> int:
    """After a wrap the output goes on falling for a while, and may then ring."""
    head = rising[: max(len(rising) // _WRAP_SPEED, 2)]
    room = max(4 * noise_rms(head), 1e-5 * span)
    # Half as long again is left for the ringing.
    return int(np.ceil(1.5 * np.argmax(head <= head.min() + room)))
