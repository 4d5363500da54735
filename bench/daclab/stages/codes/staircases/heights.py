"""From the stored levels to each cell's height, in LSB.

A glitch of area G at each edge adds q = 2 pi f G to a height d, at right angles, so the carrier
reads d^2 + q^2. Its third harmonic reads d^2 + 9 q^2, and the two give d. Any other error that
grows as the square of the frequency goes the same way.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from daclab.model.arrays import NEPER_PER_DB, Floats, Ints
from daclab.model.readings import Load, Setup, of_kind
from daclab.stages.codes.staircases.layout import KIND, Staircases

# A cell's noise is known from a few periods, so it is pooled with this many neighbours'.
_POOLED_CELLS = 31
# Nothing is trusted beyond this, in LSB and as a share of the height.
_LEAST_SIGMA_LSB, _LEAST_SHARE = 0.002, 3e-6
# A third harmonic that stands less far above its noise has been filtered out on the way.
_LEAST_THIRD_SIGMAS = 10
# The share of a correction for glitches that is taken as its sigma.
_CORRECTION_ERROR = 0.05


@dataclass(frozen=True)
class Heights:
    """By cell, with the blanks left out. Windows and loads are numbered through the whole run."""

    codes: Ints
    references: Ints
    windows: Ints
    loads: Ints
    #: Numbers the analyzer's attenuations, or the digitizer's ranges.
    settings: Ints
    is_fine: np.ndarray
    #: The cell's level less its reference's. The unit is about an LSB.
    lsb: Floats
    variances: Floats


def _squares(load: Load, about: Staircases, name: str, noise_uv2: float) -> tuple[Floats, Floats]:
    """Each cell's power without the noise's, and the variance of its level."""
    variances = np.array(load.series[f"{name}_sigma_uv"]) ** 2
    pooled = np.empty(len(variances))
    for cells in np.split(np.arange(len(variances)), np.flatnonzero(np.diff(about.window_of)) + 1):
        pooled[cells] = uniform_filter1d(variances[cells], _POOLED_CELLS)
    squares = np.maximum(np.array(load.series[f"{name}_uv"]) ** 2 - noise_uv2, 0)
    pooled = np.maximum(pooled, variances[about.is_fine].mean())
    return squares[1:], pooled[1:]


def _all_squares(
    loads: list[Load], abouts: list[Staircases], settings: Ints, name: str
) -> tuple[Floats, Floats]:
    blanks_uv = np.array([load.series[f"{name}_uv"][0] for load in loads])
    noises_uv2 = [np.median(blanks_uv[settings == each]) ** 2 for each in range(settings.max() + 1)]
    parts = [
        _squares(load, about, name, noises_uv2[setting])
        for load, about, setting in zip(loads, abouts, settings, strict=True)
    ]
    squares, variances = np.hstack(parts)
    return squares, variances


def _without_glitches(
    carrier: tuple[Floats, Floats], third: tuple[Floats, Floats], windows: Ints, is_fine: np.ndarray
) -> tuple[Floats, Floats]:
    """Levels and variances. A window is corrected only as far as its harmonics surely differ."""
    levels, variances = np.sqrt(carrier[0]), carrier[1]
    # Glitches matter least to the tall cells, so those give the path's gain.
    is_tall = is_fine & (levels >= np.median(levels[is_fine]))
    if np.median(third[0][is_tall]) <= _LEAST_THIRD_SIGMAS**2 * np.median(third[1][is_tall]):
        return levels, variances
    gain = np.median(third[0][is_tall] / carrier[0][is_tall])
    excess, noise = np.sqrt(third[0] / gain) - levels, third[1] / gain + variances
    found, expected = (np.bincount(windows, each)[windows] for each in (excess**2, noise))
    share = np.clip(1 - expected / np.maximum(found, 1e-300), 0, 1) * is_fine
    corrected = np.sqrt(np.maximum(carrier[0] - share * (third[0] / gain - carrier[0]) / 8, 0))
    # The correction brings an eighth of the third harmonic's noise, and more where it is large.
    growth = np.clip(levels / np.maximum(corrected, 1e-300), 1, 10) ** 2
    variances = growth * ((1 + share / 8) ** 2 * variances + share * growth * third[1] / gain / 64)
    return corrected, variances + (_CORRECTION_ERROR * (levels - corrected)) ** 2


def rounding_share(setup: Setup) -> float:
    """The relative sigma that the last digit of an analyzer's readings leaves in a height."""
    return float(setup.errors.largest("resolution_db") * NEPER_PER_DB / np.sqrt(12))


def heights_of(setup: Setup, loads: list[Load]) -> Heights:
    loads = of_kind(loads, KIND)
    abouts = [Staircases.stored(load.about) for load in loads]
    named = [
        about.range_v or (load.tuning.attenuation_db if load.tuning else 0.0)
        for load, about in zip(loads, abouts, strict=True)
    ]
    settings = np.unique(named, return_inverse=True)[1]
    every = [window for about in abouts for window in about.windows]
    windows = np.repeat(np.arange(len(every)), [window.cells for window in every])
    codes = np.concatenate([window.codes for window in every])
    references = np.array([window.reference_code for window in every])[windows]
    is_fine = np.array([window.stride == 1 for window in every])[windows]
    load_of = np.repeat(np.arange(len(loads)), [len(about.windows) for about in abouts])[windows]

    carrier = _all_squares(loads, abouts, settings, "carrier")
    levels_uv, variances = np.sqrt(carrier[0]), carrier[1]
    if all("third_uv" in load.series for load in loads):
        third = _all_squares(loads, abouts, settings, "third")
        levels_uv, variances = _without_glitches(carrier, third, windows, is_fine)
    lsb_uv = np.median((levels_uv / np.abs(codes - references))[is_fine])
    lsb = np.sign(codes - references) * levels_uv / lsb_uv
    share = max(_LEAST_SHARE, rounding_share(setup))
    variances = variances / lsb_uv**2 + _LEAST_SIGMA_LSB**2 + (share * lsb) ** 2
    return Heights(codes, references, windows, load_of, settings[load_of], is_fine, lsb, variances)
