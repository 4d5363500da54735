"""Each part's verdict over all of its points."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from daclab.findings.sweep import PointFindings
from daclab.model.limits import overall
from daclab.report.sheet.grouping import PART, Points, grouped


class Part(NamedTuple):
    name: str
    points: Points

    @property
    def verdict(self) -> str | None:
        """The worst of its points' verdicts. A point with no result is inconclusive."""
        return overall(p.verdict if p.status == "done" else "inconclusive" for p in self.points)

    @property
    def is_begun(self) -> bool:
        return any(point.status != "pending" for point in self.points)

    @property
    def failed(self) -> list[str]:
        """The names of the limits that it fails."""
        return self._limits("fail")

    @property
    def undecided(self) -> list[str]:
        """The limits that were inconclusive, and why any point has no result."""
        reasons = dict.fromkeys(filter(None, map(_why_no_result, self.points)))
        return [*self._limits("inconclusive"), *reasons]

    def _limits(self, verdict: str) -> list[str]:
        checks = (check for point in self.points for check in point.checks)
        return list(dict.fromkeys(check.name for check in checks if check.verdict == verdict))

    def __str__(self) -> str:
        """`SN-7: fail (inl_lsb)`."""
        reasons = ", ".join(self.failed or self.undecided)
        return f"{self.name}: {self.verdict or 'done'}" + f" ({reasons})" * bool(reasons)


def _why_no_result(point: PointFindings) -> str:
    if "bench-fault" in point.warnings:
        return "bench-fault"
    return {"done": "", "pending": "unmeasured", "error": "error"}[point.status]


def parts_of(points: Points, name: str) -> list[Part]:
    """In the order of their first points. `name` is that of the one part, unless it is swept."""
    if PART not in points[0].values:
        return [Part(name, points)]
    return [Part(str(key), members) for (key,), members in grouped(points, [PART]).items()]


def yield_text(parts: Sequence[Part]) -> str:
    """`46 of 50 parts pass (92.0 %); 3 fail; 1 inconclusive`. Empty if no limit is set."""
    if not any(point.checks for part in parts for point in part.points):
        return ""
    counts = Counter(part.verdict if part.is_begun else "not yet measured" for part in parts)
    begun = sum(part.is_begun for part in parts)
    share = f"{counts['pass']} of {begun} parts pass ({100 * counts['pass'] / begun:.1f} %)"
    rest = ("fail", "inconclusive", "not yet measured")
    return "; ".join([share, *(f"{counts[word]} {word}" for word in rest if counts[word])])
