"""`conditions`, `sweep` and `repeat`, read into axes."""

import itertools
import json
import math
import re
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from daclab.config.document import BadKey, Document
from daclab.config.model import MAX_POINTS, ConditionSection, File, Limits, Range
from daclab.config.values import (
    annotation_of,
    number,
    shown,
    takes_list,
    typed,
    unknown_key,
    validated,
)

_TOO_MANY = f"a sweep may have {MAX_POINTS} points; take larger steps, or split it"


@dataclass(frozen=True)
class Axis:
    """Keys that move together through rows of values. A key with a dot is the configuration's."""

    #: Where the axis was written, such as `conditions.supply_v`.
    where: str
    keys: tuple[str, ...]
    rows: list[tuple[Any, ...]]
    condition: ConditionSection | None = None
    #: The `Condition` that a script gave in place of its name.
    driver: Any = None
    #: Its values are serial numbers, given as the parts arrive. Until then, one row stands in.
    asks: bool = False

    def where_row(self, index: int) -> str:
        return f"{self.where}{'.values' if self.condition else ''}[{index}]"

    def labels(self, index: int) -> list[Any]:
        """A row's values, each fit for one cell of a table."""
        return [json.dumps(v) if isinstance(v, dict | list) else v for v in self.rows[index]]


def read_axes(document: Document) -> tuple[Axis, ...]:
    """The axes, outermost first. Nothing large is built before the size is known to be sane."""
    axes: list[Axis] = []
    for section in ("conditions", "sweep"):
        entries = document.tree.get(section)
        if not isinstance(entries, dict):
            entries = typed(entries, dict[str, Any], section, document) or {}
        for name, entry in entries.items():
            where = f"{section}.{name}"
            if section == "conditions":
                _add(axes, _condition(name, entry, where, document))
            elif name in ("repeat", "conditions"):
                raise unknown_key(where, name, [])
            else:
                _add(axes, Axis(where, *_rows(name, entry, where, document, free=False)))
    count = typed(document.tree.get("repeat"), int, "repeat", document)
    if count is not None:
        if not 1 <= count <= MAX_POINTS:
            raise BadKey("repeat", f"must be from 1 to {MAX_POINTS}, not {count}")
        _add(axes, Axis("repeat", ("repeat",), [(n + 1,) for n in range(count)]))
    return tuple(axes)


def _add(axes: list[Axis], new: Axis) -> None:
    earlier = [key for axis in axes for key in axis.keys]
    if new.asks and axes:
        raise BadKey(
            new.where, "each part is finished before the next, so put this condition first"
        )
    for key in new.keys:
        for other in earlier:
            if f"{key}.".startswith(f"{other}.") or other.startswith(f"{key}."):
                raise BadKey(new.where, f"{other} is swept already; keep it on one axis")
        earlier.append(key)
    axes.append(new)
    if (count := math.prod(len(axis.rows) for axis in axes)) > MAX_POINTS:
        raise BadKey(new.where, f"this axis brings the points to {count}, and {_TOO_MANY}")


def _rows(
    name: str, entry: Any, where: str, document: Document, free: bool
) -> tuple[tuple[str, ...], list[tuple[Any, ...]]]:
    """`free` lets a name without a dot stand for something outside the configuration."""
    if "." not in name and isinstance(entry, list) and entry and isinstance(entry[0], dict):
        return _linked_rows(entry, where, document)
    if not free and name in File.model_fields and isinstance(entry, dict) and entry:
        raise BadKey(where, f"write each swept key on one line, as {name}.{next(iter(entry))}")
    annotation = Any if free and "." not in name else annotation_of(name, where)
    if isinstance(entry, dict):
        entry = _range(name, entry, where, document)
    if not isinstance(entry, list) or not entry:
        raise BadKey(where, "needs a list such as [1, 2], or a range such as {start, stop, step}")
    return (name,), [
        (typed(value, annotation, name, document, f"{where}[{index}]"),)
        for index, value in enumerate(entry)
    ]


def _with_limits_spelt_out(entries: list[Any], where: str, document: Document) -> list[Any]:
    """Give each entry every key that any has under `limits`. Those it lacks are the file's own."""
    sections = []
    for index, entry in enumerate(entries):
        section = entry.get("limits", {}) if isinstance(entry, dict) else {}
        typed(section, Limits, "limits", document, f"{where}[{index}].limits")
        sections.append(section if isinstance(section, dict) else {})
    shared = document.tree.get("limits")
    shared = shared if isinstance(shared, dict) else {}
    names = list(dict.fromkeys(name for section in sections for name in section))
    return [
        {f"limits.{name}": own.get(name, shared.get(name)) for name in names}
        | {key: value for key, value in entry.items() if key != "limits"}
        if isinstance(entry, dict)
        else entry
        for entry, own in zip(entries, sections, strict=True)
    ]


