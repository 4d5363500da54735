"""`method: signed`: probe the harmonics, and go on to single codes if a limit is about them."""

import numpy as np

from daclab.config.model import Config
from daclab.methods.harmonics.rig import Rig
from daclab.methods.per_code.procedure import MAX_BITS
from daclab.methods.per_code.routes import measure_steps, steps_work
from daclab.methods.probing.estimator import SignedHarmonics
from daclab.methods.probing.procedure import probe_harmonics
from daclab.model.readings import Setup
from daclab.procedure.effort import Effort

# A smooth curve can overshoot the codes that it is made of, but not by this much.
_SURELY_OVER = 1.5
_NODES = 1024


def judges_every_code(config: Config, setup: Setup, effort: Effort) -> bool:
    """Whether a limit asks about single codes, and this bench can show them."""
    reaches_codes = setup.interpolation == 1 and not (setup.margin or setup.notch)
    can_fit = reaches_codes and setup.bits <= MAX_BITS
    return bool(config.limits.every_code_lsb) and can_fit and effort.spare_loads


def _surely_fails(config: Config, found: SignedHarmonics) -> bool:
    """Over part of the range the smooth curve cannot tell, since a rail outside rings inside."""
    if not config.limits.inl_lsb or config.limits.codes:
        return False
    inl_lsb, variances = found.coarse_inl(_NODES)
    sigma_lsb = np.sqrt(variances)
    return bool(np.max(np.abs(inl_lsb) - 3 * sigma_lsb) > _SURELY_OVER * config.limits.inl_lsb)


def measure_signed(rig: Rig, until_s: float, usual_s: float) -> None:
    """`usual_s` is what the harmonics may take when single codes are to follow."""
    bench, limit_lsb = rig.bench, rig.config.limits.every_code_lsb
    if not (limit_lsb and judges_every_code(rig.config, bench.setup, bench.effort)):
        probe_harmonics(rig, until_s)
        return
    steps_s = steps_work(bench.setup, bench.effort).time_s(bench.instruments, bench.setup)
    probed = probe_harmonics(rig, min(usual_s, until_s - steps_s))
    in_time = until_s - bench.elapsed_s >= 0.9 * steps_s
    if in_time and not _surely_fails(rig.config, probed.harmonics):
        measure_steps(rig, probed, until_s, sure_lsb=limit_lsb / 100)
