"""How `magnitude` is planned and costed, and where its other parts are."""

from __future__ import annotations

from collections.abc import Iterator

from daclab.config.model import Config
from daclab.errors import InputError
from daclab.methods.harmonic import HarmonicMethod
from daclab.methods.obstacles import INL, STEPS, Obstacle, against
from daclab.model.estimate import Estimate
from daclab.model.readings import Load, Setup
from daclab.procedure.clock import Deadline
from daclab.procedure.cost import Work
from daclab.procedure.effort import Effort
from daclab.procedure.guarded import GuardedBench
from daclab.procedure.instruments import Instruments
from daclab.procedure.plan import Band
from daclab.stages.magnitude.estimator import estimate_magnitude
from daclab.stages.magnitude.procedure import magnitude_work, measure_magnitude


class Magnitude(HarmonicMethod):
    takes = ("path.notch", "measure.verify_correction", "measure.max_time_s")

    def plan(self, config: Config, instruments: Instruments, setup: Setup) -> Setup:
        if config.path.notch and not config.path.loss_table:
            raise InputError(
                "path.notch needs path.loss_table, or method: signed to measure its loss"
            )
        return super().plan(config, instruments, setup)

    def harmonics(self, config: Config, setup: Setup, band: Band) -> int:
        return config.measure.harmonics or 15

    def work(self, config: Config, setup: Setup, effort: Effort) -> Work:
        return magnitude_work(setup, effort)

    def obstacles(
        self, config: Config, instruments: Instruments, setup: Setup
    ) -> Iterator[Obstacle]:
        reason = "this method does not see single codes"
        yield from against(config, INL, reason, "use method: per-code, or limits.smooth_inl_lsb")
        yield from against(config, STEPS, reason, "use method: per-code")
        yield from super().obstacles(config, instruments, setup)

    def measure_curve(self, bench: GuardedBench, deadline: Deadline) -> Setup:
        return measure_magnitude(bench)

    def estimate_curve(self, setup: Setup, loads: list[Load]) -> Estimate:
        return estimate_magnitude(setup, loads)


METHOD = Magnitude()
