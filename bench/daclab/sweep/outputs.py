"""What a sweep's folder holds above its points: tables, `junit.xml` and the report."""

from __future__ import annotations

import logging
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from daclab.atomic import recoverable, remove
from daclab.errors import InputError
from daclab.findings.provenance import conditions_among
from daclab.findings.sweep import PointFindings
from daclab.methods.lookup import view_of
from daclab.store.folder import locked, write_json
from daclab.store.journal import JOURNAL, read_loads
from daclab.store.junit import Suite, write_junit
from daclab.store.point import load_point, write_outputs
from daclab.sweep.result import ERROR, Point, SweepResult, describe, load_sweep
from daclab.sweep.tables import write_parts, write_statistics, write_summary, write_trends
from daclab_drivers import InstrumentError

if TYPE_CHECKING:
    from daclab.report.drawing.plot import Plot

log = logging.getLogger("daclab")


def write_tables(sweep: SweepResult) -> None:
    write_summary(sweep, sweep.points)
    write_parts(sweep)
    write_statistics(sweep)
    write_trends(sweep)
    suites = (
        Suite(
            f"{point.folder.name} ({describe(point.values)})",
            point.checks,
            "not measured yet" if point.status == "pending" else point.error,
            replace(point.provenance, conditions=conditions_among(point.values)),
            point.verdict,
        )
        for point in sweep.points
    )
    write_junit(sweep.folder, suites)


def _plots_of(point: PointFindings) -> list[Plot]:
    try:
        return list(view_of(load_point(point.folder, point.values)).plots())
    except InputError as error:
        log.warning("the report leaves out the plots of %s: %s", point.folder.name, error)
        return []


def write_sweep_outputs(sweep: SweepResult) -> None:
    from daclab.report.sweeps.pages import write_sweep_report

    with recoverable(sweep.folder):
        write_tables(sweep)
        write_sweep_report(sweep, _plots_of)


def explain(error: Exception) -> str:
    """An error and its notes, on one line."""
    text = str(error)
    if not isinstance(error, InstrumentError | ValueError):
        text = f"unexpected {type(error).__name__}: {text}"
    return " ".join(" ".join([text, *getattr(error, "__notes__", ())]).split())


def record_failure(point: Point, error: Exception) -> None:
    fault = isinstance(error, InstrumentError)
    write_json(point.folder / ERROR, {"error": explain(error), "instrument_fault": fault})
    log.warning("%s (%s) failed: %s", point.folder.name, describe(point.values), explain(error))


def analyze_sweep(folder: Path) -> SweepResult:
    """Rewrite every finished point's outputs, then the sweep's. The caller holds the lock."""
    for point in load_sweep(folder).points:
        try:
            if point.status == "done" or read_loads(point.folder / JOURNAL) is not None:
                with locked(point.folder), recoverable(folder):
                    write_outputs(point.load(), point.folder)
                    remove(point.folder / ERROR)
        except OSError:
            raise
        except Exception as error:
            record_failure(point, error)
    sweep = load_sweep(folder)
    write_sweep_outputs(sweep)
    return sweep
