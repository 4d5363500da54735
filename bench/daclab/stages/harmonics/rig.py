"""The steps that every method built on a sine's harmonics takes on the bench."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from daclab.config.model import Config
from daclab.model.arrays import Ints, from_db, to_db
from daclab.model.floor import Floor
from daclab.model.pattern import harmonics_of, pulse_cycle, spread
from daclab.model.readings import Load, Played, Setup, Station, stations
from daclab.procedure import self_test
from daclab.procedure.bench import Bench
from daclab.procedure.guard import ATTEMPTS, Guard, Noise, Pattern, Spoiled, retaken
from daclab.procedure.plan import attenuation_for, is_pinned, retuned, usable_band
from daclab.procedure.small_patterns import least_attenuation_db
from daclab.procedure.tracking import find_fundamental, track
from daclab.stages.harmonics.calibration import Calibration
from daclab.units import format_hz
from daclab_drivers import InstrumentError, OverloadError, SettingError

#: Harmonics up to here carry most of the curve, and get the repeats and the checks.
MAIN = 15
#: The ratio between frequencies that are tried. It keeps one's harmonics off the other's.
RUNG = 3.2
# The comb's pulse fills one part in this many of its cycle.
_COMB_PARTS = 32
_OVERLOAD_DBC, _COMPRESSION_DB = -35, 1.0
_LEAST_NOTCH_DB = 10
# What is left of the fundamental behind a notch wanders with the notch's tuning.
_NOTCH_SLACK_DB = 6.0

#: How often to read each harmonic, by decibels of extra attenuation and then by number.
Schedule = Mapping[float, Mapping[int, int]]


class Rig:
    """A guarded bench, and what has been learnt of its level and its clock."""

    def __init__(self, bench: Bench, config: Config) -> None:
        self.bench, self.config, self.guard = bench, config, Guard(bench)
        #: Of a full-scale sine, at the frequency that the path passes best so far.
        self.level_dbm = -math.inf
        self._tracked_hz = 0.0
        self._unseen_lsb = math.inf

    def station(self) -> Station:
        setup = self.bench.setup
        found = stations(setup, self.bench.loads, setup.purpose)
        return next(each for each in found if each.setup.cycles == setup.cycles)

    def calibration(self) -> Calibration:
        return Calibration(*self.station())

    def noise(self) -> Noise:
        return self.calibration().noise

    def floor_noise(self) -> Noise:
        """As `noise`, for a station whose sine has not been read yet."""
        floor, tone_hz = Floor(self.station().loads), self.bench.setup.fundamental_hz
        return lambda tone: (
            tone.rbw_hz * floor.density_mw_hz(tone.number * tone_hz, tone.attenuation_db)
        )

    @property
    def least_attenuation_db(self) -> float:
        return least_attenuation_db(self.bench, self.config.analyzer.attenuation_db, self.level_dbm)

    def at(self, frequency_hz: float, harmonics: int, purpose: str) -> Setup | None:
        """The present setup at another frequency, or None if the bench cannot work there."""
        setup = replace(self.bench.setup, purpose=purpose)
        return retuned(self.config, self.bench.analyzer, setup, frequency_hz, harmonics)

    def rungs(self) -> Iterator[Setup]:
        """Setups from just above the present frequency up to the highest that is usable."""
        setup = self.bench.setup
        top_hz = usable_band(setup, self.bench.analyzer.limits).highest_hz / setup.harmonics
        count = math.ceil(math.log(top_hz / setup.fundamental_hz, RUNG))
        cycles = setup.cycles
        for frequency_hz in np.geomspace(setup.fundamental_hz, top_hz, max(count, 0) + 1)[1:]:
            if (
                rung := self.at(frequency_hz, setup.harmonics, setup.purpose)
            ) and rung.cycles > cycles:
                cycles = rung.cycles
                yield rung

    def pattern(self, kind: str, cycle: Ints, family: str = "sine", lead: float = 0.0) -> Pattern:
        """One cycle at the present frequency, with the harmonics that it really holds."""
        setup = self.bench.setup
        played = harmonics_of(cycle, setup.harmonics, lead)
        described = Played(played.real.tolist(), played.imag.tolist())
        codes = spread(cycle, setup.cycles)
        return Pattern(kind, codes, described, setup.fundamental_hz, abs(played[1]), family)

    def read_passes(self, schedule: Schedule, rbw_hz: float | None = None) -> None:
        """Read in two passes, the second in reverse order, with a witness between them."""
        two = self.bench.effort.passes > 1 and any(
            n > 1 for c in schedule.values() for n in c.values()
        )
        order = sorted(extra_db for extra_db, counts in schedule.items() if counts)
        for later, extras_db in enumerate((order, order[::-1]) if two else (order,)):
            if later:
                self.guard.witness(extras_db[0], rbw_hz)
            for extra_db in extras_db:
                counts = {
                    n: (c + 1 - later) // 2 if two else c for n, c in schedule[extra_db].items()
                }
                for repeat in range(max(counts.values())):
                    due = [number for number, count in sorted(counts.items()) if count > repeat]
                    self.bench.read(due, extra_db=extra_db, rbw_hz=rbw_hz)

    def tries(self, setup: Setup, take: Callable[[], object]) -> bool:
        """Retune and `take`. False if the tone is absent or unsteady, or a driver refuses."""
        bench, first = self.bench, len(self.bench.loads)
        clock_ratio, tracked_hz = bench.clock_ratio, self._tracked_hz
        bench.setup = replace(setup, attenuation_db=bench.setup.attenuation_db)
        try:
            take()
        except (InstrumentError, SettingError) as error:
            # A driver that declares no limits can only say so when it meets one.
            if not (
                isinstance(error, Spoiled | SettingError) or isinstance(error.__cause__, ValueError)
            ):
                raise
            bench.spoil(first, str(error))
            bench.set_clock(clock_ratio)
            self._tracked_hz = tracked_hz
            return False
        return True

    def open(self, numbers: Iterable[int]) -> None:
        self.find(numbers)
        self.test_data_path()

    def find(self, numbers: Iterable[int]) -> None:
        """Find the tone with a comb, going higher if the path or the analyzer does not reach it."""
        bench, wanted = self.bench, list(numbers)
        free = bench.effort.spare_loads and not (is_pinned(self.config) or bench.setup.notch)
        rungs = list(self.rungs()) if free else []
        if not self.tries(
            planned := bench.setup, partial(self.take_comb, wanted, 1 if rungs else ATTEMPTS)
        ):
            reason = bench.spoiled[-1].spoiled
            if not any(
                self.tries(rung, partial(self.take_comb, wanted, 2))
                for rung in [planned, *rungs]
                if rungs
            ):
                raise Spoiled(reason)

    def test_data_path(self) -> None:
        """Test it, unless an earlier test saw every bit or a person would have to load it."""
        bench, setup = self.bench, self.bench.setup
        if bench.effort.spare_loads and self._unseen_lsb > 1:
            bench.setup = replace(setup, purpose=self_test.KIND)
            self._unseen_lsb = self_test.check_by_analyzer(bench, self.least_attenuation_db)
            bench.setup = replace(bench.setup, purpose=setup.purpose)

    def _comb(self, kind: str) -> Pattern:
        """A narrow pulse between two codes. No static curve can change its harmonics' ratios."""
        size = 2**self.bench.setup.k
        cycle = pulse_cycle(
            size, size // _COMB_PARTS, *self_test.alternating_codes(self.bench.setup)
        )
        return self.pattern(kind, cycle, "comb")

    def take_comb(self, numbers: Iterable[int], attempts: int = ATTEMPTS) -> None:
        """Measure the path at these harmonics, follow the clock, and fit the attenuation."""
        bench, pattern = self.bench, self._comb("comb")
        wanted = sorted({_off_the_nulls(number) for number in numbers} - {1})
        beside_mw = 0.0

        def find() -> None:
            nonlocal beside_mw
            tone_hz = pattern.tone_hz
            beside_mw = find_fundamental(bench, search=tone_hz > self._tracked_hz)
            if wanted and wanted[-1] * tone_hz > 1.5 * self._tracked_hz:
                track(bench, wanted[-1] * tone_hz, 2 * bench.setup.rbw_hz, beside_mw)

        def read() -> Noise:
            if bench.setup.notch:
                bench.read([1], 3 * bench.effort.passes)
            else:
                self.read_passes({0.0: self.passes_of(wanted)})
            return _comb_noise(bench.loads[-1], beside_mw)

        load = self.guard.take(pattern, read, find, attempts)
        self._tracked_hz = max(self._tracked_hz, max(wanted, default=1) * pattern.tone_hz)
        self._fit_attenuation(load)

    def _fit_attenuation(self, comb: Load) -> None:
        bench, before_dbm = self.bench, self.level_dbm
        per_lsb = [
            amplitudes.mean() / abs(comb.played_lsb[tone.number])
            for tone, amplitudes in comb.tones(("tone", "witness")).items()
        ]
        self.level_dbm = max(before_dbm, float(to_db(max(per_lsb) * bench.setup.sine.amplitude)))
        if self.config.analyzer.attenuation_db is None and bench.setup.attenuates:
            wanted_db = attenuation_for(self.level_dbm, bench.analyzer.limits)
            # What an overload has raised stays raised.
            if bench.spoiled or before_dbm > -math.inf:
                wanted_db = max(wanted_db, bench.setup.attenuation_db)
            bench.setup = replace(bench.setup, attenuation_db=wanted_db)
        if bench.setup.source_dbm is None and self.level_dbm > before_dbm + 1:
            bench.prepare(self.level_dbm)

    def refuse_overload(self) -> None:
        """Some analyzers flag none. It shows as a strong reading that moves with the attenuator."""
        load, attenuation_db = self.bench.loads[-1], self.bench.setup.attenuation_db
        tones = {tone: read.mean() for tone, read in load.tones(("tone", "witness")).items()}
        strong = from_db(self.level_dbm + _OVERLOAD_DBC)
        for tone, amplitude in tones.items():
            alike = [found for other, found in tones.items() if other.number == tone.number]
            compressed = tone.number == 1 and to_db(max(alike) / amplitude) > _COMPRESSION_DB
            distorted = tone.number > 1 and amplitude > max(strong, 2 * min(alike))
            if tone.attenuation_db == attenuation_db and (compressed or distorted):
                raise OverloadError(f"the analyzer distorts badly at {attenuation_db:g} dB")

    def passes_of(self, numbers: Iterable[int]) -> dict[int, int]:
        """Harmonics past the main ones are too many to read twice, and each matters little."""
        return {number: self.bench.effort.passes if number <= MAIN else 1 for number in numbers}

    def insert_notch(self) -> None:
        """Have the filter put in, and see that it has been: it may have been in all along."""
        bench, tone_hz = self.bench, self.bench.setup.fundamental_hz
        before_dbm = self.guard.proved_dbm
        bench.ask_for_notch(tone_hz)
        after_dbm = bench.read_at("search", [1], np.array([tone_hz]))[0]
        if before_dbm - after_dbm < _LEAST_NOTCH_DB:
            raise Spoiled(
                f"the filter took {before_dbm - after_dbm:.1f} dB off the fundamental, and should "
                f"take {_LEAST_NOTCH_DB} or more. Start with it out, put it in when asked, and "
                f"tune it to {format_hz(tone_hz)}."
            )
        self.guard.forget(tone_hz)
        self.guard.slack_db = _NOTCH_SLACK_DB

    def read_fundamental(
        self, steps_db: Iterable[float], find: Callable[[], object] | None = None
    ) -> None:
        """Take the scale from the plain sine, ahead of a notch."""
        bench = self.bench

        def read() -> Noise:
            for extra_db in (0.0, *steps_db):
                bench.read([1], 3 * bench.effort.passes - 2, extra_db=extra_db)
            return lambda tone: 0.0

        self.guard.take(self.pattern("sine", bench.setup.sine.cycle()), read, find)

    def take_comb_behind_notch(self, numbers: Iterable[int]) -> None:
        def read() -> Noise:
            self.read_passes({0.0: self.passes_of(numbers)})
            self.bench.read_floor([2, 2, 3])
            return self.floor_noise()

        numbers = {_off_the_nulls(number) for number in numbers}
        self.guard.take(self._comb("comb"), read)

    def take_quiet(self, read: Callable[[], None]) -> None:
        """Read while a 1 LSB square wave plays, above all the harmonics."""
        bench, setup = self.bench, self.bench.setup
        periods, middle = 2 ** setup.harmonics.bit_length(), 2 ** (setup.bits - 1)
        period = pulse_cycle(2**setup.k // periods, 2**setup.k // periods // 2, middle, middle + 1)
        pattern = self.pattern("quiet", np.tile(period, periods))
        # The comb, which is the weakest pattern to come before this, is 28 dB under a sine.
        limit_dbm = self.level_dbm - 40

        def once() -> None:
            bench.play(pattern.kind, pattern.codes, pattern.described)
            tone_dbm = bench.read_at("search", [1], np.array([setup.fundamental_hz]))[0]
            if tone_dbm > limit_dbm:
                raise Spoiled(
                    f"the tone stayed at {tone_dbm:.0f} dBm when another pattern was sent"
                )
            read()

        retaken(bench, once)

    def close(self) -> None:
        """Read the comb's top harmonic again. A clock that slips shows there first."""
        bench = self.bench
        if not bench.effort.spare_loads:
            return
        combs = [load for load in self.station().loads if load.kind == "comb"]
        tone, before = max(combs[-1].tones().items())
        noise = self.noise()

        def read() -> Noise:
            extra_db = max(tone.attenuation_db - bench.setup.attenuation_db, 0)
            bench.read([tone.number], extra_db=extra_db)
            (now,) = bench.loads[-1].tones().values()
            if not self.guard.alike(np.array([now[0], before.mean()]), noise(tone)):
                raise Spoiled(
                    f"the comb's H{tone.number} changed by {to_db(now[0] / before.mean()):+.1f} dB "
                    "during the run. Lock the two instruments to one reference, and check the cable"
                )
            return noise

        self.guard.take(self._comb("closing"), read)


def _off_the_nulls(number: int) -> int:
    """This harmonic, or the nearest below at which the comb is strong."""
    place = number % _COMB_PARTS
    if number < _COMB_PARTS - 6 or 6 <= place <= _COMB_PARTS - 6:
        return number
    return number - (place + 6) % _COMB_PARTS


def _comb_noise(load: Load, beside_mw: float) -> Noise:
    """No floor has been read yet, and an interferer far under the comb does no harm."""
    tone_mw = max(amplitudes.max() for amplitudes in load.tones(("tone",)).values()) ** 2
    return lambda tone: 3 * beside_mw + 1e-4 * tone_mw * (tone.number > 1)
