"""The steps of `daclab check` for a method that reads harmonics."""

from collections.abc import Iterator
from contextlib import ExitStack

from daclab.model.arrays import to_db
from daclab.model.estimate import LEVEL_DB, Carrier
from daclab.procedure.attenuator import STEP_DB
from daclab.procedure.guard import Noise
from daclab.procedure.guarded import GuardedBench
from daclab.procedure.plan import is_pinned
from daclab.stages.harmonics.calibration import MAIN
from daclab.stages.harmonics.comb import find_tone, take_comb
from daclab.stages.harmonics.frequencies import higher_setups, setup_at
from daclab.stages.harmonics.levels import carrier_of
from daclab.stages.harmonics.patterns import calibration_of, floor_of, plain_sine, station_of
from daclab.units import format_hz
from daclab_drivers import InstrumentError
from daclab_drivers.base import Step


def harmonic_steps(bench: GuardedBench, climbs: bool) -> Iterator[Step]:
    """With `climbs`, the highest frequency that a survey would try is tried too."""
    with ExitStack() as tunings:
        # The notch is out during a check.
        tunings.enter_context(bench.tuned(notch=False))
        yield from _steps(bench, climbs, tunings)


def _steps(bench: GuardedBench, climbs: bool, tunings: ExitStack) -> Iterator[Step]:
    """The later steps work where the first has found the tone, until `tunings` is closed."""
    carriers: list[Carrier] = []

    def find() -> str:
        tunings.enter_context(bench.tuned(find_tone(bench, [2, bench.setup.harmonics])))
        return f"{format_hz(bench.setup.fundamental_hz)} at {bench.setup.attenuation_db:g} dB"

    def read() -> Noise:
        bench.read_floor([2, 2, bench.setup.harmonics])
        bench.read(range(2, bench.setup.harmonics + 1) if bench.effort.automatic_readings else [2])
        return floor_of(bench)

    def read_sine() -> str:
        bench.guard.take(plain_sine(bench), read)
        carriers.append(carrier_of(station_of(bench), []))
        return f"{carriers[0].level_dbm:+.2f} dBm"

    def hold_level() -> str:
        wanted_dbm, sine = bench.config.dut.level_dbm, bench.setup.sine
        highest_dbm = bench.full_scale_dbm + float(to_db(sine.middle / sine.amplitude))
        level_dbm = max(highest_dbm, carriers[0].full_scale_dbm)
        found = f"a full-scale sine gives {level_dbm:+.1f} dBm"
        if wanted_dbm is not None and abs(level_dbm - wanted_dbm) > LEVEL_DB:
            raise InstrumentError(f"{found}, and dut.level_dbm is {wanted_dbm:+g}")
        return found

    def step() -> str:
        bench.read([1], extra_db=STEP_DB)
        change_db = bench.loads[-1].batches[-1].levels_dbm[0] - calibration_of(bench).level_dbm
        if abs(change_db) > STEP_DB / 3:
            raise InstrumentError(
                f"the tone changed by {change_db:+.1f} dB. The analyzer is compressing, or its "
                "driver does not give levels at the input"
            )
        return f"{change_db:+.2f} dB"

    def climb() -> str:
        highest, reached_hz = min(bench.setup.harmonics, MAIN), bench.setup.fundamental_hz
        with bench.tuned(setup_at(bench, reached_hz, highest, "survey")):
            for higher in higher_setups(bench):
                if bench.tries(higher, lambda: take_comb(bench, [highest], attempts=1)):
                    reached_hz = higher.fundamental_hz
        return f"usable up to {format_hz(reached_hz)}"

    yield "set up the analyzer", bench.prepare
    yield "find the tone", find
    if bench.effort.automatic_loads:
        yield "test each bit of the data path", bench.test_data_path
    yield "read the run's sine and its harmonics", read_sine
    if bench.attenuator.allows(STEP_DB):
        yield "step the attenuator", step
    if climbs and bench.effort.retunes and not (is_pinned(bench.config) or bench.config.path.notch):
        yield "try higher frequencies", climb
    yield "see the level", hold_level
