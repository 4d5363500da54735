"""Every step measured: by analyzers in zero span, and by an 8-bit oscilloscope."""

import math
import time
from functools import partial
from typing import NamedTuple

import numpy as np

from trials import curves
from trials.scpi_bench import run_scpi
from trials.staircase_bench import (
    GLITCHY,
    run_staircases_by_scpi,
    staircase_bench,
    step_errors_lsb,
)
from trials.trial import public_curves

#: Name, bits, the bench, the worst DNL error in LSB, and minutes.
BENCHES = (
    ("lab, 14 bits", 14, {}, 0.15, 8),
    ("lab, 14 bits, with glitches and a sync leak", 14, {"glitchy": True}, 0.3, 15),
    ("lab, 16 bits", 16, {}, 0.45, 15),
    ("entry, 12 bits", 12, {"instrument": "entry"}, 0.15, 8),
    ("lab, 14 bits, 100 MSa/s", 14, {"sample_rate_hz": 100e6}, 0.15, 15),
)
SHAPES = curves.segmented, curves.arbitrary, curves.r2r
PARTS, DNL_LSB = 100, 1.0


class Trial(NamedTuple):
    inferred_steps: int
    dnl_error_lsb: float
    minutes: float
    band_lsb: float
    coverage: float
    host_share: float


def _trial(result, levels, bench_s, host_s):
    # A Trueform cannot play the lowest code of 16 bits, so the step up from it is left out.
    unplayable = result.estimate.sine.lowest_code
    return Trial(
        result.estimate.inferred_steps - unplayable,
        float(np.abs(step_errors_lsb(result, levels)[unplayable:]).max()),
        bench_s / 60,
        result.figures["band_median_width_lsb"],
        curves.coverage(result, levels - result.code),
        host_s / bench_s,
    )


def by_scpi(keywords, levels, seed):
    started_s = time.process_time()
    result = run_staircases_by_scpi(levels, seed, **keywords)
    return _trial(result, levels, result.run["bench_time_s"], time.process_time() - started_s)


def by_own_drivers(keywords, levels, seed):
    keywords, started_s = dict(keywords), time.process_time()
    bench = staircase_bench(levels, seed, GLITCHY * keywords.pop("glitchy", False), **keywords)
    return _trial(bench.run("per-code"), levels, bench.time_s, time.process_time() - started_s)


def by_oscilloscope(has_meter, levels, seed):
    started_s = time.process_time()
    result = run_scpi(
        levels,
        "per-code",
        seed,
        source={"driver": "siglent-sdg", "sample_rate_hz": 1e6, "amplitude_vpp": 1.0},
        analyzer={"driver": "rigol-ds1000z", "attenuation_db": None, "rbw_hz": None},
        **{"meter": {}} if has_meter else {},
    )
    return _trial(result, levels, result.run["bench_time_s"], time.process_time() - started_s)


def judged(zero_span_points, is_bad, seed):
    """A 12-bit part whose steps are within 0.4 of the limit, but for one code if it is bad."""
    random, codes = np.random.default_rng(seed), np.arange(2**12)
    inl = SHAPES[seed % len(SHAPES)](12, random) - codes
    levels = codes + inl * min(1, 0.4 * DNL_LSB / np.abs(np.diff(inl)).max())
    levels[random.integers(1, codes[-1])] += is_bad * 1.5 * DNL_LSB * random.choice([-1, 1])
    bench = staircase_bench(levels, seed, typical=False, zero_span_points=zero_span_points)
    return bench.run("per-code", limits={"dnl_lsb": DNL_LSB}).verdict


def _run(table, route, all_levels):
    seeds = range(table.seed, table.seed + len(all_levels))
    return list(table.pool.map(route, all_levels, seeds))


def _step_rows(table, name, routes, error_lsb, minutes):
    table.at_most(f"{name}: steps inferred", routes, "inferred_steps", 0, "d")
    table.at_most(f"{name}: worst DNL error, LSB", routes, "dnl_error_lsb", error_lsb)
    table.at_most(f"{name}: longest run, minutes", routes, "minutes", minutes, ".1f")


def _coverage_row(table, name, routes):
    def least(trials):
        return min(trial.coverage for trial in trials)

    table.row(f"{name}: codes inside the band, in the worst run", routes, least, 0.9, np.inf, ".1%")


def _zero_span_rows(table):
    every = [[], []]
    for name, bits, keywords, error_lsb, minutes in BENCHES:
        public = [levels for levels in public_curves() if len(levels) == 2**bits]
        all_levels = (
            table.seeded(SHAPES, [bits], 3) + public[: math.ceil(table.share * len(public))]
        )
        routes = [_run(table, partial(r, keywords), all_levels) for r in (by_scpi, by_own_drivers)]
        _step_rows(table, f"zero span, {name}", routes, error_lsb, minutes)
        every = [known + trials for known, trials in zip(every, routes, strict=True)]
    _coverage_row(table, "zero span", every)
    name = "zero span: host time, with the simulation, against bench time"
    table.at_most(name, every, "host_share", np.inf, ".1%")


def _oscilloscope_rows(table):
    for has_meter, name in ((False, "8-bit oscilloscope"), (True, "8-bit oscilloscope and meter")):
        routes = [
            _run(table, partial(by_oscilloscope, has_meter), table.seeded(SHAPES, [12], 3)),
            None,
        ]
        _step_rows(table, name, routes, 0.4, 15)
        table.at_most(
            f"{name}: widest median band, LSB",
            routes,
            "band_lsb",
            1 if has_meter else np.inf,
            ".2f",
        )
        _coverage_row(table, name, routes)


def _verdict_rows(table):
    def passed(verdicts):
        return verdicts.count("pass") / len(verdicts)

    for name, points, is_bad, low, high in (
        ("one code off by 1.5 times `dnl_lsb`, with zero span", 10001, True, -np.inf, 0),
        ("one code off by 1.5 times `dnl_lsb`, without zero span", 0, True, -np.inf, 0),
        ("good parts, with zero span", 10001, False, 0.95, np.inf),
    ):
        table.seed += PARTS
        seeds = range(table.seed, table.seed + math.ceil(table.share * PARTS))
        verdicts = list(table.pool.map(partial(judged, points, is_bad), seeds))
        table.row(f"{name}: passed", [None, verdicts], passed, low, high, ".0%")


def rows(table):
    _verdict_rows(table)
    _zero_span_rows(table)
    _oscilloscope_rows(table)
