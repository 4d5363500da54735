"""A finished measurement, as scripts and reports see it."""

from __future__ import annotations

from dataclasses import asdict, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from daclab.errors import InputError
from daclab.findings.intervals import intervals, ranges_lsb
from daclab.findings.manifest import Manifest
from daclab.findings.provenance import Provenance
from daclab.model.arrays import Floats, Ints
from daclab.model.curve import Curve
from daclab.model.dc_errors import dc_errors
from daclab.model.estimate import Estimate, Harmonic, Notice
from daclab.model.limits import EARLIER_RULES, SMOOTH_ONLY, Check, judge, overall


def _as_judged(estimate: Estimate, run: Manifest) -> Estimate:
    """With its errors in volts. A stored run keeps its release's rules until it is judged again."""
    config = run.get("config", {})
    limits = config.get("limits", {})

    def with_dc_errors(found: Estimate) -> Estimate:
        errors = dc_errors(found, config.get("dut", {}).get("range_v"))
        return replace(found, quantities={**found.quantities, **errors}) if errors else found

    def verdicts(found: Estimate) -> list[str]:
        return [check.verdict for check in judge(found, limits)]

    predates_format_3 = "setup" in run and run["setup"].get("static_to_hz") is None
    # Release 0.2.0 could judge a run again too, but did not sign it.
    if "judged_by" in run or not predates_format_3:
        return with_dc_errors(estimate)
    if run.get("format") == 1 and estimate.capabilities.smooth and limits.get("inl_lsb"):
        estimate = replace(estimate, warnings=(*estimate.warnings, SMOOTH_ONLY))
    kept = with_dc_errors(replace(estimate, earlier_rules=True))
    if verdicts(kept) == verdicts(with_dc_errors(estimate)):
        return kept
    return replace(kept, warnings=(*kept.warnings, EARLIER_RULES))


class Findings:
    """The curve's columns as arrays, with harmonics, figures, warnings and a verdict."""

    def __init__(self, estimate: Estimate, run: Manifest, folder: Path | None = None) -> None:
        self.estimate = _as_judged(estimate, run)
        #: What `run.json` holds: configuration, settings and instruments.
        self.run = run
        #: Where the run is stored, if it is.
        self.folder = folder

    @property
    def name(self) -> str:
        return str(self.run["name"])

    @property
    def method(self) -> str:
        return self.estimate.capabilities.method

    @property
    def bits(self) -> int:
        return self.estimate.bits

    @property
    def harmonics(self) -> tuple[Harmonic, ...]:
        return self.estimate.harmonics

    @property
    def warnings(self) -> tuple[Notice, ...]:
        return self.estimate.warnings

    @cached_property
    def figures(self) -> dict[str, Any]:
        """Summary figures, such as `inl_peak_lsb`. One that the method cannot see is None."""
        return asdict(self.estimate.figures)

    @cached_property
    def details(self) -> dict[str, Any]:
        """What only some methods find: `structure`, `correction`, `meter`, `response`."""
        return self.estimate.plain_details()

    @cached_property
    def checks(self) -> tuple[Check, ...]:
        config = self.run.get("config", {})
        return judge(
            self.estimate, config.get("limits", {}), config.get("dut", {}).get("level_dbm")
        )

    @property
    def verdict(self) -> str | None:
        """`pass`, `fail` or `inconclusive`; None when no limit is set."""
        if self.estimate.warns("bench-fault"):
            return "inconclusive"
        return overall(check.verdict for check in self.checks)

    @property
    def _curve(self) -> Curve:
        if self.estimate.curve is None:
            raise InputError(f"a {self.method} run has no curve; use a run of another method")
        return self.estimate.curve

    @property
    def code(self) -> Ints:
        return self._curve.code

    @property
    def level_lsb(self) -> Floats:
        return self._curve.level_lsb

    @property
    def deviation_lsb(self) -> Floats:
        return self._curve.deviation_lsb

    @property
    def inl_lsb(self) -> Floats:
        return self._curve.inl_lsb

    @property
    def inl_best_fit_lsb(self) -> Floats:
        return self._curve.inl_best_fit_lsb

    @property
    def inl_low_lsb(self) -> Floats:
        return self._curve.inl_low_lsb

    @property
    def inl_high_lsb(self) -> Floats:
        return self._curve.inl_high_lsb

    @property
    def dnl_lsb(self) -> Floats:
        return self._curve.dnl_lsb

    @property
    def level_v(self) -> Floats | None:
        """The volts of each code. None unless a meter was read."""
        volts = self.estimate.volts
        return None if volts is None else volts.level_v(self._curve)

    @property
    def provenance(self) -> Provenance:
        return Provenance.of(self.run, self.figures)

    def as_dict(self) -> dict[str, Any]:
        """What `result.json` holds."""
        codes = self.run.get("config", {}).get("limits", {}).get("codes")
        content = {
            "name": self.name,
            "verdict": self.verdict,
            "checks": [asdict(check) for check in self.checks],
            **self.estimate.as_dict(),
            **asdict(self.provenance),
            "intervals": {k: asdict(v) for k, v in intervals(self.estimate, codes).items()},
            "ranges_lsb": ranges_lsb(self.estimate, codes),
        }
        return content | {c.name: c.value for c in self.checks if c.name not in content}

    def __repr__(self) -> str:
        return f"<Result {self.name!r}: {self.method}, {self.bits} bits, verdict {self.verdict}>"
