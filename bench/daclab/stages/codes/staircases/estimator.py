"""Every code's level from the staircases, with its band."""

from dataclasses import replace

import numpy as np

from daclab.model.arrays import Z95, Floats, worst_sigmas
from daclab.model.curve import Curve, end_point_inl
from daclab.model.estimate import Capabilities, Estimate, Notice
from daclab.model.readings import Load, Setup, of_kind
from daclab.stages.codes.elements import step_orders
from daclab.stages.codes.estimator import EveryCode, estimate_per_code, sigmas_with_glitches
from daclab.stages.codes.glitch import Glitches
from daclab.stages.codes.staircases import format_2
from daclab.stages.codes.staircases.heights import heights_of
from daclab.stages.codes.staircases.joining import Joined
from daclab.stages.codes.staircases.layout import INPUT, KIND, Staircases
from daclab.stages.codes.staircases.pairs import slow_error
from daclab.stages.codes.staircases.shape import Shaped, smooth_errors_lsb
from daclab.stages.codes.weights import Architecture, unary_bits_in
from daclab.stages.probing.estimator import SignedHarmonics

_CAPABILITIES = Capabilities("per-code", "every step measured, with the shape from harmonics")
# The band's width then scatters by 6 %.
_DRAWS, _DRAWS_OF_WEIGHTS = 128, 32
# Disagreements under these, with the harmonics and with slow steps, only widen the band.
_TOLERATED_LSB, _TOLERATED_STEP_LSB = 0.5, 0.1
# The share of its difference from each neighbour that a cell may lose, while the filter settles.
_LEAK = 0.01
# A converter's own steps are uneven, and a code that always meets the same one keeps its error.
_OF_CONVERTER_STEP = 0.25


def has_staircases(loads: list[Load]) -> bool:
    return bool(of_kind(loads, KIND, format_2.KIND))


def _converter_step_lsb(loads: list[Load]) -> float | None:
    """Of a digitizer whose input follows the DAC's level. None if the instrument blocks DC."""
    read = [load for load in of_kind(loads, KIND) if INPUT in load.series]
    if not read:
        return None
    abouts = [Staircases.stored(load.about) for load in read]
    means_v, steps_v = np.array([load.series[INPUT] for load in read]).T
    carriers_v = [
        np.sum(load.series["carrier_uv"]) / about.heights_lsb.sum() * 1e-6
        for load, about in zip(read, abouts, strict=True)
    ]
    lsb_v = np.pi / 2 * np.median(carriers_v)
    slope_v = np.polyfit([about.windows[0].first_code for about in abouts], means_v, 1)[0]
    return float(np.median(steps_v) / lsb_v) if abs(slope_v) > lsb_v / 2 else None


