"""The frequencies that a run can move to."""

import math
from dataclasses import replace

import numpy as np

from daclab.model.readings import Setup
from daclab.procedure.guarded import GuardedBench
from daclab.procedure.plan import retuned, usable_band

#: The ratio between frequencies that are tried. It keeps one's harmonics off the other's.
RATIO = 3.2


def setup_at(
    bench: GuardedBench, frequency_hz: float, harmonics: int, purpose: str
) -> Setup | None:
    """The present setup at another frequency, or None if the bench cannot work there."""
    setup = replace(bench.setup, purpose=purpose)
    return retuned(bench.config, bench.analyzer, setup, frequency_hz, harmonics)


def harmonics_that_fit(bench: GuardedBench, frequency_hz: float) -> int:
    return int(usable_band(bench.setup, bench.analyzer.limits).highest_hz / frequency_hz)


def higher_setups(bench: GuardedBench, ratio: float = RATIO) -> list[Setup]:
    """From just above the present frequency up to the highest that is usable."""
    setup = bench.setup
    top_hz = usable_band(setup, bench.analyzer.limits).highest_hz / setup.harmonics
    count = max(math.ceil(math.log(top_hz / setup.fundamental_hz, ratio)), 0)
    found = [setup]
    for frequency_hz in np.geomspace(setup.fundamental_hz, top_hz, count + 1)[1:]:
        higher = setup_at(bench, frequency_hz, setup.harmonics, setup.purpose)
        if higher and higher.cycles > found[-1].cycles:
            found.append(higher)
    return found[1:]
