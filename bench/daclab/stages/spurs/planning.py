"""The pattern, the filters and the time of a `spectrum` run."""

import math
from dataclasses import replace

import numpy as np

from daclab.config.model import Config
from daclab.errors import InputError
from daclab.model.readings import Setup
from daclab.procedure.bandwidths import bandwidths_hz, widest_within
from daclab.procedure.cost import Work, allowed_time_s
from daclab.procedure.effort import Effort, efforts_for
from daclab.procedure.instruments import Instruments, offers
from daclab.procedure.plan import is_pinned, pinned_cycles, plan_k, plan_level, safe_k
from daclab.procedure.self_test import self_test_work
from daclab.stages.spurs.lines import steps_attenuator
from daclab.stages.spurs.places import clearance_hz, harmonics_hz, nyquist_hz
from daclab.units import format_hz
from daclab_drivers import AnalyzerLimits
from daclab_drivers.analyzers.tracing import Tracing

# Time to search to about -60 dBc by single readings, and what a notch needs besides.
_USUAL_TIME_S, _NOTCH_TIME_S = 120.0, 45.0
# As many as the other methods read, or as a data sheet's THD takes, where a person reads each.
_HARMONICS, _FEW_HARMONICS = 15, 5
# Lines are read with a filter that is quick, and weak ones with one that is narrow.
_QUICK_RBW_HZ, _WIDEST_RBW_HZ, _NARROW_RBW_HZ = 100.0, 300.0, 10.0
# The narrow filter may take this many times as long as the quick one, as its noise is a tenth.
_SLOWER = 10
# Noise is read midway between two lines, which must then be this many bandwidths apart.
_APART_RBWS = 8
# Two tones near the one must be told from each other, and from their products.
_TONE_RBWS = 32
# Unless it is given, the tone is this share of the sample rate: no low harmonic folds onto another.
_USUAL_SHARE = 0.0237
# Patterns have 2^k points. The longest is for a tone so low that shorter ones cannot set it.
_LEAST_K, _USUAL_K, _MOST_K = 8, 16, 20
#: Four passes over the tones that measure a notch, the two shortest scans, and the checks.
NOTCH_WORK = Work(loads=2, readings=4 * 18 + 2 * 50 + 30)


def narrow_rbw_hz(config: Config, instruments: Instruments, setup: Setup) -> float:
    """The filter for weak lines."""
    analyzer, effort = instruments.analyzer, efforts_for(instruments)[0]
    assert analyzer is not None
    if config.analyzer.rbw_hz or not (effort.automatic_readings and offers(analyzer, "set_rbw")):
        return setup.rbw_hz
    least_hz = widest_within(analyzer.limits, min(_NARROW_RBW_HZ, setup.rbw_hz))
    tone_hz, dwell_s = np.array([setup.fundamental_hz]), 1 / setup.line_spacing_hz

    def time_s(rbw_hz: float) -> float:
        return analyzer.measure_time_s(tone_hz, rbw_hz, dwell_s)

    # A swept filter slows as the square of its bandwidth.
    choices = (hz for hz in bandwidths_hz(analyzer.limits) if least_hz <= hz < setup.rbw_hz)
    return next(
        (hz for hz in choices if time_s(hz) <= _SLOWER * time_s(setup.rbw_hz)), setup.rbw_hz
    )


def _k(config: Config, instruments: Instruments, tone_hz: float) -> int:
    """Long enough to set the tone finely, and short enough that a reading need not wait for it."""
    rate_hz, limits = config.source.rate_hz, instruments.source.limits
    checked = plan_k(config, limits, _LEAST_K, _USUAL_K)
    if config.pattern.k:
        return checked
    # The pattern repeats at least 40 times a second, unless that leaves it under 2048 points.
    k = min(max(int(math.log2(rate_hz / 40)), 11), safe_k(config, limits, _USUAL_K))
    if not config.pattern.cycles:
        # With 48 cycles or more, an odd number of them comes within 2 % of the tone asked for.
        k = max(k, min(math.ceil(math.log2(48 * rate_hz / tone_hz)), _MOST_K))
    return min(k, limits.max_points.bit_length() - 1)


