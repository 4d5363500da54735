"""The plots of `method: spectrum`: one tone, two tones, and the noise."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from daclab.findings.single import Findings
from daclab.model.arrays import Floats, power_db
from daclab.report import wording
from daclab.report.digits import stated
from daclab.report.drawing.curves import frequency_axis
from daclab.report.drawing.palette import BLUE, GREY, INK, MUTED, ORANGE
from daclab.report.drawing.picture import columns
from daclab.report.drawing.plot import Label, Plot, draw_limit
from daclab.report.names import minus
from daclab.units import format_hz
from daclab_drivers.analyzers.tracing import GAUSSIAN_NOISE_RBWS

_MOST_LABELS = 10
# About the height of a label, on a plot of the usual range.
_LABEL_DB = 14
# A line shows in a trace up to about this many bandwidths away.
_LINE_RBWS = 3

Spurs = list[dict[str, Any]]


def _near(trace: dict[str, Any], frequency_hz: float) -> np.ndarray:
    at_hz = np.array(trace["frequencies_hz"])
    bin_hz = np.ptp(at_hz) / max(len(at_hz) - 1, 1)
    return np.abs(at_hz - frequency_hz) <= _LINE_RBWS * trace["rbw_hz"] + bin_hz


def dacs_trace_dbm(result: Findings) -> Floats:
    """The first scan, with each line that was read again cut down to the DAC's share of it."""
    found = result.details["spectrum"]
    trace = found["trace"]
    read_dbm = np.array(trace["peak_dbm"])
    most_dbm, floor_dbm = np.full(len(read_dbm), np.nan), np.median(read_dbm)
    for spur in found["spurs"]:
        near = _near(trace, spur["frequency_hz"])
        level_dbm = max(spur["level_dbc"] + result.figures["level_dbm"], floor_dbm)
        most_dbm[near] = np.fmax(most_dbm[near], level_dbm)
    most_dbm[_near(trace, result.figures["fundamental_hz"])] = np.nan
    return np.fmin(read_dbm, most_dbm)


def _draw_spurs(panel: Axes, spurs: Spurs, bottom_dbc: float) -> None:
    if measured := [spur for spur in spurs if not spur["is_bound"]]:
        at_hz, *edges_dbc = columns(measured, "frequency_hz", "level_dbc", "low_dbc", "high_dbc")
        panel.vlines(at_hz, bottom_dbc, edges_dbc[0], color=BLUE, lw=1)
        panel.vlines(at_hz, edges_dbc[1], edges_dbc[2], color=BLUE, lw=5, alpha=0.3)
        panel.plot(at_hz, edges_dbc[0], "o", color=BLUE, ms=3.5, label="the DAC's")
    if bounds := [spur for spur in spurs if spur["is_bound"]]:
        places = columns(bounds, "frequency_hz", "level_dbc")
        panel.plot(*places, "v", color=ORANGE, ms=3.5, label="upper bound")
    if own := [spur for spur in spurs if spur["analyzer_dbc"] is not None]:
        places = columns(own, "frequency_hz", "analyzer_dbc")
        panel.plot(*places, "x", color=MUTED, ms=4, mew=0.8, label="the analyzer's, taken out")


def _label_place(spur: dict[str, Any]) -> tuple[float, float]:
    """Above the analyzer's mark, if the label would hide that."""
    above_db = (spur["analyzer_dbc"] or spur["level_dbc"]) - spur["level_dbc"]
    return spur["frequency_hz"], spur["level_dbc"] + above_db * (0 < above_db < _LABEL_DB)


def _spur_labels(found: dict[str, Any]) -> Iterator[Label]:
    """The worst first, so that it is sure of its place."""
    worst = found["worst_spur"]
    ranked = sorted(found["spurs"], key=lambda spur: (spur != worst, -spur["level_dbc"]))
    for spur in ranked[:_MOST_LABELS]:
        if spur["origin"] == "harmonic" or not spur["is_bound"]:
            name = format_hz(spur["frequency_hz"]) if spur["origin"] == "other" else spur["name"]
            place = _label_place(spur)
            yield Label(name.removesuffix(", folded"), *place, stressed=spur == worst)


def _span_to_nyquist(panel: Axes, result: Findings) -> None:
    top_hz = result.run["setup"]["sample_rate_hz"] / 2
    panel.set_xlim(-0.015 * top_hz, 1.015 * top_hz)
    frequency_axis(panel)


