"""The static curve's harmonics, from every station that was probed."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from daclab.model.arrays import Z95, Floats, from_db, to_db
from daclab.model.chebyshev import evaluate, sum_of_shapes
from daclab.model.curve import Curve, signed_curve
from daclab.model.estimate import Harmonic, Notice, contradiction, name_harmonics
from daclab.model.pattern import Sine
from daclab.model.readings import Load, Setup, Station, stations
from daclab.model.tabulated import below_noise_warning, bounded_harmonic
from daclab.stages.harmonics.calibration import Calibration
from daclab.stages.harmonics.levels import UNCHECKED_ANALYZER, UNSTEADY, located
from daclab.stages.probing.static import Static, extrapolate
from daclab.stages.probing.station import StationFit, fit_station
from daclab.units import format_hz

PURPOSE = "harmonics"
# Effects smaller than this are not worth a warning, however sure.
_NEGLIGIBLE_LSB = 0.02
# Nor is a dynamic part under this, once a second frequency has removed it.
_REMOVED_DBC = -82
# Second- and third-order intercepts of a poor analyzer, for a product that could not be measured.
_SECOND_INTERCEPT_DBM, _THIRD_INTERCEPT_DBM = 35, 10
# Stations share the analyzer's scale and its attenuator, which make most of their shared errors.
_CORRELATION = 0.6
# About this much of what a rough curve does to a probe is the same at every order.
_SHARED_ROUGHNESS = 0.15
# No curve of 8 bits or more, however rough, leaves this share of a load's probes unexplained.
_MOST_UNEXPLAINED = 0.6
# Residuals whose squares are this many times too large earn a warning.
_GROSS = 12
_NODES = 256


@dataclass(frozen=True)
class SignedHarmonics:
    """The first of `fits` is the main station's. Arrays are indexed by harmonic number, in LSB."""

    fits: list[StationFit]
    static: Static
    coefficients_lsb: Floats
    sigmas_lsb: Floats
    # The part of each sigma that further probes could remove.
    noise_sigmas_lsb: Floats

    @property
    def calibration(self) -> Calibration:
        return self.fits[0].calibration

    def coarse_inl(self, nodes: int) -> tuple[Floats, Floats]:
        """The smooth INL at so many even places, and its variance without the error of scale."""
        levels = evaluate(self.coefficients_lsb, nodes)
        inl_lsb = levels - np.linspace(levels[0], levels[-1], nodes)
        return inl_lsb, sum_of_shapes(self.sigmas_lsb**2, nodes, 2)

    @property
    def band_lsb(self) -> float:
        """The median width of the smooth curve's band."""
        inl_lsb, variances = self.coarse_inl(_NODES)
        variances = variances + (self._scale_sigma * inl_lsb) ** 2
        return float(2 * Z95 * np.sqrt(np.median(variances)))

    @property
    def _scale_sigma(self) -> float:
        """Harmonics are fitted one by one, but an error of scale moves them all together."""
        scale_sigma = self.calibration.setup.errors.scale_sigma
        return float(np.hypot(scale_sigma, _SHARED_ROUGHNESS * self.fits[0].roughness))

    def smooth_curve(self, sine: Sine) -> Curve:
        return signed_curve(sine, self.coefficients_lsb, self.sigmas_lsb, self._scale_sigma)


def median_band_lsb(sigmas_lsb: Floats) -> float:
    """The median width of the band that these sigmas give, indexed by harmonic number."""
    return float(2 * Z95 * np.sqrt(np.median(sum_of_shapes(sigmas_lsb**2, _NODES, 2))))


def probed_stations(setup: Setup, loads: list[Load]) -> list[Station]:
    """The main one first."""
    found = stations(setup, loads, PURPOSE)
    return sorted(found, key=lambda station: station.setup.cycles != setup.cycles)


def _jam_lsb(fit: StationFit) -> Floats:
    """A steady interferer does not average out as noise does."""
    noise_lsb = fit.calibration.noise_lsb()[2:]
    jammed = np.isin(np.arange(2, len(noise_lsb) + 2), list(fit.calibration.interference_mw))
    return noise_lsb * (jammed & (noise_lsb > _NEGLIGIBLE_LSB))


