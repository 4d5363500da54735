"""The estimate for `method: per-code`: the fit, its tests on other readings, and its band."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
from scipy.ndimage import maximum_filter1d

from daclab.model.arrays import NEPER_PER_DB, Z95, Floats, worst_sigmas
from daclab.model.curve import Curve, end_point_inl
from daclab.model.estimate import Capabilities, Estimate, Notice, contradiction
from daclab.model.readings import Load, Setup, of_kind, stations
from daclab.stages.codes.elements import LOCAL_CELLS, region_of
from daclab.stages.codes.fit import Fit, StepModel, fit_spans
from daclab.stages.codes.glitch import Areas, Glitches
from daclab.stages.codes.lines import Lines
from daclab.stages.codes.scan import Scan, misses_of
from daclab.stages.codes.toggles import Span, all_toggles, spans_of
from daclab.stages.codes.weights import Architecture, Structure, UnseenTest, unary_bits_of
from daclab.stages.harmonics.calibration import LOW, MAIN, Calibration
from daclab.stages.probing.estimator import SignedHarmonics, listed, signed_harmonics
from daclab.stages.probing.findings import details_of, main_carrier
from daclab.stages.probing.warnings import warnings_of

PURPOSE = "steps"
_CAPABILITIES = Capabilities("per-code", "every code, from harmonics and toggled steps")
# So many draws from the posterior give each code's sigma to 6 %.
_DRAWS = 128
# A miss smaller than this does not count against the model, however many sigmas it is.
_TOLERATED_LSB = 0.05
# A local feature with untoggled steps in it may hide a bad step, if it is larger than this:
# the first figure on a regular DAC, and up to the second on a rough one.
_FEATURE_LSB = 0.06, 0.3
# A scan bounds what it could not resolve, so a small feature only widens the band.
_SCANNED_FEATURE_LSB = 1.0
# A fit that contradicts a reading has no sigma to trust, so this is only a caution.
_MISFIT_WIDENING = 2.0
# Chance gives none of these to a sound fit: the held-out readings' rms score, their worst, and
# the worst of the some hundreds that were fitted.
_MOST_RMS_SCORE, _MOST_UNSEEN_SCORE, _MOST_FITTED_SCORE = 2, 5.5, 6
# A part in quadrature that nobody reads can pass for one in phase, either way or not at all.
_QUADRATURE_SHARE = 0.5
# A sine that is compressed by this share has H3 near -27 dBc. More than that is the curve's doing.
_MOST_COMPRESSION = 0.2
# With no scan to measure what the fit leaves out, this factor keeps single runs inside the band.
_UNSCANNED_WIDENING = 1.6


@dataclass(frozen=True)
class EveryCode:
    curve: Curve
    structure: Structure
    warnings: list[Notice]


@dataclass
class _Uncertainty:
    """The variance of each code's INL and DNL, a factor on their sigmas, and signs of misfit."""

    inl_variance: Floats
    dnl_variance: Floats
    widening: float
    reasons: list[str]


def _glitches_left_lsb(signed: SignedHarmonics, areas: Areas) -> Floats:
    """From H2 to H7: what has levelled off at the stations, and so stays in the static part."""
    added_lsb = np.array([areas.in_sine_lsb(f.calibration.setup, LOW)[2:] for f in signed.fits])
    return np.abs(np.sum(signed.static.weights[:, : LOW - 1] * added_lsb, axis=0))


def sigmas_with_glitches(signed: SignedHarmonics, areas: Areas) -> Floats:
    """The probes do not tell a sine's glitches from its steps.

    A sine crosses each carry twice, so a glitch of area G adds up to 4 f G to every harmonic.
    """
    carries = 2.0 ** np.arange(len(areas.total_lsb_s))[::-1]
    errors_lsb_s = np.hypot(areas.same_sign_lsb_s, _QUADRATURE_SHARE * areas.reversing_lsb_s)
    frequencies_hz = np.zeros(len(signed.sigmas_lsb))
    for fit in sorted(signed.fits, key=lambda fit: fit.frequency_hz):
        frequencies_hz[LOW + 1 : fit.calibration.setup.harmonics + 1] = fit.frequency_hz
    errors_lsb = 4 * frequencies_hz * np.sqrt(carries @ errors_lsb_s**2 / 2)
    if areas.same_sign_lsb_s.any():
        errors_lsb[2 : LOW + 1] = _glitches_left_lsb(signed, areas)
    return np.hypot(signed.sigmas_lsb, errors_lsb)


