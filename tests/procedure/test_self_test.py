"""The self-test names a fault in the data path, and lets a poor DAC through."""

import numpy as np
import pytest

import daclab
from daclab_drivers import InstrumentError
from trials import curves
from trials.faults import FaultyBench
from trials.model_bench import ModelBench
from trials.ordinary_bench import OrdinaryBench

BITS = 12
TOP = 2**BITS - 1


def swapped(codes, first, second):
    differ = (codes >> first ^ codes >> second) & 1
    return codes ^ (differ << first | differ << second)


def bytes_swapped(codes):
    return (codes << 4).astype(np.uint16).byteswap().astype(np.int64) >> 4


WIRINGS = {
    "coding is wrong": lambda codes: codes ^ 2 ** (BITS - 1),
    "bytes are swapped": bytes_swapped,
    "bit order is reversed": lambda c: sum((c >> bit & 1) << BITS - 1 - bit for bit in range(BITS)),
    "shifted down by 2": lambda codes: codes >> 2,
    "shifted up": lambda codes: codes << 2 & TOP,
    "bit 0: dead": lambda codes: codes | 1,
    "bit 5: dead": lambda codes: codes & ~32,
    "bit 7: inverted": lambda codes: codes ^ 128,
    "bit 0: inverted": lambda codes: codes ^ 1,
    "bits 4, 5: far from nominal": lambda codes: swapped(codes, 4, 5),
    "bits 0, 1: far from nominal": lambda codes: swapped(codes, 0, 1),
}


def wired(bench, wiring):
    play = bench.play
    bench.play = lambda codes, rate_hz: play(wiring(codes), rate_hz)
    return bench


def check(bench, method="signed", meter=None):
    config = {
        "dut": {"bits": bench.bits},
        "source": {"sample_rate_hz": 20e6},
        "measure": {"method": method},
    }
    outcomes = daclab.check(config, source=bench.source, analyzer=bench.analyzer, meter=meter)
    return [outcome.detail for outcome in outcomes if not outcome.ok]


@pytest.mark.parametrize("cause", WIRINGS)
@pytest.mark.slow
def test_a_run_names_the_cause(cause):
    bench = wired(OrdinaryBench(curves.segmented(BITS, np.random.default_rng(0))), WIRINGS[cause])
    with pytest.raises(InstrumentError, match=cause):
        bench.run(limits={"inl_lsb": 2})
    assert not bench.output_on


@pytest.mark.parametrize("cause", ["coding is wrong", "shifted down by 2", "bit 5: dead"])
@pytest.mark.parametrize("method", ["signed", "meter", "response"])
def test_check_names_the_cause(method, cause):
    bench = ModelBench(curves.bowed(BITS, 2))
    meter = FaultyBench(bench)
    (failure,) = check(wired(bench, WIRINGS[cause]), method, meter)
    assert cause in failure


@pytest.mark.parametrize("shape", [curves.arbitrary, curves.railed, curves.gross, curves.r2r])
def test_a_poor_dac_passes(shape):
    for seed, bits in enumerate((6, 8, 8, 10, 10, 12)):
        assert check(ModelBench(shape(bits, np.random.default_rng(seed)), seed), "magnitude") == []


def test_a_dac_that_clips_at_both_rails_passes():
    assert check(ModelBench(curves.normalised(np.arange(2.0**10).clip(100, 900)))) == []
