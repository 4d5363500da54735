"""How `spectrum` is planned and costed, and where its other parts are."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from daclab.config.model import Config
from daclab.methods.base import Method, Plan
from daclab.methods.obstacles import Obstacle, known_distortion, under_distortion, without_curve
from daclab.model.estimate import Estimate
from daclab.model.readings import Load, Setup
from daclab.procedure.guarded import GuardedBench
from daclab.procedure.instruments import Instruments
from daclab.stages.spurs.estimator import estimate_spectrum
from daclab.stages.spurs.lines import steps_attenuator
from daclab.stages.spurs.places import harmonics_hz
from daclab.stages.spurs.planning import least_time_s, least_work, max_time_s, plan_spectrum
from daclab.stages.spurs.procedure import measure_spectrum, spectrum_steps
from daclab_drivers.base import Step

if TYPE_CHECKING:
    from daclab.report.single.view import View

# With no attenuation a mid-range analyzer has -150 dBm/Hz of noise, and a run sees about 7 dB under
# that. A plan's attenuation is in whole steps, of which a run saves about 3 dB.
_LEAST_DBM_HZ = -160.0


class Spectrum(Method):
    takes = (
        "path.notch",
        "measure.max_time_s",
    )
    gives_curve = False
    most_headroom_db = 80

    def plan(self, config: Config, instruments: Instruments, setup: Setup) -> Setup:
        return plan_spectrum(config, instruments, setup)

    def forecast(self, config: Config, instruments: Instruments, setup: Setup) -> Plan:
        analyzer, work = instruments.analyzer, least_work(instruments, setup)
        assert analyzer is not None
        return Plan(
            setup.method,
            work.loads + work.small_loads,
            readings=work.readings,
            bench_time_s=least_time_s(config, instruments, setup),
            k=setup.k,
            cycles=setup.cycles,
            harmonics=setup.harmonics,
            fundamental_hz=setup.fundamental_hz,
            highest_hz=float(harmonics_hz(setup).max()),
            rbw_hz=setup.rbw_hz,
            span_hz=analyzer.span_hz(setup.rbw_hz),
            attenuation_db=setup.attenuation_db,
            max_time_s=max_time_s(config, instruments, setup),
        )

    def obstacles(
        self, config: Config, instruments: Instruments, setup: Setup
    ) -> Iterator[Obstacle]:
        yield from without_curve(config)
        # The notch goes in for the noise alone, so it does not help the harmonics.
        if distortion := known_distortion(replace(setup, notch=False)):
            if setup.receiver_dbc is None:
                remedy = "use an analyzer with less distortion, whose driver sets its attenuator"
                distortion = replace(distortion, remedy=remedy)
            yield from under_distortion(config, distortion)
        limit_dbm_hz, least_dbm_hz = config.limits.nsd_dbm_hz, _LEAST_DBM_HZ + setup.attenuation_db
        notch_would_help = steps_attenuator(setup) and not setup.notch
        if limit_dbm_hz and limit_dbm_hz < least_dbm_hz and notch_would_help:
            reason = (
                f"behind the attenuation that the tone needs, an ordinary analyzer's noise "
                f"hides a density under about {least_dbm_hz:.0f} dBm/Hz"
            )
            yield Obstacle("nsd_dbm_hz", reason, "set path.notch", certain=False)

    def check_steps(self, bench: GuardedBench) -> Iterator[Step]:
        return spectrum_steps(bench)

    def measure(self, bench: GuardedBench) -> Setup:
        return measure_spectrum(bench)

    def estimate(self, setup: Setup, loads: list[Load]) -> Estimate:
        return estimate_spectrum(setup, loads)

    def view(self) -> type[View]:
        from daclab.methods.views.spectrum import SpectrumView

        return SpectrumView


METHOD = Spectrum()
