"""The figures of the `lab` and `entry` benches. Most are representative, and unconfirmed.

The overload level lies between those that manuals give for the X-Series and the FPL1000.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import inf, log, pi, sqrt

import numpy as np

from daclab_drivers.base import Floats
from daclab_drivers.sim.settings import Simulation

MILLIWATTS_PER_V2 = 10.0  # Peak volts into 50 ohms.
CLIPPING_DBM = 0.0
NOISE_BANDWIDTH_RBWS = sqrt(pi / log(2)) / 2  # Of a Gaussian filter.
DAC_NOISE_DBM_HZ = -152.0
PREAMPLIFIER_GAIN_DB, PREAMPLIFIER_NOISE_DBM_HZ = 20.0, -166.0
MOST_SCALE_ERROR_DB = 0.08
ATTENUATOR_ERROR_DB = 0.08
DRIFT_DB, DRIFT_S = 0.02, 600.0


class Table:
    """Decibels, joined by straight lines against log frequency and held beyond the ends."""

    def __init__(self, hertz: list[float], decibels: list[float]) -> None:
        self._log_hz, self._log_power = np.log(hertz), np.array(decibels) * (np.log(10) / 10)

    def power(self, frequencies_hz: Floats) -> Floats:
        log_hz = np.log(np.maximum(frequencies_hz, 1.0))
        return np.exp(np.interp(log_hz, self._log_hz, self._log_power))


@dataclass(frozen=True)
class AnalyzerClass:
    """Levels are at the mixer."""

    noise_dbm_hz: Table
    phase_noise_dbc_hz: Table
    second_harmonic_intercept_dbm: float
    third_order_intercept_dbm: float
    flagged_above_dbm: float
    #: None where it differs from one seed to the next.
    coupling_hz: float | None


ANALYZER_CLASSES = {
    "lab": AnalyzerClass(
        noise_dbm_hz=Table([10, 100, 1e3, 9e3, 9e5, 1.1e6], [-95, -110, -120, -130, -130, -150]),
        phase_noise_dbc_hz=Table(
            [10, 100, 1e3, 1e4, 1e5, 1e6, 1e7], [-70, -91, -112, -113, -116, -135, -148]
        ),
        second_harmonic_intercept_dbm=45.0,
        third_order_intercept_dbm=12.0,
        flagged_above_dbm=-10.0,
        coupling_hz=None,
    ),
    "entry": AnalyzerClass(
        noise_dbm_hz=Table([9e3, 1e5, 9e5, 1.1e6, 9e6, 11e6], [-110, -107, -107, -132, -132, -147]),
        phase_noise_dbc_hz=Table([100, 1e3, 1e4, 1e5, 1e6, 1e7], [-80, -90, -95, -96, -115, -130]),
        second_harmonic_intercept_dbm=35.0,
        third_order_intercept_dbm=10.0,
        flagged_above_dbm=inf,
        coupling_hz=3e3,
    ),
}


@dataclass(frozen=True)
class Dynamics:
    """The DAC adds `lag_s` x dx/dt + `glitch_s` |dx/dt|, for x from -1 to 1."""

    lag_s: float
    glitch_s: float


# The second harmonic of a full-scale 1 MHz sine: in quadrature, then in phase.
_DYNAMIC_H2_DBC = {"fast": (-90.0, -95.0), "slow": (-50.0, -50.0)}


def dynamics_of(simulation: Simulation) -> Dynamics | None:
    name = simulation.dynamics or ("fast" if simulation.bench in ANALYZER_CLASSES else "none")
    if name == "none":
        return None
    signs = np.random.default_rng([simulation.seed, 3]).choice([-1, 1], 2)
    quadrature, in_phase = signs * 10 ** (np.array(_DYNAMIC_H2_DBC[name]) / 20)
    # At f hertz, x dx/dt has a second harmonic of pi f, and |dx/dt| has one of 8f/3.
    return Dynamics(quadrature / (np.pi * 1e6), in_phase / (8e6 / 3))


def coupling_hz_of(simulation: Simulation) -> float:
    """The corner of the analyzer's AC coupling; 0 is none."""
    if simulation.highpass_hz is not None or simulation.bench not in ANALYZER_CLASSES:
        return simulation.highpass_hz or 0.0
    if (fixed_hz := ANALYZER_CLASSES[simulation.bench].coupling_hz) is not None:
        return fixed_hz
    rng = np.random.default_rng([simulation.seed, 4])
    return 0.0 if rng.random() < 0.25 else 2 * 10 ** rng.uniform(3, 5)


def dac_noise_mw_hz_of(simulation: Simulation) -> float:
    if simulation.dac_noise_dbm_hz is not None:
        return 10 ** (simulation.dac_noise_dbm_hz / 10)
    is_ordinary = simulation.bench in ANALYZER_CLASSES and simulation.noise_dbc is None
    return 10 ** (DAC_NOISE_DBM_HZ / 10) * is_ordinary


def peak_volts(level_dbm: float) -> float:
    return float(np.sqrt(10 ** (level_dbm / 10) / MILLIWATTS_PER_V2))
