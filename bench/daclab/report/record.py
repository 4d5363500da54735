"""The table that says what a page is a record of."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from daclab.findings.provenance import Provenance
from daclab.report.names import as_written, minus
from daclab.report.page import Table
from daclab.units import format_hz

_LISTED = 4


def _date(stamp: str) -> str:
    return stamp.replace("T", " ").replace("+00:00", " UTC")


def _span(text: Callable[[float], str], values: Iterable[float | None]) -> str:
    known = [value for value in values if value is not None]
    ends = dict.fromkeys(text(pick(known)) for pick in (min, max) if known)
    return minus(" to ".join(ends))


def _listed(texts: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(texts))
    more = len(distinct) - _LISTED
    return "; ".join(distinct[:_LISTED]) + (f"; and {more} more" if more > 0 else "")


def _facts(runs: Sequence[Provenance]) -> Iterator[tuple[str, str]]:
    for name in dict.fromkeys(name for run in runs for name in run.record):
        yield name, _listed(run.record[name] for run in runs if name in run.record)
    yield "Started", _date(min((run.started for run in runs if run.started), default=""))
    yield "Judged again", _date(runs[0].judged_again or "")
    tone = _span(format_hz, (run.fundamental_hz for run in runs))
    if level := _span("{:z.2f} dBm".format, (run.level_dbm for run in runs)):
        tone += f", at {level}"
    yield "Tone", tone
    yield "Sample rate", _listed(format_hz(r.sample_rate_hz) for r in runs if r.sample_rate_hz)
    for role in dict.fromkeys(role for run in runs for role in run.instruments):
        yield (
            role.capitalize(),
            _listed(
                re.sub(r",(?=\S)", ", ", run.instruments[role])
                for run in runs
                if role in run.instruments
            ),
        )


def record_table(runs: Sequence[Provenance], conditions: Mapping[str, Any]) -> Table:
    """Of one result, or of a sweep's points together."""
    facts = [(axis, as_written(axis, value)) for axis, value in conditions.items()]
    facts += _facts(runs) if runs else ()
    rows = [{"Item": item, "Value": text} for item, text in facts if text]
    return Table("Record", rows, shown=len(rows))
