"""What an estimate returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, is_dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from daclab.model.arrays import Floats, from_db, to_db
from daclab.model.curve import Curve
from daclab.model.pattern import Sine
from daclab.model.quantities import Quantity
from daclab.model.volts import Volts

#: How closely a full-scale sine must meet `dut.level_dbm`.
LEVEL_DB = 1.5


@dataclass(frozen=True)
class Notice:
    """A warning: a stable `code` for programs, and a `message` for people."""

    code: str
    message: str


@dataclass(frozen=True)
class Harmonic:
    """One harmonic at the DAC, with hold and path taken out. None means not known."""

    number: int
    # An upper bound when `below_noise`.
    measured_dbc: float
    resimulated_dbc: float | None = None
    frequency_hz: float | None = None
    # The 95 % interval of `measured_dbc`.
    low_dbc: float | None = None
    high_dbc: float | None = None
    noise_dbc: float | None = None
    below_noise: bool = False
    # The curve's Chebyshev coefficient, where its sign was measured.
    signed_lsb: float | None = None
    sigma_lsb: float | None = None
    quadrature_lsb: float | None = None
    # The path's gain relative to the fundamental, and what the analyzer itself added.
    path_db: float | None = None
    analyzer_dbc: float | None = None


@dataclass(frozen=True)
class Capabilities:
    """What a way of measuring can see. Limits, reports and the terminal ask this."""

    #: The name that outputs give.
    method: str
    description: str
    #: The curve is made of harmonics, and shows no single code.
    smooth: bool = False
    signs_assumed: bool = False


@dataclass(frozen=True)
class Figures:
    """Summary figures. One that the method cannot see is None."""

    inl_min_lsb: float | None = None
    inl_max_lsb: float | None = None
    inl_peak_lsb: float | None = None
    inl_worst_code: int | None = None
    inl_rms_lsb: float | None = None
    inl_best_fit_peak_lsb: float | None = None
    deviation_min_lsb: float | None = None
    deviation_max_lsb: float | None = None
    band_median_width_lsb: float | None = None
    dnl_min_lsb: float | None = None
    dnl_max_lsb: float | None = None
    dnl_peak_lsb: float | None = None
    dnl_worst_code: int | None = None
    monotonic: bool | None = None
    thd_dbc: float | None = None
    sfdr_dbc: float | None = None
    fundamental_hz: float | None = None
    level_dbm: float | None = None
    output_dbm: float | None = None
    worst_spur_hz: float | None = None
    nsd_dbm_hz: float | None = None
    imd3_dbc: float | None = None
    snr_db: float | None = None
    sinad_db: float | None = None
    offset_error_v: float | None = None
    gain_error_percent: float | None = None
    tue_lsb: float | None = None
    inferred_steps: int | None = None
    enob_bits: float | None = None


@dataclass(frozen=True)
class Carrier:
    """The tone as measured."""

    frequency_hz: float
    level_dbm: float
    #: What a full-scale sine would give, at the frequency that the path passes best.
    full_scale_dbm: float


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """A pure function of readings."""

    capabilities: Capabilities
    bits: int
    curve: Curve | None
    measured: tuple[Harmonic, ...] = ()
    # The pattern that re-simulation passes through the curve.
    sine: Sine | None = None
    warnings: tuple[Notice, ...] = ()
    # What only some methods find: a number or a dataclass, under its key in `result.json`.
    details: Mapping[str, Any] = field(default_factory=dict)
    carrier: Carrier | None = None
    # Beside a smooth curve: that of every code, where a limit needed it.
    every_code: Curve | None = None
    # Beside a curve of every code: that of its harmonics alone.
    smooth_curve: Curve | None = None
    # By their names in `QUANTITIES`. One given here replaces what the harmonics would give.
    quantities: Mapping[str, Quantity] = field(default_factory=dict)
    volts: Volts | None = None
    # Limits are judged as releases up to 0.2.0 did, so that a run which they stored keeps its own.
    earlier_rules: bool = False

    @cached_property
    def harmonics(self) -> tuple[Harmonic, ...]:
        """The measured harmonics beside those of the sine passed through the curve."""
        if self.curve is None or self.sine is None or not self.measured:
            return self.measured
        amplitudes = self.sine.harmonics_through(self.curve.level_lsb, self.measured[-1].number)
        levels_dbc = to_db(amplitudes / amplitudes[1])
        return tuple(replace(h, resimulated_dbc=float(levels_dbc[h.number])) for h in self.measured)

    @cached_property
    def figures(self) -> Figures:
        figures = Figures(inferred_steps=self.inferred_steps)
        if self.curve is not None:
            figures = _with_steps(_with_inl(figures, self.curve), self.curve)
        if figures.monotonic and self.warns("model-misfit"):
            figures = replace(figures, monotonic=None)
        if levels_dbc := [h.measured_dbc for h in self.measured if h.number > 1]:
            figures = replace(figures, thd_dbc=total_dbc(levels_dbc), sfdr_dbc=-max(levels_dbc))
        if tone := self.carrier:
            figures = replace(figures, fundamental_hz=tone.frequency_hz, level_dbm=tone.level_dbm)
        values: dict[str, Any] = {name: found.value for name, found in self.quantities.items()}
        return replace(figures, **values)

    @property
    def inferred_steps(self) -> int | None:
        """How many steps rest on a model. None when the method sees no step."""
        curve = self.every_code or self.curve
        return None if curve is None or curve.dnl_margin_lsb is None else curve.inferred_steps

    def warns(self, code: str) -> bool:
        return any(warning.code == code for warning in self.warnings)

    def plain_details(self) -> dict[str, Any]:
        """The details as JSON holds them."""
        return {
            key: asdict(found) if is_dataclass(found) and not isinstance(found, type) else found
            for key, found in self.details.items()
        }

    def as_dict(self) -> dict[str, Any]:
        return {
            "method": self.capabilities.method,
            "bits": self.bits,
            **asdict(self.figures),
            "quantities": {name: asdict(found) for name, found in self.quantities.items()},
            "warnings": [asdict(warning) for warning in self.warnings],
            "harmonics": [asdict(harmonic) for harmonic in self.harmonics],
            **self.plain_details(),
        }


def contradiction(what: str) -> Notice:
    """The warning for readings that no working bench gives. No limit can pass or fail with it."""
    return Notice(
        "bench-fault",
        f"{what}, so the signal was lost or changed, or a pattern did not load, during this run. "
        "Do not use its result: check the cables and the source, and measure again.",
    )


def peak(values: Floats) -> float:
    """The largest magnitude, leaving out NaN."""
    return float(max(-np.nanmin(values), np.nanmax(values)))


def _with_inl(figures: Figures, curve: Curve) -> Figures:
    inl, widths = curve.inl_lsb, curve.inl_high_lsb - curve.inl_low_lsb
    return replace(
        figures,
        inl_min_lsb=float(np.nanmin(inl)),
        inl_max_lsb=float(np.nanmax(inl)),
        inl_peak_lsb=peak(inl),
        inl_worst_code=int(np.nanargmax(np.abs(inl))),
        inl_rms_lsb=float(np.sqrt(np.nanmean(inl**2))),
        inl_best_fit_peak_lsb=peak(curve.inl_best_fit_lsb),
        deviation_min_lsb=float(np.nanmin(curve.deviation_lsb)),
        deviation_max_lsb=float(np.nanmax(curve.deviation_lsb)),
        band_median_width_lsb=float(np.nanmedian(widths, overwrite_input=True)),
    )


def _with_steps(figures: Figures, curve: Curve) -> Figures:
    if curve.dnl_margin_lsb is None or np.isnan(curve.dnl_lsb[1:]).all():
        return figures
    dnl, margin = curve.dnl_lsb, curve.dnl_margin_lsb
    # Left open unless one step surely falls, or every step surely does not.
    monotonic = False if (dnl + margin < -1).any() else True if (dnl - margin >= -1).all() else None
    return replace(
        figures,
        dnl_min_lsb=float(np.nanmin(dnl)),
        dnl_max_lsb=float(np.nanmax(dnl)),
        dnl_peak_lsb=peak(dnl),
        dnl_worst_code=int(np.nanargmax(np.abs(dnl))),
        monotonic=monotonic,
    )


def total_dbc(levels_dbc: list[float]) -> float:
    """The power sum of several levels."""
    return float(to_db(np.linalg.norm(from_db(levels_dbc))))


def name_harmonics(numbers: Any) -> str:
    """`H2, H3 and 40 more`, for messages."""
    names = [f"H{number}" for number in numbers]
    return ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")
