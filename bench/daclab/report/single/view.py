"""How a result is shown and filed. A method that finds more than a curve extends this."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from matplotlib.figure import Figure

from daclab.findings.single import Findings
from daclab.formats.columns import write_columns
from daclab.model.curve import COLUMNS
from daclab.report import wording
from daclab.report.drawing.curves import extreme_codes, has_gaps
from daclab.report.drawing.plot import Plot, picture_of
from daclab.report.page import Table
from daclab.report.single import plots as curve_plots
from daclab.report.single import tables
from daclab.report.single.confirmation import confirmation_plots
from daclab.report.single.harmonics import harmonic_plots

_PREVIEW_BINS = 128
# Rows of unread codes let a script find a code by its place. So many of them are about 1 MB.
_MOST_EMPTY_ROWS = 2**16
# A model's filling between a meter's few readings is filed up to this size, about 300 kB.
_MOST_MODELLED_ROWS = 2**12


class View:
    """The view of a curve, with its harmonics if it has any."""

    #: The main picture's file name.
    stem: ClassVar[str] = "transfer"
    #: Fields of the stored setup that mean nothing to the method.
    unused_settings: ClassVar[tuple[str, ...]] = ()

    def __init__(self, result: Findings) -> None:
        self.result = result

    def write_data(self, folder: Path) -> None:
        columns = {name: getattr(self.result, name) for name in COLUMNS}
        if (level_v := self.result.level_v) is not None:
            columns["level_v"] = level_v
        is_read = ~np.isnan(self.result.inl_lsb)
        if np.count_nonzero(~is_read) > max(_MOST_EMPTY_ROWS, len(is_read) // 2):
            columns = {name: column[is_read] for name, column in columns.items()}
        write_columns(folder / "transfer.csv", columns)
        curve = self.result.estimate.every_code
        if curve and (self.result.harmonics or curve.inferred_steps <= _MOST_MODELLED_ROWS):
            write_columns(folder / "every-code.csv", {n: getattr(curve, n) for n in COLUMNS})

    def main_plots(self) -> Iterator[Plot]:
        """Those of the picture file."""
        yield curve_plots.inl_plot(self.result)
        yield from islice(curve_plots.dnl_plots(self.result), 1)

    def main_figure(self) -> Figure:
        return picture_of(self.result.name, wording.caption(self.result), list(self.main_plots()))

    def plots(self) -> Iterator[Plot]:
        """Those of the page."""
        yield curve_plots.inl_plot(self.result)
        yield from curve_plots.best_fit_plots(self.result)
        yield from curve_plots.dnl_plots(self.result)
        yield from curve_plots.total_error_plots(self.result)
        yield from harmonic_plots(self.result)
        yield from confirmation_plots(self.result)
        yield from curve_plots.transfer_plots(self.result)

    def tables(self) -> Iterator[Table]:
        yield from tables.harmonic_tables(self.result)
        yield from tables.meter_tables(self.result)

    def caveats(self) -> Iterator[str]:
        if text := wording.cannot_resolve(self.result):
            yield text
        if (confirmed_hz := self.result.details.get("confirmed_at_hz")) is not None:
            yield wording.confirmation(confirmed_hz)
        known, count = np.count_nonzero(~np.isnan(self.result.inl_lsb)), 2**self.result.bits
        if known < count:
            yield (
                f"The curve covers {known:,} of {count:,} codes. Its end points are the "
                "outermost of those, and nothing is known of the rest."
            )

    def preview(self) -> dict[str, Any]:
        """Enough of the result for a sweep's page to overlay it."""
        inl_lsb = (self.result.estimate.every_code or self.result).inl_lsb
        codes = extreme_codes(inl_lsb, _PREVIEW_BINS)
        return {
            "gaps": has_gaps(inl_lsb),
            "code": codes.tolist(),
            "inl_lsb": inl_lsb[codes].round(4).tolist(),
        }


class BlankView(View):
    """A result with no curve. By itself, that of readings which gave nothing."""

    def write_data(self, folder: Path) -> None:
        pass

    def main_plots(self) -> Iterator[Plot]:
        return islice(self.plots(), 1)

    def plots(self) -> Iterator[Plot]:
        return iter(())

    def caveats(self) -> Iterator[str]:
        return iter(())

    def preview(self) -> dict[str, Any]:
        return {}
