"""The page and the picture of a comparison."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from daclab.findings.comparison import ComparisonFindings, Pair
from daclab.findings.single import Findings
from daclab.model.arrays import Floats
from daclab.report import wording
from daclab.report.drawing.curves import draw_band, draw_curve
from daclab.report.drawing.palette import SERIES
from daclab.report.drawing.picture import literal, save
from daclab.report.drawing.plot import Plot, picture_of, shown
from daclab.report.page import UNDER, Table, number, write_page


def _names(comparison: ComparisonFindings) -> list[str]:
    return [comparison.reference, *(difference.name for difference in comparison.differences)]


def _draw_curves(names: Sequence[str], results: Sequence[Findings], panel: Axes) -> None:
    for index, (name, run) in enumerate(zip(names, results, strict=True)):
        colour, smooth = SERIES[index % len(SERIES)], run.estimate.capabilities.smooth
        columns = [run.inl_lsb, run.inl_low_lsb, run.inl_high_lsb]
        if index:
            columns = list(map(Pair(results[0], run).aligned, columns))
        # Beyond the colours, a legend would tell nothing apart.
        label = f"{index + 1}: {literal(name, 22)}" if index < len(SERIES) else ""
        # A smooth curve would be lost behind a rough one.
        line = {"linewidth": 1.6 if smooth else 0.8, "zorder": 2 + smooth}
        draw_curve(panel, columns[0], colour, label=label, **line)
        draw_band(panel, columns[1], columns[2], colour)
    panel.set_ylabel(wording.INL_LABEL)


def _draw_differences(
    results: Sequence[Findings], difference: Callable[[Pair], Floats | None], panel: Axes
) -> None:
    for index, run in enumerate(results[1:], 1):
        if (difference_lsb := difference(Pair(results[0], run))) is not None:
            draw_curve(panel, difference_lsb, SERIES[index % len(SERIES)], linewidth=0.8)
    panel.set_ylabel("Difference (LSB)")


def _plots(comparison: ComparisonFindings, results: Sequence[Findings]) -> Iterator[Plot]:
    caption = "Each curve with its band, on the end points of run 1."
    yield Plot("INL", caption, partial(_draw_curves, _names(comparison), results))
    draw = partial(_draw_differences, results, Pair.inl_difference_lsb)
    yield Plot("INL minus that of run 1", "A fitted line is removed.", draw)
    if any(difference.dnl_rms_lsb is not None for difference in comparison.differences):
        draw = partial(_draw_differences, results, Pair.dnl_difference_lsb)
        yield Plot("DNL minus that of run 1", "Of the runs that saw single steps.", draw)


def comparison_figure(comparison: ComparisonFindings, results: Sequence[Findings]) -> Figure:
    simulated = ", with simulated readings" if any(map(wording.is_simulated, results)) else ""
    subtitle = f"{comparison.bits} bits, on the end points of run 1{simulated}"
    plots = list(_plots(comparison, results))
    return picture_of("Curves compared, with their bands", subtitle, plots)


def write_comparison(
    comparison: ComparisonFindings, results: Sequence[Findings], folder: Path
) -> None:
    differences = (
        {
            "Run": f"{index}: {found.name}",
            "INL rms": number(found.inl_rms_lsb, ".3f"),
            "INL worst": number(found.inl_worst_lsb, "+z.3f"),
            "DNL rms": number(found.dnl_rms_lsb, ".3f"),
            "DNL worst": number(found.dnl_worst_lsb, "+z.3f"),
            UNDER: f"{found.common_codes:,} common codes; INL worst at code {found.inl_worst_code}"
            + f", DNL at {found.dnl_worst_code}" * (found.dnl_worst_code is not None),
            "Bands agree at": number(found.band_agreement, ".1%"),
        }
        for index, found in enumerate(comparison.differences, 2)
    )
    runs = (
        {
            "Run": f"{index}: {name}",
            "Part": None if run.name == name else run.name,
            "Method": wording.caption(run),
            "Band": wording.band_name(run) if run.figures["band_median_width_lsb"] else "none",
            "Peak INL on its own end points (LSB)": number(run.figures["inl_peak_lsb"], "z.3f"),
            "Warnings": ", ".join(warning.code for warning in run.warnings),
        }
        for index, (name, run) in enumerate(zip(_names(comparison), results, strict=True), 1)
    )
    note = (
        "In LSB, over the codes that both runs know. A fitted straight line is removed from the "
        "INL difference. Bands agree at a code where they overlap."
    )
    save(comparison_figure(comparison, results), folder, "compare")
    write_page(
        folder / "compare.html",
        "comparison.html",
        title="Comparison",
        subtitle=f"{comparison.bits} bits, against run 1: {comparison.reference}",
        simulated=any(map(wording.is_simulated, results)),
        differences=Table("Differences from run 1", differences, note),
        notes=[(i, text) for i, d in enumerate(comparison.differences, 2) for text in d.notes],
        plots=list(map(shown, _plots(comparison, results))),
        runs=Table("Runs", runs),
    )
