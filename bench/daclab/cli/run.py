"""`daclab run`: measure one point or a sweep."""

from __future__ import annotations

import argparse
import sys
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

from daclab.cli.progress import shown_progress
from daclab.cli.terminal import (
    exit_status,
    limit_texts,
    obstacle_rows,
    print_result,
    print_rows,
    sweep_figure_rows,
)

if TYPE_CHECKING:
    from daclab.config.load import Study
    from daclab.result import Result
    from daclab.sweep.result import SweepResult

_LISTED_POINTS = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, help="the YAML configuration")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the run's folder")
    parser.add_argument("--resume", action="store_true", help="continue an unfinished run")
    parser.add_argument(
        "--verify-correction",
        action="store_true",
        help="then play the corrected sine, and report harmonics before and after",
    )


def run(args: argparse.Namespace) -> int:
    from daclab.api import run_study
    from daclab.config.load import load_study

    study = load_study(args.config)
    if args.verify_correction:
        study = study.with_key("measure.verify_correction", True)
    _warn_of_obstacles(study)
    with shown_progress(is_sweep=bool(study.axes)) as progress:
        result = run_study(study, args.out, {}, args.resume, progress)
    return conclude(result)


def _warn_of_obstacles(study: Study) -> None:
    from daclab.sweep.plan import plan_points, total

    if rows := list(obstacle_rows(total(study, plan_points(study, {})).obstacles)):
        print_rows(rows, sys.stderr)


def conclude(result: Result | SweepResult) -> int:
    """Print a run's summary, and return the exit status that it earns."""
    from daclab.sweep.result import SweepResult

    if not isinstance(result, SweepResult):
        print_result(result)
        return exit_status(result.verdict)
    _print_sweep(result)
    if failed := [point for point in result.points if point.status == "error"]:
        return 3 if any(point.instrument_fault for point in failed) else 2
    return exit_status(result.verdict)


def _print_sweep(sweep: SweepResult) -> None:
    from daclab.findings.provenance import conditions_among
    from daclab.report.lot.parts import parts_of, yield_text
    from daclab.sweep.result import describe

    outcomes = Counter(point.verdict or point.status for point in sweep.points)
    rows = [
        (
            "Sweep",
            f"{sweep.name}, over {', '.join(conditions_among(dict.fromkeys(sweep.axes, 0)))}",
        ),
        ("Points", ", ".join(f"{count} {outcome}" for outcome, count in outcomes.items())),
    ]
    rows += sweep_figure_rows(sweep)
    for code, count in Counter(code for p in sweep.points for code in p.warnings).items():
        rows.append(("Warning", f"{code} at {count} of {len(sweep.points)} points"))
    troubled = [point for point in sweep.points if point.error or exit_status(point.verdict)]
    said: set[str] = set()
    for point in troubled[:_LISTED_POINTS]:
        missed = "; ".join(limit_texts((c for c in point.checks if c.verdict != "pass"), said))
        missed = missed or "the bench was at fault"
        rows.append((point.folder.name, f"{describe(point.values)}: {point.error or missed}"))
    if troubled[_LISTED_POINTS:]:
        rows.append(("", f"and {len(troubled) - _LISTED_POINTS} more; see summary.csv"))
    if len(parts := parts_of(sweep.points, sweep.name)) > 1 and yield_text(parts):
        rows.append(("Yield", yield_text(parts)))
    if sweep.verdict:
        rows.append(("Verdict", sweep.verdict))
    print_rows(rows)
    print(f"Report: {sweep.folder / 'report.html'}")
