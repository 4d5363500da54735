"""Measuring the analyzer's level scale, with two-level patterns whose tones are known exactly.

Each cycle has four equal pulses, and so no fundamental. Widening one and narrowing the opposite one
makes a fundamental of any size. No static curve changes the ratios of those sizes, and whatever the
DAC adds at an edge is the same at all four pulses, and so cancels.
"""

from contextlib import suppress

import numpy as np

from daclab.model.arrays import Floats, Ints, from_db, to_db
from daclab.procedure.cost import Work
from daclab.procedure.guard import Spoiled, retaken
from daclab.procedure.guarded import GuardedBench
from daclab.procedure.self_test import alternating_codes
from daclab.stages.harmonics.patterns import calibration_of, pattern_of

_LEVELS, _REPEATS = 8, 2
SCALE_WORK = Work(loads=_LEVELS, readings=_LEVELS * _REPEATS)
# No whole fraction of a log amplifier's 10 dB stages, so the levels fall all over their ripple.
_STEP_DB = 7.3
# Noise moves a tone this far above it by about 0.03 dB.
_CLEAR_DB = 46.0
# Fewer levels say too little of the scale to replace the figure that was assumed.
_FEWEST_LEVELS = 4
# A level this far off is a pattern that did not play.
_MOST_ERROR_DB = 4.0
# A ripple's peak is root 2 times its sigma. A fifth is added, since the levels are few.
_PEAK_OF_SIGMA = 1.2 * np.sqrt(2)
# Readings that scatter by hundredths of a decibel cannot show a truer scale than this.
_LEAST_DB = 0.04


def _cycle(size: int, change: int, low_code: int, high_code: int) -> Ints:
    """The first pulse is wider by `change` samples at each edge, and the third as much narrower."""
    cycle = np.full(size, low_code, dtype=np.int64)
    for quarter, sign in enumerate((1, 0, -1, 0)):
        half = size // 16 + sign * change
        cycle[np.arange(-half, half) + quarter * size // 4] = high_code
    return cycle


def _errors_db(bench: GuardedBench) -> Floats:
    """Of each level that stands clear of the noise, from the strongest down."""
    setup, calibration = bench.setup, calibration_of(bench)
    size, per_lsb = 2**setup.k, calibration.per_lsb(1, setup.attenuation_db)
    # The floor is read beside the harmonics, and is taken to be the same under the tone.
    least = from_db(_CLEAR_DB) * np.sqrt(
        calibration.noise_mw(2, setup.attenuation_db, setup.rbw_hz)
    )
    changes = np.rint(size // 32 * from_db(-_STEP_DB * np.arange(_LEVELS))).astype(int)
    errors_db = []
    for change in sorted(set(changes.tolist()) - {0}, reverse=True):
        pattern = pattern_of(bench, "scale", _cycle(size, change, *alternating_codes(setup)))
        if (expected := pattern.tone_lsb * per_lsb) < least:
            break
        bench.play(pattern.kind, pattern.codes, pattern.described)
        bench.read([1], _REPEATS)
        (amplitudes,) = bench.loads[-1].tones().values()
        bench.guard.confirm("a tone of known size", amplitudes, (least / from_db(_CLEAR_DB)) ** 2)
        errors_db.append(float(to_db(amplitudes.mean() / expected)))
        if abs(errors_db[-1] - errors_db[0]) > _MOST_ERROR_DB:
            raise Spoiled(f"a tone of known size read {errors_db[-1] - errors_db[0]:+.1f} dB off")
    return np.array(errors_db)


def measure_scale(bench: GuardedBench) -> None:
    """At a station whose sine has been read. A scale that cannot be measured stays assumed."""
    with suppress(Spoiled):
        errors_db = retaken(bench, lambda: _errors_db(bench), attempts=2)
        if len(errors_db) >= _FEWEST_LEVELS:
            bench.learn("scale_db", max(_PEAK_OF_SIGMA * errors_db.std(ddof=1), _LEAST_DB))
