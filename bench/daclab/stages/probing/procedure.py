"""Choose the stations, probe each, and spend what time is left where it narrows the band most."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import chain, zip_longest
from typing import NamedTuple

import numpy as np

from daclab.config.model import Config
from daclab.model.readings import Setup
from daclab.procedure.clock import Deadline
from daclab.procedure.cost import Work
from daclab.procedure.effort import Effort
from daclab.procedure.guarded import GuardedBench
from daclab.procedure.notch import insert_notch
from daclab.procedure.plan import is_pinned, quickest_rbw_hz
from daclab.procedure.self_test import self_test_work
from daclab.stages.harmonics.comb import close_station, find_tone, take_comb, take_comb_behind_notch
from daclab.stages.harmonics.frequencies import harmonics_that_fit, setup_at
from daclab.stages.harmonics.patterns import (
    MAIN,
    Schedule,
    calibration_of,
    passes_of,
    read_fundamental,
)
from daclab.stages.harmonics.scale import SCALE_WORK, measure_scale
from daclab.stages.harmonics.wrap import gap_samples
from daclab.stages.probing.estimator import (
    PURPOSE,
    SignedHarmonics,
    is_vouched_for,
    median_band_lsb,
    signed_harmonics,
    sure_quadrature,
)
from daclab.stages.probing.prober import LOW, Probe, Prober
from daclab.stages.probing.station import StationFit
from daclab.stages.shape.estimator import meter_shape
from daclab.stages.shape.procedure import can_measure_shape, measure_shape
from daclab.stages.survey.choice import usable
from daclab.stages.survey.estimator import Candidate
from daclab.stages.survey.procedure import survey

# With more probes at once, their small biases add up at the end codes and outgrow the band.
MAX_PROBED = 255
# More readings do not pay once noise makes a band this wide, in LSB or against the sine.
_GOOD_LSB, _GOOD_SHARE = 0.1, 6e-6
# Noise under this is of no account, so the bandwidth may widen to save time.
_FREE_NOISE_LSB = 0.004
# A pair of probes is read for about this long, since new probes average out a rough curve.
_PAIR_S = 30.0
_MOST_REPEATS = 40
# Where the law is unknown, H2 and H3 count at least this much at every station, since they show it.
# Their quadrature parts at the lowest bound what lies under that frequency.
_LAW_WEIGHT, _QUADRATURE_WEIGHT = 0.25, 0.4
# A smaller claim than this share of the largest does not pay for its two loads.
_LEAST_CLAIM = 0.15
# An analyzer's floor falls about as this power of frequency, from 10 kHz to 3 MHz.
_FLOOR_FALL = 0.4
# The station that only checks the law reads harmonics up to here.
_CHECKED = 3
# The survey's share of the time. It takes less on any bench that is as quick as its drivers say.
_SURVEY_SHARE = 0.25


@dataclass(frozen=True)
class Probed:
    harmonics: SignedHarmonics
    #: Empty if there was no survey.
    candidates: list[Candidate]

    @property
    def main(self) -> Setup:
        return self.harmonics.calibration.setup


def _station_work(highest: int, pairs: int, effort: Effort) -> Work:
    main, low, passes = min(highest, MAIN) - 1, min(highest, LOW) - 1, effort.passes
    high, witnesses = highest - 1 - main, 1 + effort.spare_readings + (passes > 1)
    # The lowest harmonics are read at two attenuations.
    stepped = min(main, 4) if effort.spare_readings else 0
    comb = Work(1, 0, 3 + 6 * effort.spare_readings + witnesses + passes * main + min(high, 12))
    sine = Work(1, 0, effort.floor_readings + 2 + main + witnesses + 2, high)
    sine += (
        Work(readings=main * passes + 2 * stepped + effort.floor_readings // 2)
        * effort.spare_readings
    )
    quadrature = Work(1, 0, passes * (low + stepped) + witnesses)
    probe = Work(1, 0, passes * (main + stepped) + witnesses, high)
    silences = Work(0, 1, 1) * (2 * pairs + 2 * (not effort.retunes)) * effort.spare_loads
    checks = Work(2, 0, main + 4, high) * effort.spare_loads
    return comb + sine + quadrature * 2 + probe * (2 * pairs) + silences + checks


def _pairs(effort: Effort, setup: Setup) -> int:
    """Probe pairs in the main station's first round. Every other station has one.

    A second pair shows how rough the curve is. So does a third station, where there is one.
    """
    has_third = effort.retunes and not (setup.static_to_hz or setup.notch)
    is_worth_it = effort.spare_loads and setup.harmonics <= 2 * MAIN and not has_third
    return effort.passes if is_worth_it else 1


def _measures_scale(setup: Setup, effort: Effort) -> bool:
    return effort.spare_loads and not (setup.digitized or setup.notch)


def probing_work(config: Config, setup: Setup, effort: Effort) -> Work:
    """The least that `probe_harmonics` does, allowing for the longest survey."""
    work = _station_work(setup.harmonics, _pairs(effort, setup), effort)
    work += self_test_work(setup.bits) * (2 * effort.spare_loads)
    if _measures_scale(setup, effort):
        work += SCALE_WORK
    if effort.retunes and not setup.notch:
        work += Work(2, 0, 24 + effort.passes) * (3 if is_pinned(config) else 6)
        for most in (LOW,) if setup.static_to_hz else (MAIN, _CHECKED):
            work += _station_work(min(setup.harmonics, most), 1, effort)
        if setup.harmonics > MAIN and not is_pinned(config):
            work += _station_work(MAIN, _pairs(effort, replace(setup, harmonics=MAIN)), effort)
    return work


def _good_lsb(setup: Setup) -> float:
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


def _choose_stations(
    bench: GuardedBench, deadline: Deadline
) -> tuple[list[Setup], list[Candidate]]:
    """The main one; one for any harmonics that it cannot reach; and those for the low ones."""
    highest = bench.setup.harmonics
    # The survey's forecast is for a run of full length, and a run that can stop early is better.
    wanted_lsb = (bench.config.measure.band_lsb or 0) / 3
    candidates, choice = survey(
        bench,
        wanted_lsb or _good_lsb(bench.setup),
        deadline.share(_SURVEY_SHARE),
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
        up_to(choice.check, _CHECKED),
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


def _open_station(bench: GuardedBench, prober: Prober, listen_to: int) -> None:
    with bench.tuned(prober.setup, attenuation_db=bench.setup.attenuation_db):
        take_comb(bench, prober.path_numbers())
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


def _interleaved(queues: list[list[Probe]]) -> None:
    """Stations take turns, so that a pattern which fails to load leaves no tone."""
    for probe in filter(None, chain(*zip_longest(*queues))):
        probe.take()


def _first_round(prober: Prober, pairs: int) -> list[Probe]:
    forward, backward = prober.quadrature_pair()
    probes = [p for _ in range(pairs) for p in prober.probe_pair(prober.schedule(prober.numbers))]
    # A pattern and its time reverse read alike, so another goes between them.
    return [forward, probes[0], backward, *probes[1:]]


def _needs(prober: Prober, fit: StationFit, weights: np.ndarray) -> dict[tuple[float, int], float]:
    """By attenuation and harmonic. Readings in proportion to these give the narrowest band."""
    needs = {}
    for number in prober.numbers:
        steps_db, row = prober.steps_db[number], number - 2
        first, last = (prober.setup.product_share(number, steps_db[end]) for end in (0, -1))
        share = last / first
        noise = [fit.calibration.noise_lsb(db)[number] for db in steps_db]
        counts = noise if len(steps_db) == 1 else np.array([share, 1]) * noise / (1 - share)
        shape = 1.0 if number % 2 else 1.4
        for extra_db, count in zip(steps_db, counts, strict=True):
            needs[extra_db, number] = weights[row] * shape * (count + 3 * fit.doubt[row])
    return needs


def _read_high_quadrature(
    probers: list[Prober], found: SignedHarmonics, deadline: Deadline
) -> bool:
    """Where quadrature lasts up to H7, as a glitch's does, read it above too. False if nowhere.

    Left unread, it would be taken for part of the in-phase harmonics.
    """
    queues = []
    for prober, fit in zip(probers, found.fits, strict=True):
        bench, high = prober.bench, prober.numbers[LOW - 1 : MAIN - 1]
        work = Work(1, 1, len(high) * bench.effort.passes + 4) * 2
        is_needed = high and sure_quadrature(fit)[LOW - 3 : LOW - 1].any()
        if is_needed and bench.effort.spare_loads and deadline.allows(bench.time_s(work)):
            queues.append(prober.quadrature_pair(prober.schedule(high)))
    _interleaved(queues)
    return bool(queues)


class _Claim(NamedTuple):
    """What makes a pair of probes at one station, and the needs that the pair would serve."""

    prober: Prober
    make_pair: Callable[[Schedule], list[Probe]]
    needs: dict[tuple[float, int], float]


def _claims(probers: list[Prober], found: SignedHarmonics) -> list[_Claim]:
    weights, claims = np.abs(found.static.weights), []
    tests_law = len(probers) > 1 and not (found.meter or is_vouched_for(found.fits))
    if tests_law:
        weights[:, :2] = np.maximum(weights[:, :2], _LAW_WEIGHT)
    for prober, fit, own in zip(probers, found.fits, weights, strict=True):
        claims.append(_Claim(prober, prober.probe_pair, _needs(prober, fit, own)))
        if tests_law and fit.frequency_hz == found.confirmed_at_hz:
            low_orders = _QUADRATURE_WEIGHT * (np.arange(len(own)) < 2)
            claims.append(_Claim(prober, prober.quadrature_pair, _needs(prober, fit, low_orders)))
    return claims


def _schedule(claim: _Claim, seconds: float) -> Schedule:
    """The readings that one probe has time for, in proportion to their needs."""
    prober, bench, total = claim.prober, claim.prober.bench, sum(claim.needs.values())
    reading_s = bench.reading_time_s(np.array([prober.setup.fundamental_hz]), prober.setup.rbw_hz)
    # Each probe has three witnesses, and a silence with its reading.
    seconds -= bench.load_time_s(2**prober.setup.k) + bench.load_time_s(1) + 4 * reading_s
    readings, schedule = seconds / reading_s, defaultdict[float, dict[int, int]](dict)
    for (extra_db, number), need in sorted(claim.needs.items(), key=lambda item: -item[1]):
        passes = passes_of(bench, [number])[number]
        due = round(readings * need / total / passes) if need else 0
        count = passes * min(due, _MOST_REPEATS // passes, int(readings // passes))
        if count > 0:
            schedule[extra_db][number] = count
        readings, total = readings - max(count, 0), total - need
    return schedule


def _further_round(
    probers: list[Prober], found: SignedHarmonics, seconds: float
) -> list[list[Probe]]:
    """One pair of probes for each claim that is worth it, if this much time is enough."""
    claims = _claims(probers, found)
    totals = np.array([sum(claim.needs.values()) for claim in claims])
    totals *= totals > _LEAST_CLAIM * totals.max()
    return [
        claim.make_pair(schedule)
        for claim, total in zip(claims, totals, strict=True)
        if (schedule := _schedule(claim, seconds * total / totals.sum() / 2))
    ]


def _is_enough(bench: GuardedBench, found: SignedHarmonics) -> bool:
    bench.band_lsb = reported_lsb = found.band_lsb
    band_lsb = median_band_lsb(found.sigmas_lsb)
    noise_lsb = median_band_lsb(found.noise_sigmas_lsb)
    if wanted_lsb := bench.config.measure.band_lsb:
        return reported_lsb <= wanted_lsb or noise_lsb < reported_lsb / 4
    # Readings at a high attenuation also narrow what the analyzer's product leaves in doubt.
    good_lsb = max(_good_lsb(bench.setup), band_lsb / (4 if found.fits[0].product.any() else 2))
    if not bench.effort.spare_loads:
        # A person is asked for more only to settle a sign.
        return median_band_lsb(np.pad(found.fits[0].doubt, (2, 0))) <= good_lsb
    return noise_lsb <= good_lsb


def _fitted(main: Prober) -> SignedHarmonics:
    bench = main.bench
    return signed_harmonics(bench.setup.tuned(main.setup.tuning), bench.loads, is_rough=True)


def _fit_effort(bench: GuardedBench, setups: list[Setup], deadline: Deadline) -> None:
    """Take fewer readings if the bench, or a station's narrow filter, has proved too slow."""
    needed_s = 0.0
    for setup in setups:
        pairs = _pairs(bench.effort, setup) if setup is setups[0] else 1
        with bench.tuned(setup):
            needed_s += bench.time_s(_station_work(setup.harmonics, pairs, bench.effort))
    if not deadline.allows(needed_s):
        bench.effort = bench.effort.leaner()


