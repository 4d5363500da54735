"""What a result is, and what it cannot show, in words shared by plots and pages."""

from collections.abc import Mapping
from typing import Any

from daclab.findings.single import Findings
from daclab.model.limits import Check, quantity_of
from daclab.model.linearity import inferred_note
from daclab.report import names
from daclab.report.digits import negated, scale_for, stated
from daclab.units import format_hz

INL_LABEL = "End-point INL (LSB)"


def describe(result: Findings) -> str:
    return f"{result.bits} bits, {result.estimate.capabilities.description}"


def caption(result: Findings) -> str:
    """For a picture, which may travel without its page."""
    text = describe(result) + (", on a simulated bench" if is_simulated(result) else "")
    if result.estimate.warns("bench-fault"):
        return f"{text}. The bench was at fault: do not use this."
    if confirmed_hz := result.details.get("confirmed_at_hz"):
        text += f"; confirmed down to {format_hz(confirmed_hz)}"
    return "; ".join([text, *inferred_note(result.estimate)])


def confirmation(confirmed_hz: float, subject: str = "The curve") -> str:
    if not confirmed_hz:
        return f"{subject} holds at DC, since a meter fixed its shape."
    return (
        f"{subject} was confirmed down to {format_hz(confirmed_hz)}. Slower errors, such as "
        "self-heating, need a meter."
    )


def against_limit(check: Check) -> str:
    """`1.58 ±0.06 LSB against 1.5`. Of `monotonic`, the smallest step."""
    unit, found = names.kind_of(check.name).unit, quantity_of(check)
    if found is None:
        return "not found"
    if check.name == "monotonic":
        return f"with a smallest step of {stated(unit, negated(found))}"
    limit = scale_for(unit, [found]).exact(check.limit)
    return f"{stated(unit, found)} against {names.minus(limit)}"


def why_inconclusive(check: Check) -> str:
    """Where something was not seen, the check's own note is the whole reason."""
    found = quantity_of(check)
    if found is None or found.partial or (check.low is None and check.high is None):
        return check.note
    if found.sign:
        reason = "this is only a bound, and the true value may lie on either side of the limit"
    else:
        reason = "the limit lies within the uncertainty, so the true value may be on either side"
    return "; ".join(filter(None, [reason, check.note]))


def limits(result: Findings) -> dict[str, Any]:
    found: dict[str, Any] = result.run.get("config", {}).get("limits", {})
    return found


def monotonicity(figures: Mapping[str, Any]) -> str:
    by_inference = " by inference" * bool(figures.get("inferred_steps"))
    words = {True: f"monotonic{by_inference}", False: "not monotonic"}
    return words.get(figures["monotonic"], "monotonicity not shown")


def note_on(result: Findings, key: str) -> str:
    """A quantity's note. That of SFDR begins with the spur's frequency."""
    spur_hz = result.figures["worst_spur_hz"] if key == "sfdr_dbc" else None
    notes = [
        f"spur at {format_hz(spur_hz)}" if spur_hz else "",
        result.estimate.quantities[key].note,
    ]
    return "; ".join(filter(None, notes))


def is_simulated(result: Findings) -> bool:
    return bool(result.run.get("simulated"))


def band_name(result: Findings, smooth: bool = True) -> str:
    """`smooth` asks for the smooth curve's, where the result has one."""
    if result.estimate.capabilities.signs_assumed:
        return "envelope over all signs"
    return "95 % band" + " of the smooth curve" * (smooth and result.estimate.capabilities.smooth)


def cannot_resolve(result: Findings) -> str:
    if not result.estimate.capabilities.smooth:
        return ""
    highest = result.harmonics[-1].number
    codes = max(round(2**result.bits / highest), 1)
    if result.estimate.every_code:
        return (
            f"The smooth curve, which transfer.csv holds, is made of harmonics up to {highest}. It "
            f"cannot resolve a feature narrower than about 1/{highest} of the range ({codes:,} "
            f"code{'s' * (codes > 1)}), so the run went on to single codes, and limits on every "
            "code are judged on those."
        )
    return (
        f"This is a smooth curve. Harmonics up to {highest} cannot resolve a feature narrower than "
        f"about 1/{highest} of the range ({codes:,} code{'s' * (codes > 1)}), nor any single-code "
        "step. They say nothing of DNL or monotonicity, and the worst code's INL may lie outside "
        "the band. To see those, use method per-code or meter."
    )
