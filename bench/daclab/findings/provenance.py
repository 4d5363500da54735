"""What a result is a record of: when, how and under which conditions it was measured."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

from daclab.findings.manifest import Manifest


def conditions_among(values: Mapping[str, Any]) -> dict[str, Any]:
    """A point's values, less the limits and defaults that ride along with the rest."""
    kept = {k: v for k, v in values.items() if v is not None and not k.startswith("limits.")}
    return kept or dict(values)


@dataclass(frozen=True)
class Provenance:
    """Each field is a key of `result.json`."""

    started: str | None = None
    #: A sweep's point has its value on each axis.
    conditions: dict[str, Any] = field(default_factory=dict)
    record: dict[str, str] = field(default_factory=dict)
    #: Identities by role.
    instruments: dict[str, str] = field(default_factory=dict)
    simulated: bool = False
    sample_rate_hz: float | None = None
    fundamental_hz: float | None = None
    level_dbm: float | None = None
    #: When the readings were held to other limits than those they were taken for.
    judged_again: str | None = None

    @classmethod
    def of(cls, run: Manifest, figures: Mapping[str, Any]) -> Provenance:
        settings = run.get("setup") or run.get("table", {})
        return cls(
            run.get("started"),
            conditions_among(run.get("conditions", {})),
            run.get("config", {}).get("record", {}),
            {role: entry["identity"] for role, entry in run.get("instruments", {}).items()},
            bool(run.get("simulated")),
            # The setup of a source of single codes holds a stand-in.
            run.get("config", {}).get("source", settings).get("sample_rate_hz"),
            figures["fundamental_hz"] or settings.get("fundamental_hz"),
            figures["level_dbm"],
            run.get("judged_again"),
        )

    @classmethod
    def read(cls, result: Mapping[str, Any], values: Mapping[str, Any]) -> Provenance:
        """Of a sweep's point, from its values and its `result.json`, which may be of format 1."""
        stored = {each.name: result[each.name] for each in fields(cls) if each.name in result}
        return replace(cls(**stored), conditions=conditions_among(values))

    def properties(self) -> dict[str, str]:
        """As flat text, leaving out what is not known."""
        flat: dict[str, Any] = {}
        for key, value in vars(self).items():
            inner = value.items() if isinstance(value, dict) else ()
            flat |= {f"{key}.{name}": item for name, item in inner} if inner else {key: value}
        return {
            key: str(value).lower() if isinstance(value, bool) else str(value)
            for key, value in flat.items()
            if value not in (None, {})
        }
