"""`daclab plan`: frequencies, settings and bench time, without touching instruments."""

import argparse
import json
from dataclasses import asdict
from pathlib import Path

from daclab.cli.terminal import counted, obstacle_rows, print_rows
from daclab.units import format_duration, format_hz


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, help="the YAML configuration")
    parser.add_argument("--json", action="store_true", help="print the plan as JSON")


def run(args: argparse.Namespace) -> int:
    from daclab.config.load import load_study

    study = load_study(args.config)
    # Imported only now, so that a bad file is refused at once.
    from daclab.sweep.plan import plan_points, total

    plan = total(study, plan_points(study, {}))
    if args.json:
        print(json.dumps(asdict(plan), indent=1))
        return 0
    rows = [("Method", plan.method)]
    if study.asks:
        rows.insert(0, ("Lot", f"{counted(plan.points, 'point')} a part; the time is for one part"))
    elif plan.points > 1:
        rows.insert(0, ("Sweep", f"{plan.points} points, all valid; the settings are the first's"))
    if plan.fundamental_hz and plan.rbw_hz:
        rows.append(("Pattern", f"2^{plan.k} samples, {counted(plan.cycles, 'cycle')}"))
        rows.append(("Fundamental", format_hz(plan.fundamental_hz)))
        if plan.highest_hz:
            rows.append(("Harmonics", f"up to {plan.harmonics}, at {format_hz(plan.highest_hz)}"))
        span = f", span {format_hz(plan.span_hz)}" if plan.span_hz else ""
        settings = f"RBW {format_hz(plan.rbw_hz)}{span}, attenuation {plan.attenuation_db:g} dB"
        rows.append(("Analyzer", settings))
        if plan.max_time_s:
            rows.append(
                ("", "The run starts there, surveys the bench, and changes what you have not set.")
            )
    cost = f"{counted(plan.loads, 'pattern load')} and {plan.readings} readings"
    most = (
        f"; at most {format_duration(plan.max_time_s)} on a noisy bench" if plan.max_time_s else ""
    )
    rows.append(
        ("Bench time", f"about {format_duration(plan.bench_time_s)} in all, for {cost}{most}")
    )
    if plan.relay_cycles:
        rows.append(("Relay", f"the source's output relay works {plan.relay_cycles} times"))
    if plan.band_range_lsb:
        low, high = plan.band_range_lsb
        expected = f"{low:.2g} LSB wide on a good analyzer, to {high:.2g} on a modest one"
        if f"{low:.2g}" == f"{high:.2g}":
            expected = f"{low:.2g} LSB wide"
        rows.append(
            ("Band", f"about {expected}. The bench decides, and the report says what limited it.")
        )
    elif plan.smallest_inl_lsb is not None:
        rows.append(
            ("Smallest visible INL", f"{plan.smallest_inl_lsb:.2g} LSB at best. The bench decides.")
        )
    print_rows([*rows, *obstacle_rows(plan.obstacles)])
    return 0
