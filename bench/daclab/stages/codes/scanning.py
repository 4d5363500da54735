"""Taking the scan: how many windows it has, and closing in on those that read wrongly."""

import math
from itertools import pairwise

import numpy as np

from daclab.model.pattern import window_cycle
from daclab.model.readings import Load, Setup
from daclab.procedure.bench import Bench
from daclab.procedure.clock import Deadline
from daclab.procedure.cost import Work
from daclab.procedure.effort import Effort
from daclab.procedure.small_patterns import SMALL_SHARE, Frames
from daclab.stages.codes.scan import NUMBERS, Misses, Scan, Window, misses_of, sure_defect
from daclab.stages.codes.toggler import Toggler

WINDOW = Work(0, 1, len(NUMBERS))
_WINDOWS, _USUAL_STEPS, _FEWEST_STEPS = 64, 64, 16
# How well a fit knows single codes of a regular part.
_FITTED_LSB = 0.006
# The share of a limit that a good part leaves free. One code that is off by more would break it.
_ROOM = 0.35
# A window that reads wrongly is cut in so many parts, until it has few enough steps to toggle.
_PARTS, _TOGGLED_STEPS = 4, 8


def fewest_windows(setup: Setup, effort: Effort) -> int:
    """A window's sine needs four samples for each code, which a short buffer may not have."""
    steps = min(max(2**setup.bits // _WINDOWS, _USUAL_STEPS), 2**setup.k // 4)
    return math.ceil(2**setup.bits / steps) * effort.spare_loads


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
    is_coarse = (sure_defect(sigmas_lsb, steps) > _ROOM * limit_lsb) | (steps > SMALL_SHARE * codes)
    return int(is_coarse[:-1].sum())


def scan_windows(toggler: Toggler, count: int, deadline: Deadline) -> None:
    """Read every window, then close in on those that read wrongly, for as long as time allows."""
    stepper, bench, levels_lsb = toggler.stepper, toggler.stepper.bench, toggler.fit.levels_lsb
    setup = bench.setup
    frames, fundamental = Frames(bench, 4 * 2**setup.bits // count), NUMBERS.index(1)
    misses: list[Misses] = []

    def surprises(load: Load) -> bool:
        found = misses_of(stepper.calibration, load, levels_lsb)
        allowed_lsb = 0.08 * found.predicted[fundamental] + 5 * found.sigma[fundamental]
        return bool(abs(found.miss[fundamental]) > allowed_lsb)

    def read(low_code: int, high_code: int, parts: int) -> None:
        for low, high in pairwise(np.linspace(low_code, high_code, parts + 1).round().astype(int)):
            frame = next(frames)
            about = Window(int(low), int(high), frame.size, frame.cycles)
            load = stepper.take(
                "window", window_cycle(frame.size, low, high), frame, about, NUMBERS, surprises
            )
            misses.append(misses_of(stepper.calibration, load, levels_lsb))

    read(setup.lowest_code, 2**setup.bits - 1, count)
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
            read(window.low_code, window.high_code, _PARTS)
        else:
            toggler.toggle(
                toggler.untoggled(np.arange(window.low_code, window.high_code)), deadline
            )
