"""The plot of one result's harmonics."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from daclab.findings.single import Findings
from daclab.report import wording
from daclab.report.drawing.palette import BLUE, GREEN, INK, MUTED, ORANGE, RED
from daclab.report.drawing.picture import columns
from daclab.report.drawing.plot import Plot, draw_limit
from daclab.report.names import minus


def draw_harmonics(panel: Axes, result: Findings) -> None:
    """The fundamental is left out: at 0 dBc it would take most of the height."""
    harmonics = [h for h in result.harmonics if h.number > 1]
    noise = [(h.number, h.noise_dbc) for h in harmonics if h.noise_dbc is not None]
    levels_dbc = [h.measured_dbc for h in harmonics]
    bottom_dbc = min(levels_dbc + [level for _, level in noise]) - 8
    size = 4.5 if len(harmonics) < 40 else 2.5
    for buried, marker, colour, label in (
        (False, "o", BLUE, "measured"),
        (True, "v", ORANGE, "upper bound, in the noise"),
    ):
        if chosen := [(h.number, h.measured_dbc) for h in harmonics if h.below_noise == buried]:
            numbers, levels = zip(*chosen, strict=True)
            panel.plot(numbers, levels, marker, color=colour, markersize=size, label=label)
            if not buried:
                panel.vlines(numbers, bottom_dbc, levels, color=colour, linewidth=size / 6)
    if noise:
        numbers, levels = zip(*noise, strict=True)
        edges = np.repeat(numbers, 2) + np.tile([-0.5, 0.5], len(numbers))
        panel.plot(edges, np.repeat(levels, 2), color=MUTED, linewidth=1, label="noise floor")
    panel.set(xlabel="Harmonic", ylabel="Level (dBc)", ylim=(bottom_dbc, max(levels_dbc) + 6))
    panel.set_xlim(1, harmonics[-1].number + 1)
    panel.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))


def _draw_intervals(panel: Axes, result: Findings) -> None:
    known = [
        (h.number, h.low_dbc, h.high_dbc)
        for h in result.harmonics[1:]
        if not h.below_noise and h.low_dbc is not None and h.high_dbc is not None
    ]
    if known:
        width = 6 if len(known) < 40 else 2.5
        numbers, lows_dbc, highs_dbc = zip(*known, strict=True)
        panel.vlines(numbers, lows_dbc, highs_dbc, BLUE, lw=width, alpha=0.3, label="uncertainty")


def _draw_marks(panel: Axes, numbers: list[int], levels_dbc: list[float], **look: object) -> None:
    panel.plot(numbers, levels_dbc, linestyle="", **look)  # type: ignore[arg-type]
    panel.set_ylim(top=max(panel.get_ylim()[1], max(levels_dbc) + 6))


def _draw_limits(panel: Axes, result: Findings, with_sfdr: bool) -> None:
    limits = wording.limits(result)
    if single := limits.get("harmonics_dbc"):
        numbers, levels_dbc = list(map(int, single)), list(single.values())
        _draw_marks(panel, numbers, levels_dbc, marker="_", color=RED, ms=12, label="own limit")
    if thd_dbc := limits.get("thd_dbc"):
        total_dbc = result.figures["thd_dbc"]
        panel.axhline(total_dbc, color=INK, linestyle=":", linewidth=1, label="THD")
        panel.set_ylim(top=max(panel.get_ylim()[1], total_dbc + 3))
        draw_limit(panel, [thd_dbc], minus(f"THD limit, {thd_dbc:g} dBc"))
    if with_sfdr and (sfdr_dbc := limits.get("sfdr_dbc")):
        draw_limit(panel, [-sfdr_dbc], f"SFDR limit, {sfdr_dbc:g} dBc")


def harmonic_plots(result: Findings) -> Iterator[Plot]:
    if len(result.harmonics) < 2:
        return
    with_sfdr = "sfdr_dbc" not in result.estimate.quantities

    def draw(panel: Axes) -> None:
        draw_harmonics(panel, result)
        _draw_intervals(panel, result)
        if proof := result.details.get("correction"):
            numbers, after_dbc = columns(proof["harmonics"], "number", "after_dbc")
            _draw_marks(panel, numbers, after_dbc, marker="D", color=GREEN, ms=4, label="corrected")
        _draw_limits(panel, result, with_sfdr)

    judged = (f"h{number}_dbc" for number in wording.limits(result).get("harmonics_dbc", ()))
    shows = ("thd_dbc", *["sfdr_dbc"] * with_sfdr, *judged)
    yield Plot("Harmonics", "The DAC's own harmonics, against the tone.", draw, shows)
