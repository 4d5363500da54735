"""`method: response`: step a tone across the band, and read it and its images."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from daclab.chain.analog import image_frequencies_hz
from daclab.model.arrays import Floats, from_db
from daclab.model.pattern import harmonics_of, spread
from daclab.model.readings import Setup
from daclab.procedure.aliases import CLEAR_RBWS
from daclab.procedure.guard import Noise, Pattern, retaken
from daclab.procedure.guarded import GuardedBench
from daclab.procedure.tracking import track
from daclab.stages.response.estimator import SteppedTone
from daclab.units import format_hz
from daclab_drivers.base import Step

IMAGES = 4
TONES_PER_BLOCK = 8
_TOP_OF_BAND = 0.4
# A curve puts most of its distortion in the harmonics up to here.
_MOST_FOLDED = 9


def _clear_of_folds(setup: Setup, cycles: int) -> int:
    """Near a simple fraction of the sample rate, a folded harmonic would beat with the tone."""
    size = 2**setup.k
    for nearby in range(cycles, max(cycles * 9 // 10, setup.cycles), -2):
        lines = (np.arange(3, _MOST_FOLDED + 1) * nearby + size // 2) % size - size // 2
        if np.abs(lines).min() * setup.line_spacing_hz > CLEAR_RBWS * setup.rbw_hz:
            return nearby
    return cycles


def _stepped_cycles(bench: GuardedBench, points: int) -> list[int]:
    """Equal ratios find the coupling's corner, and equal steps the filter's."""
    setup = bench.setup
    top_hz = min(
        _TOP_OF_BAND * setup.sample_rate_hz, bench.analyzer.limits.max_hz - setup.fundamental_hz
    )
    top = top_hz / setup.line_spacing_hz - 1
    steps = np.r_[
        np.geomspace(setup.cycles, top, points // 2 + 1)[:-1],
        np.linspace(setup.cycles, top, points - points // 2 + 1)[1:],
    ]
    first, *others = (np.rint(steps).astype(int) // 2 * 2 + 1).tolist()
    return sorted({first, *(_clear_of_folds(setup, cycles) for cycles in others)})


class _ToneSweep:
    """Takes the tones in blocks, and remembers what each read until it has been confirmed."""

    def __init__(self, bench: GuardedBench) -> None:
        self._bench, self._guard = bench, bench.guard
        bench.guard.accepts_moves = False
        # Half scale leaves room for an interpolator's overshoot.
        self._cycle = replace(bench.setup.sine, margin=2 ** (bench.setup.bits - 2)).cycle()
        self._amplitude_lsb = float(abs(harmonics_of(self._cycle, 1)[1]))
        self._noise_mw = 0.0
        # The highest tone so far that is clear of the noise, and the highest that was confirmed.
        self._clear_cycles = self._proved_cycles = bench.setup.cycles
        self._images: dict[int, Floats] = {}
        self._noises_mw: dict[int, float] = {}

    def _pattern(self, kind: str, cycles: int) -> Pattern:
        tone_hz, size = cycles * self._bench.setup.line_spacing_hz, self._amplitude_lsb
        return Pattern(
            kind, spread(self._cycle, cycles), SteppedTone(tone_hz, size), tone_hz, size, "tone"
        )

    def anchor(self) -> None:
        """No new tone's level is known beforehand, so the bench is proved on earlier ones.

        The higher of the two shows a clock that has slipped.
        """
        bench = self._bench

        def find() -> None:
            self._noise_mw = bench.lock_on()

        def read() -> Noise:
            return lambda tone: 3 * self._noise_mw

        for cycles in sorted({bench.setup.cycles, self._proved_cycles}):
            self._guard.take(
                self._pattern("anchor", cycles), read, None if self._noise_mw else find
            )
        retaken(bench, self._guard.silence)

    def _track(self, tone_hz: float) -> None:
        """The clock's error grows with frequency, so it is learnt again at each tone."""
        reach_hz = 2 * self._bench.setup.rbw_hz + 1e-5 * tone_hz
        track(self._bench, tone_hz, reach_hz, self._noise_mw)

    def _read_images(self, tone_hz: float) -> Floats:
        bench, setup = self._bench, self._bench.setup
        images_hz = image_frequencies_hz(tone_hz, setup.sample_rate_hz, setup.interpolation, IMAGES)
        images_hz = images_hz[images_hz + setup.fundamental_hz <= bench.analyzer.limits.max_hz]
        return from_db(bench.read_at("image", list(range(1, len(images_hz) + 1)), images_hz))

    def take(self, cycles: int) -> None:
        bench, setup, pattern = self._bench, self._bench.setup, self._pattern("tone", cycles)
        tone_hz, is_clear = pattern.tone_hz, False

        def read() -> Noise:
            nonlocal is_clear
            self._images[cycles] = self._read_images(tone_hz)
            (tone_dbm,) = bench.read_at("tone", [1], np.array([tone_hz]))
            beside_hz = np.array([tone_hz + setup.fundamental_hz / 2])
            noise_mw = 3 * max(
                self._noise_mw, from_db(bench.read_at("floor", [1], beside_hz)[0]) ** 2
            )
            is_clear = from_db(tone_dbm) ** 2 > 100 * noise_mw
            self._noises_mw[cycles] = noise_mw
            return lambda tone: noise_mw

        find, first = partial(self._track, tone_hz), len(bench.loads)
        self._guard.take(pattern, read, find)
        if not is_clear and bench.effort.automatic_loads:
            bench.spoil(first, "the tone is in the noise, as it would be on a faulty bench")
            self.anchor()
            self._guard.forget(tone_hz)
            self._guard.take(pattern, read, find)
        if is_clear:
            self._clear_cycles = cycles

    def _confirm(self, cycles: int) -> None:
        pattern, noise_mw = self._pattern("confirm", cycles), self._noises_mw[cycles]

        def read() -> Noise:
            pairs = np.c_[self._images[cycles], self._read_images(pattern.tone_hz)]
            for pair in pairs:
                self._guard.confirm(f"an image of {format_hz(pattern.tone_hz)}", pair, noise_mw)
            return lambda tone: noise_mw

        self._guard.take(pattern, read, partial(self._track, pattern.tone_hz), attempts=1)

    def block(self, every: list[int]) -> None:
        """Read each tone before the anchors and after, so that no one fault can cover both."""
        setup = self._bench.setup
        self._clear_cycles = self._proved_cycles
        for cycles in every:
            if cycles != setup.cycles:
                self._guard.forget(cycles * setup.line_spacing_hz)
            self.take(cycles)
        if self._bench.effort.automatic_loads:
            self.anchor()
            for cycles in every:
                self._confirm(cycles)
        self._proved_cycles = self._clear_cycles


def response_steps(bench: GuardedBench) -> Iterator[Step]:
    sweep = _ToneSweep(bench)
    yield "set up the analyzer", bench.prepare
    yield "find the tone", sweep.anchor
    if bench.effort.automatic_loads:
        yield "test each bit of the data path", bench.test_data_path
    highest = _stepped_cycles(bench, bench.config.measure.points)[-1]
    yield "read the highest tone and its images", partial(sweep.take, highest)


def measure_response(bench: GuardedBench) -> None:
    sweep = _ToneSweep(bench)
    sweep.anchor()
    bench.test_data_path()
    every = _stepped_cycles(bench, bench.config.measure.points)
    for first in range(0, len(every), TONES_PER_BLOCK):
        retaken(bench, partial(sweep.block, every[first : first + TONES_PER_BLOCK]))
