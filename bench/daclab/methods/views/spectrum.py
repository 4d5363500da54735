"""The spectrum with its spurs labelled, and what the search could not see."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from daclab.formats.columns import write_columns
from daclab.methods.views.spectrum_plots import dacs_trace_dbm, spectrum_plots
from daclab.report.drawing.plot import Plot
from daclab.report.page import Number, Table, number
from daclab.report.single.harmonics import harmonic_plots
from daclab.report.single.tables import BOUND, hertz
from daclab.report.single.view import BlankView
from daclab.units import format_hz

_PREVIEW_POINTS = 400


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

    def plots(self) -> Iterator[Plot]:
        yield from spectrum_plots(self.result)
        yield from harmonic_plots(self.result)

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
            "spectrum_dbm": np.maximum.reduceat(dacs_trace_dbm(self.result), starts)
            .round(1)
            .tolist(),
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
