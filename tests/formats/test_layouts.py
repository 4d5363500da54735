"""Each maker's layout in its other forms, and the choice among channels."""

import numpy as np
import pytest
from scipy.io import savemat, wavfile

from daclab.errors import InputError
from daclab.formats.curves.reader import read_curve
from daclab.formats.reader import read_harmonics

TIMES_S = np.arange(-200, 400) * 1e-5
UNEVEN_S = np.cumsum(np.random.default_rng(0).uniform(1e-6, 2e-5, 600))
HZ = np.linspace(1e6, 11e6, 201)


def wave(second_dbc, times_s=TIMES_S):
    angle = 2 * np.pi * 910 * times_s + 1
    return np.cos(angle) + 10 ** (second_dbc / 20) * np.cos(2 * angle)


def spectrum(second_dbc):
    return np.where(HZ == 2e6, 0, np.where(HZ == 4e6, second_dbc, -100 + np.sin(HZ)))


def second_dbc(path, channel=None, fundamental_hz=910):
    found = read_harmonics(path, channel=channel)
    assert found.fundamental_hz == pytest.approx(fundamental_hz, rel=1e-4)
    return round(found.levels_dbc[2], 1)


def beside(source, axis, values, units=("s", "V")):
    said = [f'"Record Length",{len(axis)},"Points"', '"Sample Interval",1e-5,s', '"",,']
    said += [
        f"Source,{source},",
        "Horizontal Units,{},".format(*units),
        f"Vertical Units,{units[1]},",
    ]
    said += [",,"] * len(axis)
    return [f"{s},{x:.9e},{y:.9f}," for s, x, y in zip(said, axis, values, strict=False)]


@pytest.mark.parametrize("marks", [",.", ";,", "\t."])
def test_tektronix_channels_side_by_side(save, marks):
    blocks = beside("CH1", TIMES_S, wave(-40)), beside("CH3", TIMES_S, wave(-60))
    text = "\r\n".join(",".join(row) for row in zip(*blocks, strict=True))
    path = save(text.translate(str.maketrans(",.", marks)))
    assert [second_dbc(path, channel) for channel in (None, 2, "ch3")] == [-40, -60, -60]


def test_a_tektronix_scopes_fft_is_a_trace(save):
    path = save("\n".join(beside("MATH", HZ, spectrum(-55), ("Hz", "dB"))))
    assert second_dbc(path, None, 2e6) == -55


@pytest.mark.parametrize(
    ("about", "form"),
    [
        ("XStart,1000000,Hz\nXStop,11000000,Hz", "{1},{0}"),
        ("XStart,1000000,Hz\nXStop,11000000,Hz", "{1}"),
        ("XUnits,Hz", "{0},{1}"),
    ],
)
def test_rsa_traces(save, about, form):
    text = "Spectrum,1/1/2020\n[Global Parameters]\n,10000000,Hz\n[Traces]\n"
    for number, level_dbc in ((1, -50), (2, -70)):
        text += f"[Trace]\nTrace {number},,dBm,-1,-1\nNumberPoints,201\n{about}\n"
        text += "".join(
            form.format(*row) + "\n" for row in zip(HZ, spectrum(level_dbc), strict=True)
        )
    assert [second_dbc(save(text), channel, 2e6) for channel in (None, "Trace 2")] == [-50, -70]


@pytest.mark.parametrize(
    "variables",
    [
        {"data": wave(-40), "time": TIMES_S, "more": wave(-60)},
        {"time": TIMES_S, "data": np.column_stack([wave(-40), wave(-60)])},
        {"scope": {"XInc": 1e-5, "A": wave(-40), "B": wave(-60), "name": "x"}},
        {"A": wave(-40).astype(np.float32), "B": wave(-60), "Fs": 100_000},
    ],
)
def test_matlab_captures(tmp_path, variables):
    savemat(tmp_path / "a.mat", variables, do_compression=True)
    assert [second_dbc(tmp_path / "a.mat", channel) for channel in (None, 2)] == [-40, -60]


def test_matlab_iq_is_named(tmp_path):
    savemat(tmp_path / "a.mat", {"Y": np.exp(1j * TIMES_S), "XDelta": 1e-5})
    with pytest.raises(InputError, match="complex .IQ. samples"):
        read_harmonics(tmp_path / "a.mat")


