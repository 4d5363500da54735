"""Base classes for sources, analyzers, digitizers and meters.

They keep no state that needs `__init__`, so a subclass may define its constructor freely.
A new fact about an instrument belongs in its limits, where it takes no name from a subclass.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import inf
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from daclab_drivers.errors import SettingError
from daclab_drivers.names import lend, member

Codes = NDArray[np.int64]
Floats = NDArray[np.floating[Any]]
Step = tuple[str, Callable[[], object]]


@dataclass(frozen=True)
class SourceLimits:
    """What a source can play. The defaults rule out nothing."""

    word_bits: int = 24
    max_points: int = 2**27
    max_sample_rate_hz: float = inf
    # The most negative word does not exist, so a DAC as wide as the word cannot reach code 0.
    symmetric_word: bool = False
    # The codes are known to reach the converter unchanged.
    bit_exact: bool = True
    # How often each `play` opens and closes a relay.
    relay_cycles_per_load: int = 0
    # Longer patterns may upset the source, so they are used only if the configuration needs them.
    safe_points: int = 2**27
    # How far the sample clock may be off. `source.clock_ppm` overrides it.
    clock_ppm: float | None = None

    def lowest_code(self, bits: int) -> int:
        return int(self.symmetric_word and bits == self.word_bits)


@dataclass(frozen=True)
class AnalyzerLimits:
    """What an analyzer can read. The defaults rule out nothing."""

    min_hz: float = 0.0
    max_hz: float = inf
    # Below this the input coupling may roll off. It earns a warning, never a refusal.
    flat_above_hz: float = 0.0
    # Ascending. Empty when the driver does not control the resolution bandwidth.
    rbws_hz: tuple[float, ...] = ()
    max_attenuation_db: float = 50.0
    max_input_dbm: float = inf
    # The strongest input, less the attenuation, that does not overload.
    max_mixer_dbm: float = inf
    # The attenuator takes whole multiples of this. 0: any value.
    attenuation_step_db: float = 0.0
    # Where ranges play the attenuator's part: the strongest tone at each 10 dB, from 0.
    ranges_dbm: tuple[float, ...] = ()
    # The levels that `zero_span` returns. 0: it has no zero span.
    zero_span_points: int = 0
    # Its largest errors, where a data sheet gives them. `analyzer.accuracy` overrides each.
    scale_db: float | None = None
    attenuator_db: float | None = None
    flatness_db: float | None = None
    level_db: float | None = None
    distortion_dbc: float | None = None


@dataclass(frozen=True)
class DigitizerLimits:
    """What is known of a digitizer beforehand. None of it is required."""

    # Only for planning: a run uses the rate that each capture gives.
    sample_rate_hz: float | None = None
    # The band that the coupling and the anti-alias filter pass. A run stays under 0.4 of the rate.
    min_hz: float = 20.0
    max_hz: float = inf
    # The peak volts at which each range clips. More than one needs `set_range`.
    ranges_v: tuple[float, ...] = ()
    # The most that its own H2 and H3 can be, with the DAC's full-scale sine at its input.
    distortion_dbc: float | None = None
    max_samples: int = 2**22
    # What a capture takes beyond its own length.
    overhead_s: float = 0.05

    def __post_init__(self) -> None:
        dbc = self.distortion_dbc
        if dbc is not None and not (isinstance(dbc, Real) and -200 <= dbc < 0):
            raise SettingError(f"distortion_dbc is {dbc!r}; give a negative number, such as -100")
        if not all(range_v > 0 for range_v in self.ranges_v) or self.max_samples < 256:
            raise SettingError("ranges_v must be above 0, and max_samples 256 or more")


class Instrument:
    """A context manager: `open` on entry, `close` on every way out."""

    #: Receives one line per exchange. A run points it at its transcript, unless it is taken.
    log: Callable[[str], None] | None = None
    #: A person operates this instrument, so procedures ask as little of it as they can.
    by_hand: bool = False

    def open(self) -> None:
        """Connect and identify. No output goes on."""

    def close(self) -> None:
        """Disconnect. Safe to call twice, or without `open`."""

    def identity(self) -> str:
        """Tell this unit from any other; a run does not resume on a different one."""
        return f"{type(self).__module__}:{type(self).__qualname__}"

    def settings(self) -> dict[str, Any]:
        """Settings as last read back, fit for JSON, to be stored with the readings."""
        return {}

    def check_steps(self) -> Iterator[Step]:
        """Named steps for `daclab check` that try the commands a plain measurement leaves out."""
        return iter(())

    def __enter__(self) -> Self:
        try:
            member(self, "open")()
        except BaseException:
            member(self, "close")()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        member(self, "close")()


class Source(Instrument, ABC):
    """Loops a pattern of DAC codes. `play` and `stop` are all that a subclass needs."""

    limits: SourceLimits = SourceLimits()
    #: Peak-to-peak volts of a full-scale pattern into 50 ohms, where the driver knows it.
    full_scale_vpp: float | None = None
    #: The DAC's width and coding, from `set_dac`.
    dac_bits: int | None = None
    dac_coding: str = "straight"

    @abstractmethod
    def play(self, codes: Codes, sample_rate_hz: float) -> None:
        """Loop these codes, 0 .. 2^N - 1 whatever the DAC's coding, with the output on."""

    @abstractmethod
    def stop(self) -> None:
        """Turn the output off."""

    def set_dac(self, bits: int, coding: str = "straight") -> None:
        """Say which DAC the codes are for. Comes before the first `play`; sends nothing."""
        lend(self, "dac_bits", bits)
        lend(self, "dac_coding", coding)

    def load_time_s(self, points: int) -> float:
        """Estimate how long `play` takes. Needs no connection."""
        return 0.3 + points * 2e-6

    def __exit__(self, *exception: object) -> None:
        try:
            member(self, "stop")()
        finally:
            member(self, "close")()


