"""Reading noise behind a notch, with less attenuation, and with the preamplifier where it is safe.

The notch goes in last, so that a person is asked only once. A set of tones is read before and
after, which measures its loss across the band.
"""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from daclab.model.arrays import NEPER_PER_DB, Floats, from_db, power_db
from daclab.procedure.attenuator import STEP_DB, attenuation_for
from daclab.procedure.guard import Pattern, Spoiled
from daclab.procedure.guarded import GuardedBench, is_refused
from daclab.procedure.instruments import driver_faults
from daclab.procedure.notch import insert_notch, require_notched
from daclab.stages.spurs.band_scanner import BandScanner
from daclab.stages.spurs.noise_band import ZONES
from daclab.stages.spurs.notch_estimator import (
    NOTCHED,
    NOTCHED_ATTENUATED,
    NOTCHED_SINE,
    RESPONSE,
    SETTING,
    TONES_BEFORE,
    TONES_BEHIND,
    NotchSetting,
)
from daclab.stages.spurs.places import nyquist_hz
from daclab.stages.spurs.stimulus import Stimulus
from daclab_drivers import InstrumentError, OverloadError
from daclab_drivers.analyzers.preamplifier import Preamplified

# The tones lie so many zones from the notch on each side: closest where its loss changes fastest.
_OFFSETS_ZONES = np.array([1, 1.4, 2, 2.8, 4, 5.5, 7, 9, 11, 14, 17, 20])
# Assumed. One with more gain overloads or compresses the mixer, and is then not used.
_PREAMPLIFIER_GAIN_DB = 20.0
# A preamplifier lowers the noise by less than its gain, so it is worth only so much attenuation.
_PREAMPLIFIER_WORTH_DB = 12.0
# A line that moves by more than this when the settings change is being compressed.
_MOST_SHIFT_DB = 1.0
# Images are read about so many multiples of the clock. The rest follow from the hold's response.
_READ_CLOCKS, _SUMMED_CLOCKS = 2, 1000


class _Input(NamedTuple):
    attenuation_db: float
    preamplifier: bool


class _Passed(NamedTuple):
    """What reaches the analyzer behind the notch."""

    depth_db: float
    total_dbm: float
    strongest_hz: float
    strongest_dbm: float


@contextmanager
def _preamplified(bench: GuardedBench) -> Iterator[bool]:
    """Gives whether the analyzer proved to have a preamplifier. It goes off on every way out."""
    analyzer = bench.analyzer
    assert isinstance(analyzer, Preamplified)
    try:
        with driver_faults("analyzer"):
            is_on = analyzer.set_preamplifier(True)
        yield is_on
    finally:
        try:
            analyzer.set_preamplifier(False)
        except (Exception, SystemExit) as error:
            # This ends the run, even after a fault that would otherwise only be tried again.
            raise InstrumentError(
                f"the preamplifier could not be switched off ({error}). Switch it off by hand "
                "before you take the notch out"
            ) from error