def _unchecked_lsb(fit: StationFit) -> Floats:
    """What the analyzer may have added where the attenuator, though known, could go no higher."""
    setup, allowance = fit.calibration.setup, np.zeros(len(fit.sigma))
    if setup.receiver_dbc is not None:
        allowance[:2] = setup.sine.amplitude * from_db(setup.receiver_dbc)
    elif setup.attenuates and not setup.notch:
        mixer_dbm = fit.calibration.level_dbm - setup.attenuation_db
        products_dbc = [
            mixer_dbm - _SECOND_INTERCEPT_DBM,
            2 * (mixer_dbm - _THIRD_INTERCEPT_DBM) - 9.5,
        ]
        allowance[:2] = (setup.sine.amplitude * from_db(products_dbc))[: len(allowance)]
    allowance *= ~fit.stepped
    if (stated_dbc := setup.errors.distortion_dbc.value) and not (setup.digitized or setup.notch):
        # These harmonics ignore the attenuator, so stepping it says nothing of them.
        allowance[:2] = np.hypot(allowance[:2], setup.sine.amplitude * from_db(stated_dbc))
    return allowance


def _sure_quadrature(fit: StationFit) -> Floats:
    least_lsb = max(_NEGLIGIBLE_LSB, 0.01 * np.hypot(fit.in_phase, fit.quadrature).max())
    return fit.quadrature * (
        np.abs(fit.quadrature) > np.maximum(5 * fit.quadrature_sigma, least_lsb)
    )


def combine(fits: list[StationFit]) -> SignedHarmonics:
    count = max(len(fit.sigma) for fit in fits)

    def table(rows: list[Floats], fill: float = 0.0) -> Floats:
        return np.array([np.pad(row, (0, count - len(row)), constant_values=fill) for row in rows])

    static = extrapolate(
        np.array([fit.frequency_hz for fit in fits]),
        table([fit.in_phase for fit in fits]),
        table([np.hypot(fit.sigma, _jam_lsb(fit) / 2) for fit in fits], np.inf),
        table([_sure_quadrature(fit) for fit in fits]),
    )
    # The analyzer's product is much the same at each frequency, so it does not average out.
    unchecked_lsb = table([_unchecked_lsb(fit) for fit in fits]).max(axis=0)
    noise_lsb = np.linalg.norm(static.weights * table([fit.noise_sigma for fit in fits]), axis=0)
    shared = static.weights * table(
        [np.sqrt(np.maximum(f.sigma**2 - f.noise_sigma**2, 0)) for f in fits]
    )
    together = _CORRELATION * (shared.sum(axis=0) ** 2 - (shared**2).sum(axis=0))
    sigmas_lsb = np.sqrt(static.sigmas_lsb**2 + together + unchecked_lsb**2)
    columns = static.coefficients_lsb, sigmas_lsb, noise_lsb
    return SignedHarmonics(fits, static, *(np.pad(column, (2, 0)) for column in columns))


def signed_harmonics(setup: Setup, loads: list[Load]) -> SignedHarmonics:
    return combine([fit_station(station) for station in probed_stations(setup, loads)])


def listed(found: SignedHarmonics) -> tuple[Harmonic, ...]:
    """Each harmonic's level as the first station to read it did, beside its static part."""
    harmonics = [located(Harmonic(1, 0.0), found.calibration)]
    for fit in found.fits:
        amplitude, noise_lsb = fit.calibration.setup.sine.amplitude, fit.calibration.noise_lsb()
        for number in range(len(harmonics) + 1, len(fit.sigma) + 2):
            row = number - 2
            total = np.hypot(fit.in_phase[row] + fit.rounding[row], fit.quadrature[row])
            relative = np.array([total, fit.sigma[row], noise_lsb[number]]) / amplitude
            harmonic = replace(
                bounded_harmonic(number, *relative),
                signed_lsb=float(found.coefficients_lsb[number]),
                sigma_lsb=float(found.sigmas_lsb[number]),
                quadrature_lsb=float(fit.quadrature[row]),
                analyzer_dbc=float(to_db(fit.product[row] / amplitude))
                if fit.product[row]
                else None,
            )
            harmonics.append(located(harmonic, fit.calibration))
    return tuple(harmonics)


