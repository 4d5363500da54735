"""`readings.jsonl`: one event a line, only ever appended to."""

import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from daclab.atomic import naming, patiently
from daclab.errors import InputError
from daclab.findings.manifest import Manifest
from daclab.model.readings import Batch, Load, Tuning

JOURNAL = "readings.jsonl"


@contextmanager
def appending(path: Path) -> Iterator[Callable[[dict[str, Any]], None]]:
    """Yield a function that puts one event on disk before it returns."""
    file = patiently(lambda: path.open("a+b"))

    def append(event: dict[str, Any]) -> None:
        try:
            with naming(path):
                file.write(json.dumps(event, allow_nan=False).encode() + b"\n")
                file.flush()
                if event.get("event") not in ("load", "clock"):
                    os.fsync(file.fileno())
        except OSError as error:
            error.add_note("The measurement was cut short; finish the run with --resume.")
            raise

    try:
        if file.seek(0, os.SEEK_END):
            file.seek(-1, os.SEEK_END)
            if file.read(1) != b"\n":
                # A torn record keeps its line, so that the next one is whole.
                file.write(b"\n")
        yield append
    finally:
        # Only what has already failed, and been reported, can still be waiting to be written.
        with suppress(OSError):
            file.close()


def closing_facts(path: Path) -> Manifest:
    """What belongs in the manifest, if that could not be written when the run ended."""
    with path.open("rb") as file:
        for line in file:
            if line.startswith(b'{"event": "end", '):
                with suppress(ValueError, LookupError):
                    return json.loads(line)["manifest"]
    return {}


def read_loads(path: Path) -> list[Load] | None:
    """The readings of the attempt that finished, or None if none did."""
    loads, has_ended = _last_attempt(path)
    return loads if has_ended else None


def unfinished_loads(path: Path) -> list[Load]:
    """The readings of an attempt that was cut short, unless any but its last record is damaged."""
    loads, has_ended = _last_attempt(path)
    return [] if has_ended else loads


def _last_attempt(path: Path) -> tuple[list[Load], bool]:
    if not path.is_file():
        return [], False
    loads: list[Load] = []
    damaged_line, number = None, 0
    with path.open("rb") as file:
        for number, line in enumerate(file, 1):
            try:
                event = json.loads(line)
                name = event.pop("event")
                if name == "start":
                    loads, damaged_line = [], None
                elif name == "resume" and damaged_line == number - 1:
                    damaged_line = None
                elif name == "load":
                    tuning = Tuning(**event["tuning"]) if event.get("tuning") else None
                    loads.append(Load(event["kind"], event["about"], tuning=tuning))
                elif name == "spoiled":
                    sound = [load for load in loads if not load.spoiled]
                    for load in sound[len(sound) - event["loads"] :]:
                        load.spoiled = event["reason"]
                elif name == "read":
                    loads[-1].batches.append(Batch(**event))
                elif name == "series":
                    loads[-1].series[event["name"]] = list(event["values"])
                elif name == "volts":
                    loads[-1].volts.append(float(event["volts"]))
            except (ValueError, LookupError, TypeError, AttributeError):
                damaged_line = damaged_line or number
                continue
            if name == "end":
                if damaged_line:
                    raise InputError(f"{path}, line {damaged_line} is damaged; restore the file")
                return loads, True
    return loads if damaged_line in (None, number) else [], False
