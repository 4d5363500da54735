"""Single codes: toggles wherever the fit is most uncertain, then a scan for what it has missed."""

import numpy as np

from daclab.model.arrays import Floats, Ints
from daclab.model.readings import Setup
from daclab.procedure.clock import Deadline
from daclab.procedure.cost import Work
from daclab.procedure.effort import Effort
from daclab.procedure.guarded import GuardedBench
from daclab.stages.codes.elements import TOP_BITS, region_of, step_orders
from daclab.stages.codes.estimator import step_model
from daclab.stages.codes.glitch_procedure import GLITCH_WORK, measure_glitches
from daclab.stages.codes.scanning import WINDOW, fewest_windows, further_windows, scan_windows
from daclab.stages.codes.station import StepStation, quiet_setup
from daclab.stages.codes.toggler import Toggler
from daclab.stages.harmonics.comb import close_station
from daclab.stages.probing.procedure import Probed

#: The fit holds some hundred numbers for each code, which bounds its memory.
MAX_BITS = 20
USUAL_TIME_S = 900.0
# Toggling stops once no step's sigma is over this, a sixtieth of a usual limit on DNL.
_TARGET_SIGMA_LSB = 0.008
# A step with a sigma over this may make a window of the scan read wrongly.
_COARSE_SIGMA_LSB = 0.05
_TOGGLE, _ANCHOR, _BLANKS = Work(0, 1, 3), Work(1, 0, 2), Work(0, 2, 12)
# A DAC with no more steps than this has them all toggled.
_FEW_STEPS = 255
# These give 48 readings, whose rms miss is good to a tenth.
_HELD_OUT = 24
# Four of each of the lowest four bits.
_LOW_BIT_TOGGLES = 16
# Each round refits, which takes the host most of its time.
_ROUNDS = 3
# A local feature counts from this size, a tenth of a usual limit on DNL.
_LOCAL_LSB = 0.05
# The most of the spare time that a finer scan takes. The rest is for toggles, and for closing in.
_SCAN_SHARE = 0.8
# Of what is then left, toggles take this share, and closing in has the rest.
_TOGGLE_SHARE = 0.7
# The steps that a round chooses among: of each low order, in local features, and odd ones.
# The cost of choosing grows as the square of their number.
_OF_AN_ORDER, _IN_FEATURES, _ODD_STEPS = 48, 400, 100
# Kept back from the scan, so that one bad range of codes can be found and its two ends toggled.
_CLOSING_IN = WINDOW * 32 + _TOGGLE * 32


