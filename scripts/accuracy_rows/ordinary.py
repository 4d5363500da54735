"""`signed` and `per-code` on analyzers such as people own, for parts that are stated static."""

import numpy as np

from trials import curves
from trials.trial import joined, mean_coverage, run_all, share_warning

SEEDS = 30
FAST_CLOCK = {"sample_rate_hz": 2.5e9, "highpass_hz": 4.5e6}
#: Name, bits, conditions, then the most error and band in LSB, and bench time in seconds.
TARGETS = (
    ("signed, lab, 14 bits", 14, {"bench": "lab"}, 0.05, 0.4, 300),
    ("signed, lab, 16 bits", 16, {"bench": "lab"}, 0.15, 1.2, 300),
    ("signed, entry, 12 bits", 12, {"bench": "entry"}, 0.06, 0.5, 300),
    ("signed, entry, 14 bits", 14, {"bench": "entry"}, 0.25, 2.0, 300),
    (
        "signed, lab, 2.5 GSa/s behind 4.5 MHz",
        14,
        {"bench": "lab", **FAST_CLOCK},
        0.15,
        np.inf,
        300,
    ),
    ("per-code, lab, 14 bits", 14, {"bench": "lab", "method": "per-code"}, 0.08, 1.0, 900),
)
AWKWARD = {
    "slow DAC": [{"bench": bench, "dynamics": "slow"} for bench in ("lab", "entry")],
    "frequency or attenuation pinned badly": [
        {"bench": "lab", "sections": {"pattern": {"frequency_hz": 2.6e6}}},
        {"bench": "lab", "dynamics": "slow", "sections": {"pattern": {"frequency_hz": 1e6}}},
        {
            "bench": "lab",
            "sections": {"pattern": {"frequency_hz": 1e4}, "analyzer": {"attenuation_db": 20}},
        },
        {"bench": "lab", "sections": {"analyzer": {"attenuation_db": 50}}},
        {"bench": "entry", "sections": {"analyzer": {"attenuation_db": 0}}},
    ],
}


def rows(table):
    def run(bits, count, conditions):
        # The dynamic distortion of these benches is in proportion to frequency.
        sections = {"dut": {"static_to_hz": 1e9}} | conditions.get("sections", {})
        return run_all(
            table,
            table.seeded(curves.STRUCTURED, [bits], count),
            **{"sample_rate_hz": 100e6} | conditions | {"sections": sections},
        )

    def median(field):
        return lambda trials: np.median([getattr(trial, field) for trial in trials])

    groups = []
    for name, bits, conditions, error_lsb, band_lsb, time_s in TARGETS:
        groups.append(routes := run(bits, SEEDS, conditions))
        table.row(
            f"{name}: median error, LSB", routes, median("inl_error_lsb"), -np.inf, error_lsb, ".3f"
        )
        table.row(f"{name}: median band, LSB", routes, median("band_lsb"), -np.inf, band_lsb, ".2f")
        table.at_most(f"{name}: longest run, s", routes, "bench_time_s", time_s, ".0f")
    every = joined(*groups)
    table.row("all of those: codes inside the band", every, mean_coverage, 0.9, 0.99, ".1%")
    table.row(
        "all of those: `model-misfit`", every, share_warning("model-misfit"), -np.inf, 0.05, ".1%"
    )
    table.row(
        "per-code alone: `model-misfit`",
        groups[-1],
        share_warning("model-misfit"),
        -np.inf,
        0.05,
        ".1%",
    )
    table.at_most(
        "all of those: most host time, simulator included", every, "host_share", 0.1, ".1%"
    )
    for name, cases in AWKWARD.items():
        routes = joined(*(run(14, SEEDS // len(cases), conditions) for conditions in cases))
        table.row(
            f"signed, {name}: codes inside the band", routes, mean_coverage, 0.9, np.inf, ".1%"
        )
    # At the low frequencies that suit these, the noise hides the analyzer's own product.
    routes = joined(*(run(bits, SEEDS // 2, {"bench": "lab"}) for bits in (8, 10)))
    name = "signed, lab, 8 and 10 bits: codes inside the band"
    table.row(name, routes, mean_coverage, 0.9, np.inf, ".1%")
    # Here a part's bow is often smaller than H2 and H3 can show.
    routes = joined(
        *(
            run(bits, SEEDS // 5, {"bench": bench, "method": "per-code"})
            for bench, bits in (("lab", 16), ("entry", 14))
        )
    )
    name = "per-code, 16 bits on lab and 14 on entry: codes inside the band"
    table.row(name, routes, mean_coverage, 0.9, np.inf, ".1%")
