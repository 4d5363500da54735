"""The form that `magnitude`, `signed` and `per-code` share."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

from daclab.config.model import Config
from daclab.methods.base import Method, Plan
from daclab.model.arrays import from_db
from daclab.model.estimate import Estimate
from daclab.model.readings import Load, Setup, of_kind, stations
from daclab.procedure.clock import Deadline
from daclab.procedure.cost import MARGIN, Work, allowed_time_s
from daclab.procedure.effort import Effort, efforts_for
from daclab.procedure.guarded import GuardedBench
from daclab.procedure.instruments import Instruments
from daclab.procedure.plan import Band, plan_k, plan_tone, usable_band
from daclab.stages.harmonics.check import harmonic_steps
from daclab.stages.harmonics.corrected_sine import measure_corrected
from daclab.stages.harmonics.correction import correction_proof
from daclab.stages.harmonics.patterns import (
    MAIN,
)
from daclab_drivers.base import Step

# The shortest pattern that holds a comb and its harmonics.
_LEAST_K = 8
# A harmonic that an ordinary analyzer can just part from its own noise and distortion.
_VISIBLE_DBC = -110.0


@dataclass(frozen=True)
class Budget:
    """An effort, the least work that it takes, and the time that the run may have."""

    effort: Effort
    work: Work
    max_time_s: float


def _proof_work(config: Config, setup: Setup) -> Work:
    if not config.measure.verify_correction:
        return Work()
    return Work(loads=1, readings=2 * min(setup.harmonics, MAIN) + 2)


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

    def budget(self, config: Config, instruments: Instruments, setup: Setup) -> Budget:
        """The most thorough effort that fits the time."""
        efforts, proof = efforts_for(instruments), _proof_work(config, setup)
        without_limits = [(each, self.work(config, setup, each) + proof) for each in efforts]
        with_limits = [
            (effort, work + self.further_work(config, setup, effort))
            for effort, work in without_limits
        ]

        def time_s(work: Work) -> float:
            return work.time_s(instruments, setup) / (1 - MARGIN)

        # Unless the user sets the time, a run is never cut down to a single frequency.
        _, leanest = [option for option in with_limits if option[0].retunes == efforts[0].retunes][
            -1
        ]
        usual_s = self.usual_time_s(config, setup, efforts[0]) or time_s(with_limits[0][1])
        least_s = time_s(without_limits[-1][1])
        max_time_s = allowed_time_s(config, least_s, max(usual_s, time_s(leanest)))
        return next(
            Budget(effort, work, max_time_s)
            for effort, work in with_limits + without_limits
            if time_s(work) <= max_time_s
        )

    def forecast(self, config: Config, instruments: Instruments, setup: Setup) -> Plan:
        analyzer, budget = instruments.analyzer, self.budget(config, instruments, setup)
        assert analyzer is not None
        work, amplitude = budget.work, setup.sine.amplitude
        least_s = work.time_s(instruments, setup)
        adapts = budget.effort.spare_loads and self.usual_time_s(config, setup, budget.effort)
        return Plan(
            setup.method,
            work.loads + work.small_loads,
            readings=work.readings + work.comb_readings,
            bench_time_s=least_s,
            k=setup.k,
            cycles=setup.cycles,
            harmonics=setup.harmonics,
            fundamental_hz=setup.fundamental_hz,
            highest_hz=setup.harmonics * setup.fundamental_hz,
            rbw_hz=setup.rbw_hz,
            span_hz=analyzer.span_hz(setup.rbw_hz),
            attenuation_db=setup.attenuation_db,
            # A harmonic bends the end-point curve by twice its amplitude.
            smallest_inl_lsb=float(
                2 * amplitude * from_db(_VISIBLE_DBC) / min(setup.declared_gain)
            ),
            max_time_s=budget.max_time_s if adapts else None,
            band_range_lsb=self.band_shares
            and (
                max(self.band_shares[0] * amplitude, 0.05),
                max(self.band_shares[1] * amplitude, 0.3),
            ),
        )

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