def steps_work(setup: Setup, effort: Effort) -> Work:
    """The least that `measure_steps` does."""
    steps, opening = 2**setup.bits - 1, Work(5, 0, 50 + effort.floor_readings)
    opening += (GLITCH_WORK + _BLANKS) * effort.automatic_loads
    if steps <= _FEW_STEPS:
        return opening + _TOGGLE * steps + _ANCHOR * (4 + steps // 8)
    toggles = 4 * setup.bits + 32 + _HELD_OUT
    return opening + _TOGGLE * toggles + WINDOW * fewest_windows(setup, effort) + _ANCHOR * 10


def _first_steps(toggler: Toggler, unary_hint: int | None, random: np.random.Generator) -> Ints:
    """A few steps of every order, low orders first, and every carry among the top bits."""
    bits = toggler.model.bits
    orders = step_orders(bits)
    # From 15 to 127 carries, which is as many segments as parts usually have.
    top = min(max(unary_hint or 0, 4), 7)
    chosen = []
    for order in range(bits):
        steps = toggler.untoggled(np.flatnonzero(orders == order))
        if order < bits - top:
            # One from each quarter of the range, since a bit's weight may follow the code.
            steps = np.array([random.choice(quarter) for quarter in np.array_split(steps, 4)])
        chosen.append(steps)
    # End-point INL hangs on the two end codes, so their steps are always measured.
    ends = np.array([toggler.station.bench.setup.lowest_code, len(orders) - 1])
    return np.concatenate([*chosen, np.setdiff1d(ends, np.concatenate(chosen))])


def _candidates(toggler: Toggler, random: np.random.Generator) -> Ints:
    """All top carries, a sample of the lower orders, and steps inside local features."""
    bits, fit = toggler.model.bits, toggler.fit
    orders = step_orders(bits)
    pools = [np.flatnonzero(orders >= bits - TOP_BITS)]
    pools += [
        random.choice(np.flatnonzero(orders == order), _OF_AN_ORDER)
        for order in range(bits - TOP_BITS)
    ]
    family, part = next(fit.parts("local"))
    active = np.unique(family.groups[fit.variances[part] > _LOCAL_LSB**2])
    inside = np.flatnonzero(np.isin(region_of(np.arange(len(orders)), bits), active))
    pools.append(random.choice(inside, min(len(inside), _IN_FEATURES), replace=False))
    # A reference span that read oddly holds an odd step, and only toggles can say which.
    family, part = next(fit.parts("local step"))
    odd = family.shapes.indices[fit.variances[part] > _LOCAL_LSB**2]
    pools.append(random.choice(odd, min(len(odd), _ODD_STEPS), replace=False))
    return toggler.untoggled(np.unique(np.concatenate(pools)))


def _most_uncertain(
    covariance: Floats, noise_variance: float, count: int, target_sigma_lsb: float
) -> list[int]:
    """Pick greedily, each time allowing for what the earlier picks will have shown."""
    variances = np.diag(covariance).copy()
    shown = np.zeros((count, len(variances)))
    picks: list[int] = []
    for row in range(min(count, len(variances))):
        pick = int(variances.argmax())
        if variances[pick] < target_sigma_lsb**2:
            break
        shown[row] = covariance[pick] - shown[:row, pick] @ shown[:row]
        shown[row] /= np.sqrt(variances[pick] + noise_variance)
        variances -= shown[row] ** 2
        variances[pick] = -np.inf
        picks.append(pick)
    return picks


def _toggle_to_target(
    toggler: Toggler, random: np.random.Generator, deadline: Deadline, target_sigma_lsb: float
) -> None:
    bench = toggler.station.bench
    toggle_s = bench.time_s(_TOGGLE)
    for rounds_left in range(_ROUNDS, 0, -1):
        toggler.refit()
        steps = _candidates(toggler, random)
        noise_variance = float(np.median([span.variance for span in toggler.spans[::2]]))
        count = int(deadline.left_s / toggle_s / rounds_left)
        covariance = toggler.fit.predict(steps, steps + 1)[1]
        # A step that is known as well as a toggle would show it gains little from one.
        picks = _most_uncertain(
            covariance, noise_variance, count, max(target_sigma_lsb, np.sqrt(noise_variance))
        )
        if not picks:
            break
        toggler.toggle(np.sort(steps[picks]), deadline)
    toggler.refit()


def _held_out_steps(toggler: Toggler, random: np.random.Generator) -> Ints:
    """The test covers every order alike, or it would see little but the lowest bit."""
    steps = toggler.untoggled(np.arange(2**toggler.model.bits - 1))
    if len(steps) <= _HELD_OUT:
        return steps
    orders = step_orders(toggler.model.bits)[steps]
    chances = 1 / np.bincount(orders)[orders]
    return random.choice(steps, _HELD_OUT, False, chances / chances.sum())


def _toggle_and_scan(toggler: Toggler, deadline: Deadline, target_sigma_lsb: float) -> None:
    station, random = toggler.station, np.random.default_rng(0)
    bench, config = station.bench, station.bench.config
    window_s = bench.time_s(WINDOW)
    fewest = fewest_windows(bench.setup, bench.effort)
    before_test = deadline.reserving(bench.time_s(_TOGGLE * _HELD_OUT))
    closing_in_s = bench.time_s(_CLOSING_IN) * bool(fewest)
    before_scan = before_test.reserving(fewest * window_s + closing_in_s)

    def further() -> int:
        spare_s = _SCAN_SHARE * before_scan.left_s
        return further_windows(bench, config.limits.defect_lsb, station.small_noise_lsb, spare_s)

    first = _first_steps(toggler, bench.setup.unary_bits, random)
    # The low bits come first, since every later reference is made of them.
    toggler.toggle(first[:_LOW_BIT_TOGGLES], deadline)
    toggler.refit()
    toggler.toggle(first[_LOW_BIT_TOGGLES:], before_scan)
    if station.areas.total_lsb_s.any():
        # Glitches blur the harmonics that would show the carries, so toggle those first.
        _toggle_to_target(toggler, random, before_scan.share(_TOGGLE_SHARE), _COARSE_SIGMA_LSB)
    spare = before_scan.reserving(further() * window_s)
    # Some tens of steps add up along the curve, and a band is four sigmas wide.
    target_sigma_lsb = max(target_sigma_lsb, _TARGET_SIGMA_LSB, (config.measure.band_lsb or 0) / 20)
    _toggle_to_target(toggler, random, spare.share(_TOGGLE_SHARE), target_sigma_lsb)
    if fewest:
        scan_windows(toggler, fewest + further(), before_test)
    toggler.toggle(_held_out_steps(toggler, random), deadline, held_out=True)


def measure_steps(
    bench: GuardedBench, probed: Probed, deadline: Deadline, target_sigma_lsb: float = 0.0
) -> None:
    """A sigma of `target_sigma_lsb` in a single step is not worth more time."""
    areas = measure_glitches(bench, every_order=True).areas
    with bench.tuned(quiet_setup(bench, probed.candidates, areas)):
        station, setup = StepStation(bench, areas), bench.setup
        toggler = Toggler(station, step_model(probed.harmonics, station.lines, areas))
        deadline = deadline.reserving(bench.time_s(_ANCHOR * 4))
        if 2**setup.bits - 1 <= _FEW_STEPS:
            # Going upwards, each step finds its reference among those just measured.
            toggler.toggle(toggler.untoggled(np.arange(2**setup.bits - 1)), deadline)
        else:
            _toggle_and_scan(toggler, deadline, target_sigma_lsb)
        station.anchor()
        close_station(bench)
