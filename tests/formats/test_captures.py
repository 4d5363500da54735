import numpy as np
import pytest
from scipy.io import wavfile

from daclab.errors import InputError
from daclab.formats.captures.samples import read_waveform
from daclab.formats.reader import read_harmonics
from daclab.signals.sine_fit import check_steady, fit_harmonics

TRUE = {2: -1e-3, 3: 2e-3, 4: 5e-4j, 7: -3e-4, 15: 4e-4}


def capture(size, cycles, noise=0.0, seed=0):
    random = np.random.default_rng(seed)
    theta = 2 * np.pi * cycles * np.arange(size) / size + random.uniform(0, 7)
    samples = np.cos(theta) + sum((c * np.exp(1j * h * theta)).real for h, c in TRUE.items())
    return 0.1 + 0.8 * (samples + random.normal(0, noise, size))


def assert_recovered(found, tolerance):
    for h in range(2, 16):
        phasor = 10 ** (found.levels_dbc[h] / 20) * np.exp(1j * found.phases_rad[h])
        assert phasor == pytest.approx(TRUE.get(h, 0), abs=tolerance)


@pytest.mark.parametrize("size", [4096, 5001])
@pytest.mark.parametrize("cycles", [1, 2, 2.37, 3.5, 10.24, 67, 67.0001, 67.5, 1531, 1777.77])
def test_levels_and_phases_coherent_or_not(size, cycles):
    found = fit_harmonics(capture(size, cycles))
    assert_recovered(found, 1e-9)
    assert found.coherent == (cycles % 1 == 0)
    assert (found.cycles, found.amplitude) == pytest.approx((cycles, 0.8))


@pytest.mark.parametrize("cycles", [1, 3, 64, 4095, 10_007, 10_007.001, 100_003])
def test_long_records(cycles):
    samples = capture(2**18, cycles, 1e-4)
    found, full = fit_harmonics(samples), fit_harmonics(samples, near_cycles=cycles)
    assert_recovered(found, 2e-6)
    assert found.levels_dbc == pytest.approx(full.levels_dbc, abs=1e-6)
    assert found.residual_rms == pytest.approx(0.8e-4, rel=0.01)
    assert np.mean(list(found.noise_dbc.values())) == pytest.approx(-128.2, abs=1)


@pytest.mark.parametrize("cycles", [31, 31.3])
def test_the_stated_noise_is_the_scatter_of_an_absent_harmonic(cycles):
    runs = [fit_harmonics(capture(4096, cycles, 1e-4, seed)) for seed in range(20)]
    absent = [run.levels_dbc[h] for run in runs for h in range(2, 16) if h not in TRUE]
    stated = [run.noise_dbc[h] for run in runs for h in range(2, 16)]
    expected_dbc = 20 * np.log10(2 * 1e-4 / np.sqrt(4096))
    assert np.mean(stated) == pytest.approx(expected_dbc, abs=0.4)
    assert 10 * np.log10(np.mean(10 ** (np.array(absent) / 10))) == pytest.approx(
        expected_dbc, abs=1
    )


@pytest.mark.parametrize("size", [4800, 4810])
def test_harmonics_that_alias_onto_one_another_are_left_out(size):
    found = fit_harmonics(capture(size, size / 24, 1e-6))
    assert found.collided == (9, 10, 11, 12, 13, 14, 15)
    assert found.levels_dbc[3] == pytest.approx(20 * np.log10(2e-3), abs=0.01)


@pytest.mark.parametrize(
    ("samples", "cause"),
    [
        (np.ones(100), "no tone"),
        (np.random.default_rng(0).normal(size=999), "no tone"),
        (capture(4096, 0.8), "under one cycle"),
        (np.sign(capture(4096, 7.3) - 0.1), "not-a-sine"),
        (capture(20, 3), "too few"),
    ],
)
def test_no_usable_sine(samples, cause):
    with pytest.raises(InputError, match=cause):
        check_steady(fit_harmonics(samples))


