"""Drivers whose instrument is a person: `driver: manual`."""

import hashlib
import itertools
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from daclab import prompt
from daclab.errors import InputError
from daclab.formats.markers import read_readings
from daclab.formats.patterns import check_options, write_pattern
from daclab.formats.text.cells import UNITS, parse_number, plain, to_db
from daclab.formats.text.decoding import read_bytes
from daclab.formats.text.sheet import quoted
from daclab_drivers.base import Analyzer, Codes, Floats, Meter, Source

_LOWEST_DBM, _HIGHEST_DBM = -250, 40
_REFERENCE_STEP_DB = 5
_HOW_TO_ANSWER = """Where there is no peak, read the noise at that very frequency.
Type dBm, one or several to a line, or the path of a saved trace or marker table.
Type 'back' to take back your last entry.
"""
_HOW_TO_READ = """
Set the meter to DC volts, on one fixed range. For each code, let it settle and type what it shows,
with every digit, such as 1.650 or 825.0 mV. Type 'back' to take back your last reading."""
_MOST_VOLTS = 1000
_VOLTS = re.compile(r"([+-]?) ?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d{1,2})? ?([mu]?)v?", re.I | re.A)
_READING = re.compile(
    r"([+-]? ?(?:\d+(?:\.\d*|,\d+)?|\.\d+)(?:[eE][+-]?\d+)?(?: ?[a-zA-Z]+)?)(?:[\s,;]+|$)"
)


def _exact_hz(frequency_hz: float, unit: str = "Hz") -> str:
    """With digits enough to key in: six are too few for a 1 Hz RBW."""
    scale, prefix = next(
        step for step in ((1e6, "M"), (1e3, "k"), (1, "")) if frequency_hz >= step[0] or not step[1]
    )
    return f"{frequency_hz / scale:.{len(str(int(frequency_hz))) + 2}g} {prefix}{unit}"


class _Panel:
    """What a person has been told to set, so that only changes are asked for again."""

    def __init__(self) -> None:
        self.told: dict[str, str] = {}

    def changes(self, wanted: dict[str, str]) -> str:
        """A line for each setting that is new or differs. They then count as told."""
        changed = {name: value for name, value in wanted.items() if self.told.get(name) != value}
        self.told |= changed
        return "".join(f"  {name:21}{value}\n" for name, value in changed.items())


class ManualSource(Source):
    """Writes each pattern to a numbered file, and waits while it is loaded and started."""

    by_hand = True

    def __init__(
        self,
        folder: str | Path = "patterns",
        format: str = "txt",
        byte_order: str = "little",
        word_bits: int | None = None,
        ask: Callable[[str], str] = prompt.ask,
    ) -> None:
        check_options(format, byte_order, word_bits)
        self._folder, self._format, self._ask = Path(folder).expanduser(), format, ask
        self._byte_order, self._word_bits = byte_order, word_bits
        self._playing = False
        self._panel = _Panel()

    def set_dac(self, bits: int, coding: str = "straight") -> None:
        check_options(self._format, self._byte_order, self._word_bits, bits)
        super().set_dac(bits, coding)

    def play(self, codes: Codes, sample_rate_hz: float) -> None:
        if self.dac_bits is None:
            raise InputError("the manual source needs the DAC's width; call set_dac first")
        suffix = "h" if self._format == "c" else self._format
        # A new name every time, since loaders keep files open or cached.
        names = (self._folder / f"pattern-{n:03}.{suffix}" for n in itertools.count(1))
        path = next(name for name in names if not name.exists())
        write_pattern(
            path,
            codes,
            self.dac_bits,
            format=self._format,
            coding=self.dac_coding,
            byte_order=self._byte_order,
            word_bits=self._word_bits,
            sample_rate_hz=sample_rate_hz,
        )
        self._playing = True  # already, in case the person starts it and then interrupts
        if self.log:
            self.log(f"load {path} at {_exact_hz(sample_rate_hz, 'Sa/s')}")
        changes = self._panel.changes(self._wanted(len(codes), sample_rate_hz))
        self._ask(
            f"\nLoad {path.resolve()}\n{changes}Loop it with the output on. Then press Enter."
        )

    def _wanted(self, samples: int, sample_rate_hz: float) -> dict[str, str]:
        aligned = f", at the top of {self._word_bits}-bit words" if self._word_bits else ""
        order = f", {self._byte_order}-endian" if self._format == "bin" else ""
        return {
            "Codes": f"{self.dac_bits} bits, {self.dac_coding}{aligned}{order}",
            "Length": f"{samples} samples",
            "Sample rate": _exact_hz(sample_rate_hz, "Sa/s"),
            "Scaling": "off, so that the codes reach the DAC unchanged",
        }

    def stop(self) -> None:
        if self._playing:
            self._playing = False
            prompt.tell("Turn the DAC's output off.")

    def load_time_s(self, points: int) -> float:
        return 60.0


