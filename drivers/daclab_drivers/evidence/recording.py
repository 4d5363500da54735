"""A built-in SCPI driver's calls, and every byte that passed under each, as a list of events.

| Event | Holds |
|---|---|
| `driver` | The class, and its keyword arguments |
| `call`, then `returned` or `raised` | A method or check step, its arguments, and how it ended |
| `dial`, `clear`, `sent`, `received`, `unasked` | The link's side. Any of these may have `failed` |
| `cut` | The recording grew too long, and ends here |
"""

from __future__ import annotations

import base64
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from daclab_drivers.base import Step
from daclab_drivers.links.link import Link
from daclab_drivers.scpi import ScpiInstrument

_MOST_BYTES = 8 << 20
_WHOLE_COMMAND_BYTES = 240
_CALLS = (
    *("open", "close", "set_dac", "play", "stop", "measure_volts", "capture"),
    *("set_attenuation", "set_rbw", "prepare", "measure", "find_tone"),
    *("zero_span", "set_preamplifier", "set_range"),
)


@dataclass
class Event:
    kind: str
    #: Fit for JSON, except that the data of `received` and `unasked` is still bytes.
    value: Any = None
    #: For `received`: the last byte was marked as the end of its message.
    ended: bool = False


def packed(data: bytes | bytearray) -> str:
    return base64.b64encode(zlib.compress(data, 1)).decode("ascii")


def plain(value: Any) -> Any:
    """An argument or result, fit for JSON. Long arrays are compressed."""
    if isinstance(value, np.ndarray) and value.size > 256:
        narrow = value.astype("<i4" if value.dtype.kind in "iu" else "<f8")
        return {"dtype": narrow.dtype.str, "zlib": packed(narrow.tobytes())}
    if isinstance(value, np.ndarray):
        return {"array": value.tolist()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    return value.item() if isinstance(value, np.generic) else value


def sent_text(parts: Sequence[memoryview]) -> str:
    """A command as it stands, or the start and checksum of an upload."""
    message = b"".join(parts)
    if len(message) <= _WHOLE_COMMAND_BYTES:
        return message.decode("latin-1")
    return f"{message[:32].decode('latin-1')}<{len(message)} bytes, CRC {zlib.crc32(message):08x}>"


class Recording:
    def __init__(self) -> None:
        self.events: list[Event] = []
        self._room_bytes = _MOST_BYTES
        self._calling = self._cut = False

    def add(self, event: Event, size: int = 0) -> None:
        if self._cut:
            return
        self._room_bytes -= size
        last = self.events[-1] if self.events else None
        if last and last.kind == event.kind == "received" and not last.ended:
            # Joined, so that a serial number is never split between two.
            last.value += event.value
            last.ended = event.ended
        else:
            self.events.append(event)

    @contextmanager
    def of(self, driver: ScpiInstrument) -> Iterator[None]:
        io, dial = driver._io, driver._io.dial
        name = f"{driver.__class__.__module__}:{driver.__class__.__qualname__}"
        arguments = {k: v for k, v in driver._arguments.items() if k not in ("resource", "backend")}
        kind = "ASRL" if io.resource.upper().startswith("ASRL") else "other"
        self.add(Event("driver", {"class": name, "arguments": arguments, "port": kind}))
        own_steps = driver.check_steps

        def check_steps() -> Iterator[Step]:
            for step, action in own_steps():
                yield step, partial(self._call, f"check: {step}", action)

        stand_ins: dict[str, Any] = {
            name: partial(self._call, name, getattr(driver, name))
            for name in _CALLS
            if hasattr(driver, name)
        }
        stand_ins["check_steps"] = check_steps
        vars(driver).update(stand_ins)
        io.dial = lambda: _RecordedLink(self, dial)
        try:
            yield
        finally:
            io.dial = dial
            for name in stand_ins:
                del vars(driver)[name]

    def _call(self, name: str, method: Callable[..., Any], /, *given: Any, **named: Any) -> Any:
        if self._room_bytes < 0 and not self._calling:
            self.add(Event("cut"))
            self._cut = True
        if self._calling or self._cut:
            return method(*given, **named)
        call = [name, plain(given), {key: plain(value) for key, value in named.items()}]
        self.add(Event("call", call), len(repr(call)))
        self._calling = True
        try:
            result = method(*given, **named)
        except BaseException as error:
            self.add(Event("raised", type(error).__name__))
            raise
        finally:
            self._calling = False
        returned = plain(result)
        self.add(Event("returned", returned), len(repr(returned)))
        return result


class _RecordedLink(Link):
    def __init__(self, recording: Recording, dial: Callable[[], Link]) -> None:
        self._add = recording.add
        with self._failures():
            link = self._link = dial()
        self.framed, self.sees_unasked = link.framed, link.sees_unasked
        self.bytes_per_s = link.bytes_per_s
        self._add(Event("dial", {"framed": link.framed, "sees_unasked": link.sees_unasked}))

    @contextmanager
    def _failures(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._add(
                Event("failed", "timed out" if isinstance(error, TimeoutError) else str(error))
            )
            raise

    def send(self, parts: Sequence[memoryview], chunk_bytes: int | None, deadline: float) -> None:
        with self._failures():
            self._link.send(parts, chunk_bytes, deadline)
        self._add(Event("sent", sent_text(parts)))

    def receive_into(self, view: memoryview, deadline: float, block_bytes: int | None) -> int:
        with self._failures():
            count = self._link.receive_into(view, deadline, block_bytes)
        self.ended = self._link.ended
        self._add(Event("received", bytearray(view[:count]), self.ended), count)
        return count

    def unasked(self) -> bytes:
        with self._failures():
            data = self._link.unasked()
        if data:
            self._add(Event("unasked", data), len(data))
        return data

    def clear(self, deadline: float) -> None:
        with self._failures():
            self._link.clear(deadline)
        self._add(Event("clear"))

    def close(self) -> None:
        self._link.close()
