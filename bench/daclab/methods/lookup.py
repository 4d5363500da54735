"""The way in to the methods: each function finds one by its name, and adds what all share."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace
from importlib import import_module
from operator import attrgetter
from typing import TYPE_CHECKING

import numpy as np

from daclab.config.drivers import exit_is_a_fault
from daclab.config.limits import VOLTS_LIMITS
from daclab.config.model import Config
from daclab.errors import InputError
from daclab.findings.single import Findings
from daclab.method_names import METHODS
from daclab.methods.base import Method, Plan
from daclab.methods.obstacles import most_telling
from daclab.model.estimate import Capabilities, Estimate, Notice, contradiction
from daclab.model.readings import Load, Setup
from daclab.procedure.guarded import GuardedBench
from daclab.procedure.instruments import Instruments
from daclab.procedure.plan import plan_source
from daclab.stages.volts import spot_readings
from daclab.stages.volts.cross_check import is_dc, with_volts
from daclab.units import format_duration
from daclab_drivers.base import Step

if TYPE_CHECKING:
    from daclab.report.single.view import View

_OPTIONAL_KEYS = (
    "path.notch",
    "measure.verify_correction",
    "measure.codes",
    "measure.max_time_s",
    "measure.band_lsb",
)
# A source's level may differ from what it declares by this much, through a cable or a balun.
_LEVEL_DB = 4
# A run that takes this share longer than `measure.max_time_s` keeps both times, and says so.
_OVERRUN, _OVERRAN = 0.05, "overran_s"
_NOT_BIT_EXACT = Notice(
    "not-bit-exact",
    "This source is not known to pass codes unchanged to its converter. The curve is that of the "
    "whole channel, with any digital gain, calibration or resampling in it.",
)


def method_named(name: str) -> Method:
    if name not in METHODS:
        raise InputError(f"there is no method {name!r} in this daclab; upgrade it")
    method: Method = import_module(METHODS[name]).METHOD
    return method


def _has_both(instruments: Instruments) -> bool:
    return instruments.analyzer is not None and instruments.meter is not None


@exit_is_a_fault()
def plan_setup(config: Config, instruments: Instruments) -> Setup:
    """Every setting of a run. Raises InputError, with the remedy, if there can be none."""
    name = config.measure.method
    method, setup = method_named(name), plan_source(config, instruments)
    for key in _OPTIONAL_KEYS:
        if attrgetter(key)(config) and key not in method.takes:
            raise InputError(f"{key} does not go with method: {name}; remove it")
    if (config.pattern.headroom_db or 0) > method.most_headroom_db:
        raise InputError(
            f"pattern.headroom_db must be at most {method.most_headroom_db:g} for method: {name}; "
            "lower it, or use method: spectrum"
        )
    for key in VOLTS_LIMITS:
        if getattr(config.limits, key) and method.gives_curve and instruments.meter is None:
            raise InputError(f"limits.{key} needs a meter; add meter.driver and meter.resource")
    return method.plan(config, instruments, setup)


@exit_is_a_fault()
def forecast(config: Config, instruments: Instruments) -> Plan:
    """What a run will do and cost, worked out without touching an instrument."""
    setup = plan_setup(config, instruments)
    method = method_named(setup.method)
    plan = method.forecast(config, instruments, setup)
    plan = replace(plan, obstacles=most_telling(method.obstacles(config, instruments, setup)))
    if _has_both(instruments):
        loads, readings, time_s = spot_readings.cost(instruments)
        time_s += plan.bench_time_s
        plan = replace(
            plan,
            loads=plan.loads + loads,
            readings=plan.readings + readings,
            bench_time_s=time_s,
            max_time_s=plan.max_time_s and max(plan.max_time_s, time_s),
        )
    return replace(plan, relay_cycles=plan.loads * instruments.source.limits.relay_cycles_per_load)


def check_steps(bench: GuardedBench) -> Iterator[Step]:
    yield from method_named(bench.setup.method).check_steps(bench)
    if _has_both(bench.instruments):
        yield spot_readings.check_step(bench)


def measure(bench: GuardedBench) -> Setup:
    """Run the method. Returns the setup to store with the readings."""
    with spot_readings.spot_readings(bench) if _has_both(bench.instruments) else nullcontext():
        setup = method_named(bench.setup.method).measure(bench)
    allowed_s, taken_s = bench.config.measure.max_time_s, bench.clock.elapsed_s
    if allowed_s and bench.effort.is_timed and taken_s > allowed_s * (1 + _OVERRUN):
        bench.keep(_OVERRAN, [taken_s, allowed_s])
    return setup


def _estimate_or_explain(method: Method, setup: Setup, loads: list[Load]) -> Estimate:
    """Readings from a broken bench may give no curve at all. Their run must open even so."""
    try:
        with np.errstate(divide="raise", invalid="raise"):
            found = method.estimate(setup, [load for load in loads if not is_dc(load)])
        if found.curve is not None:
            found.curve.inl_lsb  # noqa: B018
        if dc_loads := list(filter(is_dc, loads)):
            found = with_volts(found, setup, dc_loads)
    except (ArithmeticError, InputError, np.linalg.LinAlgError):
        capabilities = Capabilities(setup.method, "no result")
        return Estimate(
            capabilities, setup.bits, None, warnings=(contradiction("The readings fit no curve"),)
        )
    return found


def _level_warning(setup: Setup, found: Estimate) -> list[Notice]:
    if found.carrier is None or setup.source_dbm is None:
        return []
    if abs(found.carrier.full_scale_dbm - setup.source_dbm) <= _LEVEL_DB:
        return []
    message = (
        f"A full-scale sine reaches the analyzer at {found.carrier.full_scale_dbm:+.1f} dBm, where "
        f"the source should give {setup.source_dbm:+.1f} dBm. Unless a pad or a balun explains "
        "that, check the cable, the termination, and how codes are aligned in the source's words."
    )
    return [Notice("level", message)]


def _assumed_warning(setup: Setup, found: Estimate, loads: list[Load]) -> list[Notice]:
    stepped = any(
        batch.attenuation_db > (load.tuning or setup).attenuation_db
        for load in loads
        for batch in load.batches
    )
    is_settled = setup.notch or stepped or "meter_shape" in found.details
    if (
        not (setup.receiver_assumed and found.measured)
        or is_settled
        or found.warns("distortion-assumed")
    ):
        return []
    message = (
        f"The digitizer's own H2 and H3 are not known, so the band allows for "
        f"{setup.receiver_dbc:g} dBc. State its distortion_dbc from its data sheet, or give it "
        "ranges to step through."
    )
    return [Notice("distortion-assumed", message)]


def _time_warning(loads: list[Load]) -> list[Notice]:
    return [
        Notice(
            "over-time",
            f"The run took {format_duration(taken_s)}, though measure.max_time_s is {allowed_s:g}. "
            "The instruments were slower than their drivers estimate, and a complete run needs "
            "every one of these readings. The result is sound.",
        )
        for load in loads
        if _OVERRAN in load.series
        for taken_s, allowed_s in [load.series[_OVERRAN]]
    ]


def estimate(setup: Setup, loads: list[Load]) -> Estimate:
    method = method_named(setup.method)
    found = _estimate_or_explain(method, setup, [load for load in loads if not load.spoiled])
    warnings = (
        *found.warnings,
        *_level_warning(setup, found),
        *_assumed_warning(setup, found, loads),
        *_time_warning(loads),
    )
    if (method.needs_exact_codes or found.every_code) and not setup.bit_exact:
        warnings += (_NOT_BIT_EXACT,)
    counts = {
        "loads": len(loads),
        "readings": sum(
            len(each.volts) + sum(len(b.numbers) for b in each.batches) for each in loads
        ),
        "spoiled_loads": sum(bool(load.spoiled) for load in loads),
    }
    # A method that has measured one of the errors gives the record itself.
    errors = {"instrument_errors": setup.errors.as_details()} if found.carrier else {}
    return replace(found, warnings=warnings, details={**errors, **found.details, **counts})


def view_of(result: Findings) -> View:
    """A result that no method measured, such as a table's, is shown as a plain curve."""
    from daclab.report.single.view import BlankView, View

    if result.estimate.curve is None and result.estimate.warns("bench-fault"):
        return BlankView(result)
    measured = result.method in METHODS
    return (method_named(result.method).view() if measured else View)(result)
