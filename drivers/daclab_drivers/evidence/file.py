"""Writing the file: the transcript for people, then a line of JSON for each recorded event."""

from __future__ import annotations

import json
import re
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from daclab_drivers.base import Instrument
from daclab_drivers.digitizers.analyzer import DigitizerAnalyzer
from daclab_drivers.evidence.recording import Event, Recording, packed
from daclab_drivers.evidence.redaction import Redactor
from daclab_drivers.scpi import ScpiInstrument

REPLAY_MARK = "replay-1 "
_NOT_TEXT = re.compile(rb"[^ -~\0\r\n\t]")
_IDENTITY = re.compile(r"[A-Za-z][^,\r\n]*(?:,[^,\r\n]*){3,}")
_SHORT_BYTES = 512


class Evidence:
    """Kept in memory until the check ends, since only then is every serial number known."""

    def __init__(self, wanted: bool = True) -> None:
        self._wanted, self._started = wanted, time.monotonic()
        self._redact = Redactor()
        self._lines: list[tuple[float, str, str]] = []
        self._recordings: dict[str, Recording] = {}

    def log(self, role: str, line: str) -> None:
        self._lines.append((time.monotonic() - self._started, role, line))

    def log_configuration(self, configuration: Mapping[str, Any]) -> None:
        self.log("check", json.dumps(self._redact.public(configuration), default=str))

    @contextmanager
    def watch(self, role: str, driver: Instrument) -> Iterator[None]:
        """Record a built-in SCPI driver. Of any driver, learn the identity."""
        if isinstance(driver, DigitizerAnalyzer) and isinstance(driver.digitizer, ScpiInstrument):
            driver = driver.digitizer
        if isinstance(driver, ScpiInstrument):
            self._redact.hide_address(driver._io.resource)
        try:
            if self._wanted and isinstance(driver, ScpiInstrument) and _is_built_in(driver):
                with self._recordings.setdefault(role, Recording()).of(driver):
                    yield
            else:
                yield
        finally:
            with suppress(Exception):  # A user's driver may not know it once closed.
                if (identity := driver.identity()) != Instrument.identity(driver):
                    self._redact.hide_identity(identity)

    def text(self) -> str:
        self._learn_identities()
        lines = [f"{at:10.3f} {role:8} {self._redact(line)}" for at, role, line in self._lines]
        for role, recording in self._recordings.items():
            for event in recording.events:
                entry = [role, event.kind, self._value(event), *[True] * event.ended]
                lines.append(REPLAY_MARK + json.dumps(entry, default=str))
        return "".join(f"{line}\n" for line in lines)

    def _learn_identities(self) -> None:
        """Also those that a driver refused, or that a user's driver could not give again."""
        for _, _, line in self._lines:
            if found := re.match(
                r"(?:\*IDN\? ->|ok: identify the \w+) (?![\w.]+:[\w.<>]+$)(.+)", line
            ):
                self._redact.hide_identity(found[1])
        for recording in self._recordings.values():
            for asked, answer in zip(recording.events, recording.events[1:], strict=False):
                if asked.value == "*IDN?\n" and answer.kind == "received":
                    for identity in _IDENTITY.findall(answer.value.decode("latin-1")):
                        self._redact.hide_identity(identity.strip("\0 "))

    def _value(self, event: Event) -> Any:
        if event.kind == "failed":
            return self._redact(event.value)
        if event.kind not in ("received", "unasked"):
            return event.value
        data = bytes(event.value)
        if len(data) <= _SHORT_BYTES and not _NOT_TEXT.search(data):
            return self._redact(data.decode("ascii"))
        if not _NOT_TEXT.search(data):
            data = self._redact(data.decode("ascii")).encode("ascii")
        return {"zlib": packed(data)}


def _is_built_in(driver: Instrument) -> bool:
    return driver.__class__.__module__.startswith("daclab_drivers.")


@contextmanager
def evidence_file(path: Path | None) -> Iterator[Evidence]:
    """Append to the file on every way out. It is opened first, so that a bad path costs no time."""
    evidence = Evidence(wanted=path is not None)
    if path is None:
        yield evidence
        return
    with path.open("a", encoding="utf-8", errors="backslashreplace") as file:
        try:
            yield evidence
        finally:
            file.write(evidence.text())
