"""From a trace to its harmonics, with a note of all that was left out."""

import math
from collections.abc import Iterator

from daclab.formats.spectrum import Harmonics, missing_note
from daclab.formats.traces.trace import Trace
from daclab.model.estimate import name_harmonics
from daclab.signals.folding import fold
from daclab.signals.peaks import TraceHarmonics, trace_harmonics
from daclab.units import format_hz


def from_trace(trace: Trace, near_hz: float | None, dac_rate_hz: float | None) -> Harmonics:
    rate_hz = trace.sample_rate_hz
    # A rate in the header folds harmonics only if the spectrum ends at about half of it.
    if rate_hz and not 0.49 < trace.frequencies_hz[-1] / rate_hz < 1.01:
        rate_hz = None
    found = trace_harmonics(
        *trace.swept(),
        trace.rbw_hz,
        near_hz,
        is_fft=trace.is_fft,
        sample_rate_hz=rate_hz,
        dac_rate_hz=dac_rate_hz,
    )
    top_db, fundamental_hz = found.levels_db[1], found.fundamental_hz
    return Harmonics(
        {h: db - top_db for h, db in found.levels_db.items()},
        None,
        {h: db - top_db for h, db in found.noise_db.items()},
        fundamental_hz,
        "trace",
        (*trace.notes, *_notes(found, trace.rbw_hz, dac_rate_hz)),
        trace.channel,
        recorded_dbfs=top_db if trace.unit.name == "dBFS" else None,
        aliases_hz={h: fold(h * fundamental_hz, dac_rate_hz) for h in found.folded if dac_rate_hz},
    )


def _notes(found: TraceHarmonics, rbw_hz: float | None, dac_rate_hz: float | None) -> Iterator[str]:
    if found.folded:
        rates = " and ".join(format_hz(r) for r in (dac_rate_hz, found.sample_rate_hz) if r)
        names = name_harmonics(found.folded)
        yield f"These were read at their aliases, for sampling at {rates}: {names}."
    if found.covered:
        yield missing_note(found.covered, "aliased onto a lower harmonic or 0 Hz")
    if found.outside:
        remedy = "" if dac_rate_hz else ", or give --sample-rate if they fold back into it"
        yield f"{missing_note(found.outside, 'outside the span')} Widen the span{remedy}."
    if found.beside and found.coherent:
        yield (
            f"There is a line one bin away from {name_harmonics(found.beside)}. The trace was "
            "taken as a coherent FFT, where such a line is no harmonic, so it is left out of the "
            "curve and SFDR."
        )
    elif found.beside and not (found.folded or rbw_hz):
        yield (
            f"{name_harmonics(found.beside)}: read one point away from the exact multiple of the "
            "tone, where a swept analyzer may show a harmonic. In a coherent FFT, a line there is "
            "not a harmonic. If this file is such an FFT, put the line '# FFT' above its rows."
        )
    highest_db = max((db for h, db in found.levels_db.items() if h > 1), default=-math.inf)
    if found.stranger and found.stranger[1] > highest_db:
        line_hz, line_db = found.stranger
        image = (
            f" If it is the DAC's image, give --sample-rate {line_hz + found.fundamental_hz:.6g}."
        )
        yield (
            f"A line at {format_hz(line_hz)}, {line_db - found.levels_db[1]:.1f} dBc, outweighs "
            "every harmonic but is not one, and is not in SFDR. Check that the fundamental is "
            f"right.{image if not dac_rate_hz and line_hz > found.fundamental_hz else ''}"
        )
