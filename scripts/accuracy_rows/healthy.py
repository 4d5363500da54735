"""The bands of `signed` on benches with no effect, by what the user states or connects."""

import math

import numpy as np

from trials import curves
from trials.random_trial import mean_coverage, run_random
from trials.trial import Conditions, run_trial

SEEDS = 12
RATE_HZ = 100e6
STATIC = {"dut": {"static_to_hz": RATE_HZ / 2}}
#: By bench and width, the widest median band in LSB: with nothing stated, for a part that is
#: stated to be static, and with a meter. The second is a fifth over release 0.2.0's.
BANDS_LSB = {
    ("lab", 14): (0.9, 0.22, 0.3),
    ("lab", 16): (3.5, 0.85, np.inf),
    ("entry", 12): (1.4, 0.25, np.inf),
    ("entry", 14): (6.0, 1.0, 0.3),
}


def run_both(table, bench, bits, sections, meter=False, scale_db=None, count=SEEDS):
    """The trials of each route. `scale_db` is the analyzer's true scale error."""
    for_scpi = sections | ({"meter": {}} if meter else {})
    effects = {}
    if scale_db:
        for_scpi |= {"simulate": {"scale_error_db": scale_db}}
        # The usual 0.08 dB is there as well.
        effects = {"log-amplifier": (scale_db - 0.08) / 0.7}
    given = Conditions(bench=bench, sample_rate_hz=RATE_HZ, sections=for_scpi)
    own = {"instrument": bench, "speed": "fast", "bits": bits, "sample_rate_hz": RATE_HZ}
    own |= {"effects": effects, "meter": meter, "typical": True, "max_points": 2**20}
    parts = list(enumerate(table.seeded(curves.STRUCTURED, [bits], count), table.seed))
    pending = (
        [table.pool.submit(run_trial, "scpi", levels, seed, given) for seed, levels in parts],
        [table.pool.submit(run_random, seed, "signed", sections, **own) for seed, _ in parts],
    )
    return [[future.result() for future in route] for route in pending]


def _median_band(trials):
    """A run that gave no curve counts as an endless band."""
    return np.median([math.inf if np.isnan(each.band_lsb) else each.band_lsb for each in trials])


def rows(table):
    cases = {"nothing stated": ({}, False), "stated static": (STATIC, False), "a meter": ({}, True)}
    for column, (case, (sections, meter)) in enumerate(cases.items()):
        every = [[], []]
        for (bench, bits), bands_lsb in BANDS_LSB.items():
            routes = run_both(table, bench, bits, sections, meter)
            name = f"{case}, {bench}, {bits} bits: median band, LSB"
            table.row(name, routes, _median_band, -np.inf, bands_lsb[column], ".2f")
            every = [earlier + new for earlier, new in zip(every, routes, strict=True)]
        table.row(f"{case}: codes inside the band", every, mean_coverage, 0.9, np.inf, ".1%")
        table.at_most(f"{case}: longest run, s", every, "bench_time_s", 300, ".0f")
