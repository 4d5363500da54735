"""The one logged transport: messages out, replies in, and never a reply to another question.

After any failure the connection is dropped, since a late reply would answer the next query.
`reconnect` then starts afresh and makes sure that the same instrument is there.
"""

from __future__ import annotations

import math
import re
import threading
import time
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TypeVar

import numpy as np

from daclab_drivers.errors import InstrumentError, LinkError
from daclab_drivers.links.interrupt import FirstInterruptDeferred
from daclab_drivers.links.link import MAX_LINE_BYTES, Link
from daclab_drivers.links.link import SLOWEST_BYTES_PER_S as SLOWEST_BYTES_PER_S
from daclab_drivers.links.opening import advice, open_link
from daclab_drivers.links.serial import SerialSettings

T = TypeVar("T")

_MAX_STALE_LINES = 8
_RECEIVE_BYTES = 2048
# Room for a block's header and terminator.
_FRAMING_BYTES = 1024
_LOGGED_CHARACTERS = 240
# A prime, so that patterns of 2^K points do not line up from row to row.
_FOLD_WORDS = 1021
_PADDING = b"\0\r\n "
_BLOCK_HEADER = re.compile(b"|".join(rb"#%d(\d{%d})" % (n, n) for n in range(1, 10)))
# A Siglent oscilloscope may name the block first, as in `C1:WF DAT2,#9...`.
_NAMED_BLOCK_HEADER = re.compile(rb"[\w:, ]{0,24}(?:%b)" % _BLOCK_HEADER.pattern)


