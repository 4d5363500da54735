"""The form that `magnitude`, `signed` and `per-code` share."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

from daclab.config.model import Config
from daclab.errors import InputError
from daclab.methods.base import Method, Plan
from daclab.model.arrays import from_db
from daclab.model.estimate import Estimate
from daclab.model.readings import Load, Setup, of_kind, stations
from daclab.procedure.bench import Bench
from daclab.procedure.cost import Work
from daclab.procedure.effort import Effort, efforts_for
from daclab.procedure.instruments import Instruments
from daclab.procedure.plan import Band, plan_k, plan_tone, usable_band
from daclab.stages.harmonics.check import harmonic_steps
from daclab.stages.harmonics.corrected_sine import measure_corrected
from daclab.stages.harmonics.correction import correction_proof
from daclab.stages.harmonics.rig import MAIN, Rig
from daclab.units import format_duration
from daclab_drivers.base import Step

# The shortest pattern that holds a comb and its harmonics.
_LEAST_K = 8
# A harmonic that an ordinary analyzer can just part from its own noise and distortion.
_VISIBLE_DBC = -110.0
# Drivers' estimates leave out changes of setting, so a run stops this much short of its time.
_MARGIN = 0.03


@dataclass(frozen=True)
class Budget:
    effort: Effort
    #: The least that this effort takes, and the time by which readings of the curve must end.
    work: Work
    until_s: float
    max_time_s: float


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
    def measure_curve(self, rig: Rig, until_s: float) -> None: ...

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
        efforts = efforts_for(instruments)
        proof = (
            Work(1, readings=2 * min(setup.harmonics, MAIN) + 2) * config.measure.verify_correction
        )
        works = [self.work(config, setup, effort) + proof for effort in efforts]
        whole = [
            w + self.further_work(config, setup, e) for w, e in zip(works, efforts, strict=True)
        ]
        times_s = [work.time_s(instruments, setup) / (1 - _MARGIN) for work in whole + works]
        usual_s = self.usual_time_s(config, setup, efforts[0]) or times_s[0]
        # By default there is time for a second frequency, which only a third effort leaves out.
        max_time_s = config.measure.max_time_s or max(usual_s, times_s[: len(efforts)][:2][-1])
        for effort, work, time_s in zip(efforts * 2, whole + works, times_s, strict=True):
            if time_s <= max_time_s:
                until_s = (1 - _MARGIN) * max_time_s - proof.time_s(instruments, setup)
                return Budget(effort, work, until_s, max_time_s)
        raise InputError(
            f"measure.max_time_s is {max_time_s:g}, but the least complete run takes "
            f"{format_duration(times_s[-1])} here; raise it to {times_s[-1] + 1:.0f} or more"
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

    def check_steps(self, bench: Bench, config: Config) -> Iterator[Step]:
        return harmonic_steps(Rig(bench, config), climbs=self.band_shares is not None)

    def measure(self, bench: Bench, config: Config) -> None:
        budget, rig = self.budget(config, bench.instruments, bench.setup), Rig(bench, config)
        bench.effort = budget.effort
        self.measure_curve(rig, budget.until_s)
        if config.measure.verify_correction:
            measure_corrected(rig, self.estimate_curve(bench.setup, bench.loads))

    def estimate(self, setup: Setup, loads: list[Load]) -> Estimate:
        found = self.estimate_curve(setup, loads)
        for station in stations(setup, loads, setup.purpose):
            if of_kind(station.loads, "corrected"):
                proof, failures = correction_proof(*station, found.harmonics)
                details = {**found.details, "correction": proof}
                return replace(found, warnings=(*found.warnings, *failures), details=details)
        return found
