"""How `meter` is planned and costed, and where its other parts are."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from daclab.config.model import Config
from daclab.errors import InputError
from daclab.methods.base import Method, Plan
from daclab.model.arrays import Ints
from daclab.model.estimate import Estimate
from daclab.model.readings import Load, Setup
from daclab.procedure.guarded import GuardedBench
from daclab.procedure.instruments import Instruments
from daclab.procedure.self_test import self_test_work
from daclab.stages.volts.estimator import estimate_meter
from daclab.stages.volts.procedure import (
    CODES_PER_VISIT,
    PATTERN_POINTS,
    READINGS_PER_VISIT,
    measure_meter,
    meter_steps,
)
from daclab_drivers.base import Step

if TYPE_CHECKING:
    from daclab.report.single.view import View


def _codes(config: Config, setup: Setup) -> Ints:
    """The codes that the meter visits, ascending."""
    wanted, lowest, top = config.measure.codes, setup.lowest_code, 2**setup.bits - 1
    if wanted == "auto":
        raise InputError("measure.codes: give a count or a list")
    if not isinstance(wanted, list):
        count = min(wanted or top + 1, top - lowest + 1)
        return np.rint(np.linspace(lowest, top, count)).astype(np.int64)
    if min(wanted) < lowest or max(wanted) > top or len(set(wanted)) < 3:
        raise InputError(f"measure.codes: give three or more different codes in {lowest}..{top}")
    return np.unique(wanted)


class MeterSweep(Method):
    takes = ("measure.codes",)
    needs_exact_codes = True

    def roles(self, config: Config) -> tuple[str, ...]:
        return "source", "meter"

    def plan(self, config: Config, instruments: Instruments, setup: Setup) -> Setup:
        _codes(config, setup)
        return setup

    def forecast(self, config: Config, instruments: Instruments, setup: Setup) -> Plan:
        assert instruments.meter is not None
        inner = len(_codes(config, setup)) - 2
        visits = 2 * (max(inner // CODES_PER_VISIT, 2) + 1)
        loads, readings = inner + visits, inner + visits * READINGS_PER_VISIT
        checks = 2 * (visits // 2 + self_test_work(setup.bits).small_loads)
        loads, readings = loads + checks, readings + checks
        time_s = loads * instruments.source.load_time_s(PATTERN_POINTS)
        time_s += readings * instruments.meter.reading_time_s()
        return Plan(setup.method, loads, readings, time_s)

    def check_steps(self, bench: GuardedBench) -> Iterator[Step]:
        return meter_steps(bench, _codes(bench.config, bench.setup))

    def measure(self, bench: GuardedBench) -> Setup:
        measure_meter(bench, _codes(bench.config, bench.setup))
        return bench.setup

    def estimate(self, setup: Setup, loads: list[Load]) -> Estimate:
        return estimate_meter(setup, loads)

    def view(self) -> type[View]:
        from daclab.methods.views.meter import MeterView

        return MeterView


METHOD = MeterSweep()
