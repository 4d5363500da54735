"""Every code's level from the staircases, with its band."""

import numpy as np

from daclab.model.arrays import Z95, Floats, from_db, worst_sigmas
from daclab.model.curve import Curve, end_point_inl
from daclab.model.estimate import Notice
from daclab.model.readings import Load, Setup, of_kind
from daclab.stages.codes.estimator import EveryCode
from daclab.stages.codes.staircases.format_2.joining import Joined, join
from daclab.stages.codes.staircases.format_2.shape import Shaped, shape
from daclab.stages.codes.weights import Architecture, unary_bits_in
from daclab.stages.probing.estimator import SignedHarmonics

# The two-level pattern that showed the gain after each block of windows.
_PULSE = "cell"
_DRAWS = 24
# Carries of one order that differ by less than this are taken for one binary-weighted bit.
# A disagreement under this is only noted in the band.
_TOLERATED_LSB = 0.5


def _architecture(setup: Setup, inl_lsb: Floats, joined: Joined, shaped: Shaped) -> Architecture:
    architecture = Architecture(inl_lsb, unary_bits_in(inl_lsb), setup.unary_bits)
    random, codes = np.random.default_rng(0), np.arange(len(inl_lsb))
    variances, shapes = np.linalg.eigh(shaped.covariance)
    for _ in range(_DRAWS):
        at_knots = shapes @ random.normal(0, np.sqrt(np.maximum(variances, 0)))
        error_lsb = np.interp(codes, shaped.knots, at_knots)
        architecture.add_draws(random.normal(error_lsb, np.sqrt(joined.variance))[:, None])
    return architecture


def _bend_lsb(setup: Setup, loads: list[Load]) -> float:
    """The digitizer's bend is in the harmonics too. The fit takes them as independent, so this
    sigma is inflated.
    """
    gains = np.log([load.series["line_v"][0] for load in of_kind(loads, _PULSE)])
    share = np.hypot(4 * from_db(setup.receiver_dbc or 0), np.ptp(gains) / 4)
    return float(share * setup.sine.amplitude)


def _warnings(joined: Joined, shaped: Shaped) -> list[Notice]:
    if shaped.moved_lsb < max(_TOLERATED_LSB, 3 * np.sqrt(joined.walk_variance[-1])):
        return []
    message = (
        f"The staircases and the harmonics disagree by {shaped.moved_lsb:.2g} LSB, so the band is "
        "widened. Look for a gain that drifts, or a DAC that settles slowly."
    )
    return [Notice("model-misfit", message)]


def every_step(setup: Setup, loads: list[Load], signed: SignedHarmonics) -> EveryCode:
    joined = join(setup, loads)
    shaped = shape(joined, signed.coefficients_lsb, signed.sigmas_lsb, _bend_lsb(setup, loads))
    inl_lsb, own = end_point_inl(shaped.deviation_lsb), joined.variance
    codes = np.arange(len(inl_lsb))
    x = codes / codes[-1]
    smooth = np.interp(codes, shaped.knots, np.maximum(np.diag(shaped.covariance), 0))
    # A limit is judged by the worst code, whose noise lies several sigma out.
    worst = worst_sigmas(len(codes)) + 0.5
    shared = smooth + shaped.between_variance + (1 - x) ** 2 * own[0] + x**2 * own[-1]
    half_lsb = np.sqrt(Z95**2 * shared + worst**2 * own)
    half_lsb[[0, -1]] = 0
    slope_variance = smooth.max() * (16 / len(codes)) ** 2
    margin_lsb = np.r_[0, np.sqrt(worst**2 * (own[1:] + own[:-1]) + Z95**2 * slope_variance)]
    curve = Curve(
        inl_lsb, lambda inl: (inl - half_lsb, inl + half_lsb), margin_lsb, setup.lowest_code
    )
    structure = _architecture(setup, inl_lsb, joined, shaped).describe(curve, 1.0, None)
    return EveryCode(curve, structure, _warnings(joined, shaped))
