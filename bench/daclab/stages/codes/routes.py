"""Single codes by staircases where a digitizer allows, and otherwise by toggles."""

from daclab.model.readings import Setup
from daclab.procedure.cost import Work
from daclab.procedure.effort import Effort
from daclab.stages.codes import procedure as toggles
from daclab.stages.codes.staircases import procedure as staircases
from daclab.stages.codes.staircases.layout import layout_for
from daclab.stages.harmonics.rig import Rig
from daclab.stages.probing.procedure import Probed


def usual_time_s(setup: Setup) -> float:
    return staircases.USUAL_TIME_S if layout_for(setup) else toggles.USUAL_TIME_S


def steps_work(setup: Setup, effort: Effort) -> Work:
    """The least that `measure_steps` does."""
    if layout := layout_for(setup):
        return staircases.staircases_work(setup, layout)
    return toggles.steps_work(setup, effort)


def measure_steps(rig: Rig, probed: Probed, until_s: float, sure_lsb: float = 0.0) -> None:
    """`sure_lsb` is a doubt about single steps that is not worth more time."""
    if not (
        layout_for(rig.bench.setup)
        and staircases.measure_staircases(rig, until_s, max(sure_lsb, staircases.SURE_LSB))
    ):
        toggles.measure_steps(rig, probed, until_s, max(sure_lsb, toggles.SURE_LSB))
