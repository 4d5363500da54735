"""What a method provides."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from daclab.config.model import Config
from daclab.methods.obstacles import Obstacle
from daclab.model.estimate import Estimate
from daclab.model.readings import Load, Setup
from daclab.procedure.guarded import GuardedBench
from daclab.procedure.instruments import Instruments
from daclab_drivers.base import Step

if TYPE_CHECKING:
    from daclab.report.single.view import View


@dataclass(frozen=True)
class Plan:
    """A run's settings and cost. Loads, readings and time are estimates; None does not apply."""

    method: str
    loads: int
    readings: int
    bench_time_s: float
    k: int | None = None
    cycles: int | None = None
    harmonics: int | None = None
    fundamental_hz: float | None = None
    highest_hz: float | None = None
    rbw_hz: float | None = None
    span_hz: float | None = None
    attenuation_db: float | None = None
    smallest_inl_lsb: float | None = None
    #: For a sweep, loads, readings and time are totals, and the rest is the first point's.
    points: int = 1
    #: A run that chooses its own settings stops by this time, or sooner on a quiet bench.
    max_time_s: float | None = None
    #: The median band to expect, from a good analyzer to a modest one. The bench decides.
    band_range_lsb: tuple[float, float] | None = None
    #: How often the source's output relay works.
    relay_cycles: int = 0
    #: The limits that this setup cannot pass. A sweep has those of all its points.
    obstacles: tuple[Obstacle, ...] = ()


class Method(ABC):
    """One way of measuring. What it can see is the `Capabilities` of its estimates."""

    #: Of the keys that suit only some methods, those that this one takes.
    takes: ClassVar[tuple[str, ...]] = ()
    #: The result is about single codes, so they must reach the converter unchanged.
    needs_exact_codes: ClassVar[bool] = False
    #: With `dut.range_v` and a meter, a few DC readings put the curve in volts.
    gives_curve: ClassVar[bool] = True
    #: A meter, if one is configured, fixes the overall shape of the curve.
    meter_fixes_shape: ClassVar[bool] = False
    #: A sine further under full scale would leave most of a curve unseen.
    most_headroom_db: ClassVar[float] = 12

    def roles(self, config: Config) -> tuple[str, ...]:
        """The instruments that a run opens."""
        # A file may name a meter that only its other measurements use.
        has_use = self.meter_fixes_shape or (self.gives_curve and config.dut.range_v)
        return ("source", "analyzer", *(["meter"] if has_use and config.meter.driver else []))

    @abstractmethod
    def plan(self, config: Config, instruments: Instruments, setup: Setup) -> Setup:
        """Complete the setup. Raises InputError, with the remedy, if there can be none."""

    @abstractmethod
    def forecast(self, config: Config, instruments: Instruments, setup: Setup) -> Plan:
        """Work out the cost without touching an instrument."""

    @abstractmethod
    def obstacles(
        self, config: Config, instruments: Instruments, setup: Setup
    ) -> Iterator[Obstacle]:
        """The limits that even a perfect part could not pass."""

    @abstractmethod
    def check_steps(self, bench: GuardedBench) -> Iterator[Step]:
        """For `daclab check`: named steps that, if they pass, show that a run will start."""

    @abstractmethod
    def measure(self, bench: GuardedBench) -> Setup:
        """Play patterns and take readings. Returns the setup that the result is given at."""

    @abstractmethod
    def estimate(self, setup: Setup, loads: list[Load]) -> Estimate:
        """A pure function of the readings."""

    def view(self) -> type[View]:
        """Imported here, because a run that draws nothing should not wait for matplotlib."""
        from daclab.report.single.view import View

        return View
