"""One run of a known curve, by either route, and how it compares with the truth."""

import os
import time
from dataclasses import dataclass, field

import numpy as np

from daclab_drivers import SourceLimits
from trials import curves
from trials.model_bench import BENCHES, ModelBench
from trials.ordinary_bench import OrdinaryBench
from trials.scpi_bench import run_scpi

DATA = os.environ.get("DACLAB_REFERENCE_DATA")
ROUTES = ("scpi", "own")


@dataclass(frozen=True)
class Conditions:
    method: str = "signed"
    bench: str = "reference"
    sample_rate_hz: float = 50e6
    dynamics: str = "fast"
    quadrature_dbc: float | None = None
    highpass_hz: float | None = None
    buffer_k: int | None = None
    #: Further sections of the configuration.
    sections: dict = field(default_factory=dict)


@dataclass
class Trial:
    """Against every code for per-code, and otherwise against the harmonic limit."""

    inl_error_lsb: float
    dnl_error_lsb: float
    inl_rms_lsb: float
    coverage: float
    band_lsb: float
    bench_time_s: float
    host_share: float
    warnings: set
    improvement_db: float


def _through_scpi(levels, seed, given):
    sections = {name: dict(keys) for name, keys in given.sections.items()}
    sections["source"] = {"sample_rate_hz": given.sample_rate_hz}
    sections["simulate"] = sections.get("simulate", {}) | {"bench": given.bench}
    if given.bench not in BENCHES:
        driver = {"lab": "keysight-x", "entry": "siglent-ssa"}[given.bench]
        free = {"driver": driver, "attenuation_db": None, "rbw_hz": None}
        sections["analyzer"] = free | sections.get("analyzer", {})
        sections["simulate"] |= {"dynamics": given.dynamics, "steep_highpass_hz": given.highpass_hz}
    if given.sample_rate_hz > 1e9:
        sections["source"]["driver"] = "iio"
    if given.buffer_k:
        sections["pattern"] = {"k": given.buffer_k}
    dac = {"quadrature_h2_dbc": given.quadrature_dbc}
    result = run_scpi(levels, given.method, seed, dac=dac, **sections)
    return result, result.run["bench_time_s"]


def _through_own_drivers(levels, seed, given):
    if given.bench in BENCHES:
        quadrature_dbc = given.quadrature_dbc or -400
        bench = ModelBench(levels, seed, **BENCHES[given.bench], quadrature_h2_dbc=quadrature_dbc)
    else:
        bench = OrdinaryBench(
            levels, seed, given.bench, given.dynamics, highpass_hz=given.highpass_hz
        )
    if given.buffer_k:
        bench.source.limits = SourceLimits(max_points=2**given.buffer_k)
    source = {"sample_rate_hz": given.sample_rate_hz}
    return bench.run(given.method, source=source, **given.sections), bench.time_s


def run_trial(route, levels, seed, given):
    started_s = time.process_time()
    result, bench_s = (_through_scpi if route == "scpi" else _through_own_drivers)(
        levels, seed, given
    )
    host_s, inl = time.process_time() - started_s, levels - np.arange(len(levels))
    truth = inl if given.method == "per-code" else curves.harmonic_limit(levels)
    return Trial(
        curves.rms_error(result.inl_lsb, truth),
        float(np.abs(np.diff(result.inl_lsb - truth)).max()),
        float(curves.without_line(inl).std()),
        curves.coverage(result, truth),
        result.figures["band_median_width_lsb"],
        bench_s,
        host_s / bench_s,
        {warning.code for warning in result.warnings},
        result.details.get("correction", {}).get("improvement_db", np.nan),
    )


def run_all(table, all_levels, **conditions):
    """The trials of each route."""
    given = Conditions(**conditions)
    pending = [
        [
            table.pool.submit(run_trial, route, levels, seed, given)
            for seed, levels in enumerate(all_levels, table.seed)
        ]
        for route in ROUTES
    ]
    return [[future.result() for future in route] for route in pending]


def joined(*groups):
    return [sum(routes, []) for routes in zip(*groups, strict=True)]


def mean_coverage(trials):
    return np.mean([trial.coverage for trial in trials])


def share_warning(code):
    return lambda trials: np.mean([code in trial.warnings for trial in trials])


def public_curves():
    return [curves.measured(DATA, name) for name in curves.MEASURED] if DATA else []
