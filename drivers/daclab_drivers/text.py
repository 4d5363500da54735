"""`driver: text`: a source that takes a line for each code, and a meter that answers a line."""

from __future__ import annotations

import re
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from daclab_drivers.base import Instrument, Meter, Step
from daclab_drivers.errors import LinkError, OverloadError, SettingError
from daclab_drivers.links.lines import REFUSAL, LinePort, LineSettings
from daclab_drivers.links.ports import checked_resource, is_garbled, join, serial_device
from daclab_drivers.links.serial import SerialSettings
from daclab_drivers.names import note
from daclab_drivers.scpi import checked, chosen
from daclab_drivers.static import StaticSource, check_template

_ENDINGS = {"lf": "\n", "cr": "\r", "crlf": "\r\n"}
_MOST_CHARACTERS = 1000
# With no reply to wait for, firmware gets this long to act on a line.
_UNANSWERED_SETTLE_S = 0.02
# The 1 of a label such as "CH1:" is no reading, if another number follows.
_LABEL = re.compile(r"\b[A-Za-z_]+\d{1,2}(?=[\s:=,]\D*\d)")
_READING = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)(?: ?([mu])V)?")
_SCALES = {None: 1.0, "m": 1e-3, "u": 1e-6}
_OVERLOAD = re.compile(r"\b(?:[O0]\.?L|OVL|OVLD|OVER ?(?:LOAD|RANGE|FLOW))\b", re.IGNORECASE)
# Meters give anything from 1e9 to 9.9e37 for an overload.
OVERLOAD_V = 1e6


def _checked_line(name: str, line: object) -> str:
    if isinstance(line, int) and not isinstance(line, bool):
        line = str(line)
    if not (
        isinstance(line, str)
        and line.strip()
        and line.isascii()
        and line.isprintable()
        and len(line) <= _MOST_CHARACTERS
    ):
        raise SettingError(f"{name} must be one line of ASCII text, in quotes; not {line!r}")
    return line


def _checked_lines(name: str, lines: object) -> list[str]:
    listed = lines if isinstance(lines, list | tuple) else [lines]
    return [_checked_line(name, line) for line in listed]


class _TextInstrument(Instrument):
    """Sends nothing on opening. The `setup` lines go first after each start of the board."""

    def __init__(
        self,
        resource: str,
        setup: str | Sequence[str],
        ending: str | None,
        startup_s: float | None,
        timeout_s: float,
        serial: Mapping[str, Any] | None,
        backend: str | None,
    ) -> None:
        self._resource, self._setup = checked_resource(resource), _checked_lines("setup", setup)
        if ending is not None and ending not in _ENDINGS.values():
            chosen("ending", str(ending).lower(), _ENDINGS)
            ending = _ENDINGS[ending.lower()]
        if serial and not serial_device(self._resource):
            raise SettingError(f"serial goes with a serial port, not {resource}; remove it")
        self._line_settings = LineSettings(
            backend,
            None if serial is None else SerialSettings().changed(serial),
            ending,
            None if startup_s is None else checked("startup_s", startup_s, 0, 600),
        )
        self._timeout_s = checked("timeout_s", timeout_s, 0.01, 3600)
        self._port: LinePort | None = None
        self._set_up_at = 0

    def open(self) -> None:
        self.close()
        self._port = join(self._resource, LinePort, lambda: LinePort(self._resource))
        self._port.agree(self._line_settings)
        self._port.connect(self._timeout_s)
        note(self, f"connect {self._resource}")

    def close(self) -> None:
        port, self._port, self._set_up_at = self._port, None, 0
        if port:
            port.leave()

    def _ready(self) -> LinePort:
        if (port := self._port) is None:
            raise LinkError(f"{self._resource} is not open; call open() first")
        port.get_ready(self._timeout_s)
        if self._set_up_at != port.starts:
            self._set_up(port)
            self._set_up_at = port.starts
        return port

    def _send(self, line: str) -> LinePort:
        self._write(port := self._ready(), line)
        return port

    def _set_up(self, port: LinePort) -> None:
        for line in self._setup:
            self._write(port, line)
            # Whatever it answers must have come, and been dropped, before the next line goes.
            time.sleep(port.sending_time_s(line) + 5 * _UNANSWERED_SETTLE_S)

    def _write(self, port: LinePort, line: str) -> None:
        if self._set_up_at != port.starts:
            port.expect_anything()
        port.send(line, self._timeout_s)
        note(self, line)


class TextSource(_TextInstrument, StaticSource):
    """Sends `command` for each code, and waits for a line that holds `reply`, if there is one."""

    def __init__(
        self,
        resource: str,
        *,
        command: str = "{code}",
        reply: str | None = None,
        setup: str | Sequence[str] = (),
        stop: str | Sequence[str] = (),
        settle_s: float | None = None,
        ending: str | None = None,
        startup_s: float | None = None,
        timeout_s: float = 3.0,
        serial: Mapping[str, Any] | None = None,
        backend: str | None = None,
    ) -> None:
        super().__init__(resource, setup, ending, startup_s, timeout_s, serial, backend)
        self._command = _checked_line("command", command)
        self._reply = None if reply is None else _checked_line("reply", reply).strip()
        check_template("command", self._command)
        check_template("reply", self._reply or "", needs_code=False)
        self._stop = _checked_lines("stop", stop)
        if settle_s is None:
            settle_s = 0.0 if self._reply else _UNANSWERED_SETTLE_S
        self._settle_s = checked("settle_s", settle_s, 0, 3600)

    def set_code(self, code: int) -> None:
        line = self._filled(self._command, code)
        port = self._send(line)
        if self._reply is None:
            time.sleep(port.sending_time_s(line))
        else:
            port.await_acknowledgement(self._filled(self._reply, code), self._timeout_s)
        time.sleep(self._settle_s)

    def stop(self) -> None:
        if not self._stop:
            super().stop()
        elif self._codes_used:
            self._codes_used = None
            for line in self._stop:
                time.sleep(self._send(line).sending_time_s(line))

    def load_time_s(self, points: int) -> float:
        return super().load_time_s(points) + self._settle_s


class TextMeter(_TextInstrument, Meter):
    """Sends `query`, and takes the first number in the reply as the volts."""

    def __init__(
        self,
        resource: str,
        *,
        query: str,
        setup: str | Sequence[str] = (),
        settle_s: float = 0.0,
        ending: str | None = None,
        startup_s: float | None = None,
        timeout_s: float = 5.0,
        serial: Mapping[str, Any] | None = None,
        backend: str | None = None,
    ) -> None:
        super().__init__(resource, setup, ending, startup_s, timeout_s, serial, backend)
        self._query = _checked_line("query", query)
        self._settle_s = checked("settle_s", settle_s, 0, 3600)

    def measure_volts(self) -> float:
        time.sleep(self._settle_s)
        volts = self._send(self._query).await_line(self._volts, self._timeout_s, wanted="number")
        note(self, f"-> {volts!r}")
        return volts

    def reading_time_s(self) -> float:
        return super().reading_time_s() + self._settle_s

    def check_steps(self) -> Iterator[Step]:
        yield "take a reading", self.measure_volts

    def _volts(self, line: str) -> float | None:
        if is_garbled(line) or REFUSAL.search(line):
            return None
        found = _READING.search(_LABEL.sub(" ", line.removeprefix(self._query)))
        volts = float(found[1]) * _SCALES[found[2]] if found else None
        if _OVERLOAD.search(line) or abs(volts or 0) >= OVERLOAD_V:
            raise OverloadError(
                f"{self._resource}: the reply {line[:40]!a} means an overload. Use a higher range."
            )
        return volts
