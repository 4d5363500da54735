"""Read a file that is known to hold a transfer curve, in whatever form."""

from pathlib import Path

from daclab.errors import InputError
from daclab.formats.captures.arrays import Arrays
from daclab.formats.captures.opening import open_file
from daclab.formats.captures.samples import Waveform, time_column
from daclab.formats.channels import Wanted
from daclab.formats.curves.ramps import ramp_readings
from daclab.formats.curves.readings import Readings
from daclab.formats.curves.roles import is_every_code, key_column, looks_like_curve
from daclab.formats.curves.tables import (
    array_columns,
    array_readings,
    mark_hexadecimal,
    table_readings,
)
from daclab.formats.text.block import Table, find_table


def read_curve(path: Path, wanted: Wanted = None) -> Readings:
    found = open_file(path)
    if not isinstance(found, Arrays):
        table = found if isinstance(found, Table) else find_table(mark_hexadecimal(found))
        is_timed = time_column(table) and not key_column(table.columns)
        if is_timed and not is_every_code(len(table.rows)):
            raise _not_against_code(path, "time")
        return table_readings(table, wanted)
    if found.axis == "frequency" or found.axis == "time" and not _counts_codes(found):
        raise _not_against_code(path, found.axis)
    return array_readings(path, found, wanted)


def _counts_codes(arrays: Arrays) -> bool:
    return looks_like_curve(array_columns(arrays)) and arrays.format != "SPICE raw"


def _not_against_code(path: Path, axis: str) -> InputError:
    return InputError(
        f"{path}: runs against {axis}, not code; give it to daclab reconstruct, "
        "and compare the folder that this writes"
    )


def readings_for(
    path: Path, content: Readings | Waveform, bits: int, range_v: tuple[float, float] | None
) -> Readings | None:
    """The readings of a DAC of this width. None for a capture that is no ramp."""
    try:
        if isinstance(content, Waveform):
            return ramp_readings(content, bits)
        if content.counts_rows and len(content.levels) > 2**bits + 1:
            # More rows than codes: they are samples, if they make a ramp.
            unit = "V" if content.in_volts else None
            samples = Waveform(content.levels, None, None, unit, content.channel, content.notes)
            if found := _ramp_or_none(samples, bits):
                return found
        return content.for_width(bits, range_v)
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None


def _ramp_or_none(samples: Waveform, bits: int) -> Readings | None:
    try:
        return ramp_readings(samples, bits)
    except InputError:
        return None
