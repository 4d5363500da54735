"""Show what was understood of a file."""

import argparse
import json
from pathlib import Path
from typing import Any

from daclab.formats.inspection import inspect_file
from daclab.units import format_hz


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="the file, in any known format")
    parser.add_argument(
        "--channel", metavar="C", help="a heading, or a number from 1 among the file's channels"
    )
    parser.add_argument("--json", action="store_true", help="print JSON")


def run(args: argparse.Namespace) -> int:
    summary = inspect_file(args.file, channel=args.channel)
    print(json.dumps(summary, indent=2) if args.json else _as_text(summary))
    return 0


def _as_text(summary: dict[str, Any]) -> str:
    lines = []
    for key, value in summary.items():
        if isinstance(value, bool):
            lines.append(f"{key:<16} {'found' if value else 'none'}")
        elif isinstance(value, float):
            lines.append(f"{key:<16} {format_hz(value) if key.endswith('_hz') else f'{value:.6g}'}")
        elif isinstance(value, int | str):
            lines.append(f"{key:<16} {value}")
    if rows := summary["harmonics"]:
        keys = [key for key in list(rows[0])[1:] if any(row[key] is not None for row in rows)]
        lines += ["", "harmonic" + "".join(f"{key:>11}" for key in keys)]
        for row in rows:
            cells = ("" if row[key] is None else f"{row[key]:.2f}" for key in keys)
            lines.append(f"{row['number']:>8}" + "".join(f"{cell:>11}" for cell in cells))
    return "\n".join([*lines, *[""] * bool(summary["notes"]), *summary["notes"]])
