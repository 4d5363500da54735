"""The curve from a table of harmonics: magnitudes alone, or magnitudes with phases."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral, Real

import numpy as np

from daclab.errors import InputError
from daclab.model.arrays import Z95, Floats, from_db, to_db
from daclab.model.curve import Curve, sign_envelope, signed_curve
from daclab.model.estimate import Capabilities, Estimate, Harmonic, Notice, name_harmonics
from daclab.model.pattern import MAX_HARMONIC, Sine, check_bits
from daclab.model.published import published_deviation

MAGNITUDES = Capabilities(
    "magnitude", "harmonic magnitudes, signs assumed", smooth=True, signs_assumed=True
)
PUBLISHED = replace(
    MAGNITUDES, method="published", description="the published algorithm, signs assumed"
)
PHASES = Capabilities("phase", "harmonics with measured phases", smooth=True)
SIGNS_ASSUMED = Notice(
    "signs-assumed",
    "Only magnitudes are known, so each harmonic's sign is assumed and this curve is one of many "
    "with the same spectrum. The band is the envelope of them all. To measure the signs, use "
    "method: signed.",
)
# Past this width the pattern's own harmonics are under 0.0005 LSB, and costly to compute.
_MAX_ROUNDING_BITS = 16
_FEWEST_CODES = 4


def below_noise_warning(numbers: list[int]) -> list[Notice]:
    if not numbers:
        return []
    message = (
        f"Lost in the noise, and given as upper bounds: {name_harmonics(numbers)}. "
        "A narrower bandwidth or less attenuation lowers the floor."
    )
    return [Notice("below-noise", message)]


def dynamic_warning(numbers: list[int], largest_dbc: float) -> Notice:
    return Notice(
        "dynamic-distortion",
        f"{name_harmonics(numbers)}: a quadrature part of up to {largest_dbc:.1f} dBc, which no "
        "static curve makes. Slew, settling or glitches may be bending the result too, so the "
        "band is widened by as much. Measure at a lower frequency.",
    )


def checked_levels(levels_db: Mapping[int, float]) -> dict[int, float]:
    """Levels in dBc and in order, from dBc or from any decibel unit with a fundamental."""
    for number, level in levels_db.items():
        if not isinstance(number, Integral) or not 1 <= int(number) <= MAX_HARMONIC:
            raise InputError(f"{number!r} is no harmonic number; use 1 to {MAX_HARMONIC}")
        if not isinstance(level, Real) or not abs(level) < 1000:
            raise InputError(f"harmonic {number} is {level!r}; give a level in dB, or leave it out")
    fundamental_db = levels_db.get(1, 0.0)
    levels_dbc = {1: 0.0} | {
        int(number): float(levels_db[number] - fundamental_db) for number in sorted(levels_db)
    }
    if len(levels_dbc) < 2:
        raise InputError("there is no harmonic above the fundamental; give at least one")
    for number, level in levels_dbc.items():
        if number > 1 and level >= 0:
            raise InputError(
                f"harmonic {number} is {level:+g} dB against the fundamental; "
                "levels in dBc are negative, so check for a missing minus sign"
            )
    return levels_dbc


def default_sine(bits: int, highest: int, level_dbfs: float = 0.0) -> Sine:
    """The article's pattern, lengthened if it cannot hold so high a harmonic.

    A smaller sine is taken as centred on mid-scale.
    """
    check_bits(bits)
    if not isinstance(level_dbfs, Real) or not -1000 < level_dbfs <= 0:
        raise InputError(f"the sine's level is {level_dbfs!r} dBFS; give 0, or a negative number")
    margin = round((2 ** int(bits) - 1) / 2 * (1 - 10 ** (level_dbfs / 20)))
    if 2 ** int(bits) - 2 * margin < _FEWEST_CODES:
        raise InputError(
            f"a sine at {level_dbfs:g} dBFS visits under {_FEWEST_CODES} codes of {bits} bits; "
            "check --level-dbfs and --bits"
        )
    return Sine(int(bits), max(int(bits) + 3, highest.bit_length() + 1), margin)


def rounding_harmonics(sine: Sine, count: int) -> Floats:
    """What the rounded pattern itself puts at each harmonic from 2 up."""
    if sine.bits > _MAX_ROUNDING_BITS:
        return np.zeros(count + 1)
    rounding = sine.harmonics_through(None, count)
    rounding[:2] = 0
    return rounding


def _by_number(harmonics: list[Harmonic], values: list[float]) -> Floats:
    dense = np.zeros(harmonics[-1].number + 1)
    dense[[harmonic.number for harmonic in harmonics]] = values
    dense[1] = 0
    return dense


def noisy_harmonic(number: int, level_dbc: float, noise_dbc: float | None) -> Harmonic:
    """A lone reading with its noise power removed, or a bound if it is within 3 dB of noise."""
    if noise_dbc is None or number == 1:
        return Harmonic(number, level_dbc)
    level, noise = from_db(level_dbc), from_db(noise_dbc)
    amplitude = np.sqrt(max(level**2 - noise**2, 0))
    return bounded_harmonic(number, amplitude, noise / np.sqrt(2), noise)


def bounded_harmonic(number: int, amplitude: float, sigma: float, noise: float) -> Harmonic:
    """A harmonic with its 95 % interval, from amplitudes relative to the fundamental."""
    buried = bool(amplitude < noise)
    high_dbc = float(to_db(amplitude + Z95 * sigma))
    return Harmonic(
        number,
        measured_dbc=high_dbc if buried else float(to_db(amplitude)),
        low_dbc=float(to_db(max(amplitude - Z95 * sigma, 0))),
        high_dbc=high_dbc,
        noise_dbc=float(to_db(noise)),
        below_noise=buried,
    )


def from_magnitudes(harmonics: list[Harmonic], sine: Sine, published: bool = False) -> Estimate:
    """The curve with the article's signs, and the envelope over all others."""
    seen = _by_number(harmonics, [0.0 if h.below_noise else 1.0 for h in harmonics])
    magnitudes = _by_number(harmonics, list(from_db([h.measured_dbc for h in harmonics])))
    largest = from_db([h.measured_dbc if h.high_dbc is None else h.high_dbc for h in harmonics])
    largest_lsb = sine.amplitude * _by_number(harmonics, list(largest))
    if published:
        magnitudes[1] = 1
        deviation_lsb = published_deviation(magnitudes, sine.bits)
        rounding_lsb = np.zeros_like(magnitudes)
    else:
        rounding_lsb = rounding_harmonics(sine, len(magnitudes) - 1) * (largest_lsb > 0)
        signs = -((-1.0) ** np.arange(len(magnitudes)))
        coefficients_lsb = seen * (signs * magnitudes * sine.amplitude - rounding_lsb)
        deviation_lsb = signed_curve(sine, coefficients_lsb, 0 * seen).deviation_lsb
    buried = [harmonic.number for harmonic in harmonics if harmonic.below_noise]
    return Estimate(
        PUBLISHED if published else MAGNITUDES,
        sine.bits,
        Curve(deviation_lsb, sign_envelope(sine, largest_lsb, rounding_lsb)),
        tuple(harmonics),
        sine,
        (SIGNS_ASSUMED, *below_noise_warning(buried)),
    )


