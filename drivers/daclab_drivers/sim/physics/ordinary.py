"""The front end of the `lab` and `entry` benches, which has an ordinary analyzer's faults."""

from __future__ import annotations

from math import sqrt

import numpy as np
from numpy.polynomial.polynomial import polyval

from daclab_drivers.base import Floats
from daclab_drivers.sim.physics import figures
from daclab_drivers.sim.physics.circuit import Circuit, Phasors, Spectrum
from daclab_drivers.sim.physics.figures import peak_volts
from daclab_drivers.sim.physics.front_end import FrontEnd, Input

_SCALE_KNOTS_DBM = np.arange(-200.0, 21.0, 20.0)
_LOG_STAGE_DB = 10.0
_MOST_KEPT = 200
# Offsets from a line at which its phase noise is worked out: eight in each decade.
_SKIRT_RBWS = np.outer([-1, 1], 10 ** (np.arange(80) / 8)).ravel()


class OrdinaryFrontEnd(FrontEnd):
    """The simulation's seed fixes the errors of this unit; `rng` supplies its drift."""

    def __init__(self, circuit: Circuit, rng: np.random.Generator) -> None:
        super().__init__(circuit)
        self._rng, self._simulation = rng, circuit.simulation
        self._class = figures.ANALYZER_CLASSES[self._simulation.bench]
        unit = np.random.default_rng([self._simulation.seed, 5])
        # Orders 2 to 5. The third always opposes the signal, so that it compresses.
        self._phases = np.exp(2j * np.pi * unit.uniform([0, 0.3, 0, 0], [1, 0.7, 1, 1]))
        most_db = _given(self._simulation.scale_error_db, figures.MOST_SCALE_ERROR_DB)
        self._scale_db = most_db * unit.uniform(-1, 1, len(_SCALE_KNOTS_DBM))
        self._log_turns = unit.random()
        self._drift_db = self._drifted_s = 0.0
        self._errors: dict[int, float] = {}
        self._noisy: Spectrum | None = None
        self._noise_mw: dict[object, Floats] = {}
        self._mixed: Spectrum | None = None
        self._products_by_gain: dict[float, Phasors] = {}

    def overloaded(self, setting: Input) -> bool:
        spectrum = self._circuit.spectrum(setting.ac_coupled)
        most_dbm = self._class.flagged_above_dbm + setting.attenuation_db
        return spectrum is not None and spectrum.total_mw > 10 ** (most_dbm / 10)

    def lines(self, low_hz: float, high_hz: float, setting: Input) -> tuple[Floats, Phasors]:
        frequencies_hz, volts = self._circuit.lines(low_hz, high_hz, setting.ac_coupled)
        error = self._attenuator_error(setting)
        if len(volts) and (spectrum := self._circuit.spectrum(setting.ac_coupled)):
            products = self._products(spectrum, error * 10 ** (-setting.attenuation_db / 20))
            numbers = np.rint(frequencies_hz / spectrum.spacing_hz)
            known = numbers < len(products)
            volts[known] += products[numbers[known].astype(int)]
        return frequencies_hz, volts * error

    def strays(self, setting: Input) -> tuple[Floats, Phasors]:
        frequencies_hz, volts = super().strays(setting)
        return frequencies_hz, volts * self._attenuator_error(setting)

    def noise_mw(self, frequencies_hz: Floats, rbw_hz: float, setting: Input) -> Floats | float:
        if self._simulation.noise_dbc is not None:
            return self._flat_noise_mw(self._simulation.noise_dbc, frequencies_hz, rbw_hz, setting)
        # Readings are repeated, and the noise stays as it is while one pattern plays.
        spectrum = self._circuit.spectrum(setting.ac_coupled)
        if spectrum is not self._noisy or len(self._noise_mw) > _MOST_KEPT:
            self._noisy, self._noise_mw = spectrum, {}
        key = frequencies_hz[0], frequencies_hz[-1], len(frequencies_hz), rbw_hz, setting
        if key not in self._noise_mw:
            self._noise_mw[key] = self._fresh_noise_mw(spectrum, frequencies_hz, rbw_hz, setting)
        return self._noise_mw[key]

    def _fresh_noise_mw(
        self, spectrum: Spectrum | None, frequencies_hz: Floats, rbw_hz: float, setting: Input
    ) -> Floats:
        mw_hz = self._class.noise_dbm_hz.power(frequencies_hz)
        if setting.preamplified:
            mw_hz += 10 ** ((figures.PREAMPLIFIER_NOISE_DBM_HZ + figures.PREAMPLIFIER_GAIN_DB) / 10)
        mw_hz *= 10 ** (setting.attenuation_db / 10)
        if spectrum:
            arriving_mw_hz = self._signal_noise_mw_hz(spectrum, frequencies_hz, rbw_hz, setting)
            mw_hz += arriving_mw_hz * self._attenuator_error(setting) ** 2
        return mw_hz * (figures.NOISE_BANDWIDTH_RBWS * rbw_hz)

    def shown_dbm(self, levels_dbm: Floats, setting: Input) -> Floats:
        elapsed_s, self._drifted_s = self._circuit.clock_s - self._drifted_s, self._circuit.clock_s
        self._drift_db += self._rng.normal(0, figures.DRIFT_DB * sqrt(elapsed_s / figures.DRIFT_S))
        simulation, mixer_dbm = self._simulation, levels_dbm - setting.attenuation_db
        shown_dbm = levels_dbm + self._scale_error_db(mixer_dbm) + self._drift_db
        if simulation.log_ripple_db:
            turns = mixer_dbm / _LOG_STAGE_DB + self._log_turns
            shown_dbm += simulation.log_ripple_db * np.sin(2 * np.pi * turns)
        alignments = self._circuit.clock_s // simulation.alignment_s
        shown_dbm += simulation.alignment_db * (alignments % 2)
        step_db = simulation.reading_step_db
        return np.rint(shown_dbm / step_db) * step_db if step_db else shown_dbm

    def _scale_error_db(self, mixer_dbm: Floats) -> Floats:
        """A curve that eases from each knot to the next, and so never passes either."""
        knots = np.arange(len(_SCALE_KNOTS_DBM))
        part, whole = np.modf(np.interp(mixer_dbm, _SCALE_KNOTS_DBM, knots))
        return np.interp(whole + part * part * (3 - 2 * part), knots, self._scale_db)

    def _attenuator_error(self, setting: Input) -> float:
        """The attenuator's true gain over its nominal one."""
        step = round(10 * setting.attenuation_db) % 2**16  # A preamplifier can make it negative.
        if step not in self._errors:
            rng = np.random.default_rng([self._simulation.seed, 6, step])
            rms_db = _given(self._simulation.attenuator_error_db, figures.ATTENUATOR_ERROR_DB)
            self._errors[step] = 10 ** (rng.normal(0, rms_db) / 20)
        return self._errors[step]

    def _factors(self, gain: float) -> Phasors:
        """Of v^2 to v^5, for v in volts at the mixer, behind an attenuator of this gain."""
        square = 2 / peak_volts(self._class.second_harmonic_intercept_dbm)
        cube = 4 / (3 * peak_volts(self._class.third_order_intercept_dbm) ** 2)
        stated_v = self._circuit.full_scale_vpp / 2 / sqrt(10)  # Where figures in dBc hold.
        if (dbc := self._simulation.analyzer_h2_dbc) is not None:
            square = 2 * 10 ** (dbc / 20) / stated_v
        if (dbc := self._simulation.analyzer_h3_dbc) is not None:
            cube = 4 * 10 ** (dbc / 20) / stated_v**2
        factors = np.array([square, cube, square * cube, cube * cube]) * self._phases
        if (dbc := self._simulation.fixed_harmonics_dbc) is not None:
            peak_v = gain * self._circuit.full_scale_vpp / 2
            factors[:2] += 10 ** (dbc / 20) * np.array([2 / peak_v, 4 / peak_v**2])
        return factors

    def _products(self, spectrum: Spectrum, gain: float) -> Phasors:
        """What the mixer adds to each line, behind an attenuator of this gain."""
        if spectrum is not self._mixed:
            self._mixed, self._products_by_gain = spectrum, {}
        if gain not in self._products_by_gain:
            volts, limit_v = spectrum.samples_v * gain, peak_volts(figures.CLIPPING_DBM)
            clipped, factors = volts.clip(-limit_v, limit_v), self._factors(gain)
            in_phase, quadrature = (
                polyval(clipped, part.astype(clipped.dtype)) * clipped**2
                for part in (factors.real, factors.imag)
            )
            added = np.fft.rfft(in_phase + (clipped - volts)) + 1j * np.fft.rfft(quadrature)
            self._products_by_gain[gain] = added[:-1] * (2 / len(volts) / gain)
        return self._products_by_gain[gain]

    def _signal_noise_mw_hz(
        self, spectrum: Spectrum, frequencies_hz: Floats, rbw_hz: float, setting: Input
    ) -> Floats:
        """The DAC's own noise, and the skirts about each strong line and its mirror below 0 Hz."""
        lines_hz, lines_mw = spectrum.strong_lines
        knots_hz = _knots_hz(frequencies_hz, lines_hz, rbw_hz)
        both_hz = np.concatenate([lines_hz, -lines_hz])
        # Phase noise that passes the filter along with its carrier leaves the level as it is.
        offsets_hz = np.maximum(np.abs(knots_hz[:, None] - both_hz), rbw_hz)
        mw_hz = self._class.phase_noise_dbc_hz.power(offsets_hz) @ np.concatenate([lines_mw] * 2)
        mw_hz += self._circuit.noise_mw_hz(knots_hz, setting.ac_coupled)
        return np.exp(np.interp(frequencies_hz, knots_hz, np.log(mw_hz + 1e-60)))


def _given(value: float | None, usual: float) -> float:
    return usual if value is None else value


def _knots_hz(frequencies_hz: Floats, lines_hz: Floats, rbw_hz: float) -> Floats:
    """Enough frequencies to draw a long trace's noise from: they crowd about 0 Hz and each line."""
    low_hz, high_hz = frequencies_hz[0], frequencies_hz[-1]
    near_hz = np.add.outer(np.append(lines_hz, 0), rbw_hz * _SKIRT_RBWS)
    inside_hz = near_hz[(near_hz > low_hz) & (near_hz < high_hz)]
    knots_hz = np.concatenate([[low_hz], np.sort(inside_hz), [high_hz]])
    return knots_hz if len(knots_hz) < len(frequencies_hz) else frequencies_hz
