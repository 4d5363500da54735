"""A curve's peak error as data sheets give it: over a range of codes, and from either line."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from daclab.model.arrays import Z95, Floats, from_db
from daclab.model.curve import Curve, without_line
from daclab.model.estimate import Estimate, peak
from daclab.model.quantities import Quantity

#: What an analyzer that was not checked, or not separated, may have added to H2 and H3.
ANALYZER_ALLOWANCE = float(from_db(-80))
# An interpolating DAC's usual headroom leaves a little more than this share of the codes.
LEAST_SHARE = 0.98
# A curve of 15 harmonics stays within 3.3 sigmas at every code at once, 95 times in 100.
_AT_ALL_CODES = 3.3 / Z95
# What exceeds those sigmas counts this many times, which meets the band's own edge at 6 sigmas.
_CLEAR_PEAK = 1.5


class Errors(NamedTuple):
    """Each code's distance from some line, and the edges of its band."""

    lsb: Floats
    low_lsb: Floats
    high_lsb: Floats


def between(curve: Curve, codes: Sequence[int] | None) -> Curve | None:
    """The curve from the first of these codes to the last, on the line through those two.

    None if too little of it is known, or it does not rise there.
    """
    if not codes or (codes[0], codes[1]) == (0, len(curve.inl_lsb) - 1):
        return curve
    part = slice(codes[0], codes[1] + 1)
    inl = curve.inl_lsb[part]
    known = np.flatnonzero(~np.isnan(inl))
    if len(known) < 3:
        return None
    ends = known[[0, -1]]
    lsb = 1 + (inl[ends[1]] - inl[ends[0]]) / (ends[1] - ends[0])
    if lsb <= 1e-6:
        return None

    def band(new_lsb: Floats) -> tuple[Floats, Floats]:
        below, above = inl - curve.inl_low_lsb[part], curve.inl_high_lsb[part] - inl
        # Doubt about the two codes moves the whole line between them.
        sink, lift = (np.interp(np.arange(len(inl)), ends, room[ends]) for room in (above, below))
        return new_lsb - (below + sink) / lsb, new_lsb + (above + lift) / lsb

    margin = None if curve.dnl_margin_lsb is None else curve.dnl_margin_lsb[part] / lsb
    is_read = None if curve.is_step_read is None else curve.is_step_read[part]
    return replace(curve, deviation_lsb=inl, band=band, dnl_margin_lsb=margin, is_step_read=is_read)


def end_point_errors(curve: Curve) -> Errors:
    return Errors(curve.inl_lsb, curve.inl_low_lsb, curve.inl_high_lsb)


def best_fit_errors(curve: Curve) -> Errors:
    """The band holds every curve within the end-point band, each with its own line removed."""
    half = (curve.inl_high_lsb - curve.inl_low_lsb) / 2
    centre = without_line(curve.inl_low_lsb + half)
    known = np.flatnonzero(~np.isnan(half))
    offsets = known - known.mean()
    # How far the line can move is convex in the code, so three places bound it everywhere.
    places = np.array([offsets[0], 0, offsets[-1]])
    moves = [
        np.abs(1 / len(known) + place * offsets / (offsets @ offsets)) @ half[known]
        for place in places
    ]
    half += np.interp(curve.code - known.mean(), places, moves)
    return Errors(curve.inl_best_fit_lsb, centre - half, centre + half)


def peak_range(low: Floats, high: Floats) -> tuple[float, float]:
    """The least and greatest peak magnitude of any curve between these edges."""
    least = max(float(np.nanmax(low)), -float(np.nanmin(high)), 0)
    return least, float(max(np.nanmax(high), -np.nanmin(low)))


def inferred_note(estimate: Estimate) -> list[str]:
    inferred = estimate.inferred_steps
    return [f"{inferred} of {2**estimate.bits - 1} steps are inferred"] if inferred else []


def defect_note(curve: Curve) -> list[str]:
    if not (defect_lsb_codes := curve.smallest_defect_lsb_codes):
        return []
    return [f"no local defect over {defect_lsb_codes:.2g} LSB x codes can have been missed"]


def misfit_note(estimate: Estimate) -> str:
    return "the readings leave the model" if estimate.warns("model-misfit") else ""


def only_readings_count(estimate: Estimate) -> bool:
    """A model that misfits cannot show that a limit is broken. A direct reading still can."""
    return estimate.warns("model-misfit") and not estimate.earlier_rules


def read_steps(curve: Curve) -> tuple[Floats, Floats]:
    """The DNL of the steps that had a reading of their own, and its margin."""
    if curve.dnl_margin_lsb is None:
        return np.empty(0), np.empty(0)
    is_read = curve.is_step_read if curve.is_step_read is not None else not curve.inferred_steps
    is_read = is_read & ~np.isnan(curve.dnl_lsb)
    return curve.dnl_lsb[is_read], curve.dnl_margin_lsb[is_read]


def least_read_dnl(curve: Curve) -> float:
    """The DNL that some directly read step surely has."""
    dnl, margin = read_steps(curve)
    return float(np.max(np.abs(dnl) - margin, initial=0))


def _least_smooth_peak(errors: Errors) -> float:
    """The band is 95 % at each code, so noise alone often takes some code beyond it.

    That matters less the further the peak stands out of the noise, and not at all from 6 sigmas.
    """
    edges = (errors.lsb + _AT_ALL_CODES * (edge - errors.lsb) for edge in errors[1:])
    return min(_CLEAR_PEAK * peak_range(*edges)[0], peak_range(*errors[1:])[0])


def peak_error(estimate: Estimate, curve: Curve, errors: Errors, unseen: str = "") -> Quantity:
    """The largest of a curve's errors. `unseen` gives a reason why some code may be worse."""
    low, high = peak_range(errors.low_lsb, errors.high_lsb)
    if curve.dnl_margin_lsb is None and not (
        estimate.earlier_rules or estimate.capabilities.signs_assumed
    ):
        low = _least_smooth_peak(errors)
    low = max(low - curve.stray_reading_lsb, 0)
    if only_readings_count(estimate):
        # Of two neighbouring codes, one is off by at least half of their step's error.
        low = least_read_dnl(curve) / 2
    high, unseen = high + curve.worst_code_lsb, misfit_note(estimate) or unseen
    if smooth := curve.dnl_margin_lsb is None:
        made_of = f" of {len(estimate.measured)} harmonics" if estimate.measured else ""
        notes = [f"smooth curve{made_of}, not single codes"]
    else:
        notes = ["of every code"] * estimate.capabilities.smooth + inferred_note(estimate)
    notes += defect_note(curve)
    is_known = np.isfinite(errors.lsb)
    known, count = int(is_known.sum()), len(is_known)
    if known < count:
        notes.append(f"over {known} of {count} codes")
    # Some sources cannot play the lowest code.
    if known < LEAST_SHARE * count if smooth else not is_known[1:].all():
        unseen = f"only {known} of {count} codes were measured"
    if estimate.warns("analyzer-distortion"):
        allowance_lsb = ANALYZER_ALLOWANCE * 2**estimate.bits
        low, high = max(low - allowance_lsb, 0), high + allowance_lsb
        notes.append(f"allowing {allowance_lsb:.2g} LSB for the analyzer")
    return Quantity(peak(errors.lsb), low, high, unseen or "; ".join(notes), partial=bool(unseen))
