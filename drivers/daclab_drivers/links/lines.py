"""Lines of text to and from firmware that is not SCPI, and may echo, chatter or restart."""

from __future__ import annotations

import re
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import TypeVar

from daclab_drivers.errors import InstrumentError, LinkError, SettingError
from daclab_drivers.links.interrupt import FirstInterruptDeferred
from daclab_drivers.links.link import MAX_LINE_BYTES, Link
from daclab_drivers.links.opening import advice, open_link
from daclab_drivers.links.ports import (
    SharedPort,
    is_garbled,
    serial_device,
    visa_resource,
    what_was_heard,
)
from daclab_drivers.links.serial import SerialSettings
from daclab_drivers.static import LevelLost

T = TypeVar("T")

# Opening the port resets most Arduinos, whose boot loader then runs for a second or more.
_SERIAL_STARTUP_S, _OTHER_STARTUP_S = 2.0, 0.2
# Whatever is said in so many first exchanges is routine, and so is what is said this often.
_LEARNING_EXCHANGES, _ROUTINE_TIMES = 4, 3
_POLL_S = 0.02
REFUSAL = re.compile(r"\b(?:not|err|error|fail|failed|invalid|unknown)\b", re.IGNORECASE)


@dataclass(frozen=True)
class LineSettings:
    """What the drivers on one port must agree on. None leaves the choice to the other driver."""

    backend: str | None = None
    serial: SerialSettings | None = None
    ending: str | None = None
    startup_s: float | None = None


def _wording(line: str) -> str:
    """A line without its numbers, so that one reply is like the next."""
    words = re.findall("[a-z]{3,}", line.lower())
    return " ".join(word for word in words if word.strip("abcdefx"))


def _acknowledges(reply: str, line: str) -> bool:
    """Whether the line holds the reply as a word of its own. "Not ok" is not "ok"."""
    before = r"(?<!\w)" if reply[0].isalnum() else ""
    after = r"(?!\w)" if reply[-1].isalnum() else ""
    rest, count = re.subn(before + re.escape(reply) + after, " ", line, flags=re.IGNORECASE)
    return bool(count) and not REFUSAL.search(rest)


