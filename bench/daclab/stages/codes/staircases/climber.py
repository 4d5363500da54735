"""Take one pattern of staircases, and guard it against the bench's faults.

- A lost signal leaves no cell above the blank.
- Each pattern has other gaps than the last, so a stale one reads like its predecessor.
- One whose gain is out of the ordinary is read again before it is believed.
- A level has no sign. So if a cell comes near its reference, or the two readings of a code
  disagree, the references move further away. They do so too where glitches are large.
"""

import itertools
import math
from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from daclab.model.arrays import Floats, Ints
from daclab.procedure.guard import Spoiled, retaken
from daclab.procedure.guarded import GuardedBench
from daclab.stages.codes.staircases.heights import rounding_share
from daclab.stages.codes.staircases.layout import Staircases
from daclab.stages.codes.staircases.receiver import Option, Receiver
from daclab.stages.codes.staircases.traces import (
    Folder,
    Levels,
    TimeAxis,
    Unsteady,
    combined,
)

# A cell this low, in LSB, might be on the wrong side of its reference.
_LEAST_HEIGHT_LSB = 1.5
# One that is lower still reads at least 3 LSB off. An older analyzer misreads this share of a step.
_FOLDED_LSB, _SCALE_SHARE = 2.5, 0.3
# Cells within this share of their ideal heights lie on the right side of their reference. If their
# steps fall, they truly do, and a reference further away would only add noise.
_UNFOLDED_SHARE = 0.25
# A glitch is taken out well while it makes no more than this share of a cell's power.
_MOST_GLITCH_SHARE = 0.2
# A change of gain under this needs no second look.
_STEADY_SHARE = 0.015
# A pattern with less noise than this is not taken again for it.
_HARMLESS_LSB = 0.015
# A pattern is compared with so many before it.
_RECENT = 9


class _TooNear(Spoiled):
    """The references must move further away."""


@dataclass(frozen=True)
class _Reading:
    """By cell, in LSB."""

    about: Staircases
    heights_lsb: Floats
    sigma_lsb: float
    periods: int
    #: The most that a glitch adds to any fine cell's power, as a share of it.
    glitch_share: float

    def fine_windows(self) -> list[tuple[Ints, Floats]]:
        """Each one's codes, and their levels above its reference."""
        window_of = self.about.window_of
        return [
            (
                window.codes,
                np.sign(window.first_code - window.reference_code)
                * self.heights_lsb[window_of == n],
            )
            for n, window in enumerate(self.about.windows)
            if window.stride == 1
        ]