def _linked_rows(
    entries: list[Any], where: str, document: Document
) -> tuple[tuple[str, ...], list[tuple[Any, ...]]]:
    """An entry that gives lists for keys of single values stands for every combination of them."""
    entries = _with_limits_spelt_out(entries, where, document)
    keys = sorted(entries[0], key=lambda key: key.startswith("limits."))
    annotations = {key: annotation_of(key, f"{where}[0].{key}") for key in keys}
    rows: list[tuple[Any, ...]] = []
    for index, entry in enumerate(entries):
        here = f"{where}[{index}]"
        if not (isinstance(entry, dict) and entry and entry.keys() == annotations.keys()):
            raise BadKey(here, f"every entry needs the same keys: {', '.join(annotations)}")
        choices = []
        for key, annotation in annotations.items():
            steps = isinstance(entry[key], list) and entry[key] and not takes_list(annotation)
            values = entry[key] if steps else [entry[key]]
            choices.append([typed(v, annotation, key, document, f"{here}.{key}") for v in values])
        if len(rows) + math.prod(map(len, choices)) > MAX_POINTS:
            raise BadKey(here, _TOO_MANY)
        rows += itertools.product(*choices)
    return tuple(annotations), rows


def _range(name: str, entry: dict[str, Any], where: str, document: Document) -> list[Any]:
    ends = {
        key: number(value, name, f"{where}.{key}")
        for key, value in entry.items()
        if key in ("start", "stop", "step")
    }
    span = validated(Range, typed(entry | ends, Range, where, document), where)
    # In decimal, so that three steps of 0.1 from -0.3 give exactly 0.
    start, stop, step = (Decimal(repr(end or 0)) for end in (span.start, span.stop, span.step))
    if (span.step is None) == (span.points is None):
        raise BadKey(where, "a range needs step or points, and not both")
    if span.scale == "log" and (span.points is None or start * stop <= 0):
        raise BadKey(where, "a log range needs points, and ends of one sign that are not 0")
    if span.points is None and (not step or (stop - start) / step < 0):
        raise BadKey(where, f"steps of {step} never get from {start} to {stop}; correct step")
    count = span.points or int((stop - start) / step) + 1
    if count > MAX_POINTS:
        raise BadKey(
            where,
            f"this range has {count if count < 10**15 else 'countless'} values, and {_TOO_MANY}",
        )
    if span.scale == "log":
        ratio = (stop / start) ** (Decimal(1) / (count - 1))
        exact = [start * ratio**index for index in range(count)]
    else:
        step = step or (stop - start) / (count - 1)
        exact = [start + step * index for index in range(count)]
    tiny = abs(step) * Decimal("1e-20")
    values = [float(f"{value:.15g}") if abs(value) > tiny else 0.0 for value in exact]
    return [int(v) for v in values] if all(v.is_integer() for v in values) else values


def _condition(name: str, entry: Any, where: str, document: Document) -> Axis:
    if not re.fullmatch(r"[^\W\d][\w.]*", name):
        raise BadKey(where, "name a condition with letters, digits and _, as in supply_v")
    if not isinstance(entry, dict):
        raise BadKey(where, f"needs values, and a driver, command or prompt; not {shown(entry)}")
    settings, driver = {k: v for k, v in entry.items() if k != "values"}, entry.get("driver")
    if isinstance(driver, str | int | float | list | dict | None):
        driver = None
    else:
        cls = driver if isinstance(driver, type) else type(driver)
        settings["driver"] = f"{cls.__module__}:{cls.__qualname__}"
    settings = typed(settings, ConditionSection, where, document)
    section = validated(ConditionSection, settings | {"values": []}, where)
    ways = {
        "driver": ["options"],
        "prompt": [],
        "command": ["resource", "backend", "end_command", "check_errors"],
    }
    if sum(bool(settings.get(way)) for way in ways) != 1:
        raise BadKey(where, "needs exactly one of driver, command and prompt")
    for way, companions in ways.items():
        if way not in settings and (stray := [key for key in companions if key in settings]):
            raise BadKey(f"{where}.{stray[0]}", f"goes with {way} only; remove it")
    if section.command and not section.resource:
        raise BadKey(f"{where}.resource", "is missing; give the address that command goes to")
    if entry.get("values") == "ask":
        if name != "dut.name":
            raise BadKey(f"{where}.values", "only dut.name can be asked for; give a list")
        return Axis(where, (name,), [("part",)], section, driver, asks=True)
    keys, rows = _rows(name, entry.get("values"), f"{where}.values", document, free=True)
    return Axis(where, keys, rows, section, driver)
