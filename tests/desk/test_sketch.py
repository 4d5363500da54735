"""The shipped Arduino sketch, compiled for an Uno and run in simavr."""

import pytest

from daclab_drivers import InstrumentError
from daclab_drivers.text import TextSource

pytestmark = pytest.mark.slow


def source_on(cable, **options):
    return TextSource(cable.port, command="DAC {code}", reply="done", startup_s=0.5, **options)


def test_an_mcp4725_gets_fast_writes(uno):
    with source_on(cable := uno()) as source:
        for code in (0, 0xABC, 4095):
            source.set_code(code)
    assert [event[2] for event in cable.events if event[0] == "i2c"] == ["0000", "0abc", "0fff"]


@pytest.mark.parametrize(("kind", "column"), [("LADDER", 1), ("BUILT_IN", 2)])
def test_pins_follow_the_code(uno, kind, column):
    with source_on(cable := uno(kind), settle_s=0.2) as source:
        for code in (1, 0xA5, 254):
            source.set_code(code)
            assert cable.events[-1][column] == code


def test_a_code_that_is_too_wide_never_reaches_the_chip(uno):
    cable = uno()
    with source_on(cable, timeout_s=1) as source, pytest.raises(InstrumentError, match="dut.bits"):
        source.set_code(0x6000)
    assert not [event for event in cable.events if event[0] == "i2c"]
