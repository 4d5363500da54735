"""Rounds of probes: one of every harmonic, and then more where they narrow the band most."""

from collections import defaultdict
from collections.abc import Callable
from itertools import chain, zip_longest
from typing import NamedTuple

import numpy as np

from daclab.procedure.clock import Deadline
from daclab.procedure.cost import Work
from daclab.procedure.guarded import GuardedBench
from daclab.stages.harmonics.calibration import LOW, MAIN
from daclab.stages.harmonics.patterns import Schedule, passes_of
from daclab.stages.probing.cost import first_pairs
from daclab.stages.probing.estimator import (
    SignedHarmonics,
    clear_quadrature,
    is_vouched_for,
    median_band_lsb,
    signed_harmonics,
)
from daclab.stages.probing.prober import Probe, Prober
from daclab.stages.probing.station import StationFit
from daclab.stages.probing.stations import good_band_lsb

# A pair of probes is read for about this long, since new probes average out a rough curve.
_PAIR_S = 30.0
# More repeats of one probe would only average noise under the errors that they share. A noisy
# analyzer's H2 still gains from this many, when a run has time for only one further round.
_MOST_REPEATS = 120
# Where the law is unknown, H2 and H3 count at least this much at every station, since they show it.
# Their quadrature parts at the lowest bound what lies under that frequency.
_LAW_WEIGHT, _QUADRATURE_WEIGHT = 0.25, 0.4
# Two readings of each can be compared, so that one bad reading does not count.
_QUADRATURE_REPEATS = 2
# Quadrature this far from zero may come to count as clear, once later probes narrow its sigma.
_SUSPECT_SIGMAS = 3
# A smaller claim than this share of the largest does not pay for its two loads.
_LEAST_CLAIM = 0.15


def _interleaved(queues: list[list[Probe]], deadline: Deadline | None = None) -> None:
    """Stations take turns, so that a pattern which fails to load leaves no tone."""
    for probe in filter(None, chain(*zip_longest(*queues))):
        # Probes that had to be taken again may have used up the time of the last ones.
        if deadline is None or not deadline.has_passed:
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
        # An even harmonic also moves the end points, and so counts for more in the band.
        shape = 1.0 if number % 2 else 1.4
        for extra_db, count in zip(steps_db, counts, strict=True):
            needs[extra_db, number] = weights[row] * shape * (count + 3 * fit.sign_sigma[row])
    return needs


def _quadrature_due(prober: Prober, fit: StationFit, is_alone: bool) -> list[int]:
    """The harmonics whose quadrature the first round has left unsettled."""
    is_clear = clear_quadrature(fit) != 0
    # A lone station's band is widened by its quadrature, so one reading of it is not enough.
    is_suspect = np.abs(fit.quadrature) > _SUSPECT_SIGMAS * fit.quadrature_sigma
    due = (np.flatnonzero(is_suspect & fit.has_quadrature) + 2).tolist() if is_alone else []
    # Quadrature that lasts up to H7, as a glitch's does, goes on above it. Left unread, it would
    # be taken for part of the in-phase harmonics.
    return due + (prober.numbers[LOW - 1 : MAIN - 1] if is_clear[LOW - 3 : LOW - 1].any() else [])


def _read_more_quadrature(
    probers: list[Prober], found: SignedHarmonics, deadline: Deadline
) -> bool:
    """False if none was due, or there was no time."""
    queues = []
    for prober, fit in zip(probers, found.fits, strict=True):
        bench, due = prober.bench, _quadrature_due(prober, fit, len(probers) == 1)
        work = Work(1, 1, len(due) * _QUADRATURE_REPEATS + 4) * 2
        if due and bench.effort.automatic_loads and deadline.allows(bench.time_s(work)):
            queues.append(prober.quadrature_pair(prober.schedule(due, _QUADRATURE_REPEATS)))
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
    # Readings that scatter more than the floor explains are noisier than it, and average as well.
    excess = np.ones(len(found.noise_sigmas_lsb))
    # Above H3, a rough curve is the likelier cause.
    excess[2:4] = found.fits[0].excess[:2]
    noise_lsb = median_band_lsb(found.noise_sigmas_lsb * np.sqrt(excess))
    if wanted_lsb := bench.config.measure.band_lsb:
        return reported_lsb <= wanted_lsb or noise_lsb < reported_lsb / 4
    # Readings at a high attenuation also narrow what the analyzer's product leaves uncertain.
    good_lsb = max(good_band_lsb(bench.setup), band_lsb / (4 if found.fits[0].product.any() else 2))
    if not bench.effort.automatic_loads:
        # A person is asked for more only to settle a sign.
        return median_band_lsb(np.pad(found.fits[0].sign_sigma, (2, 0))) <= good_lsb
    return noise_lsb <= good_lsb


def _fitted(main: Prober) -> SignedHarmonics:
    bench = main.bench
    return signed_harmonics(bench.setup.tuned(main.setup.tuning), bench.loads, is_rough=True)


def probe_in_rounds(probers: list[Prober], deadline: Deadline) -> SignedHarmonics:
    """The first of `probers` is the main station's. Time is left for closing each station."""
    bench = probers[0].bench
    pairs = first_pairs(bench.effort, probers[0].setup)
    _interleaved([_first_round(p, pairs if p is probers[0] else 1) for p in probers])

    found = _fitted(probers[0])
    if _read_more_quadrature(probers, found, deadline):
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
        _interleaved(queues, deadline.reserving(closing_s))
        found = _fitted(probers[0])
    return found
