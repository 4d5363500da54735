"""Every harmonic's signed size at one frequency."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray
from scipy.special import chdtri

from daclab.model.arrays import Floats
from daclab.model.pattern import harmonics_of
from daclab.model.readings import Load, Station, of_kind
from daclab.stages.harmonics.calibration import SINES, Calibration
from daclab.stages.probing.mixture import Mixture, fit_mixture
from daclab.stages.probing.observations import Observations, observe
from daclab.stages.probing.refine import Refined, law_error, refine


class _Roughness(NamedTuple):
    """The error that a rough curve puts in a reading. The evidence chooses among these."""

    # As a share of the probes, which move the codes that are visited.
    of_probes: float
    # Of every reading, where the pattern is too short to visit every code.
    missed_lsb: float = 0.0


_LONG = [_Roughness(share) for share in (0.003, 0.01, 0.03, 0.08, 0.2, 0.5, 1.0)]
_SHORT = [_Roughness(0.02, lsb) for lsb in (0.002, 0.005, 0.012, 0.03, 0.07, 0.15, 0.4, 1.0)]
# A scale this true has no ripple worth allowing for. Formats 1 and 2 assumed one that is.
_SMOOTH_SCALE_DB = 0.1
# The floor's readings count as this many observations, when the residuals correct the noise.
_FLOOR_WEIGHT = 10
# Up to this order, even a rough curve passes a probe on much as it was sent.
_LOW_ORDERS = 15


@dataclass(frozen=True)
class StationFit:
    """Arrays hold harmonics from 2 up, in LSB."""

    calibration: Calibration
    in_phase: Floats
    sigma: Floats
    # The part of `sigma` that further probes could remove, and of that, the part due to its sign.
    noise_sigma: Floats
    sign_sigma: Floats
    quadrature: Floats
    quadrature_sigma: Floats
    has_quadrature: NDArray[np.bool_]
    # The analyzer's own product, or 0 where none was found.
    product: Floats
    # How many times too large the residuals' squares are, where chance does not explain it; else 1.
    excess: Floats
    # The most extra attenuation that each was read at.
    most_extra_db: Floats
    # What the rounded sine itself holds.
    rounding: Floats
    # The largest share of one load's probes that the fit leaves unexplained.
    unexplained: float
    # The probed readings hold far less than their probes alone would give.
    silent: bool
    # The error that the curve's roughness puts in a probe, as a share of it.
    roughness: float

    @property
    def stepped(self) -> NDArray[np.bool_]:
        return self.most_extra_db > 0

    @property
    def frequency_hz(self) -> float:
        return self.calibration.setup.fundamental_hz


def _mixing(probes_lsb: Floats, coefficients_lsb: Floats, amplitude: float) -> Floats:
    """What each load's probes add to every harmonic by way of the curve's varying slope."""
    count = len(coefficients_lsb) - 1
    angle = np.linspace(0, 2 * np.pi, 4 * count, endpoint=False)
    slope = chebyshev.chebval(np.cos(angle), chebyshev.chebder(coefficients_lsb)) / amplitude
    waves = probes_lsb @ np.cos(np.arange(count + 1)[:, None] * angle)
    return np.array([harmonics_of(slope * wave, count).real for wave in waves])


class _Problem:
    """The observations, and what a rough curve and the curve's own slope do to them."""

    def __init__(self, calibration: Calibration, loads: list[Load]) -> None:
        self.calibration, self.seen = calibration, observe(calibration, loads)
        numbers = self.seen.numbers[:, None]
        self._places = self.seen.load, numbers
        self._probes_lsb = np.array(
            [(load.played_lsb - loads[0].played_lsb).real for load in loads]
        )
        self._probes_lsb[[load.kind != "probe" for load in loads]] = 0
        squares = self._probes_lsb**2
        self.probe_squares = squares[self._places]
        self._probe_power = (self.probe_squares + squares[:, 2:].mean(axis=1)[self.seen.load]) / 2
        # The higher a harmonic, the more of its mixing goes by way of unmeasured orders.
        self._probe_power *= 0.2 + (numbers / calibration.setup.harmonics) ** 2

    def given(self, roughness: _Roughness, known: Floats | None) -> Observations:
        """`known` is an earlier fit's c, q, Re D and Im D."""
        seen, setup = self.seen, self.calibration.setup
        variance = seen.variance + roughness.of_probes**2 * self._probe_power
        variance += roughness.missed_lsb**2 * ~seen.quadrature
        if setup.errors.largest("scale_db") > _SMOOTH_SCALE_DB:
            # Probes move a harmonic along the scale, whose error need not be the same there.
            variance += (setup.errors.scale_sigma * seen.value) ** 2
        if known is None:
            return replace(seen, variance=variance)
        mixing = _mixing(self._probes_lsb, np.r_[0, 0, known[:, 0]], setup.sine.amplitude)
        return replace(seen, variance=variance, played=seen.played + mixing[self._places])

    def mixture(self, roughness: _Roughness, known: Floats | None) -> Mixture:
        """The shared errors are not fitted here, so they count as noise."""
        seen, setup = self.given(roughness, known), self.calibration.setup
        variance = seen.variance + (setup.errors.scale_sigma * seen.value) ** 2
        if known is not None:
            left = np.hypot(*known[:, 2:].T)[:, None] * seen.analyzer_share
            numbers = seen.numbers[:, None].astype(float)
            variance += (left * law_error(setup, numbers, seen.extra_db)) ** 2
        return fit_mixture(replace(seen, variance=variance))

    def refined(self, roughness: _Roughness, mixture: Mixture, fits_shared: bool = True) -> Refined:
        seen = self.given(roughness, mixture.best)
        return refine(seen, self.calibration, mixture, roughness.of_probes / 2, fits_shared)


