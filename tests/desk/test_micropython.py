"""The MicroPython drivers against the real interpreter. Its hardware modules are stand-ins."""

import numpy as np
import pytest

from daclab_drivers import InstrumentError, LinkError, OverloadError, SettingError
from daclab_drivers.micropython.meter import MicroPythonMeter
from daclab_drivers.micropython.parts import PARTS, Chip
from daclab_drivers.micropython.source import MicroPythonSource
from daclab_drivers.static import LevelLost
from desk.peers import at_another_baud_rate

CIRCUITPYTHON = ("-i", "-c", "import circuit")


def sent(cable, bits, code, coding="straight", **options):
    """What reaches the hardware for one code."""
    before = len(cable.events)
    with MicroPythonSource(cable.port, **options) as source:
        source.set_dac(bits, coding)
        source.set_code(code)
        return cable.events[before:]


def test_each_chip_gets_its_frame(micropython):
    cable = micropython()
    expected = {
        "mcp4725": (1, 0xABC, ["0abc"]),
        "mcp4728": ("C", 0xABC, ["440abc"]),
        "ad5693": (1, 0xABCD, ["30abcd"]),
        "mcp4902": ("A", 0xAB, ["3ab0"]),
        "mcp4912": ("A", 0x3FF, ["3ffc"]),
        "mcp4922": ("B", 0xABC, ["babc"]),
        "ad5686": (3, 0xABCD, ["34abcd"]),
        "ad5689": (2, 0xABCD, ["38abcd"]),
        "ad5760": (1, 0xABCD, ["200012", "1abcd0"]),
        "ad5781": (1, 0x3FFFF, ["200012", "1ffffc"]),
        "ad5791": (1, 0xABCDE, ["200012", "1abcde"]),
    }
    assert expected.keys() == {name for name, row in PARTS.items() if isinstance(row, Chip)}
    for part, (channel, code, frames) in expected.items():
        wiring = {"cs": 5} if PARTS[part].bus == "spi" else {}
        events = sent(cable, PARTS[part].bits, code, part=part, channel=channel, **wiring)
        assert [event[2] for event in events if event[0] != "pin"] == frames, part


def test_built_in_dacs_a_ladder_and_a_described_chip(micropython):
    cable = micropython()
    assert sent(cable, 8, 200, part="esp32", channel=2) == [["dac", 26, 200]]
    assert sent(cable, 10, 1000, part="samd21") == [["dac", 0, 1000]]
    assert sent(cable, 8, 255, part="stm32") == [["init", 12, True], ["dac", 1, 4080]]
    ladder = sent(cable, 4, 0b0011, part="ladder", pins=[2, 3, "PA4", 5])
    assert ladder[-4:] == [["pin", 2, 1], ["pin", 3, 1], ["pin", "PA4", 0], ["pin", 5, 0]]
    own = {"bus": "spi", "bits": 14, "frame_bytes": 3, "prefixes": 0x80000, "shift": 2}
    events = sent(cable, 14, 1, "twos-complement", part=own | {"spi_mode": 2}, cs=7)
    assert events[-3:] == [["pin", 7, 0], ["spi", 2, "088004"], ["pin", 7, 1]]


def test_circuitpython_gives_up_its_pins_for_the_next_run(micropython):
    cable = micropython(*CIRCUITPYTHON)
    for _ in range(2):
        assert sent(cable, 10, 1023, part="analog-out") == [["dac", "A0", 0xFFC0]]
        assert sent(cable, 12, 5, part="mcp4725") == [["i2c", 0x62, "0005"]]
        assert sent(cable, 12, 5, part="mcp4922", cs="D5")[-2] == ["spi", 0, "3005"]
    with pytest.raises(InstrumentError, match="part: analog-out"):
        sent(cable, 8, 0, part="esp32")


