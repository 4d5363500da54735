"""A metered curve, and what a model makes of the codes that were not read."""

from collections.abc import Iterator

from daclab.methods.views.structure import structure_tables, weight_plots
from daclab.report.drawing.plot import Plot
from daclab.report.page import Table
from daclab.report.single.view import View


class MeterView(View):
    unused_settings = ("k", "cycles", "harmonics", "attenuation_db", "rbw_hz", "notch")

    def plots(self) -> Iterator[Plot]:
        yield from super().plots()
        if structure := self.result.details.get("structure"):
            yield from weight_plots(structure)

    def tables(self) -> Iterator[Table]:
        if structure := self.result.details.get("structure"):
            yield from structure_tables(structure, self.result.bits)
        yield from super().tables()

    def caveats(self) -> Iterator[str]:
        volts = self.result.estimate.volts
        if not (volts and self.result.estimate.inferred_steps):
            yield from super().caveats()
            return
        yield (
            f"The meter read {len(volts.codes):,} of {2**self.result.bits:,} codes, from "
            f"{volts.codes[0]} to {volts.codes[-1]}, and a model of the DAC's bits and segments "
            "gives those between. A defect of a code that was not read would not show."
        )