def step_model(
    signed: SignedHarmonics, lines: Lines, areas: Areas, scanned: bool = False
) -> StepModel:
    """`lines` are those of the toggles' station."""
    calibration = lines.calibration
    setup, gain_sigma = calibration.setup, calibration.gain_sigma
    # A step lies far further down the analyzer's scale than the sine's harmonics do.
    scale_sigma = np.hypot(calibration.scale_sigma, 2 * setup.errors.scale_sigma)
    if not setup.predates_format_3:
        scale_sigma = np.hypot(scale_sigma, min(abs(lines.compression), _MOST_COMPRESSION))
    # A step is read at H2, and a reference is the mean of H1 and H3.
    scale_sigmas = np.hypot(scale_sigma, [gain_sigma[2], gain_sigma[3] / 2])
    sigmas_lsb, as_format_2 = sigmas_with_glitches(signed, areas), setup.predates_format_3
    return StepModel(
        setup.sine, signed.coefficients_lsb, sigmas_lsb, scale_sigmas, scanned, as_format_2
    )


def _ends(spans: list[Span]) -> tuple[np.ndarray, np.ndarray]:
    return np.array([span.from_code for span in spans]), np.array([span.to_code for span in spans])


def _toggled_steps(spans: list[Span], bits: int) -> np.ndarray:
    toggled = np.zeros(2**bits - 1, dtype=bool)
    toggled[[min(s.from_code, s.to_code) for s in spans if abs(s.to_code - s.from_code) == 1]] = (
        True
    )
    return toggled


def _test_on_unseen(model: StepModel, spans: list[Span], held: np.ndarray) -> UnseenTest:
    """Predict the held-out toggles from a fit that has not seen them."""
    fit, unseen = Fit(model, list(compress(spans, ~held))), list(compress(spans, held))
    predicted, covariance = fit.predict(*_ends(unseen))
    scales = 1 + np.resize(fit.scale_errors, len(unseen))
    miss = np.array([span.value_lsb for span in unseen]) / scales - predicted
    lengths = np.abs(np.subtract(*_ends(unseen)))
    variance = np.diag(covariance) + [span.variance for span in unseen]
    variance += 2 * fit.variance_of("code")[0] + lengths * fit.variance_of("step")[0]
    scores = np.abs(miss) / np.sqrt(variance + (_TOLERATED_LSB / 4) ** 2)
    return UnseenTest(
        readings=len(unseen),
        rms_miss_lsb=float(np.sqrt(np.mean(miss**2))),
        rms_score=float(np.sqrt(np.mean(scores**2))),
        worst_score=float(scores.max()),
    )


def _unscanned_lsb(fit: Fit, toggled: np.ndarray) -> Floats:
    """For each untoggled step, the size of any local feature that it lies in."""
    sizes = np.zeros(len(toggled))
    irregular_lsb = np.sqrt(fit.variance_of("step")[0] + 2 * fit.variance_of("code")[0])
    least_lsb = np.clip(10 * irregular_lsb, *_FEATURE_LSB)
    for name in ("local", "local step"):
        for family, part in fit.parts(name):
            large = np.abs(fit.mean[part]) * (np.abs(fit.mean[part]) > least_lsb)
            sizes = np.maximum(sizes, family.shapes.sign() @ large)
    # Harmonics place a feature only roughly, so its neighbours are suspect too.
    cells = region_of(np.arange(len(toggled)), fit.model.bits, LOCAL_CELLS)
    by_cell = np.zeros(LOCAL_CELLS)
    np.maximum.at(by_cell, cells, sizes)
    by_cell = np.maximum(by_cell, maximum_filter1d(by_cell, 3) / 2)
    return by_cell[cells] * ~toggled


def _fit_variances(fit: Fit, inl_lsb: Floats, architecture: Architecture) -> tuple[Floats, Floats]:
    """The posterior variance of each code's INL and DNL. The architecture gets the same draws."""
    inl_variance, dnl_variance = np.zeros((2, len(inl_lsb)))
    lsb = 1 + fit.steps(fit.mean).mean()
    for errors in fit.errors(_DRAWS):
        # An error in the end points also changes the LSB that the whole curve is given in.
        errors -= np.outer(1 + np.diff(inl_lsb), errors.mean(axis=0))
        errors /= lsb
        dnl_variance[1:] += np.einsum("ij,ij->i", errors, errors) / _DRAWS
        curves = np.vstack([np.zeros(errors.shape[1]), np.cumsum(errors, axis=0, out=errors)])
        inl_variance += np.einsum("ij,ij->i", curves, curves) / _DRAWS
        architecture.add_draws(curves)
    return inl_variance, dnl_variance


