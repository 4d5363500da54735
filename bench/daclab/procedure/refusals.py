"""Why a bench cannot work, and what to do about it.

A remedy names a key only if the user has set it, and never makes the run measure something else.
"""

import math

from daclab.config.model import Config
from daclab.errors import InputError
from daclab.model.readings import Setup
from daclab.units import format_hz
from daclab_drivers import AnalyzerLimits, SourceLimits


def move_tone(config: Config, verb: str, otherwise: str) -> str:
    """Advice on the frequency. If the planner chose it, there is no better one to be had."""
    keys = [key for key in ("cycles", "frequency_hz") if getattr(config.pattern, key)]
    return f"{verb} pattern.{keys[0]} or leave it out" if keys else otherwise


def lengthen(config: Config) -> str:
    """A longer pattern offers more frequencies, and lower ones."""
    return "raise pattern.k" if config.pattern.k else "use a source with a longer buffer"


def check_source(config: Config, limits: SourceLimits) -> None:
    if (config.dut.unary_bits or 0) > config.dut.bits:
        raise InputError("dut.unary_bits is more than dut.bits; correct it, or leave it out")
    if config.dut.bits > limits.word_bits:
        raise InputError(
            f"dut.bits is {config.dut.bits}, but the source's words have {limits.word_bits} bits; "
            "use a source with wider words"
        )
    if config.source.rate_hz > limits.max_sample_rate_hz:
        raise InputError(
            f"source.sample_rate_hz is {format_hz(config.source.rate_hz)}, but the source "
            f"stops at {format_hz(limits.max_sample_rate_hz)}; give the rate that the DAC runs "
            "at, or use a faster source"
        )


def check_limited_harmonics(config: Config, setup: Setup) -> None:
    if (limited := max(config.limits.harmonics_dbc, default=0)) > setup.harmonics:
        remedy = "raise measure.harmonics" if config.measure.harmonics else "ask for more harmonics"
        raise InputError(
            f"limits.harmonics_dbc: H{limited} is not read, since the run stops at "
            f"H{setup.harmonics}; {remedy}"
        )


def check_level(config: Config, setup: Setup, limits: AnalyzerLimits) -> None:
    level_dbm, pinned_db = setup.source_dbm, config.analyzer.attenuation_db
    if level_dbm is not None and level_dbm > limits.max_input_dbm:
        raise InputError(
            f"the sine would be {level_dbm:+.1f} dBm, over the analyzer's limit of "
            f"{limits.max_input_dbm:+g} dBm; use an analyzer that takes this level"
        )
    if pinned_db is None:
        return
    if pinned_db > limits.max_attenuation_db:
        raise InputError(
            f"analyzer.attenuation_db is {pinned_db:g}; the analyzer stops at "
            f"{limits.max_attenuation_db:g}, so lower it or leave it out"
        )
    if (step_db := limits.attenuation_step_db) and abs(math.remainder(pinned_db, step_db)) > 1e-9:
        raise InputError(
            f"analyzer.attenuation_db: use a multiple of the analyzer's {step_db:g} dB"
        )


def too_high(config: Config, setup: Setup, lowest_hz: float, highest_hz: float) -> InputError:
    """The top harmonic lies above the band. The remedy depends on what holds the tone up."""
    room_hz = highest_hz / setup.harmonics
    if room_hz < max(lowest_hz, setup.line_spacing_hz):
        by_analyzer = "use an analyzer that reads lower, or a digitizer"
        if setup.digitized:
            by_analyzer = "use method: meter, or a digitizer with a wider band"
        remedy = by_analyzer if room_hz < lowest_hz else lengthen(config)
    else:
        remedy = move_tone(config, "lower", lengthen(config))
    if config.measure.harmonics:
        remedy += ", or lower measure.harmonics if fewer will do"
    return InputError(
        f"harmonic {setup.harmonics} of {format_hz(setup.fundamental_hz)} would lie above "
        f"{format_hz(highest_hz)}, where the analyzer's range or that of source.sample_rate_hz "
        f"ends; {remedy}"
    )
