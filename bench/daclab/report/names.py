"""Figures, limits and a sweep's axes in people's words, with their units."""

from typing import Any

from daclab.model.quantities import QUANTITIES, Kind
from daclab.units import format_hz

#: By the name of a limit or a quantity, in the order of a data sheet.
KINDS = {
    "inl_lsb": Kind("Peak INL", "LSB", "≤"),
    "inl_best_fit_lsb": Kind("Peak best-fit INL", "LSB", "≤"),
    "smooth_inl_lsb": Kind("Peak smooth INL", "LSB", "≤"),
    "dnl_lsb": Kind("Peak DNL", "LSB", "≤"),
    "monotonic": Kind("Smallest step", "LSB", "≥"),
    **QUANTITIES,
    "level_dbm": Kind("Full-scale level", "dBm"),
}
HARMONIC_SFDR = "SFDR, harmonics only"
FREQUENCY, HEADROOM = "pattern.frequency_hz", "pattern.headroom_db"
_AXES = {
    FREQUENCY: ("Tone", "Hz"),
    HEADROOM: ("Level", "dBFS"),
    "source.sample_rate_hz": ("Sample rate", "Hz"),
    "analyzer.rbw_hz": ("RBW", "Hz"),
    "dut.name": ("Part", ""),
    "source.channel": ("Channel", ""),
}
_UNITS = {
    unit.lower().lstrip("°"): unit
    for unit in ("°C", "V", "mV", "Vpp", "A", "mA", "Hz", "dB", "dBc", "dBm", "s", "LSB", "ppm")
} | {"percent": "%", "ohm": "Ω"}


def kind_of(key: str) -> Kind:
    """Any other key is a single harmonic's, such as `h3_dbc`."""
    return KINDS.get(key) or Kind(key.removesuffix("_dbc").upper(), "dBc", "≤")


def heading(label: str, unit: str) -> str:
    return f"{label} ({unit})" if unit else label


def minus(text: str) -> str:
    return text.replace("-", "\N{MINUS SIGN}")


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def axis_name(axis: str) -> tuple[str, str]:
    """The name and the unit in a key: `temperature_c` is Temperature, in °C."""
    if axis in _AXES:
        return _AXES[axis]
    section, _, rest = axis.partition(".")
    words = (rest if section in ("measure", "pattern", "dut", "record") and rest else axis).replace(
        ".", "_"
    )
    stem, _, suffix = words.rpartition("_")
    name, unit = (
        (stem, _UNITS[suffix.lower()]) if stem and suffix.lower() in _UNITS else (words, "")
    )
    return name[0].upper() + name[1:].replace("_", " "), unit


def on_axis(axis: str, value: float) -> float:
    """A value in the unit of `axis_name`."""
    return 0 - value if axis == HEADROOM else value


def as_written(axis: str, value: Any) -> str:
    """A value as a configuration would give it, whatever its type."""
    if not is_number(value):
        return "default" if value is None else str(value).lower() if value is bool(value) else value
    rounded = float(f"{value:.6g}") == value
    return format_hz(float(value)) if axis.endswith("_hz") and rounded else f"{value:.10g}"


def axis_value(axis: str, value: Any) -> str:
    """With its unit."""
    unit = axis_name(axis)[1]
    if not is_number(value):
        return as_written(axis, value)
    if unit == "Hz":
        return format_hz(value)
    return minus(f"{on_axis(axis, value):.6g} {unit}").strip()
