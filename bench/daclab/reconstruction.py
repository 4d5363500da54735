"""The curve from harmonics that were measured elsewhere."""

import math
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from daclab.errors import InputError
from daclab.formats.spectrum import Harmonics, missing_note
from daclab.model.tabulated import checked_levels
from daclab.result import Result
from daclab.stages.imported.estimator import estimate_table
from daclab.store.folder import MANIFEST, claim, new_manifest, write_json
from daclab.store.point import write_outputs
from daclab.units import format_hz

# A recording is this close to its own full scale only if that is the DAC's too.
_FULL_SCALE_DB = 0.1


def reconstruct(
    harmonics: Mapping[int, float] | str | PathLike[str],
    bits: int,
    *,
    fundamental_hz: float | None = None,
    sample_rate_hz: float | None = None,
    channel: str | int | None = None,
    level_dbfs: float | None = None,
    published: bool = False,
    out: str | PathLike[str] | None = None,
) -> Result:
    """Return the curve of `{harmonic number: dBc or dBm}`, or of a table, trace or capture file.

    `sample_rate_hz` is the DAC's, for its hold and its aliases. `channel` is a heading, or a number
    from 1. `level_dbfs` is the sine's level; full scale is assumed unless the file says otherwise.
    `published` follows the article's algorithm to the letter. `out` is the run's folder.
    """
    if published and sample_rate_hz is not None:
        raise InputError("the published algorithm ignores the hold; leave out the sample rate")
    if published and level_dbfs:
        raise InputError("the published algorithm is for a full-scale sine; leave out the level")
    if sample_rate_hz is not None and not 0 < sample_rate_hz < math.inf:
        raise InputError(f"the sample rate must be above 0 Hz, not {sample_rate_hz}")
    if isinstance(harmonics, Mapping):
        if channel is not None:
            raise InputError("only a file has channels; leave the channel out")
        name, found = "dac", Harmonics(dict(harmonics), fundamental_hz=fundamental_hz)
    else:
        from daclab.formats.reader import read_harmonics

        name = Path(harmonics).name
        found = read_harmonics(Path(harmonics), fundamental_hz, channel, sample_rate_hz)
    found = replace(found, levels_dbc=checked_levels(found.levels_dbc))
    if sample_rate_hz is None and found.update_rate_hz and not published:
        sample_rate_hz = found.update_rate_hz
        rate = format_hz(float(f"{sample_rate_hz:.3g}"))
        note = f"The capture steps at about {rate}, and that hold was taken out."
        found = replace(found, notes=(*found.notes, note))
    if sample_rate_hz is not None:
        found = _under_half_rate(found, sample_rate_hz)
    rows = [
        {
            "number": number,
            "level_dbc": level_dbc,
            "noise_dbc": found.noise_dbc.get(number),
            "phase_rad": (found.phases_rad or {}).get(number),
            "alias_hz": found.aliases_hz.get(number),
        }
        for number, level_dbc in found.levels_dbc.items()
    ]
    table: dict[str, Any] = {
        "bits": bits,
        "rows": rows,
        "published": published,
        "fundamental_hz": found.fundamental_hz,
        "sample_rate_hz": sample_rate_hz,
        "notes": list(found.notes),
        "level_dbfs": _stated_dbfs(found, published) if level_dbfs is None else level_dbfs,
        "recorded_dbfs": found.recorded_dbfs or found.level_dbfs,
        "allow_rounding": True,
        "roughness_dbc": found.roughness_dbc,
    }
    estimate = estimate_table(**table)
    # NumPy's numbers, now known to be valid, are no JSON.
    table |= {
        "bits": estimate.bits,
        "level_dbfs": table["level_dbfs"] and float(table["level_dbfs"]),
    }
    manifest = new_manifest("table", name, {"table": table})
    result = Result(estimate, manifest, None if out is None else Path(out))
    if result.folder is not None:
        # A table that gives no curve is refused here, before the folder is taken.
        result.inl_lsb  # noqa: B018
        with claim(result.folder):
            write_json(result.folder / MANIFEST, manifest)
            write_outputs(result, result.folder)
    return result


def _stated_dbfs(found: Harmonics, published: bool) -> float | None:
    """The sine's level, if the file settles it."""
    if found.recorded_dbfs is not None and abs(found.recorded_dbfs) < _FULL_SCALE_DB:
        return 0.0
    return None if published and found.level_dbfs else found.level_dbfs


def _under_half_rate(found: Harmonics, sample_rate_hz: float) -> Harmonics:
    """Leave out what lies above half the rate, unless it was read at its alias."""
    fundamental_hz = found.fundamental_hz
    if not fundamental_hz:
        raise InputError("correcting for the hold needs the fundamental's frequency; give it too")
    lost = [
        h
        for h in found.levels_dbc
        if not found.aliases_hz.get(h, h * fundamental_hz) <= sample_rate_hz / 2
    ]
    kept = {h: level for h, level in found.levels_dbc.items() if h not in lost}
    if 1 in lost or len(kept) < 2:
        raise InputError(f"harmonic {lost[0]} lies above half the sample rate; check both rates")
    notes = [missing_note(lost, "above half the DAC's rate")] if lost else []
    return replace(found, levels_dbc=kept, notes=(*found.notes, *notes))
