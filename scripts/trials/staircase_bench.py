"""A given curve on a bench with zero span, through user-written drivers or through SCPI."""

import numpy as np

from trials.random_bench import RandomBench
from trials.random_bench.draw import Draw
from trials.random_bench.part import Part
from trials.scpi_bench import run_scpi

POINTS = {"lab": 10001, "entry": 751}
#: 5 pV s of each kind of glitch, and a marker at -80 dBFS.
GLITCHY = ("glitch", "skew", "feedthrough", "marker-leak")
_UNARY_BITS = 5


class _GivenPart(Part):
    def __init__(self, draw, levels):
        self._given = levels
        super().__init__(draw, len(levels).bit_length() - 1)

    def _static_levels(self):
        self._unary_bits = _UNARY_BITS * (self._draw.speed == "fast")
        return self._given


def staircase_bench(levels, seed=0, effects=(), instrument="lab", speed="fast", **keywords):
    """A typical bench at 20 MSa/s with 2^22 samples. Keywords are those of `RandomBench`."""
    part = _GivenPart(Draw(seed, effects, instrument, speed, typical=True), levels)
    usual = {"sample_rate_hz": 20e6, "max_points": 2**22, "zero_span_points": POINTS[instrument]}
    usual |= {"bits": len(levels).bit_length() - 1, "meter": False, "typical": True}
    return RandomBench(
        seed, effects, instrument=instrument, speed=speed, part=part, **usual | keywords
    )


def run_staircases_by_scpi(levels, seed, glitchy=False, instrument="lab", sample_rate_hz=20e6):
    driver = {"lab": "keysight-x", "entry": "siglent-ssa"}[instrument]
    areas = dict.fromkeys(("glitch_pvs", "skew_pvs", "feedthrough_pvs"), 5)
    return run_scpi(
        levels,
        "per-code",
        seed,
        dac=areas if glitchy else None,
        source={"sample_rate_hz": sample_rate_hz},
        analyzer={"driver": driver, "attenuation_db": None, "rbw_hz": None},
        simulate={"bench": instrument, "sync_leak_dbc": -80 if glitchy else None},
    )


def step_errors_lsb(result, levels):
    curve = result.estimate.every_code or result.estimate.curve
    return np.diff(curve.inl_lsb - (levels - curve.code))