class Analyzer(Instrument, ABC):
    """Reads the level of tones. `measure` is all that a subclass needs."""

    limits: AnalyzerLimits = AnalyzerLimits()

    @abstractmethod
    def measure(self, frequencies_hz: Floats) -> Floats:
        """Return dBm at exactly these frequencies, with no peak search.

        Every call takes fresh readings. Frequencies come in any order.
        """

    def set_attenuation(self, attenuation_db: float) -> None:
        """Set the input attenuator. Without it, the analyzer's own distortion goes unchecked."""

    def set_rbw(self, rbw_hz: float) -> None:
        """Set the resolution bandwidth to one of `limits.rbws_hz`."""

    def prepare(self, top_level_dbm: float, dwell_s: float) -> None:
        """Expect tones up to this level, and make each reading last at least `dwell_s`."""

    def find_tone(self, frequency_hz: float, within_hz: float) -> float:
        """Return the frequency of the highest peak this near, on the analyzer's own clock."""
        return frequency_hz

    def zero_span(self, frequency_hz: float, seconds: float) -> Floats:
        """Take one fresh, untriggered sweep at the present bandwidth and attenuation.

        Returns `limits.zero_span_points` levels in dBm, each the mean power in its share of
        the time.
        """
        raise SettingError("this analyzer's driver has no zero span")

    def zero_span_time_s(self, seconds: float) -> float:
        """Estimate how long `zero_span` takes. Needs no connection."""
        return seconds + 0.1

    def span_hz(self, rbw_hz: float) -> float | None:
        """The span that one lone tone is read in, where the driver knows it."""
        return None

    def measure_time_s(self, frequencies_hz: Floats, rbw_hz: float, dwell_s: float) -> float:
        """Estimate how long `measure` takes. Needs no connection."""
        return len(frequencies_hz) * (0.05 + max(2 / rbw_hz, dwell_s))


class Digitizer(Instrument, ABC):
    """Records volts, in an analyzer's place. `capture` is all that a subclass needs."""

    limits: DigitizerLimits = DigitizerLimits()

    @abstractmethod
    def capture(self, seconds: float) -> tuple[Floats, float]:
        """Return fresh samples for at least this long, in volts, and their rate in hertz."""

    def set_range(self, range_v: float) -> None:
        """Select one of `limits.ranges_v`. With it, the digitizer's own distortion is measured."""


class Meter(Instrument, ABC):
    """Reads DC volts. `measure_volts` is all that a subclass needs."""

    @abstractmethod
    def measure_volts(self) -> float:
        """Take one fresh reading."""

    def reading_time_s(self) -> float:
        """Estimate how long one reading takes. Needs no connection."""
        return 0.2