def _with_lowest_code(deviation_lsb: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """The source cannot send code 0, so its step is taken to be like the others of its kind."""
    steps_lsb = np.diff(deviation_lsb[1:])[::2]
    lowest_lsb = deviation_lsb[0] - np.median(steps_lsb[:8])
    return np.r_[lowest_lsb, deviation_lsb], np.r_[variances[0] + steps_lsb.var(), variances]


def _warnings(walk_lsb: float, slow_lsb: float) -> list[Notice]:
    misfit = Notice(
        "model-misfit",
        f"The staircases and the harmonics disagree by about {walk_lsb:.2g} LSB, so the band is "
        "widened. Look for a reference that sags, or a DAC that settles slowly.",
    )
    slow = Notice(
        "slow-steps",
        f"Steps that were read slowly differ from the staircases' by up to {slow_lsb:.2g} LSB, "
        "which every band now allows for. The part has a slow error, such as a reference that "
        "sags. Only method: meter gives its steps at DC.",
    )
    return [misfit] * (walk_lsb > _TOLERATED_LSB) + [slow] * (slow_lsb > _TOLERATED_STEP_LSB)


def _shared_variances(
    shaped: Shaped, own: Floats, architecture: Architecture
) -> tuple[Floats, Floats]:
    """Of each code's INL and each step, without the codes' own. The architecture gets draws too."""
    count, random = len(own), np.random.default_rng(1)
    x = np.linspace(0, 1, count)
    inl_variances, dnl_variances = (1 - x) ** 2 * own[0] + x**2 * own[-1], np.zeros(count - 1)
    for number, draws in enumerate(shaped.draws(_DRAWS)):
        errors = np.pad(draws, ((count - len(draws), 0), (0, 0)))
        inl_variances += np.sum(errors**2, axis=1) / _DRAWS
        dnl_variances += np.sum(np.diff(errors, axis=0) ** 2, axis=1) / _DRAWS
        if number * errors.shape[1] < _DRAWS_OF_WEIGHTS:
            architecture.add_draws(random.normal(errors, np.sqrt(own)[:, None]))
    return inl_variances, dnl_variances


def every_step(setup: Setup, loads: list[Load], signed: SignedHarmonics) -> EveryCode:
    if of_kind(loads, format_2.KIND):
        return format_2.every_step(setup, loads, signed)
    joined, converter_lsb = Joined(setup, heights_of(setup, loads)), _converter_step_lsb(loads)
    if not signed.meter:
        sigmas_lsb = sigmas_with_glitches(signed, Glitches(setup, loads).areas)
        signed = replace(signed, sigmas_lsb=sigmas_lsb)
    carrier_hz = setup.sample_rate_hz / of_kind(loads, KIND)[0].about["cycle_samples"]
    smooth_lsb = smooth_errors_lsb(setup, signed, carrier_hz, converter_lsb is not None)
    shaped = Shaped(joined, signed, smooth_lsb)
    deviation_lsb = shaped.deviation_lsb
    own = joined.variances + (_OF_CONVERTER_STEP * (converter_lsb or 0)) ** 2
    if setup.lowest_code:
        deviation_lsb, own = _with_lowest_code(deviation_lsb, own)
    inl_lsb, codes = end_point_inl(deviation_lsb), np.arange(len(own))
    test, slow_lsb = slow_error(setup, loads, codes + inl_lsb, own)
    architecture = Architecture(inl_lsb, unary_bits_in(inl_lsb), setup.unary_bits)
    inl_variances, dnl_variances = _shared_variances(shaped, own, architecture)

    # A limit is judged by the worst code, whose noise lies several sigma out.
    worst = worst_sigmas(len(codes)) + 0.5
    # Errors that are bounds, and so add.
    bounds_lsb = np.pad(joined.disagreements_lsb, (setup.lowest_code, 0)) + slow_lsb / 2
    half_lsb = np.sqrt(Z95**2 * inl_variances + worst**2 * own) + bounds_lsb
    half_lsb[[0, -1]] = 0
    # What the staircases miss of a slow error may all lie at the large carries.
    carries_lsb = shaped.walk_lsb * 2.0 ** ((step_orders(setup.bits) + 1 - setup.bits) / 2)
    margin_lsb = np.hypot(worst * np.sqrt(own[1:] + own[:-1] + dnl_variances), Z95 * carries_lsb)
    margin_lsb += np.convolve(np.abs(np.diff(inl_lsb)), _LEAK * np.array([1, 2, 1]), "same")
    curve = Curve(
        inl_lsb,
        lambda inl: (inl - half_lsb, inl + half_lsb),
        np.r_[0, margin_lsb + bounds_lsb[1:] + bounds_lsb[:-1]],
        setup.lowest_code,
        is_step_read=codes > setup.lowest_code,
    )
    structure = architecture.describe(curve, 1.0, test)
    return EveryCode(curve, structure, _warnings(shaped.walk_lsb, slow_lsb))


def estimate_by_staircases(setup: Setup, loads: list[Load]) -> Estimate:
    return estimate_per_code(setup, loads, every_step, _CAPABILITIES)
