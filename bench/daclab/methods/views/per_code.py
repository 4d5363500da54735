"""A per-code curve, with its weights, worst codes and glitch."""

from collections.abc import Iterator
from typing import Any

from daclab.methods.views.signed import ProbedView
from daclab.methods.views.structure import structure_tables, weight_plots
from daclab.report.drawing.plot import Plot
from daclab.report.page import Table
from daclab.report.single.tables import facts_table, hertz


class PerCodeView(ProbedView):
    def plots(self) -> Iterator[Plot]:
        yield from super().plots()
        yield from weight_plots(self.result.details["structure"])

    def tables(self) -> Iterator[Table]:
        yield from structure_tables(self.result.details["structure"], self.result.bits)
        if glitch := self.result.details.get("glitch"):
            yield _glitch_table(glitch)
        yield from super().tables()


def _glitch_table(glitch: dict[str, Any]) -> Table:
    def area(key: str) -> str | None:
        return glitch[key] and f"{_three_digits(1e9 * glitch[key])} LSB·ns"

    if area_v_s := glitch["area_v_s"]:
        scale, unit = (1e9, "nV·s") if area_v_s >= 1e-9 else (1e12, "pV·s")
        facts = {
            "Area at the worse edge": area("area_lsb_s"),
            "Its 95 % interval": f"{area('low_lsb_s')} to {area('high_lsb_s')}",
            "Area at the analyzer's input": f"{_three_digits(scale * area_v_s)} {unit}",
            "Part that reverses with the edge (skew, feedthrough)": area("reversing_lsb_s"),
            "Part with one sign at both edges (rise and fall differ)": area("same_sign_lsb_s"),
        }
    else:
        facts = {"Area at the worse edge": f"too small to see: under {area('high_lsb_s')}"}
    facts["Read with a square wave at"] = hertz(glitch["frequency_hz"])
    note = "This is the net area, in which lobes of opposite sign cancel. It is not in the curve."
    return facts_table("Glitch at the major carry", facts, note)


def _three_digits(value: float) -> str:
    """With no exponent."""
    return f"{float(f'{value:.3g}'):,.10g}"
