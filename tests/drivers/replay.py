"""Plays the file that `daclab check` leaves against today's drivers.

The driver gets the calls that it got in the field, and the bytes that the instrument sent. It must
send what it sent then, and end each call in the same way.
"""

import base64
import json
import zlib
from collections import deque
from pkgutil import resolve_name

import numpy as np

from daclab_drivers import InstrumentError, SettingError
from daclab_drivers.evidence.file import REPLAY_MARK
from daclab_drivers.evidence.recording import Event, plain, sent_text
from daclab_drivers.links.link import Link
from daclab_drivers.registry import DRIVERS, OSCILLOSCOPES

BUILT_IN = {target for names in (*DRIVERS.values(), OSCILLOSCOPES) for target in names.values()}


class Diverged(AssertionError):
    pass


def _unpacked(text):
    return zlib.decompress(base64.b64decode(text))


def _restored(value):
    if isinstance(value, dict) and "dtype" in value:
        return np.frombuffer(_unpacked(value["zlib"]), value["dtype"])
    return np.array(value["array"]) if isinstance(value, dict) else value


class _Replayed(Link):
    def __init__(self, events):
        self._events, self._due = events, b""
        vars(self).update(self._take("dial").value)

    def _take(self, kind, doing=""):
        event = self._events.popleft() if self._events else Event("the end of the file")
        if event.kind == "failed":
            raise TimeoutError if event.value == "timed out" else OSError(event.value)
        if event.kind != kind or (doing and event.value != doing):
            raise Diverged(f"{kind} {doing!r} in place of {event.kind} {event.value!r:.200}")
        return event

    def _data(self, event):
        value = event.value
        return _unpacked(value["zlib"]) if isinstance(value, dict) else value.encode("ascii")

    def send(self, parts, chunk_bytes, deadline):
        self._take("sent", sent_text(parts))

    def receive_into(self, view, deadline, block_bytes):
        if not self._due:
            event = self._take("received")
            self._due, self._ends = self._data(event), event.ended
        count = min(len(view), len(self._due))
        view[:count], self._due = self._due[:count], self._due[count:]
        self.ended = self._ends and not self._due
        return count

    def unasked(self):
        left, self._due = self._due, b""
        is_next = self._events and self._events[0].kind == "unasked"
        return left + (self._data(self._take("unasked")) if is_next else b"")

    def clear(self, deadline):
        self._take("clear")

    def close(self):
        pass


def _same(found, recorded):
    if recorded is None or isinstance(recorded, str):
        return found == recorded
    if isinstance(recorded, list):
        return len(found) == len(recorded) and all(map(_same, found, recorded))
    return np.allclose(_restored(found), _restored(recorded), rtol=1e-9, atol=0)


def _replay_driver(described, events):
    assert described["class"] in BUILT_IN
    resource = "ASRL1::INSTR" if described["port"] == "ASRL" else "ADDRESS"
    driver = resolve_name(described["class"])(resource, **described["arguments"])
    driver._io.dial = lambda: _Replayed(events)
    calls = 0
    while events and events[0].kind == "call":
        name, given, named = events.popleft().value
        steps = {f"check: {step}": action for step, action in driver.check_steps()}
        method = steps.get(name) or getattr(driver, name)
        try:
            result = method(*map(_restored, given), **{k: _restored(v) for k, v in named.items()})
            ending = Event("returned", plain(result))
        except (InstrumentError, SettingError) as error:
            ending = Event("raised", type(error).__name__)
        recorded = events.popleft()
        if ending.kind != recorded.kind or not _same(ending.value, recorded.value):
            raise Diverged(f"{name} ended in {ending!r:.200}, not {recorded!r:.200}")
        calls += 1
    if events and events[0].kind != "cut":
        raise Diverged(f"nothing in place of {events[0]!r:.200}")
    return calls


def replay(path):
    """Return each recorded driver's role, with the count of its calls."""
    recordings = []
    for line in path.read_text(encoding="utf-8").splitlines():
        if line.startswith(REPLAY_MARK):
            role, *fields = json.loads(line.removeprefix(REPLAY_MARK))
            if fields[0] == "driver":
                recordings.append((role, fields[1], deque()))
            else:
                recordings[-1][2].append(Event(*fields))
    return [(role, _replay_driver(described, events)) for role, described, events in recordings]
