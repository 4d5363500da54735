"""Numbers and units as they appear in one cell or one heading."""

import math
import re
import unicodedata
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from daclab.model.arrays import Floats

_V = 10 * math.log10(1000 / 50)  # 1 V rms into 50 ohms, in dBm
_A = 10 * math.log10(1000 * 50)
_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12}
_VOLT_KINDS = {"": 0.0, "rms": 0.0, "pk": -10 * math.log10(2), "pp": -10 * math.log10(8)}


class Unit(NamedTuple):
    name: str
    kind: str  # "level", "frequency", "time" or "angle"
    scale: float = 1.0  # to Hz, s, V, A or W
    # A level in dB is `slope * log10(value * scale) + offset_db`, or `value + offset_db`.
    slope: int = 0
    offset_db: float = 0.0
    # What that level is relative to. "dBm" covers every unit that converts to it at 50 ohms.
    reference: str = "dBm"


def _all_units() -> list[Unit]:
    absolute = {"dBm": 0, "dBW": 30, "dBpW": -90, "dBV": _V, "dBmV": _V - 60, "dBuV": _V - 120}
    absolute |= {"dBVrms": _V, "dBVpk": _V + _VOLT_KINDS["pk"]}
    absolute |= {"dBA": _A, "dBmA": _A - 60, "dBuA": _A - 120}
    units = [Unit(name, "level", offset_db=offset) for name, offset in absolute.items()]
    units += [Unit(name, "level", reference=name) for name in ("dB", "dBc", "dBFS", "dBu", "dBr")]
    units += [Unit("%", "level", 0.01, 20, reference="dBc"), Unit("V2", "level", 1, 10, _V)]
    for prefix, scale in _PREFIXES.items():
        units += [Unit(f"{prefix}s", "time", scale), Unit(f"{prefix}W", "level", scale, 10, 30)]
        units += [Unit(f"{prefix}A", "level", scale, 20, _A)]
        units += [Unit(f"{prefix}V{k}", "level", scale, 20, _V + o) for k, o in _VOLT_KINDS.items()]
    for power, prefix in enumerate(("", "k", "M", "G")):
        units.append(Unit(f"{prefix}Hz", "frequency", 1000.0**power))
    return [*units, Unit("deg", "angle"), Unit("rad", "angle")]


UNITS = {unit.name.lower(): unit for unit in _all_units()}
for _name, _others in {
    "v": "volt volts",
    "a": "amp amps ampere amperes",
    "w": "watt watts",
    "s": "sec secs second seconds",
    "deg": "° degree degrees",
    "vpk": "vp vpeak",
    "v2": "vrms2 vpk2",
    "%": "percent",
}.items():
    UNITS |= dict.fromkeys(_others.split(), UNITS[_name])
_MULTIPLIERS = {"k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}

_PLAIN_TEXT = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014\u2015", "-")
    | dict.fromkeys("\u200b\u200c\u200d\u200e\u200f\u2060\u202a\u202c\xad", "")
    | {"\u03bc": "u", "\u2019": "'", "\u2018": "'", "\u201c": '"', "\u201d": '"', "\u2264": "<"}
    | {"\u1e7c": "V"}
)
_NUMBER = re.compile(
    r"([+-]?) ?(\d[\d.,' ]{0,60}?|[.,]\d{1,60})([eE][+-]?\d{1,3})? ?([^\d\s.,+-]\D{0,12}2?)?"
)
_GROUPED = r"[1-9]\d{{0,2}}(?:{0}\d{{3}})+(?:{1}\d*)?"
_GROUPINGS = [
    (re.compile(_GROUPED.format(re.escape(group), re.escape(point))), group)
    for group, point in (",.", ".,", " .", " ,", "'.", "',")
]
_LONE_GROUP = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_ORDINALS = "first second third fourth fifth sixth seventh eighth ninth tenth".split()  # noqa: SIM905
_LABEL = re.compile(
    r"(?:hd?|harm(?:onic)?\.?|order)[ _#-]*(\d{1,9})"
    r"|(\d{1,9})(?:st|nd|rd|th|\.? ?[x*]? ?f[0o]?)(?: harm(?:onic)?\.?)?"
)


