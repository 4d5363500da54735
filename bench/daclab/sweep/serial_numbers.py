"""Serial numbers that are typed or scanned as a lot's parts arrive."""

import zlib
from collections.abc import Sequence

from daclab.config.model import MAX_POINTS, Config
from daclab.errors import InputError
from daclab.prompt import ask, tell
from daclab.report.lot.parts import Part
from daclab_drivers import InstrumentError

# Far more than a label holds, so that anything longer is a slip.
_LONGEST = 200
_SEEDS = 2**31


def _objection(name: str, parts: Sequence[Part]) -> str:
    if len(name) > _LONGEST or not name.isprintable():
        return f"A serial number has up to {_LONGEST} printable characters. Give it again."
    for part in parts:
        if part.name.casefold() == name.casefold():
            return f"This lot already has {part}. To measure it again, call it {name}-retest."
    return ""


def next_serial_number(parts: Sequence[Part], points_per_part: int) -> str | None:
    """None ends the lot: after an empty line, at the end of the input, or once it is full."""
    if (len(parts) + 1) * points_per_part > MAX_POINTS:
        tell(f"A lot may have {MAX_POINTS} points. Measure further parts into another folder.")
        return None
    while True:
        try:
            name = ask(f"Serial number of part {len(parts) + 1}, or Enter to finish:")
        except InstrumentError:
            name = ""
        if not (name or parts):
            raise InputError("no serial number was given, so nothing was measured")
        if not (objection := _objection(name, parts)):
            return name or None
        tell(objection)


def with_own_simulated_part(config: Config) -> Config:
    """On the simulated bench, each serial number is another part."""
    seed = (config.simulate.seed + zlib.crc32(config.dut.name.encode())) % _SEEDS
    return config.model_copy(update={"simulate": config.simulate.model_copy(update={"seed": seed})})
