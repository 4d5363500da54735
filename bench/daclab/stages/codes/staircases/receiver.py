"""What staircases need of an instrument, and the choice of a layout that suits the bench."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass

import numpy as np

from daclab.model.readings import Setup
from daclab.procedure.guarded import GuardedBench
from daclab.procedure.instruments import Instruments
from daclab.stages.codes.staircases.layout import Layout, Staircases
from daclab.stages.codes.staircases.traces import LEAST_PERIODS, Trace

# Longer patterns would only fill the host's memory.
_MOST_POINTS = 2**22
# A higher carrier is less static, so a lower one is chosen if it takes only this much longer.
_NEARLY_AS_QUICK = 1.3


@dataclass(frozen=True)
class Option:
    """A layout, and what the bench has shown of it."""

    layout: Layout
    #: The carrier of a cell that is 1 LSB high, in peak volts.
    lsb_v: float
    #: Of one cell in one period of its pattern.
    sigma_lsb: float
    #: Whether the carrier's third harmonic arrives.
    reads_third: bool

    def periods_for(self, code_sigma_lsb: float) -> int:
        """Each code has two cells."""
        return max(math.ceil((self.sigma_lsb / code_sigma_lsb) ** 2 / 2), LEAST_PERIODS)

    def code_sigma_lsb(self, periods: int) -> float:
        return self.sigma_lsb / math.sqrt(2 * periods)


class Receiver(ABC):
    """An instrument that follows the carrier's level in time."""

    #: A lower carrier is also chosen if it takes no longer than this.
    no_hurry_s = 0.0

    def __init__(self, instruments: Instruments, setup: Setup) -> None:
        self.instruments, self.setup = instruments, setup
        limits = instruments.source.limits
        points = max(min(limits.max_points, limits.safe_points, _MOST_POINTS), 2**setup.k)
        # Patterns are padded, but never beyond a power of two.
        self.most_points = 2 ** (points.bit_length() - 1)

    @abstractmethod
    def layouts(self) -> list[Layout]:
        """Those that the instruments' limits allow. Needs no connection."""

    @abstractmethod
    def reading_time_s(self, layout: Layout, periods: int) -> float:
        """To read one pattern for so many periods. Needs no connection."""

    @abstractmethod
    def prepared(self, bench: GuardedBench) -> AbstractContextManager[None]:
        """Within this, the bench plays staircases. Afterwards it is as it was."""

    @abstractmethod
    def survey(self, bench: GuardedBench, layouts: list[Layout]) -> Iterator[Option]:
        """Measure the noise and the level that these layouts would have."""

    @abstractmethod
    def read(
        self, bench: GuardedBench, option: Option, about: Staircases, periods: int
    ) -> tuple[list[Trace], list[Trace]]:
        """Play the pattern. Returns traces of its carrier, and any of its third harmonic."""

    def pattern_time_s(self, layout: Layout, periods: int) -> float:
        loading_s = float(self.instruments.source.load_time_s(layout.size))
        return loading_s + self.reading_time_s(layout, periods)

    def time_s(self, layout: Layout, periods: int = LEAST_PERIODS) -> float:
        return layout.pattern_count(self.setup) * self.pattern_time_s(layout, periods)

    def periods_within(self, layout: Layout, seconds: float, most: int) -> int:
        """The most periods that one pattern can be read for in this time, or else the least."""
        low, high = LEAST_PERIODS, most
        while low < high:
            middle = (low + high + 1) // 2
            fits = self.pattern_time_s(layout, middle) <= seconds
            low, high = (middle, high) if fits else (low, middle - 1)
        return low

    def best(
        self, options: list[Option], code_sigma_lsb: float, seconds: float
    ) -> tuple[Option, int] | None:
        """The option that reaches this noise soonest, or comes nearest in time; and its periods."""
        choices = []
        for option in options:
            layout, wanted = option.layout, option.periods_for(code_sigma_lsb)
            periods = self.periods_within(
                layout, seconds / layout.pattern_count(self.setup), wanted
            )
            if (time_s := self.time_s(layout, periods)) <= seconds:
                # Noise that is left over counts as the time that it would take to remove.
                cost_s = time_s if periods == wanted else seconds * wanted / periods
                choices.append((cost_s, option, periods))
        if not choices:
            return None
        least_s = min(cost_s for cost_s, *_ in choices)
        enough_s = max(_NEARLY_AS_QUICK * least_s, min(self.no_hurry_s, seconds))
        _, option, periods = min(
            (choice for choice in choices if choice[0] <= enough_s),
            key=lambda choice: (-choice[1].layout.cycle_samples, choice[0]),
        )
        return option, periods


def cycle_lengths(setup: Setup, lowest_hz: float, highest_hz: float) -> list[int]:
    """Even counts of samples whose carriers lie in this band, about half an octave apart."""
    least = max(setup.sample_rate_hz / highest_hz, 4)
    most = setup.sample_rate_hz / lowest_hz
    halves = np.ceil(least / 2 * 2 ** (np.arange(max(2 * np.log2(most / least) + 1, 0)) / 2) - 0.1)
    return [2 * int(half) for half in np.unique(halves) if least <= 2 * half <= most]
