"""Whole runs over a serial cable. Each fault ends in the right curve, or its cause is named."""

import sys
from pathlib import Path

import numpy as np
import pytest

import daclab
from daclab_drivers import InstrumentError
from desk.peers import at_another_baud_rate

FIRMWARE = (sys.executable, "-S", Path(__file__).with_name("firmware.py"))
X = np.linspace(0, 1, 64)


def run_on(cable, reply="done", **options):
    port = {"driver": "text", "resource": cable.port}
    options |= {"command": "DAC {code:02X}", "startup_s": 0.1, "reply": reply, "settle_s": 0}
    return daclab.run(
        {
            "dut": {"bits": 6},
            "source": port | {"options": options},
            "meter": port | {"options": {"query": "VAL1?"}},
            "measure": {"method": "meter"},
        }
    )


def is_right(result):
    return np.allclose(result.inl_lsb, 8 * X * (1 - X), atol=1e-3)


@pytest.mark.parametrize("habits", ["", "echo", "chatty echo", "mute", "mute echo"])
def test_boot_chatter_echoes_and_remarks_are_passed_over(plug_in, habits):
    cable = plug_in(*FIRMWARE, *habits.split())
    assert is_right(run_on(cable, None if "mute" in habits else "done"))
    assert {line.split()[0] for line in cable.events} == {"DAC", "VAL1?"}


@pytest.mark.parametrize("trigger", [b"DAC", b"VAL1?"])
def test_a_reset_costs_a_block_and_not_the_run(plug_in, trigger):
    cable = plug_in(*FIRMWARE)
    cable.after(50, trigger, cable.reset)
    result = run_on(cable, setup="INIT")
    assert is_right(result) and result.details["spoiled_loads"]
    assert cable.events.count("INIT") == 2


def test_an_unplugged_port_is_named(plug_in):
    cable = plug_in(*FIRMWARE)
    cable.after(30, b"DAC", cable.unplug)
    with pytest.raises(InstrumentError, match=f"{cable.port}.*unplugged"):
        run_on(cable)


@pytest.mark.parametrize("reply", ["done", None])
def test_a_wrong_baud_rate_is_named(plug_in, reply):
    cable = plug_in(*FIRMWARE, "echo")
    cable.distort = at_another_baud_rate
    with pytest.raises(InstrumentError, match="baud rate is probably not 9600"):
        run_on(cable, reply, timeout_s=0.2)


def test_a_program_sets_the_codes_for_a_simulated_meter():
    argv = [
        sys.executable,
        "-S",
        "-c",
        "import sys; sys.exit(sys.argv[1] == '40' and 'stuck')",
        "{code}",
    ]
    config = {
        "dut": {"bits": 6},
        "source": {"driver": "command", "options": {"argv": argv}},
        "meter": {"driver": "keithley-2000", "resource": "sim"},
        "measure": {"method": "meter", "codes": [1, 32, 62]},
        "simulate": {"dac": {"model": "ideal", "bow_lsb": 2}},
    }
    assert daclab.run(config).inl_lsb[32] == pytest.approx(1.87, abs=0.15)
    config["measure"]["codes"][1] = 40
    with pytest.raises(InstrumentError, match="exit status 1.*stuck"):
        daclab.run(config)


def test_a_micropython_board_with_its_own_meter_survives_a_reset(micropython):
    cable = micropython()
    port = {"driver": "micropython", "resource": cable.port}
    cable.after(40, b"_dl_convert(),", cable.reset)
    result = daclab.run(
        {
            "dut": {"bits": 12},
            "source": port | {"options": {"part": "mcp4725"}},
            "meter": port | {"options": {"timeout_s": 1.5}},
            "measure": {"method": "meter", "codes": 33},
        }
    )
    assert result.details["spoiled_loads"]
    assert result.figures["inl_peak_lsb"] == pytest.approx(3, abs=0.15)
