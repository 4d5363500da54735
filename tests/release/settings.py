"""The least configuration that tries one key, or one driver's options."""

from copy import deepcopy

from daclab.config.load import load_config
from release.surface import SIMULATED

_VOLTS = {"dut.range_v": [0, 5], "meter.driver": "keysight-3446x", "meter.resource": "sim"}
# What else a key needs, by the start of its name.
_COMPANY = {
    "dut.filter.": {"dut.filter.order": 3, "dut.filter.cutoff_hz": 1e6},
    "simulate.dac.coefficients_lsb": {"simulate.dac.model": "polynomial"},
    "limits.offset_error_v": _VOLTS,
    "limits.gain_error_percent": _VOLTS,
    "limits.tue_lsb": _VOLTS,
    "simulate.dac.column": {"simulate.dac.file": "levels.csv"},
}


def _config(keys):
    config = deepcopy(SIMULATED)
    for key, value in keys.items():
        *sections, name = key.split(".")
        place = config
        for section in sections:
            place = place.setdefault(section, {})
        place[name] = value
    return config


def _company(key):
    return next((keys for start, keys in _COMPANY.items() if key.startswith(start)), {})


def with_key(key, value):
    return _config(_company(key) | {key: value})


def is_given(key):
    """Whether even the least configuration states this key."""
    section, _, name = key.partition(".")
    return key in _company(key) or name in SIMULATED.get(section, ())


def default(key):
    """The value that a run stores for a key that its configuration leaves out."""
    value = load_config(_config(_company(key))).model_dump(mode="json")
    for name in key.split("."):
        value = value[name]
    return value


def with_driver(role, name, options):
    section = {"driver": name, "options": options}
    if name != "manual":
        section["resource"] = "sim"
    keys = {f"{role}.{key}": value for key, value in ({"resource": None} | section).items()}
    if name == "audio":
        keys["source.sample_rate_hz"] = 48e3
    if "serial" in options:
        keys[f"{role}.resource"] = "ASRL3::INSTR"  # These configurations are only ever planned.
    return _config(keys | ({"measure.method": "meter"} if role == "meter" else {}))
