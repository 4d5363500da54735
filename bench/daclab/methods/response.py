"""How `response` is planned and costed, and where its other parts are."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from daclab.config.model import Config
from daclab.methods.base import Method, Plan
from daclab.methods.obstacles import HARMONICS, SPECTRUM, Obstacle, without_curve, without_spectrum
from daclab.model.estimate import Estimate
from daclab.model.readings import Load, Setup
from daclab.procedure.cost import Work
from daclab.procedure.guarded import GuardedBench
from daclab.procedure.instruments import Instruments
from daclab.procedure.plan import plan_k, plan_tone
from daclab.procedure.self_test import self_test_work
from daclab.stages.response.estimator import estimate_response
from daclab.stages.response.procedure import (
    IMAGES,
    TONES_PER_BLOCK,
    measure_response,
    response_steps,
)
from daclab_drivers.base import Step

if TYPE_CHECKING:
    from daclab.report.single.view import View


class Response(Method):
    gives_curve = False

    def plan(self, config: Config, instruments: Instruments, setup: Setup) -> Setup:
        k = plan_k(config, instruments.source.limits, least=8, usual=16)
        # The table should reach below any fundamental that a later run picks.
        return plan_tone(config, instruments, replace(setup, k=k), lower_by=10)

    def forecast(self, config: Config, instruments: Instruments, setup: Setup) -> Plan:
        analyzer, loads = instruments.analyzer, config.measure.points
        assert analyzer is not None
        work = Work(2, 0, 14 + 2 * IMAGES) * loads + Work(2, 1, 5) * (loads // TONES_PER_BLOCK + 2)
        work += self_test_work(setup.bits)
        return Plan(
            setup.method,
            work.loads + work.small_loads,
            readings=work.readings,
            bench_time_s=work.time_s(instruments, setup),
            k=setup.k,
            cycles=setup.cycles,
            fundamental_hz=setup.fundamental_hz,
            rbw_hz=setup.rbw_hz,
            span_hz=analyzer.span_hz(setup.rbw_hz),
            attenuation_db=setup.attenuation_db,
        )

    def obstacles(
        self, config: Config, instruments: Instruments, setup: Setup
    ) -> Iterator[Obstacle]:
        yield from without_curve(config)
        yield from without_spectrum(config, (*HARMONICS, *SPECTRUM))

    def check_steps(self, bench: GuardedBench) -> Iterator[Step]:
        return response_steps(bench)

    def measure(self, bench: GuardedBench) -> Setup:
        measure_response(bench)
        return bench.setup

    def estimate(self, setup: Setup, loads: list[Load]) -> Estimate:
        return estimate_response(setup, loads)

    def view(self) -> type[View]:
        from daclab.methods.views.response import ResponseView

        return ResponseView


METHOD = Response()
