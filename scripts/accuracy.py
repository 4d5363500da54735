"""Print the tables of docs/accuracy.md. Exits with 1 if a target is missed.

Most trials run twice: through the SCPI drivers and the simulator, and through user-written
drivers around a separate model. Measured curves come from the folder DACLAB_REFERENCE_DATA.
"""

import argparse
import math
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

#: The modules of `accuracy_rows`. Each has seeds of its own, so one can be run alone.
PARTS = (
    "ordinary",
    "ideal",
    "every_code",
    "short_buffers",
    "digitizer",
    "spectrum",
    "guards",
    "static",
    "healthy",
    "stated_scale",
    "circuit",
    "staircases",
)


class Table:
    def __init__(self, pool, seed, share):
        self.pool, self.seed, self.share, self.missed = pool, seed, share, False
        print("| Trial | Runs | Target | SCPI drivers | Own drivers | |\n|---|---|---|---|---|---|")

    def seeded(self, shapes, widths, count):
        """Fresh curves that cycle through these shapes and widths."""
        self.seed += count
        return [
            shapes[i % len(shapes)](
                widths[(i // len(shapes) + 3 * (i % len(shapes))) % len(widths)],
                np.random.default_rng(self.seed + i),
            )
            for i in range(math.ceil(self.share * count))
        ]

    def row(self, name, routes, figure, low, high, form):
        """Print one figure of each route that is not None. It should lie from `low` to `high`."""
        values = [figure(trials) if trials else None for trials in routes]
        met = all(low <= value <= high for value in values if value is not None)
        self.missed |= not met
        ends = (("at least", low), ("at most", high))
        target = ", ".join(f"{word} {end:{form}}" for word, end in ends if np.isfinite(end))
        cells = [name, len(routes[-1] or routes[0]), target]
        cells += ["" if value is None else f"{value:{form}}" for value in values]
        cells.append("" if not target else "met" if met else "**missed**")
        print("|", " | ".join(map(str, cells)), "|", flush=True)

    def at_most(self, name, routes, field, limit, form=".3f"):
        self.row(name, routes, lambda ts: max(getattr(t, field) for t in ts), -np.inf, limit, form)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=50000, help="the first seed of the curves")
    parser.add_argument("--only", choices=PARTS, action="append")
    parser.add_argument("--share", type=float, default=1, help="of the seeded curves to run")
    args = parser.parse_args()
    if not os.environ.get("DACLAB_REFERENCE_DATA"):
        print("DACLAB_REFERENCE_DATA is not set, so public curves are left out.", file=sys.stderr)
    missed = False
    with ProcessPoolExecutor() as pool:
        for name in args.only or PARTS:
            table = Table(pool, args.seed + 1000 * PARTS.index(name), args.share)
            import_module(f"accuracy_rows.{name}").rows(table)
            missed |= table.missed
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
