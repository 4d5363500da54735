"""Put a spectral curve in volts with a few DC readings, and test it against them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from daclab.model.curve import Curve
from daclab.model.estimate import Estimate, Notice
from daclab.model.linearity import ANALYZER_ALLOWANCE, best_fit_errors
from daclab.model.readings import Load, Setup
from daclab.model.volts import Volts
from daclab.stages.volts.estimator import metered

#: Of the loads that the meter read, in a run that also has an analyzer.
PURPOSE = "volts"
# A smaller disagreement does not count, however sure.
_TOLERATED_LSB = 0.1
# Bands are 95 %, and this many of them leave a sound run almost no chance of a false alarm.
_BANDS = 2.0
_FALSE_ALARMS = 1e-4
# Both ends, four for a cubic, and two for the scatter about it.
_LEAST_CODES = 8


@dataclass(frozen=True)
class CrossCheck:
    """At each code that the meter read: its level less the curve's."""

    codes: list[int]
    differences_lsb: list[float]
    agrees: bool


def is_dc(load: Load) -> bool:
    return load.tuning is not None and load.tuning.purpose == PURPOSE


def _cross_check(found: Estimate, curve: Curve, volts: Volts) -> CrossCheck:
    codes, smooth = volts.codes[1:-1], curve.dnl_margin_lsb is None
    differences = (volts.read_v - volts.level_v(curve))[codes] / volts.lsb_v
    allowed = _TOLERATED_LSB + ANALYZER_ALLOWANCE * 2**found.bits * found.warns(
        "analyzer-distortion"
    )
    meter_lsb = (volts.curve.inl_high_lsb - volts.curve.inl_lsb)[codes]
    if smooth:
        # Single codes scatter about a smooth curve, so only a bend that they share is evidence.
        basis = np.linalg.qr(np.vander(2 * codes / 2**found.bits - 1, 4))[0]
        tested, freedom = basis @ (basis.T @ differences), len(codes) - 4
        scatter = np.sqrt(np.sum((differences - tested) ** 2) / freedom)
        sigmas = scatter * np.linalg.norm(basis, axis=1)
        errors = best_fit_errors(curve)
        room = np.maximum(errors.high_lsb - errors.lsb, errors.lsb - errors.low_lsb)[codes]
        room += stdtrit(freedom, 1 - _FALSE_ALARMS) * sigmas + meter_lsb
    else:
        tested, band_lsb = differences, (curve.inl_high_lsb - curve.inl_lsb)[codes]
        room = _BANDS * np.hypot(band_lsb, meter_lsb) + curve.worst_code_lsb
    agrees = bool((np.abs(tested) <= room + allowed).all())
    return CrossCheck(codes.tolist(), differences.tolist(), agrees)


def with_volts(found: Estimate, setup: Setup, loads: list[Load]) -> Estimate:
    """`loads` are those of the meter."""
    read = metered(setup, loads).estimate
    warnings, details = (*found.warnings, *read.warnings), {**found.details, **read.details}
    curve = found.every_code or found.curve
    if curve and read.volts and len(read.volts.codes) >= _LEAST_CODES:
        details["cross_check"] = test = _cross_check(found, curve, read.volts)
        if not test.agrees:
            worst = int(np.abs(test.differences_lsb).argmax())
            message = (
                f"The meter and the curve differ by {abs(test.differences_lsb[worst]):.2f} LSB at "
                f"code {test.codes[worst]}, more than their bands allow. Check that both "
                "instruments see the same output with the same termination, or use method: meter."
            )
            warnings += (Notice("meter-disagrees", message),)
    return replace(found, warnings=warnings, details=details, volts=read.volts)
