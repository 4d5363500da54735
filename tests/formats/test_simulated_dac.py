"""A transistor-level DAC in ngspice gives its own curve, from files that had no preparation."""

import shutil
import subprocess

import numpy as np
import pytest

import daclab
from daclab.formats.curves.reader import read_curve

pytestmark = pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")

BITS = 8
TOP = 2**BITS - 1
MISMATCH = (1.02, 0.97, 1.01, 0.99, 1.012, 0.994, 1.003, 0.998)


def netlist(drive, commands):
    """Binary-weighted current sources, each steered by a pair. Their finite output resistance
    and a diode on the load bend the curve."""
    cells = "".join(
        f"Bb{b} b{b} 0 V=3*(floor((v(code)+0.5)/{2**b})-2*floor((v(code)+0.5)/{2 ** (b + 1)}))\n"
        f"Ms{b} t{b} bias 0 0 n W={2**b * error}u L=2u\n"
        f"Mp{b} vdd b{b} t{b} 0 n W={2**b * 2}u L=0.5u\n"
        f"Mn{b} out mid t{b} 0 n W={2**b * 2}u L=0.5u\n"
        for b, error in enumerate(MISMATCH)
    )
    return f"""current-steering DAC
.model n nmos level=1 vto=0.5 kp=100u lambda=0.06
.model d d is=1e-9 n=4
Vdd vdd 0 3
Vb bias 0 0.9
Vm mid 0 1.5
RL vdd out 1k
CL out 0 20p
D1 vdd out d
{drive}
{cells}.control
{commands}
quit
.endc
.end
"""


def simulate(folder, drive, commands):
    (folder / "dac.cir").write_text(netlist(drive, commands))
    subprocess.run(["ngspice", "-b", "dac.cir"], cwd=folder, capture_output=True, check=True)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ngspice")
    files = "write dc.raw\nwrdata dc.txt v(out) v(t7)"
    simulate(folder, "Vc code 0 0", f"dc Vc 0 {TOP} 1\n{files}")
    # 256 updates in each cycle of 1 kHz. With uic the run starts from 0 V, and has to settle.
    drive = (
        f"Bs in 0 V={TOP / 2}*(1+sin(2*pi*1k*floor(time*256k)/256k))\n"
        "Bc code 0 V=floor(v(in)+0.5)\nVclk clk 0 PULSE(0 1 0 1n 1n 1u 3.90625u)"
    )
    files = (
        "write binary.raw\nset filetype=ascii\nwrite text.raw v(in) v(out)\n"
        "wrdata bare.txt v(out) v(b7)\nset wr_vecnames\nwrdata named.txt v(in) v(out)"
    )
    simulate(folder, drive, f"tran 2u 2.3m uic\n{files}")
    return folder


def smooth_inl_lsb(levels):
    """The curve's part that the first 15 harmonics of a full-scale sine describe."""
    angle = (np.arange(2**14) + 0.5) * np.pi / 2**14
    wave = np.interp(TOP / 2 * (1 + np.cos(angle)), np.arange(TOP + 1), levels)
    terms = [2 * np.mean(wave * np.cos(h * angle)) for h in range(16)]
    smooth = np.polynomial.chebyshev.chebval(np.linspace(-1, 1, TOP + 1), terms)
    return TOP * (smooth - smooth[0]) / (smooth[-1] - smooth[0]) - np.arange(TOP + 1)


@pytest.mark.parametrize("name", ["binary.raw", "text.raw", "bare.txt", "named.txt"])
def test_the_band_holds_the_smooth_part_of_the_dc_sweep(folder, name):
    truth = smooth_inl_lsb(read_curve(folder / "dc.raw").levels)
    result = daclab.reconstruct(folder / name, BITS, level_dbfs=0)
    assert np.abs(truth).max() > 3
    assert (result.inl_low_lsb - 1e-9 <= truth).all() and (
        truth <= result.inl_high_lsb + 1e-9
    ).all()
    assert np.abs(result.inl_lsb - truth).max() < 0.3
    assert result.figures["band_median_width_lsb"] < 1
    assert result.harmonics[0].frequency_hz == pytest.approx(1000, rel=1e-4)


def test_a_dc_sweep_is_the_same_curve_from_raw_and_wrdata(folder):
    comparison = daclab.compare(folder / "dc.raw", folder / "dc.txt")
    (found,) = comparison.differences
    assert (comparison.bits, found.common_codes) == (BITS, TOP + 1)
    assert found.inl_rms_lsb < 1e-4
    assert "'v(out)', was read" in found.notes[0]


def test_a_dc_sweep_is_a_curve_and_a_transient_is_not(folder):
    result = daclab.reconstruct(folder / "dc.raw", BITS)
    (found,) = daclab.compare(result, folder / "dc.raw").differences
    assert (found.common_codes, found.inl_rms_lsb) == (2**BITS, pytest.approx(0, abs=1e-9))
    with pytest.raises(daclab.InputError, match="against time.*daclab reconstruct"):
        daclab.compare(folder / "dc.raw", folder / "binary.raw")
