"""Have a meter read the mean of each window of codes, while a small ramp runs up and down it.

The mean of a window is free of the scatter of its single codes. The windows are read going up and
then coming down, so that drift, and the lag of a part that heats itself, cancel.
"""

import numpy as np

from daclab.model.pattern import Frame, short_frame, spread
from daclab.model.readings import Setup
from daclab.procedure.bench import Bench
from daclab.procedure.guard import Spoiled, retaken
from daclab.procedure.instruments import Instruments
from daclab.stages.shape.estimator import KIND, PURPOSE, Ramp, meter_step_v, window_count

# A meter integrates over whole cycles of the mains. Multiples of this fit both 50 and 60 Hz.
_MAINS_MULTIPLE_HZ = 300.0
# A faster ramp leaves the meter less ripple. Past these bounds, its glitches would shift the mean.
_MOST_HZ, _LEAST_PERIOD_SAMPLES = 15e3, 200
_LEAST_SAMPLES = 2048
# The first window is held this long before it counts, since the output has just jumped to it.
_SETTLING_S, _MOST_SETTLING_READINGS = 1.5, 50
# The two passes may differ at one window by so many times the usual, and by this many LSB.
_ODD_RATIO, _ODD_LSB = 8, 0.3
# No working meter reads a window this share of the span apart.
_MOST_GAP = 0.005


def _frame(bench: Bench) -> Frame:
    """Long enough to visit every code of the widest window on the way up."""
    setup = bench.setup
    ramp_hz = min(_MOST_HZ, setup.sample_rate_hz / _LEAST_PERIOD_SAMPLES)
    ramp_hz = _MAINS_MULTIPLE_HZ * max(ramp_hz // _MAINS_MULTIPLE_HZ, 1)
    period = min(setup.sample_rate_hz / ramp_hz, 2**setup.k)
    widest_codes = np.pi * setup.sine.amplitude / window_count(setup)
    least = min(max(int(4 * widest_codes), _LEAST_SAMPLES), 2**setup.k // 2)
    return short_frame(period, least, 2**setup.k)


def can_measure_shape(instruments: Instruments) -> bool:
    """It takes too many loads and readings to ask of a person."""
    source, meter = instruments.source, instruments.meter
    return meter is not None and not (meter.by_hand or source.by_hand)


def shape_cost(instruments: Instruments, setup: Setup) -> tuple[int, float]:
    """The loads that `measure_shape` takes, each with one reading, and their seconds."""
    assert instruments.meter is not None
    loads = 2 * window_count(setup)
    load_s = instruments.source.load_time_s(min(4 * _LEAST_SAMPLES, 2**setup.k))
    return loads, loads * (load_s + instruments.meter.reading_time_s()) + _SETTLING_S


def _read_window(bench: Bench, frame: Frame, index: int, kind: str = KIND) -> float:
    ramp = Ramp(index, window_count(bench.setup), frame.size)
    bench.play(kind, spread(ramp.cycle(bench.setup.sine), frame.cycles), ramp)
    return bench.read_volts()


def _both_passes(bench: Bench) -> None:
    frame, count = _frame(bench), window_count(bench.setup)
    assert bench.instruments.meter is not None
    _read_window(bench, frame, 0, "settling")
    reading_s = max(bench.instruments.meter.reading_time_s(), _SETTLING_S / _MOST_SETTLING_READINGS)
    for _ in range(int(_SETTLING_S / reading_s)):
        bench.read_volts()
    first_v = np.array([_read_window(bench, frame, index) for index in range(count)])
    second_v = np.array([_read_window(bench, frame, i) for i in reversed(range(count))])[::-1]
    lsb_v = abs(first_v[0] - first_v[-1]) / (2 * bench.setup.sine.amplitude)
    gaps_v = np.abs(first_v - second_v)
    if gaps_v.max() > _ODD_RATIO * np.percentile(gaps_v, 75) + _ODD_LSB * lsb_v + meter_step_v(
        first_v
    ):
        raise Spoiled(
            f"the meter read one window of codes as {first_v[gaps_v.argmax()]:.6g} V, and then as "
            f"{second_v[gaps_v.argmax()]:.6g} V. Check its leads and the source"
        )
    if np.median(gaps_v) > _MOST_GAP * lsb_v * 2**bench.setup.bits or not lsb_v:
        raise Spoiled("the meter's readings do not follow the code. Check its leads and the source")


def measure_shape(bench: Bench) -> None:
    with bench.tuned(purpose=PURPOSE):
        retaken(bench, lambda: _both_passes(bench))
