"""The estimate for `method: signed`."""

from daclab.methods.per_code.estimator import every_code
from daclab.methods.per_code.staircases.estimator import every_step
from daclab.methods.per_code.staircases.layout import KIND as STAIRCASE
from daclab.methods.probing.estimator import listed, signed_harmonics, warnings_of
from daclab.methods.probing.findings import main_carrier, survey_of
from daclab.model.estimate import Estimate, Sight
from daclab.model.readings import Load, Setup, of_kind

_SIGHT = Sight("signed", "harmonics with measured signs", smooth=True)


def estimate_signed(setup: Setup, loads: list[Load]) -> Estimate:
    found = signed_harmonics(setup, loads)
    harmonics = listed(found)
    steps = every_code(setup, loads, found) if of_kind(loads, "toggle") else None
    steps = every_step(setup, loads, found) if of_kind(loads, STAIRCASE) else steps
    return Estimate(
        _SIGHT,
        setup.bits,
        found.smooth_curve(setup.sine),
        harmonics,
        setup.sine,
        warnings=(*warnings_of(found, harmonics), *(steps.warnings if steps else ())),
        details={"survey": survey_of(setup, loads, found)},
        carrier=main_carrier(setup, loads),
        every_code=steps.curve if steps else None,
    )
