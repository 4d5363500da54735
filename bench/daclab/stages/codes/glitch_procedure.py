"""Playing square waves across carries, at the highest frequency that the bench passes."""

from dataclasses import replace
from functools import partial

import numpy as np

from daclab.model.pattern import pulse_cycle
from daclab.model.readings import Load, Setup
from daclab.procedure.bandwidths import widest_within
from daclab.procedure.cost import Work
from daclab.procedure.guard import Spoiled
from daclab.procedure.guarded import GuardedBench
from daclab.procedure.instruments import offers
from daclab.procedure.plan import is_pinned, usable_band
from daclab.procedure.small_patterns import SMALL_SHARE, Frames
from daclab.procedure.tracking import require_tone
from daclab.stages.codes.glitch import (
    CARRY,
    GAUGE,
    NUMBERS,
    ODD_NUMBERS,
    PURPOSE,
    Glitches,
    Square,
)
from daclab.stages.harmonics.frequencies import RATIO, setup_at
from daclab_drivers import OverloadError

#: For the major carry and the one under it.
GLITCH_WORK = Work(0, 7, 26)
# A frame lies up to a fifteenth above its setup's frequency, and its H7 must still be in the band.
_HARMONICS_OF_ROOM = 8
# Noise is low at a high frequency, so a narrower filter would only cost time.
_RBW_HZ = 10.0
# The gauge of a very small DAC spans this many codes.
_LEAST_GAUGE_CODES = 4


class _Carries:
    """Square waves at the present station. A lost signal shows in the gauge, before or after."""

    def __init__(self, bench: GuardedBench) -> None:
        self._bench, self._frames = bench, Frames(bench, count=1)
        self._frame, count = next(self._frames), 2**bench.setup.bits
        self._tone_hz = self._frame.frequency_hz(bench.setup.sample_rate_hz)
        span = max(int(SMALL_SHARE * count), _LEAST_GAUGE_CODES)
        self._gauge = [count // 4, count // 4 + span]
        is_small = span <= SMALL_SHARE * count
        self._extra_db = bench.least_attenuation_db - bench.setup.attenuation_db if is_small else 0
        self._noise_mw = 0.0

    def _play(self, kind: str, codes: list[int]) -> None:
        frame = self._frame
        cycle = pulse_cycle(frame.size, frame.size // 2, *codes)
        about = Square(codes, frame.size, frame.cycles)
        self._bench.play(kind, self._frames.codes(cycle, frame), about, self._extra_db)

    def _read(self, numbers: tuple[int, ...]) -> Load:
        self._bench.read(numbers, extra_db=self._extra_db, fundamental_hz=self._tone_hz)
        return self._bench.loads[-1]

    def _confirm(self, first: Load, again: Load) -> None:
        for tone, amplitudes in again.tones().items():
            both = np.r_[first.tones()[tone], amplitudes]
            self._bench.guard.confirm(f"a {first.kind}, played twice,", both, self._noise_mw)

    def _open(self) -> Load:
        bench = self._bench
        self._play(GAUGE, self._gauge)
        # Midway between the frame's lines, near each harmonic.
        beside_hz = self._tone_hz * (np.array(NUMBERS) + 0.5 / self._frame.cycles)
        noise_mw = bench.read_noise_mw(beside_hz, self._extra_db)
        for number in (1, NUMBERS[-1]):
            bench.follow_clock(number * self._tone_hz, noise_mw)
            require_tone(bench, number * self._tone_hz, noise_mw)
        gauge = self._read(ODD_NUMBERS)
        leak_mw = self._frames.avoid_leaks(NUMBERS, lambda number: noise_mw, self._extra_db)
        # Four readings may show only a third of the noise.
        self._noise_mw = 3 * noise_mw + leak_mw
        return gauge

    def _read_carry(self, order: int) -> Load:
        """The carry of this order that lies next above mid-scale, or at it."""
        middle = 2 ** (self._bench.setup.bits - 1)
        code = middle | 2**order
        self._play(CARRY, [code - 1, code])
        return self._read(NUMBERS)

    def take(self, every_order: bool) -> None:
        bench, gauge = self._bench, self._open()
        top = bench.setup.bits - 1
        major = self._read_carry(top)
        # The areas of several bits can cancel in one carry, but hardly in two in a row.
        for order in reversed(range(top) if every_order else []):
            self._read_carry(order)
            found = Glitches(bench.setup, bench.loads)
            if not (found.is_seen(order) or found.is_seen(order + 1)):
                break
        self._confirm(major, self._read_carry(top))
        self._play(GAUGE, self._gauge)
        self._confirm(gauge, self._read(ODD_NUMBERS))


def _take(bench: GuardedBench, every_order: bool) -> None:
    clock_ratio = bench.clock_ratio
    try:
        _Carries(bench).take(every_order)
    except OverloadError as fault:
        raise Spoiled(str(fault)) from fault
    # The other stations were measured with the clock as it was.
    bench.set_clock(clock_ratio)


def _setups(bench: GuardedBench) -> list[Setup]:
    """The highest first, since a glitch's lines grow with frequency, and last the present one."""
    present_hz = bench.setup.fundamental_hz
    top_hz = usable_band(bench.setup, bench.analyzer.limits).highest_hz / _HARMONICS_OF_ROOM
    higher_hz = [] if is_pinned(bench.config) else [top_hz, top_hz / RATIO]
    wanted_hz = [hz for hz in higher_hz if hz > present_hz] + [present_hz]
    setups = list(filter(None, (setup_at(bench, hz, NUMBERS[-1], PURPOSE) for hz in wanted_hz)))
    if bench.config.analyzer.rbw_hz or not offers(bench.analyzer, "set_rbw"):
        return setups
    rbw_hz = widest_within(bench.analyzer.limits, _RBW_HZ)
    return [replace(setup, rbw_hz=max(setup.rbw_hz, rbw_hz)) for setup in setups]


def measure_glitches(bench: GuardedBench, every_order: bool = False) -> Glitches:
    """Read the major carry and, with `every_order`, lower ones for as long as they show a glitch.

    A run that has no reading of them goes on without, so a failure here is no fault.
    """
    found = Glitches(bench.setup, bench.loads)
    if bench.effort.automatic_loads and (not found or every_order):
        any(bench.tries(setup, partial(_take, bench, every_order)) for setup in _setups(bench))
    return Glitches(bench.setup, bench.loads)
