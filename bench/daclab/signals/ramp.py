"""The level of each code, from a capture of a counter's ramp: a sawtooth or a triangle.

The record is cut into legs, each one pass through the codes. Within a leg, the DAC's steps leave a
line in the spectrum of the slope. That line's phase counts the steps, even where the counter's
pace wanders or single steps are lost in noise, and each code's level is the mean of its settled
samples. Without such a line, each code gets an equal share of the time.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft

from daclab.errors import InputError
from daclab.model.arrays import Floats, Ints
from daclab.signals.legs import Leg, block_means, noise_rms

# More samples than this for each code are averaged first, which only saves time and memory.
_AMPLE_SAMPLES = 32
# With fewer samples for each code, none is sure to lie clear of the steps on both sides.
_FEWEST_SAMPLES = 3
# The part of a code's time that is averaged: after settling, and before the next step.
_SETTLED = (0.3, 0.85)
# A smooth ramp rises 1 LSB in each code's time, and a settled staircase 0.
_MOST_SLOPE_LSB = 0.1
# Noise exceeds 5 times its median in one bin of 2^25.
_LINE_OVER_MEDIAN = 5
# Sharp, even steps make a line of strength 1. A weaker one than this times nothing.
_LEAST_STRENGTH = 0.1


@dataclass(frozen=True)
class RampLevels:
    """One reading for each code of each leg, with codes that rise with the output."""

    codes: Ints
    levels: Floats
    legs: int
    #: Whether the steps were counted. If not, each code got an equal share of the time.
    counted: bool
    #: Whether the output also settled at each code, so that its reading is free of its neighbours'.
    settled: bool


class _Timed(NamedTuple):
    """A leg's samples, turned so that they rise, and the code at each with its fraction."""

    samples: Floats
    places: Floats
    direction: int
    counted: bool


def ramp_levels(legs: list[Leg], bits: int) -> RampLevels:
    """Raises InputError, with the reason, if no leg can be shown to hold every code."""
    count = 2**bits
    timed, reasons = [], []
    for leg in legs:
        try:
            timed.append(_time_leg(leg, count))
        except InputError as error:
            reasons.append((leg.is_whole, error))
    counted = [leg for leg in timed if leg.counted]
    # A leg at the record's end may simply be cut short. Whole ones that fail discredit the rest.
    failed = [error for is_whole, error in reasons if is_whole]
    if not timed or len(failed) > len(counted):
        raise (failed or [reasons[0][1]])[0]
    timed = counted or timed
    readings = [_readings(leg, count) for leg in timed]
    return RampLevels(
        np.concatenate([codes for codes, _ in readings]),
        np.concatenate([levels for _, levels in readings]),
        len(timed),
        bool(counted),
        bool(counted) and _is_settled(timed, count),
    )


