"""The patterns that measure every step.

A pattern is a row of equal *cells*. Each spends half its time on a code of its own and half on the
pattern's reference code, so the output is a square wave, the *carrier*, whose height in each cell
is that code's distance from the reference. AC coupling, hum and drift do not touch such a height.
A staircase leads in from the reference, climbs through a *window* of codes, and comes back.
"""

import math
from dataclasses import dataclass

import numpy as np

from daclab.model.arrays import Ints
from daclab.model.readings import Setup

KIND = "staircase"
#: The two-level pattern that shows what the path does to one cell.
PULSE = "cell"
#: A capture holds at least so many periods of its pattern, which must agree.
LEAST_PERIODS = 4
_PREFERRED_CARRIER_HZ = 5e3
_WINDOWS, _USUAL_STEPS, _LEAST_STEPS = 64, 32, 4
# To choose among layouts: what a load and a capture take, besides their lengths.
_OVERHEAD_S, _LOAD_S_PER_SAMPLE = 0.4, 2e-6
# A higher carrier is less static, so it is not worth choosing to save less than this.
_NO_HURRY_S = 120.0


@dataclass(frozen=True)
class Staircase:
    """About a staircase, whose load holds two series.

    `error_lsb` is each code's distance from the reference, less the ideal one. `sigmas_lsb` is one
    code's noise, and then the error that repeating would not lessen.
    """

    low_code: int
    high_code: int
    reference_code: int

    @property
    def codes(self) -> slice:
        return slice(self.low_code, self.high_code + 1)


@dataclass(frozen=True)
class Layout:
    cell_samples: int
    #: In each window.
    steps: int

    @property
    def lead_cells(self) -> int:
        return max(self.steps // 16, 1)

    @property
    def cells(self) -> int:
        return 2 * (self.lead_cells + self.steps + 1)

    @property
    def size(self) -> int:
        return self.cells * self.cell_samples

    def low_codes(self, setup: Setup) -> list[int]:
        """Neighbouring windows share a few codes, which joins them and compares their gains."""
        last = 2**setup.bits - 1 - self.steps
        return [*range(setup.lowest_code, last, self.steps - max(self.steps // 8, 2)), last]

    def least_capture_s(self, setup: Setup) -> float:
        return LEAST_PERIODS * self.size / setup.sample_rate_hz

    def staircase(self, about: Staircase) -> Ints:
        window = np.arange(about.low_code, about.high_code + 1)
        window = window[::-1] if about.reference_code > about.high_code else window
        lead = np.linspace(about.reference_code, window[0], self.lead_cells, endpoint=False)
        outwards = np.r_[np.rint(lead).astype(np.int64), window]
        return self._chopped(np.r_[outwards, outwards[::-1]], about.reference_code)

    def pulse(self, low_code: int, high_code: int) -> Ints:
        return self._chopped(np.r_[high_code, np.full(self.cells - 1, low_code)], low_code)

    def _chopped(self, cell_codes: Ints, reference_code: int) -> Ints:
        halves = np.c_[cell_codes, np.full(self.cells, reference_code)]
        return np.repeat(halves.ravel(), self.cell_samples // 2)


def layout_for(setup: Setup) -> Layout | None:
    """None if there is no digitizer, or if too few cells of its band fit the buffer."""
    if not setup.digitized:
        return None
    rate_hz, count = setup.sample_rate_hz, 2**setup.bits
    top_hz = min(0.4 * rate_hz, setup.digitizer_max_hz or math.inf)
    if setup.analog_filter:
        top_hz = min(top_hz, 1.5 * setup.analog_filter["cutoff_hz"])
    most_size = min(2**setup.k, (setup.digitizer_max_s or math.inf) * rate_hz / (LEAST_PERIODS + 1))
    most_steps = min(max(count // _WINDOWS, _USUAL_STEPS), count // 4)
    times_s = {}
    # The cells fill the band from a half to one and a half times the carrier.
    for carrier_hz in np.geomspace(min(_PREFERRED_CARRIER_HZ, top_hz / 6), top_hz / 1.5, 16):
        # With an even count of cells, this gives the multiple of 16 that boards want.
        cell_samples = 8 * math.ceil(rate_hz / carrier_hz / 8)
        room = int(most_size / cell_samples / 2) - 1
        layout = Layout(cell_samples, min(most_steps, room - max(room // 16, 1)))
        if layout.steps >= _LEAST_STEPS:
            each_s = _OVERHEAD_S + _LOAD_S_PER_SAMPLE * layout.size + layout.least_capture_s(setup)
            times_s[layout] = each_s * len(layout.low_codes(setup))
    enough_s = max(1.2 * min(times_s.values(), default=0), _NO_HURRY_S)
    return next((layout for layout, time_s in times_s.items() if time_s <= enough_s), None)
