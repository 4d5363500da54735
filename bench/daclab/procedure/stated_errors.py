"""The record of instrument errors as a run begins: the user's figures, then the driver's."""

from daclab.config.model import Config
from daclab.model.instrument_errors import ErrorFigure, InstrumentErrors
from daclab.procedure.instruments import Instruments

_ASSUMED = {
    # The worst that the data sheets of mid-range analyzers give.
    "scale_db": 0.2,
    # No data sheet was found for these three. They are round figures for a calibrated analyzer.
    "attenuator_db": 0.3,
    "flatness_db": 0.2,
    "level_db": 0.5,
    "distortion_dbc": None,
    # An ordinary crystal oscillator.
    "clock_ppm": 100.0,
}
# The linearity that the data sheets of 6.5-digit meters give.
_METER_PPM = 3.0
# A transform has no log amplifier. This allows for its window, and for a tone off its bin.
_DIGITIZER_SCALE_DB = 0.05


def stated_errors(config: Config, instruments: Instruments) -> InstrumentErrors:
    """A driver's figure is for its whole family, so it counts as assumed."""
    stated = config.analyzer.accuracy.model_dump() | {"clock_ppm": config.source.clock_ppm}
    figures = {}
    for name, assumed in _ASSUMED.items():
        driver = instruments.source if name == "clock_ppm" else instruments.analyzer
        of_driver = getattr(driver.limits, name, None) if driver else None
        if stated[name] is not None:
            figures[name] = ErrorFigure(stated[name], "stated")
        else:
            figures[name] = ErrorFigure(assumed if of_driver is None else of_driver)
    if instruments.meter:
        figures["meter_ppm"] = ErrorFigure(_METER_PPM)
    if instruments.digitizer and figures["scale_db"].basis == "assumed":
        figures["scale_db"] = ErrorFigure(_DIGITIZER_SCALE_DB)
    return InstrumentErrors(**figures)
