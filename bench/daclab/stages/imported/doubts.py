"""What a file cannot vouch for: the sine's level, its shape, and the pattern behind it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from daclab.model.arrays import Floats
from daclab.model.estimate import Estimate, Harmonic, Notice, peak, total_dbc
from daclab.model.pattern import Sine

_PLAUSIBLE_DBC = -20
# A triangle, the nearest of the usual waves to a sine, has a THD of -18 dBc, and -26 dBc above H3.
_WAVE_THD_DBC, _WAVE_TAIL_DBC = -23, -36
# The first harmonic that a ramp, a square and a triangle each have.
_WAVE_STARTS_DBC = ((2, -6.0), (3, -9.5), (3, -19.1))
_CHECK = "Check that the fundamental, and the channel, are the right ones."


def level_warnings(
    sine: Sine, level_dbfs: float | None, recorded_dbfs: float | None
) -> list[Notice]:
    if level_dbfs is None:
        message = (
            "The sine is assumed to span the DAC's full scale. If it was smaller, this is the "
            "curve of the middle codes stretched over all, and the true INL may be many times "
            "larger. Give its level with --level-dbfs, which is 0 for full scale."
        )
        if recorded_dbfs is not None:
            message += f" It is at {recorded_dbfs:.2f} dBFS on the file's own scale."
        return [Notice("full-scale-assumed", message)]
    if not sine.margin:
        return []
    message = (
        f"The sine was {-level_dbfs:g} dB under the DAC's full scale, and is taken as centred. The "
        f"curve covers codes {sine.margin} to {2**sine.bits - 1 - sine.margin} only, and its INL "
        "is from the line through those two. --level-dbfs sets another level."
    )
    return [Notice("input", message)]


def rounding_warnings(harmonics: Sequence[Harmonic], rounding_lsb: float) -> list[Notice]:
    """Name the rounding where it may be a fair part of the curve."""
    largest_lsb = max(abs(harmonic.signed_lsb or 0) for harmonic in harmonics)
    if rounding_lsb < max(0.01, 0.05 * largest_lsb):
        return []
    message = (
        f"Rounding the sine to whole codes may add about {rounding_lsb:.2g} LSB to each harmonic, "
        "even on a perfect DAC. The curve, THD and SFDR include that, and the band allows for it."
    )
    return [Notice("input", message)]


def with_shape_checked(found: Estimate) -> Estimate:
    """Warn of harmonics too strong for a DAC. If they are the drive's, the band says nothing."""
    levels_dbc = {h.number: h.measured_dbc for h in found.measured[1:] if not h.below_noise}
    strongest = max(levels_dbc, key=levels_dbc.__getitem__, default=None)
    if strongest is None or found.curve is None:
        return found
    if _is_other_wave(levels_dbc, found.measured[-1].number):
        message = (
            f"THD is {total_dbc(list(levels_dbc.values())):.1f} dBc, as from a triangle, ramp or "
            "square. Unless the DAC clips or has the wrong coding, the drive was no sine, and this "
            f"curve shows the drive and not the DAC. {_CHECK}"
        )
        band = found.curve.band

        def wide(inl_lsb: Floats) -> tuple[Floats, Floats]:
            low, high = band(inl_lsb)
            return low - peak(inl_lsb), high + peak(inl_lsb)

        warnings = (*found.warnings, Notice("not-a-sine", message))
        return replace(found, curve=replace(found.curve, band=wide), warnings=warnings)
    if levels_dbc[strongest] > _PLAUSIBLE_DBC:
        message = (
            f"Harmonic {strongest} is at {levels_dbc[strongest]:.1f} dBc, a lot for a DAC. {_CHECK}"
        )
        return replace(found, warnings=(*found.warnings, Notice("input", message)))
    return found


def _is_other_wave(levels_dbc: dict[int, float], highest: int) -> bool:
    """A bent curve has a few strong harmonics. A wave with corners has a long tail of them."""
    if highest < 5 and any(abs(levels_dbc.get(h, -np.inf) - at) < 2 for h, at in _WAVE_STARTS_DBC):
        return True
    tail_dbc = total_dbc([level for h, level in levels_dbc.items() if h > 3])
    return total_dbc(list(levels_dbc.values())) > _WAVE_THD_DBC and tail_dbc > _WAVE_TAIL_DBC
