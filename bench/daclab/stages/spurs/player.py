"""Playing sines for `spectrum`: finding the tone, and fitting the attenuator and the band to it."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from daclab.config.model import Config
from daclab.model.arrays import Floats, from_db, to_db
from daclab.model.readings import of_kind
from daclab.procedure import self_test
from daclab.procedure.bench import Bench
from daclab.procedure.guard import Guard, Noise, Pattern, Spoiled
from daclab.procedure.instruments import offers
from daclab.procedure.plan import MIXER_DBM, attenuation_for
from daclab.procedure.small_patterns import least_attenuation_db
from daclab.procedure.tracking import peak_offset_hz, track
from daclab.stages.spurs import coupling
from daclab.stages.spurs.coupling import Tones
from daclab.stages.spurs.lines import CLOCK, NARROWEST, SINE, tone_mw
from daclab.stages.spurs.places import clearance_hz, harmonics_hz, nyquist_hz, sines
from daclab.stages.spurs.planning import narrow_rbw_hz, widest_within
from daclab.units import format_hz
from daclab_drivers import InstrumentError, SettingError

_CLOCK_TOLERANCE = 200e-6
_LEAST_TONE_OVER_NOISE_DB = 22
# Where analyzers begin, for a driver that does not say.
_USUAL_LOWEST_HZ = (9e3, 100e3, 1e6)
# Noise is read up to this far from a line, in case the filter is wider than was asked.
_MOST_BESIDE_HZ = 10e3
# AC coupling takes nothing off above this.
_COUPLED_HZ = 4e6
# A line read this many bandwidths off loses half a decibel. The tone is found to the second figure.
_CREEP_RBWS, _TRACKED_RBWS = 0.2, 0.05


def is_refused(attempt: Callable[[], object]) -> bool:
    """A driver that declares no limits can only say so when it meets one."""
    try:
        attempt()
    except (InstrumentError, SettingError) as error:
        if isinstance(error, SettingError) or isinstance(error.__cause__, ValueError):
            return True
        raise
    return False


class Player:
    """A guarded bench, and what has been learnt of its level, its clock and its range."""

    def __init__(self, bench: Bench, config: Config) -> None:
        self.bench, self.config, self.guard = bench, config, Guard(bench)
        setup, limits = bench.setup, bench.analyzer.limits
        self.narrow_rbw_hz = narrow_rbw_hz(config, bench.analyzer, setup)
        self.sine = self.pattern(SINE, [setup.cycles], setup.sine.amplitude)
        self.lowest_hz = max(limits.min_hz, min(4 * self.narrow_rbw_hz, setup.fundamental_hz))
        #: With room for the difference between the two clocks.
        self.highest_hz = limits.max_hz * (1 - _CLOCK_TOLERANCE)
        self.full_scale_dbm = 0.0
        clear_hz = max(3 * setup.rbw_hz, min(clearance_hz(setup) / 16, _MOST_BESIDE_HZ))
        self._beside_hz = (clear_hz // setup.line_spacing_hz + 0.5) * setup.line_spacing_hz
        # Beside the tone, for each hertz of bandwidth and referred to no attenuation.
        self._noise_mw_hz = 0.0

    def pattern(self, kind: str, cycles: list[int], amplitude_lsb: float) -> Pattern:
        setup = self.bench.setup
        codes = sines(setup, cycles, amplitude_lsb)
        sizes_lsb = (2 * np.abs(np.fft.rfft(codes, norm="forward")[cycles])).tolist()
        tones_hz = [each * setup.line_spacing_hz for each in cycles]
        return Pattern(kind, codes, Tones(tones_hz, sizes_lsb), tones_hz[0], sizes_lsb[0], kind)

    def noise_mw(self, attenuation_db: float, rbw_hz: float | None = None) -> float:
        """Beside the tone."""
        return self._noise_mw_hz * (rbw_hz or self.bench.setup.rbw_hz) * 10 ** (attenuation_db / 10)

    def take(
        self, pattern: Pattern, read: Callable[[], object], find: Callable[[], None] | None = None
    ) -> None:
        def guarded() -> Noise:
            read()
            return lambda tone: self.noise_mw(tone.attenuation_db, tone.rbw_hz)

        self.guard.take(pattern, guarded, find)

    def beside_hz(self, frequency_hz: float) -> float:
        """Where noise is read for a line: clear of it, and midway between the pattern's lines."""
        offset_hz = self._beside_hz
        is_low = frequency_hz - offset_hz < self.lowest_hz
        return frequency_hz + (offset_hz if is_low else -offset_hz)

    def require_tone(self, tone_hz: float) -> float:
        """Returns the noise beside the tone, in milliwatts."""
        at_hz = np.array([tone_hz, *[self.beside_hz(tone_hz)] * 2])
        tone_dbm, *beside_dbm = self.bench.read_at("search", [1] * 3, at_hz)
        if tone_dbm < max(beside_dbm) + _LEAST_TONE_OVER_NOISE_DB:
            raise Spoiled(
                f"no tone at {format_hz(tone_hz)}: it reads {tone_dbm:.0f} dBm, with noise at "
                f"{max(beside_dbm):.0f} dBm. Check the cable, the source's channel and sample "
                "rate, and that the analyzer's input passes this frequency"
            )
        return float(from_db(max(beside_dbm)) ** 2)

    def find_tone(self) -> None:
        bench = self.bench

        def find() -> None:
            bench.set_clock(1.0)
            self._track()
            bench.keep(CLOCK, [bench.clock_ratio])
            bench.keep(NARROWEST, [self.narrow_rbw_hz])
            noise_mw = self.require_tone(bench.setup.fundamental_hz)
            gain = bench.setup.rbw_hz * 10 ** (bench.setup.attenuation_db / 10)
            self._noise_mw_hz = max(self._noise_mw_hz, 3 * noise_mw / gain)

        # A family of its own, so that the next sine too may answer an overload with attenuation.
        self.take(replace(self.sine, family="first"), self._find_lowest, find)
        setup = bench.setup
        # The hold moves power from the tone to its images, which reach the mixer all the same.
        held = np.sinc(setup.fundamental_hz / setup.interpolation / setup.sample_rate_hz)
        size = self.sine.tone_lsb / setup.sine.middle * held
        self.full_scale_dbm = float(to_db(np.sqrt(max(tone_mw(bench.loads).values())) / size))

    def _track(self) -> None:
        """Through ever narrower filters, none of which passes the tone's image as well."""
        bench, setup = self.bench, self.bench.setup
        tone_hz, limits = setup.fundamental_hz, bench.analyzer.limits
        room_hz = min(
            nyquist_hz(setup) - tone_hz, tone_hz - limits.min_hz, self.highest_hz - tone_hz
        )
        within_hz = max(min(_CLOCK_TOLERANCE * tone_hz, room_hz / 2), 2 * self.narrow_rbw_hz)
        rbws_hz = [self.narrow_rbw_hz]
        if offers(bench.analyzer, "set_rbw") and not offers(bench.analyzer, "find_tone"):
            while (wider_hz := widest_within(limits, min(10 * rbws_hz[0], within_hz))) > rbws_hz[0]:
                rbws_hz.insert(0, wider_hz)
        # Far enough from the tone for any clock, and towards the middle of the band.
        side = -1 if 2 * tone_hz > min(nyquist_hz(setup), self.highest_hz) else 1
        far_hz = tone_hz + side * (setup.cycles // 8 + 0.5) * setup.line_spacing_hz
        (far_dbm,) = bench.read_at("search", [0], np.array([far_hz]))
        noise_mw_hz = float(from_db(far_dbm) ** 2 / setup.rbw_hz)
        try:
            for rbw_hz in rbws_hz:
                bench.setup = replace(setup, rbw_hz=rbw_hz)
                track(bench, tone_hz, within_hz, noise_mw_hz * rbw_hz)
        finally:
            bench.setup = setup

    def _find_lowest(self) -> None:
        bench = self.bench
        if bench.analyzer.limits.min_hz or not bench.effort.spare_readings:
            return
        for lowest_hz in (self.lowest_hz, *(1.001 * hz for hz in _USUAL_LOWEST_HZ)):
            self.lowest_hz = min(lowest_hz, bench.setup.fundamental_hz)
            if not is_refused(lambda: bench.read_at("search", [0], np.array([self.lowest_hz]))):
                return

    @property
    def least_attenuation_db(self) -> float:
        pinned_db = self.config.analyzer.attenuation_db
        return least_attenuation_db(self.bench, pinned_db, self.full_scale_dbm)

    def test_data_path(self) -> None:
        """At a frequency low enough for square waves. A small sine leaves too few codes to try."""
        bench, setup = self.bench, self.bench.setup
        if not bench.effort.spare_loads or setup.sine.amplitude < setup.sine.middle / 5:
            return
        cycles = min(
            setup.cycles, int(min(2**setup.k / 32, self.highest_hz / 2 / setup.line_spacing_hz)) | 1
        )
        if cycles * setup.line_spacing_hz < self.lowest_hz:
            return
        bench.setup = replace(setup, purpose=self_test.KIND, cycles=cycles)
        self_test.check_by_analyzer(bench, self.least_attenuation_db)
        bench.setup = setup

    def fit_attenuation(self) -> None:
        """As little as the mixer allows, since every decibel of it is one of noise."""
        bench, setup, limits = self.bench, self.bench.setup, self.bench.analyzer.limits
        level_dbm = self.full_scale_dbm + float(to_db(self.sine.tone_lsb / setup.sine.middle))
        if setup.source_dbm is None:
            bench.prepare(level_dbm)
        if self.config.analyzer.attenuation_db is not None or not setup.attenuates:
            return
        over_db = level_dbm + 0.3 - min(MIXER_DBM, limits.max_mixer_dbm)
        least_db = self.least_attenuation_db
        for step_db in (limits.attenuation_step_db or 2.0, 10.0):
            wanted_db = max(step_db * math.ceil(over_db / step_db), least_db)
            if limits.ranges_dbm:
                wanted_db = attenuation_for(level_dbm, limits)
            # What an overload has raised stays raised.
            wanted_db = max(wanted_db, setup.attenuation_db * bool(bench.spoiled))
            bench.setup = replace(setup, attenuation_db=min(wanted_db, limits.max_attenuation_db))
            if not is_refused(lambda: bench.prepare(level_dbm)):
                break

    def confirm_level(self) -> None:
        """The sine that found the tone is of another family, so no guard compares the two."""
        self.take(self.sine, lambda: None)
        first, *_, last = (load.batches[-1] for load in of_kind(self.bench.loads, SINE))
        amplitudes = from_db([*first.levels_dbm, *last.levels_dbm])
        noise_mw = self.noise_mw(first.attenuation_db, first.rbw_hz)
        # With less attenuation than it proved to need, the first may have been compressed.
        is_comparable = first.attenuation_db >= last.attenuation_db
        if is_comparable and not self.guard.alike(amplitudes, noise_mw):
            change_db = last.levels_dbm[0] - first.levels_dbm[0]
            raise Spoiled(f"the tone changed by {change_db:+.1f} dB. Check the cable")

    def read_coupling(self) -> None:
        """Read low tones, three times apart, beside the run's own."""
        bench, setup = self.bench, self.bench.setup
        spacing_hz = setup.line_spacing_hz
        top = min(_COUPLED_HZ, setup.sample_rate_hz / 8, self.highest_hz) / spacing_hz
        first = math.ceil(max(self.lowest_hz, 4 * setup.rbw_hz) / spacing_hz) | 1
        cycles = [first]
        while cycles[-1] < top:
            cycles.append(3 * cycles[-1] + 2)
        cycles = [c for c in cycles[:-1] if abs(c - setup.cycles) * spacing_hz > 4 * setup.rbw_hz]
        amplitude_lsb = setup.sine.amplitude / (len(cycles) + 1)
        if len(cycles) < 3 or amplitude_lsb < 2 or not bench.effort.spare_loads:
            return
        pattern = self.pattern(coupling.KIND, [setup.cycles, *cycles], amplitude_lsb)
        at_hz: Floats = np.array(pattern.described.frequencies_hz)

        def read() -> None:
            first = from_db(bench.read_at(coupling.KIND, [1] * len(at_hz), at_hz))
            self.guard.witness()
            again = from_db(bench.read_at("search", [1] * len(at_hz), at_hz))
            for tone_hz, pair in zip(at_hz, np.c_[first, again], strict=True):
                if not (
                    self.guard.alike(pair, 0) or self.guard.alike(pair, self._noise_at(tone_hz))
                ):
                    raise Spoiled(f"the tone at {format_hz(tone_hz)} did not read alike twice")

        self.take(pattern, read)

    def _noise_at(self, frequency_hz: float) -> float:
        beside_hz = np.full(4, self.beside_hz(frequency_hz))
        return float(np.mean(from_db(self.bench.read_at("search", [0] * 4, beside_hz)) ** 2))

    def close(self) -> None:
        """Find the tone again. Witnesses have too wide a filter to show a clock that creeps."""
        bench, setup = self.bench, self.bench.setup
        if not bench.effort.spare_readings:
            return
        narrow_hz, tone_hz = self.narrow_rbw_hz, setup.fundamental_hz
        highest_hz = min(max(harmonics_hz(setup).max(), tone_hz), self.highest_hz)
        allowed_hz = narrow_hz * max(_CREEP_RBWS * tone_hz / highest_hz, _TRACKED_RBWS)
        noise_mw = self.noise_mw(setup.attenuation_db, narrow_hz)
        allowed_hz += narrow_hz * np.sqrt(noise_mw / max(tone_mw(bench.loads).values()))

        def read() -> None:
            moved_hz = abs(peak_offset_hz(bench, tone_hz, noise_mw, narrow_hz))
            if moved_hz > allowed_hz:
                raise Spoiled(
                    f"the tone moved by {format_hz(moved_hz)} during the run. Lock the two "
                    "instruments to one reference, or set a wider analyzer.rbw_hz"
                )

        self.take(self.sine, read)
