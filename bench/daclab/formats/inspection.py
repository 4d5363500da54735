"""Say what was understood of a file."""

import math
from collections.abc import Sequence
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from daclab.errors import InputError
from daclab.formats.captures.samples import Waveform, holds_ramp
from daclab.formats.curves.readings import Readings
from daclab.formats.reader import analyze
from daclab.formats.recognize import Content, recognize
from daclab.formats.spectrum import Harmonics
from daclab.formats.tables.fourier import FourierTable
from daclab.formats.tables.rows import Listing
from daclab.formats.text.cells import UNITS, to_db
from daclab.formats.traces.trace import Trace
from daclab.model.arrays import Floats

_KEYS = (
    "kind", "points", "first_hz", "last_hz", "unit", "rbw_hz", "peak_hz", "peak_level",
    "fundamental_hz", "noise_floor_dbc",
)  # fmt: skip


def inspect_file(path: Path, *, channel: str | int | None = None) -> dict[str, Any]:
    """Describe any file that `reconstruct` takes, fit for JSON. None stands for not known.

    A trace or capture with no tone is no error here: `tone` is false, and a note says why.
    """
    content = recognize(path, channel)
    summary: dict[str, Any] = dict.fromkeys(_KEYS) | _describe(content)
    read = (content.harmonics if isinstance(content, FourierTable) else content).channel
    summary |= {"channel": read.index + 1, "channels": list(read.headings)}
    if isinstance(content, Readings):
        return summary | {"tone": False, "harmonics": [], "notes": list(content.notes)}
    try:
        harmonics, figures = analyze(path, content)
    except InputError as error:
        if not isinstance(content, Trace | Waveform):
            raise
        reason = str(error).removeprefix(f"{path}: ").removesuffix(". " + "".join(read.notes))
        if isinstance(content, Waveform) and holds_ramp(content.samples):
            reason = "it holds a ramp, which daclab reconstruct reads as a counter's"
        notes = [*content.notes, f"{reason[0].upper()}{reason[1:]}."]
        return summary | {"tone": False, "harmonics": [], "notes": notes}
    if isinstance(content, Waveform):
        summary |= {"peak_hz": harmonics.fundamental_hz, "peak_level": figures.pop("amplitude")}
    elif isinstance(content, Listing):
        summary |= _describe_listing(content)
    floor = [noise for h, noise in harmonics.noise_dbc.items() if h > 1]
    return {
        **summary,
        **figures,
        "kind": harmonics.kind,
        "fundamental_hz": harmonics.fundamental_hz,
        "noise_floor_dbc": median(floor) if floor else None,
        "tone": True,
        "harmonics": _rows(harmonics),
        "notes": list(harmonics.notes),
    }


def _describe(content: Content) -> dict[str, Any]:
    if isinstance(content, Trace):
        extent = _extent(content.frequencies_hz, content.levels)
        return extent | {"kind": "trace", "unit": content.unit.name, "rbw_hz": content.rbw_hz}
    if isinstance(content, FourierTable):
        return _extent(content.frequencies_hz, content.amplitudes) | {"unit": content.unit}
    if isinstance(content, Waveform):
        return {
            "kind": "capture",
            "points": len(content.samples),
            "unit": content.unit,
            "sample_rate_hz": content.sample_rate_hz,
        }
    if isinstance(content, Readings):
        keys = content.set_points if content.codes is None else content.codes
        assert keys is not None
        name = "set_point" if content.codes is None else "code"
        return {
            "kind": "curve",
            "points": len(content.levels),
            "unit": "V" if content.in_volts else None,
            f"{name}s": len(np.unique(keys)),
            f"first_{name}": keys.min().item(),
            f"last_{name}": keys.max().item(),
            "first_level": float(content.levels[keys == keys.min()].mean()),
            "last_level": float(content.levels[keys == keys.max()].mean()),
        }
    return {}


def _extent(frequencies_hz: Floats | Sequence[float], levels: Floats | Sequence[float]) -> dict:
    peak = int(np.argmax(levels))
    return {
        "points": len(levels),
        "first_hz": float(frequencies_hz[0]),
        "last_hz": float(frequencies_hz[-1]),
        "peak_hz": float(frequencies_hz[peak]),
        "peak_level": float(levels[peak]),
    }


def _describe_listing(listing: Listing) -> dict[str, Any]:
    rows = [(entry, entry.level) for entry in listing.entries if entry.level and entry.number]
    frequencies_hz = [entry.frequency_hz for entry, _ in rows if entry.frequency_hz]
    top, level = max(
        rows, key=lambda row: (row[0].number == 1, to_db(row[1].value, row[1].unit or UNITS["db"]))
    )
    return {
        "points": len(rows),
        "first_hz": min(frequencies_hz, default=None),
        "last_hz": max(frequencies_hz, default=None),
        "unit": level.unit.name if level.unit else None,
        "peak_hz": top.frequency_hz,
        "peak_level": level.value,
    }


def _rows(harmonics: Harmonics) -> list[dict[str, Any]]:
    phases_rad = harmonics.phases_rad or {}
    return [
        {
            "number": h,
            "level_dbc": level_dbc,
            "noise_dbc": harmonics.noise_dbc.get(h),
            "phase_deg": math.degrees(phases_rad[h]) if h in phases_rad else None,
        }
        for h, level_dbc in sorted(harmonics.levels_dbc.items())
    ]
