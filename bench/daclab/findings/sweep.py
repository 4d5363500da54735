"""A sweep's points and their figures. No curve is held, so memory does not grow with them."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from daclab.findings.provenance import Provenance
from daclab.model.estimate import Figures
from daclab.model.limits import Check, overall
from daclab.model.quantities import Quantity

FIGURES = tuple(asdict(Figures()))


@dataclass(frozen=True)
class PointFindings:
    """One measurement of a sweep. `status` is done, error or pending."""

    number: int
    folder: Path
    #: By axis: a number, text, True, False or None.
    values: dict[str, Any]
    status: str = "pending"
    verdict: str | None = None
    error: str | None = None
    #: As `Result.figures`; all None unless the point is done.
    figures: dict[str, Any] = field(default_factory=lambda: dict.fromkeys(FIGURES))
    #: The warnings' codes.
    warnings: tuple[str, ...] = ()
    checks: tuple[Check, ...] = ()
    #: The error came from an instrument, and not from a setting or a file.
    instrument_fault: bool = False
    #: The interval or bound of each figure that has one.
    quantities: dict[str, Quantity] = field(default_factory=dict)
    provenance: Provenance = field(default_factory=Provenance)
    #: Of a curve, by the name of the limit: INL, DNL and harmonics, judged or not.
    intervals: dict[str, Quantity] = field(default_factory=dict)
    #: The least and the greatest INL and DNL.
    ranges_lsb: dict[str, list[float]] = field(default_factory=dict)
    #: Each warning's message, by its code.
    messages: dict[str, str] = field(default_factory=dict)
    #: The lowest frequency at which its curve was confirmed, if that is known.
    confirmed_at_hz: float | None = None


def stored_fields(result: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of a finished point, from its values and the `result.json` of any release."""
    messages = {warning["code"]: warning["message"] for warning in result["warnings"]}
    return {
        "status": "done",
        "verdict": result["verdict"],
        "figures": {name: result.get(name) for name in FIGURES},
        "warnings": tuple(messages),
        "messages": messages,
        "checks": tuple(Check(**check) for check in result["checks"]),
        "provenance": Provenance.read(result, values),
        "confirmed_at_hz": result.get("confirmed_at_hz"),
        "ranges_lsb": result.get("ranges_lsb", {}),
        **{
            key: {name: Quantity(**found) for name, found in result.get(key, {}).items()}
            for key in ("quantities", "intervals")
        },
    }


@dataclass(frozen=True, repr=False)
class SweepFindings:
    """Every point of a sweep, measured or not."""

    name: str
    folder: Path
    #: Outermost first. Keys that move together are each listed, so not every combination occurs.
    axes: tuple[str, ...]
    points: tuple[PointFindings, ...]

    @property
    def verdict(self) -> str | None:
        """The worst of the points' verdicts. A point with no result is inconclusive."""
        return overall(p.verdict if p.status == "done" else "inconclusive" for p in self.points)
