"""Writing a run's code-correction tables: one of every code, and a small piecewise-linear one."""

import textwrap
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from daclab.atomic import atomic_write
from daclab.errors import InputError
from daclab.formats.columns import write_columns
from daclab.model.arrays import Floats, Ints, chunks
from daclab.model.piecewise import SIXTEENTHS, Piecewise, fit_piecewise, remaining_lsb
from daclab.result import Result
from daclab.stages.harmonics.correction import correction_table
from daclab.store.point import load_point

DEFAULT_POINTS = 17
_MOST_POINTS = 1025
_PER_LINE = 16
_PIECEWISE_HEADER = """\
/* Made by daclab. To get the level of code n, send daclab_correct(n).
 * Codes count up from the lowest level. Those outside the table are returned unchanged.
{error}
 */
#ifndef DACLAB_CORRECTION_PIECEWISE_H
#define DACLAB_CORRECTION_PIECEWISE_H

#include <stdint.h>

#define DACLAB_POINTS {count}

/* Each point is a wanted code, and the code to send for it in sixteenths. */
static const uint32_t daclab_points[DACLAB_POINTS][2] = {{
{rows}
}};

static inline uint32_t daclab_correct(uint32_t code)
{{
    const uint32_t *low, *high;
    uint64_t total, divisor;
    unsigned i = 1;

    if (code < daclab_points[0][0] || code > daclab_points[DACLAB_POINTS - 1][0])
        return code;
    while (code > daclab_points[i][0])
        i++;
    low = daclab_points[i - 1];
    high = daclab_points[i];
    total = (uint64_t)low[1] * (high[0] - code) + (uint64_t)high[1] * (code - low[0]);
    divisor = (uint64_t){sixteenths} * (high[0] - low[0]);
    return (uint32_t)((total + divisor / 2) / divisor);
}}

#endif
"""


@dataclass(frozen=True)
class Correction:
    """Both tables, and the largest error that each leaves on the run's curve."""

    bits: int
    table: Ints
    table_error_lsb: float
    piecewise: Piecewise
    #: From each point to the next.
    piecewise_errors_lsb: Floats
    #: What those errors leave out.
    caveat: str

    def write(self, folder: Path) -> None:
        every_code = {"code": np.arange(len(self.table)), "corrected_code": self.table}
        write_columns(folder / "correction.csv", every_code)
        self._write_header(folder / "correction.h")
        points = {
            "code": self.piecewise.codes,
            "corrected_code": self.piecewise.sixteenths / SIXTEENTHS,
            "error_lsb": np.append(self.piecewise_errors_lsb, np.nan),
        }
        write_columns(folder / "correction-piecewise.csv", points)
        self._write_piecewise_header(folder / "correction-piecewise.h")

    def _write_header(self, path: Path) -> None:
        size = len(self.table)
        with atomic_write(path) as file:
            file.write(
                "/* Made by daclab. To get the level of code n, send daclab_correction[n].\n"
                f" * Index and entries count up from the lowest level, 0 to {size - 1}. */\n"
                "#ifndef DACLAB_CORRECTION_H\n#define DACLAB_CORRECTION_H\n\n"
                "#include <stdint.h>\n\n"
                f"static const uint{max(8, 1 << (self.bits - 1).bit_length())}_t "
                f"daclab_correction[{size}] = {{\n"
            )
            for part in chunks(size):
                np.savetxt(file, self.table[part].reshape(-1, _PER_LINE), "%d,", " ")
            file.write("};\n\n#endif\n")

    def _write_piecewise_header(self, path: Path) -> None:
        points = zip(self.piecewise.codes, self.piecewise.sixteenths, strict=True)
        error = f"Up to {self.piecewise_errors_lsb.max():.2f} LSB of error remains. {self.caveat}"
        text = _PIECEWISE_HEADER.format(
            error=textwrap.indent(textwrap.fill(error, 90), " * "),
            count=len(self.piecewise.codes),
            rows="\n".join(f"    {{{code}, {sent}}}," for code, sent in points),
            sixteenths=SIXTEENTHS,
        )
        with atomic_write(path) as file:
            file.write(text)


def correction_of(result: Result, points: int = DEFAULT_POINTS) -> Correction:
    if not isinstance(points, int | np.integer) or not 2 <= points <= _MOST_POINTS:
        raise InputError(f"a piecewise table has 2 to {_MOST_POINTS} points, not {points!r}")
    if any(warning.code == "signs-assumed" for warning in result.warnings):
        raise InputError(
            f"{result.folder or result.name}: the harmonics' signs are assumed, so a correction "
            "could double the error; measure with method: signed, per-code or meter"
        )
    known = np.flatnonzero(~np.isnan(result.inl_lsb))
    # A meter's subset says nothing of the codes between, so the table follows straight lines there.
    inl_lsb = np.interp(result.code, known, result.inl_lsb[known], left=np.nan, right=np.nan)
    table = correction_table(inl_lsb)
    piecewise = fit_piecewise(inl_lsb, table, points)
    return Correction(
        result.bits,
        table,
        remaining_lsb(inl_lsb, result.code, table),
        piecewise,
        piecewise.errors_lsb(inl_lsb),
        _caveat(result, known),
    )


def _caveat(result: Result, known: Ints) -> str:
    text = "This is computed from the run's curve, and does not include that curve's uncertainty."
    if result.estimate.capabilities.smooth:
        text += " The curve is smooth, so single codes may be further off."
    elif result.estimate.inferred_steps:
        text += " Some codes of the curve were inferred from others, and may be further off."
    elif len(known) <= known[-1] - known[0]:
        text += f" Only {len(known)} codes were read, and those between may be further off."
    if known[0] > 0 or known[-1] < 2**result.bits - 1:
        text += f" Codes outside {known[0]} to {known[-1]} were not measured, and are unchanged."
    return text


def correct(
    run: Result | str | PathLike[str],
    out: str | PathLike[str] | None = None,
    *,
    points: int = DEFAULT_POINTS,
) -> Ints:
    """Return the code to send for each wanted code, from a result or a run's folder.

    `correction.csv` and `correction.h` go to the folder `out`, or else to the run's own. Beside
    them go `correction-piecewise.csv` and `.h`, a table of at most `points` points.
    """
    result = run if isinstance(run, Result) else load_point(Path(run))
    correction = correction_of(result, points)
    if folder := Path(out) if out is not None else result.folder:
        correction.write(folder)
    return correction.table
