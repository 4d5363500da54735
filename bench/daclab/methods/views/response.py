"""A response against theory, and its loss table."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from daclab.findings.single import Findings
from daclab.formats.loss import write_loss_table
from daclab.model.arrays import Floats
from daclab.report import wording
from daclab.report.drawing.palette import BLUE, INK, ORANGE
from daclab.report.drawing.picture import (
    add_heading,
    add_panel,
    columns,
    legend_above,
    literal,
    new_picture,
    styled,
)
from daclab.report.page import Table, number
from daclab.report.single.tables import BOUND, hertz
from daclab.report.single.view import BlankView


class ResponseView(BlankView):
    stem = "response"

    def _clear_tones(self) -> list[dict[str, Any]]:
        return [t for t in self.result.details["response"]["tones"] if not t["below_noise"]]

    def write_data(self, folder: Path) -> None:
        table = columns(self._clear_tones(), "frequency_hz", "loss_db")
        write_loss_table(folder / "loss.csv", *table)

    def main_figure(self, truth_lsb: Floats | None = None) -> Figure:
        with styled():
            return _response_figure(self.result)

    def tables(self) -> Iterator[Table]:
        return _response_tables(self.result.details["response"])

    def preview(self) -> dict[str, Any]:
        tones = self._clear_tones()
        return {key: [tone[key] for tone in tones] for key in ("frequency_hz", "measured_db")}


def _response_figure(result: Findings) -> Figure:
    kinds = {kind: rows for kind, rows in result.details["response"].items() if rows}
    figure = new_picture(0.75 + 2.95 * len(kinds))
    add_heading(figure, literal(result.name, 60), wording.caption(result))
    for index, (kind, rows) in enumerate(kinds.items()):
        box_in = (0.85, 1.05 + 2.95 * index, 8.8, 2.1)
        panel = add_panel(figure, box_in, "Frequency", "Against the first tone (dB)", kind.title())
        x, measured, theory, buried = columns(
            sorted(rows, key=lambda row: row["frequency_hz"]),
            *("frequency_hz", "measured_db", "theory_db", "below_noise"),
        )
        panel.plot(x, theory, "_" if kind == "images" else "-", color=INK, ms=9, label="theory")
        panel.plot(x[~buried], measured[~buried], "o", color=BLUE, ms=4, label="measured")
        if buried.any():
            label = "upper bound, in the noise"
            panel.plot(x[buried], measured[buried], "v", color=ORANGE, ms=4, label=label)
        # Theory has nulls far below anything that can be read.
        if theory.min() < measured.min() - 30:
            panel.set_ylim(measured.min() - 30, max(measured.max(), theory.max()) + 5)
        if kind == "tones" and x[-1] > 30 * x[0]:
            panel.set_xscale("log")
        panel.xaxis.set_major_formatter(EngFormatter("Hz"))
        legend_above(panel)
    return figure


def _response_tables(response: dict[str, Any]) -> Iterator[Table]:
    for kind, entries in response.items():
        rows = (
            {
                "Tone": hertz(entry.get("tone_hz")),
                "Frequency": hertz(entry["frequency_hz"]),
                "Measured (dB)": number(entry["measured_db"], "z.2f", BOUND * buried),
                "Theory (dB)": number(entry["theory_db"], "z.2f"),
                "Difference (dB)": number(
                    None if buried else entry["measured_db"] - entry["theory_db"], "+z.2f"
                ),
                "Path loss (dB)": number(None if buried else entry.get("loss_db"), "z.2f"),
            }
            for entry in entries
            for buried in [entry["below_noise"]]
        )
        note = "Levels are against the first tone. Theory is the hold and any described filter."
        yield Table(kind.title(), rows, note)
