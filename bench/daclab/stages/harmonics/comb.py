"""The comb: a narrow pulse between two codes.

No static curve can change the ratios of its harmonics, so it measures the path. It also opens and
closes each station.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from daclab.model.arrays import to_db
from daclab.model.pattern import pulse_cycle
from daclab.model.readings import Load, Setup, of_kind
from daclab.procedure.guard import ATTEMPTS, Noise, Pattern, Spoiled
from daclab.procedure.guarded import GuardedBench
from daclab.procedure.plan import is_pinned
from daclab.procedure.self_test import alternating_codes
from daclab.stages.harmonics.frequencies import higher_setups
from daclab.stages.harmonics.patterns import (
    floor_of,
    noise_of,
    passes_of,
    pattern_of,
    read_passes,
    station_of,
)

# The pulse fills one part in this many of its cycle, so its first null lies at twice H16.
_PARTS = 32
# Within so many harmonics of a null, the comb is too weak to read.
_NEAR_NULL = 6
# An interferer this far under the comb, in power, moves it by under 0.1 dB.
_HARMLESS = 1e-4


def _comb(bench: GuardedBench, kind: str) -> Pattern:
    size = 2**bench.setup.k
    cycle = pulse_cycle(size, size // _PARTS, *alternating_codes(bench.setup))
    return pattern_of(bench, kind, cycle, "comb")


def _off_the_nulls(number: int) -> int:
    """This harmonic, or the nearest below at which the comb is strong."""
    place = number % _PARTS
    if number < _PARTS - _NEAR_NULL or _NEAR_NULL <= place <= _PARTS - _NEAR_NULL:
        return number
    return number - (place + _NEAR_NULL) % _PARTS


def take_comb(bench: GuardedBench, numbers: Iterable[int], attempts: int = ATTEMPTS) -> None:
    """Measure the path at these harmonics, follow the clock, and fit the attenuation."""
    pattern, wanted = _comb(bench, "comb"), sorted({_off_the_nulls(n) for n in numbers} - {1})
    top_hz, noise_mw = max(wanted, default=1) * pattern.tone_hz, 0.0

    def find() -> None:
        nonlocal noise_mw
        noise_mw = bench.lock_on()
        if wanted:
            bench.follow_clock(top_hz, noise_mw)

    def read() -> Noise:
        if bench.setup.notch:
            bench.read([1], 3 * bench.effort.passes)
        else:
            read_passes(bench, {0.0: passes_of(bench, wanted)})
        comb_mw = max(read.max() for read in bench.loads[-1].tones().values()) ** 2
        # Two readings may show only a third of the noise.
        return lambda tone: 3 * noise_mw + _HARMLESS * comb_mw * (tone.number > 1)

    load = bench.guard.take(pattern, read, find, attempts)
    bench.trust_clock(top_hz)
    _fit_level(bench, load)


def _fit_level(bench: GuardedBench, comb: Load) -> None:
    before_dbm = bench.full_scale_dbm
    per_lsb = max(
        amplitudes.mean() / abs(comb.played_lsb[tone.number])
        for tone, amplitudes in comb.tones(("tone", "witness")).items()
    )
    bench.full_scale_dbm = max(before_dbm, float(to_db(per_lsb * bench.setup.sine.amplitude)))
    bench.fit_attenuation(bench.full_scale_dbm)
    if bench.setup.source_dbm is None and bench.full_scale_dbm > before_dbm + 1:
        bench.prepare(bench.full_scale_dbm)


def take_comb_behind_notch(bench: GuardedBench, numbers: Iterable[int]) -> None:
    wanted = {_off_the_nulls(number) for number in numbers}

    def read() -> Noise:
        read_passes(bench, {0.0: passes_of(bench, wanted)})
        bench.read_floor([2, 2, 3])
        return floor_of(bench)

    bench.guard.take(_comb(bench, "comb"), read)


def find_tone(bench: GuardedBench, numbers: Iterable[int]) -> Setup:
    """Take the first comb, going higher if the path or the analyzer does not reach its tone.

    Returns the setup at which the tone was found.
    """
    may_move = bench.effort.automatic_loads and not (is_pinned(bench.config) or bench.setup.notch)
    planned, higher = bench.setup, higher_setups(bench) if may_move else []
    take = partial(take_comb, bench, list(numbers))
    if bench.tries(planned, partial(take, 1 if higher else ATTEMPTS)):
        return bench.setup
    reason = bench.spoiled[-1].spoiled
    for setup in [planned, *higher] if higher else []:
        if bench.tries(setup, partial(take, 2)):
            return replace(setup, attenuation_db=bench.setup.attenuation_db)
    raise Spoiled(reason)


def _witnessed(load: Load) -> float:
    return float(np.concatenate(list(load.tones(("witness",)).values())).mean())


def close_station(bench: GuardedBench) -> None:
    """Read the comb's top harmonic again. A clock that slips shows there first."""
    if not bench.effort.automatic_loads:
        return
    comb = of_kind(station_of(bench).loads, "comb")[-1]
    tone, before = max(comb.tones().items())
    noise, extra_db = noise_of(bench), max(tone.attenuation_db - bench.setup.attenuation_db, 0)

    def read() -> Noise:
        bench.read([tone.number], extra_db=extra_db)
        (now,) = bench.loads[-1].tones().values()
        if bench.effort.automatic_readings and not bench.setup.notch:
            # A change of gain moves the witnesses too, and the guard judges that itself.
            now = now * _witnessed(comb) / _witnessed(bench.loads[-1])
        if not bench.guard.alike(np.array([now[0], before.mean()]), noise(tone)):
            raise Spoiled(
                f"the comb's H{tone.number} changed by {to_db(now[0] / before.mean()):+.1f} dB "
                "during the run. Lock the two instruments to one reference, and check the cable"
            )
        return noise

    bench.guard.take(replace(_comb(bench, "closing"), extra_db=extra_db), read)
