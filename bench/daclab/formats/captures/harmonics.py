"""From a capture to its harmonics, with a note of all that was left out."""

from dataclasses import replace
from typing import NamedTuple

from daclab.errors import InputError
from daclab.formats.captures.samples import Waveform
from daclab.formats.spectrum import Harmonics, missing_note
from daclab.model.arrays import Floats, to_db
from daclab.model.estimate import name_harmonics
from daclab.signals.folding import fold
from daclab.signals.shorten import shorten
from daclab.signals.sine_fit import MOST_RESIDUAL, CaptureHarmonics, check_steady, fit_harmonics
from daclab.signals.staircase import other_lines, roughness_dbc, updates_per_cycle, with_part_step
from daclab.signals.steady import steady_part
from daclab.signals.uneven import follows_times, resample
from daclab.units import format_hz

_CLEAR_DB = 12


def from_capture(
    waveform: Waveform, near_hz: float | None, dac_rate_hz: float | None
) -> tuple[Harmonics, CaptureHarmonics]:
    record = _steady_record(waveform, near_hz)
    samples, rate_hz, found = record.samples, record.sample_rate_hz, record.found
    fundamental_hz = found.cycles * rate_hz / len(samples) if rate_hz else near_hz
    updates = shown = updates_per_cycle(samples, found)
    if dac_rate_hz and fundamental_hz and dac_rate_hz > 2 * fundamental_hz:
        updates = dac_rate_hz / fundamental_hz
        if shown and abs(updates / shown - 1) > 0.05:
            raise InputError(
                f"its steps come at about {format_hz(shown * fundamental_hz)}; "
                "correct --sample-rate, which is the DAC's own, or leave it out"
            )
    # A staircase of N steps strays from its sine by about pi / (sqrt(3) N).
    check_steady(found, MOST_RESIDUAL + (2.5 / updates if updates else 0))
    if shown and found.cycles == 1:
        found = with_part_step(samples, found, shown)
    harmonics = Harmonics(
        found.levels_dbc,
        found.phases_rad,
        found.noise_dbc,
        fundamental_hz,
        "capture",
        (*record.notes, *_remarks(found, len(samples))),
        waveform.channel,
        recorded_dbfs=float(to_db(found.amplitude)) if waveform.unit == "FS" else None,
        update_rate_hz=shown * fundamental_hz if shown and fundamental_hz else None,
    )
    if record.long_step_s and fundamental_hz:
        limit = 1 / (3 * record.long_step_s * fundamental_hz)
        harmonics = _up_to(harmonics, limit, "too fast for the simulation's time steps")
    # A capture at the DAC's own rate folds as the DAC does, so its aliases are already read.
    if updates and abs(updates * found.cycles - len(samples)) > 0.05:
        harmonics = _below_half_rate(harmonics, samples, found, updates, updates != shown)
    if updates and fundamental_hz:
        folded = [h for h in harmonics.levels_dbc if h > updates / 2]
        aliases_hz = {h: fold(h, updates) * fundamental_hz for h in folded}
        harmonics = replace(harmonics, aliases_hz=aliases_hz)
    fitted = replace(found, levels_dbc=dict.fromkeys(harmonics.phases_rad or (), 0.0))
    return replace(harmonics, roughness_dbc=roughness_dbc(samples, fitted, updates)), found


class _Record(NamedTuple):
    """Even samples of a steady tone, and their fit."""

    samples: Floats
    sample_rate_hz: float | None
    long_step_s: float | None
    found: CaptureHarmonics
    notes: list[str]