def _disagree(fit: StationFit) -> np.ndarray:
    """The harmonics whose readings differ far beyond noise.

    A step in the floor may have been placed a harmonic or two wrongly, and the band allows for it.
    """
    noise_lsb = fit.calibration.noise_lsb()[2:]
    step = (maximum_filter1d(noise_lsb, 5) / np.maximum(noise_lsb, 1e-30)) ** 2
    return (fit.excess > np.maximum(_GROSS, 3 * step)) & (fit.sigma > _NEGLIGIBLE_LSB / 4)


def _named(flags: list[np.ndarray]) -> str:
    """The harmonics that any station flags, or nothing."""
    numbers = sorted({int(row) + 2 for each in flags for row in np.flatnonzero(each)})
    return name_harmonics(numbers) if numbers else ""


def _dynamic_warning(found: SignedHarmonics) -> list[Notice]:
    main, static = found.fits[0], found.static
    count, amplitude = len(main.sigma), main.calibration.setup.sine.amplitude
    in_phase = static.dynamic_lsb * (np.abs(static.dynamic_lsb) > 5 * static.dynamic_sigmas_lsb)
    sizes_lsb, removed = np.hypot(_sure_quadrature(main), in_phase[:count]), len(found.fits) > 1
    least_lsb = max(_NEGLIGIBLE_LSB, removed * amplitude * from_db(_REMOVED_DBC))
    least_lsb = max(least_lsb, removed * 0.03 * np.abs(main.in_phase).max())
    if not (names := _named([sizes_lsb > least_lsb])):
        return []
    outcome = (
        "It was measured at a second frequency and taken out, and the band allows for the rest."
        if removed
        else "Slew or glitches may be bending the curve too, so the band is widened by as much."
    )
    message = (
        f"{names}: up to {to_db(sizes_lsb.max() / amplitude):.1f} dBc at "
        f"{format_hz(main.frequency_hz)} is not made by any static curve. {outcome} "
        "A lower frequency has less of it."
    )
    return [Notice("dynamic-distortion", message)]


def warnings_of(found: SignedHarmonics, harmonics: tuple[Harmonic, ...]) -> list[Notice]:
    fits, setup = found.fits, found.calibration.setup
    warnings = below_noise_warning([h.number for h in harmonics if h.below_noise])
    if any(fit.calibration.is_unsteady for fit in fits):
        return [*warnings, UNSTEADY]
    most_unexplained = _MOST_UNEXPLAINED * max(2 ** (4 - setup.bits / 2), 1)
    if any(fit.silent or fit.unexplained > most_unexplained for fit in fits):
        return [*warnings, contradiction("The readings contradict their own probes")]
    warnings += _dynamic_warning(found)
    if names := _named([_jam_lsb(fit) for fit in fits]):
        message = (
            f"{names}: something other than the DAC reads there too, so the band is widened. "
            "Move the harmonics off it with pattern.frequency_hz."
        )
        warnings.append(Notice("interference", message))
    gross = [_disagree(fit) for fit in fits]
    if names := _named([bad * fit.product for bad, fit in zip(gross, fits, strict=True)]):
        message = (
            f"{names}: the analyzer's own product could not be told cleanly from the DAC's. "
            "Raise analyzer.attenuation_db, or use a notch."
        )
        warnings.append(Notice("analyzer-distortion", message))
    elif not (fits[0].stepped.any() or setup.notch or setup.receiver_dbc):
        warnings.append(UNCHECKED_ANALYZER)
    if names := _named([bad & (fit.product == 0) for bad, fit in zip(gross, fits, strict=True)]):
        message = (
            f"{names}: the readings disagree with one another, so the band is widened. "
            "Look for drift or interference."
        )
        warnings.append(Notice("model-misfit", message))
    return warnings
