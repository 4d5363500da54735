"""What a run learnt of its bench: the survey, the settings it chose, and what limited its band."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from daclab.model.estimate import Carrier
from daclab.model.readings import Load, Setup, Station, of_kind, stations
from daclab.stages.harmonics.levels import carrier_of
from daclab.stages.probing.estimator import SignedHarmonics, median_band_lsb, probed_stations
from daclab.stages.survey.estimator import Candidate, candidate, surveyed

_REMEDIES = {
    "noise": "More time narrows it: raise measure.max_time_s. So does a quieter analyzer.",
    "analyzer distortion": (
        "The analyzer's own harmonics force high attenuation, and with it noise. A notch "
        "(path.notch) or a more linear analyzer narrows it most; more time also helps."
    ),
    "dynamic distortion": "A meter narrows it, or an analyzer that is quiet at a lower frequency.",
    "scale and attenuator errors": (
        "More readings gain little. It takes an analyzer with a truer scale, or a meter."
    ),
}

# H2 to H5 are listed against frequency.
_PLOTTED_ORDERS = 4
_METER = "the meter", "A longer integration time lowers its noise, but not its own nonlinearity."
_STATED_DISTORTION = (
    "the digitizer's own H2 and H3",
    "Give it ranges to step through, or use one with a lower distortion_dbc.",
)
_CONVERTER = (
    "the digitizer's own nonlinearity",
    "Connect a meter, or state distortion_dbc from the digitizer's data sheet.",
)


@dataclass(frozen=True)
class Setting:
    """Where one group of readings was taken."""

    purpose: str
    frequency_hz: float
    harmonics: int
    rbw_hz: float
    attenuations_db: list[float]
    readings: int


@dataclass(frozen=True)
class Survey:
    candidates: list[Candidate]
    settings: list[Setting]
    #: The median band of the smooth curve that each cause would give alone.
    band_parts_lsb: dict[str, float]
    limited_by: str
    remedy: str


def _setting(station: Station) -> Setting:
    setup = station.setup
    loads = of_kind(station.loads, "sine", "probe", "quadrature", "reversed", "toggle", "window")
    batches = [batch for load in loads for batch in load.batches if batch.role == "tone"]
    return Setting(
        setup.purpose,
        setup.fundamental_hz,
        setup.harmonics,
        setup.rbw_hz,
        attenuations_db=sorted({batch.attenuation_db for batch in batches}),
        readings=sum(len(batch.numbers) for batch in batches),
    )


def _band_parts_lsb(found: SignedHarmonics) -> dict[str, float]:
    noise, dynamic = (
        np.minimum(found.noise_sigmas_lsb, found.sigmas_lsb),
        np.minimum(np.pad(found.static.left_lsb, (2, 0)), found.sigmas_lsb) * (not found.meter),
    )
    shared = np.sqrt(np.maximum(found.sigmas_lsb**2 - noise**2 - dynamic**2, 0))
    main = found.fits[0]
    distorted = np.isin(np.arange(len(noise)), np.flatnonzero(main.product) + 2)
    parts = noise * ~distorted, noise * distorted, dynamic, shared
    return dict(zip(_REMEDIES, map(median_band_lsb, parts), strict=True))


def _survey_of(setup: Setup, loads: list[Load], found: SignedHarmonics) -> Survey:
    parts_lsb = _band_parts_lsb(found)
    worst = max(parts_lsb, key=parts_lsb.__getitem__)
    remedy = _REMEDIES[worst]
    if found.meter and worst == list(_REMEDIES)[-1]:
        worst, remedy = _METER
    elif (
        setup.receiver_dbc is not None
        and worst == list(_REMEDIES)[-1]
        and not found.fits[0].stepped.any()
    ):
        worst, remedy = _STATED_DISTORTION
    elif setup.digitized and worst == list(_REMEDIES)[-1] and found.unchecked_lsb.any():
        worst, remedy = _CONVERTER
    return Survey(
        [candidate(station) for station in surveyed(setup, loads)],
        [
            _setting(each)
            for each in probed_stations(setup, loads) + stations(setup, loads, "steps")
        ],
        parts_lsb,
        worst,
        remedy,
    )


def details_of(setup: Setup, loads: list[Load], found: SignedHarmonics) -> dict[str, Any]:
    """What every probed run adds to `result.json`."""
    by_frequency = [
        {
            "harmonic": row + 2,
            "frequency_hz": fit.frequency_hz,
            "in_phase_lsb": float(fit.in_phase[row]),
            "quadrature_lsb": float(fit.quadrature[row]),
            "sigma_lsb": float(fit.sigma[row]),
        }
        for fit in sorted(found.fits, key=lambda each: each.frequency_hz)
        for row in range(min(len(fit.sigma), _PLOTTED_ORDERS))
    ]
    return {
        "survey": _survey_of(setup, loads, found),
        "confirmed_at_hz": found.confirmed_at_hz,
        "harmonics_by_frequency": by_frequency,
        **({"meter_shape": found.meter} if found.meter else {}),
    }


def main_carrier(setup: Setup, loads: list[Load]) -> Carrier:
    main, *others = probed_stations(setup, loads)
    return carrier_of(main, others + surveyed(setup, loads))
