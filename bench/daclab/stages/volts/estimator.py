"""The estimate for `method: meter`: levels against end codes that are read again and again."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from daclab.errors import InputError
from daclab.model.arrays import Z95, Floats
from daclab.model.estimate import Estimate, Notice, contradiction
from daclab.model.levels import DC_LEVELS, curve_from_levels, for_all_codes
from daclab.model.readings import Level, Load, Setup, of_kind
from daclab.model.volts import Volts
from daclab.stages.volts.inference import LEAST_CODES, Readings, infer, smooth_of_every_code

#: Kinds of load: a code that was chosen blind to test the model, and the mark of a new sitting.
TEST, RESUMED = "test", "resumed"
# Between two visits, no drift moves an end by this share of the span.
_JUMP = 0.05
# The finest step in which readings are looked at, which an ADS1115's are whole multiples of.
_GRID_V = 1e-10
# A meter whose last digit is worth more than this leaves every code 0.3 LSB in doubt.
_COARSE_LSB = 0.5
# Whoever lists a few codes of a wider DAC does not want a gigabyte of inferred ones.
MOST_BITS_UNASKED = 20
_FROM_SOME_CODES = replace(DC_LEVELS, description="DC levels of some codes, and a model of all")


@dataclass(frozen=True)
class MeterFindings:
    lsb_v: float
    noise_lsb: float
    drift_lsb: float


class Metered(NamedTuple):
    """The codes that were read, as a result and as a model needs them."""

    estimate: Estimate
    readings: Readings


def resolution_v(volts: Floats) -> float:
    """What a meter's last digit is worth. If it changes range, the largest readings tell."""
    counts = np.unique(np.rint(np.abs(volts) / _GRID_V).astype(np.int64))
    return float(np.gcd.reduce(counts[-max(len(counts) // 4, 8) :])) * _GRID_V


def _coarse_warning(step_lsb: float) -> tuple[Notice, ...]:
    message = (
        f"The readings move in steps of {step_lsb:.2g} LSB, so the band is wide and single steps "
        "are uncertain. Use a lower range, or a meter with more digits."
    )
    return (Notice("coarse-meter", message),) * bool(step_lsb > _COARSE_LSB)


def _followed(volts: Floats, when: Floats, sittings: Floats, visit: np.ndarray) -> Floats:
    """An end's level at each reading. What it did in one sitting says nothing of the next."""
    followed = np.empty(len(volts))
    for sitting in np.unique(sittings):
        here = sittings == sitting
        followed[here] = np.interp(when[here], when[here & visit], volts[here & visit])
    return followed


def metered(setup: Setup, loads: list[Load]) -> Metered:
    sittings = np.cumsum([load.kind == RESUMED for load in loads])
    sittings = sittings[[bool(load.volts) for load in loads]]
    loads = [load for load in loads if load.volts]
    counts, kinds = np.array([len(load.volts) for load in loads]), [load.kind for load in loads]
    # Readings take equal times, so their running count serves as the clock.
    when = np.cumsum(counts + 1) - counts / 2
    codes = np.array([Level(**load.about).code for load in loads])
    volts = np.array([np.mean(load.volts) for load in loads])
    is_end, is_level = np.isin(kinds, "end"), np.isin(kinds, ("level", TEST))
    first, last = codes[is_end].min(), codes[is_end].max()
    visits = [is_end & (codes == code) for code in (first, last)]
    low, high = (_followed(volts, when, sittings, visit) for visit in visits)

    lsb_v = float(np.mean(high - low) / (last - first))
    # A visit's distance from the line through its neighbours is drift that interpolation misses.
    bends_v = np.concatenate([np.diff(volts[visit], 2) for visit in visits])
    bend_v = np.sqrt(np.mean(bends_v**2) / 6) if len(bends_v) else 0.0
    # A person types each end once a visit, so only the visits can show the noise.
    repeats = [np.var(load.volts, ddof=1) for load in of_kind(loads, "end") if load.volts[1:]]
    noise_v = np.sqrt(np.mean(repeats)) if repeats else bend_v
    if abs(lsb_v) * (last - first) <= 100 * noise_v:
        raise InputError("the meter read the same level at every code; check the wiring")
    # A steady meter repeats its rounding error, so neither repeats nor averages show or lessen it.
    step_v = resolution_v(np.concatenate([load.volts for load in loads]))
    rounding_v = step_v / np.sqrt(12)
    visit_v, noise_v = max(noise_v / np.sqrt(counts.max()), rounding_v), max(noise_v, rounding_v)
    noise_lsb, line_lsb = float(noise_v / abs(lsb_v)), float(max(bend_v, visit_v) / abs(lsb_v))
    curve = curve_from_levels(
        setup.bits,
        np.concatenate([[first], codes[is_level], [last]]),
        np.concatenate([[0], ((volts - low) / (high - low))[is_level], [1]]),
        float(np.hypot(noise_lsb, line_lsb)),
        float(np.sqrt(2) * noise_lsb),
    )
    if not setup.predates_format_3:
        curve = for_all_codes(curve, int(is_level.sum()) + 2, noise_lsb)
    drift_lsb = max(np.ptp(volts[visit]) for visit in visits) / abs(lsb_v)
    details = {"meter": MeterFindings(lsb_v, noise_lsb, drift_lsb)}
    warnings = _coarse_warning(step_v / abs(lsb_v))
    moved_v = max(np.abs(np.diff(volts[visit])).max() for visit in visits)
    if moved_v > _JUMP * abs(lsb_v) * (last - first):
        warnings += (contradiction("The end codes changed from one visit to the next"),)
    # Drift may be the meter's or the DAC's, so the margins hold every visit.
    lows_v, spans_v = volts[visits[0]], volts[visits[1]] - volts[visits[0]]
    span_v = np.sqrt(2) * max(visit_v / np.sqrt(len(spans_v)), rounding_v)
    scale = Volts(
        curve,
        first_v=float(lows_v[0]),
        lsb_v=float(spans_v.mean() / (last - first)),
        first_margin_v=float(Z95 * visit_v + np.abs(lows_v - lows_v[0]).max()),
        span_margin_v=float(Z95 * span_v + np.ptp(spans_v) / 2),
    )
    read, is_test = scale.codes, np.isin(scale.codes, codes[np.isin(kinds, TEST)])
    return Metered(
        Estimate(DC_LEVELS, setup.bits, curve, warnings=warnings, details=details, volts=scale),
        Readings(setup.bits, read, curve.deviation_lsb[read], noise_lsb, line_lsb, is_test),
    )


def with_inference(found: Estimate, read: Readings, unary_hint: int | None = None) -> Estimate:
    """Add the smooth curve to an estimate of the codes that were read, and any codes between."""
    assert found.curve is not None
    if len(read.codes) < LEAST_CODES:
        return found
    if len(read.codes) == np.ptp(read.codes) + 1:
        return replace(found, smooth_curve=smooth_of_every_code(read, found.curve.deviation_lsb))
    if read.bits > MOST_BITS_UNASKED and not read.is_test.any():
        return found
    curve, smooth_curve, structure, warnings = infer(read, unary_hint)
    found = replace(
        found,
        smooth_curve=smooth_curve,
        warnings=found.warnings + warnings,
        details={**found.details, **({"structure": structure} if structure else {})},
    )
    # Whoever chose the codes gets those as the curve, with the model's beside it.
    if read.is_test.any():
        return replace(found, capabilities=_FROM_SOME_CODES, curve=curve)
    return replace(found, every_code=curve)


def estimate_meter(setup: Setup, loads: list[Load]) -> Estimate:
    found, read = metered(setup, loads)
    return with_inference(found, read, setup.unary_bits) if setup.infers_codes else found
