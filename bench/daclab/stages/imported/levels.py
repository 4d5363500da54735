"""The estimate of levels that were read elsewhere, code by code, in their stored form."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from daclab.errors import InputError
from daclab.model.arrays import Z95, Floats, Ints, from_db, to_db
from daclab.model.curve import Curve
from daclab.model.estimate import Capabilities, Estimate, Notice
from daclab.model.levels import DC_LEVELS, curve_from_levels, sigmas_of_all
from daclab.model.volts import Volts

RAMP = Capabilities("ramp", "levels from a capture of a ramp")
# Fewer degrees of freedom than this say too little of the noise.
_FEWEST_REPEATS = 8
# Readings of one code that scatter so many times more than the others' hold a slip or a fault.
_STRAY = 5
_LEAST_NOISE_LSB = 1e-3


@dataclass(frozen=True)
class LevelFindings:
    codes: int
    readings: int
    #: Of one reading, or of one visit to a code where the codes were visited repeatedly.
    noise_lsb: float
    #: "stated", "repeats" or "roughness".
    noise_from: str
    #: The mean level on the way up, less that on the way down.
    hysteresis_lsb: float | None


class _Means(NamedTuple):
    """Each distinct code's mean level, of how many readings or visits, and their scatter."""

    codes: Ints
    levels: Floats
    counts: Ints
    #: The sum of the squared deviations from that mean.
    squares: Floats
    #: Each reading's or visit's deviation, in the order taken.
    deviations: Floats

    @property
    def spare(self) -> int:
        return len(self.deviations) - len(self.codes)


def estimate_levels(
    bits: int,
    codes: ArrayLike,
    levels: ArrayLike,
    notes: Sequence[str],
    in_volts: bool = False,
    resolution: float = 0.0,
    noise: float | None = None,
    bend: float = 0.0,
    distortion_dbc: float | None = None,
    sees_steps: bool = True,
    with_model: bool = True,
) -> Estimate:
    """`noise` is the user's figure for one reading. `bend` is 0 except for a captured ramp.

    `with_model` adds the smooth curve, and a model's estimate of any codes that were not read.
    """
    codes, levels = np.asarray(codes, dtype=np.int64), np.asarray(levels, dtype=float)
    visit_codes, visit_levels = _visits(codes, levels)
    # Readings taken in a row share the drift, so only separate visits can show it.
    means = _means(visit_codes, visit_levels)
    if means.spare < _FEWEST_REPEATS:
        means = _means(codes, levels)
    if len(means.codes) < 2:
        raise InputError("a transfer curve needs two or more codes")
    curve = curve_from_levels(bits, means.codes, means.levels)
    lsb = float((means.levels[-1] - means.levels[0]) / (means.codes[-1] - means.codes[0]))
    sigma, step_sigma, noise_from = _noise(means, noise)
    own = np.sqrt(means.squares / np.maximum(means.counts - 1, 1))
    strays = own > max(_STRAY * _typical(own[means.counts > 1], sigma), resolution)

    def of_mean(sigma: float) -> Floats:
        averaged = np.where(strays, own, sigma / np.sqrt(means.counts))
        return np.maximum(averaged, resolution / np.sqrt(12)) / abs(lsb)

    stated_bend = bend if distortion_dbc is None else float(from_db(distortion_dbc))
    curve = _with_band(curve, means, of_mean(sigma), of_mean(step_sigma), stated_bend)
    findings = LevelFindings(
        len(means.codes),
        len(codes),
        sigma / abs(lsb),
        noise_from,
        _hysteresis(visit_codes, visit_levels / lsb),
    )
    warnings = [Notice("input", note) for note in (*notes, *_notes(findings, means.codes[strays]))]
    if bend and distortion_dbc is None:
        warnings.append(_assumed_distortion(bend, bits))
    if not sees_steps:
        curve = replace(curve, dnl_margin_lsb=None)
    ends_v = Z95 * abs(lsb) * of_mean(sigma)[[0, -1]]
    # A digitizer's offset and gain are too rough for the DAC's to be judged by them.
    volts = Volts(curve, float(means.levels[0]), lsb, float(ends_v[0]), float(np.hypot(*ends_v)))
    found = Estimate(
        RAMP if bend else DC_LEVELS,
        bits,
        curve,
        warnings=tuple(warnings),
        details={"levels": findings},
        volts=volts if in_volts and not bend else None,
    )
    return _with_model(found, means.codes, of_mean(sigma), stated_bend) if with_model else found


