"""Measuring signed harmonics: choose the stations, then open, probe and close each."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from daclab.model.readings import Setup
from daclab.procedure.clock import Deadline
from daclab.procedure.guard import ATTEMPTS
from daclab.procedure.guarded import GuardedBench
from daclab.procedure.notch import insert_notch
from daclab.stages.harmonics.comb import close_station, find_tone, take_comb, take_comb_behind_notch
from daclab.stages.harmonics.patterns import (
    calibration_of,
    read_fundamental,
)
from daclab.stages.harmonics.scale import SCALE_WORK, measure_scale
from daclab.stages.harmonics.wrap import gap_samples
from daclab.stages.probing.cost import first_pairs, measures_scale, station_work
from daclab.stages.probing.estimator import (
    SignedHarmonics,
)
from daclab.stages.probing.prober import Prober
from daclab.stages.probing.rounds import probe_in_rounds
from daclab.stages.probing.stations import choose_stations
from daclab.stages.shape.procedure import can_measure_shape, measure_shape
from daclab.stages.survey.estimator import Candidate

# With more probes at once, their small biases add up at the end codes and outgrow the band.
MAX_PROBED = 255
# The share of the time left that the lowest station may need. Two others have yet to fit.
_LOWEST_SHARE = 0.5


@dataclass(frozen=True)
class Probed:
    harmonics: SignedHarmonics
    #: Empty if there was no survey.
    candidates: list[Candidate]

    @property
    def main(self) -> Setup:
        return self.harmonics.calibration.setup


def _open_station(bench: GuardedBench, prober: Prober, listen_to: int) -> None:
    with bench.tuned(prober.setup, attenuation_db=bench.setup.attenuation_db):
        # An attempt that finds no tone ends quickly, so one brief loss can spoil several.
        take_comb(bench, prober.path_numbers(), attempts=2 * ATTEMPTS)
        bench.test_data_path()
        prober.take_sine(listen_to)


def _open_alone(bench: GuardedBench, prober: Prober, listen_to: int) -> None:
    """With no survey, the comb that finds the tone also measures the path."""
    with bench.tuned(find_tone(bench, prober.path_numbers())):
        bench.test_data_path()
        if bench.setup.notch:
            read_fundamental(bench, bench.attenuator.steps_db()[1:])
            insert_notch(bench)
            take_comb_behind_notch(bench, prober.path_numbers())
        prober.take_sine(listen_to)


def _is_affordable(bench: GuardedBench, deadline: Deadline, setup: Setup) -> bool:
    with bench.tuned(setup):
        needed_s = bench.time_s(station_work(setup.harmonics, 1, bench.effort))
    return deadline.share(_LOWEST_SHARE).allows(needed_s)


def _fit_effort(bench: GuardedBench, setups: list[Setup], deadline: Deadline) -> None:
    """Take fewer readings if the bench, or a station's narrow filter, has proved too slow."""
    needed_s = 0.0
    for setup in setups:
        pairs = first_pairs(bench.effort, setup) if setup is setups[0] else 1
        with bench.tuned(setup):
            needed_s += bench.time_s(station_work(setup.harmonics, pairs, bench.effort))
    if not deadline.allows(needed_s):
        bench.effort = bench.effort.leaner()


def _measure_analyzer(bench: GuardedBench, probers: list[Prober], deadline: Deadline) -> None:
    """The attenuator's error from the sines just read, and the scale's where it is quietest."""
    calibrations = []
    for prober in probers:
        with bench.tuned(prober.setup):
            calibrations.append(calibration_of(bench))
    errors_db = [each.attenuator_error_db for each in calibrations if each.attenuator_error_db]
    if errors_db and not bench.setup.notch:
        bench.learn("attenuator_db", max(errors_db))
    # A run with one station has planned no time for the scale, so its first round comes first.
    needed_s = bench.time_s(SCALE_WORK + station_work(bench.setup.harmonics, 1, bench.effort))
    has_time = bench.effort.retunes or deadline.allows(needed_s)
    if measures_scale(bench.setup, bench.effort) and has_time:
        with bench.tuned(min(calibrations, key=lambda each: each.noise_lsb()[2]).setup):
            measure_scale(bench)
        for prober in probers:
            prober.follow_measured_errors()


def probe_harmonics(bench: GuardedBench, deadline: Deadline, listen_to: int = MAX_PROBED) -> Probed:
    """Measure signed harmonics, listening for interference at those up to `listen_to`."""
    random = np.random.default_rng(0)
    if can_measure_shape(bench.instruments):
        measure_shape(bench)
    if bench.effort.retunes and not bench.setup.notch:
        setups, candidates = choose_stations(
            bench, deadline, partial(_is_affordable, bench, deadline)
        )
        _fit_effort(bench, setups, deadline)
    else:
        setups, candidates = [bench.setup], []
    probers = [Prober(bench, setup, random) for setup in setups]
    for prober in probers:
        (_open_station if candidates else _open_alone)(bench, prober, listen_to)
    _measure_analyzer(bench, probers, deadline)
    bench.has_wrap_gap |= gap_samples(bench.setup, bench.loads) > 0
    found = probe_in_rounds(probers, deadline)
    for prober in probers:
        with bench.tuned(prober.setup):
            close_station(bench)
    return Probed(found, candidates)
