"""Single codes: toggles wherever the fit is least sure, then a scan for what it has missed."""

import math
from functools import partial
from itertools import pairwise

import numpy as np

from daclab.methods.harmonics.rig import Rig
from daclab.methods.per_code.elements import TOP_BITS, region_of, step_orders
from daclab.methods.per_code.fit import StepModel
from daclab.methods.per_code.scan import NUMBERS, Misses, Scan, Window, misses_of
from daclab.methods.per_code.stepper import Stepper
from daclab.methods.per_code.toggler import Toggler
from daclab.methods.probing.procedure import Probed
from daclab.model.arrays import Floats, Ints
from daclab.model.pattern import window_cycle
from daclab.model.readings import Load, Setup
from daclab.procedure.cost import Work
from daclab.procedure.effort import Effort
from daclab.procedure.small_patterns import Frames

MAX_BITS = 20
USUAL_TIME_S = 900.0
#: Toggling stops once no step is in more doubt than this, beyond a reading's own noise.
SURE_LSB = 0.008
_TOGGLE, _WINDOW, _ANCHOR = Work(0, 1, 3), Work(0, 1, len(NUMBERS)), Work(1, 0, 2)
# A DAC with no more steps than this has them all toggled.
_FEW_STEPS = 255
_HELD_OUT = 24
_LOW_BIT_TOGGLES = 16
_ROUNDS = 3
# A local feature counts from this size.
_LOCAL_LSB = 0.05
_WINDOWS, _LEAST_WINDOW_STEPS = 64, 64
# A window that reads wrongly is cut in so many parts, until it has few enough steps to toggle.
_PARTS, _TOGGLED_STEPS = 4, 8


