"""The form that `magnitude`, `signed` and `per-code` share."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from daclab.config.model import Config
from daclab.methods.base import Method, Plan
from daclab.methods.obstacles import (
    SMOOTH,
    Distortion,
    Obstacle,
    against,
    known_distortion,
    under_band,
    under_distortion,
    without_spectrum,
)
from daclab.model.arrays import from_db
from daclab.model.estimate import Estimate
from daclab.model.linearity import LEAST_SHARE
from daclab.model.readings import Load, Setup, of_kind, stations
from daclab.procedure.clock import Deadline
from daclab.procedure.cost import MARGIN, Work, allowed_time_s
from daclab.procedure.effort import Effort, efforts_for
from daclab.procedure.guarded import GuardedBench
from daclab.procedure.instruments import Instruments
from daclab.procedure.plan import Band, plan_k, plan_tone, usable_band
from daclab.stages.harmonics.calibration import MAIN
from daclab.stages.harmonics.check import harmonic_steps
from daclab.stages.harmonics.corrected_sine import measure_corrected
from daclab.stages.harmonics.correction import correction_proof
from daclab.stages.probing.estimator import median_band_lsb
from daclab.stages.shape.procedure import can_measure_shape, shape_cost
from daclab_drivers.base import Step

# The shortest pattern that holds a comb and its harmonics.
_LEAST_K = 8
# A harmonic that an ordinary analyzer can just part from its own noise and distortion.
_VISIBLE_DBC = -110.0
# The level at the mixer, and the bench time, for which `band_shares` hold.
_USUAL_MIXER_DBM, _USUAL_TIME_S = -10.0, 300.0
# `band_shares` are for a DAC that the user vouches for. Otherwise the run reads near 10 kHz, where
# analyzers are noisier. With a meter, a modest analyzer adds little to the band.
_UNKNOWN_LAW, _MODEST_WITH_METER = 3.5, 2.0


@dataclass(frozen=True)
class Budget:
    """An effort, the least work that it takes, and the time that the run may have."""

    effort: Effort
    work: Work
    max_time_s: float
    #: How much more time it would take to decide the limits.
    lacking_s: float = 0.0


def _proof_work(config: Config, setup: Setup) -> Work:
    if not config.measure.verify_correction:
        return Work()
    return Work(loads=1, readings=2 * min(setup.harmonics, MAIN) + 2)


def _smallest_harmonic(setup: Setup) -> float:
    """That can be told from the analyzer's noise and distortion, as a share of the sine."""
    distortion = known_distortion(setup)
    hidden = from_db(distortion.level_dbc) if distortion and distortion.certain else 0.0
    return float(max(from_db(_VISIBLE_DBC) / min(setup.declared_gain), hidden))


def _weakness_db(config: Config, setup: Setup) -> float:
    """How far the sine is known to stay under the usual level. Noise in LSB grows by as much."""
    if setup.source_dbm is None:
        return 0.0
    return max(_USUAL_MIXER_DBM - setup.source_dbm + (config.analyzer.attenuation_db or 0), 0)


def _bends_the_curve(distortion: Distortion | None, instruments: Instruments) -> bool:
    """Whether the band is sure to hold this distortion. A meter may fix the shape in its place."""
    return bool(distortion and distortion.certain and instruments.meter is None)


