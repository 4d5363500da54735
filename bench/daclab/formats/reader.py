"""Read harmonic levels from whatever file holds them."""

import math
from dataclasses import replace
from pathlib import Path

from daclab.errors import InputError
from daclab.formats.channels import Wanted
from daclab.formats.curves.readings import Readings
from daclab.formats.recognize import Content, recognize
from daclab.formats.spectrum import Harmonics
from daclab.formats.tables.decibels import table_harmonics
from daclab.formats.tables.fourier import FourierTable
from daclab.formats.tables.rows import Listing
from daclab.formats.traces.harmonics import from_trace
from daclab.formats.traces.trace import Trace
from daclab.units import format_hz


def read_harmonics(
    path: Path,
    fundamental_hz: float | None = None,
    channel: Wanted = None,
    dac_rate_hz: float | None = None,
    content: Content | None = None,
) -> Harmonics:
    """Read a harmonic or marker table, a trace, a time capture or a SPICE Fourier table.

    `fundamental_hz` picks the tone where the strongest is not the one, or the table has none.
    `dac_rate_hz` says where harmonics above half that rate are to be found. `content` is the
    file's, if it has been recognised already.
    """
    if fundamental_hz is not None and not 0 < fundamental_hz < math.inf:
        raise InputError(f"the fundamental must be above 0 Hz, not {fundamental_hz}")
    harmonics, _ = analyze(path, content or recognize(path, channel), fundamental_hz, dac_rate_hz)
    if len(harmonics.levels_dbc) < 2:
        raise InputError(
            f"{path}: shows the tone, but no harmonic of it; widen the span, give --sample-rate "
            "if they fold back into it, or use a lower tone that does not divide the rate"
        )
    found_hz = harmonics.fundamental_hz
    from_list = harmonics.kind in ("table", "spice")
    if from_list and fundamental_hz and found_hz and abs(found_hz / fundamental_hz - 1) > 0.02:
        raise InputError(
            f"{path}: its fundamental is {format_hz(found_hz)}, not {format_hz(fundamental_hz)}; "
            "leave --fundamental out"
        )
    return replace(harmonics, fundamental_hz=found_hz or fundamental_hz)


def analyze(
    path: Path,
    content: Content,
    fundamental_hz: float | None = None,
    dac_rate_hz: float | None = None,
) -> tuple[Harmonics, dict[str, float]]:
    """The harmonics in `content`, and any further figures that its kind has."""
    if isinstance(content, Readings):
        raise InputError(f"{path}: holds levels against codes, and no harmonics")
    if isinstance(content, Listing):
        return table_harmonics(content, fundamental_hz, dac_rate_hz), {}
    if isinstance(content, FourierTable):
        return content.harmonics, {}
    figures: dict[str, float] = {}
    try:
        if isinstance(content, Trace):
            harmonics = from_trace(content, fundamental_hz, dac_rate_hz)
        else:
            from daclab.formats.captures.harmonics import from_capture  # SciPy is slow to import

            harmonics, fit = from_capture(content, fundamental_hz, dac_rate_hz)
            figures = {
                "cycles": fit.cycles,
                "amplitude": fit.amplitude,
                "residual_rms": fit.residual_rms,
            }
    except InputError as error:
        raise InputError(
            " ".join(
                [f"{path}: {error}{'.' * bool(content.channel.notes)}", *content.channel.notes]
            )
        ) from None
    for h, level_dbc in harmonics.levels_dbc.items():
        if h > 1 and level_dbc >= 0:
            raise InputError(f"{path}: harmonic {h} is not below the tone; check --fundamental")
    return harmonics, figures
