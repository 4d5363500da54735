import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from daclab.config.model import Config
from daclab.findings.sweep import stored_fields
from daclab.methods.lookup import view_of
from daclab.model.estimate import Estimate
from daclab.model.levels import DC_LEVELS, curve_from_levels
from daclab.model.limits import Check
from daclab.model.quantities import Quantity
from daclab.report.sheet.columns import columns_of
from daclab.report.sheet.table import data_sheet
from daclab.result import Result
from daclab.running.point import measure_point
from daclab.sweep.result import Point, SweepResult

MEASURES = {
    "signed": {"verify_correction": True, "harmonics": 5},
    "magnitude": {"harmonics": 5},
    "per-code": {},
    "meter": {"codes": 9},
    "response": {"points": 4},
}


@pytest.fixture(scope="session")
def bench():
    """A configuration of the simulated bench, as a dictionary."""
    return {
        "dut": {"bits": 6},
        "source": {"driver": "keysight-trueform", "resource": "sim", "sample_rate_hz": 50e6},
        "analyzer": {"driver": "keysight-x", "resource": "sim"},
        "meter": {"driver": "keysight-3446x", "resource": "sim"},
        "limits": {"inl_lsb": 1, "monotonic": True},
        "simulate": {"dac": {"bow_lsb": -0.6, "s_curve_lsb": 0.2, "mismatch_lsb": 0.02}},
    }


@pytest.fixture(scope="session")
def runs(bench, tmp_path_factory):
    """A stored run of each method."""
    folder = tmp_path_factory.mktemp("runs")
    return {
        method: measure_point(
            Config.model_validate(bench | {"measure": {"method": method, **more}}), folder / method
        )
        for method, more in MEASURES.items()
    }


@pytest.fixture(scope="session")
def result_of():
    """Makes a per-code result from each code's error."""

    def make(errors_lsb, name="dac", limits=None):
        codes, bits = np.arange(len(errors_lsb)), len(errors_lsb).bit_length() - 1
        curve = curve_from_levels(bits, codes, codes + errors_lsb, 0.01, 0.01)
        run = {"name": name, "config": {"dut": {"name": name}, "limits": limits or {}}}
        return Result(Estimate(DC_LEVELS, bits, curve), run)

    return make


@pytest.fixture(scope="session")
def evidenced(result_of):
    """A result with every detail that says how far its curve can be trusted."""
    result = result_of(np.sin(np.arange(64) / 20))
    columns = ("harmonic", "frequency_hz", "in_phase_lsb", "quadrature_lsb", "sigma_lsb")
    rows = [(h, hz, 1 / h, hz / 1e7, 0.02) for h in (2, 3) for hz in (2e3, 3e4, 1e6)]
    details = {
        "confirmed_at_hz": 2e3,
        "instrument_errors": {
            "scale_db": {"value": 0.1, "basis": "stated"},
            "clock_ppm": {"value": 60, "basis": "assumed"},
        },
        "harmonics_by_frequency": [dict(zip(columns, row, strict=True)) for row in rows],
        "meter_shape": {
            "codes": [0, 32, 63],
            "meter_lsb": [0, 1, 0],
            "spectrum_lsb": [0, 0.75, 0],
            "largest_difference_lsb": 0.25,
        },
    }
    return Result(replace(result.estimate, details=details), result.run)


@pytest.fixture(scope="session")
def sheet_of():
    """Gives one result's table of parameters as cells by row and heading, and its footnotes."""

    def read(result):
        points = [Point(1, Path(), {}, **stored_fields(result.as_dict(), {}))]
        table = data_sheet(points, columns_of(points))
        rows = {r.cells[0]: dict(zip(table.headings, r.cells, strict=True)) for r in table.rows}
        return rows | {"footnotes": " ".join(table.footnotes)}

    return read


@pytest.fixture(scope="session")
def lot_of(result_of):
    """Makes a sweep in which each point has a bow, and errors of offset and gain."""
    limits = {"inl_lsb": 2, "offset_error_v": 50e-6, "gain_error_percent": 0.01}

    def make(folder, values, bows_lsb, offsets_v, gains_percent):
        points = []
        for number, (place, bow_lsb, offset_v, gain_percent) in enumerate(
            zip(values, bows_lsb, offsets_v, gains_percent, strict=True), 1
        ):
            curve = result_of(bow_lsb * np.sin(np.pi * np.arange(16) / 15), limits=limits)
            errors = {
                "offset_error_v": Quantity.around(offset_v, 3e-7),
                "gain_error_percent": Quantity.around(gain_percent, 2e-5),
            }
            result = Result(replace(curve.estimate, quantities=errors), curve.run)
            point = Point(number, folder / f"point-{number:04}", place)
            point.folder.mkdir(parents=True)
            preview = {"bits": 4, "method": "meter", "simulated": True} | view_of(result).preview()
            (point.folder / "preview.json").write_text(json.dumps(preview), encoding="utf-8")
            points.append(replace(point, **stored_fields(result.as_dict(), place)))
        return SweepResult("lot", folder, tuple(values[0]), tuple(points))

    return make


@pytest.fixture
def sweep_of(tmp_path):
    """Makes a sweep against an INL limit of 2. An outcome is a peak INL, "error" or "pending"."""

    def point(number, values, outcome):
        place = number, tmp_path / f"point-{number}", values
        if isinstance(outcome, str):
            return Point(*place, outcome, error="no reply" if outcome == "error" else None)
        codes = np.arange(256)
        roughness_lsb = np.random.default_rng(number).normal(0, 0.05, 256)
        inl_lsb = (outcome * np.sin(np.pi * codes / 255) + roughness_lsb).tolist()
        preview = {"bits": 8, "method": "meter", "simulated": True, "gaps": False}
        preview |= {"code": codes.tolist(), "inl_lsb": inl_lsb}
        place[1].mkdir()
        (place[1] / "preview.json").write_text(json.dumps(preview), encoding="utf-8")
        (place[1] / "report.html").touch()
        check = Check("inl_lsb", 2.0, "pass" if outcome <= 2 else "fail", outcome)
        figures = {"inl_peak_lsb": outcome, "sfdr_dbc": None}
        return Point(*place, "done", check.verdict, figures=figures, checks=(check,))

    def make(values, outcomes):
        points = tuple(map(point, range(1, len(values) + 1), values, outcomes))
        return SweepResult("lot", tmp_path, tuple(values[0]), points)

    return make
