"""The estimate for `method: magnitude`: plain readings of one sine."""

from dataclasses import replace

import numpy as np

from daclab.model.arrays import Z95, from_db, to_db
from daclab.model.estimate import Estimate, Harmonic, Notice, name_harmonics
from daclab.model.readings import Load, Setup, of_kind, stations
from daclab.model.tabulated import bounded_harmonic, from_magnitudes
from daclab.stages.harmonics.calibration import Calibration
from daclab.stages.harmonics.levels import (
    UNCHECKED_ANALYZER,
    UNSTEADY,
    PlainLevel,
    carrier_of,
    located,
    plain_levels,
    shift_lsb,
)
from daclab.units import format_hz

# What is left of the analyzer's product earns a warning above this share of the largest harmonic.
_TOLERATED_SHARE = 0.1
# Noise alone reads up to this many times its own amplitude at one harmonic or another.
_SURELY_THERE = 2.5


def analyzer_product_lsb(setup: Setup, number: int, levels: dict[float, PlainLevel]) -> float:
    """How much of a harmonic is the analyzer's at the least attenuation, by how far it moved."""
    plain = levels[0.0]
    return max(
        (
            shift_lsb(plain, level) / (1 - setup.product_share(number, db))
            for db, level in levels.items()
            if db
        ),
        default=0.0,
    )


def _least_wrong(
    setup: Setup, number: int, levels: dict[float, PlainLevel]
) -> tuple[PlainLevel, float]:
    """The reading with least noise and product together, and the product left in it."""
    product_lsb = analyzer_product_lsb(setup, number, levels)
    options = [
        (level, product_lsb * setup.product_share(number, db)) for db, level in levels.items()
    ]
    return min(options, key=lambda option: option[0].sigma + option[1])


def estimate_magnitude(setup: Setup, loads: list[Load]) -> Estimate:
    station = stations(setup, loads, setup.purpose)[-1]
    calibration, amplitude = Calibration(*station), setup.sine.amplitude
    levels = plain_levels(calibration, of_kind(station.loads, "sine")[-1])
    chosen = {number: _least_wrong(setup, number, read) for number, read in levels.items()}
    # A short pattern misses codes, which blurs each harmonic by about as much as the top ones hold.
    top_lsb = [level.level for level, _ in chosen.values()][len(chosen) // 2 :]
    missed_lsb = float(np.median(top_lsb)) * setup.sine.misses_codes
    harmonics = [Harmonic(1, 0.0)]
    for number, ((level, sigma, noise), left_lsb) in chosen.items():
        relative = np.linalg.norm(
            [calibration.scale_sigma, calibration.gain_sigma[number], setup.errors.scale_sigma]
        )
        sigma = np.linalg.norm([sigma, level * relative, missed_lsb]) + left_lsb / Z95
        if number <= 3 and not left_lsb:
            # A product too small to move the reading surely may still be as large as that doubt.
            reads = levels[number].values()
            sigma = max(sigma, *(np.hypot(r.sigma, (r.level - level) / Z95) for r in reads))
        # What the user has stated holds at any attenuation, so stepping does not remove it.
        own_dbc = setup.receiver_dbc if len(levels[number]) == 1 else None
        own_dbc = own_dbc or (None if setup.notch else setup.errors.distortion_dbc.value)
        if own_dbc and number <= 3:
            sigma += amplitude * float(from_db(own_dbc)) / Z95
        if level < _SURELY_THERE * noise:
            sigma = max(sigma, level / Z95)
        harmonic = bounded_harmonic(number, *np.array([level, sigma, noise]) / amplitude)
        product_lsb = analyzer_product_lsb(setup, number, levels[number])
        harmonics.append(
            replace(
                harmonic,
                analyzer_dbc=float(to_db(product_lsb / amplitude)) if product_lsb else None,
            )
        )
    estimate = from_magnitudes([located(each, calibration) for each in harmonics], setup.sine)

    warnings, largest_lsb = (
        list(estimate.warnings),
        max(level.level for level, _ in chosen.values()),
    )
    if left := [
        n for n, (_, left_lsb) in chosen.items() if left_lsb > _TOLERATED_SHARE * largest_lsb
    ]:
        message = (
            f"{name_harmonics(left)}: at every attenuation that the noise allows, the analyzer "
            "makes part of the reading. Use method: signed, which takes it out, or a notch."
        )
        warnings.append(Notice("analyzer-distortion", message))
    elif len(levels[2]) == 1 and not (setup.notch or setup.receiver_dbc):
        warnings.append(UNCHECKED_ANALYZER)
    warnings += [UNSTEADY] * calibration.is_unsteady
    if setup.fundamental_hz < setup.flat_above_hz and not calibration.gain_sigma.any():
        message = (
            f"The analyzer's input may roll off below {format_hz(setup.flat_above_hz)}, which "
            "would inflate every harmonic. Use method: signed, which measures the path, or give "
            "a loss table."
        )
        warnings.append(Notice("path-unknown", message))
    return replace(estimate, warnings=tuple(warnings), carrier=carrier_of(station, []))
