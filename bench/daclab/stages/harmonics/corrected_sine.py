"""Play the corrected sine. Unlike re-simulation, this fails when the curve's signs are wrong."""

from daclab.model.estimate import Estimate
from daclab.model.readings import of_kind
from daclab.procedure.guard import Noise
from daclab.stages.harmonics.correction import correction_table
from daclab.stages.harmonics.levels import plain_levels
from daclab.stages.harmonics.rig import MAIN, Rig


def measure_corrected(rig: Rig, estimate: Estimate) -> None:
    assert estimate.curve is not None
    setup, plain = rig.bench.setup, of_kind(rig.station().loads, "sine")[-1]
    read_at = plain_levels(rig.calibration(), plain)
    schedule: dict[float, dict[int, int]] = {}
    for harmonic in estimate.measured[1:MAIN]:
        # Where the analyzer distorts, only its highest attenuation shows the DAC.
        extra_db = (min if harmonic.analyzer_dbc is None else max)(read_at[harmonic.number])
        schedule.setdefault(extra_db, {})[harmonic.number] = rig.bench.effort.passes

    def read() -> Noise:
        rig.read_passes(schedule)
        return rig.noise()

    table = correction_table(estimate.curve.inl_lsb).clip(min=setup.lowest_code)
    rig.guard.take(rig.pattern("corrected", table[setup.sine.cycle()]), read)
