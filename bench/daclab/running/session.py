"""Opening a bench, real or simulated, so that its output goes off on every way out."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from daclab.config.drivers import driver_for, exit_is_a_fault
from daclab.config.model import Config
from daclab.errors import InputError
from daclab.methods.lookup import method_named, plan_setup
from daclab.model.arrays import Floats, Ints
from daclab.model.readings import Setup
from daclab.procedure.instruments import Instruments, driver_faults
from daclab.prompt import ask
from daclab.units import format_hz
from daclab_drivers import InstrumentError, Source, StaticSource
from daclab_drivers.base import Instrument
from daclab_drivers.names import as_we_know_it, member, transcribed

if TYPE_CHECKING:
    from daclab_drivers.sim import SimulatedBench

Given = Mapping[str, Instrument]
#: Looks on at a role's driver, from before it opens until it has closed.
Watch = Callable[[str, Instrument], AbstractContextManager[None]]


@dataclass(frozen=True)
class Session:
    setup: Setup
    instruments: Instruments
    simulator: SimulatedBench | None

    @exit_is_a_fault()
    def describe(self) -> dict[str, dict[str, Any]]:
        return {
            role: {"identity": driver.identity(), "settings": driver.settings()}
            for role, driver in _as_they_are_now(self.instruments).by_role().items()
        }

    def insert_notch(self, frequency_hz: float) -> None:
        if self.simulator is not None:
            self.simulator.insert_notch(frequency_hz)
        else:
            ask(f"Put in the filter that rejects {format_hz(frequency_hz)}, then press Enter. ")


def _as_they_are_now(instruments: Instruments) -> Instruments:
    """A user's driver may take one of our names for an attribute of its own at any time."""
    drivers: dict[str, Any] = instruments.by_role()
    return Instruments(**{role: as_we_know_it(driver) for role, driver in drivers.items()})


class _Mirrored:
    """A user's own source, whose patterns the simulated DAC plays too once it has taken them."""

    def __init__(self, source: Source, simulator: SimulatedBench) -> None:
        self._source, self._simulator = source, simulator

    def __getattr__(self, name: str) -> Any:
        return member(self._source, name)

    def play(self, codes: Ints, sample_rate_hz: float) -> None:
        sent = codes.copy()
        self._source.play(codes, sample_rate_hz)
        took_s = self.load_time_s(len(sent))
        self._simulator.play(sent, sample_rate_hz, self.full_scale_vpp or 1.0, took_s)

    def stop(self) -> None:
        self._source.stop()
        self._simulator.stop()


def _is_users_own(source: Source) -> bool:
    is_built_in = source.__class__.__module__.startswith("daclab_drivers.")
    return isinstance(source, StaticSource) or not is_built_in


def roles(config: Config, given: Given | None = None) -> tuple[str, ...]:
    method = method_named(config.measure.method)
    named = method.roles(config)
    has_own_meter = method.meter_fixes_shape and "meter" in (given or {})
    return (*named, "meter") if has_own_meter and "meter" not in named else named


def _require_suitable(config: Config, source: Source) -> None:
    is_static, plays_patterns = isinstance(source, StaticSource), "analyzer" in roles(config)
    if is_static and plays_patterns and source.limits.max_points == 1:
        raise InputError(
            f"measure.method: {config.measure.method} plays patterns, and this source holds one "
            "code at a time; use method: meter"
        )
    if config.source.sample_rate_hz is None and (plays_patterns or not is_static):
        raise InputError("source.sample_rate_hz: is missing; add it")


def build_instruments(
    config: Config, given: Given | None = None, resources: Mapping[str, object] | None = None
) -> Instruments:
    """The drivers that the method needs: those `given`, and the rest from the configuration."""
    given, resources = given or {}, resources or {}
    drivers = {}
    for role in roles(config, given):
        drivers[role] = driver_for(role, config, given.get(role), resources.get(role))
        if role == "source":
            _require_suitable(config, drivers[role])
    return Instruments(**drivers)


def simulated_levels(config: Config) -> Floats | None:
    """The measured curve that `simulate.dac.file` names."""
    from daclab.formats.curves import read_levels

    dac = config.simulate.dac
    if dac.file is None:
        return None
    codes, levels = read_levels(Path(dac.file), dac.column)
    if len(codes) != 2**config.dut.bits:
        raise InputError(
            f"simulate.dac.file: {dac.file} has {len(codes)} codes, and dut.bits needs "
            f"{2**config.dut.bits}; correct one of them"
        )
    return levels[codes.argsort()]


def make_simulator(
    config: Config,
    setup: Setup,
    simulated: list[str],
    noise_seed: int | None = None,
    link: str = "socket",
) -> SimulatedBench:
    from daclab_drivers.sim import SimulatedBench

    return SimulatedBench(
        config.simulate,
        bits=setup.bits,
        levels=simulated_levels(config),
        coding=config.dut.coding,
        interpolation=setup.interpolation,
        analog_filter=setup.analog_filter,
        fundamental_hz=setup.fundamental_hz,
        noise_seed=noise_seed,
        link=link,
        **{role: getattr(config, role).driver.lower() for role in simulated},
    )


@contextmanager
def _opened(role: str, driver: Instrument) -> Iterator[None]:
    with driver_faults(role):
        driver.__enter__()
    try:
        yield
    except BaseException as first:
        try:
            driver.__exit__(None, None, None)
        except (Exception, SystemExit) as error:
            # The first fault is the one to report, but an output left on must be known too.
            first.add_note(f"The {role} could not be shut down ({error}); check it by hand.")
        raise
    with driver_faults(role):
        driver.__exit__(None, None, None)


@contextmanager
def open_session(
    config: Config,
    given: Given,
    log: Callable[[str, str], None] | None = None,
    noise_seed: int | None = None,
    watch: Watch | None = None,
) -> Iterator[Session]:
    """Plan, connect, and plan again with what the instruments turn out to be."""
    instruments = build_instruments(config, given)
    setup = plan_setup(config, instruments)
    simulated = [
        r for r in roles(config) if r not in given and getattr(config, r).resource == "sim"
    ]
    with ExitStack() as stack:
        simulator = None
        if simulated:
            simulator = stack.enter_context(make_simulator(config, setup, simulated, noise_seed))
            built = {r: d for r, d in instruments.by_role().items() if r not in simulated}
            instruments = build_instruments(config, built, simulator.resources | simulator.cards)
        # The source opens last, so that it is the first to go off.
        for role, driver in reversed(instruments.by_role().items()):
            stack.enter_context(transcribed(driver, partial(log, role) if log else None))
            if watch:
                stack.enter_context(watch(role, driver))
            try:
                stack.enter_context(_opened(role, driver))
            except InstrumentError as error:
                raise type(error)(f"{role}: {error}") from error
        instruments = _as_they_are_now(instruments)
        with exit_is_a_fault():
            instruments.source.set_dac(setup.bits, config.dut.coding)
        if simulator and _is_users_own(instruments.source):
            mirrored = cast(Source, _Mirrored(instruments.source, simulator))
            instruments = replace(instruments, source=mirrored)
        yield Session(plan_setup(config, instruments), instruments, simulator)