def ltspice(flags="", names=("V(in)", "V(out)"), runs=1):
    times_s = np.tile(UNEVEN_S * (-1) ** (np.arange(600) % 3), runs)
    signals = np.tile([wave(-120, UNEVEN_S), wave(-60, UNEVEN_S)], runs)
    signals = signals.astype("<f8" if "double" in flags else "<f4")
    header = f"Title: a.asc\nPlotname: Transient Analysis\nFlags: real forward {flags}\n"
    header += f"No. Variables: 3\nNo. Points:    {len(times_s)}\nVariables:\n\t0\ttime\ttime\n"
    header += "".join(f"\t{at}\t{name}\tvoltage\n" for at, name in enumerate(names, 1))
    if "fastaccess" in flags:
        body = times_s.tobytes() + signals.tobytes()
    else:
        body = b"".join(
            t.tobytes() + row.tobytes() for t, row in zip(times_s, signals.T, strict=True)
        )
    return f"{header}Binary:\n".encode("utf-16-le") + body


@pytest.mark.parametrize("flags", ["", "double", "fastaccess", "stepped"])
def test_ltspice_raw(save, flags):
    path = save(ltspice(flags, runs=3 if flags == "stepped" else 1))
    assert second_dbc(path) == -60
    assert ("Of 3 simulation runs" in read_harmonics(path).notes[0]) == (flags == "stepped")


def test_a_simulations_input_is_not_taken_for_its_output(save):
    path = save(ltspice(names=("V(n001)", "V(n002)")))
    with pytest.raises(InputError, match="several signals are sines.*2 'V.n002.'"):
        read_harmonics(path)
    assert second_dbc(path, "n002") == -60
    with pytest.raises(InputError, match="declares 600 points but holds 593"):
        read_harmonics(save(ltspice()[:-100]))


def test_stepped_text_gives_its_first_run(save):
    text = "time\tV(out)\n"
    for level_dbc in (-60, -40):
        text += f"Step Information: R={-level_dbc}  (Run: 1/2)\n"
        rows = zip(UNEVEN_S, wave(level_dbc, UNEVEN_S), strict=True)
        text += "".join(f"{t:.15e}\t{v:.6e}\n" for t, v in rows)
    assert second_dbc(save(text)) == -60
    assert "'V(out)'" not in "".join(read_harmonics(save(text)).notes)
    assert "further data" in read_harmonics(save(text)).notes[0]


def test_a_silent_or_square_first_channel_is_passed_over(tmp_path):
    for first in (0 * TIMES_S, np.sign(wave(-99))):
        wavfile.write(tmp_path / "a.wav", 100_000, np.column_stack([first, wave(-60)]) / 2)
        assert second_dbc(tmp_path / "a.wav") == second_dbc(tmp_path / "a.wav", "Right") == -60


def test_channels_of_tables_and_curves(save):
    table = save("Harmonic,Limit (dBc),Part A (dBc),Part B (dBc)\n2,-60,-71,-72\n")
    found = [read_harmonics(table, channel=c).levels_dbc[2] for c in (None, 1, "part b", "3")]
    assert found == [-71, -60, -72, -72]
    for wanted, cause in (("part", "fits 2 channels"), (0, "no channel '0'"), (4, "choose 1 'Lim")):
        with pytest.raises(InputError, match=cause):
            read_harmonics(table, channel=wanted)
    rows = "".join(f"{n / 10},{n / 10 + 0.01 * n * n}\n" for n in range(16))
    for heading in ("Ideal (V),Vout (V)\n", "v-sweep,v(a)\n", ""):
        assert read_curve(save(heading + rows)).levels[-1] == pytest.approx(3.75)


def test_a_lone_column_of_limits_is_remarked_on(save):
    found = read_harmonics(save("Harmonic,Limit (dBc),Measured (dBc)\n2,-60,\n3,-60,\n"))
    assert "The only channel is 'Limit (dBc)'" in found.notes[0]


@pytest.mark.parametrize("form", ["({})", "{}-"])
def test_accounting_signs_are_named(save, form):
    with pytest.raises(InputError, match="line 2: .*75.1.*minus sign in front"):
        read_harmonics(save(f"h,dBc\n2,{form.format(75.1)}\n3,{form.format(80)}\n"))