@pytest.mark.parametrize("size", [800, 5200])
@pytest.mark.parametrize(
    ("header", "form", "fundamental_hz"),
    [
        ("Time (s),CH1 (V),CH2 (V)\n", "{t:.6e},{v:.9f},0", 12.5e3),
        ("t/us;U/mV\n", "{us};{mv:.6f}", 12.5e3),
        ("", "{t:.6e}\t{v:.9f}", 12.5e3),
        ("", "{v:.9f}", None),
        ("Volts,Time\n", "{v:.9f},{t:.6e}", 12.5e3),
        ("Sample rate: 1 MSa/s\n", "{v:.9f}", 12.5e3),
        ("X,CH1,Start,Increment,\nSequence,Volt,-1e-3,1e-6\n", "{n},{v:.9f},", 12.5e3),
        ("CH1,CH2,Start,Increment,\nVolt,Volt,-1e-3,1e-6\n", "{v:.9f},0,", 12.5e3),
        ("CH1V,CH2V,t0 =-1.0e-03, tInc = 1.0e-06,\n", "{v:.9f},0,,", 12.5e3),
        ("X(CH1),CH1,X(CH2),CH2\nSecond,Volt,Second,Volt\n", "{t:.6e},0,{t:.6e},{v:.9f}", 12.5e3),
        ("", " {us}e-6  1.2  {us}e-6  {v:.9f} ", 12.5e3),
        ("", ",,,{t:.9f},{v:.9f},", 12.5e3),
    ],
)
def test_scope_files(save, header, form, fundamental_hz, size):
    samples = capture(size, 0.0125 * size)
    lines = [
        form.format(n=n, t=(n - 1000) * 1e-6, us=n, v=v, mv=1000 * v) for n, v in enumerate(samples)
    ]
    text = "\n".join(lines)
    found = read_harmonics(save(header + (text.replace(".", ",") if ";" in form else text)))
    assert_recovered(found, 1e-8)
    assert (found.kind, found.fundamental_hz) == ("capture", pytest.approx(fundamental_hz))


def test_a_missing_sample_is_refused(save):
    lines = [f"{n * 1e-6},{v}" for n, v in enumerate(capture(2000, 25)) if n != 1000]
    with pytest.raises(InputError, match="line 1002: the times do not rise in even steps"):
        read_harmonics(save("\n".join(["Time,V", *lines])))


def test_wav_and_npy(tmp_path):
    samples = capture(9600, 199.4)
    stereo = np.column_stack([samples, 0 * samples])
    wavfile.write(tmp_path / "a.wav", 48000, np.round(stereo * 2**31).astype(np.int32))
    np.save(tmp_path / "a.npy", samples)
    np.save(tmp_path / "timed.npy", [np.arange(9600) / 48000, samples])
    for name, rate_hz in (("a.wav", 48000), ("a.npy", None), ("timed.npy", 48000)):
        assert_recovered(read_harmonics(tmp_path / name), 1e-8)
        assert read_waveform(tmp_path / name) == (pytest.approx(samples, abs=1e-9), rate_hz)
    assert read_harmonics(tmp_path / "a.wav").fundamental_hz == pytest.approx(997)


@pytest.mark.parametrize(
    ("text", "values", "rate_hz"),
    [
        ("0\n0.5\n-1\n", [0, 0.5, -1], None),
        ("value\n0,25\n0,5\n0,125\n-1\n", [0.25, 0.5, 0.125, -1], None),
        ("time (ms),value\n0,1\n1,2\n2,3\n", [1, 2, 3], 1000),
        ("n,value\n0,5\n1,7\n2,3\n", [5, 7, 3], None),
    ],
)
def test_a_users_own_waveform(save, text, values, rate_hz):
    samples, found_hz = read_waveform(save(text))
    assert (samples.tolist(), found_hz) == (values, rate_hz)


@pytest.mark.parametrize("lost", ['""', "#DIV/0!", "n/a", "about 0.5"])
@pytest.mark.parametrize("line", [2, 3, 5])
def test_a_lost_value_does_not_shift_the_rest(save, lost, line):
    lines = ["value", "0.5", "0.25", "1"]
    lines.insert(line - 1, lost)
    with pytest.raises(InputError, match=f"line {line}"):
        read_waveform(save("\n".join(lines)))


def test_unsigned_wav_is_centred(tmp_path):
    wavfile.write(tmp_path / "a.wav", 8000, np.array([0, 128, 192], np.uint8))
    assert read_waveform(tmp_path / "a.wav")[0].tolist() == [-1, 0, 0.5]


@pytest.mark.parametrize("array", [[1, np.nan], [1j, 2], [None, 1], np.zeros((2, 2, 2)), []])
def test_arrays_that_are_no_waveform(tmp_path, array):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(InputError, match="a.npy"):
        read_waveform(tmp_path / "a.npy")
