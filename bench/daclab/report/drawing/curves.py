"""Curves of up to 2^24 codes, thinned for drawing so that no single code's spike is lost."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter

from daclab.model.arrays import Floats, Ints
from daclab.report.drawing.plot import panel_width_in, text_width_in

_BINS = 1024
# About one to each pixel of a plot on the page.
_ENVELOPE_BINS = 512


def extreme_codes(values: Floats, bins: int = _BINS) -> Ints:
    """In order, the codes of each bin's least and greatest value. NaN is left out."""
    known = ~np.isnan(values)
    if np.count_nonzero(known) <= 2 * bins:
        return np.flatnonzero(known)
    rows = values.reshape(bins, -1)
    starts = np.arange(bins) * rows.shape[1]
    found = [
        starts + (rows == pick.reduce(rows, axis=1, keepdims=True)).argmax(axis=1)
        for pick in (np.fmin, np.fmax)
    ]
    codes = np.unique(np.concatenate([*found, _ends(known)]))
    return codes[known[codes]]


def _ends(known: Any) -> list[int]:
    return [int(known.argmax()), len(known) - 1 - int(known[::-1].argmax())]


def has_gaps(values: Floats) -> bool:
    """Whether codes are missing between the outermost known ones."""
    known = ~np.isnan(values)
    first, last = _ends(known)
    return not known[first : last + 1].all()


def draw_curve(panel: Axes, values: Floats, colour: str, **line: Any) -> None:
    """A subset of codes is drawn as dots, since nothing is known between them."""
    codes = extreme_codes(values)
    if has_gaps(values) or len(codes) < 3:
        line |= {"marker": "o", "markersize": 4 if len(codes) < 200 else 1.5, "linewidth": 0.4}
    panel.plot(codes, values[codes], color=colour, **line)
    code_axis(panel, len(values))


def draw_band(panel: Axes, low: Floats, high: Floats, colour: str, label: str = "") -> None:
    look: dict[str, Any] = {"color": colour, "alpha": 0.22, "label": label}
    if has_gaps(low):
        codes = np.union1d(extreme_codes(low), extreme_codes(high))
        panel.vlines(codes, low[codes], high[codes], linewidth=3, **look)
        return
    panel.fill_between(*_envelope(low, high), linewidth=0, **look)


def _envelope(low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
    """The middle code of each bin, the least of `low` in it, and the greatest of `high`."""
    bins = min(_ENVELOPE_BINS, len(low))
    centres = (np.arange(bins) + 0.5) * (len(low) // bins) - 0.5
    lows, highs = (
        pick.reduce(edge.reshape(bins, -1), axis=1)
        for pick, edge in ((np.fmin, low), (np.fmax, high))
    )
    return centres, lows, highs


def draw_envelope(panel: Axes, values: Floats, colour: str, label: str) -> None:
    """For values that jump from code to code, where a line through them all would be a blot."""
    if len(values) <= _ENVELOPE_BINS or has_gaps(values):
        draw_curve(panel, values, colour, label=label, linewidth=0.8)
        return
    panel.fill_between(*_envelope(values, values), color=colour, linewidth=0.6, label=label)
    code_axis(panel, len(values))


def frequency_axis(panel: Axes, label: str = "Frequency (Hz)") -> None:
    if panel.get_xscale() == "log":
        panel.xaxis.set_major_locator(LogLocator(numticks=8))
        panel.xaxis.set_minor_formatter(NullFormatter())
    else:
        panel.locator_params(axis="x", nbins=5)
    panel.xaxis.set_major_formatter(EngFormatter(sep=""))
    panel.set_xlabel(label)


def code_axis(panel: Axes, count: int) -> None:
    """Ticks at the major carries, and room for a spike at either end."""
    room = panel_width_in(panel) / (text_width_in(str(count)) + 0.25)
    parts = 8 if room >= 10 else 4 if room >= 4 else 2
    panel.set_xticks([*range(0, count - 1, max(count // parts, 1)), count - 1])
    panel.set(xlim=(-0.01 * count, 1.01 * count - 1), xlabel="Code")
