"""How `meter` is planned and costed, and where its other parts are."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from daclab.config.model import Config
from daclab.errors import InputError
from daclab.methods.base import Method, Plan
from daclab.methods.obstacles import (
    DC,
    HARMONICS,
    SMOOTH,
    SPECTRUM,
    STEPS,
    Obstacle,
    against,
    without_spectrum,
)
from daclab.model.arrays import Ints
from daclab.model.estimate import Estimate
from daclab.model.readings import Load, Setup
from daclab.procedure.guarded import GuardedBench
from daclab.procedure.instruments import Instruments
from daclab.stages.volts.estimator import MOST_BITS_UNASKED, estimate_meter
from daclab.stages.volts.inference import LEAST_CODES, MOST_CODES
from daclab.stages.volts.sweeps import (
    Choice,
    Cost,
    measure_chosen_codes,
    measure_codes,
    meter_steps,
    sweep_cost,
)
from daclab.units import format_duration
from daclab_drivers.base import Step

if TYPE_CHECKING:
    from daclab.report.single.view import View

#: What `measure.codes: auto` takes, checks included, unless a time or a band is given.
_USUAL_READINGS = 500
# With fewer codes than this besides one for each bit, the model has nothing to be tested by.
_SPARE_CODES = 16


def _codes(config: Config, setup: Setup) -> Ints:
    """The codes that the meter visits, ascending. For `auto`, those that it may visit."""
    wanted, lowest, top = config.measure.codes, setup.lowest_code, 2**setup.bits - 1
    if not isinstance(wanted, list):
        count = min(wanted if isinstance(wanted, int) else top + 1, top - lowest + 1)
        return np.rint(np.linspace(lowest, top, count)).astype(np.int64)
    if min(wanted) < lowest or max(wanted) > top or len(set(wanted)) < 3:
        raise InputError(f"measure.codes: give three or more different codes in {lowest}..{top}")
    return np.unique(wanted)


def _choice(config: Config, instruments: Instruments, setup: Setup) -> Choice | None:
    """None if the run need not choose: the codes are given, or it can afford them all."""
    measure, bits = config.measure, setup.bits
    if measure.codes != "auto":
        for key in ("max_time_s", "band_lsb"):
            if getattr(measure, key):
                raise InputError(f"measure.{key} needs measure.codes: auto; add that, or remove it")
        return None
    inner, least = 2**bits - 2 - setup.lowest_code, bits + _SPARE_CODES

    max_readings = None if measure.max_time_s or measure.band_lsb else _USUAL_READINGS

    def is_affordable(cost: Cost) -> bool:
        if measure.max_time_s:
            return cost.time_s <= measure.max_time_s
        return not max_readings or cost.readings <= max_readings

    may_stop_early = measure.band_lsb and inner > least
    if is_affordable(shortest := sweep_cost(instruments, bits, inner)) and not may_stop_early:
        return None
    for count in range(min(inner, MOST_CODES - 2), least - 1, -1):
        choice = Choice(count, measure.band_lsb, measure.max_time_s, max_readings)
        if is_affordable(shortest := choice.cost(instruments, bits)):
            return choice
    raise InputError(
        f"measure.max_time_s: this DAC needs at least {format_duration(shortest.time_s)} on this "
        "bench; raise it, or give measure.codes a count"
    )


def _unread_codes(config: Config, codes: Ints, is_chosen: bool) -> Iterator[Obstacle]:
    """Limits on every code and on the smooth curve, where the meter leaves codes out."""
    limits, bits, top = config.limits, config.dut.bits, 2**config.dut.bits - 1
    infers = is_chosen or (len(codes) >= LEAST_CODES and bits <= MOST_BITS_UNASKED)
    if not infers and len(codes) < top:
        reason = "no smooth curve is fitted to these codes"
        yield from against(config, SMOOTH, reason, "use measure.codes: auto")
    if infers and limits.allow_inferred:
        return
    remedy = "remove measure.codes to read them all" + ", or set limits.allow_inferred" * infers
    linearity = ("inl_lsb", "inl_best_fit_lsb", *STEPS)
    for names, (first, last) in ((linearity, limits.codes or (0, top)), (("tue_lsb",), (0, top))):
        # Some sources cannot play the lowest code.
        if is_chosen or not np.isin(np.arange(max(first, 1), last + 1), codes).all():
            yield from against(config, names, "the meter does not read every code", remedy)


class MeterSweep(Method):
    takes = ("measure.codes", "measure.max_time_s", "measure.band_lsb")
    needs_exact_codes = True

    def roles(self, config: Config) -> tuple[str, ...]:
        return "source", "meter"

    def plan(self, config: Config, instruments: Instruments, setup: Setup) -> Setup:
        if not _choice(config, instruments, setup):
            _codes(config, setup)
        return replace(setup, infers_codes=True)

    def forecast(self, config: Config, instruments: Instruments, setup: Setup) -> Plan:
        if choice := _choice(config, instruments, setup):
            return Plan(setup.method, *choice.cost(instruments, setup.bits))
        inner = len(_codes(config, setup)) - 2
        return Plan(setup.method, *sweep_cost(instruments, setup.bits, inner))

    def obstacles(
        self, config: Config, instruments: Instruments, setup: Setup
    ) -> Iterator[Obstacle]:
        yield from without_spectrum(config, (*HARMONICS, *SPECTRUM))
        codes, top = _codes(config, setup), 2**setup.bits - 1
        if codes[0] > 1 or codes[-1] < top:
            names = DC if codes[0] > 1 else ("gain_error_percent",)
            yield from against(config, names, "an end code is not read", "add it to measure.codes")
        yield from _unread_codes(config, codes, bool(_choice(config, instruments, setup)))

    def check_steps(self, bench: GuardedBench) -> Iterator[Step]:
        return meter_steps(bench, *_codes(bench.config, bench.setup)[[0, -1]])

    def measure(self, bench: GuardedBench) -> Setup:
        if choice := _choice(bench.config, bench.instruments, bench.setup):
            measure_chosen_codes(bench, choice)
        else:
            measure_codes(bench, _codes(bench.config, bench.setup))
        return bench.setup

    def estimate(self, setup: Setup, loads: list[Load]) -> Estimate:
        return estimate_meter(setup, loads)

    def view(self) -> type[View]:
        from daclab.methods.views.meter import MeterView

        return MeterView


METHOD = MeterSweep()
