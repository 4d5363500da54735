"""Finding the tone, and following the difference between the source's and analyzer's clocks."""

from functools import partial

import numpy as np

from daclab.model.arrays import NEPER_PER_DB, from_db
from daclab.procedure.bench import Bench
from daclab.procedure.guard import Spoiled
from daclab.procedure.instruments import offers
from daclab.units import format_hz

_CLOCK_TOLERANCE = 200e-6
_LEAST_TONE_OVER_NOISE_DB = 22


def find_fundamental(bench: Bench, search: bool = True) -> float:
    """Lock on to the tone that is playing. Returns the noise beside it, in milliwatts."""
    setup, ratio = bench.setup, bench.clock_ratio
    tone_hz = setup.fundamental_hz
    # With an odd count of cycles, half-way to the next harmonic is between lines.
    noise_dbm = bench.read_at("search", [1, 2], tone_hz * np.array([1.5, 2.5])).max()
    noise_mw = float(from_db(noise_dbm) ** 2)
    if search:
        track(bench, tone_hz, max(_CLOCK_TOLERANCE * tone_hz, 2 * setup.rbw_hz), noise_mw)
    (level_dbm,) = bench.read_at("search", [1], np.array([tone_hz]))
    if level_dbm < noise_dbm + _LEAST_TONE_OVER_NOISE_DB:
        bench.set_clock(ratio)
        raise Spoiled(
            f"no tone at {format_hz(tone_hz)}: it reads {level_dbm:.0f} dBm, with noise "
            f"at {noise_dbm:.0f} dBm. Check the cable, the source's channel and sample "
            "rate, and that the analyzer's input passes this frequency"
        )
    return noise_mw


def track(bench: Bench, tone_hz: float, within_hz: float, noise_mw: float) -> None:
    """Learn how the two clocks differ from one strong line."""
    within_hz = min(within_hz, bench.setup.fundamental_hz / 2)
    if offers(bench.analyzer, "find_tone"):
        offset_hz = bench.find_tone(tone_hz, within_hz) - tone_hz
    elif bench.effort.spare_readings:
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
    # Equal sides mean no offset. The filter that was asked for bends by 6 dB.
    if abs(above - below) < 0.2 + noise_db or not 0.3 < bend < 15:
        return 0.0
    return float(step_hz * (above - below) / (2 * bend))
