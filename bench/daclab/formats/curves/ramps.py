"""From a capture of a counter's ramp to a reading of each code, with notes on what was assumed."""

import numpy as np

from daclab.errors import InputError
from daclab.formats.captures.samples import Waveform
from daclab.formats.curves.readings import Readings
from daclab.formats.text.cells import parse_unit
from daclab.model.arrays import Floats
from daclab.signals.legs import Leg, find_legs, noise_rms
from daclab.signals.ramp import RampLevels, ramp_levels

# What is assumed of any digitizer, as with a live one: H2 at -60 dBc bends a ramp by 0.1 %.
_LEAST_BEND = 1e-3
# A coarse one is assumed to bend it by two of its own steps, which is 1 % on an 8-bit scope.
_BEND_STEPS = 2


class NoCounter(InputError):
    """The capture looks like a ramp but gives no codes, and it may be another wave after all."""


def ramp_readings(waveform: Waveform, bits: int) -> Readings | None:
    """None if the capture is no ramp."""
    samples = _evenly_timed(waveform)
    if not (legs := find_legs(samples)):
        return None
    try:
        _check_not_clipped(legs[0], bits)
        found = ramp_levels(legs, bits)
    except InputError as error:
        # A sine of few steps, or a clipped one, can pass for a triangle.
        is_sure = legs[0].wraps and max(len(leg.samples) for leg in legs) >= 2**bits
        message = f"not-a-sine: the capture holds no sine but a ramp, and {error}"
        raise (InputError if is_sure else NoCounter)(message) from None
    if not legs[0].wraps and _follows_cosine(found):
        return None
    unit = parse_unit(waveform.unit or "")
    scale = unit.scale if unit else 1.0
    step = _digitizer_step(legs[0].samples)
    # Noise spreads the samples over the digitizer's steps, and then only its own DNL is left.
    is_dithered = noise_rms(legs[0].samples) > step / 2
    return Readings(
        found.codes,
        found.levels * scale,
        waveform.channel,
        (*waveform.notes, *_notes(found, samples, bits)),
        in_volts=unit is not None and unit.name.endswith("V"),
        resolution=step * scale / (3 if is_dithered else 1),
        bend=max(_LEAST_BEND, _BEND_STEPS * step / float(np.ptp(found.levels))),
        sees_steps=found.settled,
    )


def _follows_cosine(found: RampLevels) -> bool:
    """Whether these are the steps of a sine that happens to have as many as the DAC has codes."""
    cosine = -np.cos(np.pi * found.codes / found.codes.max())
    to_line, to_cosine = np.corrcoef([found.levels, found.codes, cosine])[0, 1:]
    return bool(to_cosine > to_line)


def _evenly_timed(waveform: Waveform) -> Floats:
    """A simulator's points are joined by straight lines."""
    times_s, samples = waveform.times_s, waveform.samples
    if times_s is None or waveform.sample_rate_hz:
        return samples
    size = int(np.clip(8 * len(samples), 2**15, 2**22))
    return np.interp(np.linspace(times_s[0], times_s[-1], size), times_s, samples)


def _digitizer_step(samples: Floats) -> float:
    """The spacing of the values that the samples take, or 0 if they lie on no grid."""
    values = np.unique(samples[:: len(samples) // 2**20 + 1])
    # Without noise, the grid is the DAC's own.
    if len(values) > len(samples) / 2 or not (np.diff(samples) < 0).mean() > 0.01:
        return 0.0
    return float(np.median(np.diff(values)))


def _check_not_clipped(leg: Leg, bits: int) -> None:
    """A DAC that sits on its rail is still noisy, but a digitizer beyond its range is not."""
    samples = leg.samples[leg.unsettled :]
    if noise_rms(samples) == 0 or (np.diff(samples) < 0).mean() < 0.2:
        return
    for extreme in (samples.min(), samples.max()):
        edges = np.flatnonzero(np.diff(samples == extreme, prepend=False, append=False))
        if np.diff(edges)[::2].max() > max(len(samples) * max(3 / 2**bits, 0.01), 50):
            raise InputError("the digitizer clips it; capture it on a larger range")


def _notes(found: RampLevels, samples: Floats, bits: int) -> list[str]:
    ramps = "one ramp" if found.legs == 1 else f"the mean of {found.legs} ramps"
    notes = [
        f"The capture was read as {ramps} through every code. The output is taken to rise with "
        "the code; if it falls, the curve is mirrored."
    ]
    if not found.counted:
        notes.append(
            f"No {2**bits:,} steps show in it, so each code was given an equal share of the time. "
            "If the counter's pace is uneven, or it skips codes, that appears as INL."
        )
    if not found.settled:
        notes.append(
            "The capture does not show the output settled at each code, so there is no DNL, and "
            "only smooth_inl_lsb can pass. Hold each code for longer, and for 4 or more samples."
        )
    if abs(samples.mean()) < 0.05 * np.ptp(found.levels):
        notes.append(
            "The ramp is centred on 0 V. If that is because the input is AC-coupled, as a sound "
            "card's is, its droop bends the curve; capture it with DC coupling."
        )
    return notes
