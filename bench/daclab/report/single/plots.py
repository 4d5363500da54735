"""The plots of one result's curve."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from daclab.findings.single import Findings
from daclab.model.arrays import Floats
from daclab.model.curve import Curve
from daclab.model.linearity import Errors, best_fit_errors, between, end_point_errors
from daclab.model.quantities import Quantity
from daclab.report import wording
from daclab.report.digits import stated
from daclab.report.drawing.curves import draw_band, draw_curve, draw_envelope
from daclab.report.drawing.palette import BLUE, GREEN, INK, ORANGE, RED
from daclab.report.drawing.plot import Plot, draw_limit

# The close-up shows this many codes on each side of the worst.
_NEIGHBOURS = 12


def _judged_curve(result: Findings) -> tuple[Curve, int]:
    """The curve that limits hold, and its first code. Over `limits.codes` its line is another."""
    whole, codes = result.estimate.every_code or result.estimate.curve, wording.limits(result)
    assert whole is not None
    part = between(whole, codes.get("codes"))
    return (whole, 0) if part is None or part is whole else (part, codes["codes"][0])


def _on_all_codes(result: Findings, values: Floats, first: int) -> Floats:
    after = 2**result.bits - first - len(values)
    return np.pad(values, (first, after), constant_values=np.nan) if first or after else values


def _draw_limit(panel: Axes, result: Findings, name: str, of: str = "") -> None:
    if limit := wording.limits(result).get(name):
        draw_limit(panel, [-limit, limit], f"limit{of}, ±{limit:g} LSB")


def _worst(values: Floats, first: int = 0) -> str:
    index = int(np.nanargmax(np.abs(values)))
    return f"The worst code is {first + index}."


def _draw_inl(result: Findings, panel: Axes) -> None:
    estimate, width = result.estimate, 1.8 if result.estimate.capabilities.smooth else 0.8
    if rough := estimate.every_code:
        draw_curve(panel, rough.inl_lsb, ORANGE, label="every code", linewidth=0.7)
        draw_band(panel, rough.inl_low_lsb, rough.inl_high_lsb, ORANGE, "95 % band of every code")
    label = "smooth curve" if estimate.capabilities.smooth else "INL"
    draw_curve(panel, result.inl_lsb, BLUE, label=label, linewidth=width)
    draw_band(panel, result.inl_low_lsb, result.inl_high_lsb, BLUE, wording.band_name(result))
    if estimate.smooth_curve and wording.limits(result).get("smooth_inl_lsb"):
        draw_curve(panel, estimate.smooth_curve.inl_lsb, INK, label="smooth curve")
    judged, first = _judged_curve(result)
    if len(judged.inl_lsb) < 2**result.bits:
        label = f"as judged, codes {first} to {first + len(judged.inl_lsb) - 1}"
        inl_lsb = _on_all_codes(result, judged.inl_lsb, first)
        draw_curve(panel, inl_lsb, GREEN, label=label, linewidth=0.8)
    _draw_limit(panel, result, "inl_lsb")
    _draw_limit(panel, result, "smooth_inl_lsb", " of the smooth curve")
    if estimate.warns("bench-fault"):
        text = "The bench was at fault: do not use this curve"
        panel.text(0.5, 0.5, text, color=RED, size=11, ha="center", transform=panel.transAxes)
    panel.set_ylabel(wording.INL_LABEL)


def inl_plot(result: Findings) -> Plot:
    judged, first = _judged_curve(result)
    band = wording.band_name(result, smooth=not result.estimate.every_code)
    width_lsb = np.nanmedian(judged.inl_high_lsb - judged.inl_low_lsb)
    caption = (
        f"Each code's distance from the line through the end codes. {_worst(judged.inl_lsb, first)}"
        f" The {band} has a median width of {width_lsb:.2g} LSB."
    )
    return Plot("INL", caption, partial(_draw_inl, result), ("inl_lsb", "smooth_inl_lsb"))


def _errors_plot(
    result: Findings, name: str, title: str, caption: str, errors: Errors, first: int = 0
) -> Plot:
    def draw(panel: Axes) -> None:
        lsb, low_lsb, high_lsb = (_on_all_codes(result, each, first) for each in errors)
        draw_curve(panel, lsb, BLUE, linewidth=0.8)
        draw_band(panel, low_lsb, high_lsb, BLUE, wording.band_name(result, smooth=False))
        _draw_limit(panel, result, name)
        panel.set_ylabel(f"{title} (LSB)")

    return Plot(title, f"{caption} {_worst(errors.lsb, first)}", draw, (name,))


def best_fit_plots(result: Findings) -> Iterator[Plot]:
    if wording.limits(result).get("inl_best_fit_lsb"):
        curve, first = _judged_curve(result)
        caption = "Each code's distance from the least-squares line."
        errors = best_fit_errors(curve)
        yield _errors_plot(result, "inl_best_fit_lsb", "Best-fit INL", caption, errors, first)


def total_error_plots(result: Findings) -> Iterator[Plot]:
    """The band is that of the curve and the end codes together."""
    estimate, volts = result.estimate, result.estimate.volts
    curve = estimate.every_code or estimate.curve
    if volts is None or curve is None or "tue_lsb" not in estimate.quantities:
        return
    lowest_v, highest_v = result.run["config"]["dut"]["range_v"]
    lsb_v = (highest_v - lowest_v) / (2**result.bits - 1)
    error_lsb = (volts.level_v(curve) - lowest_v) / lsb_v - curve.code
    inl = end_point_errors(curve)
    ends_v = volts.first_margin_v + volts.span_margin_v * curve.code / curve.code[-1]
    half_lsb = (inl.high_lsb - inl.low_lsb) / 2 + ends_v / abs(lsb_v)
    errors = Errors(error_lsb, error_lsb - half_lsb, error_lsb + half_lsb)
    caption = (
        "Each code's distance from its nominal volts. The left end is the offset error, and the "
        "rise from there to the right end is the gain error."
    )
    plot = _errors_plot(result, "tue_lsb", "Total error", caption, errors)
    yield plot._replace(shows=("tue_lsb", "offset_error_v", "gain_error_percent"))


def _draw_step_limits(panel: Axes, result: Findings) -> None:
    _draw_limit(panel, result, "dnl_lsb")
    limits = wording.limits(result)
    if limits.get("dnl_lsb") != 1 and (limits.get("monotonic") or panel.get_ylim()[0] < -0.9):
        panel.axhline(-1, color=INK, linestyle=":", linewidth=1, label="steps below this fall")
    panel.set_ylabel("DNL (LSB)")


def dnl_plots(result: Findings) -> Iterator[Plot]:
    """The envelope, and then a close-up of the worst code. None if no step was seen."""
    curve, first = _judged_curve(result)
    if curve.dnl_margin_lsb is None or np.isnan(curve.dnl_lsb[1:]).all():
        return
    dnl_lsb, margin_lsb = curve.dnl_lsb, curve.dnl_margin_lsb
    worst = 1 + int(np.nanargmax(np.abs(dnl_lsb[1:])))

    def draw_whole(panel: Axes) -> None:
        lsb, margin = (_on_all_codes(result, each, first) for each in (dnl_lsb, margin_lsb))
        draw_envelope(panel, lsb, BLUE, "DNL")
        draw_band(panel, lsb - margin, lsb + margin, BLUE, "95 % band")
        panel.plot(first + worst, dnl_lsb[worst], "o", color=ORANGE, ms=4, label="worst")
        _draw_step_limits(panel, result)

    def draw_close_up(panel: Axes) -> None:
        near = np.arange(max(worst - _NEIGHBOURS, 1), min(worst + _NEIGHBOURS + 1, len(dnl_lsb)))
        for chosen, colour, label in ((near, BLUE, "DNL, with 95 % interval"), (worst, ORANGE, "")):
            steps = first + chosen, dnl_lsb[chosen], margin_lsb[chosen]
            panel.errorbar(*steps, fmt="o", color=colour, ms=3.5, linewidth=1, label=label)
        panel.locator_params(axis="x", integer=True, nbins=5)
        panel.set_xlabel("Code")
        _draw_step_limits(panel, result)

    caption = "The error of the step up to each code, drawn as the envelope of neighbouring codes."
    yield Plot("DNL", caption, draw_whole, ("dnl_lsb", "monotonic"))
    step = stated("LSB", Quantity.around(dnl_lsb[worst], margin_lsb[worst]))
    caption = f"The step up to code {first + worst} is off by {step}."
    yield Plot("DNL around the worst code", caption, draw_close_up, ("dnl_lsb", "monotonic"))


def transfer_plots(result: Findings) -> Iterator[Plot]:
    def draw_level(panel: Axes) -> None:
        level_v = result.level_v
        draw_curve(panel, result.level_lsb if level_v is None else level_v, BLUE)
        panel.set_ylabel("Level (LSB)" if level_v is None else "Level (V)")

    def draw_deviation(panel: Axes) -> None:
        draw_curve(panel, result.deviation_lsb, BLUE, linewidth=1)
        panel.set_ylabel("Deviation (LSB)")

    yield Plot("Transfer function", "f(x), the level of each code.", draw_level)
    yield Plot("Deviation", "f(x) − x, with offset and gain taken out.", draw_deviation)
