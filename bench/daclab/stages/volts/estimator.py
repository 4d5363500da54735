"""The estimate for `method: meter`: levels against end codes that are read again and again."""

from dataclasses import dataclass

import numpy as np

from daclab.errors import InputError
from daclab.model.arrays import Z95
from daclab.model.estimate import Estimate, contradiction
from daclab.model.levels import DC_LEVELS, curve_from_levels
from daclab.model.readings import Level, Load, Setup
from daclab.model.volts import Volts

# Between two visits, no drift moves an end by this share of the span.
_JUMP = 0.05


@dataclass(frozen=True)
class MeterFindings:
    lsb_v: float
    noise_lsb: float
    drift_lsb: float


def estimate_meter(setup: Setup, loads: list[Load]) -> Estimate:
    counts = np.array([len(load.volts) for load in loads])
    # Readings take equal times, so their running count serves as the clock.
    when = np.cumsum(counts + 1) - counts / 2
    codes = np.array([Level(**load.about).code for load in loads])
    volts = np.array([np.mean(load.volts) for load in loads])
    is_end, is_level = (
        np.array([load.kind == kind for load in loads]) for kind in ("end", "level")
    )
    first, last = codes[is_end].min(), codes[is_end].max()
    visits = [is_end & (codes == code) for code in (first, last)]
    low, high = (np.interp(when, when[visit], volts[visit]) for visit in visits)

    noise_v = np.sqrt(np.mean([np.var(load.volts, ddof=1) for load in loads if load.kind == "end"]))
    lsb_v = float(np.mean(high - low) / (last - first))
    if abs(lsb_v) * (last - first) <= 100 * noise_v:
        raise InputError("the meter read the same level at every code; check the wiring")
    # A visit's distance from the line through its neighbours is drift that interpolation misses.
    bends_v = np.concatenate([np.diff(volts[visit], 2) for visit in visits])
    ends_v = max(np.sqrt(np.mean(bends_v**2) / 6), noise_v / np.sqrt(counts.max()))
    levels = np.concatenate([[0], ((volts - low) / (high - low))[is_level], [1]])
    curve = curve_from_levels(
        setup.bits,
        np.concatenate([[first], codes[is_level], [last]]),
        levels,
        float(np.hypot(noise_v, ends_v) / abs(lsb_v)),
        float(np.sqrt(2) * noise_v / abs(lsb_v)),
    )
    drift_lsb = max(np.ptp(volts[visit]) for visit in visits) / abs(lsb_v)
    details = MeterFindings(lsb_v, float(noise_v / abs(lsb_v)), drift_lsb)
    moved = (
        max(np.abs(np.diff(volts[visit])).max() for visit in visits) / abs(lsb_v) / (last - first)
    )
    warnings = (contradiction("The end codes changed from one visit to the next"),) * bool(
        moved > _JUMP
    )
    # Drift may be the meter's or the DAC's, so the margins hold every visit.
    lows_v, spans_v = volts[visits[0]], volts[visits[1]] - volts[visits[0]]
    visit_v = Z95 * noise_v / np.sqrt(counts.max())
    scale = Volts(
        curve,
        first_v=float(lows_v[0]),
        lsb_v=float(spans_v.mean() / (last - first)),
        first_margin_v=float(visit_v + np.abs(lows_v - lows_v[0]).max()),
        span_margin_v=float(np.sqrt(2 / len(spans_v)) * visit_v + np.ptp(spans_v) / 2),
    )
    return Estimate(
        DC_LEVELS, setup.bits, curve, warnings=warnings, details={"meter": details}, volts=scale
    )
