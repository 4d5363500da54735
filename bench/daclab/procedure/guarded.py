"""The bench that every method measures on. It locks on, sets its level and tests itself."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from daclab.config.model import Config
from daclab.model.arrays import Floats
from daclab.model.readings import Setup
from daclab.procedure import self_test
from daclab.procedure.attenuator import STEP_DB, attenuation_for, safe_attenuation_db
from daclab.procedure.bench import Bench
from daclab.procedure.guard import Guard, Spoiled
from daclab.procedure.instruments import Instruments
from daclab.procedure.tracking import require_tone, search, track
from daclab_drivers import InstrumentError, SettingError

# A microcontroller's RC oscillator can be this far off.
_RC_TOLERANCE = 0.03
# The first tone shows a clock's error only roughly, so only one over this goes in the record.
_POOR_CLOCK_PPM = 1000


def _is_refusal(error: Exception) -> bool:
    """A driver that declares no limits can only say so when it meets one."""
    return isinstance(error, SettingError) or isinstance(error.__cause__, ValueError)


def is_refused(attempt: Callable[[], object]) -> bool:
    try:
        attempt()
    except (InstrumentError, SettingError) as error:
        if _is_refusal(error):
            return True
        raise
    return False


class GuardedBench(Bench):
    """A bench with its guard, and what has been learnt of its level, clock and data path."""

    def __init__(self, config: Config, setup: Setup, instruments: Instruments, *hooks: Any) -> None:
        super().__init__(setup, instruments, *hooks)
        self.config, self.guard = config, Guard(self)
        #: The level of a full-scale sine, at the frequency that the path passes best so far.
        self.full_scale_dbm = -math.inf
        # The highest frequency at which the two clocks have been compared.
        self._tracked_hz = 0.0
        # The smallest step, in LSB, that a self-test could have seen.
        self._tested_lsb = math.inf
        self._is_fitted = False

    def lock_on(
        self, clear_hz: Floats | None = None, room_hz: float = math.inf, rbw_hz: float | None = None
    ) -> float:
        """Find the fundamental that is playing, and return the noise in milliwatts.

        The noise is read at `clear_hz`, which by default lie midway between the first harmonics.
        The search stays within `room_hz` of the tone, and ends with the filter `rbw_hz`.
        """
        tone_hz, rbw_hz = self.setup.fundamental_hz, rbw_hz or self.setup.rbw_hz
        ratio = self.clock_ratio
        clear_hz = tone_hz * np.array([1.5, 2.5]) if clear_hz is None else clear_hz
        noise_mw = self.read_noise_mw(clear_hz)
        # The analyzer's clock is taken to be as good as the source's.
        within_hz = max(min(2 * self.setup.errors.clock_tolerance * tone_hz, room_hz), 2 * rbw_hz)
        try:
            if not self._tracked_hz:
                self._search(within_hz, room_hz, noise_mw, rbw_hz)
            else:
                if tone_hz > self._tracked_hz:
                    track(self, tone_hz, within_hz, noise_mw)
                require_tone(self, tone_hz, noise_mw)
        except Spoiled:
            self.set_clock(ratio)
            raise
        return noise_mw

    def _search(self, within_hz: float, room_hz: float, noise_mw: float, rbw_hz: float) -> None:
        """Look where the clock should put the tone, and then where an RC oscillator might."""
        tone_hz, ratio = self.setup.fundamental_hz, self.clock_ratio
        search(self, within_hz, noise_mw, rbw_hz)
        try:
            require_tone(self, tone_hz, noise_mw)
        except Spoiled:
            wide_hz = min(_RC_TOLERANCE * tone_hz, room_hz)
            if wide_hz <= within_hz or not self.effort.automatic_readings:
                raise
            self.set_clock(ratio)
            search(self, wide_hz, noise_mw, rbw_hz)
            require_tone(self, tone_hz, noise_mw)
        if (error_ppm := abs(self.clock_ratio - 1) * 1e6) > _POOR_CLOCK_PPM:
            self.learn("clock_ppm", error_ppm)

    def follow_clock(self, line_hz: float, noise_mw: float) -> None:
        """Compare the clocks at a strong line, if it is well above any that has served before."""
        if line_hz > 1.5 * self._tracked_hz:
            track(self, line_hz, 2 * self.setup.rbw_hz, noise_mw)

    def trust_clock(self, line_hz: float) -> None:
        """Note that a sound block of readings has compared the clocks at this frequency."""
        self._tracked_hz = max(self._tracked_hz, line_hz)

    def tries(self, setup: Setup, take: Callable[[], object]) -> bool:
        """Call `take` at this setup's frequency, with the present attenuation.

        False, with nothing kept, if the tone is absent or unsteady there, or a driver refuses.
        """
        first, clock_ratio, tracked_hz = len(self.loads), self.clock_ratio, self._tracked_hz
        try:
            with self.tuned(setup, attenuation_db=self.setup.attenuation_db):
                take()
        except (InstrumentError, SettingError) as error:
            if not (isinstance(error, Spoiled) or _is_refusal(error)):
                raise
            self.spoil(first, str(error))
            self.set_clock(clock_ratio)
            self._tracked_hz = tracked_hz
            return False
        return True

    def fit_attenuation(self, level_dbm: float, step_db: float = STEP_DB) -> None:
        """Use as little as suits a tone of this level, since every decibel is one of noise.

        It is lowered only the first time, and never after an overload.
        """
        if self.config.analyzer.attenuation_db is None and self.setup.attenuates:
            wanted_db = attenuation_for(level_dbm, self.analyzer.limits, step_db)
            may_lower = not (self.spoiled or self._is_fitted)
            least_db = self.least_attenuation_db if may_lower else self.setup.attenuation_db
            self.attenuate(max(wanted_db, least_db))
        self._is_fitted = True

    @property
    def least_attenuation_db(self) -> float:
        """The attenuation for small patterns."""
        if not (self.setup.attenuates and self.effort.automatic_readings):
            return self.setup.attenuation_db
        if (pinned_db := self.config.analyzer.attenuation_db) is not None:
            return pinned_db
        if self.full_scale_dbm == -math.inf:
            return self.setup.attenuation_db
        return min(safe_attenuation_db(self.full_scale_dbm), self.setup.attenuation_db)

    def test_data_path(self) -> None:
        """Test it, unless an earlier test saw every bit or a person would have to load it."""
        if self.effort.automatic_loads and self._tested_lsb > 1:
            with self.tuned(purpose=self_test.KIND):
                try:
                    self._tested_lsb = self_test.check_by_analyzer(self, self.least_attenuation_db)
                except Spoiled:
                    # A true fault fails again with patterns of full length. A gap does not.
                    self.has_wrap_gap = True
                    self._tested_lsb = self_test.check_by_analyzer(self, self.least_attenuation_db)
