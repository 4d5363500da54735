"""Bring a deep capture of a tone down to a size that is quick to fit."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from daclab.model.arrays import Floats
from daclab.signals.legs import block_means

#: So many samples put an 8-bit scope's noise near -105 dBc, far below its own distortion.
MOST_SAMPLES = 2**21
# Averaging down to so many samples in a cycle lowers harmonic 15 by only 0.003 dB.
_SAMPLES_PER_CYCLE = 1024


class Shortened(NamedTuple):
    samples: Floats
    #: How many of the record's samples were averaged into each.
    block: int


def shorten(samples: Floats, near_per_sample: float | None = None) -> Shortened:
    """Average neighbours as far as the tone allows, and then take a stretch from the middle."""
    if len(samples) <= MOST_SAMPLES:
        return Shortened(samples, 1)
    block = -(-len(samples) // MOST_SAMPLES)
    means = block_means(samples, block)
    period = 1 / near_per_sample if near_per_sample else _period(means, samples[::block]) * block
    if period >= _SAMPLES_PER_CYCLE * block:
        return Shortened(means, block)
    block = max(int(period / _SAMPLES_PER_CYCLE), 1)
    size = MOST_SAMPLES * block
    starts = np.linspace(0, len(samples) - size, len(samples) // size | 1).astype(int)
    # The tone may be silent for part of the record. A prime stride is unlikely to alias it.
    powers = np.array([samples[start : start + size : 101].var() for start in starts])
    loud = starts[powers >= 0.9 * powers.max()]
    start = loud[len(loud) // 2]
    return Shortened(block_means(samples[start : start + size], block), block)


def _period(means: Floats, picked: Floats) -> float:
    """The tone's period among `means`, or 0 if averaging has weakened it."""
    if means.var() <= 0.9 * picked.var():
        return 0.0
    size = fft.next_fast_len(len(means), real=True)
    return size / max(int(np.abs(fft.rfft(means - means.mean(), size)).argmax()), 1)
