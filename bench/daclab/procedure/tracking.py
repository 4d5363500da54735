"""Finding the tone, and following the difference between the source's and analyzer's clocks."""

from functools import partial

import numpy as np

from daclab.model.arrays import NEPER_PER_DB, from_db, power_db
from daclab.procedure.bandwidths import widest_within
from daclab.procedure.bench import Bench
from daclab.procedure.guard import Spoiled
from daclab.procedure.instruments import offers
from daclab.units import format_hz

# Noise moves a tone this far above it by under 1 dB.
_LEAST_TONE_OVER_NOISE_DB = 22
# A parabola places a peak to well under a tenth of its filter's width.
_NARROWING = 10
# Sides that differ by less than this are equal but for scatter.
_EQUAL_SIDES_DB = 0.2
# The filter that was asked for bends by 6 dB. Far outside that, the readings are not of a peak.
_LEAST_BEND_DB, _MOST_BEND_DB = 0.3, 15


def require_tone(bench: Bench, tone_hz: float, noise_mw: float) -> None:
    (level_dbm,) = bench.read_at("search", [1], np.array([tone_hz]))
    if level_dbm < power_db(noise_mw) + _LEAST_TONE_OVER_NOISE_DB:
        raise Spoiled(
            f"no tone at {format_hz(tone_hz)}: it reads {level_dbm:.0f} dBm, with noise at "
            f"{power_db(noise_mw):.0f} dBm. Check the cable, the source's channel and sample "
            "rate, and that the analyzer's input passes this frequency"
        )


def search(bench: Bench, within_hz: float, noise_mw: float, narrowest_hz: float) -> None:
    """Find a fundamental that may be far from its place, through ever narrower filters."""
    setup, analyzer, rbws_hz = bench.setup, bench.analyzer, [narrowest_hz]
    if offers(analyzer, "set_rbw") and not offers(analyzer, "find_tone"):
        while True:
            wider_hz = widest_within(analyzer.limits, min(_NARROWING * rbws_hz[0], within_hz))
            if wider_hz <= rbws_hz[0]:
                break
            rbws_hz.insert(0, wider_hz)
    for rbw_hz in rbws_hz:
        with bench.tuned(rbw_hz=rbw_hz):
            track(bench, setup.fundamental_hz, within_hz, noise_mw * rbw_hz / setup.rbw_hz)


def track(bench: Bench, tone_hz: float, within_hz: float, noise_mw: float) -> None:
    """Learn how the two clocks differ from one strong line."""
    within_hz = min(within_hz, bench.setup.fundamental_hz / 2)
    if offers(bench.analyzer, "find_tone"):
        offset_hz = bench.find_tone(tone_hz, within_hz) - tone_hz
    elif bench.effort.automatic_readings:
        offset_hz = peak_offset_hz(bench, tone_hz, noise_mw, bench.setup.rbw_hz)
        offset_hz = float(np.clip(offset_hz, -within_hz, within_hz))
    else:
        offset_hz = 0.0
    bench.set_clock(bench.clock_ratio * (1 + offset_hz / tone_hz))


def peak_offset_hz(bench: Bench, tone_hz: float, noise_mw: float, rbw_hz: float) -> float:
    """Find a peak with plain readings. One bad reading looks like an offset, so that is retried."""
    read = partial(_parabola_hz, bench, tone_hz, noise_mw, rbw_hz)
    return float(np.median([first_hz, read(), read()])) if (first_hz := read()) else 0.0


def _parabola_hz(bench: Bench, tone_hz: float, noise_mw: float, rbw_hz: float) -> float:
    """A Gaussian filter draws a parabola in decibels."""
    step_hz = rbw_hz / 2
    frequencies_hz = tone_hz + step_hz * np.array([-1.0, 0.0, 1.0])
    below, middle, above = bench.read_at("search", [1] * 3, frequencies_hz, rbw_hz=rbw_hz)
    bend = 2 * middle - below - above
    noise_db = 5 * np.sqrt(noise_mw) / from_db(max(below, above)) / NEPER_PER_DB
    if abs(above - below) < _EQUAL_SIDES_DB + noise_db or not _LEAST_BEND_DB < bend < _MOST_BEND_DB:
        return 0.0
    return float(step_hz * (above - below) / (2 * bend))
