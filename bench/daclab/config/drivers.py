"""From names in a configuration to driver objects. Nothing here connects."""

import difflib
import importlib
import inspect
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from daclab.config.model import Config, Connection
from daclab.errors import InputError, exit_message
from daclab_drivers import Analyzer, Digitizer, InstrumentError, Meter, SettingError, Source
from daclab_drivers.base import Instrument
from daclab_drivers.digitizers.analyzer import DigitizerAnalyzer
from daclab_drivers.names import as_we_know_it
from daclab_drivers.registry import built_in, drivers_of

_BASES: dict[str, tuple[type, ...]] = {
    "source": (Source,),
    "analyzer": (Analyzer, Digitizer),
    "meter": (Meter,),
}
# These reach a person, a program or the user's own board, so the simulator has no model of them.
_UNSIMULATED = {
    "source": {
        "text": "daclab_drivers.text:TextSource",
        "command": "daclab_drivers.sources.command:CommandSource",
        "micropython": "daclab_drivers.micropython.source:MicroPythonSource",
        "manual": "daclab.manual:ManualSource",
    },
    "analyzer": {"manual": "daclab.manual:ManualAnalyzer"},
    "meter": {
        "hp-3458a": "daclab_drivers.meters.hp3458a:HP3458A",
        "text": "daclab_drivers.text:TextMeter",
        "micropython": "daclab_drivers.micropython.meter:MicroPythonMeter",
        "manual": "daclab.manual:ManualMeter",
    },
}
# These keys describe the measurement; every other one is an argument of the driver.
MEASUREMENT_KEYS = {"sample_rate_hz", "attenuation_db", "rbw_hz", "accuracy", "clock_ppm"}
_NOT_ARGUMENTS = {"driver", "options", *MEASUREMENT_KEYS}


@contextmanager
def exit_is_a_fault() -> Iterator[None]:
    """For code that runs a user's class, whose `sys.exit(0)` would end a script as a pass does."""
    try:
        yield
    except SystemExit as error:
        raise InstrumentError(exit_message(error)) from error


def _either(bases: type | tuple[type, ...]) -> str:
    return " or ".join(base.__name__ for base in (bases if isinstance(bases, tuple) else [bases]))


@exit_is_a_fault()
def import_subclass(target: str, base: type | tuple[type, ...], key: str) -> type:
    """The class that `module:Class` names, refused unless it extends `base`."""
    module_name, _, class_name = target.partition(":")
    try:
        found = getattr(importlib.import_module(module_name), class_name)
    except Exception as error:
        raise InputError(
            f"{key}: cannot import {target!r} ({error}); "
            "put the module beside the configuration file, or install it"
        ) from error
    if not (isinstance(found, type) and issubclass(found, base)):
        raise InputError(f"{key}: {target!r} is not a subclass of {_either(base)}; make it one")
    if missing := sorted(getattr(found, "__abstractmethods__", ())):
        raise InputError(f"{key}: {target!r} must define {' and '.join(missing)}")
    return found


def check_arguments(cls: type, arguments: Mapping[str, Any], key: str) -> None:
    """Blame `key` for any of a user's arguments that the constructor does not take."""
    signature = inspect.signature(cls)
    try:
        signature.bind(**arguments)
    except TypeError as error:
        accepted = ", ".join(signature.parameters) or "nothing"
        raise InputError(f"{key}: {error}; {cls.__name__} takes {accepted}") from None


@exit_is_a_fault()
def construct(cls: type, arguments: Mapping[str, Any], key: str) -> Any:
    check_arguments(cls, arguments, key)
    try:
        return cls(**arguments)
    except (SettingError, TypeError, ValueError) as error:
        raise InputError(f"{key}: {error}") from error


def known_drivers(role: str) -> dict[str, str]:
    """Every name that `driver` may have, with its class as module:Class."""
    return drivers_of(role) | _UNSIMULATED[role]


def _driver_class(role: str, name: str | None) -> type:
    known = known_drivers(role)
    folded = (name or "").lower()
    if folded in known or ":" in folded:
        return import_subclass(known.get(folded, str(name)), _BASES[role], f"{role}.driver")
    close = difflib.get_close_matches(folded, known, 1)
    problem = "is missing" if name is None else f"{name!r} is unknown"
    hint = f"did you mean {close[0]}? Use" if close else "use"
    raise InputError(f"{role}.driver {problem}; {hint} {', '.join(known)}, or my_module:MyClass")


def _build(role: str, section: Connection, resource: object) -> Any:
    cls = _driver_class(role, section.driver)
    name = built_in(role, section.driver)
    if section.resource is None and name:
        wanted = "device's name" if name == "audio" else "instrument's address"
        raise InputError(f"{role}.resource is missing; give the {wanted}, or sim")
    if section.resource == "sim" and not name:
        raise InputError(f"{role}.resource: {section.driver} has no simulator; remove this key")
    arguments = section.model_dump(exclude=_NOT_ARGUMENTS, exclude_none=True)
    if twice := arguments.keys() & section.options.keys():
        raise InputError(f"{role}.{min(twice)} is also under {role}.options; remove one")
    if section.resource == "sim":
        # Planning comes before the simulator has a port, and needs only a well-formed address.
        unserved = "ip:127.0.0.1:1" if name == "iio" else "TCPIP::127.0.0.1::1::SOCKET"
        arguments["resource"] = resource or unserved
    return construct(cls, arguments | section.options, role)


@exit_is_a_fault()
def driver_for(role: str, config: Config, given: Instrument | None, resource: object) -> Any:
    """The driver that was `given`, or else the one that the configuration names."""
    driver = _build(role, getattr(config, role), resource) if given is None else given
    if not isinstance(driver, _BASES[role]):
        raise InputError(f"the {role} must be a daclab_drivers.{_either(_BASES[role])}")
    return DigitizerAnalyzer(driver) if isinstance(driver, Digitizer) else as_we_know_it(driver)
