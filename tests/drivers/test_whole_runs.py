"""`check` and `run` for every built-in source and analyzer, over a raw socket and VXI-11."""

from itertools import zip_longest

import numpy as np
import pytest

import daclab
from daclab_drivers.registry import DRIVERS
from drivers.test_analyzer_models import FPL, attenuator, x_series

CONFIG = {"dut": {"bits": 12}, "source": {"sample_rate_hz": 50e6}}
SMOOTH = {"model": "ideal", "bow_lsb": 4, "s_curve_lsb": -2}
SOURCES = [name for name in DRIVERS["source"] if name != "iio"]
# Every driver once. All pairs are tried over sockets in tests/running.
PAIRS = list(zip_longest(SOURCES, DRIVERS["analyzer"], fillvalue=SOURCES[0]))


def check_and_run(rig, **measure):
    config = CONFIG | {"measure": measure}
    drivers = {role: rig.driver(role) for role in ("source", "analyzer")}
    assert [step for step in daclab.check(config, **drivers) if not step.ok] == []
    result = daclab.run(config, **drivers)
    truth = rig.bench.levels_lsb - np.arange(4096)
    assert np.sqrt(np.mean((result.inl_lsb - truth) ** 2)) < 0.1
    assert not rig.bench.output_on


@pytest.mark.parametrize("link", ["socket", "vxi11"])
@pytest.mark.parametrize(("source", "analyzer"), PAIRS)
@pytest.mark.parametrize(
    "measure", [{"harmonics": 3, "max_time_s": 120}, pytest.param({}, marks=pytest.mark.slow)]
)
def test_every_driver(make_rig, source, analyzer, link, measure):
    rig = make_rig(source=source, analyzer=analyzer, link=link, dac=SMOOTH, noise_dbc=-135)
    check_and_run(rig, **measure)


@pytest.mark.parametrize(
    ("analyzer", "variant"),
    [
        (
            "keysight-x",
            x_series("N9010A")
            | attenuator(10, 60)
            | {"mixer_limit_dbm": -8, "warns_of_ac": True, "queues_overload": True}
            | {"bin_rbws": 0.5, "scale_error_db": 0.15, "external_gain_db": 20},
        ),
        ("rohde-schwarz", FPL | attenuator(5, 45) | {"mixer_limit_dbm": -13}),
    ],
)
@pytest.mark.parametrize("harmonics", [5, None])
@pytest.mark.slow
def test_a_run_with_no_time_limit_on_a_unit_with_every_known_trait(
    make_rig, analyzer, variant, harmonics
):
    variants = {"analyzer": variant}
    rig = make_rig(analyzer=analyzer, variants=variants, dac=SMOOTH, noise_dbc=-135)
    check_and_run(rig, harmonics=harmonics)
