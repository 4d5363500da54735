"""Choose the stations, probe each, and spend what time is left where it narrows the band most."""

from dataclasses import dataclass, replace
from itertools import chain, zip_longest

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
from daclab.stages.harmonics.frequencies import setup_at
from daclab.stages.harmonics.patterns import (
    MAIN,
    passes_of,
    read_fundamental,
    station_of,
)
from daclab.stages.probing.estimator import PURPOSE, SignedHarmonics, combine, median_band_lsb
from daclab.stages.probing.prober import LOW, Probe, Prober
from daclab.stages.probing.station import StationFit, fit_station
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


def _pairs(effort: Effort, harmonics: int) -> int:
    """Probe pairs in the main station's first round. Every other station has one."""
    return effort.passes if effort.spare_loads and harmonics <= 2 * MAIN else 1


def probing_work(config: Config, setup: Setup, effort: Effort) -> Work:
    """The least that `probe_harmonics` does, allowing for the longest survey."""
    work = _station_work(setup.harmonics, _pairs(effort, setup.harmonics), effort)
    work += self_test_work(setup.bits) * (2 * effort.spare_loads)
    if effort.retunes and not setup.notch:
        work += Work(2, 0, 24 + effort.passes) * (3 if is_pinned(config) else 6)
        work += _station_work(min(setup.harmonics, LOW), 1, effort)
        if setup.harmonics > MAIN and not is_pinned(config):
            work += _station_work(MAIN, _pairs(effort, MAIN), effort)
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


def _choose_stations(bench: GuardedBench) -> tuple[list[Setup], list[Candidate]]:
    """The main one; one that checks its low harmonics; and one for any that it cannot reach."""
    highest = bench.setup.harmonics
    # The survey's forecast is for a run of full length, and a run that can stop early is better.
    wanted_lsb = (bench.config.measure.band_lsb or 0) / 3
    candidates, choice = survey(bench, wanted_lsb or _good_lsb(bench.setup))

    def at(place: Candidate | None, harmonics: int) -> Setup | None:
        return tuned_to(bench, place, harmonics, PURPOSE, place.low_noise_lsb) if place else None

    setups = [
        at(choice.main, highest) or at(choice.main, MAIN),
        at(choice.check, min(highest, LOW)),
    ]
    if not at(choice.main, highest):
        reaching = [place for place in candidates if at(place, highest)]
        # The survey read the floor under these harmonics, so a higher frequency is favoured.
        wide = min(reaching, key=lambda c: c.high_noise_lsb / c.frequency_hz**0.4, default=None)
        setups = [setups[0], at(wide, highest)] + setups[1:] * (wide is not choice.check)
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
            needs[extra_db, number] = abs(weights[row]) * shape * (count + 3 * fit.doubt[row])
    return needs


def _further_round(
    probers: list[Prober], found: SignedHarmonics, seconds: float
) -> list[list[Probe]]:
    """One pair of probes for each station that needs it, if this much time is enough."""
    bench = probers[0].bench
    needs = [_needs(*each) for each in zip(probers, found.fits, found.static.weights, strict=True)]
    totals = np.array([sum(each.values()) for each in needs])
    totals *= totals > 0.15 * totals.max()
    queues = []
    for prober, wanted, total in zip(probers, needs, totals, strict=True):
        tone_hz = np.array([prober.setup.fundamental_hz])
        reading_s = bench.reading_time_s(tone_hz, prober.setup.rbw_hz)
        load_s = seconds * total / totals.sum() / 2 - bench.load_time_s(2**prober.setup.k)
        # Three witnesses, and a silence with its reading.
        readings = (load_s - bench.load_time_s(1)) / reading_s - 4
        schedule: dict[float, dict[int, int]] = {}
        for (extra_db, number), need in sorted(wanted.items(), key=lambda item: -item[1]):
            passes = passes_of(prober.bench, [number])[number]
            due = round(readings * need / total / passes) if total else 0
            count = passes * min(due, _MOST_REPEATS // passes, int(readings // passes))
            if count > 0:
                schedule.setdefault(extra_db, {})[number] = count
            readings, total = readings - max(count, 0), total - need
        if schedule:
            queues.append(prober.probe_pair(schedule))
    return queues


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


def _fitted(probers: list[Prober]) -> SignedHarmonics:
    fits = []
    for prober in probers:
        with prober.bench.tuned(prober.setup):
            fits.append(fit_station(station_of(prober.bench)))
    return combine(fits)


def probe_harmonics(bench: GuardedBench, deadline: Deadline, listen_to: int = MAX_PROBED) -> Probed:
    """Measure signed harmonics, listening for interference at those up to `listen_to`."""
    random = np.random.default_rng(0)
    if bench.effort.retunes and not bench.setup.notch:
        setups, candidates = _choose_stations(bench)
    else:
        setups, candidates = [bench.setup], []
    probers = [Prober(bench, setup, random) for setup in setups]
    for prober in probers:
        (_open_station if candidates else _open_alone)(bench, prober, listen_to)
    pairs = _pairs(bench.effort, probers[0].setup.harmonics)
    _interleaved([_first_round(p, pairs if p is probers[0] else 1) for p in probers])

    found = _fitted(probers)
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
        found = _fitted(probers)
    for prober in probers:
        with bench.tuned(prober.setup):
            close_station(bench)
    return Probed(found, candidates)
