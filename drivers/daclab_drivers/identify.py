"""Asking the instrument at an address who it is. Nothing is set, and no output goes on."""

from __future__ import annotations

import re
from contextlib import suppress
from pkgutil import resolve_name
from typing import NamedTuple

from daclab_drivers.errors import InstrumentError
from daclab_drivers.links.lines import LinePort, LineSettings
from daclab_drivers.links.ports import checked_resource, serial_device, visa_resource
from daclab_drivers.micropython.board import BoardInstrument
from daclab_drivers.registry import DRIVERS, drivers_of
from daclab_drivers.static import LevelLost

_TIMEOUT_S = 3.0
# How the shipped sketch answers anything but a code.
_SKETCH = "expected DAC and a code"


class Found(NamedTuple):
    role: str
    driver: str
    resource: str
    identity: str


def _answer(resource: str, backend: str | None, *lines: str) -> str:
    """The reply to the last of these lines, or nothing."""
    port = LinePort(resource)
    port.agree(LineSettings(backend))
    try:
        port.get_ready(_TIMEOUT_S)
        for line in lines:
            port.send(line, _TIMEOUT_S)
        return port.await_line(str, _TIMEOUT_S, wanted="reply")
    except LevelLost:
        return ""
    finally:
        port.disconnect()


def _scpi_driver(identity: str) -> tuple[str, str] | None:
    fields = ",".join(field.strip() for field in identity.split(","))
    for role in DRIVERS:
        for name, target in drivers_of(role).items():
            pattern = getattr(resolve_name(target), "_recognised", None)
            if pattern and re.match(f"{pattern},", fields, re.IGNORECASE):
                return role, name
    return None


def identify(address: str, backend: str | None = None) -> Found:
    """`address` is a VISA resource or a serial port."""
    resource = checked_resource(address)
    identity = _answer(resource, backend, "*IDN?")
    if known := _scpi_driver(identity):
        return Found(*known, visa_resource(resource), identity)
    if _SKETCH in identity:
        return Found("source", "text", resource, "daclab's Arduino sketch")
    advice = "Choose its driver by hand"
    if serial_device(resource):
        try:
            with BoardInstrument(resource, _TIMEOUT_S, None) as board:
                return Found("source", "micropython", resource, board.identity())
        except InstrumentError as error:
            advice = f"Nor is it a MicroPython board ({error}). {advice}"
    elif resource.upper().startswith("GPIB") and not identity:
        with suppress(InstrumentError):
            if "3458" in (model := _answer(resource, backend, "END ALWAYS", "ID?")):
                return Found("meter", "hp-3458a", resource, model)
    problem = f"is {identity[:100]!a}, which no driver knows" if identity else "ignores *IDN?"
    raise InstrumentError(f"{resource} {problem}. {advice}; see docs/instruments.md")
