"""`daclab correct`: write a run's code-correction tables."""

import argparse
import textwrap
from pathlib import Path

from daclab.correction import DEFAULT_POINTS, correction_of
from daclab.prompt import tell
from daclab.store.point import load_point


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="the run's folder")
    parser.add_argument(
        "--points",
        type=int,
        default=DEFAULT_POINTS,
        metavar="N",
        help="the size of the piecewise-linear table (%(default)s)",
    )


def run(args: argparse.Namespace) -> int:
    result = load_point(args.folder)
    correction = correction_of(result, args.points)
    correction.write(args.folder)
    for warning in result.warnings:
        if warning.code != "below-noise":
            tell(f"The run warned of {warning.code}: {warning.message}")
    moves = abs(correction.table - result.code)
    print(f"{(moves > 0).sum()} of {len(moves)} codes move, by up to {moves.max()}.")
    errors = (
        f"The largest error is {result.figures['inl_peak_lsb']:.2f} LSB uncorrected, "
        f"{correction.table_error_lsb:.2f} LSB with the full table, and "
        f"{correction.piecewise_errors_lsb.max():.2f} LSB with the table of "
        f"{len(correction.piecewise.codes)} points. {correction.caveat}"
    )
    print(textwrap.fill(errors, 100))
    for stem in ("correction", "correction-piecewise"):
        print(f"Wrote {args.folder / stem}.csv and {args.folder / stem}.h")
    return 0