def _draw_one_tone(result: Findings, panel: Axes) -> list[Label]:
    found, tone_hz = result.details["spectrum"], result.figures["fundamental_hz"]
    lowest_dbc = [spur["level_dbc"] for spur in found["spurs"][:_MOST_LABELS]]
    if trace := found["trace"]:
        trace_dbc = dacs_trace_dbm(result) - result.figures["level_dbm"]
        label = f"scan, RBW {format_hz(trace['rbw_hz'])}"
        panel.plot(trace["frequencies_hz"], trace_dbc, color=GREY, lw=0.6, label=label)
        lowest_dbc.append(float(np.percentile(trace_dbc, 2)))
    if search := found["search"]:
        ends_hz = [search["covered"]["low_hz"], search["high_hz"]]
        label = "could have been missed"
        panel.plot(ends_hz, [search["missed_dbc"]] * 2, ":", color=INK, lw=0.9, label=label)
    bottom_dbc = max(min(lowest_dbc, default=-100) - 8, -170)
    panel.vlines(tone_hz, bottom_dbc, 0, color=INK, lw=1.4)
    _draw_spurs(panel, found["spurs"], bottom_dbc)
    panel.set(ylim=(bottom_dbc, -0.14 * bottom_dbc), ylabel="Against the tone (dBc)")
    if limit_dbc := wording.limits(result).get("sfdr_dbc"):
        draw_limit(panel, [-limit_dbc], f"limit, {limit_dbc:g} dBc")
    _span_to_nyquist(panel, result)
    tone = Label(minus(f"{result.figures['output_dbm']:+.1f} dBm"), tone_hz, 0)
    return [*_spur_labels(found), tone]


def _draw_two_tones(result: Findings, panel: Axes) -> list[Label]:
    found = result.details["spectrum"]
    tones_hz, products = sorted(found["two_tones_hz"]), found["products"]
    bottom_dbc = min(product["level_dbc"] for product in products) - 20
    panel.vlines(tones_hz, bottom_dbc, 0, color=INK, lw=1.4)
    _draw_spurs(panel, products, bottom_dbc)
    panel.set(ylim=(bottom_dbc, -0.14 * bottom_dbc), ylabel="Against one tone (dBc)")
    panel.margins(x=0.15)
    if limit_dbc := wording.limits(result).get("imd3_dbc"):
        draw_limit(panel, [limit_dbc], minus(f"limit, {limit_dbc:g} dBc"))
    frequency_axis(panel)
    labels = [Label(f"f{n}", tone_hz, 0) for n, tone_hz in enumerate(tones_hz, 1)]
    for product in products:
        name = "2f1 − f2" if product["frequency_hz"] < tones_hz[0] else "2f2 − f1"
        labels.append(Label(name, *_label_place(product)))
    return labels


def _draw_noise(result: Findings, panel: Axes) -> None:
    found, density = result.details["spectrum"], result.estimate.quantities["nsd_dbm_hz"]
    trace = found["trace"]
    read_dbm_hz = np.array(trace["mean_dbm"]) - power_db(GAUSSIAN_NOISE_RBWS * trace["rbw_hz"])
    for at_hz in (result.figures["fundamental_hz"], *(s["frequency_hz"] for s in found["spurs"])):
        read_dbm_hz[_near(trace, at_hz)] = np.nan
    label = "first scan, with the analyzer's noise"
    panel.plot(trace["frequencies_hz"], read_dbm_hz, color=GREY, lw=0.6, label=label)
    if density.low is None or density.high is None:
        panel.axhline(density.value, color=ORANGE, label="upper bound of the DAC's")
    else:
        panel.axhline(density.value, color=BLUE, label="the DAC's mean")
        panel.axhspan(density.low, density.high, color=BLUE, alpha=0.22, lw=0)
    usual_dbm_hz = np.median(np.nan_to_num(read_dbm_hz, nan=density.value))
    panel.set_ylim(min(density.value, usual_dbm_hz) - 12, max(density.value, usual_dbm_hz) + 15)
    if limit := wording.limits(result).get("nsd_dbm_hz"):
        draw_limit(panel, [limit], minus(f"limit, {limit:g} dBm/Hz"))
    panel.set_ylabel("Noise density (dBm/Hz)")
    _span_to_nyquist(panel, result)


def spectrum_plots(result: Findings) -> Iterator[Plot]:
    found, quantities = result.details["spectrum"], result.estimate.quantities
    caption = (
        f"One tone at {format_hz(result.figures['fundamental_hz'])} and "
        f"{minus(format(found['level_dbfs'], 'z.1f'))} dBFS. Each line is drawn at the DAC's share "
        f"of it. SFDR is {stated('dBc', quantities['sfdr_dbc'])}."
    )
    yield Plot("Spectrum", caption, partial(_draw_one_tone, result), ("sfdr_dbc",))
    if found["products"]:
        tones = " and ".join(map(format_hz, found["two_tones_hz"]))
        caption = f"Equal tones at {tones}. IMD3 is {stated('dBc', quantities['imd3_dbc'])}."
        yield Plot("Two-tone spectrum", caption, partial(_draw_two_tones, result), ("imd3_dbc",))
    if found["trace"] and "nsd_dbm_hz" in quantities:
        caption = f"Between the lines, the DAC's is {stated('dBm/Hz', quantities['nsd_dbm_hz'])}."
        if found["notch"]:
            caption += " That was read behind the notch, and the scan shown here without it."
        yield Plot("Noise density", caption, partial(_draw_noise, result), ("nsd_dbm_hz",))