@pytest.mark.parametrize("part", ["stm32", "samd51"])
def test_a_pattern_loops_until_the_output_goes_off(micropython, part):
    cable, codes = micropython(), np.random.default_rng(0).integers(4096, size=700)
    with MicroPythonSource(cable.port, part=part) as source:
        source.set_dac(12)
        source.play(codes, 100e3)
        assert cable.events[-1] == ["loop", codes.tolist(), 100e3, True]
    after = cable.events[[event[0] for event in cable.events].index("loop") + 1 :]
    assert after[0] == ["deinit"] and after[-1][2] == codes.min()


def test_a_rate_that_the_timer_rounds_is_refused(micropython):
    with MicroPythonSource(micropython().port, part="stm32") as source:
        source.set_dac(12)
        with pytest.raises(InstrumentError, match="timer gives 903225.8"):
            source.play(np.arange(64), 900e3)


def test_an_ads1115_shares_the_board(micropython):
    cable = micropython()
    with (
        MicroPythonMeter(cable.port) as meter,
        MicroPythonSource(cable.port, part="mcp4725") as dac,
    ):
        dac.set_dac(12)
        dac.set_code(4095)
        assert meter.measure_volts() == pytest.approx(3.3, abs=2e-4)
        assert "12ab" in meter.identity()
        with MicroPythonMeter(cable.port, range_v=2.048) as low, pytest.raises(OverloadError):
            low.measure_volts()


def test_after_a_reset_the_loss_is_reported_and_the_board_set_up_again(micropython):
    cable = micropython()
    with MicroPythonSource(cable.port, part="ad5791", cs=5, timeout_s=1.5) as source:
        source.set_dac(20)
        source.set_code(1)
        cable.reset()
        with pytest.raises(LevelLost, match="reset"):
            source.set_code(2)
        source.set_code(2)
    frames = [event[2] for event in cable.events if event[0] == "spi"]
    assert frames == ["200012", "100001", "200012", "100002"]


def test_faults_are_named(micropython):
    cable = micropython()
    with pytest.raises(InstrumentError, match="ValueError: invalid pin"):
        sent(cable, 8, 0, part="esp32", pin=99)
    with pytest.raises(InstrumentError, match="at 0x60, but 0x48, 0x4c, 0x62 answered"):
        sent(cable, 12, 0, part="mcp4725", address=0x60)
    cable.after(1, b"_dl_send(7)", cable.unplug)
    with pytest.raises(LinkError, match="unplugged"):
        sent(cable, 8, 7, part="esp32")
    with pytest.raises(LinkError, match="cannot connect"):
        sent(cable, 8, 7, part="esp32")
    cable = micropython()
    cable.distort = at_another_baud_rate
    with pytest.raises(LinkError, match="baud rate.* 115200"):
        sent(cable, 8, 7, part="esp32", timeout_s=0.3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"part": "mcp4726"}, "mcp4725"),
        ({"part": "mcp4725", "cs": 5}, "cs does not go"),
        ({"part": "mcp4725", "scl": 5}, "both scl and sda"),
        ({"part": "mcp4725", "address": 0x50}, "EEPROM"),
        ({"part": {"like": "mcp4725", "prefixes": 0x6000}}, "EEPROM"),
        ({"part": {"like": "mcp4728", "setup": 0x500000}}, "EEPROM"),
        (
            {
                "part": {
                    "bus": "i2c",
                    "bits": 12,
                    "frame_bytes": 3,
                    "shift": 4,
                    "prefixes": 0x600000,
                },
                "address": 0x62,
            },
            "EEPROM",
        ),
        ({"part": {"bus": "spi", "bits": 12}}, "frame_bytes"),
        ({"part": "esp32", "pin": "25); import os; (1"}, "pin must be"),
        ({"part": "ladder", "pins": [2, 2]}, "different"),
    ],
)
def test_bad_options_are_refused_before_connecting(options, message):
    with pytest.raises(SettingError, match=message):
        MicroPythonSource("COM3", **options)
