"""Single codes by staircases where the bench allows, and otherwise by toggles."""

import math
from dataclasses import replace

from daclab.config.model import Config
from daclab.model.readings import Setup
from daclab.procedure.clock import Deadline
from daclab.procedure.cost import Work
from daclab.procedure.effort import Effort, efforts_for
from daclab.procedure.guarded import GuardedBench
from daclab.procedure.instruments import Instruments, offers
from daclab.stages.codes import procedure as toggles
from daclab.stages.codes.glitch_procedure import GLITCH_WORK, measure_glitches
from daclab.stages.codes.staircases.captures import Captures
from daclab.stages.codes.staircases.procedure import measure_staircases
from daclab.stages.codes.staircases.receiver import Receiver
from daclab.stages.codes.staircases.slow_check import CHECK_S, check_slowly
from daclab.stages.codes.staircases.zero_span import ZeroSpan
from daclab.stages.probing.procedure import Probed

# A digitizer with one range is as a rule a fine one, which needs little averaging.
_SOUND_CARD_TIME_S = 540.0
# Up to this width an analyzer toggles every step, at a far lower frequency than zero span needs.
_TOGGLED_BITS = 8
# The quickest staircases may take this share of a run. The harmonics need the rest.
_MOST_SHARE = 0.6
# About what choosing the carrier takes.
_SURVEY_S = 10.0


def _receiver(instruments: Instruments, setup: Setup) -> Receiver | None:
    analyzer = instruments.analyzer
    if analyzer is None or not efforts_for(instruments)[0].automatic_loads:
        return None
    if instruments.digitizer:
        return Captures(instruments, setup)
    has_zero_span = analyzer.limits.zero_span_points and offers(analyzer, "zero_span")
    knows_its_filter = analyzer.limits.rbws_hz or offers(analyzer, "set_rbw")
    is_wide = setup.bits > _TOGGLED_BITS
    return ZeroSpan(instruments, setup) if has_zero_span and knows_its_filter and is_wide else None


def with_route(config: Config, instruments: Instruments, setup: Setup) -> Setup:
    """The setup with the least cost of staircases, if the bench can take them in the time."""
    receiver = _receiver(instruments, setup)
    if receiver is None or not (layouts := receiver.layouts()):
        return setup
    quickest = min(layouts, key=receiver.time_s)
    least_s = receiver.time_s(quickest) + _SURVEY_S + CHECK_S
    # A digitizer's run is lengthened for them, unless the user has set its time.
    allowed_s = config.measure.max_time_s or (math.inf if setup.digitized else toggles.USUAL_TIME_S)
    if least_s > _MOST_SHARE * allowed_s:
        return setup
    return replace(setup, staircases=quickest.pattern_count(setup), staircases_s=least_s)


def infers_steps(setup: Setup) -> bool:
    return not setup.staircases and setup.bits > _TOGGLED_BITS


def usual_time_s(setup: Setup) -> float:
    is_quiet = setup.digitized and setup.staircases and len(setup.ranges_v) < 2
    return _SOUND_CARD_TIME_S if is_quiet else toggles.USUAL_TIME_S


def steps_work(setup: Setup, effort: Effort) -> Work:
    """The least that `measure_steps` does."""
    if setup.staircases:
        return GLITCH_WORK + Work(timed_loads=setup.staircases, timed_s=setup.staircases_s)
    return toggles.steps_work(setup, effort)


def measure_steps(
    bench: GuardedBench, probed: Probed, deadline: Deadline, target_sigma_lsb: float = 0.0
) -> None:
    """A sigma of `target_sigma_lsb` in a single step is not worth more time."""
    with bench.tuned(probed.main):
        receiver = _receiver(bench.instruments, bench.setup) if bench.setup.staircases else None
        if receiver:
            if measure_glitches(bench).areas.same_sign_lsb_s.any():
                # These are in the harmonics too, whose band needs the area of every carry.
                measure_glitches(bench, every_order=True)
            check_slowly(bench, probed.candidates)
            if measure_staircases(bench, receiver, probed.harmonics, deadline, target_sigma_lsb):
                return
            # The plan kept no time for toggles, and they need their least to give a curve.
            least_s = bench.time_s(toggles.steps_work(bench.setup, bench.effort))
            deadline = Deadline(bench.clock, max(deadline.at_s, bench.clock.elapsed_s + least_s))
        toggles.measure_steps(bench, probed, deadline, target_sigma_lsb)