class HarmonicMethod(Method):
    """A method that finds a curve from a sine's harmonics, and can prove it by correction."""

    #: The median band that ordinary analyzers give, against the sine's amplitude.
    band_shares: ClassVar[tuple[float, float] | None] = None

    @abstractmethod
    def harmonics(self, config: Config, setup: Setup, band: Band) -> int:
        """The highest harmonic to read."""

    @abstractmethod
    def work(self, config: Config, setup: Setup, effort: Effort) -> Work:
        """The least that `measure_curve` does with this effort."""

    def further_work(self, config: Config, setup: Setup, effort: Effort) -> Work:
        """What deciding the limits takes. A run that has too little time goes without."""
        return Work()

    def usual_time_s(self, config: Config, setup: Setup, effort: Effort) -> float | None:
        """The time to stay within unless the user gives one. None: more time gains nothing."""
        return None

    @abstractmethod
    def measure_curve(self, bench: GuardedBench, deadline: Deadline) -> Setup:
        """Returns the setup of the main station."""

    @abstractmethod
    def estimate_curve(self, setup: Setup, loads: list[Load]) -> Estimate: ...

    def plan(self, config: Config, instruments: Instruments, setup: Setup) -> Setup:
        assert instruments.analyzer is not None
        usual_k = setup.bits + (3 if setup.bits < 20 else 2)
        setup = replace(setup, k=plan_k(config, instruments.source.limits, _LEAST_K, usual_k))
        harmonics = self.harmonics(config, setup, usable_band(setup, instruments.analyzer.limits))
        setup = plan_tone(config, instruments, replace(setup, harmonics=harmonics))
        self.budget(config, instruments, setup)
        return setup

    def _shape_cost(self, instruments: Instruments, setup: Setup) -> tuple[int, float]:
        if self.meter_fixes_shape and can_measure_shape(instruments):
            return shape_cost(instruments, setup)
        return 0, 0.0

    def budget(self, config: Config, instruments: Instruments, setup: Setup) -> Budget:
        """The most thorough effort that fits the time."""
        efforts, proof = efforts_for(instruments), _proof_work(config, setup)
        without_limits = [(each, self.work(config, setup, each) + proof) for each in efforts]
        with_limits = [
            (effort, work + self.further_work(config, setup, effort))
            for effort, work in without_limits
        ]

        _, shape_s = self._shape_cost(instruments, setup)

        def time_s(work: Work) -> float:
            return (work.time_s(instruments, setup) + shape_s) / (1 - MARGIN)

        # Unless the user sets the time, a run is never cut down to a single frequency.
        _, leanest = [option for option in with_limits if option[0].retunes == efforts[0].retunes][
            -1
        ]
        usual_s = self.usual_time_s(config, setup, efforts[0]) or time_s(with_limits[0][1])
        # A meter's windows are read even if they take the run over its time.
        least_s = time_s(without_limits[-1][1]) - shape_s / (1 - MARGIN)
        max_time_s = allowed_time_s(config, least_s, max(usual_s, time_s(leanest)))
        lacking_s = max(min(time_s(work) for _, work in with_limits) - max_time_s, 0)
        fitting = (each for each in with_limits + without_limits if time_s(each[1]) <= max_time_s)
        return Budget(*next(fitting, without_limits[-1]), max_time_s, lacking_s)

    def forecast(self, config: Config, instruments: Instruments, setup: Setup) -> Plan:
        analyzer, budget = instruments.analyzer, self.budget(config, instruments, setup)
        assert analyzer is not None
        work, amplitude = budget.work, setup.sine.amplitude
        ramps, shape_s = self._shape_cost(instruments, setup)
        adapts = budget.effort.automatic_loads and self.usual_time_s(config, setup, budget.effort)
        return Plan(
            setup.method,
            work.loads + work.small_loads + work.timed_loads + ramps,
            readings=work.readings + work.comb_readings + ramps,
            bench_time_s=work.time_s(instruments, setup) + shape_s,
            k=setup.k,
            cycles=setup.cycles,
            harmonics=setup.harmonics,
            fundamental_hz=setup.fundamental_hz,
            highest_hz=setup.harmonics * setup.fundamental_hz,
            rbw_hz=setup.rbw_hz,
            span_hz=analyzer.span_hz(setup.rbw_hz),
            attenuation_db=setup.attenuation_db,
            # A harmonic bends the end-point curve by twice its amplitude.
            smallest_inl_lsb=2 * amplitude * _smallest_harmonic(setup),
            max_time_s=budget.max_time_s if adapts else None,
            band_range_lsb=self.band_range_lsb(config, instruments, setup),
        )

    def _usual_bands_lsb(self, config: Config, setup: Setup) -> tuple[float, float] | None:
        """On a good analyzer and a modest one, at this level and in this time."""
        if self.band_shares is None:
            return None
        amplitude = setup.sine.amplitude * float(from_db(_weakness_db(config, setup)))
        haste = max(_USUAL_TIME_S / (config.measure.max_time_s or _USUAL_TIME_S), 1)
        good_lsb, modest_lsb = (share * amplitude for share in self.band_shares)
        if setup.errors.meter_ppm.value:
            modest_lsb = good_lsb * _MODEST_WITH_METER
        elif not setup.static_to_hz:
            good_lsb, modest_lsb = good_lsb * _UNKNOWN_LAW, modest_lsb * _UNKNOWN_LAW
        # Only the modest analyzer is limited by noise, which more readings average down.
        return max(good_lsb, 0.05), max(modest_lsb * haste**0.5, 0.3)

    def _distortion_band_lsb(self, setup: Setup) -> float:
        """The median band that the analyzer's known distortion gives by itself."""
        distortion = known_distortion(setup)
        product_lsb = distortion.amplitude_lsb(setup) if distortion else 0.0
        if self.band_shares and (setup.digitized or setup.errors.distortion_dbc.value):
            # Probing takes the figure as a sigma of H2 and of H3.
            return median_band_lsb(np.array([0, 0, product_lsb, product_lsb]))
        return 4 * product_lsb

    def band_range_lsb(
        self, config: Config, instruments: Instruments, setup: Setup
    ) -> tuple[float, float] | None:
        """The usual bands, widened by what is known of this analyzer."""
        if (usual_lsb := self._usual_bands_lsb(config, setup)) is None:
            return None
        distortion, known_lsb = known_distortion(setup), self._distortion_band_lsb(setup)
        least_lsb = known_lsb if _bends_the_curve(distortion, instruments) else 0.0
        return float(np.hypot(usual_lsb[0], least_lsb)), float(np.hypot(usual_lsb[1], known_lsb))

    def obstacles(
        self, config: Config, instruments: Instruments, setup: Setup
    ) -> Iterator[Obstacle]:
        yield from without_spectrum(config)
        if 2 * setup.margin > (1 - LEAST_SHARE) * 2**setup.bits and not config.limits.codes:
            remedy = "lower pattern.headroom_db, or confine the limit with limits.codes"
            yield from against(config, SMOOTH, "the sine leaves out too many codes", remedy)
        if found := known_distortion(setup):
            yield from under_distortion(config, found)
            half_lsb = self._distortion_band_lsb(setup) / 2
            certain = _bends_the_curve(found, instruments)
            yield from under_band(config, half_lsb, found.reason, found.remedy, certain)
        if usual_lsb := self._usual_bands_lsb(config, setup):
            cause, remedy = "even a good analyzer has noise and errors", "connect a meter"
            if weak_db := _weakness_db(config, setup):
                cause = f"the sine reaches the mixer {weak_db:.0f} dB weaker than it could"
                remedy = "raise the source's level, or lower analyzer.attenuation_db if it is set"
            yield from under_band(config, usual_lsb[0] / 2, cause, remedy, certain=False)

    def check_steps(self, bench: GuardedBench) -> Iterator[Step]:
        return harmonic_steps(bench, climbs=self.band_shares is not None)

    def measure(self, bench: GuardedBench) -> Setup:
        config = bench.config
        budget = self.budget(config, bench.instruments, bench.setup)
        bench.effort = budget.effort
        deadline = Deadline(bench.clock, (1 - MARGIN) * budget.max_time_s)
        proof_s = bench.time_s(_proof_work(config, bench.setup))
        main = self.measure_curve(bench, deadline.reserving(proof_s))
        if config.measure.verify_correction:
            with bench.tuned(main):
                measure_corrected(bench, self.estimate_curve(main, bench.loads))
        return main

    def estimate(self, setup: Setup, loads: list[Load]) -> Estimate:
        found = self.estimate_curve(setup, loads)
        for station in stations(setup, loads, setup.purpose):
            if of_kind(station.loads, "corrected"):
                proof, failures = correction_proof(*station, found.harmonics)
                details = {**found.details, "correction": proof}
                return replace(found, warnings=(*found.warnings, *failures), details=details)
        return found
