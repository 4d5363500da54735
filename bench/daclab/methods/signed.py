"""How `signed` is planned and costed, and where its other parts are."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from daclab.config.model import Config
from daclab.errors import InputError
from daclab.methods.harmonic import HarmonicMethod
from daclab.methods.obstacles import INL, STEPS, Obstacle, against, on_inferred_steps
from daclab.model.estimate import Capabilities, Estimate
from daclab.model.readings import Load, Setup, of_kind
from daclab.procedure.clock import Deadline
from daclab.procedure.cost import Work
from daclab.procedure.effort import Effort
from daclab.procedure.guarded import GuardedBench
from daclab.procedure.instruments import Instruments
from daclab.procedure.plan import Band
from daclab.stages.codes.estimator import every_code
from daclab.stages.codes.procedure import MAX_BITS
from daclab.stages.codes.routes import (
    infers_steps,
    measure_steps,
    steps_work,
    usual_time_s,
    with_route,
)
from daclab.stages.codes.staircases.estimator import every_step, has_staircases
from daclab.stages.probing.cost import probing_work
from daclab.stages.probing.estimator import SignedHarmonics, listed, signed_harmonics
from daclab.stages.probing.findings import details_of, main_carrier
from daclab.stages.probing.procedure import MAX_PROBED, probe_harmonics
from daclab.stages.probing.warnings import warnings_of

if TYPE_CHECKING:
    from daclab.report.single.view import View

_SMOOTH_TIME_S = 300.0
# A smooth curve can overshoot the codes that it is made of, but not by this much.
_SURELY_OVER = 1.5
_NODES = 1024


def _bar_to_single_codes(setup: Setup, effort: Effort) -> tuple[str, str] | None:
    """Why this bench cannot show single codes, and the remedy."""
    if setup.interpolation > 1:
        return "the interpolator hides single codes", "bypass it"
    if setup.margin:
        return "the sine leaves out the outer codes", "remove pattern.headroom_db"
    if setup.notch:
        return "single codes are not measured through a notch", "remove path.notch"
    if setup.bits > MAX_BITS:
        return f"single codes are measured only up to {MAX_BITS} bits", "use method: meter"
    if not effort.automatic_loads:
        return "single codes take too many patterns for a bench worked by hand", "automate it"
    return None


def judges_every_code(config: Config, setup: Setup, effort: Effort) -> bool:
    """Whether a limit asks about single codes, and this bench can show them."""
    return bool(config.limits.every_code_lsb) and not _bar_to_single_codes(setup, effort)


def _surely_fails(config: Config, found: SignedHarmonics) -> bool:
    """Over part of the range the smooth curve cannot tell, since a rail outside rings inside."""
    if not config.limits.inl_lsb or config.limits.codes:
        return False
    inl_lsb, variances = found.coarse_inl(_NODES)
    sigma_lsb = np.sqrt(variances)
    return bool(np.max(np.abs(inl_lsb) - 3 * sigma_lsb) > _SURELY_OVER * config.limits.inl_lsb)


_CAPABILITIES = Capabilities("signed", "harmonics with measured signs", smooth=True)


def estimate_signed(setup: Setup, loads: list[Load]) -> Estimate:
    found = signed_harmonics(setup, loads)
    harmonics = listed(found)
    steps = every_code(setup, loads, found) if of_kind(loads, "toggle") else None
    steps = every_step(setup, loads, found) if has_staircases(loads) else steps
    return Estimate(
        _CAPABILITIES,
        setup.bits,
        found.smooth_curve(setup.sine),
        harmonics,
        setup.sine,
        warnings=(*warnings_of(found, harmonics), *(steps.warnings if steps else ())),
        details=details_of(setup, loads, found),
        carrier=main_carrier(setup, loads),
        every_code=steps.curve if steps else None,
    )


class Signed(HarmonicMethod):
    takes = ("path.notch", "measure.verify_correction", "measure.max_time_s", "measure.band_lsb")
    band_shares = (2e-5, 2e-4)
    meter_fixes_shape = True

    def plan(self, config: Config, instruments: Instruments, setup: Setup) -> Setup:
        if config.limits.every_code_lsb and setup.bits <= MAX_BITS:
            setup = with_route(config, instruments, setup)
        return super().plan(config, instruments, setup)

    def harmonics(self, config: Config, setup: Setup, band: Band) -> int:
        if (config.measure.harmonics or 0) > MAX_PROBED:
            raise InputError(f"measure.harmonics: signed takes 2 to {MAX_PROBED}")
        return config.measure.harmonics or 15

    def work(self, config: Config, setup: Setup, effort: Effort) -> Work:
        return probing_work(config, setup, effort)

    def further_work(self, config: Config, setup: Setup, effort: Effort) -> Work:
        return steps_work(setup, effort) * judges_every_code(config, setup, effort)

    def usual_time_s(self, config: Config, setup: Setup, effort: Effort) -> float:
        return usual_time_s(setup) if judges_every_code(config, setup, effort) else _SMOOTH_TIME_S

    def obstacles(
        self, config: Config, instruments: Instruments, setup: Setup
    ) -> Iterator[Obstacle]:
        budget = self.budget(config, instruments, setup)
        if bar := _bar_to_single_codes(setup, budget.effort):
            reason, remedy = bar
            yield from against(config, INL, reason, f"{remedy}, or use limits.smooth_inl_lsb")
            yield from against(config, STEPS, reason, remedy)
        elif not config.limits.every_code_lsb:
            reason = "signed goes on to single codes only for a limit on INL"
            yield from against(config, STEPS, reason, "use method: per-code")
        elif budget.lacking_s:
            reason = "there is time for the smooth curve only"
            remedy = f"raise measure.max_time_s to {budget.max_time_s + budget.lacking_s + 1:.0f}"
            # The bench may be quicker than its drivers expect.
            yield from against(config, (*INL, *STEPS), reason, remedy, certain=False)
        elif infers_steps(setup):
            yield from on_inferred_steps(config)
        yield from super().obstacles(config, instruments, setup)

    def measure_curve(self, bench: GuardedBench, deadline: Deadline) -> Setup:
        limit_lsb = bench.config.limits.every_code_lsb
        if not (limit_lsb and judges_every_code(bench.config, bench.setup, bench.effort)):
            return probe_harmonics(bench, deadline).main
        steps = steps_work(bench.setup, bench.effort)
        probing = deadline.reserving(bench.time_s(steps)).within(_SMOOTH_TIME_S)
        probed = probe_harmonics(bench, probing)
        # The least work has some slack in it, so it is begun with a little less time.
        in_time = deadline.allows(0.9 * bench.time_s(steps))
        if in_time and not _surely_fails(bench.config, probed.harmonics):
            measure_steps(bench, probed, deadline, target_sigma_lsb=limit_lsb / 100)
        return probed.main

    def estimate_curve(self, setup: Setup, loads: list[Load]) -> Estimate:
        return estimate_signed(setup, loads)

    def view(self) -> type[View]:
        from daclab.methods.views.signed import ProbedView

        return ProbedView


METHOD = Signed()
