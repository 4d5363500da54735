"""Limits that a setup cannot pass however good the part is, as far as planning can tell."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from daclab.config.model import Config
from daclab.model.arrays import from_db, to_db
from daclab.model.linearity import ANALYZER_ALLOWANCE
from daclab.model.readings import Setup

INL = ("inl_lsb", "inl_best_fit_lsb", "tue_lsb")
STEPS = ("dnl_lsb", "monotonic")
SMOOTH = ("smooth_inl_lsb",)
DC = ("offset_error_v", "gain_error_percent")
HARMONICS = ("sfdr_dbc", "thd_dbc", "harmonics_dbc")
SPECTRUM = ("nsd_dbm_hz", "imd3_dbc")


@dataclass(frozen=True)
class Obstacle:
    """Why a limit will not pass, and what would let it."""

    limit: str
    reason: str
    remedy: str
    #: False if an unusually good bench might pass it even so.
    certain: bool = True


def against(
    config: Config, names: Iterable[str], reason: str, remedy: str, certain: bool = True
) -> Iterator[Obstacle]:
    """One for each of these limits that is set."""
    return (Obstacle(n, reason, remedy, certain) for n in names if getattr(config.limits, n))


def without_curve(config: Config) -> Iterator[Obstacle]:
    remedy = "judge it at a point of its own, with method: per-code or meter"
    return against(config, (*INL, *SMOOTH, *STEPS, *DC), "this method gives no curve", remedy)


def without_spectrum(config: Config, names: Iterable[str] = SPECTRUM) -> Iterator[Obstacle]:
    remedy = "judge it at a point of its own, with method: spectrum"
    return against(config, names, "this method does not measure it", remedy)


def on_inferred_steps(config: Config) -> Iterator[Obstacle]:
    reason = "most steps will be inferred, and the scan may be too coarse to rule out one bad code"
    remedy = (
        "use a digitizer or an analyzer with zero span, and give it enough measure.max_time_s, "
        "or set limits.allow_inferred"
    )
    names = () if config.limits.allow_inferred else (*INL, *STEPS)
    return against(config, names, reason, remedy, certain=False)


@dataclass(frozen=True)
class Distortion:
    """H2 and H3 of the analyzer's own that a run must allow for, because it cannot remove them."""

    level_dbc: float
    reason: str
    remedy: str
    #: False if the run may find a way to remove them.
    certain: bool = True

    def amplitude_lsb(self, setup: Setup) -> float:
        return float(setup.sine.amplitude * from_db(self.level_dbc))


def known_distortion(setup: Setup) -> Distortion | None:
    if setup.receiver_dbc is not None:
        basis = "are assumed to" if setup.receiver_assumed else "may"
        reason = f"the digitizer's own harmonics {basis} reach {setup.receiver_dbc:g} dBc"
        remedy = "use a digitizer with less distortion"
        if setup.receiver_assumed:
            remedy = "give its data sheet's figure as analyzer.accuracy.distortion_dbc"
        is_fixed = bool(setup.errors.distortion_dbc.value) and not setup.notch
        return Distortion(setup.receiver_dbc, reason, remedy, is_fixed or not setup.attenuates)
    if setup.notch:
        return None
    if stated_dbc := setup.errors.distortion_dbc.value:
        reason = f"the analyzer's own harmonics may reach {stated_dbc:g} dBc at any attenuation"
        return Distortion(stated_dbc, reason, "use a notch, or an analyzer with less distortion")
    if not setup.attenuates:
        level_dbc = float(to_db(ANALYZER_ALLOWANCE))
        reason = f"with no attenuator to step, {level_dbc:.0f} dBc is allowed for the analyzer"
        return Distortion(level_dbc, reason, "give its driver set_attenuation, or use a notch")
    return None


def under_distortion(config: Config, found: Distortion) -> Iterator[Obstacle]:
    """Limits in dBc that ask for cleaner H2 or H3 than the analyzer is known to have."""
    limits = config.limits
    low_dbc = [level for number, level in limits.harmonics_dbc.items() if number <= 3]
    asked_dbc = -(limits.sfdr_dbc or 0), limits.thd_dbc or 0, min(low_dbc, default=0)
    names = [n for n, dbc in zip(HARMONICS, asked_dbc, strict=True) if dbc <= found.level_dbc]
    return against(config, names, found.reason, found.remedy, found.certain)


def under_band(
    config: Config, half_width_lsb: float, cause: str, remedy: str, certain: bool
) -> Iterator[Obstacle]:
    """Limits on INL that even a perfect part's band would straddle."""
    names = [n for n in (*INL, *SMOOTH) if (getattr(config.limits, n) or 0) < half_width_lsb]
    reason = f"{cause}, which leaves INL uncertain by {half_width_lsb:.2g} LSB or more"
    # The band narrows towards the end codes, where a short range may lie.
    return against(config, names, reason, remedy, certain and not config.limits.codes)


def most_telling(obstacles: Iterable[Obstacle]) -> tuple[Obstacle, ...]:
    """Each once, and no doubtful one for a limit that has a certain one."""
    found = dict.fromkeys(obstacles)
    barred = {obstacle.limit for obstacle in found if obstacle.certain}
    return tuple(each for each in found if each.certain or each.limit not in barred)
