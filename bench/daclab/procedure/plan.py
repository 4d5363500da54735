"""Choose the pattern and the analyzer's settings, or say why the bench cannot work."""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from daclab.config.model import Config
from daclab.errors import InputError
from daclab.model.arrays import from_db
from daclab.model.pattern import check_cycles
from daclab.model.readings import Setup
from daclab.procedure.aliases import CLEAR_RBWS, alias_collides, clearance
from daclab.procedure.attenuator import attenuation_for
from daclab.procedure.bandwidths import check_offered
from daclab.procedure.declared_path import declared_gain
from daclab.procedure.instruments import Instruments, offers
from daclab.procedure.refusals import (
    check_level,
    check_limited_harmonics,
    check_source,
    lengthen,
    move_tone,
    too_high,
)
from daclab.procedure.stated_errors import stated_errors
from daclab.units import format_hz
from daclab_drivers import Analyzer, AnalyzerLimits, Source, SourceLimits

# Low enough to be static on most DACs, and just inside most analyzers' range.
_PREFERRED_HZ = 10e3
_PREFERRED_RBW_HZ = 10.0
# The level to allow for until it has been read, where the source does not know its own.
_ASSUMED_LEVEL_DBM = 10.0
# The share of the sample rate that harmonics may fill; interpolators are flat this far.
_USABLE_BAND = 0.4
_INTERPOLATION_HEADROOM_DB = 0.1
_AUDIO_HZ = 20e3
_MOST_STRETCHED_K = 24


@dataclass(frozen=True)
class Band:
    """Where the fundamental and its harmonics may lie."""

    lowest_hz: float
    highest_hz: float


def plan_source(config: Config, instruments: Instruments) -> Setup:
    """What every method needs to know of the DAC and its source."""
    source = instruments.source.limits
    check_source(config, source)
    setup = Setup(
        method=config.measure.method,
        bits=config.dut.bits,
        sample_rate_hz=config.source.rate_hz,
        k=6,
        cycles=1,
        harmonics=1,
        attenuation_db=0.0,
        rbw_hz=_PREFERRED_RBW_HZ,
        declared_gain=[1.0],
        margin=_margin(config),
        lowest_code=source.lowest_code(config.dut.bits),
        interpolation=config.dut.interpolation,
        analog_filter=config.dut.filter.model_dump() if config.dut.filter else None,
        notch=config.path.notch,
        bit_exact=source.bit_exact,
        unary_bits=config.dut.unary_bits,
        source_dbm=_top_level_dbm(instruments.source),
        errors=stated_errors(config, instruments),
        static_to_hz=config.dut.static_to_hz or 0.0,
    )
    if (digitizer := instruments.digitizer) is None:
        return setup
    rate_hz, stated_dbc = digitizer.sample_rate_hz, config.analyzer.accuracy.distortion_dbc
    return replace(
        setup,
        # A digitizer's input is seldom 50 ohms, so the source's own figure does not hold there.
        source_dbm=None,
        receiver_dbc=stated_dbc or digitizer.distortion_dbc,
        receiver_assumed=not (stated_dbc or digitizer.stated.distortion_dbc),
        digitized=True,
        digitizer_hz=rate_hz,
        digitizer_max_hz=rate_hz and digitizer.limits.max_hz,
        digitizer_max_s=rate_hz and digitizer.stated.max_samples / rate_hz,
        ranges_v=digitizer.ranges_v,
    )


def usable_band(setup: Setup, analyzer: AnalyzerLimits) -> Band:
    return Band(analyzer.min_hz, min(_USABLE_BAND * setup.sample_rate_hz, analyzer.max_hz))


def plan_level(config: Config, instruments: Instruments, setup: Setup) -> Setup:
    """The attenuation to start with, for a setup that has its `harmonics`."""
    analyzer = instruments.analyzer
    assert analyzer is not None
    check_limited_harmonics(config, setup)
    check_level(config, setup, analyzer.limits)
    check_offered(analyzer.limits, config.analyzer.rbw_hz)
    attenuation_db = config.analyzer.attenuation_db
    if attenuation_db is None:
        level_dbm = _ASSUMED_LEVEL_DBM if setup.source_dbm is None else setup.source_dbm
        attenuation_db = attenuation_for(level_dbm, analyzer.limits)
    attenuates = len(setup.ranges_v) > 1 if setup.digitized else offers(analyzer, "set_attenuation")
    return replace(setup, attenuation_db=attenuation_db, attenuates=attenuates)


def plan_tone(config: Config, instruments: Instruments, setup: Setup, lower_by: float = 1) -> Setup:
    """Frequency and analyzer settings, for a setup that has its `k` and `harmonics`.

    `lower_by` divides the frequency that would be preferred.
    """
    assert instruments.analyzer is not None
    analyzer, setup = instruments.analyzer.limits, plan_level(config, instruments, setup)
    band, rbw_hz = usable_band(setup, analyzer), _PREFERRED_RBW_HZ
    if setup.digitized:
        setup = _long_enough(config, instruments.source.limits, setup, band)
        rbw_hz = max(rbw_hz, analyzer.rbws_hz[0])
    rbw_hz = config.analyzer.rbw_hz or rbw_hz
    cycles = pinned_cycles(config, setup) or _cycles(config, setup, band, lower_by, rbw_hz)
    setup = replace(setup, cycles=cycles, flat_above_hz=analyzer.flat_above_hz)
    return _completed(config, instruments.analyzer, setup)


