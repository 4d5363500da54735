"""A per-code curve, with its weights and worst codes."""

from collections.abc import Iterator

from daclab.methods.views.signed import ProbedView
from daclab.methods.views.structure import structure_tables, weight_plots
from daclab.report.drawing.plot import Plot
from daclab.report.page import Table


class PerCodeView(ProbedView):
    def plots(self) -> Iterator[Plot]:
        yield from super().plots()
        yield from weight_plots(self.result.details["structure"])

    def tables(self) -> Iterator[Table]:
        yield from structure_tables(self.result.details["structure"], self.result.bits)
        yield from super().tables()
