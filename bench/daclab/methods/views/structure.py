"""The weights and worst codes that the per-code model finds."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from matplotlib.axes import Axes

from daclab.model.arrays import Z95
from daclab.report.drawing.palette import BLUE, GREY
from daclab.report.drawing.picture import columns
from daclab.report.drawing.plot import Plot
from daclab.report.page import Number, Table, number
from daclab.report.single.tables import facts_table


def weight_plots(structure: dict[str, Any]) -> Iterator[Plot]:
    for kind in ("bit", "segment"):
        if weights := structure[f"{kind}_weights"]:
            caption = f"The error of each {kind}'s weight, with its 95 % interval."
            draw = partial(_draw_weights, kind, weights)
            yield Plot(f"{kind.capitalize()} weights", caption, draw)


def _draw_weights(kind: str, weights: list[dict[str, Any]], panel: Axes) -> None:
    x, error, sigma = columns(weights, kind, "error_lsb", "sigma_lsb")
    panel.axhline(0, color=GREY, linewidth=0.8)
    panel.errorbar(x, error, Z95 * sigma, fmt="o", color=BLUE, markersize=3.5, linewidth=1)
    panel.locator_params(axis="x", integer=True, min_n_ticks=1)
    panel.set(xlabel=kind.capitalize(), ylabel="Error (LSB)")


def structure_tables(structure: dict[str, Any], bits: int) -> Iterator[Table]:
    unary, test = structure["unary_bits"], structure["unseen_test"]
    smallest = structure["smallest_defect_lsb_codes"]
    origin = "as configured" if structure["hinted"] else "found from the readings"
    facts = {
        "Architecture": f"{unary} unary bits over {bits - unary} binary bits, {origin}",
        "Steps measured": f"{structure['toggled_steps']:,} of {2**bits - 1:,}",
        "Smallest defect that cannot have been missed": smallest and f"{smallest:.2g} LSB × codes",
        "Test on unseen readings": "none was held out"
        if test is None
        else f"{test['readings']} readings, missed by {test['rms_miss_lsb']:.2g} LSB rms: "
        f"{test['rms_score']:.1f} sigma rms, and {test['worst_score']:.1f} sigma at worst",
    }
    yield facts_table(
        "Structure", facts, "Any step that was not measured comes from the fitted model."
    )
    worst = (
        {
            "Code of INL": number(inl["code"], "d"),
            "INL (LSB)": Number(f"{number(inl['lsb'], '+.3f')} ± {inl['margin_lsb']:.3f}"),
            "Code of DNL": number(dnl["code"], "d"),
            "DNL (LSB)": Number(f"{number(dnl['lsb'], '+.3f')} ± {dnl['margin_lsb']:.3f}"),
        }
        for inl, dnl in zip(structure["worst_inl"], structure["worst_dnl"], strict=True)
    )
    yield Table("Worst codes", worst, "With 95 % intervals. A DNL is the step up to its code.")
    for kind in ("bit", "segment"):
        rows = (
            {
                kind.capitalize(): number(entry[kind], "d"),
                "First code": number(entry.get("first_code"), "d"),
                "Weight (LSB)": number(entry["weight_lsb"], ".4f"),
                "Error (LSB)": number(entry["error_lsb"], "+z.4f"),
                "Sigma (LSB)": number(entry["sigma_lsb"], ".4f"),
            }
            for entry in structure[f"{kind}_weights"]
        )
        yield Table(f"{kind.capitalize()} weights", rows)
