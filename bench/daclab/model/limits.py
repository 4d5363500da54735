"""Judge an estimate against limits, using its band."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from daclab.model.arrays import from_db, to_db
from daclab.model.curve import Curve
from daclab.model.estimate import LEVEL_DB, Estimate, Harmonic, Notice, peak, total_dbc
from daclab.model.levels import DC_LEVELS
from daclab.model.linearity import (
    ANALYZER_ALLOWANCE,
    Errors,
    best_fit_errors,
    between,
    defect_note,
    end_point_errors,
    inferred_note,
    least_read_dnl,
    misfit_note,
    only_readings_count,
    peak_error,
    peak_range,
    read_steps,
)
from daclab.model.quantities import QUANTITIES, Quantity
from daclab.units import format_hz

#: Marks a stored run that judged `inl_lsb` before that meant every code. It keeps its verdict.
SMOOTH_ONLY = Notice(
    "smooth-only",
    "This run judged inl_lsb on the smooth curve alone, so single codes may exceed the limit. "
    "Measure again to judge every code.",
)
#: Marks a stored run that keeps a verdict which today's rules would not give it.
EARLIER_RULES = Notice(
    "earlier-rules",
    "This run keeps the verdict that an earlier release gave it, which rests on codes that a model "
    "inferred. Measured today, it would be inconclusive. Measure again to see every code.",
)
# Warnings under which no limit passes or fails.
_UNDECIDED = {
    "bench-fault": "the bench was at fault",
    "meter-disagrees": "the meter and the analyzer disagree",
}
_NO_RANGE = "the curve is unknown, or does not rise, over limits.codes"
_NO_STEPS = "this run did not see single steps; use method: per-code"
_NOT_STATIC = "the curve was not shown to be static; add a meter, or see the warning not-static"
_ON_THE_SHAPE = ("inl_lsb", "inl_best_fit_lsb", "smooth_inl_lsb", "tue_lsb")
_ON_EVERY_CODE = ("inl_lsb", "inl_best_fit_lsb", "tue_lsb", "dnl_lsb", "monotonic")
# Release 0.2.0 passed those if a defect as high as the limit, and this wide, would have been seen.
_EARLIER_DEFECT_CODES = 16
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
    if only_readings_count(estimate):
        assert found.low is not None and found.high is not None
        low = max(found.low, _least_metered_inl(estimate, codes, errors_of))
        found = replace(found, low=low, high=max(found.high, low))
    return _over(codes, found)


def _least_metered_inl(
    estimate: Estimate, codes: Codes, errors_of: Callable[[Curve], Errors]
) -> float:
    """The INL that the meter's own readings show, whatever lies between them."""
    curve = between(estimate.volts.curve, codes) if estimate.volts else None
    if curve is None:
        return 0.0
    least_lsb, _ = peak_range(curve.inl_low_lsb, curve.inl_high_lsb)
    is_same_line = errors_of is end_point_errors and not np.isnan(curve.inl_lsb[[0, -1]]).any()
    # No line comes nearer to three points than half the middle one's distance from the others'.
    return least_lsb if is_same_line else least_lsb / 2


def _smooth_inl(estimate: Estimate, codes: Codes) -> Quantity | str:
    whole = estimate.curve if estimate.capabilities.smooth else estimate.smooth_curve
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
    if only_readings_count(estimate):
        least_fall = float(np.max(-1 - np.add(*read_steps(curve)), initial=min(low, -1)))
        low = least_fall if falls else least_read_dnl(curve)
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


def _seen_over(estimate: Estimate, codes: Codes) -> Estimate:
    """A meter that has read every code of the range leaves nothing there to infer."""
    if not (codes and estimate.volts and estimate.inferred_steps):
        return estimate
    if np.isnan(estimate.volts.curve.inl_lsb[codes[0] : codes[1] + 1]).any():
        return estimate
    return Estimate(DC_LEVELS, estimate.bits, estimate.volts.curve)