def _cycles(config: Config, setup: Setup, limits: AnalyzerLimits, tone_hz: float) -> int:
    pattern, half = config.pattern, 2 ** (setup.k - 1)
    pinned = pinned_cycles(config, setup)
    if pattern.cycles and (pattern.cycles % 2 == 0 or pattern.cycles >= half):
        raise InputError(f"pattern.cycles is {pattern.cycles}; give an odd number under {half}")
    if tone_hz > nyquist_hz(setup):
        raise InputError(
            f"pattern.frequency_hz is {format_hz(tone_hz)}; lower it to half of "
            f"source.sample_rate_hz, {format_hz(nyquist_hz(setup))}, or less"
        )
    cycles = min(pinned or int(tone_hz / setup.line_spacing_hz / 2) * 2 + 1, half - 1)
    if not limits.min_hz <= cycles * setup.line_spacing_hz <= limits.max_hz:
        remedy = "change" if is_pinned(config) else "set"
        raise InputError(
            f"the tone would be at {format_hz(cycles * setup.line_spacing_hz)}, which the analyzer "
            f"does not read; {remedy} pattern.{'cycles' if pattern.cycles else 'frequency_hz'}"
        )
    return cycles


def _rbw_hz(config: Config, setup: Setup, limits: AnalyzerLimits, effort: Effort) -> float:
    clear_hz = clearance_hz(setup)
    ideal_hz = max(setup.line_spacing_hz, min(_APART_RBWS * _QUICK_RBW_HZ, clear_hz)) / _APART_RBWS
    most_hz = _WIDEST_RBW_HZ if effort.automatic_readings else _NARROW_RBW_HZ
    rbw_hz = config.analyzer.rbw_hz or widest_within(
        limits, min(ideal_hz, most_hz, setup.fundamental_hz / _TONE_RBWS)
    )
    if 4 * rbw_hz > clear_hz:
        remedy = (
            "lower analyzer.rbw_hz" if config.analyzer.rbw_hz else "change pattern.frequency_hz"
        )
        raise InputError(
            f"at {format_hz(setup.fundamental_hz)} the tone and its harmonics come within "
            f"{format_hz(clear_hz)} of each other, which a bandwidth of {format_hz(rbw_hz)} cannot "
            f"part; {remedy}"
        )
    return rbw_hz


def plan_spectrum(config: Config, instruments: Instruments, setup: Setup) -> Setup:
    analyzer = instruments.analyzer
    assert analyzer is not None
    limits, effort = analyzer.limits, efforts_for(instruments)[0]
    if setup.sine.amplitude < 1:
        raise InputError(f"pattern.headroom_db leaves no sine in {setup.bits} bits; lower it")
    harmonics = config.measure.harmonics or (
        _HARMONICS if effort.automatic_readings else _FEW_HARMONICS
    )
    usual_hz = _USUAL_SHARE * min(setup.sample_rate_hz, 2 * limits.max_hz)
    if config.dut.filter:
        usual_hz = min(usual_hz, config.dut.filter.cutoff_hz / 5)
    tone_hz = config.pattern.frequency_hz or max(usual_hz, 1.5 * limits.min_hz)
    setup = replace(setup, k=_k(config, instruments, tone_hz), harmonics=harmonics)
    setup = plan_level(config, instruments, setup)
    setup = replace(setup, cycles=_cycles(config, setup, limits, tone_hz))
    setup = replace(setup, rbw_hz=_rbw_hz(config, setup, limits, effort))
    if setup.notch and not (
        effort.automatic_readings and steps_attenuator(setup) and offers(analyzer, "set_rbw")
    ):
        raise InputError(
            "with method: spectrum, path.notch needs a spectrum analyzer whose driver sets its "
            "attenuator and its bandwidth; remove path.notch"
        )
    max_time_s(config, instruments, setup)
    return setup


def least_work(instruments: Instruments, setup: Setup) -> Work:
    """Every figure once, with the coarsest search."""
    effort, lines = efforts_for(instruments)[0], len(harmonics_hz(setup))
    if not effort.automatic_readings:
        return Work(loads=2, readings=3 * lines + 30)
    search_readings = 150 if isinstance(instruments.analyzer, Tracing) else 400
    work = Work(loads=5, readings=6 * lines + search_readings)
    if effort.automatic_loads:
        work += self_test_work(setup.bits)
    return work + NOTCH_WORK if setup.notch else work


def least_time_s(config: Config, instruments: Instruments, setup: Setup) -> float:
    lone = replace(setup, harmonics=1)
    narrow = replace(lone, rbw_hz=narrow_rbw_hz(config, instruments, setup))
    narrow_s = Work(readings=setup.harmonics + 30).time_s(instruments, narrow)
    return least_work(instruments, setup).time_s(instruments, lone) + narrow_s


def max_time_s(config: Config, instruments: Instruments, setup: Setup) -> float:
    usual_s = _USUAL_TIME_S + (_NOTCH_TIME_S if setup.notch else 0)
    return allowed_time_s(config, least_time_s(config, instruments, setup), usual_s)
