"""The station for small patterns, and the proof that each of them played.

A witness for each would double their time. So each is at another frequency than the last, which
leaves a stale one with no tone, and one that reads unlike its prediction is played again. An
*anchor*, a square wave whose level is known, is witnessed before that, and at intervals.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from daclab.model.arrays import Ints, from_db
from daclab.model.pattern import Frame, pulse_cycle
from daclab.model.readings import Load, Setup
from daclab.procedure.guard import Noise, Spoiled, retaken
from daclab.procedure.guarded import GuardedBench
from daclab.procedure.plan import is_pinned
from daclab.procedure.small_patterns import SMALL_SHARE, Frames
from daclab.stages.codes.estimator import PURPOSE
from daclab.stages.codes.glitch import Areas
from daclab.stages.codes.lines import Lines
from daclab.stages.harmonics.calibration import LOW
from daclab.stages.harmonics.comb import take_comb
from daclab.stages.harmonics.frequencies import setup_at
from daclab.stages.harmonics.patterns import (
    calibration_of,
    floor_of,
    pattern_of,
    read_fundamental,
    station_of,
    take_quiet,
)
from daclab.stages.probing.stations import tuned_to
from daclab.stages.survey.choice import usable
from daclab.stages.survey.estimator import Candidate, dynamic_lsb_hz
from daclab_drivers import InstrumentError

# An anchor costs about one toggle, so this spends 3 % of the time on them.
_BETWEEN_ANCHORS = 32
# Noise under this is of no account. Errors grow with frequency, so the lowest as quiet is used.
_QUIET_LSB = 0.003
# A lower frequency is also worth this many times the least noise.
_NOISE_FOR_LOWER = 2.5
# The sine's dynamic part may be at most this share of its amplitude (-80 dBc) there.
_MOST_DYNAMIC = 1e-4
# The carries inside a window of the scan have about this share of the major carry's glitch.
_INNER_SHARE = 0.1
# Toggles and windows are read at these harmonics.
_NUMBERS = (1, 2, 3, 4, 5, 6)


def quiet_setup(bench: GuardedBench, candidates: list[Candidate], areas: Areas) -> Setup:
    """The station at which to read small patterns."""
    setup = bench.setup
    if candidates and not is_pinned(bench.config):
        # The sine that gives the LSB its size must pass the path unbent.
        candidates = usable(candidates, setup.sine.amplitude)
        most_hz = _MOST_DYNAMIC * setup.sine.amplitude / max(dynamic_lsb_hz(candidates), 1e-30)
        static = [place for place in candidates if place.frequency_hz <= most_hz] or candidates[:1]
        rise = float(from_db(bench.least_attenuation_db))

        def error_lsb(place: Candidate) -> float:
            glitch_lsb = 2 * np.pi * place.frequency_hz * _INNER_SHARE * areas.total_lsb_s[-1]
            return float(np.hypot(rise * place.bare_noise_lsb, glitch_lsb))

        enough_lsb = max(_QUIET_LSB, _NOISE_FOR_LOWER * min(map(error_lsb, static)))
        place = next(place for place in static if error_lsb(place) <= enough_lsb)
        # A window's harmonics are far smaller than a sine's.
        if found := tuned_to(bench, place, LOW, PURPOSE, 4 * rise * place.bare_noise_lsb):
            return found
    return setup_at(bench, setup.fundamental_hz, LOW, PURPOSE) or replace(setup, purpose=PURPOSE)


class SmallPattern(NamedTuple):
    cycle: Ints
    frame: Frame
    #: A dataclass of what an estimate must know of it.
    described: Any


class StepStation:
    """Opens the present station, and takes small patterns there between anchors."""

    def __init__(self, bench: GuardedBench, areas: Areas) -> None:
        self.bench, self.areas = bench, areas
        take_comb(bench, range(2, min(bench.setup.harmonics, LOW) + 1))
        self._count, self._since_anchor = 2**bench.setup.bits, 0
        small_db = self._extra_db(1)
        floors = np.resize(_NUMBERS, max(bench.effort.floor_readings, len(_NUMBERS)))
        take_quiet(bench, lambda: bench.read_floor(floors, small_db))
        self._take_scale()
        self.calibration = calibration_of(bench)
        self.small_noise_lsb = float(self.calibration.noise_lsb(small_db)[2])
        self._frames: dict[tuple[Frame, ...], Frames] = {}
        self.lines = Lines(self.calibration, station_of(bench).loads)

    def frames(self, least_size: int = 0) -> Frames:
        """Frames of at least so many samples, clear of whatever the source leaks."""
        bench, frames = self.bench, Frames(self.bench, least_size)
        if (key := tuple(frames.frames)) not in self._frames and bench.effort.automatic_loads:
            small_db = self._extra_db(1)
            noise_mw = partial(
                self.calibration.noise_mw,
                attenuation_db=bench.setup.attenuation_db + small_db,
                rbw_hz=bench.setup.rbw_hz,
            )
            frames.avoid_leaks(_NUMBERS, noise_mw, small_db)
            self.lines = Lines(self.calibration, station_of(bench).loads)
        return self._frames.setdefault(key, frames)

    def _extra_db(self, codes: int) -> float:
        """Negative, for a pattern over so few codes that it needs less attenuation."""
        is_small = max(codes, 8) <= SMALL_SHARE * self._count
        return min(self.bench.least_attenuation_db - self.bench.setup.attenuation_db, 0) * is_small

    def _take_scale(self) -> None:
        """The sine gives the LSB. Anchors on both sides tie their own level to it."""
        bench = self.bench

        def read_both() -> Noise:
            for extra_db in sorted({0.0, self._extra_db(1)}):
                bench.read([1], 2 * bench.effort.passes, extra_db=extra_db)
            return floor_of(bench)

        self.anchor(read_both)
        read_fundamental(bench, [])
        self.anchor()

    def anchor(self, read: Callable[[], Noise] | None = None) -> None:
        bench, size, self._since_anchor = self.bench, 2**self.bench.setup.k, 0
        if read or self.bench.effort.automatic_loads:
            # This place is clear of the rails and of the major carry.
            low, codes = int(0.3 * self._count), max(int(SMALL_SHARE * self._count), 8)
            pattern = pattern_of(
                bench, "anchor", pulse_cycle(size, size // 2, low, low + codes), "anchor"
            )
            try:
                bench.guard.take(
                    replace(pattern, extra_db=self._extra_db(1)), read or partial(floor_of, bench)
                )
            except Spoiled as fault:
                # It has had its attempts. The pattern that it was to prove must not add more.
                raise InstrumentError(str(fault)) from fault

    def take(
        self,
        kind: str,
        frames: Frames,
        patterns: list[SmallPattern],
        numbers: Sequence[int],
        surprises: Callable[[list[Load]], bool],
    ) -> list[Load]:
        """Play patterns that are judged together. If their readings surprise, all must repeat."""
        bench, guard, noise = self.bench, self.bench.guard, self.calibration.noise
        buffers = [frames.codes(pattern.cycle, pattern.frame) for pattern in patterns]

        def play(kind: str) -> list[Load]:
            for codes, (cycle, frame, described) in zip(buffers, patterns, strict=True):
                extra_db = self._extra_db(int(np.ptp(cycle)))
                bench.play(kind, codes, described, extra_db)
                tone_hz = frame.frequency_hz(bench.setup.sample_rate_hz)
                bench.read(numbers, extra_db=extra_db, fundamental_hz=tone_hz)
            return bench.loads[-len(patterns) :]

        def once() -> list[Load]:
            loads = play(kind)
            if bench.effort.automatic_loads and surprises(loads):
                self.anchor()
                what = f"a {kind}, played twice,"
                for load, again in zip(loads, play("recheck"), strict=True):
                    for tone, amplitudes in load.tones().items():
                        both = np.r_[amplitudes, again.tones()[tone]]
                        guard.confirm(what, both, noise(tone), guard.beside(tone))
            return loads

        if self._since_anchor >= _BETWEEN_ANCHORS:
            self.anchor()
        self._since_anchor += len(patterns)
        return retaken(bench, once)
