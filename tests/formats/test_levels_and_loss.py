import numpy as np
import pytest
from scipy.io import savemat

from daclab.errors import InputError
from daclab.formats.curves import read_levels
from daclab.formats.loss import read_loss_table, write_loss_table


@pytest.mark.parametrize(
    "text",
    [
        "code,volts\n0,0.1\n16,0.5\n255,2.5",
        "255 2.5\n0 0.1\n16 0.5",
        "Sweep of part 7\n\nCode;Output (mV)\n0;100,0\n16;500,0\n255;2500,0\n",
        "0,100 mV\n16,0.5 V\n255,2.5V",
        "0x00,0.1\n0x10,0.5\n0xFF,2.5",
        "code (hex),volts\n00,0.1\n10,0.5\nFF,2.5",
        "0,0,0.1\n16,10,0.5\n255,ff,2.5",
        "time (s),code,volts\n1.5,0,0.1\n2.5,16,0.5\n3.5,255,2.5",
        ",code,volts\n0,0,0.1\n1,16,0.5\n2,255,2.5",
        "volts,code\n0.1,0\n0.5,16\n2.5,255",
        "code,volts,remark,by\n0,0.1,cold start,AB\n16,0.5\n255,2.5",
        "10:00:01 code 0 reads 0.1\n10:00:02 code 16 reads 0.5\n10:00:03 code 255 reads 2.5",
    ],
)
def test_code_tables(save, text):
    codes, levels = read_levels(save(text))
    assert codes.tolist() == [0, 16, 255]
    assert levels == pytest.approx([0.1, 0.5, 2.5])


@pytest.mark.parametrize("compress", [False, True])
def test_matlab_files(tmp_path, compress):
    variables = {"name": "part 7", "n": 3, "table": np.array([[0, 1.5], [4, 2.5], [9, 3.5]])}
    savemat(tmp_path / "a.mat", variables, do_compression=compress)
    assert np.array_equal(read_levels(tmp_path / "a.mat"), variables["table"].T)


def test_levels_without_codes(save, tmp_path):
    np.save(tmp_path / "a.npy", [[9.5, 8, 7, 6], [0, 0.25, 0.5, 0.75]])
    for path, column in (
        (save("0\n0.25\n0.5\n0.75\n", "a.txt"), 0),
        (save("V\n0\n0,25\n0,5\n0,75\n", "b.txt"), 0),
        (tmp_path / "a.npy", 1),
    ):
        codes, levels = read_levels(path, column)
        assert (codes.tolist(), levels.tolist()) == ([0, 1, 2, 3], [0, 0.25, 0.5, 0.75])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0,0.1\n1.5,0.2\n2,0.3", "line 2: '1.5' is not a code"),
        ("0,0.1\n1,9.9E37\n2,0.3", "line 2: 9.9E37"),
        ("0,O.1\n1,0.2\n2,0.3", "line 1: 'O.1'"),
        ("O,0.1\n1,0.2\n2,0.3", "line 1: 'O'"),
        ("0,0.1\n1,0.2\n2", "line 3: a value is missing"),
        ("-1,0.1\n0,0.2", "line 1: '-1' is not a code"),
        ("code,volts\n0,0,1\n1,0,2", "decimal commas"),
        ("0.1\n0.2\n\n0.4\n", "lost value"),
        ("0,0.1", "two or more"),
    ],
)
def test_bad_levels(save, text, cause):
    with pytest.raises(InputError, match=cause):
        read_levels(save(text))


@pytest.mark.parametrize(
    "text",
    [
        "frequency_hz,loss_db\n1000,0.5\n2e6,3",
        "2000000 3\n1000 0.5",
        "Frequency (kHz);Gain (dB);Phase (deg)\n1;-0,5;10\n2000;-3;80",
        "Freq,S11 (dB),S21 (dB)\n1 kHz,-20,-0.5\n2 MHz,-15,-3",
        "1k,0.5 dB\n2M,3 dB",
    ],
)
def test_loss_tables(save, text):
    frequencies_hz, loss_db = read_loss_table(save(text))
    assert (frequencies_hz.tolist(), loss_db.tolist()) == ([1000, 2e6], [0.5, 3])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1000,-0.5\n2000,-3", "loss or a gain"),
        ("Hz,Gain (V/V)\n1000,0.9\n2000,0.5", "not in dB"),
        ("1000,1,2\n2000,3,4", "no one column"),
        ("1000,1\n1000,2", "given twice"),
        ("# MHz S MA R 50\n1 0.1 0 0.9 0\n2 0.1 0 0.8 0", "Touchstone"),
    ],
)
def test_bad_loss_tables(save, text, cause):
    with pytest.raises(InputError, match=cause):
        read_loss_table(save(text))


def test_a_written_loss_table_comes_back_exactly(tmp_path):
    frequencies_hz, loss_db = [1.125, 1e6 / 3], [-0.125, -1 / 3]
    write_loss_table(tmp_path / "loss.csv", frequencies_hz, loss_db)
    assert (tmp_path / "loss.csv").read_bytes().startswith(b"frequency_hz,loss_db\n")
    assert np.array_equal(read_loss_table(tmp_path / "loss.csv"), [frequencies_hz, loss_db])