class Climber:
    """Takes one pattern after another, and compares each with those before it."""

    def __init__(self, bench: GuardedBench, receiver: Receiver, option: Option) -> None:
        self._bench, self._receiver, self._option = bench, receiver, option
        self._turns, self._axis = itertools.count(), TimeAxis()
        self._recent: deque[_Reading] = deque(maxlen=_RECENT)
        self._gain_changes: deque[float] = deque(maxlen=_RECENT)
        # How far the references had to move for the last two patterns.
        self._widenings = [0, 0]

    def periods_for(self, code_sigma_lsb: float) -> int:
        """By the noise that the last patterns had, which the survey may have missed part of."""
        sigmas_lsb = [each.sigma_lsb * math.sqrt(each.periods) for each in self._recent]
        sigma_lsb = float(np.median([self._option.sigma_lsb, *sigmas_lsb]))
        return replace(self._option, sigma_lsb=sigma_lsb).periods_for(code_sigma_lsb)

    def take(self, first_codes: list[int], periods: int) -> None:
        layout, setup = self._option.layout, self._bench.setup
        most, widenings = layout.most_widenings(setup), min(self._widenings)
        attempts = itertools.count()

        def once() -> _Reading:
            nonlocal widenings
            attempt = next(attempts)
            about = layout.staircases(setup, first_codes, next(self._turns), widenings)
            try:
                reading = self._read(about, periods)
                self._check(reading, is_last_resort=widenings == most)
                if not attempt and self._is_noisier(reading):
                    raise Spoiled("was far noisier than those before it")
                if self._has_odd_gain(reading):
                    again = layout.staircases(setup, first_codes, next(self._turns), widenings)
                    first, reading = reading, self._read(again, periods)
                    # A change that lasts is no fault, since the join measures it.
                    if _gain_change(first, reading, 0) > self._steady_share():
                        raise Spoiled("changed its gain")
            except Spoiled as fault:
                self._axis.is_known = False
                # Silence may be a rail, but a passing fault needs only a retake. So that is first.
                may_be_rail = attempt > 0 and not isinstance(fault, Unsteady)
                widenings = min(widenings + (may_be_rail or isinstance(fault, _TooNear)), most)
                low, high = (about.slots.codes.min(), about.slots.codes.max())
                raise type(fault)(
                    f"the staircase over codes {low} to {high} {fault}. Check the cable and the "
                    "source, and that no instrument drops samples"
                ) from None
            return reading

        self._recent.append(reading := retaken(self._bench, once, most + 3))
        is_fine = reading.about.is_fine
        # Cells near their ideal height show that no rail is near, so the references may come back.
        is_tall = (reading.heights_lsb > 0.85 * reading.about.heights_lsb)[is_fine].all()
        has_room = bool(is_tall) and reading.glitch_share < _MOST_GLITCH_SHARE / 16
        self._widenings = [self._widenings[1], max(widenings - has_room, 0)]

    def _read(self, about: Staircases, periods: int) -> _Reading:
        option, folder = self._option, Folder(about)
        carrier, third = self._receiver.read(self._bench, option, about, periods)
        stretch = folder.stretch_of(carrier[0], self._axis)
        levels = combined(np.vstack([folder.periods(trace, stretch) for trace in carrier]))
        self._keep("carrier", levels)
        heights_lsb, sigmas_lsb = levels.volts / option.lsb_v, levels.sigmas_v / option.lsb_v
        usual_lsb = float(np.median(heights_lsb[about.is_fine]))
        sigma_lsb = float(np.sqrt(np.mean(sigmas_lsb[about.is_fine] ** 2)))
        if usual_lsb < max(2 * heights_lsb[0], _LEAST_HEIGHT_LSB):
            raise Spoiled("was not heard")
        # Four times the survey's noise, and 2 % of the height for the analyzer's own scatter.
        if sigma_lsb * math.sqrt(levels.periods) > 4 * option.sigma_lsb + 0.02 * usual_lsb:
            raise Unsteady("read differently from one period to the next")
        glitch_share = 0.0
        if third:
            thirds = combined(np.vstack([folder.periods(trace, stretch) for trace in third]))
            self._keep("third", thirds)
            glitch_share = _glitch_share(levels, thirds, about.is_fine)
        return _Reading(about, heights_lsb, sigma_lsb, levels.periods, glitch_share)

    def _keep(self, name: str, levels: Levels) -> None:
        """To a thousandth of an LSB."""
        decimals = math.ceil(-math.log10(self._option.lsb_v * 1e6 / 1000))
        self._bench.keep(f"{name}_uv", np.round(1e6 * levels.volts, decimals).tolist())
        self._bench.keep(f"{name}_sigma_uv", np.round(1e6 * levels.sigmas_v, decimals).tolist())

    def _check(self, reading: _Reading, is_last_resort: bool) -> None:
        last, about = self._recent[-1] if self._recent else None, reading.about
        if last and len(last.heights_lsb) == len(reading.heights_lsb):
            is_fine = about.is_fine
            moved = (reading.heights_lsb - last.heights_lsb)[is_fine]
            due = (about.heights_lsb - last.about.heights_lsb)[is_fine]
            # A stale pattern moves by under a third of what was due, and by no more than noise.
            if moved @ moved < min(0.1 * due @ due, len(due) * (9 * reading.sigma_lsb**2 + 0.01)):
                raise Spoiled("read just as the one before it did")
        windows = reading.fine_windows()
        lowest_lsb = reading.heights_lsb[1:].min()
        is_low = lowest_lsb < max(_LEAST_HEIGHT_LSB, 2 * reading.heights_lsb[0])
        is_low = is_low or reading.glitch_share > _MOST_GLITCH_SHARE
        misses_lsb = np.abs(reading.heights_lsb - about.heights_lsb)
        may_be_folded = (misses_lsb > _UNFOLDED_SHARE * about.heights_lsb)[about.is_fine].any()
        is_folded = may_be_folded and any(_runs_backwards(*each) for each in windows)
        if (is_low or is_folded) and not is_last_resort:
            raise _TooNear("came too near its reference")
        rounding_lsb = (
            rounding_share(self._bench.setup) * about.heights_lsb[about.is_fine].max() / 3
        )
        for pair in itertools.pairwise((last.fine_windows()[-1:] if last else []) + windows):
            if _disagree(*pair, reading.sigma_lsb + rounding_lsb):
                raise _TooNear("read one step in two ways")

    def _is_noisier(self, reading: _Reading) -> bool:
        """For its height, since much of the noise of a tall cell is in proportion to it."""
        shares = [
            each.sigma_lsb * math.sqrt(each.periods) / each.heights_lsb[each.about.is_fine].mean()
            for each in (*self._recent, reading)
        ]
        return reading.sigma_lsb > _HARMLESS_LSB and bool(shares[-1] > 3 * np.median(shares))

    def _steady_share(self) -> float:
        """An uneven scale looks like a change of gain in every pattern, so the usual one counts."""
        return _STEADY_SHARE + 4 * float(np.median(self._gain_changes or 0))

    def _has_odd_gain(self, reading: _Reading) -> bool:
        change = _gain_change(self._recent[-1], reading, -1) if self._recent else 0.0
        is_odd = change > self._steady_share()
        self._gain_changes.append(change)
        return is_odd


