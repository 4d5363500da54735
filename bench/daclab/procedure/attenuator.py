"""Every choice of attenuation. Figures are nominal; `Setup.true_extra_db` gives the true ones."""

import math
from dataclasses import dataclass

from daclab.model.readings import Setup
from daclab_drivers import AnalyzerLimits

#: The step that every attenuator has.
STEP_DB = 10.0
#: The most that the mixer should see. Some analyzers flag an overload just above this.
MIXER_DBM = -10.0
# Even the full-scale pattern of a source that misbehaves must not harm the mixer. This is 10 dB
# under the lowest damage level of the analyzers that have a driver.
_SAFE_MIXER_DBM = 10.0
# A level that is only just over does not earn a whole step, and 10 dB more noise with it.
_TOLERATED_DB = 0.5
# With fine steps a little room costs little, and covers the error of the level itself.
_FINE_ROOM_DB = 0.3
# Four steps take even a poor analyzer's harmonics under its noise.
_MOST_STEPS = 4


def attenuation_for(level_dbm: float, limits: AnalyzerLimits, step_db: float = STEP_DB) -> float:
    """The least multiple of `step_db` that keeps a tone of this level from overloading."""
    if limits.ranges_dbm:
        too_small = sum(range_dbm < level_dbm for range_dbm in limits.ranges_dbm)
        return min(STEP_DB * too_small, limits.max_attenuation_db)
    if step_db < STEP_DB:
        over_db = level_dbm + _FINE_ROOM_DB - min(MIXER_DBM, limits.max_mixer_dbm)
    else:
        over_db = level_dbm - min(MIXER_DBM + _TOLERATED_DB, limits.max_mixer_dbm)
    return min(step_db * max(math.ceil(over_db / step_db), 0), limits.max_attenuation_db)


def safe_attenuation_db(full_scale_dbm: float) -> float:
    """The least that may be used, even for a small pattern."""
    return STEP_DB * max(math.ceil((full_scale_dbm - _SAFE_MIXER_DBM) / STEP_DB), 0)


@dataclass(frozen=True)
class Attenuator:
    """The steps above one setup's attenuation."""

    setup: Setup
    limits: AnalyzerLimits

    def allows(self, extra_db: float) -> bool:
        room_db = self.limits.max_attenuation_db - self.setup.attenuation_db
        return self.setup.attenuates and extra_db <= room_db

    def steps_db(self, most: int = _MOST_STEPS) -> list[float]:
        """The extra attenuations that can be had, ascending from 0."""
        return [0.0, *filter(self.allows, (n * STEP_DB for n in range(1, most + 1)))]
