"""The steps of `daclab check` for a method that reads harmonics."""

from collections.abc import Iterator
from dataclasses import replace

from daclab.model.arrays import to_db
from daclab.model.estimate import LEVEL_DB, Carrier
from daclab.procedure.guard import STEP_DB, Noise
from daclab.procedure.plan import is_pinned
from daclab.stages.harmonics.levels import carrier_of
from daclab.stages.harmonics.rig import MAIN, Rig
from daclab.units import format_hz
from daclab_drivers import InstrumentError
from daclab_drivers.base import Step


def harmonic_steps(rig: Rig, climbs: bool) -> Iterator[Step]:
    """With `climbs`, the highest frequency that a survey would try is tried too."""
    bench = rig.bench
    # The notch is out during a check.
    bench.setup = replace(bench.setup, notch=False)
    carriers: list[Carrier] = []

    def find() -> str:
        rig.find([2, bench.setup.harmonics])
        return f"{format_hz(bench.setup.fundamental_hz)} at {bench.setup.attenuation_db:g} dB"

    def read() -> Noise:
        bench.read_floor([2, 2, bench.setup.harmonics])
        bench.read(range(2, bench.setup.harmonics + 1) if bench.effort.spare_readings else [2])
        return rig.floor_noise()

    def read_sine() -> str:
        rig.guard.take(rig.pattern("sine", bench.setup.sine.cycle()), read)
        carriers.append(carrier_of(rig.station(), []))
        return f"{carriers[0].level_dbm:+.2f} dBm"

    def hold_level() -> str:
        wanted_dbm, sine = rig.config.dut.level_dbm, bench.setup.sine
        highest_dbm = rig.level_dbm + float(to_db(sine.middle / sine.amplitude))
        level_dbm = max(highest_dbm, carriers[0].full_scale_dbm)
        found = f"a full-scale sine gives {level_dbm:+.1f} dBm"
        if wanted_dbm is not None and abs(level_dbm - wanted_dbm) > LEVEL_DB:
            raise InstrumentError(f"{found}, and dut.level_dbm is {wanted_dbm:+g}")
        return found

    def step() -> str:
        bench.read([1], extra_db=STEP_DB)
        change_db = bench.loads[-1].batches[-1].levels_dbm[0] - rig.calibration().level_dbm
        if abs(change_db) > STEP_DB / 3:
            raise InstrumentError(
                f"the tone changed by {change_db:+.1f} dB. The analyzer is compressing, or its "
                "driver does not give levels at the input"
            )
        return f"{change_db:+.2f} dB"

    def climb() -> str:
        bench.setup = (
            rig.at(bench.setup.fundamental_hz, min(bench.setup.harmonics, MAIN), "survey")
            or bench.setup
        )
        reached_hz = bench.setup.fundamental_hz
        for rung in list(rig.rungs()):
            if rig.tries(rung, lambda: rig.take_comb([bench.setup.harmonics], attempts=1)):
                reached_hz = rung.fundamental_hz
        return f"usable up to {format_hz(reached_hz)}"

    yield "set up the analyzer", bench.prepare
    yield "find the tone", find
    if bench.effort.spare_loads:
        yield "test each bit of the data path", rig.test_data_path
    yield "read the run's sine and its harmonics", read_sine
    if bench.can_attenuate(STEP_DB):
        yield "step the attenuator", step
    if climbs and bench.effort.retunes and not (is_pinned(rig.config) or rig.config.path.notch):
        yield "try higher frequencies", climb
    yield "see the level", hold_level
