"""Serial ports, and their settings."""

from __future__ import annotations

import sys
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

from daclab_drivers.errors import SettingError
from daclab_drivers.links.link import SLICE_S, Link, as_os_error, check, pieces

# VISA's numbers for each choice.
_CHOICES: dict[str, dict[Any, int]] = {
    "data_bits": {7: 7, 8: 8},
    "parity": {"none": 0, "odd": 1, "even": 2},
    "stop_bits": {1: 10, 2: 20},
    "flow_control": {"none": 0, "xon-xoff": 1, "rts-cts": 2, "dtr-dsr": 4},
}
_PIECE_S = 0.5
# A 34401A takes 10 more characters after it has dropped its line.
_HANDSHAKE_BYTES, _DSR_POLL_S = 8, 0.002


@dataclass(frozen=True)
class SerialSettings:
    baud_rate: int = 9600
    data_bits: int = 8
    parity: str = "none"
    stop_bits: int = 1
    flow_control: str = "none"

    @property
    def bytes_per_s(self) -> float:
        """Half of what the line can carry, at up to 12 bits a character."""
        return self.baud_rate / 24

    def advice(self) -> str:
        """For an instrument that stays silent, or talks nonsense."""
        ours = ", ".join(f"{field.name}: {getattr(self, field.name)}" for field in fields(self))
        return (
            f"The port has {{{ours}}}. Give the instrument's own settings in the option serial, "
            "check that its RS-232 port is selected, and try a null-modem cable"
        )

    def changed(self, given: object) -> Self:
        """These settings with a user's laid over them."""
        names = [field.name for field in fields(self)]
        if not isinstance(given, Mapping) or not set(given) <= set(names):
            raise SettingError(f"serial takes the keys {', '.join(names)}; not {given!r}")
        settings = replace(self, **given)
        if type(settings.baud_rate) is not int or not 50 <= settings.baud_rate <= 10**7:
            raise SettingError("serial.baud_rate must be a whole number from 50 to 10000000")
        for name, choices in _CHOICES.items():
            value = getattr(settings, name)
            if type(value) not in (int, str) or value not in choices:
                listed = ", ".join(map(str, choices))
                raise SettingError(f"serial.{name} must be one of {listed}; not {value!r}")
        return settings

    def apply(self, handle: Any) -> None:
        """Set up a PyVISA resource."""
        handle.baud_rate = self.baud_rate
        for name, choices in _CHOICES.items():
            setattr(handle, name, choices[getattr(self, name)])


class SerialLink(Link):
    """pyvisa-py's own port, driven directly, so that a reply nobody asked for is seen."""

    sees_unasked = True

    def __init__(self, handle: Any, port: Any, bytes_per_s: float, timeout_s: float) -> None:
        self._handle, self._port, self.bytes_per_s = handle, port, bytes_per_s
        port.timeout, port.write_timeout = SLICE_S, timeout_s + _PIECE_S

    def send(self, parts: Sequence[memoryview], chunk_bytes: int | None, deadline: float) -> None:
        # Except on Windows, pyserial takes the setting and does no such handshake.
        shakes_hands = self._port.dsrdtr and sys.platform != "win32"
        step = _HANDSHAKE_BYTES if shakes_hands else round(self.bytes_per_s * _PIECE_S)
        for piece, _ in pieces(parts, min(chunk_bytes or step, step)):
            check(deadline)
            with as_os_error():
                if shakes_hands:
                    self._wait_for_dsr(deadline)
                self._port.write(bytes(piece))

    def _wait_for_dsr(self, deadline: float) -> None:
        self._port.flush()
        while not self._is_ready():
            check(deadline)
            time.sleep(_DSR_POLL_S)

    def _is_ready(self) -> bool:
        try:
            return bool(self._port.dsr)
        except OSError:  # A virtual port has no such line.
            return True

    def receive_into(self, view: memoryview, deadline: float, block_bytes: int | None) -> int:
        while True:
            check(deadline)
            with as_os_error():
                data = self._port.read(min(self._port.in_waiting or 1, len(view)))
            if data:
                view[: len(data)] = data
                return len(data)

    def unasked(self) -> bytes:
        with as_os_error():
            return bytes(self._port.read(self._port.in_waiting))

    def clear(self, deadline: float) -> None:
        """A port has no clear, and outlives a connection. Let the instrument finish talking."""
        with as_os_error():
            while self._port.read(4096):
                check(deadline)

    def close(self) -> None:
        with as_os_error():
            self._handle.close()
