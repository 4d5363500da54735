"""GPIB through a Prologix adapter, on a socket or a serial port. Instruments can share one."""

from __future__ import annotations

import math
import re
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from daclab_drivers.links.link import Link, PollingLink, as_os_error, check

PORT, BAUD_RATE = 1234, 115_200
#: The kind of adapter, its host or serial port, and the instrument's GPIB address.
RESOURCE = re.compile(r"PRLGX-(TCPIP|ASRL)\d*::(.+)::([12]?\d|30)::INSTR", re.IGNORECASE)

# The adapter gives up on a silent instrument after 3 s at most, and does not say so.
_READ_MS, _GIVEN_UP_S = 3000, 3.5
_SETUP = (
    "savecfg 0",  # Or each change of address would wear its EEPROM.
    *("mode 1", "auto 0", f"read_tmo_ms {_READ_MS}"),
    *("eos 3", "eoi 1", "eot_enable 0"),  # Add no characters, and mark a message's end.
)
_SPECIAL = b"\x1b\r\n+"


class _Adapter:
    """It takes one connection only, which lasts while any instrument has a link."""

    def __init__(self, dial: Callable[[], Link]) -> None:
        self._dial = dial
        self._wire: Link | None = None
        self.users = 0
        #: A reply was abandoned, and could pass for another instrument's.
        self.may_be_talking = False

    @contextmanager
    def wire(self, deadline: float) -> Iterator[Link]:
        try:
            if self._wire is None:
                self._wire = self._dial()
                self._wire.send([memoryview(_commands(*_SETUP))], None, deadline)
            yield self._wire
        except TimeoutError:
            raise
        except OSError:
            self.disconnect()
            raise

    def disconnect(self) -> None:
        wire, self._wire = self._wire, None
        if wire:
            with suppress(OSError):
                wire.close()


_ADAPTERS: dict[object, _Adapter] = {}


def _commands(*commands: str) -> bytes:
    return "".join(f"++{command}\n" for command in commands).encode("ascii")


class PrologixLink(Link):
    """Replies come with no mark at their end, and wait in the instrument until asked for."""

    def __init__(
        self, adapter_name: object, dial: Callable[[], Link], address: str, timeout_s: float
    ) -> None:
        self._name, self._address = adapter_name, address
        self._adapter = _ADAPTERS.get(adapter_name) or _Adapter(dial)
        with self._adapter.wire(time.monotonic() + timeout_s) as wire:
            self.bytes_per_s = wire.bytes_per_s
        self._adapter.users += 1
        _ADAPTERS[adapter_name] = self._adapter
        # When the adapter must next be told to read, and whether some of a reply is still due.
        self._ask_at, self._is_waiting = 0.0, False

    def send(self, parts: Sequence[memoryview], chunk_bytes: int | None, deadline: float) -> None:
        message = b"".join(parts)
        for byte in _SPECIAL:
            message = message.replace(bytes([byte]), bytes([0x1B, byte]))
        self._put(message + b"\n", chunk_bytes, deadline)

    def receive_into(self, view: memoryview, deadline: float, block_bytes: int | None) -> int:
        with self._adapter.wire(deadline) as wire:
            while True:
                if time.monotonic() >= self._ask_at:
                    self._put(_commands("read eoi"), None, deadline)
                    self._ask_at = time.monotonic() + _GIVEN_UP_S
                self._is_waiting = True
                try:
                    count = wire.receive_into(view, min(self._ask_at, deadline), block_bytes)
                except TimeoutError:
                    check(deadline)
                    continue
                # A late terminator is the last reply's, and not the start of this one.
                if bytes(view[:count]).strip():
                    self._ask_at = math.inf
                self._is_waiting = view[count - 1] != ord("\n")
                return count

    def clear(self, deadline: float) -> None:
        self._put(_commands("clr"), None, deadline)

    def close(self) -> None:
        adapter = self._adapter
        adapter.may_be_talking |= self._is_waiting
        adapter.users -= 1
        if not adapter.users:
            del _ADAPTERS[self._name]
            adapter.disconnect()

    def _put(self, data: bytes, chunk_bytes: int | None, deadline: float) -> None:
        if self._adapter.may_be_talking:
            deadline += self._wait_for_silence(deadline + _GIVEN_UP_S)
        self._ask_at, self._is_waiting = 0.0, False
        with self._adapter.wire(deadline) as wire:
            wire.unasked()  # The terminator that follows a block.
            try:
                addressed = _commands(f"addr {self._address}") + data
                wire.send([memoryview(addressed)], chunk_bytes, deadline)
            except BaseException:
                self._adapter.disconnect()  # Half a message would swallow the next one.
                raise

    def _wait_for_silence(self, deadline: float) -> float:
        """Return how long it took."""
        started, scratch = time.monotonic(), memoryview(bytearray(4096))
        with self._adapter.wire(deadline) as wire, suppress(TimeoutError):
            while time.monotonic() < deadline:
                wire.receive_into(scratch, time.monotonic() + _GIVEN_UP_S, None)
        self._adapter.may_be_talking = False
        return time.monotonic() - started


class BorrowedWire(PollingLink):
    """The connection to an adapter that a script has opened with pyvisa-py, and keeps.

    Its own reads would give an instrument 50 ms to answer, so only its bytes are used.
    """

    def __init__(self, adapter_session: Any) -> None:
        self._session = adapter_session

    def send(self, parts: Sequence[memoryview], chunk_bytes: int | None, deadline: float) -> None:
        self._session._gpib_addr = ""  # So that the script's next exchange sets its address again.
        with as_os_error():
            self._session.write_oob(b"".join(parts))

    def _fetch(self, block_bytes: int | None, deadline: float) -> tuple[bytes, bool]:
        self._session.plus_plus_read = False
        while True:
            check(deadline)
            with as_os_error():
                if data := self._session.read(4096)[0]:
                    return data, False

    def close(self) -> None:
        """The script closes it."""
