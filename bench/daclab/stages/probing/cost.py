"""The least work that probing takes, counted from what its procedure reads."""

from dataclasses import replace

from daclab.config.model import Config
from daclab.model.readings import Setup
from daclab.procedure.cost import Work
from daclab.procedure.effort import Effort
from daclab.procedure.plan import is_pinned
from daclab.procedure.self_test import self_test_work
from daclab.stages.harmonics.calibration import LOW, MAIN
from daclab.stages.harmonics.scale import SCALE_WORK
from daclab.stages.probing.stations import CHECKED


def station_work(highest: int, pairs: int, effort: Effort) -> Work:
    main, low, passes = min(highest, MAIN) - 1, min(highest, LOW) - 1, effort.passes
    high, witnesses = highest - 1 - main, 1 + effort.automatic_readings + (passes > 1)
    # The lowest harmonics are read at two attenuations.
    stepped = min(main, 4) if effort.automatic_readings else 0
    comb = Work(1, 0, 3 + 6 * effort.automatic_readings + witnesses + passes * main + min(high, 12))
    sine = Work(1, 0, effort.floor_readings + 2 + main + witnesses + 2, high)
    sine += (
        Work(readings=main * passes + 2 * stepped + effort.floor_readings // 2)
        * effort.automatic_readings
    )
    quadrature = Work(1, 0, passes * (low + stepped) + witnesses)
    probe = Work(1, 0, passes * (main + stepped) + witnesses, high)
    silences = Work(0, 1, 1) * (2 * pairs + 2 * (not effort.retunes)) * effort.automatic_loads
    checks = Work(2, 0, main + 4, high) * effort.automatic_loads
    return comb + sine + quadrature * 2 + probe * (2 * pairs) + silences + checks


def first_pairs(effort: Effort, setup: Setup) -> int:
    """Probe pairs in the main station's first round. Every other station has one.

    A second pair shows how rough the curve is. So does a third station, where there is one.
    """
    has_third = effort.retunes and not (setup.static_to_hz or setup.notch)
    is_worth_it = effort.automatic_loads and setup.harmonics <= 2 * MAIN and not has_third
    return effort.passes if is_worth_it else 1


def measures_scale(setup: Setup, effort: Effort) -> bool:
    return effort.automatic_loads and not (setup.digitized or setup.notch)


def probing_work(config: Config, setup: Setup, effort: Effort) -> Work:
    """The least that `probe_harmonics` does, allowing for the longest survey."""
    work = station_work(setup.harmonics, first_pairs(effort, setup), effort)
    # A survey's first frequency may be too noisy to test every bit, and the test is then repeated.
    work += self_test_work(setup.bits) * (effort.automatic_loads + effort.retunes)
    if measures_scale(setup, effort) and effort.retunes:
        work += SCALE_WORK
    if effort.retunes and not setup.notch:
        work += Work(2, 0, 24 + effort.passes) * (3 if is_pinned(config) else 6)
        for most in (LOW,) if setup.static_to_hz else (MAIN, CHECKED):
            work += station_work(min(setup.harmonics, most), 1, effort)
        if setup.harmonics > MAIN and not is_pinned(config):
            work += station_work(MAIN, first_pairs(effort, replace(setup, harmonics=MAIN)), effort)
    return work
