"""From the survey's choice of frequencies to the setup of each station."""

from dataclasses import replace

import numpy as np

from daclab.model.readings import Setup
from daclab.procedure.clock import Deadline
from daclab.procedure.guarded import GuardedBench
from daclab.procedure.plan import quickest_rbw_hz
from daclab.stages.harmonics.calibration import LOW, MAIN
from daclab.stages.harmonics.frequencies import harmonics_that_fit, setup_at
from daclab.stages.probing.estimator import (
    PURPOSE,
)
from daclab.stages.shape.estimator import meter_shape
from daclab.stages.survey.choice import usable
from daclab.stages.survey.estimator import Candidate
from daclab.stages.survey.procedure import Affordable, survey

# More readings do not pay once noise makes a band this wide, in LSB or against the sine.
_GOOD_LSB, _GOOD_SHARE = 0.1, 6e-6
# Noise under this is of no account, so the bandwidth may widen to save time.
_FREE_NOISE_LSB = 0.004
# An analyzer's floor falls about as this power of frequency, from 10 kHz to 3 MHz.
_FLOOR_FALL = 0.4
#: The station that only checks the law reads harmonics up to here.
CHECKED = 3
# The survey's share of the time. It takes less on any bench that is as quick as its drivers say.
_SURVEY_SHARE = 0.25


def good_band_lsb(setup: Setup) -> float:
    return max(_GOOD_LSB, _GOOD_SHARE * setup.sine.amplitude)


def tuned_to(
    bench: GuardedBench, place: Candidate, harmonics: int, purpose: str, noise_lsb: float
) -> Setup | None:
    """The setup at a surveyed frequency, with the bandwidth that suits this noise."""
    setup = setup_at(bench, place.frequency_hz, harmonics, purpose)
    if setup is None or not np.isclose(setup.fundamental_hz, place.frequency_hz):
        return None
    if bench.config.analyzer.rbw_hz:
        return setup
    free_hz = setup.rbw_hz * (_FREE_NOISE_LSB / max(noise_lsb, 1e-9)) ** 2
    return replace(setup, rbw_hz=quickest_rbw_hz(bench.analyzer, setup, free_hz))


def choose_stations(
    bench: GuardedBench, deadline: Deadline, is_affordable: Affordable
) -> tuple[list[Setup], list[Candidate]]:
    """The main one; one for any harmonics that it cannot reach; and those for the low ones."""
    highest = bench.setup.harmonics
    # The survey's forecast is for a run of full length, and a run that can stop early is better.
    wanted_lsb = (bench.config.measure.band_lsb or 0) / 3
    candidates, choice = survey(
        bench,
        wanted_lsb or good_band_lsb(bench.setup),
        deadline.share(_SURVEY_SHARE),
        is_affordable,
        has_meter=meter_shape(bench.setup, bench.loads) is not None,
    )

    def at(place: Candidate | None, harmonics: int) -> Setup | None:
        return tuned_to(bench, place, harmonics, PURPOSE, place.low_noise_lsb) if place else None

    def up_to(place: Candidate | None, most: int) -> Setup | None:
        room = harmonics_that_fit(bench, place.frequency_hz) if place else 0
        return at(place, min(highest, most, room))

    # With no law to go by, the lowest frequency needs every main harmonic.
    is_lowest = choice.low and choice.low.frequency_hz < choice.main.frequency_hz
    setups = [
        at(choice.main, highest) or at(choice.main, MAIN),
        up_to(choice.low, MAIN if choice.check and is_lowest else LOW),
        up_to(choice.check, CHECKED),
    ]
    if not at(choice.main, highest):
        places = usable(candidates, bench.setup.sine.amplitude)
        reaching = [place for place in places if at(place, highest)] or places[:1]
        # The survey read the floor under these harmonics, so a higher frequency is favoured.
        wide = min(reaching, key=lambda c: c.high_noise_lsb / c.frequency_hz**_FLOOR_FALL)
        if (widest := up_to(wide, highest)) and widest.harmonics > MAIN:
            others = [each for each in filter(None, setups) if each.cycles != widest.cycles]
            setups = [widest, *others] if wide is choice.main else [others[0], widest, *others[1:]]
    return list(filter(None, setups)), candidates
