"""Named figures that come with their own interval, and how each figure is called."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple


@dataclass(frozen=True)
class Quantity:
    """A figure whose true value lies in low..high, at 95 %.

    None leaves that side open. The figure is then a bound, and `value` is that bound.
    """

    value: float
    low: float | None
    high: float | None
    note: str = ""
    #: Some of what it covers was not seen, so it can fail a limit but not pass one.
    partial: bool = False

    @classmethod
    def around(cls, value: float, margin: float = 0.0, note: str = "") -> Quantity:
        return cls(float(value), float(value - margin), float(value + margin), note)

    @classmethod
    def at_most(cls, bound: float, note: str = "") -> Quantity:
        return cls(float(bound), None, float(bound), note)

    @classmethod
    def at_least(cls, bound: float, note: str = "") -> Quantity:
        return cls(float(bound), float(bound), None, note)

    @property
    def sign(self) -> str:
        """`≤` or `≥` for a bound, and nothing otherwise."""
        return "≤" if self.low is None else "≥" if self.high is None else ""


class Kind(NamedTuple):
    """What people call a figure, and how a limit of the same name holds it."""

    label: str
    unit: str
    #: `≤`, `≥`, or `±` for a limit on the magnitude. Empty where there is no limit.
    holds: str = ""


#: In the order in which they are shown. Each is a field of `Figures`.
QUANTITIES = {
    "offset_error_v": Kind("Offset error", "V", "±"),
    "gain_error_percent": Kind("Gain error", "%", "±"),
    "tue_lsb": Kind("Total unadjusted error", "LSB", "≤"),
    "output_dbm": Kind("Output power", "dBm"),
    "sfdr_dbc": Kind("SFDR", "dBc", "≥"),
    "worst_spur_hz": Kind("Worst spur", "Hz"),
    "thd_dbc": Kind("THD", "dBc", "≤"),
    "imd3_dbc": Kind("IMD3", "dBc", "≤"),
    "nsd_dbm_hz": Kind("Noise density", "dBm/Hz", "≤"),
    "snr_db": Kind("SNR", "dB"),
    "sinad_db": Kind("SINAD", "dB"),
    "enob_bits": Kind("ENOB", "bits"),
}
