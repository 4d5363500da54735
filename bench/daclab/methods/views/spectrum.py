"""The spectrum with its spurs labelled, and what the search could not see."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from daclab.findings.single import Findings
from daclab.formats.columns import write_columns
from daclab.model.arrays import Floats
from daclab.report import wording
from daclab.report.drawing.palette import BLUE, GREY, INK, MUTED, ORANGE, RED
from daclab.report.drawing.picture import (
    add_heading,
    add_panel,
    columns,
    legend_above,
    literal,
    new_picture,
    styled,
)
from daclab.report.page import Number, Table, number
from daclab.report.single.tables import BOUND, hertz
from daclab.report.single.view import BlankView
from daclab.units import format_hz

_PREVIEW_POINTS = 400
_MOST_LABELS = 10


class SpectrumView(BlankView):
    stem = "spectrum"
    unused_settings = ("notch", "unary_bits", "purpose")

    @property
    def _found(self) -> dict[str, Any]:
        return dict(self.result.details["spectrum"])

    def write_data(self, folder: Path) -> None:
        if trace := self._found["trace"]:
            names = {
                "frequency_hz": "frequencies_hz",
                "peak_dbm": "peak_dbm",
                "mean_dbm": "mean_dbm",
            }
            write_columns(
                folder / "spectrum.csv", {k: np.array(trace[v]) for k, v in names.items()}
            )

    def main_figure(self, truth_lsb: Floats | None = None) -> Figure:
        with styled():
            return _figure(self.result)

    def tables(self) -> Iterator[Table]:
        found = self._found
        note = (
            "Levels are at the DAC's output, against the tone. One marked ≤ is an upper bound. "
            "The analyzer's part is what it added at the least attenuation, and has been taken out."
        )
        yield Table("Spurs", map(_row, found["spurs"]), note)
        if found["products"]:
            tones = " and ".join(map(format_hz, found["two_tones_hz"]))
            note = f"Against one of two equal tones, at {tones}, whose peaks add up to the sine's."
            yield Table("Intermodulation", map(_row, found["products"]), note)

    def caveats(self) -> Iterator[str]:
        found = self._found
        if search := found["search"]:
            text = (
                f"The search ran from {format_hz(search['low_hz'])} to "
                f"{format_hz(search['high_hz'])}. No spur over {search['missed_dbc']:.0f} dBc can "
                "have been missed there, and a limit on SFDR passes only if it allows for one."
            )
            if (close_dbc := search["missed_close_in_dbc"]) is not None:
                text += (
                    " Close to the tone and to 0 Hz the bench is too noisy for that. The figure "
                    f"there is {close_dbc:.0f} dBc, and the limit does not allow for it."
                )
            yield text
        if share := found["noise_share"]:
            yield (
                f"Noise is a mean over {share:.0%} of the span. The rest, which lies near the tone "
                "or where the analyzer is noisy, is taken to be the same, so SNR and SINAD leave "
                "out phase noise close to the tone."
            )
        if found["coupling_loss_db"] > 0.1:
            yield (
                f"AC coupling took {found['coupling_loss_db']:.1f} dB off the tone. That was "
                "measured, and the figures are freed of it."
            )

    def preview(self) -> dict[str, Any]:
        if not (trace := self._found["trace"]):
            return {}
        count = len(trace["peak_dbm"])
        starts = np.arange(0, count, -(-count // _PREVIEW_POINTS))
        return {
            "spectrum_hz": np.array(trace["frequencies_hz"])[starts].tolist(),
            "spectrum_dbm": np.maximum.reduceat(trace["peak_dbm"], starts).tolist(),
        }


def _row(spur: dict[str, Any]) -> dict[str, Any]:
    span = f"{number(spur['low_dbc'], '.1f')} to {number(spur['high_dbc'], '.1f')}"
    is_plain = spur["origin"] in ("clock", "image")
    return {
        "Frequency": hertz(spur["frequency_hz"]),
        "Origin": f"{spur['origin']}, {spur['name']}" if is_plain else spur["name"],
        "Level (dBc)": number(spur["level_dbc"], ".1f", BOUND * spur["is_bound"]),
        "Could be": None if spur["is_bound"] else Number(span),
        "Analyzer's part (dBc)": number(spur["analyzer_dbc"], ".1f"),
    }


def _figure(result: Findings) -> Figure:
    found, figure = result.details["spectrum"], new_picture(4.4)
    add_heading(figure, literal(result.name, 60), wording.caption(result))
    panel = add_panel(figure, (0.85, 1.05, 8.8, 2.8), "Frequency", "Against the tone (dBc)")
    tone_hz, top_hz = result.figures["fundamental_hz"], result.run["setup"]["sample_rate_hz"] / 2
    lowest_dbc = [spur["level_dbc"] for spur in found["spurs"][:_MOST_LABELS]]
    if trace := found["trace"]:
        trace_dbc = np.array(trace["peak_dbm"]) - result.figures["level_dbm"]
        label = f"as the analyzer read it in {format_hz(trace['rbw_hz'])}"
        panel.plot(trace["frequencies_hz"], trace_dbc, color=GREY, lw=0.7, label=label)
        lowest_dbc.append(float(np.percentile(trace_dbc, 2)))
    if search := found["search"]:
        ends_hz, label = [search["deep_from_hz"], search["high_hz"]], "could have been missed"
        panel.plot(ends_hz, [search["missed_dbc"]] * 2, "--", color=MUTED, lw=0.9, label=label)
    bottom_dbc = max(min(lowest_dbc, default=-100) - 8, -170)
    panel.vlines(tone_hz, bottom_dbc, 0, color=INK, lw=1.4)
    tone = f"{format_hz(tone_hz)}, {result.figures['output_dbm']:+.1f} dBm"
    side = "left" if tone_hz < top_hz / 2 else "right"
    panel.annotate(tone, (tone_hz, 0), (0, 3), textcoords="offset points", ha=side, size=8.5)
    panel.set(xlim=(-0.015 * top_hz, 1.015 * top_hz), ylim=(bottom_dbc, 12))
    _draw_spurs(panel, found, bottom_dbc, top_hz)
    panel.xaxis.set_major_formatter(EngFormatter("Hz"))
    legend_above(panel, 5)
    return figure


def _draw_spurs(panel: Axes, found: dict[str, Any], bottom_dbc: float, top_hz: float) -> None:
    spurs = found["spurs"]
    if not spurs:
        return
    at_hz, dbc, is_bound = columns(spurs, "frequency_hz", "level_dbc", "is_bound")
    if (~is_bound).any():
        panel.vlines(at_hz[~is_bound], bottom_dbc, dbc[~is_bound], color=BLUE, lw=1.1)
        panel.plot(at_hz[~is_bound], dbc[~is_bound], "o", color=BLUE, ms=4, label="the DAC's")
    if is_bound.any():
        panel.plot(at_hz[is_bound], dbc[is_bound], "v", color=ORANGE, ms=4, label="upper bound")
    if own := [spur for spur in spurs if spur["analyzer_dbc"] is not None]:
        places = columns(own, "frequency_hz", "analyzer_dbc")
        panel.plot(*places, "x", color=MUTED, ms=5, label="the analyzer's")
    taken: list[tuple[float, float]] = []
    for spur in sorted(spurs, key=lambda spur: -spur["level_dbc"])[:_MOST_LABELS]:
        x, y = spur["frequency_hz"] / top_hz, spur["level_dbc"] / bottom_dbc
        is_worst = spur == found["worst_spur"]
        is_free = all(abs(x - a) > 0.035 or abs(y - b) > 0.07 for a, b in taken)
        if is_worst or (
            is_free and y < 1 and (spur["origin"] == "harmonic" or not spur["is_bound"])
        ):
            taken.append((x, y))
            name = format_hz(spur["frequency_hz"]) if spur["origin"] == "other" else spur["name"]
            panel.annotate(
                name.removesuffix(", folded"),
                (spur["frequency_hz"], spur["level_dbc"]),
                (0, 5),
                textcoords="offset points",
                ha="right" if x > 0.96 else "center",
                size=8.5,
                color=RED if is_worst else INK,
                weight="bold" if is_worst else "normal",
            )
