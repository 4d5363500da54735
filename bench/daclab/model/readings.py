"""The raw material of every estimate: how the bench was set up, and what it read."""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from daclab.model.arrays import Complexes, Floats, from_db, to_db
from daclab.model.instrument_errors import InstrumentErrors
from daclab.model.pattern import Sine


@dataclass(frozen=True)
class Tuning:
    """The part of a `Setup` that a run may change from one pattern to the next."""

    purpose: str
    cycles: int
    harmonics: int
    attenuation_db: float
    rbw_hz: float
    declared_gain: list[float]


@dataclass(frozen=True)
class Setup:
    """The settings that an estimate depends on. Stored with the readings."""

    method: str
    bits: int
    sample_rate_hz: float
    k: int
    cycles: int
    harmonics: int
    attenuation_db: float
    rbw_hz: float
    # Gain of hold, described filter and loss table at harmonics 1..H, over the fundamental's.
    declared_gain: list[float]
    margin: int = 0
    lowest_code: int = 0
    interpolation: int = 1
    analog_filter: dict[str, Any] | None = None
    notch: bool = False
    bit_exact: bool = True
    unary_bits: int | None = None
    # The analyzer's input is specified flat only above this.
    flat_above_hz: float = 0.0
    # What readings at this tuning are for: harmonics, survey, steps or self-test.
    purpose: str = "harmonics"
    # The driver sets the attenuator, so the level at the mixer is known.
    attenuates: bool = False
    # What the source says that a full-scale sine gives in 50 ohms.
    source_dbm: float | None = None
    # The receiver's own H2 and H3 as stated, for one with no attenuator to measure them by.
    receiver_dbc: float | None = None
    # Nobody stated that figure, so it is a cautious guess.
    receiver_assumed: bool = False
    # A digitizer stands in for the analyzer. Its rate, band and longest capture, once known.
    digitized: bool = False
    digitizer_hz: float | None = None
    digitizer_max_hz: float | None = None
    digitizer_max_s: float | None = None
    # Its range at each 10 dB of nominal attenuation, from 0.
    ranges_v: list[float] = field(default_factory=list)
    # If staircases are to measure every step: the fewest patterns that it takes, and their time.
    staircases: int = 0
    staircases_s: float = 0.0
    errors: InstrumentErrors = InstrumentErrors()
    # The user vouches for the DAC up to this frequency, or 0. Formats 1 and 2 hold none.
    static_to_hz: float | None = None
    # A model fills in the codes that a meter did not read. It does not in formats 1 and 2.
    infers_codes: bool = False

    def __post_init__(self) -> None:
        if isinstance(self.errors, dict):
            object.__setattr__(self, "errors", InstrumentErrors.from_stored(self.errors))

    @property
    def predates_format_3(self) -> bool:
        """Such a run is estimated as its release did, so that it keeps its curve."""
        return self.static_to_hz is None

    @property
    def tuning(self) -> Tuning:
        return Tuning(**{each.name: getattr(self, each.name) for each in fields(Tuning)})

    def tuned(self, tuning: Tuning | None) -> Setup:
        return self if tuning is None else replace(self, **vars(tuning))

    def true_extra_db(self, extra_db: float) -> float:
        """What so much more attenuation comes to. A digitizer's ranges are not 10 dB apart.

        Settings and readings are in nominal decibels. The laws of distortion need these.
        """
        if not self.ranges_v:
            return extra_db
        base, raised = (round((self.attenuation_db + db) / 10) for db in (0, extra_db))
        return float(to_db(self.ranges_v[raised] / self.ranges_v[base]))

    def product_share(self, number: int, extra_db: float) -> float:
        """What is left of the analyzer's own harmonic h, which falls by h - 1 dB for each dB."""
        return float(from_db(-(number - 1) * self.true_extra_db(extra_db)))

    @cached_property
    def sine(self) -> Sine:
        return Sine(self.bits, self.k, self.margin, self.lowest_code)

    @property
    def line_spacing_hz(self) -> float:
        return self.sample_rate_hz / 2**self.k

    @property
    def fundamental_hz(self) -> float:
        return self.cycles * self.line_spacing_hz


@dataclass(frozen=True)
class Batch:
    """One call to the analyzer. `role` is tone, witness, floor, image or search."""

    role: str
    numbers: list[int]
    frequencies_hz: list[float]
    levels_dbm: list[float]
    attenuation_db: float
    rbw_hz: float


@dataclass(frozen=True)
class Played:
    """About a pattern of whole cycles: harmonics 0..H of its codes, after rounding and clipping."""

    real_lsb: list[float]
    imag_lsb: list[float]


@dataclass(frozen=True)
class Level:
    """About a pattern that holds one code."""

    code: int


BLANK = "blank"


@dataclass(frozen=True)
class Blank:
    """About a blank. It stands for the patterns of this frame, repeated so often in the buffer."""

    size: int
    cycles: int
    repeats: int


class Tone(NamedTuple):
    """Which harmonic was read, and how."""

    number: int
    attenuation_db: float
    rbw_hz: float


@dataclass
class Load:
    """One pattern and everything read while it played."""

    kind: str
    # The fields of the record that describes this kind of pattern, as the journal holds them.
    about: dict[str, Any]
    batches: list[Batch] = field(default_factory=list)
    volts: list[float] = field(default_factory=list)
    # Readings that are neither levels nor volts, such as a trace, by name.
    series: dict[str, list[float]] = field(default_factory=dict)
    # None is the run's own setup.
    tuning: Tuning | None = None
    # Why these readings were taken again, and must not be used.
    spoiled: str = ""

    @cached_property
    def played_lsb(self) -> Complexes:
        """Harmonics 0..H of the codes that were sent, after rounding and clipping."""
        played = Played(**self.about)
        return np.array(played.real_lsb) + 1j * np.array(played.imag_lsb)

    def tones(self, roles: tuple[str, ...] = ("tone",)) -> dict[Tone, Floats]:
        """Amplitudes in root milliwatts."""
        found: dict[Tone, list[float]] = {}
        for batch in self.batches:
            if batch.role in roles:
                for number, level in zip(batch.numbers, batch.levels_dbm, strict=True):
                    found.setdefault(Tone(number, batch.attenuation_db, batch.rbw_hz), []).append(
                        level
                    )
        return {key: from_db(levels) for key, levels in found.items()}


def of_kind(loads: list[Load], *kinds: str) -> list[Load]:
    return [load for load in loads if load.kind in kinds]


class Station(NamedTuple):
    """The loads that were played at one frequency for one purpose, and how they were read."""

    setup: Setup
    loads: list[Load]


def stations(setup: Setup, loads: list[Load], purpose: str) -> list[Station]:
    """In the order of their first loads. An overload may have raised the attenuation since."""
    groups: dict[int, list[Load]] = {}
    for load in loads:
        tuning = load.tuning or setup.tuning
        if tuning.purpose == purpose:
            groups.setdefault(tuning.cycles, []).append(load)
    return [Station(setup.tuned(group[-1].tuning), group) for group in groups.values()]
