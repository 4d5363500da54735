"""The curve from a file: a sine's harmonics, levels against codes, or a capture of a ramp."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from daclab.errors import InputError
from daclab.findings.manifest import Manifest
from daclab.formats.curves.readings import Readings
from daclab.formats.spectrum import Harmonics, missing_note
from daclab.model.estimate import Estimate, total_dbc
from daclab.model.pattern import check_bits
from daclab.model.tabulated import checked_levels
from daclab.result import Result
from daclab.stages.imported.estimator import estimate_table
from daclab.stages.imported.levels import estimate_levels
from daclab.store.folder import MANIFEST, claim, new_manifest, write_json
from daclab.store.point import write_outputs
from daclab.units import format_hz

# A recording is this close to its own full scale only if that is the DAC's too.
_FULL_SCALE_DB = 0.1
# Every reading is kept in run.json, at about 35 bytes each.
_MOST_READINGS = 2**22
# A triangle's THD is -18 dBc, so a wave below this is a sine.
_RAMP_THD_DBC = -23


def reconstruct(
    harmonics: Mapping[int, float] | str | PathLike[str],
    bits: int,
    *,
    fundamental_hz: float | None = None,
    sample_rate_hz: float | None = None,
    channel: str | int | None = None,
    level_dbfs: float | None = None,
    published: bool = False,
    range_v: Sequence[float] | None = None,
    noise_v: float | None = None,
    distortion_dbc: float | None = None,
    out: str | PathLike[str] | None = None,
) -> Result:
    """Return the curve of `{harmonic number: dBc or dBm}`, or of a file.

    The file holds a sine's harmonics (a table, trace or capture), levels against codes, or a
    capture of a ramp through every code. `channel` is a heading, or a number from 1. `out` is the
    run's folder.

    For a sine, `sample_rate_hz` is the DAC's, for its hold and its aliases. `level_dbfs` is its
    level; full scale is assumed unless the file says otherwise. `published` follows the article's
    algorithm to the letter.

    For levels, `range_v` is the nominal volts of the lowest and highest code, and `noise_v` the rms
    noise of one reading. For a ramp, `distortion_dbc` is the most that the digitizer adds.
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
        name = "dac"
        found: Harmonics | Readings = Harmonics(dict(harmonics), fundamental_hz=fundamental_hz)
    else:
        name, span_v = Path(harmonics).name, _checked_range(range_v)
        found = _read(Path(harmonics), bits, channel, span_v, fundamental_hz, sample_rate_hz)
    if isinstance(found, Readings):
        _refuse_unused(
            "levels of single codes",
            fundamental=fundamental_hz,
            level_dbfs=level_dbfs or None,
            published=published or None,
        )
        estimate, manifest = _of_levels(name, found, bits, noise_v, distortion_dbc)
        if range_v is not None:
            manifest["config"] = {"dut": {"bits": int(bits), "range_v": list(map(float, range_v))}}
    else:
        _refuse_unused("a sine", range_v=range_v, noise_v=noise_v, distortion_dbc=distortion_dbc)
        estimate, manifest = _of_harmonics(name, found, bits, sample_rate_hz, level_dbfs, published)
    result = Result(estimate, manifest, None if out is None else Path(out))
    if result.folder is not None:
        # A table that gives no curve is refused here, before the folder is taken.
        result.inl_lsb  # noqa: B018
        with claim(result.folder):
            write_json(result.folder / MANIFEST, manifest)
            write_outputs(result, result.folder)
    return result


def _read(
    path: Path,
    bits: int,
    channel: str | int | None,
    range_v: tuple[float, float] | None,
    fundamental_hz: float | None,
    sample_rate_hz: float | None,
) -> Harmonics | Readings:
    from daclab.formats.captures.samples import Waveform
    from daclab.formats.curves.ramps import NoCounter
    from daclab.formats.curves.reader import readings_for
    from daclab.formats.reader import read_harmonics
    from daclab.formats.recognize import recognize

    check_bits(bits)
    content = recognize(path, channel)
    as_sine = partial(read_harmonics, path, fundamental_hz, channel, sample_rate_hz, content)
    if not isinstance(content, Readings | Waveform):
        return as_sine()
    try:
        readings = readings_for(path, content, bits, range_v)
    except NoCounter as no_counter:
        try:
            found = as_sine()
        except InputError:
            raise no_counter from None
        if total_dbc([dbc for h, dbc in found.levels_dbc.items() if h > 1]) < _RAMP_THD_DBC:
            return found
        reason = str(no_counter).partition("but a ramp, and ")[2]
        note = f"The capture was not read as a counter's ramp, because {reason}."
        return replace(found, notes=(*found.notes, note))
    return readings or as_sine()


def _checked_range(range_v: Sequence[float] | None) -> tuple[float, float] | None:
    if range_v is None:
        return None
    if len(range_v) != 2 or not 1e-9 < abs(range_v[1] - range_v[0]) < math.inf:
        raise InputError("the range is two different voltages, of the lowest and the highest code")
    return range_v[0], range_v[1]


def _refuse_unused(content: str, **options: object) -> None:
    for name, value in options.items():
        if value is not None:
            flag = name.replace("_", "-")
            raise InputError(f"--{flag} does not apply to {content}; leave it out")


def _of_levels(
    name: str, found: Readings, bits: int, noise_v: float | None, distortion_dbc: float | None
) -> tuple[Estimate, Manifest]:
    if noise_v is not None and not 0 <= noise_v < math.inf:
        raise InputError(f"the noise must be 0 or more, not {noise_v}")
    if distortion_dbc is not None and not -math.inf < distortion_dbc < 0:
        raise InputError(f"the distortion is {distortion_dbc} dBc; give a negative number")
    if found.bend:
        _refuse_unused("a ramp, whose noise is measured", noise_v=noise_v)
    else:
        _refuse_unused("a table of levels", distortion_dbc=distortion_dbc)
    if len(found.levels) > _MOST_READINGS:
        raise InputError(f"{name}: has over {_MOST_READINGS:,} readings; average some of them")
    assert found.codes is not None
    table: dict[str, Any] = {
        "bits": int(bits),
        "notes": list(found.notes),
        "in_volts": found.in_volts,
        "resolution": float(found.resolution),
        "noise": None if noise_v is None else float(noise_v),
        "bend": float(found.bend),
        "distortion_dbc": None if distortion_dbc is None else float(distortion_dbc),
        "sees_steps": found.sees_steps,
        "codes": found.codes.tolist(),
        "levels": found.levels.tolist(),
    }
    try:
        return estimate_levels(**table), new_manifest("levels", name, {"table": table})
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _of_harmonics(
    name: str,
    found: Harmonics,
    bits: int,
    sample_rate_hz: float | None,
    level_dbfs: float | None,
    published: bool,
) -> tuple[Estimate, Manifest]:
    found = replace(found, levels_dbc=checked_levels(found.levels_dbc))
    if sample_rate_hz is None and found.update_rate_hz and not published:
        sample_rate_hz = found.update_rate_hz
        rate = format_hz(float(f"{sample_rate_hz:.3g}"))
        note = f"The capture steps at about {rate}, so the droop of that hold was corrected."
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
    return estimate, new_manifest("table", name, {"table": table})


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
