"""Have a meter read the mean of each window of codes, while a small ramp runs up and down it.

The mean of a window is free of the scatter of its single codes. The windows are read going up and
then coming down, so that drift, and the lag of a part that heats itself, cancel.
"""

import numpy as np

from daclab.model.readings import Setup
from daclab.procedure.bench import Bench
from daclab.procedure.guard import Spoiled, retaken
from daclab.procedure.instruments import Instruments
from daclab.stages.shape.estimator import KIND, PURPOSE, Ramp, meter_step_v, window_count

# A step lasts about this long. Longer ones leave the meter more ripple, and shorter ones more of
# the DAC's glitches and settling.
_STEP_S = 50e-6
# With 256 steps in all, single codes scatter a window's mean by a sixteenth of their own error.
_TRIPS, _STEPS_A_TRIP = 32, 8
# Longer patterns would make the loads slow.
_MOST_SAMPLES = 2**15
# The first window is held this long before it counts, since the output has just jumped to it.
_SETTLING_S, _MOST_SETTLING_READINGS = 1.5, 50
# The two passes may differ at one window by so many times the usual, and by this many LSB.
_ODD_RATIO, _ODD_LSB = 12, 0.3
# No working meter reads a window this share of the span apart.
_MOST_GAP = 0.005


def _step_samples(setup: Setup) -> int:
    """A power of two, which every source accepts as part of a length."""
    wanted = min(
        setup.sample_rate_hz * _STEP_S, min(2**setup.k, _MOST_SAMPLES) / _STEPS_A_TRIP / _TRIPS
    )
    return 2 ** max(round(np.log2(wanted)), 0)


def can_measure_shape(instruments: Instruments) -> bool:
    """It takes too many loads and readings to ask of a person."""
    source, meter = instruments.source, instruments.meter
    return meter is not None and not (meter.by_hand or source.by_hand)


def shape_cost(instruments: Instruments, setup: Setup) -> tuple[int, float]:
    """The loads that `measure_shape` takes, each with one reading, and their seconds."""
    assert instruments.meter is not None
    loads = 2 * window_count(setup)
    load_s = instruments.source.load_time_s(_TRIPS * _STEPS_A_TRIP * _step_samples(setup))
    return loads, loads * (load_s + instruments.meter.reading_time_s()) + _SETTLING_S


def _read_window(bench: Bench, index: int, seed: int, kind: str = KIND) -> tuple[float, float]:
    """The meter's volts, and the mean of the codes."""
    ramp = Ramp(index, window_count(bench.setup), _TRIPS, seed)
    codes = ramp.codes(bench.setup.sine)
    bench.play(kind, np.repeat(codes, _step_samples(bench.setup)), ramp)
    return bench.read_volts(), float(codes.mean())


def _both_passes(bench: Bench) -> None:
    indices = range(window_count(bench.setup))
    assert bench.instruments.meter is not None
    _read_window(bench, 0, 0, "settling")
    reading_s = max(bench.instruments.meter.reading_time_s(), _SETTLING_S / _MOST_SETTLING_READINGS)
    for _ in range(int(_SETTLING_S / reading_s)):
        bench.read_volts()
    first_v, first_codes = np.transpose([_read_window(bench, i, 0) for i in indices])
    second_v, second_codes = np.transpose([_read_window(bench, i, 1) for i in indices[::-1]][::-1])
    per_code_v = (first_v[0] - first_v[-1]) / (first_codes[0] - first_codes[-1])
    gaps_v, lsb_v = (
        np.abs(first_v - second_v - per_code_v * (first_codes - second_codes)),
        abs(per_code_v),
    )
    if gaps_v.max() > _ODD_RATIO * np.median(gaps_v) + _ODD_LSB * lsb_v + meter_step_v(first_v):
        raise Spoiled(
            f"the meter read one window of codes as {first_v[gaps_v.argmax()]:.6g} V, and then as "
            f"{second_v[gaps_v.argmax()]:.6g} V. Check its leads and the source"
        )
    if np.median(gaps_v) > _MOST_GAP * lsb_v * 2**bench.setup.bits or not lsb_v:
        raise Spoiled("the meter's readings do not follow the code. Check its leads and the source")


def measure_shape(bench: Bench) -> None:
    with bench.tuned(purpose=PURPOSE):
        retaken(bench, lambda: _both_passes(bench))
