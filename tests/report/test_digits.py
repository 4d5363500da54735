import pytest

from daclab.model.quantities import Quantity
from daclab.report.digits import stated
from daclab.report.sheet.footnotes import arrange


@pytest.mark.parametrize(
    ("unit", "found", "text"),
    [
        ("LSB", Quantity.around(1.58321, 0.0567), "1.58 ±0.06 LSB"),
        ("LSB", Quantity.around(15.8321, 4.2), "16 ±5 LSB"),
        ("V", Quantity.around(-3.21e-7, 1.2e-7), "−0.32 ±0.12 µV"),
        ("V", Quantity.around(2.351e-3, 4e-5), "2.35 ±0.04 mV"),
        ("V/°C", Quantity.around(2e-8, 5e-9), "20 ±5 nV/°C"),
        ("%", Quantity.around(0.00123, 0.00004), "12.3 ±0.4 ppm"),
        ("%", Quantity.around(0.25, 0.004), "0.250 ±0.004 %"),
        ("dBc", Quantity(-80.04, -83.0, -79.5), "−80.0 (−3.0/+0.6) dBc"),
        ("dBm/Hz", Quantity.at_most(-139.23), "≤ −139.2 dBm/Hz"),
        ("V", Quantity.around(0), "0.00 V"),
    ],
)
def test_digits_and_prefixes_follow_the_uncertainty(unit, found, text):
    assert stated(unit, found) == text


def test_a_clause_that_rows_share_becomes_one_footnote():
    notes = arrange([["steps are inferred; at code 0"], ["steps are inferred"], [""]])
    assert notes == ([["at code 0"], [], []], [[1], [1], []], ["Steps are inferred."])
