"""Try one frequency after another, reading the path, the floor, H2 and H3 at each."""

from collections.abc import Callable

import numpy as np

from daclab.model.arrays import Z95
from daclab.model.readings import Setup
from daclab.procedure.clock import Deadline
from daclab.procedure.guard import ATTEMPTS, Noise
from daclab.procedure.guarded import GuardedBench
from daclab.procedure.plan import is_pinned
from daclab.stages.harmonics.calibration import DYNAMIC_LEFT, MAIN
from daclab.stages.harmonics.comb import find_tone, take_comb
from daclab.stages.harmonics.frequencies import RATIO, harmonics_that_fit, higher_setups, setup_at
from daclab.stages.harmonics.patterns import noise_of, plain_sine, refuse_overload, station_of
from daclab.stages.survey.choice import (
    USUAL_HZ,
    Choice,
    best_pair,
    down_to_the_lowest,
    lowest_worth_reading,
    usable,
)
from daclab.stages.survey.estimator import (
    PURPOSE,
    Candidate,
    candidate,
    change_lsb,
    coupling_hz,
    dynamic_lsb_hz,
)

# Steps under the first frequency: to a thirtieth of it, or to a tenth if the DAC is vouched for.
_STEPS_DOWN, _VOUCHED_STEPS_DOWN = 3, 2
# From a frequency that the user has pinned, the survey comes down to the usual one by this ratio.
_STRIDE = 10.0
# Frequencies closer than this, in nepers, show nothing that one of them would not.
_APART = 0.4
# Against the highest frequency that has room for 15 harmonics: room for 7, and for 3.
_CHECK_RATIOS = (2.1, 4.7)
# Only one higher frequency will be used, so the climb takes longer steps, and saves their time.
_CLIMB_RATIO = 5.0
# Fewer than this cannot show a law, so they are tried however late it is.
_FEWEST = 3
# A late survey still climbs while the band would be this many times too wide. A floor can fall by
# 20 dB in one step, which is worth more than any other use of the time.
_LATE_RATIO = 20

#: Whether there is time to measure at this setup. A low tone needs a narrow and slow filter.
Affordable = Callable[[Setup], bool]


def _path_numbers(setup: Setup) -> set[int]:
    return {2, setup.harmonics}


def _read_sine(bench: GuardedBench, attempts: int) -> None:
    highest = bench.setup.harmonics

    def read() -> Noise:
        extra_db = bench.attenuator.steps_db(most=2)[-1]
        bench.read([2])
        bench.read_floor(np.minimum([2, 2, 4, 6, 10, 15], highest))
        bench.read(range(2, min(highest, 3) + 1), extra_db=extra_db)
        if bench.config.analyzer.attenuation_db is not None:
            bench.guard.witness(extra_db)
        bench.read_floor([2, 2, 2], extra_db)
        refuse_overload(bench)
        return noise_of(bench)

    bench.guard.take(plain_sine(bench), read, attempts=attempts)


def _try(bench: GuardedBench, setup: Setup | None) -> Candidate | None:
    def take() -> None:
        take_comb(bench, _path_numbers(bench.setup), attempts=2)
        _read_sine(bench, attempts=2)
        found.append(candidate(station_of(bench)))

    found: list[Candidate] = []
    return found[0] if setup and bench.tries(setup, take) else None


