"""Any spelling of a table gives its values, and any damage gives a result or an InputError."""

import io
import json
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat, wavfile

from daclab import reconstruct
from daclab.errors import InputError
from daclab.formats.captures.samples import read_waveform
from daclab.formats.curves import read_levels
from daclab.formats.inspection import inspect_file
from daclab.formats.loss import read_loss_table
from daclab.formats.reader import read_harmonics

pytestmark = pytest.mark.filterwarnings("error")

SINE = np.sin(0.61 * np.arange(80)) + 0.01 * np.sin(1.22 * np.arange(80))
TIMES = np.arange(80) + np.sin(np.arange(80)) * 0.7 + 1
LINES = [{23: 0, 46: -60, 59: -50}.get(n, -100 + n % 3) for n in range(65)]
RAW = b"Title: a\nPlotname: Transient\nFlags: real\nNo. Variables: 2\nNo. Points: 80\nVariables:\n"
RAW += b"\t0\ttime\ttime\n\t1\tv(out)\tvoltage\n"


def rows(form, *columns):
    return b"".join(form % row + b"\n" for row in zip(*columns, strict=True))


def written(write):
    stream = io.BytesIO()
    write(stream)
    return stream.getvalue()


SEEDS = [
    b"Harmonic,Level (dBm)\n1,-10\n2,-85.1\nHD3,-84.5 dBm\n",
    b"Marker;X;Y\n1;1,5 MHz;-10 dBm\n2;3 MHz;-80,5 dBm\n",
    b"HD2 HD3\n-70 -80\n",
    b"code,hex,volts\n0,0,0.1\n10,a,0.2\n16,10,0.3\n",
    b"Harmonic Frequency Magnitude Phase Norm. Mag\n1 1e3 1.0 0 1 0\n2 2e3 0.1 90 0.1 90\n",
    b"RBW,1,kHz\nHz,dBm\n" + b"".join(b"%d,%d\n" % (n, -90 * (n != 20) + n % 3) for n in range(70)),
    b"Start,0\nStop,1e6\n" + b"".join(b"%d\n" % (-90 * (n != 20) + n % 3) for n in range(70)),
    b"Time (s),V\n" + b"".join(b"%g,%.4f\n" % (n / 100, v) for n, v in enumerate(SINE)),
    written(lambda stream: np.save(stream, SINE)),
    written(lambda stream: wavfile.write(stream, 8000, (SINE * 9000).astype(np.int16))),
    written(lambda stream: savemat(stream, {"levels": SINE})),
    written(
        lambda stream: savemat(
            stream, {"scope": {"dt": 1e-3, "time": TIMES, "data": np.sin(0.6 * TIMES)}}
        )
    ),
    b"".join(b"%g %.4f %g 1\n" % (t, np.sin(0.6 * t), t) for t in TIMES),
    b"".join(b"1.2 %g 1.2 %g\n" % (n / 9, n / 7) for n in range(16)),
    b"X,CH1,Start,Increment\nSequence,Volt,0,1e-6\n" + rows(b"%d,%.3f,", range(80), SINE),
    b"Record Length,80," + rows(b",%g,%.3f\n,,", range(80), SINE).replace(b",,\n", b",,"),
    b"[Traces]\n[Trace]\nT,,dBm\nXStart,0,Hz\n" + rows(b"%.1f,%d", LINES, range(65)),
    b"Sample rate,128\nHz,dBFS\n" + rows(b"%d,%d", range(65), LINES),
    RAW + b"Binary:\n" + np.column_stack([TIMES, np.sin(0.6 * TIMES)]).tobytes(),
    RAW + b"Values:\n" + rows(b"%d %g\n %.3f", range(80), TIMES, np.sin(0.6 * TIMES)),
]
SCRAPS = [
    *(
        b"",
        b",",
        b";",
        b"\t",
        b" ",
        b"\n",
        b'"',
        b"-",
        b".",
        b"#",
        b"<",
        b"|",
        b"=",
        b"\0",
        b"\xff",
    ),
    *(
        b"0",
        b"1",
        b"e999",
        b"e-320",
        b"e36",
        b"nan",
        b"inf",
        b" Hz",
        b" V",
        b" dBc",
        b"HD",
        b"9" * 30,
    ),
]
EDITS = st.lists(
    st.tuples(st.integers(0, 999), st.integers(0, 12), st.sampled_from(SCRAPS)), max_size=4
)


def try_every_reader(path):
    for read in (read_levels, read_loss_table, read_waveform):
        with suppress(InputError):
            assert np.isfinite(read(path)[0]).all()
    with suppress(InputError):
        json.dumps(inspect_file(path), allow_nan=False)
    with suppress(InputError):
        levels_dbc = dict(read_harmonics(path, 20.0, 1, 100.0).levels_dbc)
        assert levels_dbc.pop(1) == 0
        assert all(-np.inf < level < 0 for level in levels_dbc.values())
    with suppress(InputError):
        json.dumps(reconstruct(path, 6).as_dict(), allow_nan=False)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "input"


@pytest.mark.parametrize("seed", SEEDS[-9:], ids=range(9))
def test_the_seeds_reach_their_readers(path, seed):
    path.write_bytes(seed)
    if seed.startswith(b"1.2"):
        assert len(read_levels(path)[0]) == 16
    else:
        assert inspect_file(path)["tone"]


def try_damaged(path, seed, edits):
    for place, length, scrap in edits:
        at = place % (len(seed) + 1)
        seed = seed[:at] + scrap + seed[at + length :]
    path.write_bytes(seed)
    try_every_reader(path)


@pytest.mark.parametrize("examples", [60, pytest.param(250, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_damaged_files(path, examples):
    damage = given(seed=st.sampled_from(SEEDS), edits=EDITS)
    settings(max_examples=examples)(damage(try_damaged))(path)


@given(
    content=st.binary()
    | st.text().map(str.encode)
    | st.lists(st.sampled_from(SCRAPS)).map(b"".join)
)
def test_arbitrary_files(path, content):
    path.write_bytes(content)
    try_every_reader(path)


@settings(max_examples=150)
@given(
    hundredths=st.dictionaries(st.integers(2, 200), st.integers(-16000, -100), min_size=1),
    marks=st.sampled_from(
        [(",", "."), (";", ","), (";", "."), ("\t", ","), (" ", ","), (" | ", ".")]
    ),
    label=st.sampled_from(["{}", "HD{}", "H{}"]),
    unit=st.sampled_from(["", " dBc", "dBc"]),
    minus=st.sampled_from("-\u2212\u2013"),
    title=st.sampled_from(["", "Part 7, run 2\n\n"]),
    line_end=st.sampled_from(["\n", "\r\n", "\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le"]),
)
def test_any_spelling(path, hundredths, marks, label, unit, minus, title, line_end, encoding):
    separator, point = marks
    rows = [
        label.format(h) + separator + f"{minus}{-value / 100:.2f}".replace(".", point) + unit
        for h, value in hundredths.items()
    ]
    text = title + line_end.join([f"Harmonic{separator}Level", *rows])
    path.write_bytes(text.encode(encoding))
    assert read_harmonics(path).levels_dbc == {1: 0} | {h: v / 100 for h, v in hundredths.items()}
