"""Whether the curve is the static one, on random benches about which nothing is stated."""

import math

import numpy as np

from trials.random_trial import count_wrong, mean_coverage, run_random, share

BENCHES = 300


def rows(table):
    seeds = range(table.seed, table.seed + math.ceil(table.share * BENCHES))
    outcomes = list(table.pool.map(run_random, seeds))
    routes = [None, outcomes]
    name = "runs that pass a limit exceeded by 25 %, or fail one kept by 20 %"
    table.row(name, routes, count_wrong, -np.inf, 0, "d")
    table.row("codes inside the band", routes, mean_coverage, 0.9, np.inf, ".1%")
    name = "a verdict, though a third of the codes lie over 0.1 LSB outside the band"
    table.row(name, routes, share("is_misleading"), -np.inf, 0.03, ".1%")
    table.row("false faults", routes, share("has_false_fault"), -np.inf, 0.02, ".1%")
    name = "a verdict on a limit of half or twice the truth"
    table.row(name, routes, share("decided_share"), 0.75, np.inf, ".1%")
    table.at_most("longest run, over its default time", routes, "time_share", 1, ".2f")
    print("", *(each for each in outcomes if each.problems), sep="\n")
