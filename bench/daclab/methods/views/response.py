"""A response against theory, and its loss table."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes

from daclab.formats.loss import write_loss_table
from daclab.report.drawing.curves import frequency_axis
from daclab.report.drawing.palette import BLUE, INK, ORANGE
from daclab.report.drawing.picture import columns
from daclab.report.drawing.plot import Plot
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

    def plots(self) -> Iterator[Plot]:
        for kind, rows in self.result.details["response"].items():
            if rows:
                caption = f"The level of the {kind} against frequency, beside theory."
                yield Plot(kind.title(), caption, partial(_draw, kind, rows))

    def main_plots(self) -> Iterator[Plot]:
        return self.plots()

    def tables(self) -> Iterator[Table]:
        return _response_tables(self.result.details["response"])

    def preview(self) -> dict[str, Any]:
        tones = self._clear_tones()
        return {key: [tone[key] for tone in tones] for key in ("frequency_hz", "measured_db")}


def _draw(kind: str, rows: list[dict[str, Any]], panel: Axes) -> None:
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
    frequency_axis(panel)
    panel.set_ylabel("Against the first tone (dB)")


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
