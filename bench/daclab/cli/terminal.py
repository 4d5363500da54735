"""What commands show in the terminal."""

from __future__ import annotations

import os
import shutil
import sys
import textwrap
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, TextIO

from daclab.units import format_duration, format_hz

if TYPE_CHECKING:
    from daclab.findings.sweep import SweepFindings
    from daclab.methods.obstacles import Obstacle
    from daclab.model.limits import Check
    from daclab.model.quantities import Quantity
    from daclab.result import Result

Row = tuple[str, str]
_SHORT = {"tue_lsb": "TUE"}
# Not every console has these signs.
_PLAIN = str.maketrans(
    {"≤": "at most", "≥": "at least", "\N{MINUS SIGN}": "-", "±": "+/-", "µ": "u", "°": "deg"}
)
# The width of output that goes to a file or a pipe, and the least that is left beside the labels.
_PIPED_COLUMNS, _LEAST_COLUMNS = 100, 20


def _columns() -> int:
    if "COLUMNS" in os.environ or (sys.stdout and sys.stdout.isatty()):
        # A line that fills the last column makes some consoles skip the next.
        return shutil.get_terminal_size((_PIPED_COLUMNS, 24)).columns - 1
    return _PIPED_COLUMNS


def print_rows(rows: list[Row], file: TextIO | None = None) -> None:
    width = max(len(label) for label, _ in rows) + 2
    room = max(_columns() - width, _LEAST_COLUMNS)
    for label, text in rows:
        lines = textwrap.wrap(text, room, break_long_words=False, break_on_hyphens=False)
        print(f"{label:{width}}" + f"\n{'':{width}}".join(lines), file=file)


def plain(text: str) -> str:
    return text.translate(_PLAIN)