def _solve(problem: _Problem, fits_shared: bool) -> tuple[Mixture, Refined, _Roughness]:
    """Find the signs, then the roughness, and then both once more."""
    options = _SHORT if problem.calibration.setup.sine.misses_codes else _LONG
    mixture = max(
        (problem.mixture(each, None) for each in options[1::2]), key=lambda m: m.log_evidence
    )
    for _ in range(2):
        roughness = max(
            options, key=lambda each: problem.refined(each, mixture, fits_shared).log_evidence
        )
        mixture = problem.mixture(roughness, mixture.best)
    refined = problem.refined(roughness, mixture)
    if not fits_shared:
        refined = replace(refined, mean=problem.refined(roughness, mixture, False).mean)
    return mixture, refined, roughness


def _unexplained(problem: _Problem, refined: Refined, highest: int) -> float:
    """A pattern that did not play leaves residuals as large as its probes."""
    seen = problem.seen
    beyond_noise = refined.residual**2 - 9 * np.where(seen.used, seen.variance, 0)
    # An older analyzer's scale may add 0.4 dB.
    beyond_noise -= (0.05 * seen.value) ** 2
    probed = seen.used & (problem.probe_squares > 0) & (seen.numbers[:, None] <= highest)
    shares = [
        beyond_noise[mine].sum() / problem.probe_squares[mine].sum()
        for load in np.unique(seen.load[probed])
        for mine in [probed & (seen.load == load)]
    ]
    return float(np.sqrt(max([0.0, *shares])))


def fit_station(station: Station) -> StationFit:
    calibration, loads = Calibration(*station), of_kind(station.loads, *SINES)
    problem = _Problem(calibration, loads)
    # Format 1's probes are too small to measure the shared errors, which only widen its band.
    mixture, refined, roughness = _solve(problem, fits_shared=loads[0].tuning is not None)
    misfit = refined.chi_square > chdtri(refined.freedom, 0.002)
    excess = np.where(misfit, refined.chi_square / refined.freedom, 1)
    scale = (refined.chi_square + _FLOOR_WEIGHT) / (refined.freedom + _FLOOR_WEIGHT)
    scale = np.maximum(scale, excess * misfit)
    probed = problem.seen.used & (problem.probe_squares > 0)
    # A rail spoils the probes of high orders. Only format 1, which had no guards, relies on those.
    judged = calibration.setup.harmonics if loads[0].tuning is None else _LOW_ORDERS
    return StationFit(
        calibration,
        in_phase=refined.mean[:, 0] + mixture.shift,
        sigma=np.sqrt(scale * mixture.widening * refined.sigma[:, 0] ** 2 + mixture.sign_variance),
        noise_sigma=np.sqrt(mixture.widening * refined.noise_sigma**2 + mixture.sign_variance),
        sign_sigma=np.sqrt(mixture.sign_variance),
        quadrature=refined.mean[:, 1],
        quadrature_sigma=np.sqrt(scale) * refined.sigma[:, 1],
        has_quadrature=problem.seen.quadrature.sum(axis=1) > 0,
        product=np.hypot(*refined.mean[:, 2:].T) * (mixture.analyzer_chance > 0.95),
        excess=excess,
        most_extra_db=(problem.seen.used * problem.seen.extra_db).max(axis=1),
        rounding=loads[0].played_lsb.real[2:],
        unexplained=_unexplained(problem, refined, judged),
        silent=bool(
            np.sum(problem.seen.value[probed] ** 2) < 0.1 * problem.probe_squares[probed].sum()
        ),
        roughness=roughness.of_probes,
    )
