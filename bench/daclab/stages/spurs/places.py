"""Where a tone's spurs are to be expected, and what a spur at a given frequency is called."""

import math
from collections.abc import Iterable
from itertools import product
from typing import NamedTuple

import numpy as np

from daclab.model.arrays import Floats, Ints
from daclab.model.readings import Setup
from daclab.signals.folding import fold

# Dividers of the clock, and converters that work in turn, leave lines about these parts of it.
_CLOCK_PARTS = {"fs/2": 1 / 2, "fs/4": 1 / 4, "fs/8": 1 / 8, "3fs/8": 3 / 8}
# Past these, harmonics lie so thickly that any spur is near one, and images are 30 dB weaker.
_MOST_ORDER, _MOST_IMAGES = 4096, 32
# A spur is called a high harmonic only if a stray tone would be this unlikely to lie as near one.
_COINCIDENCE = 0.01
# The likely places that a run screens reach about this order.
_FORESEEN_ORDER = 255
# Inside this offset, an analyzer's phase noise rises by about 20 dB a decade.
_SKIRT_HZ = 1e3
# As is usual in data sheets of RF converters.
_TONES_APART_HZ = 1e6


class Origin(NamedTuple):
    #: harmonic, image, clock, intermodulation, alias or other.
    kind: str
    name: str
    #: Of a harmonic or an intermodulation product.
    order: int = 0
    #: Nothing foretold it. Even a high harmonic's place may hold a stray tone by chance.
    may_be_stray: bool = False


def nyquist_hz(setup: Setup) -> float:
    return setup.sample_rate_hz / 2


def distance_hz(frequencies_hz: Floats, lines_hz: Iterable[float]) -> Floats:
    """From each frequency to the nearest line."""
    lines = np.r_[-np.inf, sorted(lines_hz), np.inf]
    above = np.searchsorted(lines, frequencies_hz)
    return np.minimum(lines[above] - frequencies_hz, frequencies_hz - lines[above - 1])


def skirt_hz(setup: Setup) -> float:
    """This near a line or 0 Hz, the analyzer's own noise rises steeply."""
    return max(4 * setup.rbw_hz, min(_SKIRT_HZ, setup.fundamental_hz / 100))


def harmonic_hz(setup: Setup, orders: Ints) -> Floats:
    """Harmonics arise in the converter's core, and fold about its rate."""
    lines = fold(orders * setup.cycles, setup.interpolation * 2**setup.k)
    return np.asarray(lines * setup.line_spacing_hz)


def harmonics_hz(setup: Setup) -> Floats:
    """Those that every run reads, from the second on."""
    return harmonic_hz(setup, np.arange(2, setup.harmonics + 1))


def clock_places(setup: Setup) -> dict[Origin, float]:
    rate_hz, tone_hz = setup.sample_rate_hz, setup.fundamental_hz
    places = {Origin("clock", name): part * rate_hz for name, part in _CLOCK_PARTS.items()}
    for name, sign in (("fs/2", -1), ("fs/4", -1), ("fs/4", 1)):
        origin = Origin("image", f"{name} {'+' if sign > 0 else '-'} f")
        places[origin] = fold(_CLOCK_PARTS[name] * rate_hz + sign * tone_hz, rate_hz)
    return places


def clearance_hz(setup: Setup) -> float:
    """The least distance among 0 Hz, the tone, its image and its harmonics."""
    tone_hz = setup.fundamental_hz
    lines_hz = np.unique(np.r_[0, tone_hz, setup.sample_rate_hz - tone_hz, harmonics_hz(setup)])
    return max(float(np.diff(lines_hz).min()), setup.line_spacing_hz)


def origin_of(setup: Setup, frequency_hz: float, within_hz: float) -> Origin:
    """`within_hz` is how well the frequency is known."""
    orders = np.arange(2, _MOST_ORDER)
    misses_hz = np.abs(harmonic_hz(setup, orders) - frequency_hz)
    order = int(next(iter(orders[misses_hz <= within_hz]), 0))
    if not 0 < order <= setup.harmonics:
        for origin, place_hz in clock_places(setup).items():
            if abs(place_hz - frequency_hz) <= within_hz:
                return origin
        if not order or 2 * within_hz * order > _COINCIDENCE * nyquist_hz(setup):
            return Origin("other", "other", may_be_stray=True)
    folded = order * setup.fundamental_hz > setup.interpolation * nyquist_hz(setup)
    return Origin(
        "harmonic", f"H{order}, folded" if folded else f"H{order}", order, order > _FORESEEN_ORDER
    )


def is_aliased_image(setup: Setup, frequency_hz: float, clock_ratio: float) -> bool:
    """Whether a digitizer would fold one of the tone's images onto this frequency."""
    if not setup.digitizer_hz:
        return False
    clocks_hz = setup.sample_rate_hz * np.arange(1, _MOST_IMAGES + 1)
    images_hz = np.add.outer(clocks_hz, [-setup.fundamental_hz, setup.fundamental_hz])
    folded_hz = fold(images_hz, setup.digitizer_hz / clock_ratio)
    return bool((np.abs(folded_hz - frequency_hz) < setup.rbw_hz).any())


def sines(setup: Setup, cycles: list[int], amplitude_lsb: float) -> Ints:
    """The codes of sines of one amplitude, which start at mid-scale."""
    size = 2**setup.k
    waves = [np.sin(2 * np.pi / size * (np.arange(size) * each % size)) for each in cycles]
    return setup.sine.rounded(setup.sine.middle + amplitude_lsb * np.sum(waves, axis=0))


def two_tones(setup: Setup, low_hz: float, high_hz: float) -> tuple[int, int] | None:
    """The cycles of two tones near the setup's, or None if the band has no room for them.

    Their third-order products lie in the band, and no other low product comes near any of the four.
    """
    spacing_hz, size = setup.line_spacing_hz, 2**setup.k
    clear = 4 * setup.rbw_hz / spacing_hz
    bottom, top = max(low_hz / spacing_hz, clear), min(high_hz / spacing_hz, size / 2) - clear
    wanted = max(min(setup.cycles / 10, _TONES_APART_HZ / spacing_hz), clear)
    least = 2 * math.ceil(wanted / 2)
    mixes = np.array([m for m in product(range(6), range(-5, 6)) if 0 < m[0] + abs(m[1]) <= 5])
    for apart, shift in product(range(least, least + 16, 2), range(0, 16, 2)):
        upper = int(min(setup.cycles + apart // 2, top - apart - 2) - shift) | 1
        lower = upper - apart
        read = np.array([lower - apart, lower, upper, upper + apart])
        lines = np.unique(np.abs(mixes @ [lower, upper]))
        near = np.abs(fold(lines, size)[:, None] - read) < clear
        if read[0] > bottom and near.sum() == len(read):
            return lower, upper
    return None
