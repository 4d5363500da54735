"""Play the corrected sine. Unlike re-simulation, this fails when the curve's signs are wrong."""

from daclab.model.estimate import Estimate
from daclab.model.readings import of_kind
from daclab.procedure.guard import Noise
from daclab.procedure.guarded import GuardedBench
from daclab.stages.harmonics.calibration import MAIN
from daclab.stages.harmonics.correction import correction_table
from daclab.stages.harmonics.levels import plain_levels
from daclab.stages.harmonics.patterns import (
    calibration_of,
    noise_of,
    pattern_of,
    read_passes,
    station_of,
)


def measure_corrected(bench: GuardedBench, estimate: Estimate) -> None:
    assert estimate.curve is not None
    setup, plain = bench.setup, of_kind(station_of(bench).loads, "sine")[-1]
    read_at = plain_levels(calibration_of(bench), plain)
    schedule: dict[float, dict[int, int]] = {}
    for harmonic in estimate.measured[1:MAIN]:
        # Where the analyzer distorts, only its highest attenuation shows the DAC.
        extra_db = (min if harmonic.analyzer_dbc is None else max)(read_at[harmonic.number])
        schedule.setdefault(extra_db, {})[harmonic.number] = bench.effort.passes

    def read() -> Noise:
        read_passes(bench, schedule)
        return noise_of(bench)

    table = correction_table(estimate.curve.inl_lsb).clip(min=setup.lowest_code)
    bench.guard.take(pattern_of(bench, "corrected", table[setup.sine.cycle()]), read)
