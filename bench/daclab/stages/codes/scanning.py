"""Taking the scan: how many windows it has, and closing in on those that read wrongly."""

import math
from itertools import pairwise

import numpy as np

from daclab.model.arrays import Ints
from daclab.model.pattern import window_cycle
from daclab.model.readings import Load, Setup
from daclab.procedure.bench import Bench
from daclab.procedure.clock import Deadline
from daclab.procedure.cost import Work
from daclab.procedure.effort import Effort
from daclab.procedure.small_patterns import SMALL_SHARE
from daclab.stages.codes.elements import step_orders
from daclab.stages.codes.scan import (
    NUMBERS,
    Misses,
    Scan,
    Window,
    detectable_defect,
    glitch_lines_lsb,
    misses_of,
)
from daclab.stages.codes.station import SmallPattern
from daclab.stages.codes.toggler import Toggler

WINDOW = Work(0, 1, len(NUMBERS))
# 64 windows take about as long as the first toggles. Under 16 steps, toggles would be quicker.
_WINDOWS, _USUAL_STEPS, _FEWEST_STEPS = 64, 64, 16
# How well a fit knows single codes of a regular part.
_FITTED_LSB = 0.006
# The share of a limit that a good part leaves free. One code that is off by more would break it.
_ROOM = 0.35
# A window that reads wrongly is cut in so many parts, until it has few enough steps to toggle.
_PARTS, _TOGGLED_STEPS = 4, 8
# A window is played again if its fundamental is off by 0.7 dB, which a regular part's slope is not.
_SURPRISE_SHARE, _SURPRISE_SIGMAS = 0.08, 5


def fewest_windows(setup: Setup, effort: Effort) -> int:
    """A window's sine needs four samples for each code, which a short buffer may not have."""
    steps = min(max(2**setup.bits // _WINDOWS, _USUAL_STEPS), 2**setup.k // 4)
    return math.ceil(2**setup.bits / steps) * effort.automatic_loads


def further_windows(bench: Bench, limit_lsb: float | None, noise_lsb: float, spare_s: float) -> int:
    """How many more it takes to see one code that breaks the limit, as far as time allows."""
    fewest, codes = fewest_windows(bench.setup, bench.effort), 2**bench.setup.bits
    if not (fewest and limit_lsb):
        return 0
    affordable = int(max(spare_s, 0) / bench.time_s(WINDOW))
    counts = np.arange(fewest, max(min(codes // _FEWEST_STEPS, fewest + affordable), fewest) + 1)
    steps = codes / counts
    sigmas_lsb = np.sqrt(noise_lsb**2 / 2 + 4 * _FITTED_LSB**2 / steps)
    # The noise is that of small patterns. A larger one needs attenuation, and has far more.
    is_coarse = (detectable_defect(sigmas_lsb, steps) > _ROOM * limit_lsb) | (
        steps > SMALL_SHARE * codes
    )
    return int(is_coarse[:-1].sum())


def _cut(low_code: int, high_code: int, parts: int) -> list[tuple[int, int]]:
    return list(pairwise(np.linspace(low_code, high_code, parts + 1).round().astype(int).tolist()))


def _steps_to_skip(toggler: Toggler) -> Ints:
    """Measured carries whose glitch would drown a window. They are at least a window apart."""
    station, setup = toggler.station, toggler.station.bench.setup
    orders = step_orders(setup.bits)
    lines_lsb = glitch_lines_lsb(station.areas, setup.fundamental_hz)[orders]
    is_far_apart = 2**orders * fewest_windows(setup, station.bench.effort) >= 2**setup.bits
    is_measured = np.isfinite(toggler.measured_lsb)
    return np.flatnonzero(is_measured & is_far_apart & (lines_lsb > station.small_noise_lsb))


def lay_out_windows(
    low_code: int, high_code: int, skipped: Ints, count: int, most: int
) -> list[tuple[int, int]]:
    """`count` windows over every step but the skipped ones.

    Skipping makes them uneven, so there may be up to `most`, to keep the widest as narrow.
    """
    lows, highs = np.r_[low_code, skipped + 1], np.r_[skipped, high_code]
    lengths, parts = highs - lows, np.ones(len(lows), dtype=int)
    wanted = np.ceil(lengths * count / (high_code - low_code)).sum()
    while parts.sum() < min(wanted, max(count, most)):
        parts[np.argmax(lengths / parts)] += 1
    return [window for each in zip(lows, highs, parts, strict=True) for window in _cut(*each)]


def scan_windows(toggler: Toggler, count: int, deadline: Deadline) -> None:
    """Read every window, then close in on those that read wrongly, for as long as time allows."""
    station, bench = toggler.station, toggler.station.bench
    levels_lsb = toggler.fit.as_read(toggler.fit.levels_lsb)
    setup, fundamental = bench.setup, NUMBERS.index(1)
    affordable = int(deadline.left_s / bench.time_s(WINDOW))
    windows = lay_out_windows(
        setup.lowest_code, 2**setup.bits - 1, _steps_to_skip(toggler), count, affordable
    )
    frames = station.frames(4 * max(high - low for low, high in windows))
    misses: list[Misses] = []

    def surprises(loads: list[Load]) -> bool:
        found = misses_of(station.lines, station.areas, loads[0], levels_lsb)
        allowed_lsb = _SURPRISE_SHARE * found.predicted + _SURPRISE_SIGMAS * found.sigma
        return bool(abs(found.miss[fundamental]) > allowed_lsb[fundamental] + found.glitch_lsb)

    def read(windows: list[tuple[int, int]]) -> None:
        for low, high in windows:
            frame = next(frames)
            about = Window(low, high, frame.size, frame.cycles)
            pattern = SmallPattern(window_cycle(frame.size, low, high), frame, about)
            (load,) = station.take("window", frames, [pattern], NUMBERS, surprises)
            misses.append(misses_of(station.lines, station.areas, load, levels_lsb))

    read(windows)
    scan, closed_in = Scan(misses), set()
    deadline = deadline.reserving(bench.time_s(WINDOW * _PARTS))
    while not deadline.has_passed:
        heights_lsb = {m.window: scan.height_lsb(m) for m in misses if m.window not in closed_in}
        wrong = {window: height_lsb for window, height_lsb in heights_lsb.items() if height_lsb}
        if not wrong:
            return
        # The narrowest first, so that each defect is settled before the next is begun.
        closed_in.add(window := min(wrong, key=lambda w: (round(math.log2(w.steps)), -wrong[w])))
        if window.steps > _TOGGLED_STEPS:
            read(_cut(window.low_code, window.high_code, _PARTS))
        else:
            toggler.toggle(
                toggler.untoggled(np.arange(window.low_code, window.high_code)), deadline
            )