def _measure_analyzer(bench: GuardedBench, probers: list[Prober]) -> None:
    """The attenuator's error from the sines just read, and the scale's where it is quietest."""
    calibrations = []
    for prober in probers:
        with bench.tuned(prober.setup):
            calibrations.append(calibration_of(bench))
    errors_db = [each.attenuator_error_db for each in calibrations if each.attenuator_error_db]
    if errors_db and not bench.setup.notch:
        bench.learn("attenuator_db", max(errors_db))
    if _measures_scale(bench.setup, bench.effort):
        with bench.tuned(min(calibrations, key=lambda each: each.noise_lsb()[2]).setup):
            measure_scale(bench)


def probe_harmonics(bench: GuardedBench, deadline: Deadline, listen_to: int = MAX_PROBED) -> Probed:
    """Measure signed harmonics, listening for interference at those up to `listen_to`."""
    random = np.random.default_rng(0)
    if can_measure_shape(bench.instruments):
        measure_shape(bench)
    if bench.effort.retunes and not bench.setup.notch:
        setups, candidates = _choose_stations(bench, deadline)
        _fit_effort(bench, setups, deadline)
    else:
        setups, candidates = [bench.setup], []
    probers = [Prober(bench, setup, random) for setup in setups]
    for prober in probers:
        (_open_station if candidates else _open_alone)(bench, prober, listen_to)
    _measure_analyzer(bench, probers)
    bench.has_wrap_gap |= gap_samples(bench.setup, bench.loads) > 0
    pairs = _pairs(bench.effort, probers[0].setup)
    _interleaved([_first_round(p, pairs if p is probers[0] else 1) for p in probers])

    found = _fitted(probers[0])
    if _read_high_quadrature(probers, found, deadline):
        found = _fitted(probers[0])
    closing_s = len(probers) * (
        bench.load_time_s(2**bench.setup.k)
        + 3 * bench.reading_time_s(np.array([bench.setup.fundamental_hz]))
    )
    round_s = max(_PAIR_S * len(probers), 8 * closing_s)
    while not _is_enough(bench, found):
        left_s = deadline.reserving(closing_s).left_s
        seconds = left_s / max(round(left_s / round_s), 1)
        if not (queues := _further_round(probers, found, seconds)):
            break
        _interleaved(queues)
        found = _fitted(probers[0])
    for prober in probers:
        with bench.tuned(prober.setup):
            close_station(bench)
    return Probed(found, candidates)
