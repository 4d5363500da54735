"""Errors that depend on frequency through a pole: the converter's slow ones, and the path's.

Each acts on one period of a looping pattern, in its steady state.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from math import pi, sqrt

import numpy as np
from numpy.typing import NDArray

from daclab_drivers.base import Floats
from daclab_drivers.sim.settings import SimulatedDac, Simulation

Response = Callable[[NDArray[np.complex128]], NDArray[np.complex128]]

_STEEP_TONE_HZ = 1e6
# Nothing grows as f^2 for ever. This is where it levels off.
_STEEP_CORNER_HZ = 50e6
# Of cos(t) |cos(t)|.
_RAYLEIGH_THIRD_HARMONIC = 8 / (15 * pi)


def _filtered(samples: Floats, rate_hz: float, response: Response) -> Floats:
    """`response` takes j times the frequency in hertz."""
    jf = 1j * np.fft.rfftfreq(len(samples), 1 / rate_hz)
    return np.fft.irfft(np.fft.rfft(samples) * response(jf), len(samples))


def _high_pass(corner_hz: float) -> Response:
    return lambda jf: jf / (jf + corner_hz)


def slow_errors_lsb(
    levels_lsb: Floats, dac: SimulatedDac, bits: int, rate_hz: float
) -> Iterator[Floats]:
    """Yield, for each cause, how far it puts the samples from where their codes would settle."""
    top = 2**bits - 1
    if dac.heating_lsb:
        # Heat follows the load's power, and shifts the output. That power has an INL of 1/4.
        power = (levels_lsb / top) ** 2
        yield -4 * dac.heating_lsb * _filtered(power, rate_hz, _high_pass(0.5 / pi / dac.heating_s))
    if dac.sag_lsb:
        # A ladder draws most at mid-scale, and the sag scales the output. The INL is then 4/27.
        level = levels_lsb / top
        unfelt = _filtered(level * (1 - level), rate_hz, _high_pass(0.5 / pi / dac.sag_s))
        yield 27 / 4 * dac.sag_lsb * unfelt * level
    if dac.steep_h2_dbc is not None:
        once = _high_pass(_STEEP_CORNER_HZ)
        square_lsb = _square_lsb(levels_lsb, top, dac.steep_h2_dbc)
        square_lsb *= (_STEEP_CORNER_HZ / (2 * _STEEP_TONE_HZ)) ** 2
        yield _filtered(square_lsb, rate_hz, lambda jf: once(jf) ** 2)
    if dac.levelling_h2_dbc is not None:
        square_lsb = _square_lsb(levels_lsb, top, dac.levelling_h2_dbc)
        yield _filtered(square_lsb, rate_hz, _high_pass(dac.levelling_hz))


def _square_lsb(levels_lsb: Floats, top: int, h2_dbc: float) -> Floats:
    """A bow that gives a full-scale sine this second harmonic."""
    return 10 ** (h2_dbc / 20) * top * (2 * levels_lsb / top - 1) ** 2


def path_products(samples: Floats, simulation: Simulation, rate_hz: float) -> Iterator[Floats]:
    """Yield what a balun and a coupling capacitor add, ahead of their own high-pass.

    Each distorts the part of the signal that it blocks. Full scale is 1 from end to end. The
    products have no mean, because a meter sits ahead of both.
    """

    def blocked(corner_hz: float) -> Floats:
        x = 2 * (samples - samples.mean())
        return x - _filtered(x, rate_hz, _high_pass(corner_hz))

    if simulation.balun_hz:
        # A decade above the corner, the flux of a full-scale sine is 1 / sqrt(101) of its most.
        flux = blocked(simulation.balun_hz) * sqrt(101)
        current = flux * np.abs(flux) / _RAYLEIGH_THIRD_HARMONIC
        yield 10 ** (simulation.balun_h3_dbc / 20) / 2 * (current.mean() - current)
    if simulation.capacitor_hz:
        # At the corner, a full-scale sine leaves 1 / sqrt(2) across it.
        square = 4 * blocked(simulation.capacitor_hz) ** 2
        yield 10 ** (simulation.capacitor_h2_dbc / 20) / 2 * (square - square.mean())
