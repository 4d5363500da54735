"""`daclab init` for a bench by name, or for the instruments at given addresses."""

import sys
from pathlib import Path

import pytest

import daclab
from daclab.config.load import load_config
from daclab_drivers.identify import identify
from daclab_drivers.registry import DRIVERS, OSCILLOSCOPES
from daclab_drivers.sim import SimulatedBench, Simulation
from release.user import command


def test_each_bench_that_is_offered_can_be_planned():
    offered = [
        line.split()[0] for line in command("init").out.partition("these:\n")[2].splitlines()
    ]
    assert len(offered) == 4
    for name in offered:
        assert command(f"init {name}.yaml --bench {name}").status == 0
        assert daclab.plan(f"{name}.yaml").method == "meter"
    assert Path("daclab_dac/daclab_dac.ino").is_file()


@pytest.mark.parametrize(
    ("names", "source", "method"),
    [
        ({"source": "siglent-sdg", "analyzer": "rigol-dsa800"}, "siglent-sdg", "signed"),
        ({"source": "rigol-dg1000z", "analyzer": "rigol-dho"}, "rigol-dg1000z", "signed"),
        ({"meter": "keithley-dmm", "source": "keysight-trueform"}, "keysight-trueform", "meter"),
        ({"analyzer": "keysight-x"}, "manual", "signed"),
        ({"meter": "siglent-sdm"}, "command", "meter"),
    ],
)
def test_instruments_are_asked_who_they_are(names, source, method):
    with SimulatedBench(Simulation(), bits=14, **names) as bench:
        flags = " ".join(f"--instrument {resource}" for resource in bench.resources.values())
        assert command(f"init {flags}").status == 0 and not bench.output_on
        config = load_config("daclab.yaml")
        for role, name in names.items():
            section = getattr(config, role)
            assert (section.driver, section.resource) == (name, bench.resources[role])
    assert config.source.driver == source and daclab.plan("daclab.yaml").method == method


@pytest.mark.slow
def test_every_scpi_driver_is_recognised():
    for role, names in (*DRIVERS.items(), ("analyzer", OSCILLOSCOPES)):
        for name in names.keys() - {"iio"}:
            with SimulatedBench(Simulation(), bits=8, **{role: name}) as bench:
                assert identify(bench.resources[role])[:2] == (role, name)


@pytest.mark.slow
@pytest.mark.parametrize(("board", "driver"), [("micropython", "micropython"), ("uno", "text")])
def test_a_board_is_recognised(request, board, driver):
    cable = request.getfixturevalue(board)()
    assert command(f"init --instrument {cable.port}").status == 0
    source = load_config("daclab.yaml").source
    assert (source.driver, source.resource) == (driver, cable.port) and source.options
    assert not [event for event in cable.events if event[0] == "i2c"]


@pytest.mark.slow
def test_a_stranger_is_quoted_and_nothing_is_written(plug_in):
    cable = plug_in(sys.executable, "-S", Path(__file__).with_name("firmware.py"))
    reply = command(f"init --instrument {cable.port}")
    assert reply.status == 3 and "unknown command" in reply.err
    assert not Path("daclab.yaml").exists()