def from_phases(
    harmonics: list[Harmonic],
    phases_rad: Mapping[int, float],
    sine: Sine,
    rounding_lsb: float = 0.0,
) -> Estimate:
    """The curve from the in-phase part of each harmonic. The rest widens the band.

    `rounding_lsb` is the standard deviation of what the pattern's rounding adds to each harmonic.
    """
    noise = from_db([-300 if h.noise_dbc is None else h.noise_dbc for h in harmonics])
    noise_lsb = sine.amplitude * _by_number(harmonics, list(noise))
    magnitudes = [0.0 if h.below_noise else from_db(h.measured_dbc) for h in harmonics]
    magnitudes_lsb = sine.amplitude * _by_number(harmonics, magnitudes)
    angles = _by_number(harmonics, [phases_rad.get(h.number, np.pi / 2) for h in harmonics])
    real_lsb, quadrature_lsb = magnitudes_lsb * np.cos(angles), magnitudes_lsb * np.sin(angles)
    phased = _by_number(harmonics, [h.number in phases_rad for h in harmonics])
    # Noise seldom reaches 3.5 sigmas, and the path's phase can turn a tenth of the largest.
    least_lsb = np.maximum(3.5 * np.hypot(noise_lsb, rounding_lsb), 0.1 * magnitudes_lsb.max())
    dynamic = phased * np.abs(quadrature_lsb) > least_lsb
    # An unknown path may have turned any harmonic, so what lies off the axis counts as doubt.
    excess_lsb2 = np.maximum(quadrature_lsb**2 - 2 * noise_lsb**2, 0)
    sigmas_lsb = np.sqrt(noise_lsb**2 / np.where(magnitudes_lsb > 0, 2, 1) + excess_lsb2)
    # A capture comes from a pattern of unknown length, so its rounding cannot be subtracted.
    sigmas_lsb = np.hypot(sigmas_lsb, _by_number(harmonics, [rounding_lsb] * len(harmonics)))
    measured = [
        replace(
            h,
            signed_lsb=float(real_lsb[h.number]),
            sigma_lsb=float(sigmas_lsb[h.number]),
            quadrature_lsb=float(quadrature_lsb[h.number]),
        )
        for h in harmonics[1:]
    ]
    warnings = below_noise_warning([h.number for h in harmonics if h.below_noise])
    if dynamic.any():
        largest_dbc = to_db(np.abs(quadrature_lsb[dynamic]).max() / sine.amplitude)
        warnings.append(dynamic_warning(np.flatnonzero(dynamic).tolist(), largest_dbc))
    curve = signed_curve(sine, real_lsb, sigmas_lsb)
    return Estimate(PHASES, sine.bits, curve, (harmonics[0], *measured), sine, tuple(warnings))