def _untoggled_variances(fit: Fit, toggled: np.ndarray) -> tuple[Floats, Floats]:
    """What steps with no element of their own add, being as irregular as the toggled ones."""
    steps, bits = np.arange(len(toggled)), fit.model.bits
    family, part = next(fit.parts("local step"))
    regions = region_of(steps, bits)
    local = np.zeros(regions[-1] + 1)
    # A scan has looked at the steps around an odd one, so they need no suspicion.
    local[family.groups] = fit.variances[part] * (not fit.model.scanned)
    # One odd step makes its region look irregular, so a region counts for a third.
    step_variance = (fit.variance_of("step")[0] + local[regions] / 3) * ~toggled
    code_variance = fit.variance_of("code")[0] * ~toggled
    # Between the points that harmonics pin down, irregular steps add up as a random walk.
    stretches = region_of(steps, bits, len(fit.model.coefficients_lsb))
    walk = np.bincount(stretches, fit.variance_of("step")[0] * ~toggled)[stretches] / 6
    beyond = fit.variance_above_harmonics * np.mean(~toggled)
    # Each code has its own error, and about half as much variance from the two end codes'.
    inl_variance = np.r_[0, (walk + beyond + 1.5 * code_variance + step_variance)[1:], 0]
    # A DNL limit holds for the worst of all these steps, which lies several sigma out.
    worst = max((worst_sigmas(int((~toggled).sum())) / Z95) ** 2, 1)
    return inl_variance, np.r_[0, worst * (step_variance + 2 * code_variance)]


def _allow_for_unseen_test(
    uncertainty: _Uncertainty, test: UnseenTest, toggled: np.ndarray
) -> None:
    uncertainty.widening *= max(test.rms_score, 1)
    if test.rms_score > _MOST_RMS_SCORE or test.worst_score > _MOST_UNSEEN_SCORE:
        uncertainty.reasons.append(f"it missed unseen readings by {test.rms_miss_lsb:.2g} LSB rms")
        uncertainty.inl_variance[1:-1] += test.rms_miss_lsb**2
        uncertainty.dnl_variance[1:] += test.rms_miss_lsb**2 * ~toggled


def _allow_for_contradictions(uncertainty: _Uncertainty, fit: Fit) -> None:
    miss, sigma = fit.left_out
    if (np.abs(miss) > _MOST_FITTED_SCORE * sigma + _TOLERATED_LSB).any():
        uncertainty.reasons.append("some readings contradict all the others")
        uncertainty.widening *= _MISFIT_WIDENING


def _scanned(
    fit: Fit, lines: Lines, areas: Areas, windows: list[Load], toggled: np.ndarray
) -> tuple[Scan | None, Floats]:
    """The scan, if there was one, and the most that each untoggled step may be hiding."""
    if not windows:
        return None, _unscanned_lsb(fit, toggled)
    # The fit smears a defect a little over its neighbours, which read as a regular DAC would.
    scans = [
        Scan([misses_of(lines, areas, load, fit.as_read(levels_lsb)) for load in windows])
        for levels_lsb in (fit.levels_lsb, fit.regular_levels_lsb())
    ]
    hidden_lsb = np.minimum(*(scan.unresolved_lsb(toggled) for scan in scans))
    return min(scans, key=lambda scan: scan.code_sigma_lsb), hidden_lsb


def _allow_for_hidden(uncertainty: _Uncertainty, hidden_lsb: Floats, tolerated_lsb: float) -> None:
    uncertainty.dnl_variance[1:] += hidden_lsb**2
    uncertainty.inl_variance[1:-1] += (hidden_lsb[1:] / 2) ** 2
    if hidden_lsb.max() > tolerated_lsb:
        worst = np.flatnonzero(hidden_lsb == hidden_lsb.max())
        uncertainty.reasons.append(f"it departs most near codes {worst[0]} to {worst[-1] + 1}")


def _lost_signal(spans: list[Span], bits: int) -> bool:
    """A reference span is several LSB, and reads as nothing only on a rail."""
    silent = [span.to_code / 2**bits for span in spans[1::2] if abs(span.value_lsb) < 0.5]
    return sum(0.15 < place < 0.85 for place in silent) >= 3


def _warnings(uncertainty: _Uncertainty, spans: list[Span], bits: int) -> list[Notice]:
    if _lost_signal(spans, bits):
        return [contradiction("Toggles between codes several LSB apart read as nothing")]
    reasons = "; ".join(uncertainty.reasons)
    message = (
        f"The curve does not follow the structural model: {reasons}. The band is "
        "widened, and a step that was not toggled may be worse than shown. Check with "
        "method: meter."
    )
    return [Notice("model-misfit", message)] if uncertainty.reasons else []


