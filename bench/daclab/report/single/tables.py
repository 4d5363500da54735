"""The tables on one result's page."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from daclab.config.model import Config
from daclab.findings.single import Findings
from daclab.model.estimate import Harmonic
from daclab.report import wording
from daclab.report.names import axis_name
from daclab.report.page import Number, Table, number
from daclab.units import format_duration, format_hz

BOUND = "≤ "


# Those of the stored setup, in a user's words. A table's own settings follow.
_SETTINGS = {
    "method": "Method",
    "bits": "Bits",
    "k": "Samples in the pattern",
    "cycles": "Sine periods in the pattern",
    "harmonics": "Highest harmonic",
    "attenuation_db": "Attenuation (dB)",
    "rbw_hz": "Resolution bandwidth",
    "margin": "Codes left out at each end",
    "lowest_code": "Lowest code that the source plays",
    "notch": "Notch in the path",
    "source_dbm": "Full-scale level by the source's setting (dBm)",
    "published": "Published method",
}


_ERRORS = {
    "scale_db": "Level scale",
    "attenuator_db": "Attenuator",
    "flatness_db": "Flatness",
    "level_db": "Absolute level",
    "distortion_dbc": "Own distortion",
    "clock_ppm": "Sample clock",
    "resolution_db": "Step of a reading",
    "meter_ppm": "Meter's linearity",
}


def hertz(frequency_hz: float | None) -> Number | None:
    return None if frequency_hz is None else Number(format_hz(frequency_hz))


def _harmonics_table(result: Findings) -> Table:
    def row(h: Harmonic) -> dict[str, Any]:
        both = h.resimulated_dbc is not None and not h.below_noise
        difference_db = (h.resimulated_dbc or 0) - h.measured_dbc if both else None
        return {
            "H": number(h.number, "d"),
            "Frequency": hertz(h.frequency_hz),
            "Measured (dBc)": number(h.measured_dbc, "z.2f", BOUND * h.below_noise),
            "Re-simulated (dBc)": number(h.resimulated_dbc, "z.2f"),
            "Difference (dB)": number(difference_db, "+z.3f"),
            "Noise (dBc)": number(h.noise_dbc, ".1f"),
            "Signed (LSB)": number(h.signed_lsb, "+z.4f"),
            "Sigma (LSB)": number(h.sigma_lsb, ".4f"),
            "Quadrature (LSB)": number(h.quadrature_lsb, "+z.4f"),
            "Path gain (dB)": number(h.path_db if path_known else None, "+z.2f"),
            "Analyzer's part (dBc)": number(h.analyzer_dbc, ".1f"),
        }

    path_known = any(h.path_db for h in result.harmonics)
    note = (
        "Re-simulation passes the sine through the curve and takes its spectrum. It checks the "
        "arithmetic and does not test the signs: every choice of signs gives the same levels."
    )
    if any(h.below_noise for h in result.harmonics):
        note += " A level marked ≤ is an upper bound."
    return Table("Harmonics, measured and re-simulated", map(row, result.harmonics), note)


def _correction_table(proof: dict[str, Any]) -> Table:
    rows = (
        {
            "H": number(h["number"], "d"),
            "Before (dBc)": number(h["before_dbc"], ".1f"),
            "After (dBc)": number(h["after_dbc"], ".1f"),
            "Change (dB)": number(h["after_dbc"] - h["before_dbc"], "+z.1f"),
        }
        for h in proof["harmonics"]
    )
    note = (
        f"Playing the corrected sine took SFDR from {proof['sfdr_before_dbc']:.1f} to "
        f"{proof['sfdr_after_dbc']:.1f} dBc. Unlike re-simulation, this check fails when the signs "
        "are wrong. Correcting by whole codes leaves small harmonics of its own."
    )
    return Table("Before and after correction", rows, note)


def facts_table(title: str, facts: Mapping[str, Any], note: str = "", shown: int = 16) -> Table:
    rows = ({"Item": key, "Value": value} for key, value in facts.items() if value is not None)
    return Table(title, rows, note, shown)


def meter_tables(result: Findings) -> Iterator[Table]:
    """A curve from a file of codes and volts has none."""
    if meter := result.details.get("meter"):
        facts = {
            "One LSB": f"{meter['lsb_v']:.6g} V",
            "Noise of one reading": f"{meter['noise_lsb']:.2g} LSB rms",
            "Drift of the end codes": f"{meter['drift_lsb']:.2g} LSB, tracked and removed",
        }
        if test := result.details.get("cross_check"):
            facts["Against the curve"] = (
                f"{'agrees' if test['agrees'] else 'disagrees'} over {len(test['codes'])} codes; "
                f"the largest difference is {max(map(abs, test['differences_lsb'])):.3f} LSB"
            )
        yield facts_table("Meter", facts)


def harmonic_tables(result: Findings) -> Iterator[Table]:
    if result.harmonics:
        yield _harmonics_table(result)
    if "correction" in result.details:
        yield _correction_table(result.details["correction"])


def _errors_table(errors: Mapping[str, Mapping[str, Any]]) -> Table:
    rows = (
        {
            "Error": _ERRORS.get(key) or name,
            "Size": number(error["value"], ".3g"),
            "Unit": unit,
            "Basis": error["basis"],
        }
        for key, error in errors.items()
        for name, unit in [axis_name(key)]
    )
    note = "The uncertainties allow for these."
    if any(error["basis"] == "assumed" for error in errors.values()):
        note += " The keys under analyzer.accuracy, and source.clock_ppm, replace assumed ones."
    return Table("Errors of the instruments", rows, note)


def _flat(content: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Dotted keys with their values, leaving out what is not set."""
    for key, value in content.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        elif isinstance(value, float):
            yield f"{prefix}{key}", format_hz(value) if key.endswith("_hz") else f"{value:.6g}"
        elif value not in (None, []):
            text = str(value).lower() if isinstance(value, bool) else str(value)
            yield f"{prefix}{key}", text if len(text) <= 1000 else f"{text[:1000]}… (see run.json)"


