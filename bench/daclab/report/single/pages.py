"""The page of one result."""

import json
from pathlib import Path
from typing import Any

from daclab.atomic import atomic_write
from daclab.findings.sweep import PointFindings, stored_fields
from daclab.model.arrays import Floats
from daclab.report import wording
from daclab.report.drawing.picture import inline, save
from daclab.report.drawing.plot import Shown, shown
from daclab.report.page import render_page, write_page
from daclab.report.record import record_table
from daclab.report.sheet.columns import columns_of
from daclab.report.sheet.table import data_sheet
from daclab.report.single import tables
from daclab.report.single.truth import truth_figure
from daclab.report.single.view import View

PREVIEW = "preview.json"


def write_report(view: View, folder: Path, truth_lsb: Floats | None = None) -> None:
    """Write the page, the main picture and the preview. `truth_lsb` is a simulator's levels."""
    result = view.result
    figure = view.main_figure() if truth_lsb is None else truth_figure(result, truth_lsb)
    save(figure, folder, view.stem)
    plots = list(map(shown, view.plots()))
    if truth_lsb is not None:
        caption = "The measured curve and the published method's, against the simulated part."
        plots.insert(0, Shown("From a spectrum to the curve", caption, inline(figure), wide=True))
    about = {
        "bits": result.bits,
        "method": result.method,
        "simulated": wording.is_simulated(result),
    }
    with atomic_write(folder / PREVIEW) as file:
        json.dump(about | view.preview(), file, separators=(",", ":"))
    write_page(
        folder / "report.html",
        "results.html",
        **_summary(view),
        plots=plots,
        tables=[*view.tables(), *tables.setting_tables(result, view.unused_settings)],
    )


def notebook_html(view: View) -> str:
    """The top of the report, as a fragment whose styles touch nothing around it."""
    plots = list(map(shown, view.main_plots()))
    return render_page("results.html", fragment=True, **_summary(view), plots=plots, tables=[])


def _summary(view: View) -> dict[str, Any]:
    result = view.result
    points = [PointFindings(1, Path(), {}, **stored_fields(result.as_dict(), {}))]
    return {
        "title": result.name,
        "subtitle": wording.describe(result),
        "record": record_table([result.provenance], result.provenance.conditions),
        "simulated": wording.is_simulated(result),
        "verdict": result.verdict,
        "sheet": data_sheet(points, columns_of(points)),
        "warnings": [(warning.code, warning.message) for warning in result.warnings],
        "summaries": [],
        "caveats": list(view.caveats()),
    }
