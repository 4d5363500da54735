"""Serial ports by their everyday names, and one connection for all the drivers that name a port."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from typing import Any, TypeVar

from daclab_drivers.errors import SettingError

_VISA_SERIAL = re.compile(r"ASRL(.+?)(?:::INSTR)?", re.IGNORECASE)
_NOT_TEXT = re.compile(r"[^ -~\t\r\n\x04\x1b]")
_QUOTED_CHARACTERS = 120


def checked_resource(resource: object) -> str:
    if not isinstance(resource, str) or not resource.strip() or not resource.isprintable():
        raise SettingError(f"resource must name a port such as COM3, not {resource!r}")
    return resource.strip()


def serial_device(resource: str) -> str | None:
    """The system's name for a serial port, such as COM3 or /dev/ttyACM0. None for another link."""
    if found := _VISA_SERIAL.fullmatch(resource):
        resource = f"COM{found[1]}" if found[1].isdecimal() else found[1]
    if re.fullmatch(r"COM\d+", resource, re.IGNORECASE):
        return resource.upper()
    return None if "::" in resource else resource


def visa_resource(resource: str) -> str:
    device = None if "::" in resource else serial_device(resource)
    return f"ASRL{device.removeprefix('COM')}::INSTR" if device else resource


def is_garbled(text: str) -> bool:
    """Bytes at the wrong baud rate are mostly not ASCII. Text has an odd one at most."""
    return len(_NOT_TEXT.findall(text)) > len(text) / 4


def what_was_heard(text: str, baud_rate: int | None) -> str:
    """For a message about a reply that did not come. `baud_rate` is None off a serial line."""
    if baud_rate and is_garbled(text):
        return f"What came was garbled, so the baud rate is probably not {baud_rate}"
    if text.strip():
        return f"It said {text.strip()[-_QUOTED_CHARACTERS:]!a}"
    causes = f"the port, the baud rate of {baud_rate}" if baud_rate else "the address"
    return f"It said nothing; check {causes}, and that its program is running"


class SharedPort:
    """A port can be opened only once, so a source and a meter that name it share this object."""

    _users = 0

    def disconnect(self) -> None:
        raise NotImplementedError

    def leave(self) -> None:
        self._users -= 1
        if not self._users:
            del _IN_USE[next(key for key, port in _IN_USE.items() if port is self)]
            self.disconnect()


Port = TypeVar("Port", bound=SharedPort)
_IN_USE: dict[str, Any] = {}


def join(resource: str, kind: type[Port], make: Callable[[], Port]) -> Port:
    """The port that is in use under any spelling of this name, or else a new one."""
    device = serial_device(resource)
    key = os.path.realpath(device) if device else resource.upper()
    if key not in _IN_USE:
        _IN_USE[key] = make()
    port = _IN_USE[key]
    if not isinstance(port, kind):
        raise SettingError(f"the source and the meter share {resource}, so give both one driver")
    port._users += 1
    return port
