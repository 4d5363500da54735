"""Writing a run's code-correction table."""

from os import PathLike
from pathlib import Path

import numpy as np

from daclab.atomic import atomic_write
from daclab.errors import InputError
from daclab.formats.columns import write_columns
from daclab.model.arrays import Ints, chunks
from daclab.result import Result
from daclab.stages.harmonics.correction import correction_table
from daclab.store.point import load_point

_PER_LINE = 16


def _write_header(path: Path, table: Ints, bits: int) -> None:
    with atomic_write(path) as file:
        file.write(
            "/* Made by daclab. To get the level of code n, send daclab_correction[n].\n"
            f" * Index and entries count up from the lowest level, 0 to {len(table) - 1}. */\n"
            "#ifndef DACLAB_CORRECTION_H\n#define DACLAB_CORRECTION_H\n\n#include <stdint.h>\n\n"
            f"static const uint{max(8, 1 << (bits - 1).bit_length())}_t "
            f"daclab_correction[{len(table)}] = {{\n"
        )
        for part in chunks(len(table)):
            np.savetxt(file, table[part].reshape(-1, _PER_LINE), "%d,", " ")
        file.write("};\n\n#endif\n")


def correct(run: Result | str | PathLike[str], out: str | PathLike[str] | None = None) -> Ints:
    """Return the code to send for each wanted code, from a result or a run's folder.

    `correction.csv` and `correction.h` go to the folder `out`, or else to the run's own.
    """
    result = run if isinstance(run, Result) else load_point(Path(run))
    if any(warning.code == "signs-assumed" for warning in result.warnings):
        raise InputError(
            f"{result.folder or result.name}: the harmonics' signs are assumed, so a correction "
            "could double the error; measure with method: signed, per-code or meter"
        )
    known = np.flatnonzero(~np.isnan(result.inl_lsb))
    # A meter's subset says nothing of the codes between, so the table follows straight lines there.
    inl_lsb = np.interp(result.code, known, result.inl_lsb[known], left=np.nan, right=np.nan)
    table = correction_table(inl_lsb)
    if folder := Path(out) if out is not None else result.folder:
        write_columns(folder / "correction.csv", {"code": result.code, "corrected_code": table})
        _write_header(folder / "correction.h", table, result.bits)
    return table
