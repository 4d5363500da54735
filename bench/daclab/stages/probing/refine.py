"""The second fit of each harmonic, with the errors that repeated readings share.

    reading = (1 + g + g[s]) |c + iq + (1 + k) p + aD + e[s]|

s is the attenuator's setting. g is the error of the analyzer's scale and of the path's gain, and
g[s] that of the setting. e[s] is the complex departure of the analyzer's product from its law. k is
the curve's own effect on a probe. Each has a Gaussian prior, which the probes narrow: they are
known tones that pass through the same errors.
"""

from dataclasses import dataclass

import numpy as np

from daclab.model.arrays import NEPER_PER_DB, Floats
from daclab.model.readings import Setup
from daclab.stages.harmonics.calibration import Calibration
from daclab.stages.probing.mixture import Mixture, precision_of
from daclab.stages.probing.observations import Observations, rice_mean

# Higher orders add about this share to a product at the least attenuation, and fall with the power.
_HIGHER_ORDERS = 0.02
# Format 2 allowed this for each range of a digitizer, whatever its tone had shown.
_FORMAT_2_RANGE_ERROR = 0.1 * NEPER_PER_DB
_ITERATIONS = 4


@dataclass(frozen=True)
class Refined:
    """Per harmonic. The last axis of `mean` and `sigma` is c, q, Re D, Im D."""

    mean: Floats
    sigma: Floats
    # The sigma that c would have if the shared errors were known. More readings narrow it.
    noise_sigma: Floats
    # Of each observation, in LSB.
    residual: Floats
    chi_square: Floats
    freedom: Floats
    log_evidence: float


def law_error(setup: Setup, numbers: Floats, extra_db: Floats) -> Floats:
    """How far the analyzer's product may stray from its law, as a share of what is left of it.

    The law multiplies the attenuator's own error by h - 1.
    """
    of_attenuator = (numbers - 1) * setup.errors.attenuator_sigma
    return np.hypot(of_attenuator, _HIGHER_ORDERS * _power_left(setup, extra_db))


def _power_left(setup: Setup, extra_db: Floats) -> Floats:
    """The share of the mixer's power that these nominal attenuations leave."""
    return 10 ** (-np.vectorize(setup.true_extra_db, otypes=[float])(extra_db) / 10)


def _priors(
    seen: Observations,
    calibration: Calibration,
    mixture: Mixture,
    steps_db: Floats,
    roughness: float,
) -> Floats:
    """Sigmas of c, q, Re D, Im D, g and k, then of g, Re e and Im e at each setting."""
    numbers, setup = seen.numbers[:, None].astype(float), calibration.setup
    product = np.hypot(*mixture.best[:, 2:].T)[:, None]
    scale = np.hypot(setup.errors.scale_sigma, calibration.scale_sigma)
    gain, power_left = np.hypot(scale, calibration.gain_sigma[2:]), _power_left(setup, steps_db)
    # The third order that makes H3 also compresses small signals more than it does the tone.
    compression = 3 * product[1:2].sum() / setup.sine.amplitude * power_left
    step = np.array([calibration.step_sigma(setup.attenuation_db + db) for db in steps_db])
    if setup.predates_format_3 and setup.ranges_v:
        step = np.where(steps_db, _FORMAT_2_RANGE_ERROR, 0)
    step = np.hypot(step, compression)
    law = product * power_left ** ((numbers - 1) / 2) * law_error(setup, numbers, steps_db)
    columns = [mixture.prior, gain[:, None], roughness + 0 * numbers, step + 0 * numbers, law, law]
    return np.hstack(columns) + 1e-12


def refine(
    seen: Observations,
    calibration: Calibration,
    mixture: Mixture,
    roughness: float,
    fits_shared: bool = True,
) -> Refined:
    """Start from each harmonic's likeliest optimum, and take Gauss-Newton steps."""
    steps_db = np.unique(seen.extra_db)
    at_step = (seen.extra_db[..., None] == steps_db).astype(float)
    priors = _priors(seen, calibration, mixture, steps_db, roughness)
    if not fits_shared:
        priors[:, 4 : 6 + len(steps_db)] = 1e-12
    theta = np.zeros_like(priors)
    theta[:, :4] = mixture.best
    linear, share, weight = seen.quadrature, seen.analyzer_share, seen.variance**-0.5
    played = seen.played * ~linear

    for iteration in range(_ITERATIONS + 1):
        c, q, product_real, product_imag, gain, probe_gain = theta[:, :6].T[..., None]
        step_gain, stray_real, stray_imag = (
            np.einsum("hos,hs->ho", at_step, part) for part in np.split(theta[:, 6:], 3, axis=1)
        )
        real = c + (1 + probe_gain) * played.real + share * product_real + stray_real
        imag = q + played.imag + share * product_imag + stray_imag
        level = rice_mean(real**2 + imag**2, seen.noise)
        # A quadrature value comes from squared readings.
        size, by_gain = np.where(linear, imag, level), np.where(linear, 2 * imag, level)
        residual = seen.value - size - by_gain * (gain + step_gain)
        by_real, by_imag = np.where(linear, 0, real / level), np.where(linear, 1, imag / level)
        common = [
            by_real,
            by_imag,
            share * by_real,
            share * by_imag,
            by_gain,
            by_real * played.real,
        ]
        by_step = [at_step * by[..., None] for by in (by_gain, by_real, by_imag)]
        jacobian = np.concatenate([np.stack(common, axis=-1), *by_step], axis=-1)
        jacobian *= weight[..., None] * priors[:, None, :]
        precision = precision_of(jacobian)
        if iteration < _ITERATIONS:
            gradient = np.einsum("hop,ho->hp", jacobian, residual * weight) - theta / priors
            step = np.linalg.solve(precision, gradient[..., None])[..., 0]
            # Near a null the model bends sharply, so later steps are shorter.
            theta = theta + step * priors / (1 + iteration / 3)

    chi_square = ((residual * weight) ** 2).sum(axis=1) + ((theta / priors) ** 2).sum(axis=1)
    sigma = np.sqrt(np.diagonal(np.linalg.inv(precision), axis1=1, axis2=2)) * priors
    log_evidence = chi_square.sum() + np.linalg.slogdet(precision)[1].sum()
    log_evidence += np.log(seen.variance[seen.used]).sum()
    fitted = (mixture.prior > 1e-3 * mixture.prior[:, :1]).sum(axis=1)
    return Refined(
        theta[:, :4],
        sigma[:, :4],
        noise_sigma=np.sqrt(np.linalg.inv(precision[:, :4, :4])[:, 0, 0]) * priors[:, 0],
        residual=np.where(seen.used, residual, 0),
        chi_square=chi_square,
        freedom=np.maximum(seen.used.sum(axis=1) - fitted, 1),
        log_evidence=float(-log_evidence / 2),
    )
