"""Levels at evenly spaced frequencies, and how they are stored with a run."""

from __future__ import annotations

from dataclasses import astuple, dataclass, fields

import numpy as np

from daclab.model.arrays import Floats, from_db
from daclab.model.readings import Load

#: What a scan is for, which begins its stored name. These look for spurs, under the full tone.
SEARCH = "search"
#: This reads noise under the full tone, where the first search was too coarse to.
NOISE = "noise"
#: These read noise under a small tone, with little attenuation and with much.
QUIET, ATTENUATED = "quiet", "attenuated"


@dataclass(frozen=True, eq=False)
class BandScan:
    low_hz: float
    high_hz: float
    first_hz: float
    step_hz: float
    rbw_hz: float
    attenuation_db: float
    noise_bandwidth_hz: float
    #: The most that a tone reads low, midway between two readings.
    loss_db: float
    levels_dbm: Floats

    @property
    def frequencies_hz(self) -> Floats:
        return self.first_hz + self.step_hz * np.arange(len(self.levels_dbm))

    @property
    def powers_mw(self) -> Floats:
        return np.asarray(from_db(self.levels_dbm) ** 2)

    def as_series(self) -> list[float]:
        """As it is stored: the fields in their order, and then the levels."""
        *head, levels_dbm = astuple(self)
        return [*map(float, head), *levels_dbm.round(2).tolist()]

    @classmethod
    def from_series(cls, series: list[float]) -> BandScan:
        head = dict(zip((each.name for each in fields(cls)[:-1]), series, strict=False))
        return cls(**head, levels_dbm=np.array(series[len(head) :]))


def scans_of(loads: list[Load], purpose: str) -> list[BandScan]:
    stored = (item for load in loads for item in load.series.items())
    return [BandScan.from_series(series) for name, series in stored if name.startswith(purpose)]