class LinePort(SharedPort):
    """Nothing tells of a restart but what the board prints, so any unusual line counts as one."""

    def __init__(self, resource: str) -> None:
        self.resource, self._is_serial = resource, serial_device(resource) is not None
        #: Grows whenever the board may have forgotten what it was told.
        self.starts = 0
        self._settings = LineSettings()
        self._link: Link | None = None
        self._booting = False
        self._partial = ""
        self._unechoed: deque[str] = deque(maxlen=16)
        self._exchanges = 0
        self._times_said: Counter[str] = Counter()

    def agree(self, given: LineSettings) -> None:
        """Take a driver's settings. The next `connect` applies them."""
        for field in fields(given):
            ours, theirs = getattr(self._settings, field.name), getattr(given, field.name)
            if theirs is None or theirs == ours:
                continue
            if ours is not None:
                raise SettingError(
                    f"the source and the meter share {self.resource}, but differ in "
                    f"{field.name}; give it only once"
                )
            self._settings = replace(self._settings, **{field.name: theirs})
            if field.name in ("backend", "serial"):
                self.disconnect()

    def connect(self, timeout_s: float) -> None:
        if self._link:
            return
        resource = visa_resource(self.resource)
        try:
            self._link = open_link(
                resource, self._settings.backend or "@py", timeout_s, self._serial
            )
        except OSError as error:
            raise LinkError(
                f"cannot connect to {self.resource}: {error.strerror or error}. "
                + advice(resource, error)
            ) from error
        self._booting = True

    def disconnect(self) -> None:
        link, self._link = self._link, None
        if link:
            with suppress(OSError):
                link.close()

    def get_ready(self, timeout_s: float) -> None:
        """Connect if need be, and let a board that has just started finish talking."""
        self.connect(timeout_s)
        if not self._booting:
            return
        startup_s = self._settings.startup_s
        if startup_s is None:
            startup_s = _SERIAL_STARTUP_S if self._is_serial else _OTHER_STARTUP_S
        deadline = time.monotonic() + startup_s
        with self._talking() as link:
            while link.unasked() or startup_s:
                if time.monotonic() > deadline:
                    break
                time.sleep(_POLL_S)
        self._booting, self._partial = False, ""
        self.starts += 1

    def send(self, line: str, timeout_s: float) -> None:
        self._listen()
        data = (line + (self._settings.ending or "\n")).encode("ascii")
        with self._talking() as link:
            try:
                link.send([memoryview(data)], None, time.monotonic() + timeout_s)
            except TimeoutError:
                raise OSError("it takes no more data") from None
        self._unechoed.append(line.strip())
        self._exchanges += 1

    def sending_time_s(self, line: str) -> float:
        """How long after `send` the line may still be on the wire."""
        return (len(line) + 2) / self._serial.bytes_per_s if self._is_serial else 0.0

    def _listen(self) -> None:
        """Take what has come unasked, so that it cannot pass for a reply."""
        with self._talking() as link:
            data = b""
            while len(data) < MAX_LINE_BYTES and (more := link.unasked()):
                data += more
        for line in self._lines(data):
            if not self._is_echo(line):
                self._check_routine(line)
        self._check_legible(self._partial)
        # A prompt has no line ending. It is no part of the next reply, but an echo's start is kept.
        if not any(sent.startswith(self._partial.strip()) for sent in self._unechoed):
            self._partial = ""

    def await_line(self, understand: Callable[[str], T | None], timeout_s: float, wanted: str) -> T:
        """What `understand` makes of the first line, echoes apart, that it does not find None."""
        for lines in self._arrivals(timeout_s, wanted):
            replies = [line for line in lines if not self._is_echo(line)]
            understood = [each for each in map(understand, replies) if each is not None]
            for line in replies:
                self._check_routine(line)
            if understood:
                break
        self._unechoed.clear()
        return understood[0]

    def await_acknowledgement(self, reply: str, timeout_s: float) -> None:
        """Wait for a line that holds `reply`. Alone, as a prompt is, it needs no line ending."""
        acknowledges = partial(_acknowledges, reply)
        for lines in self._arrivals(timeout_s, f"reply {reply!r}"):
            for line in lines:
                if not (acknowledges(line) or self._is_echo(line)):
                    self._check_routine(line)
            if any(map(acknowledges, lines)) or self._partial.strip() == reply:
                break
        self._unechoed.clear()

    def expect_anything(self) -> None:
        """Take whatever the next few lines bring as routine, as a driver's first lines need."""
        self._exchanges = 0

    def _arrivals(self, timeout_s: float, wanted: str) -> Iterator[list[str]]:
        """The lines that each further piece of a reply completes, until the time is up."""
        deadline, scratch, heard = time.monotonic() + timeout_s, bytearray(2048), ""
        sent = self._unechoed[-1]
        while True:
            try:
                with self._talking() as link:
                    data = scratch[: link.receive_into(memoryview(scratch), deadline, None)]
            except TimeoutError:
                # On a new connection, a late reply cannot answer the next line.
                self.disconnect()
                baud_rate = self._serial.baud_rate if self._is_serial else None
                raise LevelLost(
                    f"{self.resource}: {sent!r} got no {wanted} in {timeout_s:g} s. "
                    + what_was_heard(heard, baud_rate)
                ) from None
            heard = heard[-1000:] + data.decode("latin-1")
            yield self._lines(data + b"\n" * link.ended)

    @property
    def _serial(self) -> SerialSettings:
        return self._settings.serial or SerialSettings()

    def _lines(self, data: bytes | bytearray) -> list[str]:
        *lines, self._partial = re.split("[\r\n]", self._partial + data.decode("latin-1"))
        if len(self._partial) > MAX_LINE_BYTES:
            self.disconnect()
            raise InstrumentError(f"{self.resource} sent a line with no end")
        return [stripped for line in lines if (stripped := line.strip("\0 \t"))]

    def _is_echo(self, line: str) -> bool:
        for sent in self._unechoed:
            # A prompt may come before it.
            if re.fullmatch(r"(?:.*[>$#:] ?)?" + re.escape(sent), line[-1000:]):
                self._unechoed.remove(sent)
                return True
        return False

    def _check_legible(self, text: str) -> None:
        if self._is_serial and is_garbled(text):
            self._booting = True
            raise LevelLost(f"{self.resource}: {what_was_heard(text, self._serial.baud_rate)}")

    def _check_routine(self, line: str) -> None:
        self._check_legible(line)
        wording = _wording(line)
        if not wording or self._times_said[wording] >= _ROUTINE_TIMES:
            return
        if self._exchanges <= _LEARNING_EXCHANGES:
            self._times_said[wording] = _ROUTINE_TIMES
            return
        self._times_said[wording] += 1
        self._booting = True
        raise LevelLost(f"{self.resource} said {line[:80]!a}, so it may have been reset")

    @contextmanager
    def _talking(self) -> Iterator[Link]:
        if self._link is None:
            raise LinkError(f"{self.resource} is not connected")
        try:
            with FirstInterruptDeferred():
                yield self._link
        except TimeoutError:
            raise
        except OSError as error:
            self.disconnect()
            raise LinkError(
                f"lost the connection to {self.resource} ({error.strerror or error}). "
                "It was unplugged, or the board was reset or switched off"
            ) from error