class ManualAnalyzer(Analyzer):
    """Lists the frequencies, and takes typed levels or a saved trace or marker table."""

    by_hand = True

    def __init__(self, ask: Callable[[str], str] = prompt.ask) -> None:
        self._ask = ask
        self._panel = _Panel()
        self._settings: dict[str, float] = {}
        self._how_to_answer = _HOW_TO_ANSWER
        self._asked_hz: set[float] = set()
        self._used_files: set[bytes] = set()

    def set_attenuation(self, attenuation_db: float) -> None:
        self._change(attenuation_db=attenuation_db)

    def set_rbw(self, rbw_hz: float) -> None:
        self._change(rbw_hz=rbw_hz)

    def prepare(self, top_level_dbm: float, dwell_s: float) -> None:
        reference_dbm = _REFERENCE_STEP_DB * math.ceil(round(top_level_dbm, 1) / _REFERENCE_STEP_DB)
        # Neither is ever lowered: that would cost a question, and could move the analyzer's gain.
        for name, value in (("reference_dbm", reference_dbm), ("dwell_s", dwell_s)):
            self._settings[name] = max(value, self._settings.get(name, value))
        self._have_set()

    def settings(self) -> dict[str, Any]:
        return dict(self._settings)

    def _change(self, **settings: float) -> None:
        """The first settings are asked for together. A change may guard the input: ask at once."""
        self._settings |= settings
        if self._panel.told:
            self._have_set()

    def _have_set(self) -> None:
        opening = "Change this on the analyzer" if self._panel.told else "Set up the analyzer"
        if self._settings and (changes := self._panel.changes(_analyzer_panel(**self._settings))):
            self._ask(f"\n{opening}:\n{changes}Then press Enter.")
            if self.log:
                self.log(
                    "set " + "; ".join(" ".join(line.split()) for line in changes.splitlines())
                )

    def measure_time_s(self, frequencies_hz: Floats, rbw_hz: float, dwell_s: float) -> float:
        return 15.0 * len(frequencies_hz)

    def measure(self, frequencies_hz: Floats) -> Floats:
        self._have_set()
        wanted_hz = np.asarray(frequencies_hz, dtype=float)
        self._asked_hz.update(wanted_hz.tolist())
        levels_dbm = np.full(len(wanted_hz), np.nan)
        listed = "".join(f"{n:5}  {_exact_hz(f)}\n" for n, f in enumerate(wanted_hz, 1))
        preface = f"\nTake a new sweep, and read the level at:\n{listed}{self._how_to_answer}"
        self._how_to_answer = ""
        history: list[Floats] = []
        while len(missing := np.flatnonzero(np.isnan(levels_dbm))):
            answer = self._ask(f"{preface}{missing[0] + 1:5}  {_exact_hz(wanted_hz[missing[0]])}:")
            preface = ""
            if answer.strip().lower() == "back":
                levels_dbm = history.pop() if history else levels_dbm
                continue
            try:
                values_dbm = self._read(answer.strip(), wanted_hz[missing])
            except InputError as error:
                preface = f"Not taken: {error}\n"
                continue
            history.append(levels_dbm.copy())
            levels_dbm[missing[: len(values_dbm)]] = values_dbm
            if self.log:
                self.log(f"entered {ascii(answer)}")
        return levels_dbm

    def _read(self, answer: str, wanted_hz: Floats) -> Floats:
        """Levels for the first of `wanted_hz`, NaN where a file has none."""
        if not answer:
            raise InputError("type a level such as -75.1, or the path of a file")
        text = plain(answer)
        if re.sub(_READING, "", text):
            return self._from_file(answer, wanted_hz)
        levels_dbm = np.array([_typed_dbm(cell) for cell in _READING.findall(text)])
        if len(levels_dbm) > len(wanted_hz):
            raise InputError(f"that is {len(levels_dbm)} levels, but {len(wanted_hz)} remain")
        return levels_dbm

    def _from_file(self, answer: str, wanted_hz: Floats) -> Floats:
        try:
            path = Path(answer.strip("\"'")).expanduser()
            found = path.is_file()
        except (OSError, RuntimeError, ValueError):
            found = False
        if not found:
            raise InputError(f"{quoted(answer)} is neither levels such as -75.1 nor a file")
        digest = hashlib.sha256(read_bytes(path)).digest()
        if digest in self._used_files:
            raise InputError(f"{path} holds data that were used before; save a new sweep")
        levels_dbm, notes = read_readings(path, wanted_hz, np.array(sorted(self._asked_hz)))
        taken = np.isfinite(levels_dbm)
        if not taken.any():
            raise InputError(" ".join([f"{path} gives none of these frequencies.", *notes]))
        for level_dbm in levels_dbm[taken]:
            _check_level(level_dbm)
        self._used_files.add(digest)
        prompt.tell("\n".join([f"Took {taken.sum()} of {len(taken)} levels from {path}.", *notes]))
        return levels_dbm


