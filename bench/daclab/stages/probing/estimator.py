"""The static curve's harmonics, from every station that was probed."""

from dataclasses import dataclass, replace

import numpy as np

from daclab.model.arrays import Z95, Complexes, Floats, to_db
from daclab.model.chebyshev import evaluate, sum_of_shapes
from daclab.model.curve import Curve, signed_curve
from daclab.model.estimate import Harmonic
from daclab.model.pattern import Sine
from daclab.model.readings import Load, Setup, Station, of_kind, stations
from daclab.model.tabulated import bounded_harmonic
from daclab.stages.harmonics.calibration import Calibration
from daclab.stages.harmonics.levels import located
from daclab.stages.harmonics.wrap import gap_harmonics_lsb, gap_samples
from daclab.stages.probing.allowances import unchecked_lsb
from daclab.stages.probing.any_law import HYPOTHESES, ROUGH_HYPOTHESES, by_any_law
from daclab.stages.probing.static import ByFrequency, Static
from daclab.stages.probing.station import StationFit, fit_station
from daclab.stages.probing.straight_line import along_a_line
from daclab.stages.shape.estimator import KIND as RAMP
from daclab.stages.shape.estimator import meter_shape
from daclab.stages.shape.merging import METER_ALONE, ShapeComparison, compared, merged
from daclab.stages.survey.choice import is_transformers
from daclab.stages.survey.estimator import candidate, coupling_hz, surveyed

PURPOSE = "harmonics"
#: Effects smaller than this are not worth a warning, however well they are known.
NEGLIGIBLE_LSB = 0.02
# About this much of what a rough curve does to a probe is the same at every order.
_SHARED_ROUGHNESS = 0.15
# A rough curve leaks about this share of the largest harmonic into a quadrature reading.
_QUADRATURE_LEAK = 0.005
# The length of a gap at the wrap is read to about this share.
_GAP_LEFT = 0.15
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
    #: From H2 up: what the analyzer may have added to each reading.
    unchecked_lsb: Floats
    #: The pause at the buffer's wrap, or 0.
    gap_samples: float = 0.0
    #: Where a meter has fixed the shape: how far the spectrum's differed.
    meter: ShapeComparison | None = None
    #: A meter read the windows, but was too noisy to use.
    meter_was_noisy: bool = False

    @property
    def confirmed_at_hz(self) -> float:
        """The lowest frequency that the curve was read at."""
        return 0.0 if self.meter else min(fit.frequency_hz for fit in self.fits)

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
        if self.meter:
            return 0.0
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


def jam_lsb(fit: StationFit) -> Floats:
    """A steady interferer does not average out as noise does."""
    noise_lsb = fit.calibration.noise_lsb()[2:]
    jammed = np.isin(np.arange(2, len(noise_lsb) + 2), list(fit.calibration.interference_mw))
    return noise_lsb * (jammed & (noise_lsb > NEGLIGIBLE_LSB))


def clear_quadrature(fit: StationFit) -> Floats:
    # Twice what a rough curve leaks into a quadrature reading.
    least_lsb = max(NEGLIGIBLE_LSB, 0.01 * np.hypot(fit.in_phase, fit.quadrature).max())
    return fit.quadrature * (
        np.abs(fit.quadrature) > np.maximum(5 * fit.quadrature_sigma, least_lsb)
    )


def _table(rows: list[Floats], fill: float = 0.0) -> Floats:
    count = max(map(len, rows))
    return np.array([np.pad(row, (0, count - len(row)), constant_values=fill) for row in rows])


def _by_frequency(fits: list[StationFit], gap_lsb: Complexes) -> ByFrequency:
    quadrature_sigmas = [
        np.where(
            fit.has_quadrature,
            np.hypot(
                np.hypot(fit.quadrature_sigma, jam_lsb(fit) / 2),
                _QUADRATURE_LEAK * np.abs(fit.in_phase).max(),
            ),
            np.inf,
        )
        for fit in fits
    ]
    return ByFrequency(
        np.array([fit.frequency_hz for fit in fits]),
        _table([fit.in_phase for fit in fits]) - gap_lsb.real,
        _table([np.hypot(fit.sigma, jam_lsb(fit) / 2) for fit in fits], np.inf),
        _table([np.sqrt(np.maximum(fit.sigma**2 - fit.noise_sigma**2, 0)) for fit in fits]),
        _table([fit.quadrature - gap_lsb.imag[: len(fit.sigma)] for fit in fits]),
        _table(quadrature_sigmas, np.inf),
    )


