"""Find the part of a record where the tone is steady: no silence, fade or start-up at its ends."""

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from daclab.errors import InputError
from daclab.model.arrays import Floats
from daclab.signals.sine_fit import MIN_SAMPLES, fit_harmonics

_FEWEST_CYCLES = 1.1  # in the middle part, from which the ends are judged
_STRAY = 3  # times the worst misfit in the middle
_ROUNDS = 4


def steady_part(samples: Floats, near_per_sample: float | None = None) -> slice:
    """`near_per_sample` is the tone's rough frequency, in cycles per sample."""
    start, stop = _loud_part(samples)
    period = None
    for _ in range(_ROUNDS):
        try:
            head, tail, period = _unsteady_ends(samples[start:stop], near_per_sample)
        except InputError:
            break
        if not head and not tail:
            break
        start, stop = start + head, stop - tail
    # Whole cycles keep a DAC's steps from leaking into the harmonics.
    if period and stop - start < len(samples) and stop - start > 2 * period:
        spare = stop - start - round((stop - start) // period * period)
        start, stop = (start + spare, stop) if start else (start, stop - spare)
    return slice(start, stop)


def _loud_part(samples: Floats) -> tuple[int, int]:
    """The longest stretch with no still spell of most of a cycle, if it holds two or more."""
    size = len(samples)
    if size < 2 * MIN_SAMPLES or np.ptp(samples) == 0:
        return 0, size
    power = np.abs(fft.rfft(samples - samples.mean())) ** 2
    # A short burst has a broad line, and a step in the offset has a larger one near 0 Hz.
    peak = int((power * np.minimum(np.arange(len(power)), 4) ** 2).argmax())
    block = max(int(0.75 * size / max(peak, 1)), 8)
    if size < 2 * block:
        return 0, size
    loud = maximum_filter1d(samples, block) - minimum_filter1d(samples, block)
    # A block holds most of a cycle, so a tone that is playing swings far more than this.
    still = loud < 0.05 * np.ptp(samples)
    still[: block // 2], still[size - block // 2 :] = (
        still[block // 2],
        still[size - block // 2 - 1],
    )
    edges = np.flatnonzero(np.diff(maximum_filter1d(still, block), prepend=True, append=True))
    if not len(edges):
        return 0, size
    starts, stops = edges[::2], edges[1::2]
    # A click in the silence is loud too, but holds little energy.
    energy = np.append(0, np.cumsum(loud**2))
    best = (energy[stops] - energy[starts]).argmax()
    return (
        (int(starts[best]), int(stops[best]))
        if stops[best] - starts[best] >= 3 * block
        else (0, size)
    )


def _unsteady_ends(samples: Floats, near_per_sample: float | None) -> tuple[int, int, float]:
    """How many samples at each end stray from the wave in the middle, and its period."""
    size = len(samples)
    edge = size // 8
    middle = samples[edge : size - edge]
    found = fit_harmonics(middle, near_cycles=near_per_sample and near_per_sample * len(middle))
    period = len(middle) / found.cycles
    if found.cycles < _FEWEST_CYCLES:
        return 0, 0, period
    misfit = samples - found.wave(size, period, -edge)
    misfit = np.abs(misfit - misfit[edge : size - edge].mean())
    # What strays may reach into the middle part, so the measure comes from its centre.
    inner = max(edge, min(size // 3, int((size - period) / 2)))
    strays = misfit > max(_STRAY * misfit[inner : size - inner].max(), 1e-7 * found.amplitude)
    head, tail = (
        int(np.flatnonzero(side[:inner]).max(initial=-1)) + 1 for side in (strays, strays[::-1])
    )
    # Settling goes on below the noise for a while.
    head, tail = (min(count + count // 2 + 2, inner) if count else 0 for count in (head, tail))
    return head, tail, period