class ManualMeter(Meter):
    """Takes one typed reading a line."""

    by_hand = True

    def __init__(self, ask: Callable[[str], str] = prompt.ask) -> None:
        self._ask = ask

    def open(self) -> None:
        prompt.tell(_HOW_TO_READ)

    def measure_volts(self) -> float:
        while (volts := _typed_volts(answer := self._ask("Volts:").strip())) is None:
            if answer.lower() == "back":
                raise prompt.TakenBack("there is no reading to take back")
            prompt.tell(f"Not taken: {quoted(answer)} is not one reading, such as 1.650 or 825 mV.")
        if self.log:
            self.log(f"entered {ascii(answer)}")
        return volts

    def reading_time_s(self) -> float:
        return 6.0


def _typed_volts(answer: str) -> float | None:
    """A meter shows no thousands, so a comma is a decimal mark."""
    if not (found := _VOLTS.fullmatch(plain(answer))):
        return None
    sign, digits, exponent, prefix = found.groups("")
    scale = {"": 1, "m": 1e3, "u": 1e6}[prefix.lower()]
    volts = float(sign + digits.replace(",", ".") + exponent) / scale
    return volts if abs(volts) <= _MOST_VOLTS else None


def _analyzer_panel(
    attenuation_db: float | None = None,
    rbw_hz: float | None = None,
    reference_dbm: float | None = None,
    dwell_s: float = 0.0,
) -> dict[str, str]:
    """Every setting that a reading depends on, as far as it is known."""
    panel = {}
    if attenuation_db is not None:
        panel["Input attenuation"] = f"{attenuation_db:g} dB, not automatic"
    if rbw_hz is not None:
        panel["RBW"] = _exact_hz(rbw_hz)
    if reference_dbm is not None:
        panel["Reference level"] = f"{reference_dbm:g} dBm"
    # A filter narrower than the pattern's lines is slow enough by itself.
    if dwell_s * (rbw_hz or 0) > 1:
        panel["Time for a reading"] = f"at least {dwell_s:.3g} s, which is one whole pattern"
    return panel | {
        "Preamplifier": "off",
        "Detector": "sample or RMS, not peak",
        "Span": "centred on each frequency, or with 5 points or more to an RBW",
        "Frequency reference": "locked to the DAC's clock; if not, read each tone at its peak",
    }


def _typed_dbm(cell: str) -> float:
    number = parse_number(cell, "," if "," in cell else ".")
    unit = number and number.unit or UNITS["dbm"]
    if not number or (cell[-1].isalpha() and not number.unit):
        raise InputError(f"{quoted(cell)} has no known unit; type dBm, or add dBuV, dBV or mV")
    if unit.kind != "level" or unit.reference != "dBm" or (unit.slope and number.value <= 0):
        raise InputError(f"{quoted(cell)} is not an absolute level; type dBm, from a normal marker")
    return _check_level(float(to_db(number.value, unit)))


def _check_level(level_dbm: float) -> float:
    if not _LOWEST_DBM <= level_dbm <= _HIGHEST_DBM:
        raise InputError(f"{level_dbm:g} dBm is no analyzer reading; check the sign and the unit")
    return level_dbm
