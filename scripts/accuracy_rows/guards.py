"""The share of bench time that goes on watching the bench, on `lab`."""

from unittest import mock

import numpy as np

from daclab.procedure import self_test
from daclab.procedure.bench import Bench
from trials import curves
from trials.scpi_bench import run_scpi

GUARD_LOADS = (self_test.KIND, "silence", "anchor", "recheck", "confirm")
#: Each method's width.
METHODS = {"signed": 14, "per-code": 14, "meter": 10, "magnitude": 14, "response": 14}
FREE = {"attenuation_db": None, "rbw_hz": None}


def guard_share(method, seed):
    """Every witness counts, though those of the main tone also measure its drift."""
    spent_s = {True: 0.0, False: 0.0}

    def timed(name):
        original = getattr(Bench, name)

        def call(bench, *arguments, **options):
            before_s = bench.clock.elapsed_s
            reply = original(bench, *arguments, **options)
            is_witness = name == "read_at" and arguments[0] == "witness"
            spent_s[is_witness or bench.loads[-1].kind in GUARD_LOADS] += (
                bench.clock.elapsed_s - before_s
            )
            return reply

        return call

    levels = curves.segmented(METHODS[method], np.random.default_rng(seed))
    operations = {name: timed(name) for name in ("play", "read_at", "read_volts", "find_tone")}
    with mock.patch.multiple(Bench, **operations):
        run_scpi(levels, method, seed, analyzer=FREE, simulate={"bench": "lab"})
    return spent_s[True] / sum(spent_s.values())


def rows(table):
    for method in METHODS:
        shares = list(table.pool.map(guard_share, [method] * 2, [table.seed, table.seed + 1]))
        table.row(f"{method}: guards' share of bench time", [shares, []], max, -np.inf, 0.15, ".0%")