def _steady_record(waveform: Waveform, near_hz: float | None) -> _Record:
    samples, rate_hz, times_s = waveform.samples, waveform.sample_rate_hz, waveform.times_s
    note, long_step_s = "The harmonics include those of the digitizer.", None
    if times_s is not None and not rate_hz:
        samples, rate_hz, long_step_s = resample(times_s, samples)
        note = "The time steps are uneven, so the wave was resampled between its points."
        times_s = None
    near_per_sample = near_hz / rate_hz if near_hz and rate_hz else None
    size, (samples, block) = len(samples), shorten(samples, near_per_sample)
    if len(samples) < size:
        rate_hz, near_per_sample = (
            rate_hz and rate_hz / block,
            near_per_sample and near_per_sample * block,
        )
        times_s = None
        if len(samples) < size // block:
            note += f" Of {size:,} samples, a stretch of {len(samples) * block:,} was analysed."
    part = steady_part(samples, near_per_sample)
    note += " The output is taken to rise with the code; if it falls, the curve is mirrored."
    notes = [*waveform.notes, note, *_trimmed(part, len(samples), rate_hz)]
    samples = samples[part]
    found = fit_harmonics(samples, near_cycles=near_per_sample and near_per_sample * len(samples))
    if times_s is not None and follows_times(samples, times_s[part], found):
        return _steady_record(replace(waveform, sample_rate_hz=None), near_hz)
    return _Record(samples, rate_hz, long_step_s, found, notes)


def _trimmed(part: slice, size: int, rate_hz: float | None) -> list[str]:
    ends = [
        f"the {name} {f'{count / rate_hz:.3g} s' if rate_hz else f'{count} samples'}"
        for name, count in (("first", part.start), ("last", size - part.stop))
        if count
    ]
    cause = "The tone is not steady throughout, as with silence or settling"
    return [f"{cause}, so the record was trimmed by {' and '.join(ends)}."] if ends else []


def _remarks(found: CaptureHarmonics, size: int) -> list[str]:
    notes = []
    if found.cycles == 1:
        notes.append(
            "The record was assumed to hold exactly one cycle. Capture two or more to be sure."
        )
    elif found.cycles < 1.5:
        notes.append(
            f"The record holds only {found.cycles:.4f} cycles, so leakage is hard to tell from "
            "harmonics, and the band allows for that. Capture two or more."
        )
    if aliased := [h for h in found.levels_dbc if h * found.cycles > size / 2]:
        notes.append(
            f"From harmonic {aliased[0]} on, levels were read at their aliases. "
            "They are too low if the digitizer filters them."
        )
    if found.collided:
        notes.append(missing_note(found.collided, "aliased onto another line"))
    return notes


def _up_to(harmonics: Harmonics, limit: float, reason: str) -> Harmonics:
    """Leave out the harmonics from `limit` up."""
    lost = [h for h in harmonics.levels_dbc if h > 1 and h >= limit]

    def kept(values: dict[int, float]) -> dict[int, float]:
        return {h: value for h, value in values.items() if h not in lost}

    return replace(
        harmonics,
        levels_dbc=kept(harmonics.levels_dbc),
        phases_rad=kept(harmonics.phases_rad or {}),
        noise_dbc=kept(harmonics.noise_dbc),
        notes=(*harmonics.notes, *([missing_note(lost, reason)] if lost else [])),
    )


def _below_half_rate(
    harmonics: Harmonics, samples: Floats, found: CaptureHarmonics, updates: float, exact: bool
) -> Harmonics:
    """The DAC folds its higher harmonics. Their aliases give levels, but no usable phases."""
    kept = _up_to(harmonics, updates / 2 - 0.01, "above half the DAC's rate")
    lost = [h for h in harmonics.levels_dbc if h not in kept.levels_dbc]
    if not (lost and exact):
        return kept
    below = replace(found, levels_dbc=kept.levels_dbc)
    lines = other_lines(samples, below, {h: fold(h, updates) for h in lost})
    if not any(level > noise + _CLEAR_DB for level, noise in lines.values()):
        return kept
    notes = [
        f"These were read at their aliases, so their signs are not known: {name_harmonics(lines)}."
    ]
    if covered := [h for h in lost if h not in lines]:
        notes.append(missing_note(covered, "aliased onto another line"))
    return replace(
        kept,
        levels_dbc=kept.levels_dbc | {h: level for h, (level, _) in lines.items()},
        noise_dbc=kept.noise_dbc | {h: noise for h, (_, noise) in lines.items()},
        notes=(*harmonics.notes, *notes),
    )
