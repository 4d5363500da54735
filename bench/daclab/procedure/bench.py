"""The bench as a procedure sees it: play a pattern, take readings, and have both recorded."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from daclab.model.arrays import Floats, Ints, resolution_of
from daclab.model.floor import noise_power_mw
from daclab.model.readings import Batch, Load, Setup
from daclab.procedure.attenuator import MIXER_DBM, Attenuator
from daclab.procedure.clock import Clock
from daclab.procedure.cost import Work
from daclab.procedure.effort import efforts_for
from daclab.procedure.instruments import Instruments, driver_faults
from daclab_drivers import Analyzer, InstrumentError


@dataclass(frozen=True)
class Progress:
    """Where a run stands. `done` and `total` count pattern loads, or a sweep's points."""

    message: str
    done: int
    total: int
    #: Bench time left, and the median band so far, where they are known.
    time_left_s: float | None = None
    band_lsb: float | None = None


# A driver finds a tone by narrowing its span in about so many sweeps.
_SWEEPS_A_SEARCH = 3
# The steps in which analyzers give their levels, and how many levels settle which one it is.
_RESOLUTIONS_DB, _RESOLVING_READINGS = (1.0, 0.5, 0.4, 0.25, 0.2, 0.1), 60


def _ignore(*arguments: object) -> None:
    pass