class NotchedNoise:
    """Call `read_tones_before`, then play the run's sine, then call `read`."""

    def __init__(self, stimulus: Stimulus, scanner: BandScanner) -> None:
        self._stimulus, self._scanner, self._bench = stimulus, scanner, stimulus.bench
        self._tones = self._tones_pattern()
        self._unfiltered_dbm = 0.0

    def _tones_pattern(self) -> Pattern:
        setup, (low_hz, high_hz) = self._bench.setup, self._stimulus.band_hz
        zone_hz = nyquist_hz(setup) / ZONES
        at_hz = setup.fundamental_hz + zone_hz * np.r_[-_OFFSETS_ZONES, _OFFSETS_ZONES]
        # The ends keep clear of the coupling's loss, and of their own images.
        at_hz = at_hz.clip(max(low_hz, zone_hz / 4), high_hz - zone_hz / 10)
        odd_cycles = {int(hz / setup.line_spacing_hz) | 1 for hz in at_hz} - {setup.cycles}
        # The first is the witness, and the farthest from the notch is the likeliest to pass it.
        cycles = sorted(odd_cycles, key=lambda each: -abs(each - setup.cycles))
        return self._stimulus.pattern(TONES_BEFORE, cycles, setup.sine.amplitude / len(cycles))

    def _read_tones(self, kind: str) -> None:
        bench, at_hz = self._bench, np.array(self._tones.described.frequencies_hz)

        def read() -> None:
            bench.read_at(RESPONSE, [1] * len(at_hz), at_hz)
            bench.guard.witness()
            bench.read_at(RESPONSE, [1] * len(at_hz), at_hz)

        bench.guard.forget(self._tones.tone_hz)
        self._stimulus.take(replace(self._tones, kind=kind), read)

    def read_tones_before(self) -> None:
        self._read_tones(TONES_BEFORE)

    def read(self, rbw_hz: float, scan_s: float) -> None:
        """Have the notch put in, and take two scans of about `scan_s` each through this filter."""
        bench = self._bench
        self._unfiltered_dbm = bench.guard.proved_dbm
        insert_notch(bench)
        sine = replace(self._stimulus.sine, kind=NOTCHED_SINE, family=NOTCHED_SINE)
        self._stimulus.take(sine, lambda: self._scan_at_best_input(rbw_hz, scan_s))
        bench.prepare(self._unfiltered_dbm)
        self._read_tones(TONES_BEHIND)

    def _scan_at_best_input(self, rbw_hz: float, scan_s: float) -> None:
        """Every attempt starts with the full attenuation, and proves that the notch is still in."""
        bench, passed = self._bench, self._read_passed(rbw_hz)
        bench.prepare(passed.total_dbm)
        for wanted in self._inputs(passed.total_dbm):
            with driver_faults("analyzer"):
                bench.tune(wanted.attenuation_db, rbw_hz)
            with _preamplified(bench) if wanted.preamplifier else nullcontext(False) as is_on:
                if is_on == wanted.preamplifier and self._scan(wanted, passed, rbw_hz, scan_s):
                    return
        raise Spoiled("the level behind the notch is unsteady. Check its connections and tuning")

    def _read_passed(self, rbw_hz: float) -> _Passed:
        """The tone's images pass a notch, and are often far stronger than what is left of it."""
        bench, setup = self._bench, self._bench.setup
        depth_db = require_notched(bench, self._unfiltered_dbm)
        tone_hz, clock_hz = setup.fundamental_hz, setup.interpolation * setup.sample_rate_hz
        clocks_hz = clock_hz * np.arange(1, _SUMMED_CLOCKS + 1)
        images_hz = np.add.outer(clocks_hz, [-tone_hz, tone_hz]).ravel()
        # A hold's images fall as 1/f. A filter can only weaken them.
        held_mw = 10 ** (self._unfiltered_dbm / 10) * (tone_hz / images_hz) ** 2
        read_dbm = {tone_hz: self._unfiltered_dbm - depth_db}
        read_dbm |= self._read_in_reach(images_hz[: 2 * _READ_CLOCKS], rbw_hz)
        count = len(read_dbm) - 1
        filtered = 10 ** (read_dbm[images_hz[count - 1]] / 10) / held_mw[count - 1] if count else 1
        # The notch's own loss fades with frequency, which the factor of 2 allows for.
        unread_mw = held_mw[count:].sum() * min(2 * filtered, 1)
        read_dbm |= self._read_in_reach(clocks_hz[:_READ_CLOCKS], rbw_hz)
        total_mw = unread_mw + sum(10 ** (dbm / 10) for dbm in read_dbm.values())
        strongest_hz = max(read_dbm, key=read_dbm.__getitem__)
        return _Passed(depth_db, power_db(total_mw), strongest_hz, read_dbm[strongest_hz])

    def _read_in_reach(self, ascending_hz: Floats, rbw_hz: float) -> dict[float, float]:
        """The levels of these lines, as far up as the analyzer goes."""
        read_dbm: dict[float, float] = {}

        def read_all() -> None:
            for at_hz in ascending_hz[ascending_hz < self._stimulus.highest_hz]:
                (read_dbm[at_hz],) = self._bench.read_at("search", [0], np.r_[at_hz], 0, rbw_hz)

        # A driver that declares no limit refuses the first frequency that is too high.
        is_refused(read_all)
        return read_dbm

    def _inputs(self, passed_dbm: float) -> list[_Input]:
        """The settings to try, most sensitive first.

        None has less attenuation than would protect the mixer if the notch came out.
        """
        bench, limits = self._bench, self._bench.analyzer.limits
        full_db, step_db = bench.setup.attenuation_db, self._stimulus.attenuator_step_db
        plain_db, amplified_db = (
            max(attenuation_for(level_dbm, limits, step_db), bench.least_attenuation_db)
            for level_dbm in (passed_dbm, passed_dbm + _PREAMPLIFIER_GAIN_DB)
        )
        plain_db = min(plain_db, full_db)
        inputs = [_Input(db, False) for db in (plain_db, min(plain_db + STEP_DB, full_db), full_db)]
        is_pinned = bench.config.analyzer.attenuation_db is not None
        most_db = min(plain_db + (0 if is_pinned else _PREAMPLIFIER_WORTH_DB), full_db)
        if isinstance(bench.analyzer, Preamplified) and amplified_db <= most_db:
            inputs.insert(0, _Input(amplified_db, True))
        return inputs

    def _scan(self, setting: _Input, passed: _Passed, rbw_hz: float, scan_s: float) -> bool:
        """False, with no scan taken, if the analyzer is overloaded or compressed like this."""
        bench, scanner, band_hz = self._bench, self._scanner, self._stimulus.band_hz
        extra_db = setting.attenuation_db - bench.setup.attenuation_db
        try:
            (now_dbm,) = bench.read_at("search", [0], np.r_[passed.strongest_hz], extra_db, rbw_hz)
        except OverloadError:
            return False
        shift_db = float(now_dbm - passed.strongest_dbm)
        noise = np.sqrt(self._stimulus.noise_mw(bench.setup.attenuation_db, rbw_hz))
        # Noise alone moves the reading of a weak line by up to this much.
        scatter_db = 2 * noise / from_db(passed.strongest_dbm) / NEPER_PER_DB
        if abs(shift_db) > _MOST_SHIFT_DB + scatter_db:
            return False
        step_hz = scanner.step_hz(float(np.ptp(band_hz)), rbw_hz, scan_s)
        room_db = bench.analyzer.limits.max_attenuation_db - bench.setup.attenuation_db
        more_db = min(extra_db + 2 * STEP_DB, room_db)
        scanner.scan(NOTCHED, band_hz, rbw_hz, step_hz, extra_db)
        scanner.scan(NOTCHED_ATTENUATED, band_hz, rbw_hz, step_hz, more_db)
        passed_dbc = passed.total_dbm - self._unfiltered_dbm
        known_shift_db = shift_db if scatter_db < _MOST_SHIFT_DB else 0.0
        kept = NotchSetting(passed.depth_db, passed_dbc, *setting, known_shift_db)
        bench.keep(SETTING, kept.as_series())
        return True
