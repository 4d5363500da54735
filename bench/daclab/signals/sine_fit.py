"""Harmonics, with phase and noise, of a sampled sine.

A record of whole cycles is read from its DFT bins. Any other is fitted by least squares.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from daclab.errors import InputError
from daclab.model.arrays import Floats
from daclab.signals.folding import fold
from daclab.signals.least_squares import (
    Fit,
    Phasors,
    noise_near,
    refine_cycles,
    sort_out_aliases,
)
from daclab.signals.short_record import count_short_record

MIN_SAMPLES = 32
_LOWEST_RATIO = 1e-15  # double precision resolves nothing below -300 dBc
_NO_TONE = "there is no tone; capture a sine below half the sample rate"
MOST_RESIDUAL = 0.1  # of the tone's rms; more is a burst, a drift or no sine at all


@dataclass(frozen=True)
class CaptureHarmonics:
    cycles: float  # of the fundamental, in the whole record
    amplitude: float  # the fundamental's peak
    residual_rms: float
    coherent: bool
    levels_dbc: dict[int, float]
    #: Harmonic h is cos(h*theta + phase) when the fundamental is cos(theta).
    phases_rad: dict[int, float]
    noise_dbc: dict[int, float]
    #: Left out, since they alias onto another harmonic, DC or half the sample rate.
    collided: tuple[int, ...]
    #: The fundamental's phase at the first sample.
    start_rad: float = 0.0

    def wave(self, size: int, period: float, first: int = 0) -> Floats:
        """The tone and its harmonics over `size` samples from `first`, with no offset."""
        numbers = np.array(list(self.levels_dbc))
        angles = numbers * (self.start_rad + 2 * np.pi * first / period)
        angles += [self.phases_rad[h] for h in self.levels_dbc]
        sizes = self.amplitude * 10 ** (np.array(list(self.levels_dbc.values())) / 20)
        return Fit(size, numbers * size / period).synthesize(sizes * np.exp(1j * angles))


def looks_like_sine(samples: Floats, share: float = 0.8) -> bool:
    """Whether one tone, which may start late or stop early, has over `share` of the power."""
    if len(samples) < MIN_SAMPLES:
        return False
    power = np.abs(fft.rfft(samples - samples.mean())) ** 2
    peak = int(power.argmax())
    reach = max(2, min(peak // 4, 16))
    lobe = power[max(1, peak - reach) : peak + reach + 1] if peak > 1 else power[1:2]
    return bool(lobe.sum() > share * power.sum() > 0)


def check_steady(found: CaptureHarmonics, most_residual: float = MOST_RESIDUAL) -> None:
    residual = np.sqrt(2) * found.residual_rms / found.amplitude
    if residual < most_residual:
        return
    # Harmonics that outweigh what the fit leaves mean another waveform, and not an unsteady sine.
    if np.sqrt(sum(10 ** (dbc / 10) for dbc in found.levels_dbc.values()) - 1) > 1.5 * residual:
        raise InputError(
            "not-a-sine: the capture holds no sine, but a square, a ramp or pulses; "
            "drive the DAC with a sine, or choose another --channel"
        )
    raise InputError(
        "no tone stands out of the rest of the signal; capture a sine that keeps its level "
        "and frequency throughout"
    )


def fit_harmonics(
    samples: ArrayLike, count: int = 15, near_cycles: float | None = None
) -> CaptureHarmonics:
    """Measure harmonics 1 to `count` of the strongest tone, or of the one `near_cycles`."""
    samples = np.asarray(samples, dtype=float)
    size = len(samples)
    if size < MIN_SAMPLES:
        raise InputError(f"{size} samples are too few; capture at least {MIN_SAMPLES}")
    cycles, coherent, phasors, noise, residual_rms = _transform(samples, count, near_cycles)
    distinct, collided = sort_out_aliases(cycles, size, count)
    amplitude = float(abs(phasors[0]))
    if not amplitude > 0:
        raise InputError(_NO_TONE)

    def dbc(value: float) -> float:
        return float(20 * np.log10(max(value / amplitude, _LOWEST_RATIO)))

    kept = {h: at for at, h in enumerate(distinct.tolist()) if h not in collided}
    relative = phasors * np.exp(-1j * distinct * np.angle(phasors[0]))
    return CaptureHarmonics(
        cycles,
        amplitude,
        residual_rms,
        coherent,
        {h: dbc(abs(phasors[at])) for h, at in kept.items()} | {1: 0.0},
        {h: float(np.angle(relative[at])) for h, at in kept.items()} | {1: 0.0},
        {h: dbc(noise[at]) for h, at in kept.items()},
        collided,
        float(np.angle(phasors[0])),
    )


class _Tones(NamedTuple):
    cycles: float
    coherent: bool
    phasors: Phasors  # of the distinct harmonics, at the first sample
    noise: list[float]
    residual_rms: float


def _transform(samples: Floats, count: int, near_cycles: float | None) -> _Tones:
    size = len(samples)
    spectrum = fft.rfft(samples) * (2 / size)
    spectrum[0] = 0
    magnitudes = np.abs(spectrum)
    peak = _find_peak(magnitudes, near_cycles)
    # Leakage would raise the noise beside the tone, so judge it by the noise well away.
    noise = noise_near(magnitudes, (peak + size // 4) % (size // 2), np.array([peak]))
    doubt = 0.0
    if peak == 1:
        cycles, doubt = count_short_record(samples, count)
    elif _is_coherent(magnitudes[peak - 1 : peak + 2], noise):
        cycles = float(peak)
    else:
        cycles = _refine(samples, spectrum, peak, count)
    coherent = cycles == peak
    distinct = sort_out_aliases(cycles, size, count)[0]
    bins = np.rint(fold(distinct * cycles, size)).astype(int)
    if coherent:
        mirrored = distinct * peak % size > size / 2
        phasors = np.where(mirrored, spectrum[bins].conj(), spectrum[bins])
        magnitudes[bins] = 0
    else:
        phasors, residual = Fit(size, cycles * distinct).solve(samples)
        magnitudes = np.abs(fft.rfft(residual)) * (2 / size)
    noises = [noise_near(magnitudes, at, bins) for at in bins]
    if doubt:
        fit = Fit(size, cycles * distinct)
        leaks = np.abs(fit.solve(fit.slope(distinct * phasors))[0]) * doubt
        noises = np.hypot(noises, np.sqrt(2) * leaks).tolist()
    return _Tones(cycles, coherent, phasors, noises, float(np.sqrt(magnitudes @ magnitudes / 2)))


def _find_peak(magnitudes: Floats, near_cycles: float | None) -> int:
    low, high = 1, len(magnitudes) - 1
    if near_cycles is not None:
        # A frequency that the user gives is taken to be good to 2 %.
        low = max(low, int(min(0.98 * near_cycles - 1, high)))
        high = int(min(high, 1.02 * near_cycles + 3))
    if low >= high or not 0 < magnitudes[low:high].max() < np.inf:
        raise InputError(_NO_TONE)
    return low + int(magnitudes[low:high].argmax())


def _is_coherent(lobe: Floats, noise: float) -> bool:
    """Whether the fundamental leaks nothing measurable into the bins on either side of it."""
    below, top, above = lobe
    return bool(max(below, above) <= min(max(3 * noise, 1e-12 * top), 1e-4 * top))


def _refine(samples: Floats, spectrum: Phasors, peak: int, count: int) -> float:
    below, top, above = spectrum[peak - 1 : peak + 2]
    with np.errstate(all="ignore"):
        offset = np.nan_to_num(((below - above) / (2 * top - below - above)).real)
    # The fundamental alone first: harmonics fitted at a wrong frequency mislead.
    rough = refine_cycles(samples, peak + float(np.clip(offset, -0.5, 0.5)), 1, 2)
    return refine_cycles(samples, rough, count)
