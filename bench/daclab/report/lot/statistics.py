"""The spread of each figure over parts, channels and repeats."""

import statistics
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from daclab.findings.sweep import FIGURES, PointFindings
from daclab.model.estimate import LEVEL_DB
from daclab.model.limits import Check, quantity_of
from daclab.report import names
from daclab.report.sheet.grouping import CHANNEL, PART, REPEAT, Points, grouped, unsettled

POOLED = (PART, CHANNEL, REPEAT)
# These say where or whether, and not how much.
_NO_AMOUNTS = ("inl_worst_code", "dnl_worst_code", "worst_spur_hz", "monotonic")
# The limits that hold these figures go by other names.
_LIMIT_OF = {
    "inl_peak_lsb": ("inl_lsb", "smooth_inl_lsb"),
    "inl_best_fit_peak_lsb": ("inl_best_fit_lsb",),
    "dnl_peak_lsb": ("dnl_lsb",),
}


class Sample(NamedTuple):
    """One point's value, and the check that judged that very value."""

    value: float
    check: Check | None
    is_bound: bool


class Statistics(NamedTuple):
    """The fields are columns of `statistics.csv`, where `size` is called `count`."""

    size: int
    min: float
    median: float
    max: float
    mean: float
    #: Of the sample. None for a single value.
    sigma: float | None
    cpk: float | None
    #: How many of the values are only bounds, and how many left some codes unseen.
    bounds: int
    partial: int


def conditions_among(points: Points) -> list[str]:
    """The axes that are not pooled. A key that moves with the part or channel is pooled too."""
    return unsettled(points, POOLED)


def pools(points: Points) -> list[list[PointFindings]]:
    return list(grouped(points, conditions_among(points)).values())


def _cpk(samples: Sequence[Sample], mean: float, sigma: float | None) -> float | None:
    """The distance from the mean to the nearer limit, in three sigmas.

    None unless one limit holds every value. Bounds scatter as the bench does, and not the parts.
    """
    limits = {(check.name, check.limit) if check else None for _, check, _ in samples}
    if not sigma or len(limits) > 1 or any(sample.is_bound for sample in samples):
        return None
    if (held := limits.pop()) is None:
        return None
    name, limit = held
    if name == "level_dbm":
        return (LEVEL_DB - abs(mean - limit)) / (3 * sigma)
    room = {"≤": limit - mean, "≥": mean - limit, "±": limit - abs(mean)}
    return room[names.kind_of(name).holds] / (3 * sigma)


def statistics_of(samples: Sequence[Sample]) -> Statistics:
    values = [sample.value for sample in samples]
    mean = statistics.fmean(values)
    sigma = statistics.stdev(values) if len(values) > 1 else None
    return Statistics(
        len(values),
        min(values),
        statistics.median(values),
        max(values),
        mean,
        sigma,
        _cpk(samples, mean, sigma),
        sum(sample.is_bound for sample in samples),
        sum(bool(sample.check and sample.check.partial) for sample in samples),
    )


def _samples(point: PointFindings) -> Iterator[tuple[str, Sample]]:
    """By the key of `result.json`, which has each figure and the value that each limit judged."""
    checks = {check.name: check for check in point.checks}
    judged = {name: check.value for name, check in checks.items() if name not in FIGURES}
    for key, value in (point.figures | judged).items():
        if value is None or key in _NO_AMOUNTS:
            continue
        holding = (checks.get(name) for name in _LIMIT_OF.get(key, (key,)))
        check = next((check for check in holding if check and check.value == value), None)
        found = quantity_of(check) if check else None
        found = found or point.quantities.get(key) or point.intervals.get(key)
        yield key, Sample(value, check, bool(found and found.sign))


def figure_statistics(pool: Points) -> dict[str, Statistics]:
    """Points with no result, or whose bench was at fault, are left out."""
    samples: dict[str, list[Sample]] = {}
    for point in pool:
        for key, sample in _samples(point) if "bench-fault" not in point.warnings else ():
            samples.setdefault(key, []).append(sample)
    return {key: statistics_of(found) for key, found in samples.items()}
