"""The demo's picture, which sets the measured curve against the simulator's."""

import numpy as np
from matplotlib.figure import Figure

from daclab.findings.single import Findings
from daclab.model.arrays import Floats
from daclab.model.curve import end_point_inl, without_line
from daclab.model.estimate import Harmonic
from daclab.model.tabulated import default_sine, from_magnitudes
from daclab.report import wording
from daclab.report.drawing.curves import draw_band, draw_curve
from daclab.report.drawing.palette import BLUE, MUTED, ORANGE
from daclab.report.drawing.picture import add_heading, add_panel, new_picture, styled
from daclab.report.single.harmonics import draw_harmonics

_TRUTH = "#8b95a1"


@styled()
def truth_figure(result: Findings, truth_lsb: Floats) -> Figure:
    # The truth takes the same end points as the measurement.
    deviation_lsb = np.where(np.isnan(result.inl_lsb), np.nan, truth_lsb - result.code)
    truth_inl_lsb = end_point_inl(deviation_lsb)

    def miss(inl_lsb: Floats) -> str:
        rms_lsb = np.sqrt(np.nanmean(without_line(inl_lsb - truth_inl_lsb) ** 2))
        return f"{rms_lsb:.2f} LSB rms from the truth"

    figure = new_picture(5.6)
    add_heading(figure, "From a spectrum to the transfer curve", wording.caption(result))
    left_in = 3.95 if result.harmonics else 0.85
    box_in = (left_in, 1.1, 9.65 - left_in, 2.95)
    panel = add_panel(figure, box_in, "Code", wording.INL_LABEL, "The curve behind it")
    draw_curve(panel, truth_inl_lsb, _TRUTH, linewidth=1.0, label="Simulated truth, every code")
    if result.harmonics:
        published = _published_inl_lsb(result)
        label = f"Published method, signs assumed: {miss(published)}"
        draw_curve(panel, published, ORANGE, linewidth=1.2, label=label)
        spectrum = add_panel(figure, (0.85, 1.1, 2.15, 2.95), "", "", "What the analyzer reads")
        draw_harmonics(spectrum, result)
        spectrum.legend(loc="upper left", bbox_to_anchor=(0, -0.17), borderaxespad=0)
    label = f"daclab, method {result.method}: {miss(result.inl_lsb)}"
    width = 2.0 if result.estimate.capabilities.smooth else 0.6
    draw_curve(panel, result.inl_lsb, BLUE, linewidth=width, label=label)
    label = f"{wording.band_name(result)}, {result.figures['band_median_width_lsb']:.2f} LSB wide"
    draw_band(panel, result.inl_low_lsb, result.inl_high_lsb, BLUE, label)
    footnote = "Rms errors are taken after removing a fitted straight line."
    figure.text(0.965, 0.02, footnote, size=7.5, color=MUTED, ha="right")
    panel.legend(loc="upper left", bbox_to_anchor=(0, -0.17), borderaxespad=0, labelspacing=0.3)
    return figure


def _published_inl_lsb(result: Findings) -> Floats:
    levels = [Harmonic(h.number, h.measured_dbc) for h in result.harmonics]
    curve = from_magnitudes(levels, default_sine(result.bits, levels[-1].number), True).curve
    assert curve is not None
    return curve.inl_lsb