class Number(NamedTuple):
    value: float
    unit: Unit | None = None


def plain(text: str) -> str:
    """Replace typographic dashes, spaces, quotes and micro signs with their ASCII kin."""
    return text if text.isascii() else unicodedata.normalize("NFKC", text).translate(_PLAIN_TEXT)


def parse_unit(text: str) -> Unit | None:
    text = text.strip(" ()[]")
    if text == "mHz":
        return Unit(text, "frequency", 1e-3)
    return UNITS.get(re.sub(r"[ ^_()-]", "", text).lower()) if len(text) < 16 else None


def parse_number(text: str, decimal_mark: str = ".") -> Number | None:
    """Read one cell. `decimal_mark` settles only 1,234 and 1.234; all else speaks for itself."""
    if (decimal_mark == "." or "." not in text) and "_" not in text:
        try:
            return Number(float(text))
        except ValueError:
            pass
    if re.fullmatch(r"0[xX][0-9a-fA-F]{1,8}", text):
        return Number(int(text, 16))
    match = _NUMBER.fullmatch(text.removeprefix("'"))
    if not match:
        return None
    sign, digits, exponent, suffix = match.groups("")
    unit = parse_unit(suffix) if suffix else None
    if suffix and not unit and suffix not in _MULTIPLIERS:
        return None
    digits = digits.strip()
    if digits.endswith(","):
        return None
    if not exponent and not (_LONE_GROUP.fullmatch(digits) and decimal_mark in digits):
        group = next((group for form, group in _GROUPINGS if form.fullmatch(digits)), "")
        digits = digits.replace(group, "")
    try:
        value = float(sign + digits.replace(",", ".") + exponent)
    except ValueError:
        return None
    return Number(value * _MULTIPLIERS.get(suffix, 1), unit)


def parse_label(text: str) -> int | None:
    """The harmonic number in `HD3`, `H3`, `3rd harmonic`, `3f0` or `Fundamental`."""
    text = re.sub(r"\s*[(\[].*", "", text[:60].lower()).strip(" :=*")
    if re.fullmatch(r"fund(amental|\.)?( tone| level)?|carrier|f[0o]|signal|tone", text):
        return 1
    if (word := text.removesuffix(" harmonic")) in _ORDINALS:
        return _ORDINALS.index(word) + 1
    match = _LABEL.fullmatch(text)
    return int(match[1] or match[2]) if match else None


def unit_in(heading: str) -> Unit | None:
    """The unit that a heading names: `Level (dBm)`, `frequency_hz`, `f/MHz`, `Volts`."""
    heading = heading[:200]
    for inner in (heading, *re.findall(r"[(\[]([^()\[\]]*)[)\]]", heading)):
        # On its own, "Amp" heads amplitudes.
        if (unit := parse_unit(inner)) and inner.strip().lower() != "amp":
            return unit
    units = []
    for match in re.finditer(r"[A-Za-z]+(?:\^?2)?|%", heading):
        # "Trace A" is not in amperes, but "current_a" and "I in A" are.
        marked = f" {heading[: match.start()]}".endswith(("_", "/", " in ", "(", "[", ":"))
        word = match[0]
        if (marked or len(word) > 1 or word in "V%") and word.lower() != "amp":
            units.append(parse_unit(word))
    known = [unit for unit in units if unit]
    # "Level at 1 kHz, dBm" is a level.
    return min(known, key=lambda unit: unit.kind != "level", default=None)


def to_db(values: ArrayLike, unit: Unit) -> Floats:
    """Levels in dB above `unit.reference`. A linear zero comes out far below any noise."""
    values = np.asarray(values, dtype=float)
    if unit.slope:
        values = unit.slope * np.log10(np.maximum(values * unit.scale, 1e-40))
    return values + unit.offset_db