class Transport:
    """A connection to one instrument. `lock` is re-entrant, so a caller may hold it for longer."""

    def __init__(
        self, resource: str, backend: str, timeout_s: float, chunk_bytes: int | None = None
    ) -> None:
        self.resource, self.backend, self.timeout_s = resource, backend, timeout_s
        self.chunk_bytes = chunk_bytes
        self.log: Callable[[str], None] | None = None
        self.lock = threading.RLock()
        self.identity = ""
        #: Sent on connecting, for an instrument that must be told to listen.
        self.greeting = ""
        #: The wait after a command that has no reply, for an instrument that drops hasty ones.
        self.pause_s = 0.0
        self.serial = SerialSettings()
        #: Opens the link. A recording, or its replay, stands in here.
        self.dial: Callable[[], Link] = self._dial
        self._link: Link | None = None
        self._scratch = memoryview(bytearray(_RECEIVE_BYTES))
        self._received = bytearray()
        self._identifying = False

    @property
    def connected(self) -> bool:
        return self._link is not None

    @property
    def framed(self) -> bool:
        """Whether the link marks where a message ends. A raw socket does not."""
        return bool(self._link and self._link.framed)

    def open(self) -> None:
        """Connect and learn `identity`. A device clear upsets some, so it is the last resort."""
        with self.lock:
            needs_clear = self._attach().framed
            try:
                self._identify(expected=None)
            except InstrumentError as error:
                if self.resource.upper().startswith("ASRL"):
                    raise type(error)(f"{error}. {self.serial.advice()}") from error
                if not needs_clear:
                    raise
                self._attach(clear=True)
                self._identify(expected=None)

    def reconnect(self) -> None:
        """Connect again after a fault, to the same instrument only."""
        with self.lock:
            self._attach(clear=True)
            self._identify(expected=self.identity)

    def confirm_in_step(self) -> None:
        """Show that no reply so far was an earlier question's, where the link itself cannot."""
        with self.lock:
            if self._link and not self._link.sees_unasked:
                self._ask("*IDN?", 0.0, self._read_own_identity, _printable)

    def close(self) -> None:
        with self.lock:
            link, self._link = self._link, None
            self._received.clear()
            if link:
                with suppress(OSError):
                    link.close()

    def write(self, command: str) -> None:
        self._exchange(command, lambda link: self._send(link, _line(command)), lambda _: "")
        if self.pause_s:
            time.sleep(self.pause_s)

    def write_binary(self, prefix: str, payload: memoryview, *, header: bool = True) -> None:
        """Send `prefix`, a definite-length block header unless told otherwise, and the payload."""
        payload = payload.cast("B")
        if header:
            length = str(len(payload))
            prefix += f"#{len(length)}{length}"
        parts: list[bytes | memoryview] = [prefix.encode("ascii"), payload, b"\n"]
        if not header:
            # With no length to go by, a prefix that arrived alone could pass for an empty upload.
            parts = [b"".join(parts)]
        self._exchange(prefix, lambda link: self._send(link, *parts), lambda _: _summary(payload))

    def query(self, command: str, extra_s: float = 0.0) -> str:
        """Return a line of text, never empty, waiting `extra_s` longer than usual."""
        return self._ask(command, extra_s, self._read_line, _printable)

    def query_binary(
        self, command: str, size: int, header: re.Pattern[bytes] = _BLOCK_HEADER
    ) -> memoryview:
        """Return the `size` bytes that follow a header, whose last group must announce as many."""
        read = partial(self._read_binary, least=size, size=size, header=header)
        return self._ask(command, self.transfer_time_s(size), read, _summary)

    def query_block(self, command: str, most_bytes: int) -> memoryview:
        """Return a definite-length block of any size up to this."""
        read = partial(self._read_binary, least=0, size=most_bytes, header=_NAMED_BLOCK_HEADER)
        return self._ask(command, self.transfer_time_s(most_bytes), read, _summary)

    def transfer_time_s(self, size: int) -> float:
        """The longest that so many bytes may take."""
        return size / (self._link.bytes_per_s if self._link else SLOWEST_BYTES_PER_S)

    def _dial(self) -> Link:
        return open_link(self.resource, self.backend, self.timeout_s, self.serial)

    def _attach(self, clear: bool = False) -> Link:
        self.close()
        try:
            self._link = self.dial()
            if clear:
                try:
                    self._link.clear(time.monotonic() + self.timeout_s)
                except OSError:  # Not every instrument has it, and the link may be in any state.
                    self.close()
                    self._link = self.dial()
        except OSError as error:
            self._note(f"connect {self.resource} failed: {_reason(error)}")
            raise LinkError(
                f"cannot connect to {self.resource}: {_reason(error).rstrip('.')}. "
                + advice(self.resource, error)
            ) from error
        return self._link

    def _identify(self, expected: str | None) -> None:
        self._identifying = True
        try:
            self._note(f"connect {self.resource}")
            if self.greeting:
                self.write(self.greeting)
            identity = self._ask("*IDN?", 0.0, self._read_identity, _printable)
            if expected not in (None, identity):
                raise InstrumentError(f"{self.resource} was {expected!a} and is now {identity!a}")
        except BaseException:
            self.close()
            raise
        self.identity, self._identifying = identity, False

    def _ask(
        self,
        command: str,
        extra_s: float,
        read: Callable[[Link, float], T],
        describe: Callable[[T], str],
    ) -> T:
        def talk(link: Link) -> T:
            self._send(link, _line(command))
            return read(link, time.monotonic() + self.timeout_s + extra_s)

        return self._exchange(command, talk, lambda reply: f" -> {describe(reply)}")

    def _exchange(self, command: str, talk: Callable[[Link], T], describe: Callable[[T], str]) -> T:
        with self.lock, FirstInterruptDeferred():
            if self._link is None:
                raise LinkError(f"{self.resource} is not connected")
            started = time.monotonic()
            try:
                result = talk(self._link)
            except BaseException as error:
                self.close()
                reason = _reason(error)
                if isinstance(error, TimeoutError):
                    reason += f" after {time.monotonic() - started:.1f} s"
                self._note(f"{command} failed: {reason}")
                if isinstance(error, OSError):
                    raise LinkError(f"{self.resource}: {command} failed: {reason}") from error
                if isinstance(error, InstrumentError):
                    raise InstrumentError(f"{self.resource}: {command} {reason}") from None
                raise
            if self.log:
                self.log(command + describe(result))
            return result

    def _send(self, link: Link, *parts: bytes | memoryview) -> None:
        # Spare terminators and padding are harmless. Anything else would pass for our answer.
        stray = (self._received + link.unasked()).strip(_PADDING)
        self._received.clear()
        if stray and not self._identifying:
            raise OSError(f"the instrument sent {bytes(stray[:40])!r} unasked")
        size = sum(map(len, parts))
        if size < 65536:
            parts = (b"".join(parts),)
        deadline = time.monotonic() + self.timeout_s + size / link.bytes_per_s
        link.send([memoryview(part) for part in parts], self.chunk_bytes, deadline)

    def _receive_until(
        self,
        link: Link,
        deadline: float,
        enough: Callable[[bytearray], object],
        block_bytes: int | None = None,
    ) -> None:
        """Gather a line, a whole message, or else `enough`."""
        fresh = len(self._received)
        while True:
            # What precedes a reply is the previous one's padding, or its doubled terminator.
            if self._received and self._received[0] in _PADDING:
                self._received = self._received.lstrip(_PADDING)
            has_line = self._received.find(b"\n", max(len(self._received) - fresh, 0)) >= 0
            if self._received and (has_line or link.ended or enough(self._received)):
                return
            if len(self._received) > MAX_LINE_BYTES:
                raise InstrumentError("gave a reply with no end")
            fresh = link.receive_into(self._scratch, deadline, block_bytes)
            self._received += self._scratch[:fresh]

    def _read_line(self, link: Link, deadline: float) -> str:
        self._receive_until(link, deadline, lambda _: False)
        line, _, self._received = self._received.partition(b"\n")
        return line.strip(_PADDING).decode("latin-1")

    def _read_own_identity(self, link: Link, deadline: float) -> str:
        line = self._read_line(link, deadline)
        if line != self.identity:
            raise OSError(f"the instrument sent {line[:40]!a} unasked")
        return line

    def _read_identity(self, link: Link, deadline: float) -> str:
        """Skip what the instrument still owed to an earlier connection."""
        lines_left: float = _MAX_STALE_LINES
        while lines_left:
            line = self._read_line(link, deadline)
            if line.count(",") >= 3 and line[0].isalpha() and line.isprintable():
                return line
            # A block of samples holds any number of line feeds, so only the deadline ends it.
            lines_left = lines_left - 1 if line.isascii() and line.isprintable() else math.inf
        raise InstrumentError(f"gave {line[:40]!a}, which is not an instrument's identity")

    def _read_binary(
        self, link: Link, deadline: float, least: int, size: int, header: re.Pattern[bytes]
    ) -> memoryview:
        most = size + _FRAMING_BYTES
        self._receive_until(link, deadline, lambda d: header.match(d) or d[:2] == b"#0", most)
        found = header.match(self._received)
        if not found:
            raise InstrumentError(f"gave {bytes(self._received[:60])!r} in place of {size} bytes")
        if not least <= (announced := int(found[found.lastindex or 0])) <= size:
            raise InstrumentError(f"gave {announced} bytes in place of {size}")
        start, size = found.end(), announced
        # One spare byte takes the terminator if it comes. Some instruments send none.
        data = np.empty(size + 1, np.uint8).data
        early = self._received[start : start + size + 1]
        del self._received[: start + size + 1]
        filled = len(early)
        data[:filled] = early
        while filled < size or (filled == size and link.framed and not link.ended):
            filled += link.receive_into(data[filled:], deadline, most)
        if filled > size and data[size] not in _PADDING:
            raise InstrumentError(f"gave more than the {size} bytes expected")
        if link.framed and not link.ended:
            # An SDG marks no end, so a VISA library reads on into a second copy of its reply.
            self._received.clear()
            link.unasked()
        return data[:size]

    def _note(self, line: str) -> None:
        if self.log:
            self.log(line)


def _line(command: str) -> bytes:
    return command.encode("ascii") + b"\n"


def _reason(error: BaseException) -> str:
    if isinstance(error, TimeoutError):
        return "timed out"
    return getattr(error, "strerror", None) or str(error) or type(error).__name__


def _summary(data: bytes | memoryview) -> str:
    """Length and CRC-32. Long data is first added up in rows: a CRC takes longer than the wire."""
    rows, rest = divmod(len(data), 8 * _FOLD_WORDS)
    checksum = 0
    if rows:
        words = np.frombuffer(data, "<u8", rows * _FOLD_WORDS).reshape(rows, -1)
        checksum = zlib.crc32(np.add.reduce(words).data)
    return f"<{len(data)} bytes, checksum {zlib.crc32(data[len(data) - rest :], checksum):08x}>"


def _printable(reply: str) -> str:
    if len(reply) > _LOGGED_CHARACTERS:
        reply = f"{reply[:40]}... {_summary(reply.encode('latin-1'))}"
    return reply.encode("unicode_escape").decode("ascii")