def is_pinned(config: Config) -> bool:
    """Whether the user has chosen the frequency."""
    return bool(config.pattern.cycles or config.pattern.frequency_hz)


def retuned(
    config: Config, analyzer: Analyzer, setup: Setup, frequency_hz: float, harmonics: int
) -> Setup | None:
    """The setup at this frequency or just under it, or None if the bench cannot work there."""
    cycles = int(frequency_hz / setup.line_spacing_hz + 1e-9)
    setup, first = replace(setup, harmonics=harmonics), cycles - 1 + cycles % 2
    counts: Iterable[int] = range(first, max(cycles - 12, 0), -2)
    # A frequency that fits exactly is one that has been chosen before.
    if setup.digitizer_hz and not math.isclose(frequency_hz, first * setup.line_spacing_hz):
        counts = _clearest_first(setup, range(first, max(min(cycles - 12, cycles * 7 // 8), 0), -2))
    for nearby in counts:
        with suppress(InputError):
            return _completed(config, analyzer, replace(setup, cycles=nearby))
    return None


def _completed(config: Config, analyzer: Analyzer, setup: Setup) -> Setup:
    """The setup with what follows from its frequency."""
    _check_frequencies(config, setup, usable_band(setup, analyzer.limits))
    setup = replace(
        setup,
        rbw_hz=_rbw_hz(config, setup, analyzer),
        declared_gain=declared_gain(config, setup).tolist(),
    )
    if setup.harmonics > 1 and alias_collides(setup):
        otherwise = "lower analyzer.rbw_hz" if config.analyzer.rbw_hz else lengthen(config)
        raise InputError(
            f"at {format_hz(setup.fundamental_hz)}, aliases of higher harmonics fall on those to "
            f"be read; {move_tone(config, 'change', otherwise)}"
        )
    return setup


def pinned_cycles(config: Config, setup: Setup) -> int | None:
    pattern = config.pattern
    if pattern.frequency_hz is None:
        return pattern.cycles
    if pattern.cycles:
        raise InputError("pattern.frequency_hz takes the place of pattern.cycles; remove one")
    return int(pattern.frequency_hz / setup.line_spacing_hz / 2) * 2 + 1


def _top_level_dbm(source: Source) -> float | None:
    """The full-scale sine's power in 50 ohms, where the source knows its volts."""
    if source.full_scale_vpp is None:
        return None
    return 10 * math.log10(source.full_scale_vpp**2 / 8 / 50 * 1000)


def _margin(config: Config) -> int:
    headroom_db = config.pattern.headroom_db
    if headroom_db is None:
        headroom_db = _INTERPOLATION_HEADROOM_DB if config.dut.interpolation > 1 else 0.0
    return math.ceil((2**config.dut.bits - 1) / 2 * (1 - float(from_db(-headroom_db))))


def safe_k(config: Config, limits: SourceLimits, usual: int) -> int:
    """`usual`, or less if that is safer. A count of cycles gives its frequency only with it."""
    return usual if config.pattern.cycles else min(usual, limits.safe_points.bit_length() - 1)


def plan_k(config: Config, limits: SourceLimits, least: int, usual: int) -> int:
    """The pattern has 2^k samples: the user's k, or the `usual` as far as memory allows."""
    k, most = config.pattern.k, limits.max_points.bit_length() - 1
    if most < least:
        raise InputError(
            f"the source holds {limits.max_points} points, and this run needs {2**least}; "
            "use method: meter, which needs no buffer"
        )
    if k is None:
        lowest_hz = min(_PREFERRED_HZ, (config.pattern.frequency_hz or math.inf) / 4)
        fine_enough = math.ceil(math.log2(config.source.rate_hz / lowest_hz))
        # Small DACs get a longer pattern, so that probes of a fraction of an LSB register.
        return min(max(safe_k(config, limits, usual), 14, min(fine_enough, 20)), most)
    if k < least:
        raise InputError(f"pattern.k is {k}, too short for this run; use {least} or more")
    if k > most:
        raise InputError(
            f"the source holds {limits.max_points} points, not 2^{k}; lower pattern.k to {most}"
        )
    return k


def _long_enough(config: Config, source: SourceLimits, setup: Setup, band: Band) -> Setup:
    """A fast DAC needs a long pattern for its tone to fit a narrow band."""
    needed = math.ceil(math.log2(4 * setup.harmonics * setup.sample_rate_hz / band.highest_hz))
    most = min(source.max_points.bit_length() - 1, _MOST_STRETCHED_K)
    return replace(setup, k=config.pattern.k or max(setup.k, min(needed, most)))


def _cycles(config: Config, setup: Setup, band: Band, lower_by: float, rbw_hz: float) -> int:
    """The odd count nearest the preferred frequency whose aliases miss the harmonics."""
    top_hz = band.highest_hz / 12
    if setup.digitized:
        # A digitizer's band is narrow, with hum at its foot. A sound card's is assumed at first.
        top_hz = min(band.highest_hz, math.inf if setup.digitizer_hz else _AUDIO_HZ) / 4
    if config.dut.filter:
        top_hz = min(top_hz, config.dut.filter.cutoff_hz)
    # Many harmonics start lower, which keeps the top ones static and lets them share sweeps.
    preferred_hz = _PREFERRED_HZ * min(max(15 / setup.harmonics, 0.25), 1)
    target_hz = min(preferred_hz, top_hz / max(setup.harmonics, 15)) / lower_by
    # At a low sample rate it goes higher, as far as there is room, sooner than narrow the filter.
    floor_hz = max(1.02 * band.lowest_hz, min(16 * rbw_hz, band.highest_hz / setup.harmonics / 2))
    first = max(int(target_hz / setup.line_spacing_hz), math.ceil(floor_hz / setup.line_spacing_hz))
    last = min(2 * first + 16, int(band.highest_hz / setup.harmonics / setup.line_spacing_hz))
    for cycles in _clearest_first(setup, range(first | 1, last + 1, 2)):
        clear_hz = config.analyzer.rbw_hz or min(rbw_hz, cycles * setup.line_spacing_hz / 16)
        if not alias_collides(replace(setup, cycles=cycles, rbw_hz=clear_hz)):
            return cycles
    return min(first | 1, max(last - 1 + last % 2, 1)) if first <= last else first | 1


def _clearest_first(setup: Setup, counts: range) -> Iterable[int]:
    """These counts of cycles, led by those near the first at which a digitizer folds least harm."""
    if not (setup.digitizer_hz and counts):
        return counts
    near = counts[: counts[0] // 16 + 2]
    near = near[:: len(near) // 96 + 1]
    return chain(
        sorted(near, key=lambda n: clearance(replace(setup, cycles=n)), reverse=True), counts
    )


def _check_frequencies(config: Config, setup: Setup, band: Band) -> None:
    fundamental_hz = setup.fundamental_hz
    if fundamental_hz < band.lowest_hz:
        raise InputError(
            f"the fundamental would be {format_hz(fundamental_hz)}, under the analyzer's "
            f"{format_hz(band.lowest_hz)}; {move_tone(config, 'raise', 'use a digitizer')}"
        )
    if setup.harmonics * fundamental_hz > band.highest_hz:
        raise too_high(config, setup, band.lowest_hz, band.highest_hz)
    try:
        check_cycles(setup.cycles, setup.k)
    except InputError as error:
        raise InputError(f"pattern.{error}") from None


def _rbw_hz(config: Config, setup: Setup, analyzer: Analyzer) -> float:
    limits = analyzer.limits
    widest_hz, wanted_hz = setup.fundamental_hz / CLEAR_RBWS, config.analyzer.rbw_hz
    offered = limits.rbws_hz or (0.1, 0.3, 1.0, 3.0, _PREFERRED_RBW_HZ)
    if wanted_hz is None:
        ideal_hz = min(_PREFERRED_RBW_HZ, widest_hz / 4)
        wanted_hz = max((rbw_hz for rbw_hz in offered if rbw_hz <= ideal_hz), default=offered[0])
        wanted_hz = quickest_rbw_hz(analyzer, replace(setup, rbw_hz=wanted_hz))
    if wanted_hz > widest_hz:
        remedy = move_tone(config, "raise", "use an analyzer with a narrower one, or a digitizer")
        remedy = "lower analyzer.rbw_hz" if config.analyzer.rbw_hz else remedy
        raise InputError(
            f"a bandwidth of {format_hz(wanted_hz)} cannot part harmonics "
            f"{format_hz(setup.fundamental_hz)} apart; {remedy}"
        )
    return wanted_hz


def quickest_rbw_hz(analyzer: Analyzer, setup: Setup, free_rbw_hz: float = 0.0) -> float:
    """The setup's bandwidth, or a wider one if that averages the noise down in less time.

    Up to `free_rbw_hz` the noise is too small to matter.
    """
    widest_hz = min(setup.line_spacing_hz, setup.fundamental_hz / 4) / CLEAR_RBWS
    wider_hz = [rbw_hz for rbw_hz in analyzer.limits.rbws_hz if setup.rbw_hz < rbw_hz <= widest_hz]
    tone_hz, dwell_s = np.array([setup.fundamental_hz]), 1 / setup.line_spacing_hz
    return min(
        [setup.rbw_hz, *wider_hz],
        key=lambda rbw_hz: (
            (rbw_hz + free_rbw_hz) * analyzer.measure_time_s(tone_hz, rbw_hz, dwell_s)
        ),
    )
