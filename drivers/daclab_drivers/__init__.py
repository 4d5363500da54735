"""Instrument drivers for daclab, and the base classes for your own hardware."""

from daclab_drivers.base import (
    Analyzer,
    AnalyzerLimits,
    Digitizer,
    DigitizerLimits,
    Meter,
    Source,
    SourceLimits,
)
from daclab_drivers.errors import InstrumentError, LinkError, OverloadError, SettingError
from daclab_drivers.static import StaticSource

__all__ = [
    "Analyzer",
    "AnalyzerLimits",
    "Digitizer",
    "DigitizerLimits",
    "InstrumentError",
    "LinkError",
    "Meter",
    "OverloadError",
    "SettingError",
    "Source",
    "SourceLimits",
    "StaticSource",
]
