"""The station for small patterns, and the proof that each of them played.

A witness for each would double their time. So each is at another frequency than the last, which
leaves a stale one with no tone, and one that reads unlike its prediction is played again. An
*anchor*, a square wave whose level is known, is witnessed before that, and at intervals.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from daclab.model.arrays import Ints, from_db
from daclab.model.pattern import Frame, pulse_cycle, spread
from daclab.model.readings import Load, Setup
from daclab.procedure.guard import Noise, Spoiled, retaken
from daclab.procedure.guarded import GuardedBench
from daclab.procedure.plan import is_pinned
from daclab.procedure.small_patterns import SMALL_SHARE
from daclab.stages.codes.estimator import PURPOSE
from daclab.stages.harmonics.comb import take_comb
from daclab.stages.harmonics.frequencies import setup_at
from daclab.stages.harmonics.patterns import (
    calibration_of,
    floor_of,
    pattern_of,
    read_fundamental,
    take_quiet,
)
from daclab.stages.probing.prober import LOW
from daclab.stages.probing.procedure import tuned_to
from daclab.stages.survey.estimator import Candidate, dynamic_lsb_hz
from daclab_drivers import InstrumentError

_BETWEEN_ANCHORS = 32
# Glitches add to a step in proportion to frequency, so the lowest that is this quiet is used.
_QUIET_LSB = 0.003
# Nor may the sine's dynamic part be more than this share of its amplitude there.
_MOST_DYNAMIC = 1e-4


def quiet_setup(bench: GuardedBench, candidates: list[Candidate]) -> Setup:
    """The station at which to read small patterns."""
    setup = bench.setup
    if candidates and not is_pinned(bench.config):
        most_hz = _MOST_DYNAMIC * setup.sine.amplitude / max(dynamic_lsb_hz(candidates), 1e-30)
        static = [place for place in candidates if place.frequency_hz <= most_hz] or candidates[:1]
        rise = float(from_db(bench.least_attenuation_db))
        enough_lsb = max(_QUIET_LSB / rise, 2.5 * min(place.bare_noise_lsb for place in static))
        place = next(place for place in static if place.bare_noise_lsb <= enough_lsb)
        # A window's harmonics are far smaller than a sine's.
        if found := tuned_to(bench, place, LOW, PURPOSE, 4 * rise * place.bare_noise_lsb):
            return found
    return setup_at(bench, setup.fundamental_hz, LOW, PURPOSE) or replace(setup, purpose=PURPOSE)


class Stepper:
    """Opens the present station, and takes small patterns there between anchors."""

    def __init__(self, bench: GuardedBench) -> None:
        self.bench = bench
        take_comb(bench, range(2, min(bench.setup.harmonics, LOW) + 1))
        self._count, self._since_anchor = 2**bench.setup.bits, 0
        small_db = self._extra_db(1)
        floors = np.resize(np.arange(1, 7), max(bench.effort.floor_readings, 6))
        take_quiet(bench, lambda: bench.read_floor(floors, small_db))
        self._take_scale()
        self.calibration = calibration_of(bench)
        self.small_noise_lsb = float(self.calibration.noise_lsb(small_db)[2])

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
        if read or self.bench.effort.spare_loads:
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
        cycle: Ints,
        frame: Frame,
        described: Any,
        numbers: Sequence[int],
        surprises: Callable[[Load], bool],
    ) -> Load:
        bench, codes = self.bench, spread(cycle, frame.cycles)
        extra_db = self._extra_db(int(np.ptp(cycle)))
        guard, noise = self.bench.guard, self.calibration.noise

        def play(kind: str) -> Load:
            bench.play(kind, codes, described, extra_db)
            tone_hz = frame.frequency_hz(bench.setup.sample_rate_hz)
            bench.read(numbers, extra_db=extra_db, fundamental_hz=tone_hz)
            return bench.loads[-1]

        def once() -> Load:
            load = play(kind)
            if bench.effort.spare_loads and surprises(load):
                self.anchor()
                again = play("recheck").tones()
                for tone, amplitudes in load.tones().items():
                    both = np.r_[amplitudes, again[tone]]
                    guard.confirm(f"a {kind}, played twice,", both, noise(tone), guard.beside(tone))
            return load

        if self._since_anchor >= _BETWEEN_ANCHORS:
            self.anchor()
        self._since_anchor += 1
        return retaken(bench, once)
