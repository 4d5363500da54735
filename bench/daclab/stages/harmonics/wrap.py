"""A gap at the buffer's wrap: some sources hold the last sample while they start again.

A gap of g samples in a pattern of N samples and M cycles steps the tone's phase once a pass. That
puts a line of g M / (N j) of the tone at j lines from it. Harmonic h lies (h - 1) M lines away, so
it gets g / (N (h - 1)) at every frequency, just as a static curve would give it.
"""

import numpy as np

from daclab.model.arrays import Complexes
from daclab.model.estimate import Notice
from daclab.model.readings import Load, Setup

WRAP_ROLE = "wrap"
# A gap is a whole number of samples. The four lines must all show one, alike within this ratio.
_LEAST_SAMPLES, _ALIKE = 0.6, 1.6


def gap_samples(setup: Setup, loads: list[Load]) -> float:
    """The gap that the lines beside the tone show, or 0. Most cycles show it best."""
    read = [load for load in loads if load.tuning and load.tones((WRAP_ROLE,))]
    if not read:
        return 0.0
    # Of several loads at that frequency, the latest.
    load = max(reversed(read), key=lambda each: setup.tuned(each.tuning).cycles)
    tone = max(amplitudes.mean() for amplitudes in load.tones(("witness",)).values())
    share = setup.tuned(load.tuning).cycles / 2**setup.k
    gaps = [
        line.number * amplitudes.mean() / tone / share
        for line, amplitudes in load.tones((WRAP_ROLE,)).items()
    ]
    is_gap = min(gaps) > _LEAST_SAMPLES and max(gaps) < _ALIKE * min(gaps)
    return float(np.median(gaps)) if is_gap else 0.0


def gap_harmonics_lsb(setup: Setup, samples: float, count: int) -> Complexes:
    """What such a gap adds to so many harmonics from H2, by way of the tone and its mirror image.

    Patterns start at mid-scale, so it is the same if the source holds its last sample or rests.
    """
    numbers = np.arange(2, count + 2)
    sizes = setup.sine.amplitude * samples / 2**setup.k * 2 * numbers / (numbers**2 - 1)
    return -sizes * 1j ** (numbers - 1)


def gap_warning(samples: float) -> list[Notice]:
    message = (
        f"The source pauses for about {samples:.0f} samples at the buffer's wrap. That adds "
        "harmonics which look static. They were taken out, and the band allows for the rest. To "
        "be rid of them, make the source loop with no gap."
    )
    return [Notice("wrap-gap", message)] if samples else []
