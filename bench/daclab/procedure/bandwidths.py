"""The resolution bandwidths that an analyzer offers."""

import numpy as np

from daclab.errors import InputError
from daclab_drivers import AnalyzerLimits

# For a driver that declares none: the 1-3-10 steps that every analyzer has.
_USUAL_RBWS_HZ = tuple(step * 10.0**decade for decade in range(7) for step in (1, 3))


def bandwidths_hz(limits: AnalyzerLimits) -> tuple[float, ...]:
    return limits.rbws_hz or _USUAL_RBWS_HZ


def widest_within(limits: AnalyzerLimits, most_hz: float) -> float:
    """The widest bandwidth up to this, or else the narrowest of all."""
    offered_hz = bandwidths_hz(limits)
    return max((hz for hz in offered_hz if hz <= most_hz * 1.001), default=offered_hz[0])


def check_offered(limits: AnalyzerLimits, rbw_hz: float | None) -> None:
    """Refuse a user's bandwidth that the analyzer does not have."""
    if rbw_hz and limits.rbws_hz and not np.isclose(limits.rbws_hz, rbw_hz).any():
        nearest_hz = min(limits.rbws_hz, key=lambda hz: abs(np.log(hz / rbw_hz)))
        raise InputError(f"analyzer.rbw_hz: the analyzer has no {rbw_hz:g} Hz; use {nearest_hz:g}")