class _Survey:
    """The frequencies tried so far, ascending. The bench is tuned to the first of them."""

    def __init__(self, bench: GuardedBench, good_lsb: float, deadline: Deadline) -> None:
        self._bench, self._good_lsb, self._deadline = bench, good_lsb, deadline
        bench.test_data_path()
        _read_sine(bench, ATTEMPTS)
        self.found = [first := candidate(station_of(bench))]
        self._pinned = first if is_pinned(bench.config) else None
        self._tried = {bench.setup.cycles}

    @property
    def _usable(self) -> list[Candidate]:
        return usable(self.found, self._bench.setup.sine.amplitude)

    @property
    def _is_late(self) -> bool:
        return self._deadline.has_passed and len(self._usable) >= _FEWEST

    def _add(self, setup: Setup | None) -> bool:
        if setup is None or setup.cycles in self._tried:
            return False
        self._tried.add(setup.cycles)
        if place := _try(self._bench, setup):
            self.found = sorted([*self.found, place], key=lambda each: each.frequency_hz)
        return place is not None

    def _add_at(self, frequency_hz: float, is_affordable: Affordable = bool) -> bool:
        setup = self._bench.setup
        harmonics = min(setup.harmonics, max(harmonics_that_fit(self._bench, frequency_hz), 3))
        frequency_hz = max(frequency_hz, setup.line_spacing_hz, self._bench.analyzer.limits.min_hz)
        # A frequency is rounded down, which may take it out of the analyzer's range.
        tries_hz = frequency_hz, frequency_hz + 2 * setup.line_spacing_hz
        found = (setup_at(self._bench, hz, harmonics, PURPOSE) for hz in tries_hz)
        if (nearest := next(filter(None, found), None)) is None:
            return False
        is_apart = all(
            abs(np.log(nearest.fundamental_hz / place.frequency_hz)) > _APART
            for place in self.found
        )
        return is_apart and is_affordable(nearest) and self._add(nearest)

    def for_a_line(self, top_hz: float) -> Choice:
        """Try frequencies up to `top_hz`, until two of them promise a good band."""

        def choice() -> Choice:
            allowed = [place for place in self._usable if place.frequency_hz <= top_hz]
            return best_pair(allowed or self._usable[:1], self._pinned)

        if self._pinned:
            for ratio in (1 / RATIO, RATIO):
                self._add_at(min(self._pinned.frequency_hz * ratio, top_hz))
            return choice()
        for setup in higher_setups(self._bench):
            enough_lsb = self._good_lsb * (_LATE_RATIO if self._is_late else 1)
            if choice().band_lsb < enough_lsb or setup.fundamental_hz > top_hz:
                break
            self._add(setup)
        for _ in range(_VOUCHED_STEPS_DOWN):
            lowest_hz = self.found[0].frequency_hz
            left_lsb = 4 * Z95 * DYNAMIC_LEFT * dynamic_lsb_hz(self.found) * lowest_hz
            is_enough = choice().low and left_lsb < max(choice().band_lsb / 3, self._good_lsb)
            if is_enough or self._is_late or not self._add_at(lowest_hz / RATIO):
                break
        return choice()

    def for_any_law(self, is_affordable: Affordable) -> Choice:
        """Go down as far as the bench allows, and up as far as that lowers the noise."""
        while self.found[0].frequency_hz > RATIO * USUAL_HZ:
            if not self._add_at(max(self.found[0].frequency_hz / _STRIDE, USUAL_HZ)):
                break
        self._descend(is_affordable)
        if self._pinned is None:
            self._climb()
            # The higher frequencies may have shown that the harmonics change.
            self._descend(is_affordable)
        ascending, top_hz = self._usable, self.found[-1].frequency_hz
        # Where the band leaves too few frequencies, higher ones still have room for H2 and H3.
        for ratio in _CHECK_RATIOS:
            above = [place for place in self.found if place.frequency_hz > top_hz]
            if down_to_the_lowest(ascending, self._pinned, above).check is None:
                self._add_at(ratio * top_hz)
        above = [place for place in self.found if place.frequency_hz > top_hz]
        return down_to_the_lowest(ascending, self._pinned, above)

    def _descend(self, is_affordable: Affordable) -> None:
        first_hz = min(self._bench.setup.fundamental_hz, USUAL_HZ)
        # Rounding takes each step a little further.
        least_hz = first_hz / RATIO ** (_STEPS_DOWN + 0.5)
        while not self._is_late and lowest_worth_reading(self._usable) is self.found[0]:
            lower_hz = self.found[0].frequency_hz / RATIO
            if lower_hz < least_hz or not self._add_at(lower_hz, is_affordable):
                return

    def _climb(self) -> None:
        for setup in higher_setups(self._bench, _CLIMB_RATIO):
            choice, top = down_to_the_lowest(self._usable), self.found[-1]
            # A floor can fall by 20 dB at once, so only dynamic distortion ends the climb early.
            is_rising = change_lsb(top, choice.main) > choice.main.high_noise_lsb
            is_done = choice.band_lsb < self._good_lsb or is_rising or self._is_late
            if choice.check and is_done and not coupling_hz(self.found) > top.frequency_hz / 10:
                break
            self._add(setup)


def survey(
    bench: GuardedBench,
    good_lsb: float,
    deadline: Deadline,
    is_affordable: Affordable,
    has_meter: bool,
) -> tuple[list[Candidate], Choice]:
    """Open the bench, try frequencies, and choose among them. A band of `good_lsb` is enough."""
    highest = min(bench.setup.harmonics, MAIN)
    with bench.tuned(setup_at(bench, bench.setup.fundamental_hz, highest, PURPOSE)):
        first = find_tone(bench, _path_numbers(bench.setup))
    with bench.tuned(first):
        tried = _Survey(bench, good_lsb, deadline)
        # A meter gives the low orders, so the spectrum is read where it is quietest.
        top_hz = np.inf if has_meter else first.static_to_hz or 0
        choice = tried.for_a_line(top_hz) if first.fundamental_hz <= top_hz else None
        if choice is None or (choice.low is None and not has_meter):
            choice = tried.for_any_law(is_affordable)
        return tried.found, choice