def _window_count(setup: Setup, effort: Effort) -> int:
    """A window's sine needs four samples for each code, which a short buffer may not have."""
    steps = min(max(2**setup.bits // _WINDOWS, _LEAST_WINDOW_STEPS), 2**setup.k // 4)
    return math.ceil(2**setup.bits / steps) * effort.spare_loads


def steps_work(setup: Setup, effort: Effort) -> Work:
    """The least that `measure_steps` does."""
    steps, opening = 2**setup.bits - 1, Work(5, 0, 50 + effort.floor_readings)
    if steps <= _FEW_STEPS:
        return opening + _TOGGLE * steps + _ANCHOR * (4 + steps // 8)
    toggles = 4 * setup.bits + 32 + _HELD_OUT
    return opening + _TOGGLE * toggles + _WINDOW * _window_count(setup, effort) + _ANCHOR * 10


def _first_steps(toggler: Toggler, unary_hint: int | None, random: np.random.Generator) -> Ints:
    """A few steps of every order, low orders first, and every carry among the top bits."""
    bits = toggler.model.bits
    orders = step_orders(bits)
    top = min(max(unary_hint or 0, 4), 7)
    chosen = []
    for order in range(bits):
        steps = toggler.untoggled(np.flatnonzero(orders == order))
        if order < bits - top:
            # One from each quarter of the range, since a bit's weight may follow the code.
            steps = np.array([random.choice(quarter) for quarter in np.array_split(steps, 4)])
        chosen.append(steps)
    # End-point INL hangs on the two end codes, so their steps are always measured.
    ends = np.array([toggler.stepper.bench.setup.lowest_code, len(orders) - 1])
    return np.concatenate([*chosen, np.setdiff1d(ends, np.concatenate(chosen))])


def _candidates(toggler: Toggler, random: np.random.Generator) -> Ints:
    """All top carries, a sample of the lower orders, and steps inside local features."""
    bits, fit = toggler.model.bits, toggler.fit
    orders = step_orders(bits)
    pools = [np.flatnonzero(orders >= bits - TOP_BITS)]
    pools += [
        random.choice(np.flatnonzero(orders == order), 48) for order in range(bits - TOP_BITS)
    ]
    family, part = next(fit.parts("local"))
    active = np.unique(family.groups[fit.variances[part] > _LOCAL_LSB**2])
    inside = np.flatnonzero(np.isin(region_of(np.arange(len(orders)), bits), active))
    pools.append(random.choice(inside, min(len(inside), 400), replace=False))
    # A reference span that read oddly holds an odd step, and only toggles can say which.
    family, part = next(fit.parts("local step"))
    odd = family.shapes.indices[fit.variances[part] > _LOCAL_LSB**2]
    pools.append(random.choice(odd, min(len(odd), 100), replace=False))
    return toggler.untoggled(np.unique(np.concatenate(pools)))


def _least_sure(
    covariance: Floats, noise_variance: float, count: int, sure_lsb: float
) -> list[int]:
    """Pick greedily, each time allowing for what the earlier picks will have shown."""
    doubt = np.diag(covariance).copy()
    shown = np.zeros((count, len(doubt)))
    picks: list[int] = []
    for row in range(min(count, len(doubt))):
        pick = int(doubt.argmax())
        if doubt[pick] < sure_lsb**2:
            break
        shown[row] = covariance[pick] - shown[:row, pick] @ shown[:row]
        shown[row] /= np.sqrt(doubt[pick] + noise_variance)
        doubt -= shown[row] ** 2
        doubt[pick] = -np.inf
        picks.append(pick)
    return picks


def _toggle_until_sure(
    toggler: Toggler, random: np.random.Generator, until_s: float, sure_lsb: float
) -> None:
    bench = toggler.stepper.bench
    toggle_s = _TOGGLE.time_s(bench.instruments, bench.setup)
    for rounds_left in range(_ROUNDS, 0, -1):
        toggler.refit()
        steps = _candidates(toggler, random)
        noise_variance = float(np.median([span.variance for span in toggler.spans[::2]]))
        count = int(max(until_s - bench.elapsed_s, 0) / toggle_s / rounds_left)
        covariance = toggler.fit.predict(steps, steps + 1)[1]
        # A step that is known as well as a toggle would show it gains little from one.
        picks = _least_sure(
            covariance, noise_variance, count, max(sure_lsb, np.sqrt(noise_variance))
        )
        if not picks:
            break
        toggler.toggle(np.sort(steps[picks]), until_s)
    toggler.refit()


def _scan(toggler: Toggler, until_s: float) -> None:
    """Read every window, then close in on those that read wrongly, for as long as time allows."""
    stepper, bench, levels_lsb = toggler.stepper, toggler.stepper.bench, toggler.fit.levels_lsb
    setup, count = bench.setup, _window_count(bench.setup, bench.effort)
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
    until_s -= (_WINDOW * _PARTS).time_s(bench.instruments, setup)
    while bench.elapsed_s < until_s:
        wrong = {m.window: scan.height_lsb(m) for m in misses if m.window not in closed_in}
        if not (
            wrong := {window: height_lsb for window, height_lsb in wrong.items() if height_lsb}
        ):
            return
        # The narrowest first, so that each defect is settled before the next is begun.
        closed_in.add(window := min(wrong, key=lambda w: (round(math.log2(w.steps)), -wrong[w])))
        if window.steps > _TOGGLED_STEPS:
            read(window.low_code, window.high_code, _PARTS)
        else:
            toggler.toggle(toggler.untoggled(np.arange(window.low_code, window.high_code)), until_s)


def _held_out_steps(toggler: Toggler, random: np.random.Generator) -> Ints:
    """The test covers every order alike, or it would see little but the lowest bit."""
    steps = toggler.untoggled(np.arange(2**toggler.model.bits - 1))
    if len(steps) <= _HELD_OUT:
        return steps
    orders = step_orders(toggler.model.bits)[steps]
    chances = 1 / np.bincount(orders)[orders]
    return random.choice(steps, _HELD_OUT, False, chances / chances.sum())


def measure_steps(rig: Rig, probed: Probed, until_s: float, sure_lsb: float = SURE_LSB) -> None:
    """The bench is left as it was tuned."""
    bench, main, random = rig.bench, rig.bench.setup, np.random.default_rng(0)
    stepper = Stepper(rig, probed)
    setup, time_s = (
        bench.setup,
        partial(Work.time_s, instruments=bench.instruments, setup=bench.setup),
    )
    toggler = Toggler(stepper, StepModel(setup.sine, probed.harmonics, stepper.calibration))
    until_s -= time_s(_ANCHOR * 4)
    if 2**setup.bits - 1 <= _FEW_STEPS:
        # Going upwards, each step finds its reference among those just measured.
        toggler.toggle(toggler.untoggled(np.arange(2**setup.bits - 1)), until_s)
    else:
        test_s = time_s(_TOGGLE * _HELD_OUT)
        scan_s = time_s(_WINDOW * _window_count(setup, bench.effort))
        first = _first_steps(toggler, setup.unary_bits, random)
        # The low bits come first, since every later reference is made of them.
        toggler.toggle(first[:_LOW_BIT_TOGGLES], until_s)
        toggler.refit()
        toggler.toggle(first[_LOW_BIT_TOGGLES:], until_s - test_s - scan_s)
        spare_s = until_s - test_s - scan_s - bench.elapsed_s
        sure_lsb = max(sure_lsb, (rig.config.measure.band_lsb or 0) / 20)
        _toggle_until_sure(toggler, random, bench.elapsed_s + 0.7 * spare_s, sure_lsb)
        if scan_s:
            _scan(toggler, until_s - test_s)
        toggler.toggle(_held_out_steps(toggler, random), until_s, held_out=True)
    stepper.anchor()
    rig.close()
    bench.setup = main