def counted(count: int | None, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def exit_status(verdict: str | None) -> int:
    return 0 if verdict in (None, "pass") else 1


def obstacle_rows(obstacles: Iterable[Obstacle]) -> Iterator[Row]:
    """Limits that share a reason and a remedy share a row."""
    limits: dict[tuple[bool, str, str], list[str]] = {}
    for each in obstacles:
        limits.setdefault((each.certain, each.reason, each.remedy), []).append(each.limit)
    for (certain, reason, remedy), names in limits.items():
        label = "Cannot pass" if certain else "May not pass"
        yield label, f"{', '.join(names)}: {reason}. Remedy: {remedy}."


def _curve_rows(result: Result) -> Iterator[Row]:
    import numpy as np

    from daclab.model.linearity import inferred_note
    from daclab.report import wording

    figures, inferred = result.figures, inferred_note(result.estimate)
    if figures["inl_peak_lsb"] is not None:
        scope = ", smooth curve" if result.estimate.capabilities.smooth else ""
        span = f"{figures['inl_min_lsb']:+.2f} to {figures['inl_max_lsb']:+.2f} LSB"
        yield "INL", f"{span}{scope}; band {figures['band_median_width_lsb']:.3f} LSB wide"
    if curve := result.estimate.every_code:
        code = np.nanargmax(np.abs(curve.inl_lsb))
        yield (
            "Every code",
            "; ".join([f"INL peaks at {curve.inl_lsb[code]:+.2f} LSB, at code {code}", *inferred]),
        )
    if figures["dnl_peak_lsb"] is not None:
        span = f"{figures['dnl_min_lsb']:+.2f} to {figures['dnl_max_lsb']:+.2f} LSB"
        yield "DNL", "; ".join([span, wording.monotonicity(figures), *inferred])
    if survey := result.details.get("survey"):
        yield "Band", f"limited by {survey['limited_by']}. {survey['remedy']}"
    if (confirmed_hz := result.details.get("confirmed_at_hz")) is not None:
        yield "Confirmed", wording.confirmation(confirmed_hz)


def _figure_rows(result: Result) -> Iterator[Row]:
    from daclab.model.quantities import QUANTITIES
    from daclab.report.digits import stated
    from daclab.report.wording import note_on

    figures, quantities = result.figures, result.estimate.quantities
    if tone := result.estimate.carrier:
        yield "Tone", f"{format_hz(tone.frequency_hz)} at {tone.level_dbm:+.2f} dBm"
    yield from _curve_rows(result)
    for key, (label, unit, _) in QUANTITIES.items():
        if key in quantities and key != "worst_spur_hz":
            text = plain(stated(unit, quantities[key]))
            yield _SHORT.get(key, label), "; ".join(filter(None, [text, note_on(result, key)]))
    if figures["sfdr_dbc"] is not None and "sfdr_dbc" not in quantities:
        worst = max(result.harmonics[1:], key=lambda harmonic: harmonic.measured_dbc)
        text = f"{'at least ' * worst.below_noise}{figures['sfdr_dbc']:.1f} dBc"
        yield "SFDR", f"{text} over harmonics only; THD {figures['thd_dbc']:.1f} dBc"
    if proof := result.details.get("correction"):
        change = f"{proof['sfdr_before_dbc']:.1f} to {proof['sfdr_after_dbc']:.1f} dBc"
        yield "Correction", f"SFDR from {change}, over harmonics only"


def _bench_rows(result: Result) -> Iterator[Row]:
    if "bench_time_s" in result.run:
        clock = " (simulated)" if result.run["simulated"] else ""
        loads, readings = (counted(result.details[f"{n}s"], n) for n in ("load", "reading"))
        yield "Bench", f"{format_duration(result.run['bench_time_s'])}{clock}, {loads}, {readings}"
    if spoiled := result.details.get("spoiled_loads"):
        yield "Retaken", f"{counted(spoiled, 'load')} set aside; readings.jsonl gives the reasons"


def limit_texts(checks: Iterable[Check], said: set[str]) -> Iterator[str]:
    """`said` holds the clauses of notes that have been given, and gains the new ones."""
    from daclab.report import wording

    for check in checks:
        is_open = check.verdict == "inconclusive"
        clauses = (wording.why_inconclusive(check) if is_open else check.note).split("; ")
        new = [c for c in clauses if c and c not in said and not c.startswith("smallest step")]
        said.update(new)
        note = "; ".join(new) or "as above" * is_open
        found = f"{check.name} {wording.against_limit(check)}: {check.verdict}"
        yield plain(found + f" ({note})" * bool(note))


def _verdict_text(result: Result) -> str:
    if result.estimate.warns("bench-fault"):
        return "inconclusive: the bench was at fault"
    if result.verdict != "inconclusive":
        return str(result.verdict)
    undecided = [check.name for check in result.checks if check.verdict == "inconclusive"]
    return f"inconclusive: no limit fails, but {', '.join(undecided)} could not be shown to hold"


def print_result(result: Result) -> None:
    rows = [("Part", f"{result.name}, {result.bits} bits, method {result.method}")]
    if not result.estimate.warns("bench-fault"):
        rows += _figure_rows(result)
    rows += _bench_rows(result)
    rows += [("Warning", f"{warning.code}: {warning.message}") for warning in result.warnings]
    rows += [("Limit", text) for text in limit_texts(result.checks, set())]
    if result.verdict:
        rows.append(("Verdict", _verdict_text(result)))
    print_rows(rows)
    if result.folder:
        print(f"Report: {result.folder / 'report.html'}")


def sweep_figure_rows(sweep: SweepFindings) -> Iterator[Row]:
    """The range of each figure over a sweep's points."""
    from daclab.report.lot.trends import trends
    from daclab.report.sheet.columns import columns_of, plotted

    columns = columns_of(sweep.points)
    for column in plotted(columns):
        yield column.label, _range_text(column.unit, list(column.values.values()))
    for trend in trends(sweep.points, columns):
        found = [each for _, each in trend.found]
        yield trend.kind.capitalize(), f"{trend.column.label}: {_range_text(trend.unit, found)}"


def _range_text(unit: str, found: list[Quantity]) -> str:
    from daclab.report.digits import scale_for

    scale, values = scale_for(unit, found), [each.value for each in found]
    ends = dict.fromkeys(scale.number(pick(values)) for pick in (min, max))
    bounds = sum(bool(each.sign) for each in found)
    counting = f", counting {counted(bounds, 'bound')}" * bool(bounds)
    return plain(f"{' to '.join(ends)} {scale.unit}{counting}")
