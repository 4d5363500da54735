"""Measure parts on random benches, and list how each run compares with the DC truth.

Exits with 1 if any run has a problem. docs/trials.md describes the benches.
"""

import argparse
import os
import sys

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from trials.random_bench import EFFECTS, INSTRUMENTS
from trials.random_trial import METHODS, count_wrong, mean_coverage, run_random, share


def _arguments():
    effects = "\n".join(f"  {name:22} {effect.usual}" for name, effect in EFFECTS.items())
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog=f"effects, at their usual sizes:\n{effects}".replace("%", "%%"),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("seeds", type=int, nargs="+", help="the first seed, or several")
    add("--count", type=int, default=1, help="seeds to run from each one given")
    add("--effect", choices=[*EFFECTS, "none"], action="append", metavar="NAME", help="only these")
    add("--instrument", choices=INSTRUMENTS)
    add("--speed", choices=("fast", "slow"))
    add("--method", choices=METHODS)
    add("--bits", type=int, default=12)
    add("--meter", action=argparse.BooleanOptionalAction)
    add("--typical", action="store_true", help="keep sizes and error figures at their usual values")
    add("--limit-ratio", type=float, help="configure a limit of so many times the truth")
    add("--problems", action="store_true", help="list only the runs that have one")
    return parser.parse_args()


def main():
    keys, outcomes = vars(_arguments()), []
    firsts, count, only_problems, names = map(keys.pop, ("seeds", "count", "problems", "effect"))
    effects = names and [name for name in names if name != "none"]
    for seed in (first + index for first in firsts for index in range(count)):
        outcomes.append(outcome := run_random(seed, effects=effects, **keys))
        if outcome.problems or not only_problems:
            print(outcome, flush=True)
    print(
        f"{len(outcomes)} runs, {count_wrong(outcomes)} with a wrong verdict; "
        f"inside the band {mean_coverage(outcomes):.1%}, "
        f"verdicts on wrong curves {share('is_misleading')(outcomes):.1%}, "
        f"false faults {share('has_false_fault')(outcomes):.1%}, "
        f"decided {share('decided_share')(outcomes):.1%}, "
        f"host time {share('host_time_s')(outcomes):.1f} s a run"
    )
    return int(any(outcome.problems for outcome in outcomes))


if __name__ == "__main__":
    sys.exit(main())
