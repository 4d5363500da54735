"""Validate and plan every point before any is measured."""

from dataclasses import replace
from pathlib import Path

from daclab.config.document import BadKey
from daclab.config.drivers import MEASUREMENT_KEYS
from daclab.config.load import Study
from daclab.config.model import Config
from daclab.methods.base import Plan
from daclab.methods.lookup import forecast
from daclab.running.session import Given, build_instruments, roles, simulated_levels
from daclab.sweep.conditions import changes, maker
from daclab.sweep.result import Point, first_columns

# No plan depends on these.
_UNPLANNED = {"dut": {"name"}, "simulate": True, "record": True}


def plan_points(study: Study, given: Given) -> list[Plan]:
    """Each point's plan, in order. Points that differ in nothing that matters share one."""
    with study.document.locating():
        _check_axes(study, given)
    known: dict[str, Plan] = {}
    curves: set[object] = set()
    plans = []
    for position in study.positions():
        config = study.config(position)
        key = config.model_dump_json(exclude=_UNPLANNED)  # type: ignore[arg-type]
        curve = config.simulate.dac.file, config.simulate.dac.column, config.dut.bits
        with study.locating(position):
            if config.path.loss_table and not Path(config.path.loss_table).is_file():
                raise BadKey("path.loss_table", f"there is no file {config.path.loss_table}")
            if key not in known:
                known[key] = forecast(config, build_instruments(config, given))
            if curve not in curves and is_simulated(config, given):
                curves.add(curve)
                simulated_levels(config)
        plans.append(known[key])
    return plans


def total(study: Study, plans: list[Plan], wanted: set[int] | None = None) -> Plan:
    """The first plan, with the cost of all points, or of the `wanted` numbers, and settling."""
    state: dict[int, object] = {}
    chosen, settle_s = [], 0.0
    for number, (position, plan) in enumerate(zip(study.positions(), plans, strict=True), 1):
        if wanted is None or number in wanted:
            chosen.append(plan)
            conditions = [study.axes[n].condition for n in changes(study.axes, position, state)]
            settle_s += sum(condition.settle_s for condition in conditions if condition)
    return replace(
        plans[0],
        points=len(chosen),
        obstacles=tuple(dict.fromkeys(each for plan in chosen for each in plan.obstacles)),
        loads=sum(plan.loads for plan in chosen),
        relay_cycles=sum(plan.relay_cycles for plan in chosen),
        max_time_s=plans[0].max_time_s
        and settle_s + sum(plan.max_time_s or plan.bench_time_s for plan in chosen),
        readings=sum(plan.readings for plan in chosen),
        bench_time_s=settle_s + sum(plan.bench_time_s for plan in chosen),
    )


def is_simulated(config: Config, given: Given) -> bool:
    return any(r not in given and getattr(config, r).resource == "sim" for r in roles(config))


def _check_axes(study: Study, given: Given) -> None:
    taken = {*first_columns(Point(0, Path(), {})), "repeat"}
    for axis in study.axes:
        if axis.condition:
            if axis.keys[0] in taken:
                raise BadKey(axis.where, "summary.csv has a column of this name; choose another")
            maker(axis)
        for key in axis.keys:
            role, _, name = key.partition(".")
            # The rows would be labelled with values that never reached the instrument.
            if role in given and name and name not in MEASUREMENT_KEYS:
                raise BadKey(
                    axis.where,
                    f"{key} cannot change a {role} that is given as an object; "
                    f"name its class in {role}.driver, or set it from a condition",
                )
