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
from daclab.stages.spurs.sfdr import CoveredRange
from daclab.units import format_hz

_PREVIEW_POINTS = 400


class SpectrumView(BlankView):
    stem = "spectrum"
    unused_settings = ("unary_bits", "purpose")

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
            yield (
                f"SFDR covers {CoveredRange(**search['covered'])}. Its interval allows for any "
                "spur that the search could have missed there. Outside that range the bench is "
                "too noisy to search as deeply, and only the spurs that showed are counted."
            )
        if notch := found["notch"]:
            preamplifier = "with" if notch["preamplifier"] else "without"
            yield (
                f"Noise was read behind a notch {notch['depth_db']:.0f} dB deep, at "
                f"{notch['attenuation_db']:g} dB of attenuation and {preamplifier} the "
                "preamplifier. The notch's loss was measured, and the figures are corrected for it."
            )
        if share := found["noise_share"]:
            left_out = "in the notch" if notch else "near the tone"
            yield (
                f"Noise is a mean over {share:.0%} of the span. The rest, which lies {left_out} "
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
