"""Put the meter's harmonics and the spectrum's together, and say how far they differ."""

from dataclasses import dataclass

import numpy as np

from daclab.model.arrays import Z95, Floats
from daclab.model.chebyshev import evaluate, sum_of_shapes
from daclab.model.estimate import Notice
from daclab.model.pattern import Sine
from daclab.stages.shape.estimator import MeterShape

# Up to this order an analyzer, a path or a slow error can add to the spectrum, so only the meter
# counts. They are smooth bends, which have little above it.
METER_ALONE = 7
_DRAWN_CODES = 65
# A smaller difference is not worth a warning, however well it is known.
_TOLERATED_LSB = 0.1


@dataclass(frozen=True)
class ShapeComparison:
    """The INL that each gives, from the harmonics that both have."""

    codes: list[int]
    meter_lsb: list[float]
    spectrum_lsb: list[float]
    largest_difference_lsb: float
    within_bands: bool


def merged(meter: MeterShape, spectrum: Floats, sigmas: Floats) -> tuple[Floats, Floats]:
    """Coefficients and their sigmas, for the spectrum's harmonics. All are indexed by number."""
    count = min(len(meter.coefficients_lsb), len(spectrum))
    numbers = np.maximum(np.arange(len(spectrum)), 1)
    by_meter, meter_variances = meter.coefficients_lsb[:count], meter.sigmas_lsb[:count] ** 2
    # Where the two differ beyond their sigmas, the spectrum has an error that falls with order.
    tested = slice(METER_ALONE - 1, count)
    excess = (by_meter - spectrum[:count]) ** 2 - meter_variances - sigmas[:count] ** 2
    excess = (excess * numbers[:count] ** 2)[tested]
    variances = sigmas**2 + max(excess.mean() if len(excess) else 0, 0) / numbers**2

    share = np.ones(count)
    high = slice(METER_ALONE + 1, count)
    share[high] = variances[high] / (variances[high] + meter_variances[high])
    coefficients = spectrum.copy()
    coefficients[:count] += share * (by_meter - spectrum[:count])
    variances[:count] = share * meter_variances
    return coefficients, np.sqrt(variances)


def compared(meter: MeterShape, spectrum: Floats, sigmas: Floats, sine: Sine) -> ShapeComparison:
    count = min(len(meter.coefficients_lsb), len(spectrum))
    curves = [evaluate(each[:count], _DRAWN_CODES) for each in (meter.coefficients_lsb, spectrum)]
    by_meter, by_spectrum = (c - np.linspace(c[0], c[-1], _DRAWN_CODES) for c in curves)
    variances = sum_of_shapes(meter.sigmas_lsb[:count] ** 2 + sigmas[:count] ** 2, _DRAWN_CODES, 2)
    differences = np.abs(by_meter - by_spectrum)
    return ShapeComparison(
        np.rint(sine.middle + sine.amplitude * np.linspace(-1, 1, _DRAWN_CODES))
        .astype(int)
        .tolist(),
        by_meter.tolist(),
        by_spectrum.tolist(),
        float(differences.max()),
        # Two 95 % bands, so that chance all but never raises the warning.
        within_bands=bool((differences <= 2 * Z95 * np.sqrt(variances) + _TOLERATED_LSB).all()),
    )


def difference_warning(comparison: ShapeComparison) -> list[Notice]:
    message = (
        f"The spectrum's curve differs from the meter's by up to "
        f"{comparison.largest_difference_lsb:.2f} LSB. The result follows the meter. The "
        "difference is a slow error such as self-heating, or comes from the path or the analyzer."
    )
    return [] if comparison.within_bands else [Notice("meter-differs", message)]