def is_vouched_for(fits: list[StationFit]) -> bool:
    """Whether the user's word on the DAC covers every frequency that was read."""
    static_to_hz = fits[0].calibration.setup.static_to_hz or 0
    return all(fit.frequency_hz <= static_to_hz for fit in fits)


def _static(
    setup: Setup, loads: list[Load], fits: list[StationFit], read: ByFrequency, is_rough: bool
) -> Static:
    if not (setup.predates_format_3 or len(fits) == 1):
        places = [candidate(station) for station in surveyed(setup, loads)]
        # The user's word is for the DAC, and not for a transformer behind it.
        has_core = any(is_transformers(each, places, setup.sine.amplitude) for each in places)
        if has_core or not is_vouched_for(fits):
            hypotheses = ROUGH_HYPOTHESES if is_rough else HYPOTHESES
            return by_any_law(read, coupling_hz(places), hypotheses)
    return along_a_line(read, _table([clear_quadrature(fit) for fit in fits]))


def signed_harmonics(setup: Setup, loads: list[Load], is_rough: bool = False) -> SignedHarmonics:
    """A rough estimate is quicker, and good enough for choosing the next readings."""
    fits = [fit_station(station) for station in probed_stations(setup, loads)]
    gap = gap_samples(setup, loads)
    gap_lsb = gap_harmonics_lsb(setup, gap, max(len(fit.sigma) for fit in fits))
    static = _static(setup, loads, fits, _by_frequency(fits, gap_lsb), is_rough)
    # These are much the same at each frequency, so they do not average out.
    unchecked = _table([unchecked_lsb(fit, loads) for fit in fits]).max(axis=0)
    allowances_lsb = np.hypot(unchecked, _GAP_LEFT * np.abs(gap_lsb))
    noise_lsb = np.linalg.norm(static.weights * _table([fit.noise_sigma for fit in fits]), axis=0)
    columns = static.coefficients_lsb, np.hypot(static.sigmas_lsb, allowances_lsb), noise_lsb
    coefficients, sigmas, noise = (np.pad(column, (2, 0)) for column in columns)
    if (meter := meter_shape(setup, loads)) is None:
        found = SignedHarmonics(fits, static, coefficients, sigmas, noise, unchecked, gap)
        return replace(found, meter_was_noisy=bool(of_kind(loads, RAMP)))
    comparison = compared(meter, coefficients, sigmas, setup.sine)
    coefficients, narrowed = merged(meter, coefficients, sigmas)
    # The spectrum counts by the square of this ratio, so further probes gain that much less.
    noise = noise * np.minimum(narrowed / np.maximum(sigmas, 1e-30), 1) ** 2
    noise[: METER_ALONE + 1] = 0
    return SignedHarmonics(fits, static, coefficients, narrowed, noise, unchecked, gap, comparison)


def listed(found: SignedHarmonics) -> tuple[Harmonic, ...]:
    """Each harmonic's level as the first station to read it did, beside its static part."""
    harmonics = [located(Harmonic(1, 0.0), found.calibration)]
    for fit in found.fits:
        amplitude, noise_lsb = fit.calibration.setup.sine.amplitude, fit.calibration.noise_lsb()
        for number in range(len(harmonics) + 1, len(fit.sigma) + 2):
            row = number - 2
            total = np.hypot(fit.in_phase[row] + fit.rounding[row], fit.quadrature[row])
            sigma = fit.sigma[row]
            if not fit.calibration.setup.predates_format_3:
                sigma += found.unchecked_lsb[row] / Z95
            relative = np.array([total, sigma, noise_lsb[number]]) / amplitude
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