def _glitch_share(carrier: Levels, third: Levels, is_fine: np.ndarray) -> float:
    """From the cell whose third harmonic surely stands furthest above the usual."""
    carrier_v, third_v = np.maximum(carrier.volts[is_fine], 1e-30), third.volts[is_fine]
    least_v = np.maximum(third_v - third.volts[0] - 4 * np.median(third.sigmas_v), 0)
    ratio = np.max(least_v / carrier_v) / max(np.median(third_v / carrier_v), 1e-30)
    return float(ratio**2 - 1) / 8


def _gain_change(before: _Reading, after: _Reading, window: int) -> float:
    """Beyond noise, from this fine window of one pattern to the first of another."""
    before_lsb, after_lsb = _shared(before.fine_windows()[window], after.fine_windows()[0])
    if len(before_lsb) < 3 or np.ptp(before_lsb) < 1:
        return 0.0
    change = abs(np.polyfit(before_lsb, after_lsb, 1)[0] - 1)
    return float(max(change - 5 * after.sigma_lsb / np.ptp(before_lsb), 0))


def _shared(first: tuple[Ints, Floats], second: tuple[Ints, Floats]) -> tuple[Floats, Floats]:
    """What each of two windows read at the codes that both have."""
    _, in_first, in_second = np.intersect1d(first[0], second[0], return_indices=True)
    return first[1][in_first], second[1][in_second]


def _runs_backwards(codes: Ints, levels_lsb: Floats) -> bool:
    """Codes on the wrong side of their reference read as if each step fell."""
    falls = np.diff(levels_lsb[np.argsort(codes)]) < -0.5
    return bool((falls[:-2] & falls[1:-1] & falls[2:]).any())


def _disagree(first: tuple[Ints, Floats], second: tuple[Ints, Floats], sigma_lsb: float) -> bool:
    """Whether two windows differ on a step by more than an instrument's scale explains."""
    one_lsb, other_lsb = map(np.diff, _shared(first, second))
    allowed_lsb = _FOLDED_LSB + _SCALE_SHARE * np.abs(one_lsb) + 14 * sigma_lsb
    return bool((np.abs(one_lsb - other_lsb) > allowed_lsb).any())
