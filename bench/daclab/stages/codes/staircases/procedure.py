"""Play the staircases over every code, and then again where a step is near a limit."""

import math

import numpy as np

from daclab.config.model import Limits
from daclab.model.curve import Curve
from daclab.model.readings import of_kind
from daclab.procedure.clock import Deadline
from daclab.procedure.guarded import GuardedBench
from daclab.stages.codes.staircases.climber import Climber
from daclab.stages.codes.staircases.estimator import every_step
from daclab.stages.codes.staircases.heights import rounding_share
from daclab.stages.codes.staircases.layout import KIND
from daclab.stages.codes.staircases.receiver import Option, Receiver
from daclab.stages.codes.staircases.traces import (
    LEAST_PERIODS,
    Unsteady,
)
from daclab.stages.probing.estimator import SignedHarmonics
from daclab_drivers import OverloadError

# Patterns are read until a code's noise is this small, if there is time.
_TARGET_SIGMA_LSB = 0.015
# A pass that would take longer than this settles for so many times the noise, in half the time.
_USUAL_PASS_S, _SLOW_BENCH = 185.0, 1.4
# With more noise than this in a code, the worst step's margin is over 0.7 LSB.
_MOST_SIGMA_LSB = 0.1
# The share of the time that the first pass plans for. The rest is for retakes and close steps.
_FIRST_PASS = 0.85
# The same for a pass that no round will follow, and for each round. The rest is for retakes.
_ONLY_PASS, _LATER_ROUND = 0.98, 0.9
# Each round of close steps halves the noise.
_ROUNDS = 3
# An instrument that is unfit for staircases shows it within so many patterns.
_FIRST_PATTERNS = 2
# A code's noise may be this share of the tightest limit, and is aimed at the second.
_MOST_OF_LIMIT, _AIM_OF_LIMIT = 1 / 12, 1 / 50


def _close_steps(curve: Curve, limits: Limits) -> np.ndarray:
    """The codes whose steps a limit cannot yet decide. None, if some step surely fails."""
    assert curve.dnl_margin_lsb is not None
    dnl_lsb, margin_lsb = curve.dnl_lsb, curve.dnl_margin_lsb
    over_lsb = np.full(len(dnl_lsb), -np.inf)
    if limits.dnl_lsb:
        over_lsb = np.abs(dnl_lsb) - limits.dnl_lsb
    if limits.monotonic:
        over_lsb = np.maximum(over_lsb, -1 - dnl_lsb)
    first, last = limits.codes or (0, len(dnl_lsb))
    over_lsb[(curve.code <= first) | (curve.code > last)] = -np.inf
    return np.flatnonzero((np.abs(over_lsb) <= margin_lsb) & ~(over_lsb > margin_lsb).any())


def _climb(
    bench: GuardedBench,
    receiver: Receiver,
    option: Option,
    signed: SignedHarmonics,
    deadline: Deadline,
    sigma_lsb: float,
) -> None:
    climber, layout, limits = Climber(bench, receiver, option), option.layout, bench.config.limits

    def each_pattern(groups: list[list[int]], sigma_lsb: float, deadline: Deadline) -> None:
        aims = (sigma_lsb, deadline.within(_USUAL_PASS_S)), (_SLOW_BENCH * sigma_lsb, deadline)
        for done, first_codes in enumerate(groups):
            share = 1 / (len(groups) - done) / bench.clock.slowness
            periods = max(
                receiver.periods_within(layout, share * end.left_s, climber.periods_for(aim_lsb))
                for aim_lsb, end in aims
            )
            climber.take(first_codes, periods)

    if not (limits.dnl_lsb or limits.monotonic):
        each_pattern(layout.groups(bench.setup), sigma_lsb, deadline.share(_ONLY_PASS))
        return
    each_pattern(layout.groups(bench.setup), sigma_lsb, deadline.share(_FIRST_PASS))
    for _ in range(_ROUNDS):
        curve = every_step(bench.setup, bench.loads, signed).curve
        close = _close_steps(curve, limits)
        # A step has a code on each side, so a window touches it from its first code to one past.
        groups = [
            [first for first in group if ((close >= first) & (close <= first + layout.cells)).any()]
            for group in layout.groups(bench.setup)
        ]
        groups, sigma_lsb = list(filter(None, groups)), sigma_lsb / 2
        least_s = len(groups) * receiver.pattern_time_s(layout, LEAST_PERIODS)
        this_round = deadline.share(_LATER_ROUND)
        if not groups or not this_round.allows(least_s * bench.clock.slowness):
            return
        each_pattern(groups, sigma_lsb, this_round)


def measure_staircases(
    bench: GuardedBench,
    receiver: Receiver,
    signed: SignedHarmonics,
    deadline: Deadline,
    target_sigma_lsb: float,
) -> bool:
    """False, with nothing kept, if the bench cannot show single cells well enough in the time."""
    config, limit_lsb = bench.config, bench.config.limits.defect_lsb or 0.0
    # A loose limit on INL must not loosen the steps, if they have a limit of their own.
    target_sigma_lsb = min(target_sigma_lsb, _AIM_OF_LIMIT * limit_lsb)
    target_sigma_lsb = max(target_sigma_lsb, (config.measure.band_lsb or 0) / 20, _TARGET_SIGMA_LSB)
    most_lsb = max(_MOST_SIGMA_LSB, target_sigma_lsb, _MOST_OF_LIMIT * limit_lsb)
    first = len(bench.loads)
    with receiver.prepared(bench):
        least_s = min(map(receiver.time_s, receiver.layouts()), default=math.inf)
        # A plan may have been made before the digitizer's rate was known. One pass is always made.
        seconds = max(_FIRST_PASS * deadline.left_s / bench.clock.slowness, 1.3 * least_s)
        layouts = [each for each in receiver.layouts() if receiver.time_s(each) <= seconds]
        options = list(receiver.survey(bench, layouts)) if layouts else []
        if (choice := receiver.best(options, target_sigma_lsb, seconds)) is None:
            return False
        option, periods = choice
        rounding_lsb = rounding_share(bench.setup) * (option.layout.cells / 2 + option.layout.gap)
        if math.hypot(option.code_sigma_lsb(periods), rounding_lsb) > most_lsb:
            return False
        try:
            _climb(bench, receiver, option, signed, deadline, target_sigma_lsb)
        except (Unsteady, OverloadError) as fault:
            if len(of_kind(bench.loads[first:], KIND)) > _FIRST_PATTERNS:
                raise
            bench.spoil(first, str(fault))
            return False
    return True
