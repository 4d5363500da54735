"""A sweep as its folder shows it."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from daclab.errors import InputError
from daclab.findings.provenance import conditions_among
from daclab.findings.sweep import FIGURES, PointFindings, SweepFindings, stored_fields
from daclab.store.folder import MANIFEST, RESULT, read_json, read_manifest

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from daclab.result import Result

ERROR = "error.json"
# Scripts count on the places of columns, so any further figures go last.
_FIRST_FIGURES = FIGURES.index("sfdr_dbc") + 1
_BEFORE_BOUNDS = FIGURES.index("inferred_steps") + 1


@dataclass(frozen=True)
class Point(PointFindings):
    """One measurement of a sweep. `status` is done, error or pending."""

    def load(self) -> Result:
        """Compute the whole result, with its curve, from the stored readings."""
        from daclab.store.point import load_point

        return load_point(self.folder, self.values)


@dataclass(frozen=True, repr=False)
class SweepResult(SweepFindings):
    """Every point of a sweep, measured or not."""

    points: tuple[Point, ...]

    def rows(self) -> list[dict[str, Any]]:
        """The rows of `summary.csv`, ready for `pandas.DataFrame`."""
        return [summary_row(point) for point in self.points]

    def plot(self) -> Figure:
        """Return a matplotlib figure of the main figures against each axis."""
        from daclab.report.sweeps.pages import sweep_figure

        return sweep_figure(self)

    def _repr_html_(self) -> str:
        from daclab.report.sweeps.pages import notebook_html

        return notebook_html(self)

    def __repr__(self) -> str:
        return f"<SweepResult {self.name!r}: {len(self.points)} points, verdict {self.verdict}>"


def first_columns(point: Point) -> dict[str, Any]:
    return {
        "point": point.number,
        **point.values,
        "status": point.status,
        "verdict": point.verdict,
        **{name: point.figures[name] for name in FIGURES[:_FIRST_FIGURES]},
        "warnings": " ".join(point.warnings),
        "error": point.error,
        "folder": point.folder.name,
    }


def summary_row(point: Point) -> dict[str, Any]:
    """A condition may share its name with one of the last columns, and then takes its place."""
    last = {name: point.figures[name] for name in FIGURES[_FIRST_FIGURES:_BEFORE_BOUNDS]}
    last["bounds"] = " ".join(name for name, found in point.quantities.items() if found.sign)
    last |= {name: point.figures[name] for name in FIGURES[_BEFORE_BOUNDS:]}
    return first_columns(point) | {k: cell for k, cell in last.items() if k not in point.values}


def describe(values: Mapping[str, Any]) -> str:
    """`dut.name A, repeat 2`, for messages."""
    return ", ".join(
        f"{axis} {value:.10g}" if isinstance(value, float) else f"{axis} {value}"
        for axis, value in conditions_among(values).items()
    )


def pending_points(folder: Path, axes: list[dict[str, Any]]) -> Iterator[Point]:
    """Every combination of a manifest's axes, the last changing fastest."""
    keys = [key for axis in axes for key in axis["keys"]]
    for number, rows in enumerate(itertools.product(*(axis["rows"] for axis in axes)), 1):
        values = dict(zip(keys, itertools.chain(*rows), strict=True))
        yield Point(number, folder / f"point-{number:04}", values)


def read_point(point: Point) -> Point:
    """The same point, as its folder now stands."""
    place = point.number, point.folder, point.values
    try:
        if (point.folder / ERROR).exists():
            stored = read_json(point.folder / ERROR)
            fault = bool(stored["instrument_fault"])
            return Point(*place, "error", error=str(stored["error"]), instrument_fault=fault)
        if not (point.folder / RESULT).exists():
            return Point(*place)
        return Point(*place, **stored_fields(read_json(point.folder / RESULT), point.values))
    except (InputError, KeyError, TypeError):
        return Point(*place, "error", error="its result is damaged; run daclab analyze")


def load_sweep(folder: Path) -> SweepResult:
    manifest = read_manifest(folder)
    try:
        points = tuple(map(read_point, pending_points(folder, manifest["axes"])))
        return SweepResult(str(manifest["name"]), folder, tuple(points[0].values), points)
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"{folder / MANIFEST} is damaged ({error}); restore it") from error
