"""Separating what reaches the analyzer from what the analyzer makes, by steps of its attenuator.

Behind an attenuator of gain g, a line reads |d + p g^m|. Here d is at the input, and p is the
analyzer's own, with a phase that is not known. A product of order n has m = n - 1. A residual spur
has m = -1, and C = 0 below, since it keeps no phase with anything else. The power that is read is

    D + C u + P u^2,   with u = g^m, D = d^2 and C^2 <= 4 D P,

which is linear in C and P. For each d on a grid, weighted least squares gives the least misfit
chi^2, and the values of d within 4 of the very least are its 95 % interval.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from daclab.model.arrays import Floats

# Two sigmas, squared.
_CHI2_95 = 4.0
# A share of the analyzer's where none is expected takes three sigmas to be believed, not two.
_UNEXPECTED = 9 / 4
# An interval that reaches this far under its value, in power, leaves only a bound.
_LOOSE = 0.5
# A line that the analyzer is not expected to touch is at most this many times any later reading.
_CANCELLED = 1.3
# Noise alone does not read so high in any of a run's lines.
_PROOF_SIGMAS = 5
# Amplitudes to try, against the largest that the readings suggest.
_GRID = np.r_[0, np.geomspace(1e-4, 0.03, 100, endpoint=False), np.geomspace(0.03, 4, 500)]


@dataclass(frozen=True)
class Power:
    """A power in any one unit, with its 95 % interval."""

    value: float = 0.0
    low: float = 0.0
    high: float = 0.0

    @property
    def is_bound(self) -> bool:
        return self.low <= _LOOSE * self.value or self.value <= _LOOSE * self.high

    @property
    def shown(self) -> float:
        return self.high if self.is_bound else self.value

    def widened(self, error_db: float) -> Power:
        ratio = 10 ** (error_db / 10)
        return Power(self.value, self.low / ratio, self.high * ratio)

    def __add__(self, other: Power) -> Power:
        return Power(self.value + other.value, self.low + other.low, self.high + other.high)

    def __mul__(self, factor: float) -> Power:
        return Power(self.value * factor, self.low * factor, self.high * factor)


@dataclass(frozen=True)
class StepReading:
    """A line's power at one attenuation, less the noise, against the tone's."""

    attenuation_db: float
    power: float
    sigma: float
    #: In the narrowest filter that it was read with.
    noise: float
    rbw_hz: float


@dataclass(frozen=True)
class Separation:
    at_input: Power
    #: The analyzer's own at the least attenuation, where the readings show any.
    analyzers: float | None = None


def as_read(step: StepReading) -> Power:
    reach = math.sqrt(_CHI2_95) * step.sigma
    return Power(max(step.power, 0), max(step.power - reach, 0), max(step.power, 0) + reach)


def separate(steps: Sequence[StepReading], laws: Sequence[int], expected: bool) -> Separation:
    """`steps` ascend in attenuation, and `laws` are the values of m to allow.

    Unless the analyzer is `expected` to add to this line, the readings are not taken to hide a
    much larger one that it happens to cancel.
    """
    if len(steps) == 1:
        read = as_read(steps[0])
        return Separation(Power(read.value, 0.0, read.high))
    unit = min(as_read(steps[-1]).high, 10 * max(as_read(step).high for step in steps[:2]))
    power, weight = np.array([(r.power / unit, (unit / r.sigma) ** 2) for r in steps]).T
    gain = 10 ** ((steps[0].attenuation_db - np.array([r.attenuation_db for r in steps])) / 20)
    fits = [(_coherent if law > 0 else _incoherent)(power, weight, gain**law) for law in laws]
    mixed = np.min([misfit for misfit, _ in fits], axis=0)
    if not expected:
        mixed[_GRID**2 * unit > _CANCELLED * min(as_read(step).high for step in steps[1:])] = np.inf
    steady = (power - _GRID[:, None] ** 2) ** 2 @ weight
    # Readings that fit no law have more error than was allowed for.
    reach = _CHI2_95 * max(1.0, mixed.min() / _CHI2_95)
    is_steady = steady.min() <= mixed.min() + reach * (1 if expected else _UNEXPECTED)

    def allowed(misfit: Floats) -> Floats:
        return _GRID[misfit <= misfit.min() + reach] ** 2 * unit

    best = int((steady if is_steady else mixed).argmin())
    value = (max(weight @ power / weight.sum(), 0) if is_steady else _GRID[best] ** 2) * unit
    high = allowed(steady if is_steady and not expected else mixed)[-1]
    own = min(fits, key=lambda fit: fit[0][best])[1][best] * unit
    # A product would have fallen by the second step, and a residual spur risen.
    is_proven = is_steady and not expected and steps[1].power > _PROOF_SIGMAS * steps[1].sigma
    low = allowed(steady if is_proven else mixed)[0]
    found = Power(float(value), float(min(low, value)), float(max(high, value)))
    return Separation(found, None if is_steady else float(own))


def _incoherent(power: Floats, weight: Floats, u: Floats) -> tuple[Floats, Floats]:
    left = power - _GRID[:, None] ** 2
    square = np.maximum(left @ (weight * u**2) / (weight @ u**4), 0)
    return (left - square[:, None] * u**2) ** 2 @ weight, square


def _coherent(power: Floats, weight: Floats, u: Floats) -> tuple[Floats, Floats]:
    """For each d of the grid: the least chi^2, and the P that gives it."""
    d, first = _GRID[:, None], u[0] / u.max()
    u = u / u.max()
    left = power - d**2
    root = np.sqrt(weight)
    cross, square = np.linalg.lstsq((np.array([u, u * u]) * root).T, (left * root).T, rcond=None)[0]
    # Where that breaks the constraint, the best p is real, and a root of this cubic.
    quartic = weight @ u**4
    companion = np.zeros((len(_GRID), 3, 3))
    companion[:, 1, 0] = companion[:, 2, 1] = 1
    companion[:, 0, 0] = -3 * _GRID * (weight @ u**3) / quartic
    companion[:, 0, 1] = -((2 * d**2 - left) @ (weight * u**2)) / quartic
    companion[:, 0, 2] = (d * left) @ (weight * u) / quartic
    real = np.linalg.eigvals(companion).real
    crosses, squares = np.c_[2 * d * real, cross], np.c_[real**2, square]
    model = crosses[..., None] * u + squares[..., None] * u**2
    misfit = (left[:, None] - model) ** 2 @ weight
    misfit[(cross**2 > 4 * _GRID**2 * square) | (square < 0), -1] = np.inf
    best = np.arange(len(_GRID)), misfit.argmin(axis=1)
    return misfit[best], squares[best] * first**2
