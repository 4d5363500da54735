"""Whether folded lines fall on the harmonics that are to be read."""

import numpy as np

from daclab.model.readings import Setup

#: A line this many bandwidths away no longer shows in a reading.
CLEAR_RBWS = 4
# Later images are under an anti-alias filter's floor, and later folds under the noise.
_MOST_IMAGES, _MOST_FOLDS = 2, 32


def alias_collides(setup: Setup) -> bool:
    """Whether a strong harmonic, folded about the sample rate, lands within reach of a reading."""
    for multiple in {1, 2, setup.interpolation}:
        order, offset = divmod(multiple * 2**setup.k, setup.cycles)
        offset_hz = min(offset, setup.cycles - offset) * setup.line_spacing_hz
        if setup.cycles > 1 and order < 1000 and offset_hz < CLEAR_RBWS * setup.rbw_hz:
            return True
    return False


def clearance(setup: Setup) -> tuple[int, int]:
    """For a digitizer, the larger the better."""
    return _clear_images(setup), _clear_folds(setup)


def _clear_folds(setup: Setup) -> int:
    """How many times a rough curve's harmonics fold before they land in a reading's bandwidth.

    A capture is shorter than the pattern, so such a line would beat with the one being read.
    """
    offsets = np.arange(1, _MOST_FOLDS + 1) * 2**setup.k % setup.cycles
    offsets_hz = np.minimum(offsets, setup.cycles - offsets) * setup.line_spacing_hz
    # The filter passes a line up to about 1.5 bandwidths away.
    return int(np.argmax(np.r_[(offsets > 0) & (offsets_hz < 1.5 * setup.rbw_hz), True]))


def _clear_images(setup: Setup) -> int:
    """How many of the DAC's images, from the first, a digitizer folds clear of every harmonic.

    An anti-alias filter may leave a little of them, and an oscilloscope has none. It also folds
    a pulse's own harmonics, and -1 says that those land on the ones to be read.
    """
    if not (rate_hz := setup.digitizer_hz):
        return _MOST_IMAGES
    tone_hz, reach_hz = setup.fundamental_hz, 2 * setup.rbw_hz
    tolerance = setup.errors.clock_tolerance
    if abs(rate_hz - tone_hz * round(rate_hz / tone_hz)) < reach_hz + tolerance * rate_hz:
        return -1
    harmonics_hz = tone_hz * np.arange(2, setup.harmonics + 1)
    for count in range(_MOST_IMAGES):
        clock_hz = (count + 1) * setup.sample_rate_hz * setup.interpolation
        images_hz = clock_hz + np.array([[-tone_hz], [tone_hz]])
        folded_hz = np.abs(images_hz - rate_hz * np.rint(images_hz / rate_hz))
        if (np.abs(folded_hz - harmonics_hz) < reach_hz + tolerance * clock_hz).any():
            return count
    return _MOST_IMAGES
