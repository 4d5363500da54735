"""The report of a sweep."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any

from matplotlib.figure import Figure

from daclab.findings.sweep import PointFindings, SweepFindings
from daclab.report import wording
from daclab.report.drawing.picture import save
from daclab.report.drawing.plot import Plot, picture_of, shown
from daclab.report.lot.tables import detail_tables, lot_tables, trend_lines
from daclab.report.page import render_page, write_page
from daclab.report.record import record_table
from daclab.report.sheet.columns import SMOOTH, Column, columns_of
from daclab.report.sheet.grouping import leading_axes, named, varied_axes
from daclab.report.sheet.table import data_sheet
from daclab.report.single.pages import PREVIEW
from daclab.report.sweeps import tables
from daclab.report.sweeps.overlays import OVERLAYS, Previews, overlay_plot
from daclab.report.sweeps.plots import histograms, trend_plots

#: Gives the plots of a point's own page.
PlotsOf = Callable[[PointFindings], Sequence[Plot]]
# A sweep's page shows these at their worst point, even without a limit.
_ALWAYS_SHOWN = ("inl_lsb", "dnl_lsb", "sfdr_dbc", "imd3_dbc")


def write_sweep_report(sweep: SweepFindings, plots_of: PlotsOf = lambda _: ()) -> None:
    """Write `report.html`, and its plots as PNG and SVG, in the sweep's folder."""
    previews, columns = _previews(sweep), columns_of(sweep.points)
    trends = trend_plots(sweep, columns)
    if trends:
        save(_picture(sweep, previews, trends), sweep.folder, "figures")
    plots = [*histograms(sweep, columns), *_worst_plots(columns, plots_of)]
    for stem, kind in OVERLAYS.items():
        if overlay := overlay_plot(sweep, previews, kind):
            save(_picture(sweep, previews, [overlay]), sweep.folder, stem)
            # A lone curve is on the page already, and several tones' spectra hide one another.
            is_lone = sum(kind.y in preview for preview in previews.values()) == 1
            if not (plots and (is_lone or stem == "spectra")):
                plots.append(overlay)
    write_page(
        sweep.folder / "report.html",
        "results.html",
        **_summary(sweep, columns, previews, linked=True),
        plots=list(map(shown, [*plots, *trends])),
        tables=[*detail_tables(sweep, columns), *tables.points_tables(sweep, columns)],
    )


def _worst_plots(columns: list[Column], plots_of: PlotsOf) -> list[Plot]:
    """The plots that show each limit at its worst point. Of two that share one, the graver wins."""
    wanted = [c for c in columns if c.values and (c.is_judged or c.key in _ALWAYS_SHOWN)]
    chosen: dict[str, tuple[int, Plot]] = {}
    plots_by_point: dict[int, Sequence[Plot]] = {}
    for column in sorted(wanted, key=lambda column: -column.worst().gravity):
        point = column.worst().point
        if point.number not in plots_by_point:
            plots_by_point[point.number] = plots_of(point)
        place = named(point, leading_axes(column.points)) or f"point {point.number}"
        where = f"At {place}, where {column.name} is worst. " * (len(column.points) > 1)
        for plot in plots_by_point[point.number]:
            if column.key in plot.shows:
                placed = plot._replace(caption=where + plot.caption)
                chosen.setdefault(plot.title, (wanted.index(column), placed))
    return [plot for _, plot in sorted(chosen.values(), key=lambda ranked: ranked[0])]


def _main_plots(sweep: SweepFindings, columns: list[Column], previews: Previews) -> list[Plot]:
    responses = overlay_plot(sweep, previews, OVERLAYS["responses"])
    return trend_plots(sweep, columns) or ([responses] if responses else [])


def _picture(sweep: SweepFindings, previews: Previews, plots: Sequence[Plot]) -> Figure:
    text = _subtitle(sweep) if plots else "No point has figures to plot"
    simulated = any(preview["simulated"] for preview in previews.values())
    return picture_of(sweep.name, "Simulated bench. " * simulated + text, plots, across=2)


def sweep_figure(sweep: SweepFindings) -> Figure:
    """The summary figures against each axis; for a sweep of responses, those overlaid."""
    previews = _previews(sweep)
    return _picture(sweep, previews, _main_plots(sweep, columns_of(sweep.points), previews))


def notebook_html(sweep: SweepFindings) -> str:
    """The top of the report, as a fragment whose styles touch nothing around it."""
    previews, columns = _previews(sweep), columns_of(sweep.points)
    return render_page(
        "results.html",
        fragment=True,
        **_summary(sweep, columns, previews, linked=False),
        plots=list(map(shown, _main_plots(sweep, columns, previews))),
        tables=[],
    )


def _previews(sweep: SweepFindings) -> Previews:
    previews = {}
    for point in sweep.points:
        if point.status == "done":
            # A lost preview costs one curve, which the page mentions.
            with suppress(OSError, ValueError):
                preview = json.loads((point.folder / PREVIEW).read_bytes())
                if isinstance(preview, dict) and {"bits", "method", "simulated"} <= preview.keys():
                    previews[point.number] = preview
    return previews


def _subtitle(sweep: SweepFindings) -> str:
    count, varied = len(sweep.points), varied_axes(sweep.points)
    return f"{count} point{'s' * (count > 1)}" + f" over {', '.join(varied)}" * bool(varied)


def _warnings(sweep: SweepFindings) -> Iterator[tuple[str, str]]:
    """Each code once, with the message of the first point that has it."""
    for code, count in Counter(code for p in sweep.points for code in set(p.warnings)).items():
        first = next(point for point in sweep.points if code in point.warnings)
        where = f"At {count} points, first at point" if count > 1 else "At point"
        yield code, f"{where} {first.number}. {first.messages.get(code, '')}"


def _caveats(done: list[PointFindings], columns: list[Column], previews: Previews) -> Iterator[str]:
    if any(column.label.endswith(SMOOTH) or column.key == "smooth_inl_lsb" for column in columns):
        yield ("A smooth curve shows no single-code step, DNL or monotonicity.")
    if any(point.figures.get("inferred_steps") for point in done):
        yield "Inferred steps come from a model of the DAC. A defect in one of them may not show."
    if known_hz := [p.confirmed_at_hz for p in done if p.confirmed_at_hz is not None]:
        yield wording.confirmation(max(known_hz), "Every curve")
    if lost := len(done) - len(previews):
        yield (
            f"Curves left out for want of a readable {PREVIEW}: {lost}. "
            "Run daclab analyze on this folder to make them again."
        )


def _summary(
    sweep: SweepFindings, columns: list[Column], previews: Previews, linked: bool
) -> dict[str, Any]:
    counts = Counter(map(tables.outcome, sweep.points))
    done = [point for point in sweep.points if point.status == "done"]
    widths = " and ".join(map(str, sorted({preview["bits"] for preview in previews.values()})))
    return {
        "title": sweep.name,
        "subtitle": f"{widths} bits, " * bool(widths) + _subtitle(sweep),
        "simulated": any(preview["simulated"] for preview in previews.values()),
        "verdict": sweep.verdict,
        "counts": [(word, counts[word]) for word in tables.OUTCOMES if counts[word]],
        "warnings": sorted(_warnings(sweep)),
        "sheet": data_sheet(sweep.points, columns, trend_lines(sweep.points, columns)),
        "summaries": list(lot_tables(sweep, columns)),
        "troubled": tables.troubled_table(sweep, linked),
        "record": record_table([point.provenance for point in done], {}),
        "caveats": list(_caveats(done, columns, previews)),
    }