def _with_model(found: Estimate, codes: Ints, sigmas_lsb: Floats, bend: float) -> Estimate:
    # SciPy is slow to import.
    from daclab.stages.volts.estimator import with_inference
    from daclab.stages.volts.inference import Readings

    assert found.curve is not None
    if found.capabilities is RAMP and len(codes) <= np.ptp(codes):
        # A ramp with barely a sample for each code may miss some, and no model fits its errors.
        return replace(found, smooth_curve=replace(found.curve, dnl_margin_lsb=None))
    # The fit needs some noise, even where a simulator's levels have none.
    noise_lsb = max(float(np.sqrt(np.mean(sigmas_lsb**2))), _LEAST_NOISE_LSB)
    deviations_lsb, untested = found.curve.deviation_lsb[codes], np.zeros(len(codes), dtype=bool)
    # The line rests on one reading at each end.
    read = Readings(found.bits, codes, deviations_lsb, noise_lsb, noise_lsb, untested)
    found = with_inference(found, read)
    if not bend or (smooth := found.smooth_curve) is None:
        return found
    bent_lsb = _bent_lsb(smooth.code, codes, bend)

    def band(inl_lsb: Floats) -> tuple[Floats, Floats]:
        low, high = smooth.band(inl_lsb)
        return low - bent_lsb, high + bent_lsb

    return replace(found, smooth_curve=replace(smooth, band=band))


def _bent_lsb(codes: Ints, read: Ints, bend: float) -> Floats:
    """How far the digitizer may have moved each code. H2 bends the middle, and H3 the quarters."""
    span = read[-1] - read[0]
    along = (codes - read[0]) / span
    return bend * span * np.clip(8 * along * (1 - along), 0, 1)


def _visits(codes: Ints, levels: Floats) -> tuple[Ints, Floats]:
    """Join the readings that were taken in a row at one code."""
    starts = np.flatnonzero(np.diff(codes, prepend=-1))
    return codes[starts], np.add.reduceat(levels, starts) / np.diff(starts, append=len(codes))


def _means(codes: Ints, levels: Floats) -> _Means:
    distinct, which, counts = np.unique(codes, return_inverse=True, return_counts=True)
    means = np.bincount(which, levels) / counts
    deviations = levels - means[which]
    squares = np.bincount(which, deviations**2).astype(float)
    return _Means(distinct, means, counts, squares, deviations)


def _typical(scatters: Floats, otherwise: float) -> float:
    """The rms of one code's scatter, unmoved by a few slips. Two readings' median is 0.67 of it."""
    return float(np.median(scatters)) / 0.67 if len(scatters) >= _FEWEST_REPEATS else otherwise


def _noise(means: _Means, stated: float | None) -> tuple[float, float, str]:
    """The rms error of one reading, the part of it that changes between neighbours, its source."""
    scatter = float(np.sqrt(means.squares.sum() / max(means.spare, 1)))
    if means.spare < _FEWEST_REPEATS:
        sigma = _roughness(means) if stated is None else stated
        return max(sigma, scatter), sigma, "roughness" if stated is None else "stated"
    from scipy.special import stdtrit  # SciPy is slow to import

    # Student's t allows for a scatter that is itself known from few readings.
    widening = float(stdtrit(means.spare, 0.975)) / Z95
    fast = np.sqrt((np.diff(means.deviations) ** 2).sum() / (2 * means.spare))
    sigma, step_sigma = (
        max(widening * float(each), stated or 0) for each in (scatter, min(fast, scatter))
    )
    return sigma, step_sigma, "repeats"