def _time_leg(leg: Leg, count: int) -> _Timed:
    if len(leg.samples) < count:
        raise InputError(
            f"one ramp has {len(leg.samples):,} samples, too few for {count:,} codes; capture at "
            "least 4 samples for each code, or correct --bits"
        )
    block = max(int(leg.rise_samples / count / _AMPLE_SAMPLES), 1)
    samples, unsettled = block_means(leg.samples, block).copy(), -(-leg.unsettled // block)
    # The wrap's tail would swamp the steps.
    samples[:unsettled] = samples[unsettled]
    steps = _count_steps(samples, leg.rise_samples / block, count)
    # Long flat ends may be the counter's pauses, or those of a pulse.
    can_be_timed = leg.is_whole and leg.wraps and leg.rise_samples > 0.8 * len(leg.samples)
    if steps is not None and can_be_timed:
        # The count may slip a little, by less than the noise or the digitizer's step hides anyway.
        moves = np.abs(np.diff(samples))
        grain_lsb = np.median(moves[moves > 0]) * count / np.ptp(samples)
        if 0.5 < abs(steps[-1] - steps[0] - count) < grain_lsb / 2:
            steps = None
    if steps is not None:
        places = steps - _first_step(samples, steps, count, leg.wraps)
    elif can_be_timed:
        places = (np.arange(len(samples)) + 0.5) * (count * block / len(leg.samples))
    else:
        raise InputError(
            f"its {count:,} steps cannot be counted; check --bits, hold each code for longer, or "
            "capture a sawtooth from one wrap to the next"
        )
    usable = (places >= 0) & (places < count)
    usable[:unsettled] = False
    return _Timed(samples[usable], places[usable], leg.direction, steps is not None)


def _count_steps(samples: Floats, rise_samples: float, count: int) -> Floats | None:
    """For each sample, how many steps have passed, with the fraction. None if they do not show."""
    if rise_samples < _FEWEST_SAMPLES * count * 0.9:
        return None
    span = float(np.ptp(samples))
    # Glitches at the major carries would raise the whole spectrum.
    most = max(4 * span / count, 8 * noise_rms(samples))
    slope = np.diff(samples).clip(-most, most)
    size = fft.next_fast_len(2 * len(slope), real=True)
    spectrum = np.abs(fft.rfft(slope, size))
    # Flat ends hide some steps, so their rate is known only roughly.
    expected = size * count / rise_samples
    low, high = int(0.55 * expected), min(int(1.25 * expected), len(spectrum))
    peak = low + int(spectrum[low:high].argmax())
    # The floor slopes, so it is read within a fifth of the line.
    floor = np.median(spectrum[int(0.8 * peak) : int(1.2 * peak)])
    if spectrum[peak] < max(_LINE_OVER_MEDIAN * floor, _LEAST_STRENGTH * span):
        return None
    # Fewer steps than codes make this line too, as a multiple of their own.
    lower = [round(peak / multiple) for multiple in range(2, 65) if peak > 24 * multiple]
    if any(spectrum[at - 1 : at + 2].max() > 0.7 * spectrum[peak] for at in lower):
        raise InputError(
            f"it has at most half of {count:,} steps; correct --bits, or make the counter go by 1 "
            "and check that the DAC's lowest bit works"
        )
    rate = peak / size
    turns = rate * (np.arange(len(slope)) + 0.5)
    # So many samples give the phase to about a sixth of a radian: the line is LSB / pi high.
    length = int(max(4 / rate, 700 * (noise_rms(samples) * count / span) ** 2))
    starts = np.linspace(0, len(slope), max(len(slope) // length, 1), endpoint=False).astype(int)
    sums = np.add.reduceat(slope * np.exp(-2j * np.pi * turns), starts)
    # A flat stretch has no phase, and one with a large or backward step has a misleading one.
    sizes, usual = np.abs(sums), np.quantile(np.abs(sums), 0.75)
    good = (sizes > 0.4 * usual) & (sizes < 2.5 * usual)
    good &= np.add.reduceat(slope, starts) > 0.4 * span / len(starts)
    if not good.any():
        return None
    middles = (starts + np.append(starts[1:], len(slope))) / 2
    lead = np.unwrap(np.angle(sums[good])) / (2 * np.pi)
    every = np.arange(len(samples))
    return rate * every + np.interp(every, middles[good], lead)


def _first_step(samples: Floats, steps: Floats, count: int, wraps: bool) -> int:
    """The step at which code 0 begins. A counter may pause, or be idle, at either end."""
    # A triangle may turn in the middle of a code, which then belongs to both its legs.
    margin = 0.5 if wraps else 0.25
    first, last = int(np.floor(steps[0] + margin)), int(np.floor(steps[-1] - margin))
    held = last - first + 1
    if held == count:
        return first
    moving = held
    if held > count:
        slots, means = _slot_means(samples, steps)
        means = means[(slots >= first) & (slots <= last)]
        half_lsb = np.ptp(means) / count / 2
        # Slots that are level with the end slot are taken for more of the end code.
        lows = int(np.argmax(means[1:] > means[0] + half_lsb))
        highs = int(np.argmax(means[-2::-1] < means[-1] - half_lsb))
        moving = held - lows - highs
        if moving == count:
            return first + lows
    raise InputError(
        f"one ramp steps through about {moving:,} levels in the time of {held:,}, where "
        f"{count:,} codes were expected; check --bits, capture the whole ramp, and make the "
        "counter visit every code for an equal time"
    )


def _settled(places: Floats) -> np.ndarray:
    fraction = places % 1
    return (fraction >= _SETTLED[0]) & (fraction < _SETTLED[1])


def _slot_means(samples: Floats, places: Floats, settled_only: bool = True) -> tuple[Ints, Floats]:
    if settled_only:
        used = _settled(places)
        samples, places = samples[used], places[used]
    slots = np.floor(places).astype(np.int64)
    counts = np.bincount(slots - slots.min())
    held = np.flatnonzero(counts)
    return held + slots.min(), np.bincount(slots - slots.min(), samples)[held] / counts[held]


def _readings(leg: _Timed, count: int) -> tuple[Ints, Floats]:
    slots, means = _slot_means(leg.samples, leg.places, leg.counted)
    return (slots, means) if leg.direction > 0 else (count - 1 - slots, -means)


def _is_settled(legs: list[_Timed], count: int) -> bool:
    """Whether the output stays level while each code is read. Raises InputError if it droops."""
    normal, moments, squares, size = np.zeros((2, 2)), np.zeros(2), 0.0, 0
    for leg in legs:
        used = _settled(leg.places)
        places, levels_lsb = leg.places[used], leg.samples[used] * count / np.ptp(leg.samples)
        times, moves = (values - _own_means(values, places) for values in (places, levels_lsb))
        # Slow settling tilts every code alike. AC coupling tilts each towards the mean level.
        basis = np.stack([times, times * (places / count - 0.5)])
        normal += basis @ basis.T
        moments += basis @ moves
        squares, size = squares + moves @ moves, size + len(moves) - count
    if size < count / 4:
        return False
    slope, droop = np.linalg.solve(normal, moments)
    slope_sigma, droop_sigma = np.sqrt(np.diag(np.linalg.inv(normal)) * squares / size)
    # Summed over the ramp, that droop bows the curve by an eighth of its count of codes.
    if -droop > 5 * droop_sigma and -droop * count / 8 > 0.1:
        raise InputError(
            "each code's level droops towards the middle of the ramp, as behind a capacitor; "
            "capture it with DC coupling"
        )
    return bool(abs(slope) < _MOST_SLOPE_LSB + 2 * slope_sigma)


def _own_means(values: Floats, places: Floats) -> Floats:
    """For each value, the mean of those in its slot."""
    slots, means = _slot_means(values, places, settled_only=False)
    return means[np.searchsorted(slots, np.floor(places))]
