"""Playing whole cycles at the present station, and reading their harmonics."""

import math
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from daclab.model.arrays import Ints, from_db, to_db
from daclab.model.floor import Floor
from daclab.model.pattern import harmonics_of, pulse_cycle, spread
from daclab.model.readings import Played, Station, stations
from daclab.procedure.guard import Noise, Pattern, Spoiled, retaken
from daclab.procedure.guarded import GuardedBench
from daclab.stages.harmonics.calibration import MAIN, Calibration
from daclab.stages.harmonics.wrap import WRAP_ROLE
from daclab_drivers import OverloadError

# An analyzer that adds harmonics this large, or compresses the tone this much, is overloaded.
_OVERLOAD_DBC, _COMPRESSION_DB = -35, 1.0
# The comb, which is the weakest pattern to come before a quiet one, is 28 dB under a sine.
_QUIET_DB = 40
# The nearest line that shows a gap lies this many bandwidths from the tone.
_CLEAR_RBWS = 8

#: How often to read each harmonic, by decibels of extra attenuation and then by number.
Schedule = Mapping[float, Mapping[int, int]]


def station_of(bench: GuardedBench) -> Station:
    """The loads so far at the present frequency and purpose."""
    found = stations(bench.setup, bench.loads, bench.setup.purpose)
    return next(each for each in found if each.setup.cycles == bench.setup.cycles)


def calibration_of(bench: GuardedBench) -> Calibration:
    return Calibration(*station_of(bench))


def noise_of(bench: GuardedBench) -> Noise:
    return calibration_of(bench).noise


def floor_of(bench: GuardedBench) -> Noise:
    """As `noise_of`, for a station whose sine has not been read yet."""
    floor, tone_hz = Floor(station_of(bench).loads), bench.setup.fundamental_hz
    return lambda tone: (
        tone.rbw_hz * floor.density_mw_hz(tone.number * tone_hz, tone.attenuation_db)
    )


def pattern_of(
    bench: GuardedBench, kind: str, cycle: Ints, family: str = "sine", lead: float = 0.0
) -> Pattern:
    """One cycle at the present frequency, with the harmonics that it really holds."""
    setup = bench.setup
    played = harmonics_of(cycle, setup.harmonics, lead)
    described = Played(played.real.tolist(), played.imag.tolist())
    codes = spread(cycle, setup.cycles)
    return Pattern(kind, codes, described, setup.fundamental_hz, abs(played[1]), family)


def plain_sine(bench: GuardedBench) -> Pattern:
    return pattern_of(bench, "sine", bench.setup.sine.cycle())


def passes_of(bench: GuardedBench, numbers: Iterable[int]) -> dict[int, int]:
    """Harmonics past the main ones are too many to read twice, and each matters little."""
    return {number: bench.effort.passes if number <= MAIN else 1 for number in numbers}


def read_passes(bench: GuardedBench, schedule: Schedule, rbw_hz: float | None = None) -> None:
    """Read in two passes, the second in reverse order, with a witness between them."""

    def read(part: Schedule, extras_db: list[float]) -> None:
        for extra_db in extras_db:
            counts = sorted(part[extra_db].items())
            for repeat in range(max(count for _, count in counts)):
                due = [number for number, count in counts if count > repeat]
                bench.read(due, extra_db=extra_db, rbw_hz=rbw_hz)

    order = sorted(extra_db for extra_db, counts in schedule.items() if counts)
    has_repeats = any(count > 1 for counts in schedule.values() for count in counts.values())
    if bench.effort.passes == 1 or not has_repeats:
        read(schedule, order)
        return
    read({db: {n: c - c // 2 for n, c in each.items()} for db, each in schedule.items()}, order)
    bench.guard.witness(order[-1], rbw_hz)
    read({db: {n: c // 2 for n, c in each.items()} for db, each in schedule.items()}, order[::-1])


def refuse_overload(bench: GuardedBench) -> None:
    """Some analyzers flag none. It shows as a strong reading that moves with the attenuator."""
    load, attenuation_db = bench.loads[-1], bench.setup.attenuation_db
    tones = {tone: read.mean() for tone, read in load.tones(("tone", "witness")).items()}
    strong = from_db(bench.full_scale_dbm + _OVERLOAD_DBC)
    for tone, amplitude in tones.items():
        alike = [found for other, found in tones.items() if other.number == tone.number]
        compressed = tone.number == 1 and to_db(max(alike) / amplitude) > _COMPRESSION_DB
        distorted = tone.number > 1 and amplitude > max(strong, 2 * min(alike))
        if tone.attenuation_db == attenuation_db and (compressed or distorted):
            raise OverloadError(f"the analyzer distorts badly at {attenuation_db:g} dB")


def read_fundamental(
    bench: GuardedBench, steps_db: Iterable[float], find: Callable[[], object] | None = None
) -> None:
    """Take the size of an LSB from the plain sine, without reading its harmonics."""

    def read() -> Noise:
        for extra_db in (0.0, *steps_db):
            bench.read([1], 3 * bench.effort.passes - 2, extra_db=extra_db)
        return lambda tone: 0.0

    bench.guard.take(plain_sine(bench), read, find)


def take_quiet(bench: GuardedBench, read: Callable[[], None]) -> None:
    """Read while a 1 LSB square wave plays, above all the harmonics."""
    setup = bench.setup
    periods, middle = 2 ** setup.harmonics.bit_length(), 2 ** (setup.bits - 1)
    period = pulse_cycle(2**setup.k // periods, 2**setup.k // periods // 2, middle, middle + 1)
    pattern = pattern_of(bench, "quiet", np.tile(period, periods))

    def once() -> None:
        bench.play(pattern.kind, pattern.codes, pattern.described)
        tone_dbm = bench.read_at("search", [1], np.array([setup.fundamental_hz]))[0]
        if tone_dbm > bench.full_scale_dbm - _QUIET_DB:
            raise Spoiled(f"the tone stayed at {tone_dbm:.0f} dBm when another pattern was sent")
        read()

    retaken(bench, once)


def read_wrap_lines(bench: GuardedBench) -> None:
    """Look for a gap at the wrap while the plain sine plays, unless it has too few cycles."""
    setup = bench.setup
    nearest = math.ceil(_CLEAR_RBWS * setup.rbw_hz / setup.line_spacing_hz)
    lines = nearest * np.arange(1, 5)
    at_hz = (setup.cycles + lines) * setup.line_spacing_hz
    if setup.cycles > 2 * lines[-1]:
        bench.read_at(WRAP_ROLE, lines.tolist(), at_hz)
