"""Judge an estimate against limits, using its band."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from daclab.model.arrays import from_db, to_db
from daclab.model.curve import Curve
from daclab.model.estimate import LEVEL_DB, Estimate, Harmonic, Notice, peak, total_dbc
from daclab.model.linearity import (
    ANALYZER_ALLOWANCE,
    Errors,
    best_fit_errors,
    between,
    defect_note,
    end_point_errors,
    inferred_note,
    misfit_note,
    peak_error,
    peak_range,
)
from daclab.model.quantities import QUANTITIES, Quantity
from daclab.units import format_hz

#: Marks a stored run that judged `inl_lsb` before that meant every code. It keeps its verdict.
SMOOTH_ONLY = Notice(
    "smooth-only",
    "This run judged inl_lsb on the smooth curve alone, so single codes may exceed the limit. "
    "Measure again to judge every code.",
)
# Warnings under which no limit passes or fails.
_UNDECIDED = {
    "bench-fault": "the bench was at fault",
    "meter-disagrees": "the meter and the analyzer disagree",
}
_NO_RANGE = "the curve is unknown, or does not rise, over limits.codes"
_NO_STEPS = "this run did not see single steps; use method: per-code"
# Of these limits, none passes unless a defect as high as the limit, and this wide, would be seen.
_ON_EVERY_CODE = ("inl_lsb", "inl_best_fit_lsb", "tue_lsb", "dnl_lsb", "monotonic")
_DEFECT_CODES = 16
# A level this far down stands for no signal at all.
_NOTHING_DB = 300

Codes = Sequence[int] | None


@dataclass(frozen=True)
class Check:
    """One limit. The true value lies in low..high, as far as the method can tell.

    If one edge is None, that side is open, and the value is a bound.
    """

    name: str
    limit: float
    verdict: str
    value: float | None = None
    low: float | None = None
    high: float | None = None
    note: str = ""
    #: Some codes were not seen, so the truth may be worse than `high`.
    partial: bool = False


def quantity_of(check: Check) -> Quantity | None:
    """What a check found. An interval that reaches down to no signal at all is a bound."""
    if check.value is None:
        return None
    if check.low is None and check.high is None:
        return Quantity.around(check.value, note=check.note)
    if check.name.endswith("_dbc") and check.low is not None and check.high is not None:
        if check.low < -_NOTHING_DB:
            return Quantity.at_most(check.high, check.note)
        if check.high > _NOTHING_DB:
            return Quantity.at_least(check.low, check.note)
    return Quantity(check.value, check.low, check.high, check.note, check.partial)


def overall(verdicts: Iterable[str | None]) -> str | None:
    """The worst of these verdicts; None when nothing was judged."""
    found = set(verdicts)
    return next((word for word in ("fail", "inconclusive", "pass") if word in found), None)


def _check(name: str, limit: float, found: Quantity | str) -> Check:
    """In place of a quantity, `found` may be the reason why there is none."""
    if isinstance(found, str):
        return Check(name, limit, "inconclusive", note=found)
    low = -math.inf if found.low is None else found.low
    high = math.inf if found.high is None else found.high
    holds = QUANTITIES[name].holds if name in QUANTITIES else "≤"
    least, most = {"≤": (-math.inf, limit), "≥": (limit, math.inf), "±": (-limit, limit)}[holds]
    inside = least <= low and high <= most and not found.partial
    verdict = "fail" if high < least or low > most else "pass" if inside else "inconclusive"
    return Check(
        name, limit, verdict, found.value, found.low, found.high, found.note, found.partial
    )


def _over(codes: Codes, found: Quantity) -> Quantity:
    notes = [f"codes {codes[0]} to {codes[1]}" if codes else "", found.note]
    return replace(found, note="; ".join(filter(None, notes)))


def _inl(estimate: Estimate, codes: Codes, errors_of: Callable[[Curve], Errors]) -> Quantity | str:
    """A smooth curve can show that some code fails, but not that every code passes."""
    whole, unseen = estimate.every_code or estimate.curve, ""
    if whole is None:
        return "this method gives no curve"
    if (curve := between(whole, codes)) is None:
        return _NO_RANGE
    if curve.dnl_margin_lsb is None and not estimate.warns(SMOOTH_ONLY.code):
        unseen = "single codes were not seen; limits.smooth_inl_lsb judges the smooth curve alone"
    found = peak_error(estimate, curve, errors_of(curve), unseen)
    if unseen and curve is not whole:
        # A rail outside the range makes a smooth curve ring inside it.
        found = replace(found, low=0.0)
    return _over(codes, found)


def _smooth_inl(estimate: Estimate, codes: Codes) -> Quantity | str:
    whole = estimate.curve if estimate.sight.smooth else estimate.smooth_curve
    if whole is None:
        return "this method gives no smooth curve"
    if (curve := between(whole, codes)) is None:
        return _NO_RANGE
    return _over(codes, peak_error(estimate, curve, end_point_errors(curve)))


def _steps(estimate: Estimate, codes: Codes, falls: bool) -> Quantity | str:
    """The largest DNL, or the largest fall of any step."""
    whole = estimate.every_code or estimate.curve
    if whole is None or whole.dnl_margin_lsb is None:
        return _NO_STEPS
    if (curve := between(whole, codes)) is None:
        return _NO_RANGE
    dnl, margin = curve.dnl_lsb, curve.dnl_margin_lsb
    if margin is None or np.isnan(dnl[1:]).all():
        return _NO_STEPS
    unseen = "not every step was measured" if np.isnan(dnl).any() else misfit_note(estimate)
    notes = inferred_note(estimate) + defect_note(curve)
    if falls:
        value, low, high = (float(np.nanmax(-1 - dnl + side * margin)) for side in (0, -1, 1))
        notes.insert(0, f"smallest step {-value:.2f} LSB")
    else:
        value, (low, high) = peak(dnl), peak_range(dnl - margin, dnl + margin)
    return _over(codes, Quantity(value, low, high, unseen or "; ".join(notes), bool(unseen)))


def _level(estimate: Estimate, wanted_dbm: float) -> Check:
    assert estimate.carrier is not None
    level_dbm = estimate.carrier.full_scale_dbm
    verdict = "pass" if abs(level_dbm - wanted_dbm) <= LEVEL_DB else "fail"
    note = f"a full-scale sine at the analyzer must be within {LEVEL_DB} dB of dut.level_dbm"
    return Check("level_dbm", wanted_dbm, verdict, level_dbm, level_dbm, level_dbm, note)


def _level_range(estimate: Estimate, harmonic: Harmonic) -> tuple[float, float, float]:
    level = harmonic.measured_dbc
    low, high = (level if edge is None else edge for edge in (harmonic.low_dbc, harmonic.high_dbc))
    if harmonic.number <= 3 and estimate.warns("analyzer-distortion"):
        low = to_db(max(from_db(low) - ANALYZER_ALLOWANCE, 0))
        high = to_db(from_db(high) + ANALYZER_ALLOWANCE)
    return float(level), float(low), float(high)


def _of_harmonics(estimate: Estimate) -> dict[str, Quantity]:
    ranges = {h.number: _level_range(estimate, h) for h in estimate.measured if h.number > 1}
    if not ranges:
        return {}
    columns = [list(column) for column in zip(*ranges.values(), strict=True)]
    # They hold the DAC's dynamic part too, and the run may have chosen the frequency.
    tone = (
        f"with the tone at {format_hz(estimate.carrier.frequency_hz)}" if estimate.carrier else ""
    )
    scope = f"over harmonics up to {max(ranges)} {tone}".strip()
    worst, least, most = map(max, columns)
    total, low, high = map(total_dbc, columns)
    return {
        "sfdr_dbc": Quantity(-worst, -most, -least, scope),
        "thd_dbc": Quantity(total, low, high, scope),
        **{f"h{number}_dbc": Quantity(*levels, tone) for number, levels in ranges.items()},
    }


def _checks(estimate: Estimate, limits: Mapping[str, Any]) -> Iterator[Check]:
    codes = limits.get("codes")
    linearity: dict[str, Callable[[], Quantity | str]] = {
        "inl_lsb": lambda: _inl(estimate, codes, end_point_errors),
        "inl_best_fit_lsb": lambda: _inl(estimate, codes, best_fit_errors),
        "smooth_inl_lsb": lambda: _smooth_inl(estimate, codes),
        "dnl_lsb": lambda: _steps(estimate, codes, falls=False),
    }
    for name, find in linearity.items():
        if limits.get(name):
            yield _check(name, limits[name], find())
    if limits.get("monotonic"):
        yield _check("monotonic", 0.0, _steps(estimate, codes, falls=True))
    found = {**_of_harmonics(estimate), **estimate.quantities}
    for name in QUANTITIES:
        if limits.get(name) is not None:
            yield _check(name, limits[name], found.get(name, "this run did not measure it"))
    for number, limit in limits.get("harmonics_dbc", {}).items():
        name = f"h{number}_dbc"
        yield _check(name, limit, found.get(name, "this harmonic was not read"))


def _unless_blind(estimate: Estimate, check: Check) -> Check:
    curve = estimate.every_code or estimate.curve
    defect_lsb_codes = curve and curve.smallest_defect_lsb_codes
    if not (defect_lsb_codes and check.name in _ON_EVERY_CODE and check.verdict == "pass"):
        return check
    # A step falls once it is 1 LSB short.
    height_lsb = check.limit or 1.0
    if defect_lsb_codes <= _DEFECT_CODES * height_lsb:
        return check
    note = (
        f"{defect_lsb_codes / height_lsb:.0f} codes that are {height_lsb:g} LSB off could have "
        "been missed; measure with this limit and a longer measure.max_time_s"
    )
    return replace(check, verdict="inconclusive", note=note, partial=True)


def judge(
    estimate: Estimate, limits: Mapping[str, Any], level_dbm: float | None = None
) -> tuple[Check, ...]:
    """One check for each limit that is set. What a method cannot see is inconclusive."""
    checks = [_unless_blind(estimate, check) for check in _checks(estimate, limits)]
    if level_dbm is not None and estimate.carrier is not None:
        checks.append(_level(estimate, level_dbm))
    for code, note in _UNDECIDED.items():
        if estimate.warns(code):
            return tuple(Check(c.name, c.limit, "inconclusive", c.value, note=note) for c in checks)
    return tuple(checks)
