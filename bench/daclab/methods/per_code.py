"""How `per-code` is planned and costed, and where its other parts are."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from daclab.config.model import Config
from daclab.errors import InputError
from daclab.methods.harmonic import HarmonicMethod
from daclab.methods.obstacles import Obstacle, on_inferred_steps
from daclab.model.estimate import Estimate
from daclab.model.readings import Load, Setup
from daclab.procedure.clock import Deadline
from daclab.procedure.cost import Work
from daclab.procedure.effort import Effort
from daclab.procedure.guarded import GuardedBench
from daclab.procedure.instruments import Instruments
from daclab.procedure.plan import Band
from daclab.stages.codes.estimator import estimate_per_code
from daclab.stages.codes.procedure import MAX_BITS
from daclab.stages.codes.routes import (
    infers_steps,
    measure_steps,
    steps_work,
    usual_time_s,
    with_route,
)
from daclab.stages.codes.scanning import WINDOW, further_windows
from daclab.stages.codes.staircases.estimator import estimate_by_staircases, has_staircases
from daclab.stages.harmonics.calibration import MAIN
from daclab.stages.probing.cost import probing_work
from daclab.stages.probing.procedure import MAX_PROBED, probe_harmonics

if TYPE_CHECKING:
    from daclab.report.single.view import View

_LEAST_HARMONICS = 15
# Of an ordinary analyzer, against the sine's amplitude. Time is kept for a scan in such noise.
_USUAL_NOISE = 1e-7
# Of a run with staircases. Its harmonics then have nearly the time that `signed` gives them.
_PROBING_SHARE = 0.28


class PerCode(HarmonicMethod):
    takes = ("measure.verify_correction", "measure.max_time_s", "measure.band_lsb")
    band_shares = (2e-5, 2e-4)
    meter_fixes_shape = True
    needs_exact_codes = True

    def plan(self, config: Config, instruments: Instruments, setup: Setup) -> Setup:
        if setup.interpolation > 1:
            raise InputError(
                "measure.method: per-code cannot work with dut.interpolation, because the core "
                "sees filtered codes and never a toggle between two; use signed, or bypass the "
                "interpolator"
            )
        if setup.bits > MAX_BITS:
            raise InputError(f"measure.method: per-code stops at {MAX_BITS} bits; use signed")
        if setup.margin:
            raise InputError("pattern.headroom_db: per-code needs every code; remove this key")
        return super().plan(config, instruments, with_route(config, instruments, setup))

    def harmonics(self, config: Config, setup: Setup, band: Band) -> int:
        wanted = config.measure.harmonics
        if wanted and not _LEAST_HARMONICS <= wanted <= MAX_PROBED:
            raise InputError(
                f"measure.harmonics: per-code takes {_LEAST_HARMONICS} to {MAX_PROBED}"
            )
        if setup.staircases:
            return wanted or _LEAST_HARMONICS
        # Every step of a small DAC is toggled, which leaves little for harmonics to add.
        useful = 15 if setup.bits <= 8 else 63 if setup.bits <= 10 else 127
        pinned_hz = (config.pattern.cycles or 0) * setup.line_spacing_hz
        lowest_hz = max(pinned_hz, (config.pattern.frequency_hz or 0) + setup.line_spacing_hz)
        room = int(
            band.highest_hz / max(1.1 * band.lowest_hz + 2 * setup.line_spacing_hz, lowest_hz)
        )
        return wanted or max(min(useful, room), _LEAST_HARMONICS)

    def work(self, config: Config, setup: Setup, effort: Effort) -> Work:
        return probing_work(config, setup, effort) + steps_work(setup, effort)

    def usual_time_s(self, config: Config, setup: Setup, effort: Effort) -> float:
        return usual_time_s(setup)

    def obstacles(
        self, config: Config, instruments: Instruments, setup: Setup
    ) -> Iterator[Obstacle]:
        if infers_steps(setup):
            yield from on_inferred_steps(config)
        yield from super().obstacles(config, instruments, setup)

    def measure_curve(self, bench: GuardedBench, deadline: Deadline) -> Setup:
        probing = deadline.reserving(1.5 * bench.time_s(steps_work(bench.setup, bench.effort)))
        if bench.setup.staircases:
            # Staircases take little but the overall shape from the harmonics.
            probing = probing.within(_PROBING_SHARE * deadline.left_s)
        else:
            noise_lsb = _USUAL_NOISE * bench.setup.sine.amplitude
            defect_lsb = bench.config.limits.defect_lsb
            windows = further_windows(bench, defect_lsb, noise_lsb, probing.left_s / 3)
            probing = probing.reserving(bench.time_s(WINDOW * windows))
        probed = probe_harmonics(bench, probing, listen_to=MAIN)
        measure_steps(bench, probed, deadline)
        return probed.main

    def estimate_curve(self, setup: Setup, loads: list[Load]) -> Estimate:
        estimate = estimate_by_staircases if has_staircases(loads) else estimate_per_code
        return estimate(setup, loads)

    def view(self) -> type[View]:
        from daclab.methods.views.per_code import PerCodeView

        return PerCodeView


METHOD = PerCode()