def _checks(estimate: Estimate, limits: Mapping[str, Any]) -> Iterator[Check]:
    codes = limits.get("codes")
    seen = _seen_over(estimate, codes)
    linearity: dict[str, Callable[[], Quantity | str]] = {
        "inl_lsb": lambda: _inl(seen, codes, end_point_errors),
        "inl_best_fit_lsb": lambda: _inl(seen, codes, best_fit_errors),
        "smooth_inl_lsb": lambda: _smooth_inl(estimate, codes),
        "dnl_lsb": lambda: _steps(seen, codes, falls=False),
    }
    for name, find in linearity.items():
        if limits.get(name):
            yield _unless_unseen(seen, limits, _check(name, limits[name], find()))
    if limits.get("monotonic"):
        falls = _steps(seen, codes, falls=True)
        yield _unless_unseen(seen, limits, _check("monotonic", 0.0, falls))
    found = {**_of_harmonics(estimate), **estimate.quantities}
    for name in QUANTITIES:
        if limits.get(name) is not None:
            check = _check(name, limits[name], found.get(name, "this run did not measure it"))
            yield _unless_unseen(estimate, limits, check)
    for number, limit in limits.get("harmonics_dbc", {}).items():
        name = f"h{number}_dbc"
        yield _check(name, limit, found.get(name, "this harmonic was not read"))


def _would_be_seen(estimate: Estimate, curve: Curve, check: Check) -> bool:
    """Whether a single code that breaks this limit would have shown in the readings."""
    defect_lsb_codes = curve.smallest_defect_lsb_codes
    if estimate.earlier_rules:
        # A step falls once it is 1 LSB short.
        return (defect_lsb_codes or 0) <= _EARLIER_DEFECT_CODES * (check.limit or 1.0)
    # Some sources cannot play the lowest code, so its step is no part of their range.
    if curve.inferred_steps <= (estimate.sine.lowest_code if estimate.sine else 0):
        return True
    assert check.high is not None
    return defect_lsb_codes is not None and defect_lsb_codes <= check.limit - check.high


def _unless_unseen(estimate: Estimate, limits: Mapping[str, Any], check: Check) -> Check:
    """No pass for what nobody saw, unless the user allows it."""
    curve = estimate.every_code or estimate.curve
    if curve is None or check.name not in _ON_EVERY_CODE or check.verdict != "pass":
        return check
    if limits.get("allow_inferred") or _would_be_seen(estimate, curve, check):
        return check
    missed = "one bad code among them would not have been seen"
    remedies = "read every code with the meter"
    if defect_lsb_codes := curve.smallest_defect_lsb_codes:
        missed = f"one code up to {defect_lsb_codes:.2g} LSB off could have been missed"
    if estimate.measured:
        remedies = (
            "measure every step with an analyzer that has zero span or with a digitizer, measure "
            "with this limit and a longer measure.max_time_s"
        )
    note = (
        f"{curve.inferred_steps} of {2**estimate.bits - 1} steps are inferred, and {missed}; "
        f"{remedies}, or set limits.allow_inferred"
    )
    return replace(check, verdict="inconclusive", note=note, partial=True)


def _undecided(check: Check, note: str) -> Check:
    return Check(check.name, check.limit, "inconclusive", check.value, note=note)


def judge(
    estimate: Estimate, limits: Mapping[str, Any], level_dbm: float | None = None
) -> tuple[Check, ...]:
    """One check for each limit that is set. What a method cannot see is inconclusive."""
    checks = list(_checks(estimate, limits))
    if level_dbm is not None and estimate.carrier is not None:
        checks.append(_level(estimate, level_dbm))
    for code, note in _UNDECIDED.items():
        if estimate.warns(code):
            return tuple(_undecided(check, note) for check in checks)
    if estimate.warns("not-static"):
        return tuple(_undecided(c, _NOT_STATIC) if c.name in _ON_THE_SHAPE else c for c in checks)
    return tuple(checks)
