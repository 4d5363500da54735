"""`signed` and `magnitude`, through drivers that have only the required methods."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import daclab
from daclab.running import point
from daclab_drivers import Analyzer, InstrumentError
from trials import curves
from trials.model_bench import BENCHES, ModelBench

SHAPES = [curves.segmented, curves.r2r, curves.arbitrary, curves.railed, curves.gross]
# What is true of the model bench. A band with nothing stated is wider on purpose.
KNOWN = {
    "dut": {"static_to_hz": 1e9},
    "analyzer": {"accuracy": {"scale_db": 0.08, "attenuator_db": 0.16}},
}


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def part(bits=14, seed=0):
    return curves.segmented(bits, np.random.default_rng(seed))


def codes_of(result):
    return {warning.code for warning in result.warnings} - {"below-noise"}


def error_lsb(result, levels, harmonics=15):
    return curves.rms_error(result.inl_lsb, curves.harmonic_limit(levels, harmonics))


def check_reference(levels, seed):
    bench = ModelBench(levels, seed)
    result = bench.run()
    inl_rms_lsb = curves.without_line(levels - result.code).std()
    assert error_lsb(result, levels) < max(0.05, 0.03 * inl_rms_lsb)
    assert bench.time_s < 180
    assert not codes_of(result)
    assert not bench.output_on


@pytest.mark.parametrize(
    ("shape", "bits"),
    [
        *product(SHAPES, [8, 11]),
        (curves.gross, 16),
        (curves.r2r, 16),
        *(slow(shape, 16) for shape in (curves.segmented, curves.arbitrary, curves.railed)),
    ],
)
def test_seeded_curves_reach_the_harmonic_limit(shape, bits):
    check_reference(shape(bits, np.random.default_rng(bits)), bits)


@pytest.mark.parametrize("name", curves.MEASURED)
@pytest.mark.slow
def test_public_curves_reach_the_harmonic_limit(reference_data, name):
    check_reference(curves.measured(reference_data, name), 1)


@pytest.mark.parametrize(
    ("bits", "harmonics"), [(4, 15), (5, 2), (6, 3), (12, 60), (17, 5), (18, 5)]
)
@pytest.mark.slow
def test_extreme_widths_and_counts(bits, harmonics):
    levels = curves.bowed(bits, -0.7, 0.3)
    result = ModelBench(levels).run(measure={"harmonics": harmonics})
    assert error_lsb(result, levels, harmonics) < 0.05
    assert not codes_of(result)


@pytest.mark.parametrize("method", ["signed", "magnitude"])
def test_a_bench_with_no_noise_at_all(method):
    levels = curves.bowed(12, 3)
    result = ModelBench(levels, noise_dbc=-320, scatter_db=0).run(method)
    assert error_lsb(result, levels) < 0.01


@pytest.mark.parametrize("seed", [0, 1, slow(2), slow(3)])
def test_the_hard_bench(seed):
    levels = part(seed=seed)
    result = (bench := ModelBench(levels, seed, **BENCHES["hard"])).run()
    assert error_lsb(result, levels) < 0.15
    assert not codes_of(result)
    assert result.harmonics[1].analyzer_dbc == pytest.approx(-80, abs=1)
    # The path has a pole at the eighth harmonic of the first tone.
    tone, eighth = (result.harmonics[n].frequency_hz / (8 * bench.first_hz) for n in (0, 7))
    path_db = 10 * np.log10((1 + tone**2) / (1 + eighth**2))
    assert result.harmonics[7].path_db == pytest.approx(path_db, abs=0.1)


def test_undeclared_ac_coupling_does_not_bend_the_curve():
    assert error_lsb(ModelBench(part(), coupling_harmonic=20).run(), part()) < 0.05


@pytest.mark.parametrize(
    ("bits", "runs", "noise_dbc", "max_time_s"), [(11, 16, -87, 75), slow(14, 20, -105, None)]
)
@pytest.mark.slow
def test_the_band_is_honest_on_the_noisy_bench(bits, runs, noise_dbc, max_time_s):
    parts, time = [part(bits, seed) for seed in range(runs)], {"max_time_s": max_time_s}
    results = [
        ModelBench(levels, seed, noise_dbc=noise_dbc).run(measure=time, **KNOWN)
        for seed, levels in enumerate(parts)
    ]
    shares = [
        curves.coverage(r, curves.harmonic_limit(p)) for r, p in zip(results, parts, strict=True)
    ]
    assert 0.9 <= np.mean(shares) <= 0.99
    assert max(result.figures["band_median_width_lsb"] for result in results) < 1.5
    assert not any(codes_of(result) for result in results)


@pytest.mark.parametrize("method", ["signed", "magnitude"])
def test_a_buried_harmonic_is_a_bound(method):
    result = ModelBench(curves.bowed(14, 3), **BENCHES["noisy"]).run(method)
    buried = [h for h in result.harmonics if h.below_noise]
    assert len(buried) >= 9 and not result.harmonics[1].below_noise
    # The bound on H3 allows for a product of the analyzer's, too small to show when attenuated.
    assert all(h.measured_dbc == h.high_dbc < (-90 if h.number == 3 else -98) for h in buried)
    assert "below-noise" in [warning.code for warning in result.warnings]


def test_a_high_harmonic_is_not_mistaken_for_the_analyzers_opposite_one():
    bench = ModelBench(levels := curves.r2r(12, np.random.default_rng(51056)), 51056)
    result = bench.run(source={"sample_rate_hz": 50e6})
    assert all(harmonic.analyzer_dbc is None for harmonic in result.harmonics)
    assert error_lsb(result, levels) < 0.02 and not codes_of(result)
    assert curves.coverage(result, curves.harmonic_limit(levels)) >= 0.9
    # A run that cannot tell the two apart reads on until its time is up.
    assert bench.time_s < 180


@pytest.mark.parametrize("bench", BENCHES)
def test_quadrature_is_flagged_and_kept_out_of_the_curve(bench):
    result = ModelBench(part(), **BENCHES[bench], quadrature_h2_dbc=-75).run()
    assert codes_of(result) == {"dynamic-distortion"}
    assert abs(result.harmonics[1].quadrature_lsb) == pytest.approx(1.457, rel=0.1)
    assert error_lsb(result, part()) < 0.15


@pytest.mark.parametrize("method", ["signed", "magnitude"])
def test_without_an_attenuator_the_analyzer_is_under_suspicion(method):
    bench = ModelBench(part())

    class Fixed(Analyzer):
        def measure(self, frequencies_hz):
            return bench.measure(frequencies_hz)

    bench.analyzer = Fixed()
    assert "analyzer-distortion" in codes_of(bench.run(method))


@pytest.mark.parametrize("bench", ["reference", "hard"])
def test_magnitude_reads_each_harmonic_where_it_is_the_dacs(bench):
    result = ModelBench(curves.bowed(14, 5), **BENCHES[bench]).run("magnitude")
    assert codes_of(result) == {"signs-assumed"}
    assert result.figures["inl_peak_lsb"] == pytest.approx(5, abs=0.15)
    assert (result.harmonics[1].analyzer_dbc is None) == (bench == "reference")


def test_an_analyzer_that_breaks_the_law_of_attenuation_is_flagged():
    bench = ModelBench(part(), own_dbc={2: -60})
    measure = bench.measure

    def compressing(frequencies_hz):
        bench.own_dbc = {2: -60 + 0.6 * (bench.attenuation_db - 10)}
        return measure(frequencies_hz)

    bench.measure = compressing
    assert "analyzer-distortion" in codes_of(bench.run())


def test_correction_gains_15_db():
    result = ModelBench(curves.bowed(14, -5, 1)).run(measure={"verify_correction": True})
    assert result.details["correction"]["improvement_db"] >= 15
    assert not codes_of(result)


def test_correction_fails_when_the_signs_are_wrong():
    result = ModelBench(curves.bowed(14, -5)).run("magnitude", measure={"verify_correction": True})
    assert result.details["correction"]["improvement_db"] == pytest.approx(-6, abs=0.5)
    assert "correction-failed" in codes_of(result)


def test_a_source_worked_by_hand_gets_six_loads():
    bench = ModelBench(part())
    bench.source.by_hand = bench.analyzer.by_hand = True
    assert error_lsb(bench.run(), part()) < 0.05
    assert bench.loads == 6 and bench.readings < 130


@pytest.mark.parametrize("reply", [[np.nan], [9.9e37], [1.0, 2.0], None, "low"])
def test_an_unusable_reading_is_a_fault_and_the_output_goes_off(reply):
    bench = ModelBench(part(10))
    bench.measure = lambda frequencies_hz: reply
    with pytest.raises(InstrumentError, match="analyzer"):
        bench.run()
    assert bench.loads and not bench.output_on


def test_an_interrupt_turns_the_output_off():
    def interrupt(progress):
        if progress.done == 3:
            raise KeyboardInterrupt

    bench = ModelBench(part(10))
    config = {"dut": {"bits": 10}, "source": {"sample_rate_hz": 1e6}}
    with pytest.raises(KeyboardInterrupt):
        daclab.run(config, source=bench.source, analyzer=bench.analyzer, progress=interrupt)
    assert bench.loads == 3 and not bench.output_on


def test_a_doubtful_sign_widens_the_band(monkeypatch):
    sure = ModelBench(curves.bowed(14, 4)).run()
    estimate = point.estimate

    def without_probes(setup, loads):
        return estimate(setup, [replace(load) for load in loads if load.kind != "probe"])

    monkeypatch.setattr(point, "estimate", without_probes)
    unsure = ModelBench(curves.bowed(14, 4)).run()
    assert sure.inl_low_lsb[8192] > 3.9
    assert unsure.inl_low_lsb[8192] < -4 and unsure.inl_high_lsb[8192] > 4


@pytest.mark.parametrize("spur_dbc", [-55, -80])
def test_interference_on_a_harmonic_is_flagged_and_kept_within_the_band(spur_dbc):
    bench = ModelBench(part())
    measure = bench.measure

    def jammed(frequencies_hz):
        spur = 10 ** (spur_dbc / 10) * np.isclose(frequencies_hz, 3 * bench.first_hz)
        return 10 * np.log10(10 ** (measure(frequencies_hz) / 10) + spur)

    bench.measure = jammed
    result = bench.run()
    assert "interference" in codes_of(result)
    assert curves.coverage(result, curves.harmonic_limit(part())) > 0.9


@pytest.mark.parametrize("ppm", [30, -120])
def test_a_plain_analyzer_on_another_clock_is_tracked(ppm):
    bench, sections = ModelBench(part()), {"pattern": {"k": 17, "cycles": 267}}
    measure = bench.measure

    def off_tune(frequencies_hz):
        true_hz = frequencies_hz / (1 + ppm * 1e-6)
        line_hz = np.rint(true_hz / bench.spacing_hz) * bench.spacing_hz
        shape_db = -3.01 * ((true_hz - line_hz) / 5) ** 2
        return np.maximum(measure(line_hz) + shape_db, -135)

    bench.measure = off_tune
    found, locked = (b.run("magnitude", **sections) for b in (bench, ModelBench(part())))
    assert found.figures["thd_dbc"] == pytest.approx(locked.figures["thd_dbc"], abs=0.1)
