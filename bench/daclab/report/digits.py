"""A figure's digits and prefix, which follow its uncertainty."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from daclab.model.quantities import Quantity
from daclab.report.names import minus

# Ascending: each unit serves for magnitudes under its bound, and has a factor from the plain one.
_PREFIXED = {
    "V": ((1e-7, 1e9, "nV"), (1e-3, 1e6, "µV"), (1.0, 1e3, "mV")),
    "%": ((0.05, 1e4, "ppm"),),
}
# However small an uncertainty, no figure is shown to more digits than this.
_MOST_DIGITS = 6
# Sides of an interval that differ by less than this ratio are shown as one, the larger.
_EVEN = 1.5


class Scale(NamedTuple):
    """How the values of one figure are written."""

    factor: float
    unit: str
    decimals: int

    def number(self, value: float, signed: bool = False) -> str:
        """In plain characters, and without the unit."""
        text = f"{value * self.factor:{'+' * signed}z.{self.decimals}f}"
        return text if float(text) else text.lstrip("+")

    def margin(self, size: float) -> str:
        """Rounded up, so that it never claims too much."""
        steps = math.ceil(size * self.factor * 10**self.decimals - 1e-6)
        return f"{max(steps, 0) / 10**self.decimals:.{self.decimals}f}"

    def finer_for(self, spread: float) -> "Scale":
        """With enough decimals to give two digits of this spread, but at most three more."""
        wanted = 1 - math.floor(math.log10(spread * self.factor)) if spread else 0
        return self._replace(decimals=min(max(self.decimals, wanted), self.decimals + 3))

    def exact(self, value: float) -> str:
        """For a limit, which has no uncertainty."""
        return f"{value * self.factor:.9g}"


def sides(found: Quantity) -> tuple[float, float]:
    """How far the interval reaches below and above the value. Both are 0 for a bound."""
    if found.low is None or found.high is None:
        return 0.0, 0.0
    return max(found.value - found.low, 0), max(found.high - found.value, 0)


def negated(found: Quantity) -> Quantity:
    low, high = (None if edge is None else -edge for edge in (found.high, found.low))
    return replace(found, value=-found.value, low=low, high=high)


def _margin(found: Quantity) -> float:
    near, far = sorted(sides(found))
    # One side may be cut off at nothing, or reach down to no signal at all.
    return far if far <= _EVEN * near else max(near, min(far / 10, abs(found.value) / 100))


def _decimals(unit: str, largest: float, margin: float) -> int:
    """Two digits of an uncertainty that begins with 1 or 2, and one of any other."""
    magnitude = math.floor(math.log10(largest)) if largest else 0
    if margin:
        return min(-math.floor(math.log10(margin / 3)), _MOST_DIGITS - 1 - max(magnitude, -1))
    if unit.startswith("dB") or unit == "bits":
        return 1
    return 3 if unit == "LSB" else 2 - magnitude


def scale_for(unit: str, quantities: Iterable[Quantity]) -> Scale:
    """One scale for all of these, fine enough for the median uncertainty.

    A unit such as `V/°C` takes its prefix as `V` would.
    """
    found = list(quantities)
    margins = sorted(filter(None, map(_margin, found)))
    margin = margins[len(margins) // 2] if margins else 0.0
    largest = max([margin, *(abs(each.value) for each in found)])
    base, slash, per = unit.partition("/")
    factor, prefixed = next(
        ((factor, name) for under, factor, name in _PREFIXED.get(base, ()) if 0 < largest < under),
        (1.0, base),
    )
    decimals = _decimals(unit, largest * factor, margin * factor)
    return Scale(factor, prefixed + slash + per, max(decimals, 0))


def uncertainty(found: Quantity, scale: Scale) -> str:
    """`±0.06`, or `−0.2/+1.5`. Empty for a bound, and for a figure with no interval."""
    below, above = sides(found)
    if not (below or above):
        return ""
    if max(below, above) <= _EVEN * min(below, above):
        return f"±{scale.margin(max(below, above))}"
    return minus(f"-{scale.margin(below)}/+{scale.margin(above)}")


def stated(unit: str, found: Quantity) -> str:
    """`1.58 ±0.06 LSB`, or `≤ −139.2 dBm/Hz`."""
    scale = scale_for(unit, [found])
    margin = uncertainty(found, scale)
    margin = f"({margin})" if "/" in margin else margin
    words = found.sign, minus(scale.number(found.value)), margin, scale.unit
    return " ".join(filter(None, words))