class Bench:
    """Numbers and frequencies are nominal here; the analyzer gets them on its own clock."""

    def __init__(
        self,
        setup: Setup,
        instruments: Instruments,
        record: Callable[[dict[str, Any]], None] = _ignore,
        on_load: Callable[[str], None] = _ignore,
        insert_notch: Callable[[float], None] = _ignore,
    ) -> None:
        self._setup = setup
        self.instruments = instruments
        self.effort = efforts_for(instruments)[0]
        #: The loads whose readings are sound, and those that were taken again.
        self.loads: list[Load] = []
        self.spoiled: list[Load] = []
        self.clock = Clock(counts_real_time=self.effort.is_timed)
        #: The median band so far, for whoever is watching.
        self.band_lsb: float | None = None
        self.clock_ratio = 1.0
        #: The source pauses at the wrap, which moves a short pattern's tone off its place.
        self.has_wrap_gap = False
        self._insert_notch = insert_notch
        self._record, self._on_load = record, on_load
        self._attenuation_db: float | None = None
        self._rbw_hz: float | None = None
        self._playing: Ints | None = None
        self._first_levels_dbm: list[float] = []

    @property
    def setup(self) -> Setup:
        """As tuned now. Only `tuned`, `attenuate` and `learn` change it."""
        return self._setup

    @contextmanager
    def tuned(self, setup: Setup | None = None, **changes: Any) -> Iterator[None]:
        """Work with another setup's tuning, or with these fields changed, and then go back.

        A change of attenuation made meanwhile stays, since it answers the signal's level. So does
        what was learnt of the instruments.
        """
        outer = self._setup
        self._setup = inner = replace(outer.tuned(setup.tuning if setup else None), **changes)
        try:
            yield
        finally:
            change_db = self._setup.attenuation_db - inner.attenuation_db
            self._setup = replace(outer, errors=self._setup.errors)
            if change_db:
                self.attenuate(outer.attenuation_db + change_db)

    def attenuate(self, attenuation_db: float) -> None:
        """Change the attenuation that readings start from."""
        attenuation_db = min(max(attenuation_db, 0.0), self.analyzer.limits.max_attenuation_db)
        self._setup = replace(self._setup, attenuation_db=attenuation_db)

    def learn(self, name: str, value: float) -> None:
        """Put a measured figure in the record of instrument errors."""
        errors = self._setup.errors
        figure = getattr(errors, name).after_measuring(round(float(value), 4))
        self._setup = replace(self._setup, errors=replace(errors, **{name: figure}))

    def ask_for_notch(self, frequency_hz: float) -> None:
        with self.clock.paused():
            self._insert_notch(frequency_hz)

    def prepare(self, level_dbm: float | None = None) -> None:
        """Put the attenuation in before any output goes on, or tell of a level since measured."""
        if self.instruments.analyzer is None:
            return
        levels_dbm = (level_dbm, self.setup.source_dbm, self.setup.attenuation_db + MIXER_DBM)
        with driver_faults("analyzer"):
            self.tune(self.setup.attenuation_db, self.setup.rbw_hz)
            self.analyzer.prepare(next(dbm for dbm in levels_dbm if dbm is not None), self.dwell_s)

    @property
    def analyzer(self) -> Analyzer:
        assert self.instruments.analyzer is not None
        return self.instruments.analyzer

    @property
    def dwell_s(self) -> float:
        """A reading shorter than the pattern would not see all of its codes."""
        return 1 / self.setup.line_spacing_hz

    @property
    def attenuator(self) -> Attenuator:
        return Attenuator(self.setup, self.analyzer.limits)

    def _estimated_s(self, frequencies_hz: Floats, rbw_hz: float | None = None) -> float:
        with driver_faults("analyzer"):
            rbw_hz = rbw_hz or self.setup.rbw_hz
            return float(self.analyzer.measure_time_s(frequencies_hz, rbw_hz, self.dwell_s))

    def reading_time_s(self, frequencies_hz: Floats, rbw_hz: float | None = None) -> float:
        """This and the next two are the drivers' estimates, stretched if they have proved short."""
        return self._estimated_s(frequencies_hz, rbw_hz) * self.clock.slowness

    def load_time_s(self, points: int) -> float:
        with driver_faults("source"):
            return float(self.instruments.source.load_time_s(points)) * self.clock.slowness

    def time_s(self, work: Work) -> float:
        return work.time_s(self.instruments, self.setup) * self.clock.slowness

    def play(self, kind: str, codes: Ints, described: Any = None, extra_db: float = 0.0) -> None:
        """`described` is a dataclass of what an estimate must know about the pattern.

        The attenuator is first raised to the setup's plus `extra_db`, if it stands lower.
        """
        self._on_load(kind)
        about = {} if described is None else asdict(described)
        tuning = self.setup.tuning if self.instruments.analyzer else None
        self.loads.append(Load(kind, about, tuning=tuning))
        self._record(
            {"event": "load", "kind": kind, "about": about, "tuning": tuning and asdict(tuning)}
        )
        if self._rbw_hz and self.setup.attenuation_db + extra_db > (self._attenuation_db or 0):
            with driver_faults("analyzer"):
                self.tune(self.setup.attenuation_db + extra_db, self._rbw_hz)
        if self._playing is None or not np.array_equal(self._playing, codes):
            with driver_faults("source"):
                self.instruments.source.play(codes, self.setup.sample_rate_hz)
                self.clock.charge(self.instruments.source.load_time_s(len(codes)))
            self._playing = codes

    def spoil(self, first: int, reason: str) -> None:
        """Set aside every load from this index on. They stay in the record."""
        self._record({"event": "spoiled", "loads": len(self.loads) - first, "reason": reason})
        for load in self.loads[first:]:
            load.spoiled = reason
        self.spoiled += self.loads[first:]
        del self.loads[first:]
        self._playing = None

    def read(
        self,
        numbers: Iterable[int],
        repeats: int = 1,
        *,
        extra_db: float = 0.0,
        rbw_hz: float | None = None,
        fundamental_hz: float | None = None,
    ) -> None:
        """Read these harmonics."""
        listed = [int(number) for number in numbers]
        frequencies_hz = np.array(listed) * (fundamental_hz or self.setup.fundamental_hz)
        for _ in range(repeats):
            self.read_at("tone", listed, frequencies_hz, extra_db, rbw_hz)

    def beside_hz(self, numbers: list[int], rbw_hz: float | None = None) -> Floats:
        """Where the noise at these harmonics is read: just below, between the pattern's lines.

        For the fundamental it is just above, since the analyzer may go no lower.
        """
        setup = self.setup
        clear_hz = max(6 * (rbw_hz or setup.rbw_hz), setup.fundamental_hz / 16)
        lines = min(math.floor(clear_hz / setup.line_spacing_hz) + 0.5, setup.cycles / 2)
        places = np.array([n * setup.cycles + (lines if n == 1 else -lines) for n in numbers])
        return places * setup.line_spacing_hz

    def read_floor(
        self, numbers: Iterable[int], extra_db: float = 0.0, rbw_hz: float | None = None
    ) -> None:
        waiting = [int(number) for number in numbers]
        # A number may recur, and each of its readings needs a fresh call.
        while waiting:
            distinct = sorted(set(waiting))
            self.read_at("floor", distinct, self.beside_hz(distinct, rbw_hz), extra_db, rbw_hz)
            for number in distinct:
                waiting.remove(number)

    def read_at(
        self,
        role: str,
        numbers: list[int],
        frequencies_hz: Floats,
        extra_db: float = 0.0,
        rbw_hz: float | None = None,
    ) -> Floats:
        if not numbers:
            return np.empty(0)
        attenuation_db, rbw_hz = self.setup.attenuation_db + extra_db, rbw_hz or self.setup.rbw_hz
        self.clock.charge(self._estimated_s(frequencies_hz, rbw_hz))
        with driver_faults("analyzer"):
            self.tune(attenuation_db, rbw_hz)
            reply = self.analyzer.measure(frequencies_hz * self.clock_ratio)
            # A noiseless model may give minus infinity for an absent tone.
            levels_dbm = np.maximum(np.asarray(reply, dtype=float), -400)
        if levels_dbm.shape != frequencies_hz.shape or not (levels_dbm < 100).all():
            raise InstrumentError(
                f"the analyzer must return one level in dBm for each of {len(numbers)} "
                f"frequencies, but gave {np.array2string(levels_dbm, threshold=8)}"
            )
        batch = Batch(
            role, numbers, frequencies_hz.tolist(), levels_dbm.tolist(), attenuation_db, rbw_hz
        )
        self.loads[-1].batches.append(batch)
        self._learn_resolution(batch.levels_dbm)
        self._record({"event": "read", **asdict(batch)})
        return levels_dbm

    def _learn_resolution(self, levels_dbm: list[float]) -> None:
        if len(self._first_levels_dbm) < _RESOLVING_READINGS:
            self._first_levels_dbm += levels_dbm
            step_db = resolution_of(self._first_levels_dbm, _RESOLUTIONS_DB)
            if step_db or self._setup.errors.resolution_db.value:
                self.learn("resolution_db", step_db)

    def read_noise_mw(
        self, frequencies_hz: Floats, extra_db: float = 0.0, rbw_hz: float | None = None
    ) -> float:
        """The noise power of one reading at these places, for a procedure's own use."""
        numbers = [0] * len(frequencies_hz)
        return noise_power_mw(self.read_at("search", numbers, frequencies_hz, extra_db, rbw_hz))

    def read_volts(self) -> float:
        assert self.instruments.meter is not None
        with driver_faults("meter"):
            volts = float(self.instruments.meter.measure_volts())
            self.clock.charge(self.instruments.meter.reading_time_s())
        if not abs(volts) < 1e6:
            raise InstrumentError(f"the meter read {volts}; check its range")
        self.loads[-1].volts.append(volts)
        self._record({"event": "volts", "volts": volts})
        return volts

    def keep(self, name: str, values: list[float]) -> None:
        """Record what a procedure has read from an instrument by itself."""
        self.loads[-1].series[name] = values
        self._record({"event": "series", "name": name, "values": values})

    def find_tone(self, frequency_hz: float, within_hz: float) -> float:
        """The nominal frequency of the highest peak this near, by the driver's own search."""
        self.clock.charge(_SWEEPS_A_SEARCH * self._estimated_s(np.array([frequency_hz])))
        with driver_faults("analyzer"):
            self.tune(self.setup.attenuation_db, self.setup.rbw_hz)
            found_hz = self.analyzer.find_tone(frequency_hz * self.clock_ratio, within_hz)
            return float(found_hz) / self.clock_ratio

    def set_clock(self, ratio: float) -> None:
        self.clock_ratio = ratio
        self._record({"event": "clock", "ratio": ratio})

    def tune(self, attenuation_db: float, rbw_hz: float) -> None:
        if attenuation_db != self._attenuation_db:
            self.analyzer.set_attenuation(attenuation_db)
        if rbw_hz != self._rbw_hz:
            self.analyzer.set_rbw(rbw_hz)
        self._attenuation_db, self._rbw_hz = attenuation_db, rbw_hz
