"""`method: magnitude`: play the sine, and read each harmonic where it is the DAC's."""

import math

import numpy as np

from daclab.model.readings import Setup
from daclab.procedure.attenuator import STEP_DB
from daclab.procedure.bench import Bench
from daclab.procedure.cost import Work
from daclab.procedure.effort import Effort
from daclab.procedure.guard import Noise
from daclab.procedure.guarded import GuardedBench
from daclab.procedure.notch import insert_notch
from daclab.procedure.self_test import self_test_work
from daclab.stages.harmonics.calibration import MAIN
from daclab.stages.harmonics.comb import close_station, find_tone
from daclab.stages.harmonics.levels import plain_levels, shift_lsb
from daclab.stages.harmonics.patterns import (
    calibration_of,
    noise_of,
    passes_of,
    plain_sine,
    read_fundamental,
    read_passes,
)
from daclab.stages.magnitude.estimator import analyzer_product_lsb

# An analyzer's own products matter up to here, and above H3 only if those are strong.
_LOW_ORDERS, _STRONG_ORDERS = 3, 5
# This far above the noise, level scatter outweighs it, and a narrower bandwidth gains nothing.
_SCATTER_LIMITED = 300
_WEAK = 3
_PATH_POINTS = 6
# Readings of a harmonic that had to be attenuated, since that raises its noise.
_ATTENUATED_REPEATS = 12
# Under so many sigmas of an attenuated reading, a harmonic could halve without surely moving.
_CLEAR_SIGMAS = 8


def magnitude_work(setup: Setup, effort: Effort) -> Work:
    main = min(setup.harmonics, MAIN) - 1
    work = Work(
        1, 0, effort.floor_readings // 2 + 7 + main * effort.passes, setup.harmonics - 1 - main
    )
    work += Work(readings=main + 2 * _ATTENUATED_REPEATS) * effort.automatic_readings
    opening = Work(1, 0, 12 + _PATH_POINTS * effort.passes) + self_test_work(setup.bits)
    return work + opening * effort.automatic_loads


def _quickest(bench: Bench, numbers: list[int], rbws_hz: list[float]) -> tuple[float, int]:
    """The bandwidth and repeats that match one planned reading of each tone in the least time."""
    frequencies_hz = np.array(numbers) * bench.setup.fundamental_hz
    # Averaging gains less near the noise, so it takes more repeats than the bandwidths' ratio.
    options = [(rbw_hz, math.ceil((rbw_hz / bench.setup.rbw_hz) ** 1.2)) for rbw_hz in rbws_hz]
    return min(
        options, key=lambda option: option[1] * bench.reading_time_s(frequencies_hz, option[0])
    )


def _wider_hz(bench: GuardedBench) -> list[float]:
    """A wider filter must still part the pattern's lines, since spurs do not average out."""
    setup, is_free = bench.setup, bench.config.analyzer.rbw_hz is None
    widest_hz = is_free * min(10 * setup.rbw_hz, setup.line_spacing_hz / 3)
    return [rbw for rbw in bench.analyzer.limits.rbws_hz if setup.rbw_hz < rbw <= widest_hz]


def _under(bench: GuardedBench, ratio: float) -> list[int]:
    """The harmonics that stand less than `ratio` above the noise."""
    levels = plain_levels(calibration_of(bench), bench.loads[-1])
    return [number for number, at in levels.items() if at[0.0].level < ratio * at[0.0].noise]


def _settle_doubtful(bench: GuardedBench, numbers: list[int], rbw_hz: float) -> None:
    """Repeat those that were clear, but are now too near the noise to show that they moved."""
    levels, doubtful = plain_levels(calibration_of(bench), bench.loads[-1]), []
    for number in numbers:
        plain, stepped = levels[number][0.0], levels[number][STEP_DB]
        is_unclear = _WEAK * plain.noise < plain.level < _CLEAR_SIGMAS * stepped.sigma
        if is_unclear and not shift_lsb(plain, stepped):
            doubtful.append(number)
    bench.read(doubtful, _ATTENUATED_REPEATS, extra_db=STEP_DB, rbw_hz=rbw_hz)


