"""What a zero-span sweep needs of each analyzer, and putting its points on a known time axis."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from daclab_drivers.base import Floats

#: Sweep times that every family takes. An SSA3000X has the narrowest range: 917 us to 1000 s.
SHORTEST_S, LONGEST_S = 1e-3, 1e3
#: Where the count can be chosen. More points would only lengthen the transfer.
MOST_POINTS = 10001
# A trace whose last point is this near its place, in points, is left as it came.
_NEAR_ENOUGH_POINTS = 0.02


@dataclass(frozen=True)
class ZeroSpanCommands:
    """What a family needs beyond the span and the sweep time. Both are sent with a span above 0."""

    enter: tuple[str, ...] = ()
    leave: tuple[str, ...] = ()


def sweep_time_s(seconds: float, points: int) -> float:
    """The sweep time runs from the middle of the first point to the middle of the last."""
    return seconds * (points - 1) / points


def is_long_enough(points: int, stretch: float) -> bool:
    """Whether a sweep that lasts `stretch` times what was asked for covers all of that time."""
    return (1 - stretch) * points <= _NEAR_ENOUGH_POINTS


def rebinned_dbm(levels_dbm: Floats, stretch: float) -> Floats:
    """The levels on the time axis that was asked for, from a sweep `stretch` times as long."""
    points = len(levels_dbm)
    if (stretch - 1) * points <= _NEAR_ENOUGH_POINTS:
        return levels_dbm
    from scipy.interpolate import PchipInterpolator

    # Interpolating the running sum keeps each point a mean power, and PCHIP keeps it positive.
    power_mw, edges = 10 ** (levels_dbm / 10), np.arange(points + 1)
    energy = PchipInterpolator(edges, np.r_[0, np.cumsum(power_mw)])
    rebinned_mw = np.diff(energy(edges / stretch)) * stretch
    return 10 * np.log10(np.maximum(rebinned_mw, power_mw.min()))
