"""Playing sines for `spectrum`: finding the tone, and fitting the attenuator and the band to it."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from daclab.model.arrays import Floats, from_db, to_db
from daclab.model.readings import of_kind
from daclab.procedure.attenuator import STEP_DB
from daclab.procedure.guard import Beside, Noise, Pattern, Spoiled
from daclab.procedure.guarded import GuardedBench, is_refused
from daclab.procedure.tracking import peak_offset_hz, require_tone
from daclab.stages.spurs import coupling
from daclab.stages.spurs.coupling import Tones
from daclab.stages.spurs.lines import CLOCK, NARROWEST, SINE, tone_mw
from daclab.stages.spurs.places import clearance_hz, harmonics_hz, nyquist_hz, sines
from daclab.stages.spurs.planning import narrow_rbw_hz
from daclab.units import format_hz

# The finest step that most attenuators have, for a driver that does not say.
_FINE_STEP_DB = 2.0
# Where analyzers begin, for a driver that does not say.
_USUAL_LOWEST_HZ = (9e3, 100e3, 1e6)
# Noise is read up to this far from a line, in case the filter is wider than was asked.
_MOST_BESIDE_HZ = 10e3
# AC coupling takes nothing off above this: a corner of 200 kHz, which is high, leaves 0.01 dB.
_COUPLED_HZ = 4e6
# A line read this many bandwidths off loses half a decibel. The tone is found to the second figure.
_CREEP_RBWS, _TRACKED_RBWS = 0.2, 0.05


class Stimulus:
    """The run's sines, the band that the analyzer covers, and the noise beside the tone."""

    def __init__(self, bench: GuardedBench) -> None:
        self.bench, self.config, self.guard = bench, bench.config, bench.guard
        setup, limits = bench.setup, bench.analyzer.limits
        self.narrow_rbw_hz = narrow_rbw_hz(bench.config, bench.instruments, setup)
        self.sine = self.pattern(SINE, [setup.cycles], setup.sine.amplitude)
        self.lowest_hz = max(limits.min_hz, min(4 * self.narrow_rbw_hz, setup.fundamental_hz))
        #: With room for the difference between the two clocks.
        self.highest_hz = limits.max_hz * (1 - 2 * setup.errors.clock_tolerance)
        clear_hz = max(3 * setup.rbw_hz, min(clearance_hz(setup) / 16, _MOST_BESIDE_HZ))
        self._beside_hz = (clear_hz // setup.line_spacing_hz + 0.5) * setup.line_spacing_hz
        # Beside the tone, for each hertz of bandwidth and referred to no attenuation.
        self._noise_mw_hz = 0.0
        self.attenuator_step_db = limits.attenuation_step_db or _FINE_STEP_DB

    @property
    def band_hz(self) -> tuple[float, float]:
        """The part of the range up to half the sample rate that the analyzer reads."""
        return self.lowest_hz, min(nyquist_hz(self.bench.setup), self.highest_hz)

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

    def _noise_beside_mw(self, tone_hz: float) -> float:
        return self.bench.read_noise_mw(np.full(2, self.beside_hz(tone_hz)))

    def require_tone(self, tone_hz: float) -> None:
        require_tone(self.bench, tone_hz, self._noise_beside_mw(tone_hz))

    def find_tone(self) -> None:
        bench = self.bench

        def find() -> None:
            bench.set_clock(1.0)
            self._lock_on()
            bench.keep(CLOCK, [bench.clock_ratio])
            bench.keep(NARROWEST, [self.narrow_rbw_hz])
            noise_mw = self._noise_beside_mw(bench.setup.fundamental_hz)
            gain = bench.setup.rbw_hz * 10 ** (bench.setup.attenuation_db / 10)
            # Two readings may well fall low, and this figure only widens tolerances.
            self._noise_mw_hz = max(self._noise_mw_hz, 3 * noise_mw / gain)

        # A family of its own, so that the next sine too may answer an overload with attenuation.
        self.take(replace(self.sine, family="first"), self._find_lowest, find)
        setup = bench.setup
        # The hold moves power from the tone to its images, which reach the mixer all the same.
        held = np.sinc(setup.fundamental_hz / setup.interpolation / setup.sample_rate_hz)
        size = self.sine.tone_lsb / setup.sine.middle * held
        bench.full_scale_dbm = float(to_db(np.sqrt(max(tone_mw(bench.loads).values())) / size))

    def _lock_on(self) -> None:
        """The search keeps clear of the tone's image, and of the analyzer's own limits."""
        setup, limits = self.bench.setup, self.bench.analyzer.limits
        tone_hz, top_hz = setup.fundamental_hz, min(nyquist_hz(setup), self.highest_hz)
        room_hz = min(top_hz - tone_hz, tone_hz - limits.min_hz) / 2
        # Far enough from the tone for any clock, and towards the middle of the band.
        side = -1 if 2 * tone_hz > top_hz else 1
        far_hz = tone_hz + side * (setup.cycles // 8 + 0.5) * setup.line_spacing_hz
        self.bench.lock_on(np.array([far_hz]), room_hz, self.narrow_rbw_hz)

    def _find_lowest(self) -> None:
        bench = self.bench
        if bench.analyzer.limits.min_hz or not bench.effort.automatic_readings:
            return
        # Each lies just above a usual limit, so that a clock error cannot take it under.
        for lowest_hz in (self.lowest_hz, *(1.001 * hz for hz in _USUAL_LOWEST_HZ)):
            self.lowest_hz = min(lowest_hz, bench.setup.fundamental_hz)
            if not is_refused(lambda: bench.read_at("search", [0], np.array([self.lowest_hz]))):
                return

    def test_data_path(self) -> None:
        """At a frequency low enough for square waves. A small sine leaves too few codes to try."""
        bench, setup = self.bench, self.bench.setup
        if setup.sine.amplitude < setup.sine.middle / 5:
            return
        cycles = min(
            setup.cycles, int(min(2**setup.k / 32, self.highest_hz / 2 / setup.line_spacing_hz)) | 1
        )
        if cycles * setup.line_spacing_hz < self.lowest_hz:
            return
        with bench.tuned(cycles=cycles):
            bench.test_data_path()

    def fit_attenuation(self) -> None:
        """Use the attenuator's finest steps, or whole ones if the driver refuses those."""
        bench, setup = self.bench, self.bench.setup
        level_dbm = bench.full_scale_dbm + float(to_db(self.sine.tone_lsb / setup.sine.middle))
        if setup.source_dbm is None:
            bench.prepare(level_dbm)
        bench.fit_attenuation(level_dbm, self.attenuator_step_db)
        if is_refused(lambda: bench.prepare(level_dbm)):
            self.attenuator_step_db = STEP_DB
            bench.attenuate(STEP_DB * math.ceil(bench.setup.attenuation_db / STEP_DB))
            bench.prepare(level_dbm)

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
        if len(cycles) < 3 or amplitude_lsb < 2 or not bench.effort.automatic_loads:
            return
        pattern = self.pattern(coupling.KIND, [setup.cycles, *cycles], amplitude_lsb)
        at_hz: Floats = np.array(pattern.described.frequencies_hz)

        def read() -> None:
            first = from_db(bench.read_at(coupling.KIND, [1] * len(at_hz), at_hz))
            self.guard.witness()
            again = from_db(bench.read_at("search", [1] * len(at_hz), at_hz))
            for tone_hz, pair in zip(at_hz, np.c_[first, again], strict=True):
                beside = Beside(self.beside_hz(tone_hz))
                self.guard.confirm(f"the tone at {format_hz(tone_hz)}", pair, 0, beside)

        self.take(pattern, read)

    def close(self) -> None:
        """Find the tone again. Witnesses have too wide a filter to show a clock that creeps."""
        bench, setup = self.bench, self.bench.setup
        if not bench.effort.automatic_readings:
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
