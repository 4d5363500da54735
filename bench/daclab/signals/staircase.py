"""What a capture holds beside the harmonics: a DAC's images, its aliases and its rounding."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import fft

from daclab.model.arrays import Floats, from_db, to_db
from daclab.signals.folding import fold
from daclab.signals.least_squares import Fit, noise_near
from daclab.signals.sine_fit import CaptureHarmonics

# With fewer updates in a cycle the wave is no sine, and with more the hold changes nothing.
_FEWEST_UPDATES, _MOST_UPDATES = 7.5, 400
_MOST_SAMPLES = 2**20


def updates_per_cycle(samples: Floats, found: CaptureHarmonics) -> float | None:
    """How often the DAC steps in one cycle, if the capture shows its unfiltered staircase.

    N steps leave a pair of images at N - 1 and N + 1 times the tone, each 1/multiple as strong.
    """
    part = samples[:_MOST_SAMPLES]
    cycles = found.cycles * len(part) / len(samples)
    rest = Fit(len(part), [cycles]).solve(part)[1]
    multiples = np.arange(2 * len(part) + 1) / (4 * cycles)
    sizes = np.abs(fft.rfft(rest, 4 * len(part))) * multiples * (2 / len(part) / found.amplitude)

    def near(multiple: float) -> int:
        low, high = np.searchsorted(multiples, multiple + np.array([-0.6, 0.6]) / max(cycles, 2))
        return int(low + sizes[low:high].argmax()) if high > low else 0

    # A hold gives each image a size of 1 on this scale. The limits allow for leakage and ringing.
    first = near(multiples[(sizes > 0.7).argmax()])
    second = near(multiples[first] + 2)
    updates = float(multiples[first] + multiples[second]) / 2
    floor = np.median(sizes[first // 2 : first + 1])
    is_pair = all(max(0.7, 4 * floor) < sizes[at] < 1.7 for at in (first, second))
    return updates if is_pair and _FEWEST_UPDATES < updates < _MOST_UPDATES else None


def with_part_step(samples: Floats, found: CaptureHarmonics, updates: float) -> CaptureHarmonics:
    """For a staircase taken as one cycle: count as noise what its odd part of a step may leak.

    The stairs hide so small a seam, but their images then spill out of their own bins.
    """
    middle = round(updates)
    sizes = np.abs(fft.rfft(samples))[middle - 2 : middle + 3]
    spill = sizes[::2].max() / sizes[1::2].max()
    if spill < 0.05:
        return found
    cycles = min(spill, 1) / updates
    noise_dbc = {
        h: float(to_db(np.hypot(from_db(dbc), 2 * cycles * h / max(h * h - 1, 1))))
        for h, dbc in found.noise_dbc.items()
    }
    return replace(found, noise_dbc=noise_dbc)


def other_lines(
    samples: Floats, found: CaptureHarmonics, multiples: Mapping[int, float]
) -> dict[int, tuple[float, float]]:
    """Level and noise, in dBc, at further multiples of the tone. Those too close to tell from
    another line are left out."""
    size = len(samples)
    taken = [0.0, *fold(found.cycles * np.array(list(found.levels_dbc)), size)]
    names = []
    for name, multiple in multiples.items():
        place = fold(multiple * found.cycles, size)
        # A fit cannot part tones under a bin apart, nor one from its mirror at half the rate.
        if np.abs(np.array(taken) - place).min() >= 0.9 and size / 2 - place >= 0.45:
            taken.append(place)
            names.append(name)
    phasors, residual = Fit(size, taken[1:]).solve(samples)
    magnitudes, bins = np.abs(fft.rfft(residual)) * (2 / size), np.rint(taken).astype(int)
    first = len(found.levels_dbc)
    return {
        name: (
            float(to_db(phasors[at] / found.amplitude)),
            float(to_db(noise_near(magnitudes, bins[at + 1], bins) / found.amplitude)),
        )
        for at, name in enumerate(names, first)
    }


def roughness_dbc(samples: Floats, found: CaptureHarmonics, updates: float | None) -> float | None:
    """The typical level, beyond noise, of the harmonics just above those that were read.

    A short pattern repeats its rounding, which then lies on every harmonic alike and not between.
    """
    highest = max(found.levels_dbc)
    numbers = [h for h in range(highest + 1, 2 * highest + 10) if h < (updates or np.inf) / 2]
    lines = other_lines(samples, found, {h: h for h in numbers})
    if len(lines) < 4:
        return None
    levels, noises = 10 ** (np.array(list(lines.values())).T / 10)
    # A symmetric pattern has only odd harmonics, so the larger half is the measure.
    typical = np.quantile(levels, 0.8) - 2.5 * noises.mean()
    return float(10 * np.log10(typical)) if typical > 0 else None
