"""A converter of transistors in ngspice, against its own DC sweep."""

import math
import shutil
import sys

import numpy as np

from trials.circuit import RATES_HZ, run_circuit
from trials.random_trial import METHODS, count_wrong, mean_coverage, share

SEEDS = 6


def rows(table):
    if not shutil.which("ngspice"):
        print("ngspice is not installed, so the circuit is left out.", file=sys.stderr)
        return
    seeds, every = range(table.seed, table.seed + math.ceil(table.share * SEEDS)), []
    for pace, rate_hz in RATES_HZ.items():
        for method in METHODS:
            pending = [table.pool.submit(run_circuit, seed, method, rate_hz) for seed in seeds]
            outcomes = [future.result() for future in pending]
            name, routes = f"{method}, {pace}", [None, outcomes]
            table.row(f"{name}: codes inside the band", routes, mean_coverage, 0.9, np.inf, ".1%")
            table.row(f"{name}: mean band, LSB", routes, share("band_lsb"), -np.inf, np.inf, ".3f")
            every += outcomes
    table.row("all of those: wrong verdicts", [None, every], count_wrong, -np.inf, 0, "d")
    table.row(
        "all of those: false faults", [None, every], share("has_false_fault"), -np.inf, 0, ".0%"
    )
    print("", *(each for each in every if each.problems), sep="\n")
