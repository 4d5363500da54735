"""Single codes by staircases where a digitizer allows, and otherwise by toggles."""

from daclab.model.readings import Setup
from daclab.procedure.clock import Deadline
from daclab.procedure.cost import Work
from daclab.procedure.effort import Effort
from daclab.procedure.guarded import GuardedBench
from daclab.stages.codes import procedure as toggles
from daclab.stages.codes.staircases import procedure as staircases
from daclab.stages.codes.staircases.layout import layout_for
from daclab.stages.probing.procedure import Probed


def usual_time_s(setup: Setup) -> float:
    return staircases.USUAL_TIME_S if layout_for(setup) else toggles.USUAL_TIME_S


def steps_work(setup: Setup, effort: Effort) -> Work:
    """The least that `measure_steps` does."""
    if layout := layout_for(setup):
        return staircases.staircases_work(setup, layout)
    return toggles.steps_work(setup, effort)


def measure_steps(
    bench: GuardedBench, probed: Probed, deadline: Deadline, sure_lsb: float = 0.0
) -> None:
    """An uncertainty of `sure_lsb` in a single step is not worth more time."""
    with bench.tuned(probed.main):
        if not (
            layout_for(bench.setup)
            and staircases.measure_staircases(bench, deadline, max(sure_lsb, staircases.SURE_LSB))
        ):
            toggles.measure_steps(bench, probed, deadline, sure_lsb)
