"""Having a notch put in."""

import numpy as np

from daclab.procedure.guard import Spoiled
from daclab.procedure.guarded import GuardedBench
from daclab.units import format_hz

# With less, the notch gains no more than one step of the attenuator would.
_LEAST_DEPTH_DB = 10
# What is left of the fundamental behind a notch wanders with the notch's tuning.
_SLACK_DB = 6.0


def insert_notch(bench: GuardedBench) -> None:
    """Ask for the filter, and see that it went in only now: it may have been in all along."""
    tone_hz, before_dbm = bench.setup.fundamental_hz, bench.guard.proved_dbm
    bench.ask_for_notch(tone_hz)
    require_notched(bench, before_dbm)
    bench.guard.forget(tone_hz)
    bench.guard.slack_db = _SLACK_DB


def require_notched(bench: GuardedBench, before_dbm: float) -> float:
    """The decibels that the filter takes off a fundamental which read this without it."""
    tone_hz = bench.setup.fundamental_hz
    after_dbm = bench.read_at("search", [1], np.array([tone_hz]))[0]
    if before_dbm - after_dbm < _LEAST_DEPTH_DB:
        raise Spoiled(
            f"the filter took {before_dbm - after_dbm:.1f} dB off the fundamental, and should "
            f"take {_LEAST_DEPTH_DB} or more. Start with it out, put it in when asked, and "
            f"tune it to {format_hz(tone_hz)}."
        )
    return float(before_dbm - after_dbm)
