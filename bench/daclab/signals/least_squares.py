"""Fit a constant and each harmonic's sine and cosine, with the frequency found by Gauss-Newton.

Frequencies are counted in cycles over the whole record, which makes them DFT bins.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from daclab.errors import InputError
from daclab.model.arrays import Floats
from daclab.signals.folding import fold

Phasors = NDArray[np.complex128]

BLOCK = 1024
NOISE_BINS = 64  # on each side of a harmonic
#: In a shorter record, harmonics of any frequency fit equally well.
FEWEST_CYCLES = 0.95


class Fit:
    """Least squares on a constant and tones of given cycles, without a design matrix.

    Sample n is row n // B, column n % B of a block, so each exponential is a row factor times a
    column factor, and every sum over samples is one small matrix product.
    """

    def __init__(self, size: int, cycles: ArrayLike) -> None:
        self.size = size
        turns = np.append(0, cycles) / size
        self.columns = np.exp(2j * np.pi * (np.outer(np.arange(BLOCK), turns) % 1))
        self.rows = np.exp(2j * np.pi * (np.outer(np.arange(0, size, BLOCK), turns) % 1))
        # The Gram matrix of exp(+-j...) is a table of geometric sums.
        both = np.concatenate([turns, -turns[1:]])
        apart = (both - both[:, None] + 0.5) % 1 - 0.5
        dirichlet = size * np.sinc(size * apart) / np.sinc(apart)
        self.gram = dirichlet * np.exp(1j * np.pi * apart * (size - 1))

    def row_sums(self, values: Floats) -> Phasors:
        """Each row's sum of values times exp(+j*h*theta), for DC and each harmonic."""
        padded = np.pad(values, (0, -self.size % BLOCK)) if self.size % BLOCK else values
        return (padded.reshape(-1, BLOCK) @ self.columns.view(float)).view(complex) * self.rows

    def solve(self, values: Floats) -> tuple[Phasors, Floats]:
        """The harmonics' phasors at the first sample, and what the fit leaves over."""
        sums = self.row_sums(values).sum(axis=0)
        solution = np.linalg.solve(self.gram, np.concatenate([sums.conj(), sums[1:]]))
        phasors = 2 * solution[1 : len(sums)]
        return phasors, values - solution[0].real - self.synthesize(phasors)

    def synthesize(self, phasors: Phasors) -> Floats:
        rows = self.rows * np.concatenate([[0], phasors])
        return (rows.conj().view(float) @ self.columns.view(float).T).ravel()[: self.size]

    def slope(self, weighted: Phasors) -> Floats:
        """How the wave changes with its cycles, given each phasor times its harmonic's number."""
        ramp = (np.arange(self.size) - self.size / 2) * (2 * np.pi / self.size)
        return ramp * self.synthesize(1j * weighted)


def refine_cycles(samples: Floats, cycles: float, count: int, most_steps: int = 40) -> float:
    """The cycles, near those given, at which `count` harmonics fit best."""
    for _ in range(most_steps):
        numbers = sort_out_aliases(cycles, len(samples), count)[0]
        fit = Fit(len(samples), cycles * numbers)
        phasors, residual = fit.solve(samples)
        slope = fit.solve(fit.slope(numbers * phasors))[1]
        # The linearised fit holds only within about a third of a bin.
        step = float(np.clip(slope @ residual / (slope @ slope or 1), -0.3, 0.3))
        before, cycles = cycles, max(cycles + step, FEWEST_CYCLES)
        if abs(cycles - before) < 1e-9:
            break
    return cycles


def sort_out_aliases(
    cycles: float, size: int, count: int
) -> tuple[NDArray[np.int64], tuple[int, ...]]:
    """The harmonics that can be fitted together, and those whose reading would be a mixture."""
    folded = fold(np.arange(count + 1) * cycles, size)
    distinct: list[int] = []
    collided = set()
    for h in range(1, count + 1):
        # A fit cannot part tones under a bin apart, nor one from its mirror at half the rate.
        same = [other for other in (0, *distinct) if abs(folded[h] - folded[other]) < 0.9]
        if same or size / 2 - folded[h] < 0.45:
            collided |= {h, *same}
        else:
            distinct.append(h)
    if distinct[:1] != [1]:
        raise InputError("the tone lies at DC or half the sample rate; choose another frequency")
    return np.array(distinct), tuple(sorted(collided - {0, 1}))


def noise_near(magnitudes: Floats, at: int, harmonics: NDArray[np.int64]) -> float:
    near = np.arange(max(1, at - NOISE_BINS), min(len(magnitudes), at + NOISE_BINS + 1))
    return noise_rms(magnitudes[near[(near[:, None] != harmonics).all(axis=1)]])


def noise_rms(magnitudes: Floats) -> float:
    """The rms of bins of noise, unmoved by a few spurs."""
    if not len(magnitudes):
        return 0.0
    # Noise power in a bin is exponential, so its upper quartile is ln 4 times its mean.
    return float(np.sort(magnitudes)[3 * len(magnitudes) // 4] / np.sqrt(np.log(4)))
