"""From a YAML file or a mapping to the validated configuration of each point."""

import importlib
import itertools
import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from daclab.config.axes import Axis, read_axes
from daclab.config.document import Document, read_document
from daclab.config.limits import require_fit, typed_base
from daclab.config.model import Config
from daclab.config.values import validated

ConfigLike = str | os.PathLike[str] | Mapping[str, Any]
#: One row number for each axis.
Position = tuple[int, ...]


@dataclass(frozen=True)
class Study:
    """What a configuration asks for: one measurement, or a sweep if there are axes."""

    document: Document
    base: dict[str, Any]
    axes: tuple[Axis, ...]

    def with_key(self, key: str, value: Any) -> "Study":
        return replace(self, base=_with_key(self.base, key.split("."), value))

    @property
    def asks(self) -> bool:
        """Whether serial numbers are given as the parts arrive. Theirs is then the first axis."""
        return bool(self.axes) and self.axes[0].asks

    def with_parts(self, names: Iterable[str]) -> "Study":
        first, *inner = self.axes
        return replace(self, axes=(replace(first, rows=[(name,) for name in names]), *inner))

    def positions(self) -> Iterator[Position]:
        return itertools.product(*(range(len(axis.rows)) for axis in self.axes))

    def tree(self, position: Position) -> dict[str, Any]:
        """One point's keys, with their types but not yet validated."""
        tree = self.base
        for axis, index in zip(self.axes, position, strict=True):
            for key, value in zip(axis.keys, axis.rows[index], strict=True):
                if "." in key:
                    tree = _with_key(tree, key.split("."), value)
        return tree

    def config(self, position: Position | None = None) -> Config:
        """One point's configuration; the first point's unless told otherwise."""
        position = position or (0,) * len(self.axes)
        with self.locating(position):
            config = validated(Config, self.tree(position))
            require_fit(config.dut, config.limits)
            return config

    def locating(self, position: Position | None = None) -> AbstractContextManager[None]:
        """Give errors about this point their file and line, and say which point it is."""
        swept: dict[str, str] = {}
        number = 0
        for axis, index in zip(self.axes, position or (0,) * len(self.axes), strict=True):
            swept |= dict.fromkeys(axis.keys, axis.where_row(index))
            number = number * len(axis.rows) + index
        note = f" (at point {number + 1} of the sweep)" if number else ""
        return self.document.locating(swept, note)


def load_study(config: ConfigLike) -> Study:
    """Read a configuration and validate its first point. Nothing is imported or connected."""
    document = read_document(config)
    with document.locating():
        study = Study(document, typed_base(document), read_axes(document))
    study.config()
    _offer_modules(study)
    return study


def load_config(config: ConfigLike) -> Config:
    """The configuration of the one measurement, or of a sweep's first point."""
    return load_study(config).config()


def as_of_today(stored: Any) -> Any:
    """A stored configuration with the defaults of keys that came after it, for comparing."""
    try:
        return Config.model_validate(stored).model_dump(mode="json")
    except ValueError:
        return stored


def _with_key(tree: Any, names: list[str], value: Any) -> dict[str, Any]:
    changed = dict(tree) if isinstance(tree, dict) else {}
    if names[1:]:
        changed[names[0]] = _with_key(changed.get(names[0]), names[1:], value)
    elif value is None:
        changed.pop(names[0], None)
    else:
        changed[names[0]] = value
    return changed


def _offer_modules(study: Study) -> None:
    """Let `my_module:MyClass` be found beside the configuration's files, or in the working folder.

    These folders go last on the path, so that a stray `signal.py` there shadows nothing.
    """
    names = [section.get("driver") for section in study.base.values()]
    for axis in study.axes:
        names.append(axis.condition and axis.driver is None and axis.condition.driver)
        for column, key in enumerate(axis.keys):
            if key.endswith(".driver"):
                names += [row[column] for row in axis.rows]
    if any(":" in str(name) for name in names):
        for folder in (*(file.resolve().parent for file in study.document.files), Path.cwd()):
            if str(folder) not in sys.path:
                sys.path.append(str(folder))
        importlib.invalidate_caches()
