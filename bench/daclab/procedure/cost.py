"""What work on the bench will cost, by the drivers' own estimates."""

from dataclasses import dataclass

import numpy as np

from daclab.config.model import Config
from daclab.errors import InputError
from daclab.model.readings import Setup
from daclab.procedure.instruments import Instruments
from daclab.units import format_duration

#: Drivers' estimates leave out changes of setting, so a run keeps this share of its time spare.
MARGIN = 0.03
# The usual length of a pattern over a few codes.
_SMALL_POINTS = 4096


@dataclass(frozen=True)
class Work:
    """Loads of the whole pattern, loads of a short one, and readings of the analyzer."""

    loads: int = 0
    small_loads: int = 0
    readings: int = 0
    #: Further readings, of many harmonics in one call, which may share sweeps.
    comb_readings: int = 0
    #: Loads whose time, with that of their readings, has been worked out already.
    timed_loads: int = 0
    timed_s: float = 0.0

    def __add__(self, other: "Work") -> "Work":
        return Work(*(count + vars(other)[name] for name, count in vars(self).items()))

    def __mul__(self, times: int) -> "Work":
        return Work(*(times * count for count in vars(self).values()))

    def time_s(self, instruments: Instruments, setup: Setup) -> float:
        source, analyzer = instruments.source, instruments.analyzer
        assert analyzer is not None
        comb_hz = np.arange(1, setup.harmonics + 1) * setup.fundamental_hz
        lone_s, comb_s = (
            analyzer.measure_time_s(tones_hz, setup.rbw_hz, 1 / setup.line_spacing_hz)
            / len(tones_hz)
            for tones_hz in (comb_hz[:1], comb_hz)
        )
        if instruments.digitizer:
            # One capture gives all the tones of a call, and calls hold four on average.
            lone_s /= 4
        loading_s = self.loads * source.load_time_s(2**setup.k)
        loading_s += self.small_loads * source.load_time_s(min(_SMALL_POINTS, 2**setup.k))
        return self.timed_s + loading_s + self.readings * lone_s + self.comb_readings * comb_s


def allowed_time_s(config: Config, least_s: float, usual_s: float) -> float:
    """The time that a run may take. A user's own is refused if no complete run fits it."""
    given_s = config.measure.max_time_s
    if given_s and given_s < least_s:
        raise InputError(
            f"measure.max_time_s is {given_s:g}, but the least complete run takes "
            f"{format_duration(least_s)} here; raise it to {least_s + 1:.0f} or more"
        )
    return given_s or max(usual_s, least_s)
