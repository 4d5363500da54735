"""The estimate of a table of harmonics that were measured elsewhere, in its stored form."""

from dataclasses import replace
from typing import Any

import numpy as np

from daclab.chain.analog import hold_gain
from daclab.model.arrays import from_db, to_db
from daclab.model.estimate import Estimate, Harmonic, Notice
from daclab.model.pattern import Sine
from daclab.model.tabulated import default_sine, from_magnitudes, from_phases, noisy_harmonic
from daclab.stages.imported.doubts import level_warnings, rounding_warnings, with_shape_checked


def estimate_table(
    bits: int,
    rows: list[dict[str, Any]],
    published: bool,
    fundamental_hz: float | None,
    sample_rate_hz: float | None,
    notes: list[str],
    level_dbfs: float | None = 0.0,
    recorded_dbfs: float | None = None,
    allow_rounding: bool = False,
    roughness_dbc: float | None = None,
) -> Estimate:
    """The defaults are for format 1, which lacks those keys. No `level_dbfs` means not known."""
    sine = default_sine(bits, rows[-1]["number"], level_dbfs or 0.0)
    harmonics = [_at_dac(row, published, fundamental_hz, sample_rate_hz) for row in rows]
    phases_rad = {row["number"]: row["phase_rad"] for row in rows if row["phase_rad"] is not None}
    warnings = [Notice("input", note) for note in notes]
    if phases_rad and not published:
        updates = sample_rate_hz / fundamental_hz if sample_rate_hz and fundamental_hz else None
        rounding_lsb = _rounding_lsb(sine, roughness_dbc, updates) if allow_rounding else 0.0
        found = from_phases(harmonics, phases_rad, sine, rounding_lsb)
        warnings += rounding_warnings(found.measured, rounding_lsb)
    else:
        found = from_magnitudes(harmonics, sine, published)
    warnings += level_warnings(sine, level_dbfs, recorded_dbfs)
    return with_shape_checked(replace(found, warnings=(*found.warnings, *warnings)))


def _at_dac(
    row: dict[str, Any], published: bool, fundamental_hz: float | None, sample_rate_hz: float | None
) -> Harmonic:
    """One row, with the hold taken out at the frequency where it was read."""
    number, level_dbc, noise_dbc = row["number"], row["level_dbc"], row["noise_dbc"]
    frequency_hz = row.get("alias_hz") or (fundamental_hz and number * fundamental_hz)
    path_db = 0.0
    if sample_rate_hz and fundamental_hz and frequency_hz:
        gains = hold_gain([frequency_hz, fundamental_hz], 1 / sample_rate_hz)
        path_db = float(to_db(gains[0] / gains[1]))
    noise_dbc = None if published or noise_dbc is None else noise_dbc - path_db
    harmonic = noisy_harmonic(number, level_dbc - path_db, noise_dbc)
    return replace(harmonic, frequency_hz=frequency_hz, path_db=path_db)


def _rounding_lsb(sine: Sine, roughness_dbc: float | None, updates: float | None) -> float:
    """What an unknown pattern's rounding may add to each harmonic, as a standard deviation.

    A long pattern leaves about 0.2 / sqrt(amplitude), from the codes near its peaks. One that
    repeats after N samples leaves up to sqrt(2 / 3N), and shows it above the harmonics too.
    """
    most_lsb = np.sqrt(2 / (3 * (updates or 32)))
    if roughness_dbc is not None:
        # The few harmonics behind that figure may by chance be small ones.
        seen_lsb = 1.5 * sine.amplitude * from_db(roughness_dbc)
    else:
        # So few updates leave no room above the harmonics to look in.
        seen_lsb = most_lsb if updates and updates < 40 else 0
    return float(max(0.2 / np.sqrt(sine.amplitude), min(seen_lsb, most_lsb)))