def _as_written(config: dict[str, Any]) -> dict[str, Any]:
    try:
        return Config.model_validate(config).model_dump(mode="json", exclude_defaults=True)
    except ValueError:
        return dict(config)


def setting_tables(result: Findings, unused: Collection[str] = ()) -> Iterator[Table]:
    run = result.run
    instruments = (
        {
            "Role": role,
            "Identity": entry["identity"],
            "Settings": "; ".join(f"{k} = {v}" for k, v in _flat(entry.get("settings", {}))),
        }
        for role, entry in run.get("instruments", {}).items()
    )
    yield Table("Instruments", instruments)
    yield _errors_table(result.details.get("instrument_errors") or {})
    used = {**run.get("setup", {}), **run.get("table", {})}
    if "k" in used:
        used["k"] = f"{2 ** used['k']:,}"
    if used.get("rbw_hz"):
        used["rbw_hz"] = format_hz(used["rbw_hz"])
    shown = {
        name: used[key] for key, name in _SETTINGS.items() if used.get(key) and key not in unused
    }
    facts = {name: "yes" if text == "true" else text for name, text in _flat(shown)}
    if "bench_time_s" in run:
        facts["Bench time"] = (
            f"{format_duration(run['bench_time_s'])}{' (simulated)' * wording.is_simulated(result)}"
            f", {result.details['loads']} loads, {result.details['readings']} readings"
        )
    yield facts_table("Settings", facts)
    config = _as_written(run.get("config", {}))
    if not wording.is_simulated(result):
        config.pop("simulate", None)
    note = "Keys at their defaults are left out. run.json has them all."
    yield facts_table("Configuration", dict(_flat(config)), note, shown=0)