def _roughness(means: _Means) -> float:
    """The most noise that single readings can hold. It includes some of the DAC's own DNL."""
    codes, levels = means.codes, means.levels
    pairs = np.flatnonzero((np.diff(codes) == 1) & (codes[:-1] % 2 == 0))
    if len(pairs) >= 8:
        # From an even code to the next only the lowest bit changes, so these steps are the most
        # alike. Their differences also cancel the curve's bend.
        sizes = np.abs(np.diff(levels[pairs + 1] - levels[pairs])) / 2
    elif len(codes) >= 8:
        # A fourth divided difference cancels any cubic. Scaled so, it has the noise's rms.
        windows = np.lib.stride_tricks.sliding_window_view(np.arange(len(codes)), 5)
        gaps = codes[windows][:, :, None] - codes[windows][:, None, :] + np.eye(5)
        weights = 1 / gaps.prod(axis=2)
        sizes = np.abs((weights * levels[windows]).sum(axis=1)) / np.linalg.norm(weights, axis=1)
    else:
        return 0.0
    # The largest tenth may be the DAC's carries. Without it, noise keeps 0.79 of its rms.
    kept = np.sort(sizes)[: int(np.ceil(0.9 * len(sizes)))]
    rough = np.sqrt(np.mean(kept**2)) / 0.79
    # Real noise has longer tails than that figure allows for, so leave out only the clear defects.
    return float(np.sqrt(np.mean(sizes[sizes <= _STRAY * rough] ** 2)))


def _with_band(
    curve: Curve, means: _Means, sigmas_lsb: Floats, step_sigmas_lsb: Floats, bend: float
) -> Curve:
    codes, size = means.codes, len(curve.deviation_lsb)
    along = (codes - codes[0]) / (codes[-1] - codes[0])
    # The errors of the two end codes move the line that INL is taken from.
    ends = np.hypot((1 - along) * sigmas_lsb[0], along * sigmas_lsb[-1])
    half = np.full(size, np.nan)
    half[codes] = Z95 * np.hypot(sigmas_lsb, ends) + _bent_lsb(codes, codes, bend)
    # Drift cancels in a step only if both of its codes were read on the same passes.
    steps = np.where(
        np.diff(means.counts) == 0,
        np.hypot(step_sigmas_lsb[1:], step_sigmas_lsb[:-1]),
        np.hypot(sigmas_lsb[1:], sigmas_lsb[:-1]),
    )
    # Noise takes one reading in twenty outside its band, and that must not fail a good part.
    z_of_all = sigmas_of_all(len(codes))
    margin = np.zeros(size)
    margin[codes[1:]] = z_of_all * steps + 8 * bend
    return replace(
        curve,
        band=lambda inl: (inl - half, inl + half),
        dnl_margin_lsb=margin,
        stray_reading_lsb=(z_of_all - Z95) * float(np.median(sigmas_lsb)),
    )


def _hysteresis(codes: Ints, levels_lsb: Floats) -> float | None:
    """Over the codes that were passed both on the way up and on the way down."""
    ways = np.sign(np.diff(codes))
    inner = np.flatnonzero(ways[1:] == ways[:-1]) + 1
    passed = [inner[ways[inner] == way] for way in (1, -1)]
    if min(map(len, passed)) < _FEWEST_REPEATS:
        return None
    up, down = (_means(codes[at], levels_lsb[at]) for at in passed)
    _, in_up, in_down = np.intersect1d(up.codes, down.codes, return_indices=True)
    if len(in_up) < _FEWEST_REPEATS:
        return None
    return float(np.mean(up.levels[in_up] - down.levels[in_down]))


def _notes(found: LevelFindings, strays: Ints) -> Iterator[str]:
    if found.noise_from == "roughness":
        basis = f"allows for {found.noise_lsb:.2g} LSB rms, the roughness of the curve itself"
        yield (
            "Codes were not read repeatedly, so the noise is not known. The band "
            f"{basis if found.codes >= 8 else 'allows only for the last digit of the readings'}. "
            "It leaves out drift. Sweep twice to measure both, or give --noise-v."
        )
    if found.hysteresis_lsb and abs(found.hysteresis_lsb) > max(0.01, found.noise_lsb / 2):
        yield (
            f"On the way up, levels differ by {found.hysteresis_lsb:+.2f} LSB from those on the "
            "way down, through drift or slow settling. The curve is their mean, and the band "
            "holds both."
        )
    if len(strays):
        listed = ", ".join(map(str, strays[:5])) + (" and others" if len(strays) > 5 else "")
        yield f"The repeated readings disagree at code {listed}. Check them for a slip."


def _assumed_distortion(bend: float, bits: int) -> Notice:
    message = (
        f"The curve includes the digitizer's own nonlinearity, which is not known. The band allows "
        f"for {100 * bend:.2g} % of the ramp: {bend * 2**bits:.2g} LSB, or {to_db(bend):.0f} dBc. "
        "Give the figure from its data sheet with --distortion-dbc."
    )
    return Notice("distortion-assumed", message)
