"""Limits on every code, for parts whose worst code a smooth curve would not show."""

from functools import partial
from typing import NamedTuple

import numpy as np

from trials import curves
from trials.model_bench import ModelBench
from trials.ordinary_bench import OrdinaryBench

LIMIT_LSB = 2.0
PARTS = 200
#: For parts with a few raised codes: bits and bench, how many of each, and their limit.
FINE, FINE_PARTS, DNL_LSB = ((12, "lab"), (14, "lab"), (14, "entry"), (16, "lab")), 8, 1.0


class Judged(NamedTuple):
    bits: int
    peak_lsb: float
    verdict: str
    bench_time_s: float


def judge(seed):
    random = np.random.default_rng(seed)
    bits = (12, 10, 12, 14)[seed // 2 % 4]
    low, high = ((0.2, 0.7), (1.0, 2.4), (2.4, 3.2), (3.0, 12))[
        random.choice(4, p=[0.4, 0.1, 0.35, 0.15])
    ]
    levels = curves.with_defect(bits, random, random.uniform(low, high))
    bench = OrdinaryBench(levels, seed, "lab") if seed % 2 else ModelBench(levels, seed)
    verdict = bench.run(limits={"inl_lsb": LIMIT_LSB}).verdict
    return Judged(bits, float(np.abs(levels - np.arange(2**bits)).max()), verdict, bench.time_s)


class Scanned(NamedTuple):
    verdict: str
    defect_lsb_codes: float


def scan(bits, kind, seed):
    """A good part in which up to 8 adjacent codes are 1.3 to 3 LSB off."""
    random, codes = np.random.default_rng(seed), np.arange(2**bits)
    regular = (curves.segmented, curves.r2r)[seed % 2](bits, random) - codes
    levels = codes + regular * min(1, 0.4 / np.abs(regular).max())
    start, width = random.integers(1, 2**bits - 9), random.choice([1, 1, 2, 3, 5, 8])
    levels[start : start + width] += random.uniform(1.3, 3) * random.choice([-1, 1])
    result = OrdinaryBench(levels, seed, kind).run("per-code", limits={"dnl_lsb": DNL_LSB})
    return Scanned(result.verdict, result.details["structure"]["smallest_defect_lsb_codes"])


def _raised_codes(table):
    def passed(parts):
        return sum(each.verdict == "pass" for each in parts)

    def median_defect(parts):
        return np.median([each.defect_lsb_codes for each in parts])

    for bits, kind in FINE:
        table.seed += FINE_PARTS
        seeds = range(table.seed, table.seed + FINE_PARTS)
        routes = [None, list(table.pool.map(partial(scan, bits, kind), seeds))]
        name = f"per-code against `dnl_lsb`, {kind}, {bits} bits, a few raised codes"
        table.row(f"{name}: passed", routes, passed, -np.inf, 0, ".0f")
        table.row(
            f"{name}: median defect sure to be seen", routes, median_defect, -np.inf, np.inf, ".1f"
        )


def rows(table):
    table.seed += PARTS
    judged = list(table.pool.map(judge, range(table.seed, table.seed + PARTS)))
    bad = [each for each in judged if each.peak_lsb > 1.2 * LIMIT_LSB]
    good = [each for each in judged if each.peak_lsb < LIMIT_LSB / 2]

    def share(verdict):
        return lambda parts: np.mean([each.verdict == verdict for each in parts])

    name = "signed against `inl_lsb`, parts {}"
    table.row(
        name.format("20 % or more over it: passed"), [None, bad], share("pass"), -np.inf, 0, ".0%"
    )
    table.row(
        name.format("20 % or more over it: failed"),
        [None, bad],
        share("fail"),
        -np.inf,
        np.inf,
        ".0%",
    )
    table.row(
        name.format("under half of it: passed"), [None, good], share("pass"), 0.9, np.inf, ".0%"
    )
    table.seed += PARTS
    _raised_codes(table)
