"""Plots of the evidence that a curve is static: harmonics against frequency, and a meter's view."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from daclab.findings.single import Findings
from daclab.model.arrays import Z95
from daclab.report.drawing.curves import code_axis, frequency_axis
from daclab.report.drawing.palette import BLUE, GREY, INK, ORANGE, SERIES
from daclab.report.drawing.picture import columns
from daclab.report.drawing.plot import Plot

# More harmonics than this would crowd the plot. The lowest are those that move.
_MOST_HARMONICS = 4


def _draw_by_frequency(rows: list[dict[str, Any]], panel: Axes) -> None:
    rows = sorted(rows, key=lambda row: row["frequency_hz"])
    numbers = sorted({row["harmonic"] for row in rows})[:_MOST_HARMONICS]
    panel.axhline(0, color=GREY, linewidth=0.8)
    for number, colour in zip(numbers, SERIES, strict=False):
        frequencies_hz, in_phase_lsb, quadrature_lsb, sigmas_lsb = columns(
            [row for row in rows if row["harmonic"] == number],
            *("frequency_hz", "in_phase_lsb", "quadrature_lsb", "sigma_lsb"),
        )
        look: dict[str, Any] = {"color": colour, "markersize": 4, "linewidth": 1}
        panel.errorbar(frequencies_hz, in_phase_lsb, Z95 * sigmas_lsb, fmt="o-", **look)
        panel.plot(frequencies_hz, quadrature_lsb, "s:", markerfacecolor="white", **look)
        panel.plot([], [], "o-", **look, label=f"H{number}")
    panel.plot([], [], "s:", color=INK, ms=4, lw=1, markerfacecolor="white", label="quadrature")
    if rows[-1]["frequency_hz"] >= 30 * rows[0]["frequency_hz"] > 0:
        panel.set_xscale("log")
    frequency_axis(panel, "Frequency of the sine (Hz)")
    panel.set_ylabel("Amplitude (LSB)")


def _draw_meter_shape(shape: dict[str, Any], bits: int, panel: Axes) -> None:
    order = np.argsort(shape["codes"])
    codes, meter_lsb, spectrum_lsb = (
        np.array(shape[key])[order] for key in ("codes", "meter_lsb", "spectrum_lsb")
    )
    panel.axhline(0, color=GREY, linewidth=0.8)
    panel.plot(codes, meter_lsb, "o", color=INK, markersize=3, label="meter")
    panel.plot(codes, spectrum_lsb, color=BLUE, linewidth=1, label="spectrum")
    panel.plot(codes, meter_lsb - spectrum_lsb, ".-", color=ORANGE, lw=1, label="difference")
    code_axis(panel, 2**bits)
    panel.set_ylabel("INL (LSB)")


def confirmation_plots(result: Findings) -> Iterator[Plot]:
    if rows := result.details.get("harmonics_by_frequency"):
        caption = (
            "The part in phase, with its 95 % interval, and the part in quadrature. A static error "
            "is in phase, and the same at every frequency."
        )
        yield Plot("Low harmonics against frequency", caption, partial(_draw_by_frequency, rows))
    if shape := result.details.get("meter_shape"):
        caption = (
            f"Over {len(shape['codes'])} codes, the meter and the spectrum differ by up to "
            f"{abs(shape['largest_difference_lsb']):.2g} LSB."
        )
        yield Plot(
            "Meter against spectrum", caption, partial(_draw_meter_shape, shape, result.bits)
        )