def _step_attenuator(bench: GuardedBench, numbers: list[int], rbw_hz: float) -> None:
    """Read these 10 dB down, then those that moved where product and noise together are least."""
    bench.guard.witness(STEP_DB, rbw_hz)
    read_passes(bench, {STEP_DB: passes_of(bench, numbers)}, rbw_hz)
    if bench.effort.automatic_readings:
        _settle_doubtful(bench, numbers, rbw_hz)
    calibration = calibration_of(bench)
    levels = plain_levels(calibration, bench.loads[-1])
    offered_db = bench.attenuator.steps_db()[1:]
    repeats = _ATTENUATED_REPEATS if bench.effort.automatic_readings else 1
    for number in numbers:
        if product_lsb := analyzer_product_lsb(bench.setup, number, levels[number]):
            errors_lsb = {
                db: product_lsb * bench.setup.product_share(number, db)
                + calibration.noise_lsb(db)[number] / repeats**0.5
                for db in offered_db
            }
            extra_db = min(errors_lsb, key=errors_lsb.__getitem__)
            if extra_db > STEP_DB or bench.effort.automatic_readings:
                bench.guard.witness(extra_db)
                bench.read_floor([number] * (repeats // 2), extra_db)
                bench.read([number], repeats, extra_db=extra_db)


def _read_sine(bench: GuardedBench) -> Noise:
    setup = bench.setup
    numbers = list(range(2, setup.harmonics + 1))
    first_hz, _ = _quickest(bench, numbers, [setup.rbw_hz, *_wider_hz(bench)])
    count = max(
        len(numbers) // 2 * bench.effort.automatic_readings, bench.effort.floor_readings // 2, 6
    )
    bench.read_floor(np.rint(np.linspace(2, setup.harmonics, count)), rbw_hz=first_hz)
    read_passes(bench, {0.0: passes_of(bench, numbers)}, first_hz)
    bench.guard.witness(rbw_hz=first_hz)
    if first_hz == setup.rbw_hz:
        bench.read(
            _under(bench, _WEAK) if bench.effort.automatic_readings else [], 3 - bench.effort.passes
        )
    elif noisy := _under(bench, _SCATTER_LIMITED):
        rbw_hz, repeats = _quickest(bench, noisy, [setup.rbw_hz, first_hz])
        bench.read(noisy, repeats - (rbw_hz == first_hz), rbw_hz=rbw_hz)
    if bench.attenuator.allows(STEP_DB):
        _step_attenuator(bench, numbers[: _LOW_ORDERS - 1], first_hz)
        levels = plain_levels(calibration_of(bench), bench.loads[-1])
        if bench.effort.automatic_readings and analyzer_product_lsb(bench.setup, 2, levels[2]):
            _step_attenuator(bench, numbers[_LOW_ORDERS - 1 : _STRONG_ORDERS - 1], first_hz)
    return noise_of(bench)


def _measure_here(bench: GuardedBench) -> None:
    bench.test_data_path()
    find = None if bench.effort.automatic_loads else bench.lock_on
    if bench.setup.notch:
        read_fundamental(bench, bench.attenuator.steps_db(most=1)[1:], find)
        insert_notch(bench)
        find = None
    bench.guard.take(plain_sine(bench), lambda: _read_sine(bench), find)
    if not bench.setup.notch:
        close_station(bench)


def measure_magnitude(bench: GuardedBench) -> Setup:
    """Returns the setup at which the sine was read."""
    numbers = np.rint(np.geomspace(2, bench.setup.harmonics, _PATH_POINTS)).astype(int).tolist()
    with bench.tuned(find_tone(bench, numbers) if bench.effort.automatic_loads else None):
        _measure_here(bench)
        return bench.setup