def every_code(setup: Setup, loads: list[Load], signed: SignedHarmonics) -> EveryCode:
    # Format 1 has its toggles among the harmonics' loads.
    own = stations(setup, loads, PURPOSE)
    calibration = Calibration(*own[-1]) if own else signed.calibration
    windows = of_kind(loads, "window")
    lines, areas = Lines(calibration, own[-1].loads if own else []), Glitches(setup, loads).areas
    model = step_model(signed, lines, areas, bool(windows))
    spans = spans_of(toggles := all_toggles(lines, loads))
    fit, toggled = fit_spans(model, spans), _toggled_steps(spans, setup.bits)
    inl_lsb = end_point_inl(fit.levels_lsb - np.arange(2**setup.bits))
    architecture = Architecture(inl_lsb, unary_bits_of(fit), setup.unary_bits)
    scan, hidden_lsb = _scanned(fit, lines, areas, windows, toggled)
    inl_variance, dnl_variance = np.add(
        _fit_variances(fit, inl_lsb, architecture), _untoggled_variances(fit, toggled)
    )

    uncertainty = _Uncertainty(
        inl_variance, dnl_variance, 1.0 if scan or toggled.all() else _UNSCANNED_WIDENING, []
    )
    held = np.repeat([toggle.held_out for toggle in toggles], 2)
    if test := _test_on_unseen(model, spans, held) if held.any() else None:
        _allow_for_unseen_test(uncertainty, test, toggled)
    _allow_for_contradictions(uncertainty, fit)
    _allow_for_hidden(uncertainty, hidden_lsb, _SCANNED_FEATURE_LSB if scan else 0.0)

    inferred, scanned_lsb = int((~toggled).sum()), scan.code_sigma_lsb if scan else 0.0
    uncertainty.inl_variance[1:-1] += scanned_lsb**2 * ~toggled[1:]
    if scan:
        uncertainty.dnl_variance[1:] += (scan.smallest_step_lsb / Z95) ** 2 * ~toggled
    half_lsb, margin_lsb = (
        Z95 * uncertainty.widening * np.sqrt([uncertainty.inl_variance, uncertainty.dnl_variance])
    )
    if not (setup.predates_format_3 or setup.digitized):
        # A step and the sine lie far apart on the level scale, and each may have its largest error.
        scale_share = 2 * NEPER_PER_DB * setup.errors.largest("scale_db")
        margin_lsb[1:] += scale_share * np.abs(1 + np.diff(inl_lsb))
    beyond_sigmas = max(worst_sigmas(inferred) - Z95, 0)
    curve = Curve(
        inl_lsb,
        lambda inl: (inl - half_lsb, inl + half_lsb),
        margin_lsb,
        inferred,
        worst_code_lsb=float(beyond_sigmas * max(scanned_lsb, np.sqrt(fit.variance_of("code")[0]))),
        smallest_defect_lsb_codes=scan.smallest_defect_lsb_codes if scan else None,
        is_step_read=np.r_[False, toggled],
    )
    structure = architecture.describe(curve, uncertainty.widening, test)
    return EveryCode(curve, structure, _warnings(uncertainty, spans, setup.bits))


def _without_high_misfits(signed: SignedHarmonics) -> SignedHarmonics:
    """A glitch makes the probes of a high harmonic disagree, since its quadrature is not read.

    Its sigma has grown to match, and the steps test it, so that is no misfit of their model.
    """
    fits = [
        replace(fit, excess=np.where(np.arange(len(fit.excess)) + 2 > MAIN, 1, fit.excess))
        for fit in signed.fits
    ]
    return replace(signed, fits=fits)


def estimate_per_code(
    setup: Setup,
    loads: list[Load],
    find_steps: Callable[[Setup, list[Load], SignedHarmonics], EveryCode] = every_code,
    capabilities: Capabilities = _CAPABILITIES,
) -> Estimate:
    signed = signed_harmonics(setup, loads)
    harmonics, steps = listed(signed), find_steps(setup, loads, signed)
    judged = signed if setup.predates_format_3 else _without_high_misfits(signed)
    warnings = [each for each in warnings_of(judged, harmonics) if each.code != "below-noise"]
    carrier, glitches = main_carrier(setup, loads), Glitches(setup, loads)
    details = {"structure": steps.structure, **details_of(setup, loads, signed)}
    if glitches:
        details["glitch"] = glitches.of_major_carry(carrier)
    return Estimate(
        capabilities,
        setup.bits,
        steps.curve,
        harmonics,
        setup.sine,
        (*warnings, *steps.warnings),
        details,
        carrier,
        smooth_curve=signed.smooth_curve(setup.sine),
    )
