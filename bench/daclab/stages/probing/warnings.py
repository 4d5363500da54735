"""What a probed run must tell its user."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from daclab.model.arrays import from_db, to_db
from daclab.model.estimate import Harmonic, Notice, contradiction, name_harmonics
from daclab.model.tabulated import below_noise_warning
from daclab.stages.harmonics.calibration import MAIN
from daclab.stages.harmonics.levels import UNCHECKED_ANALYZER, UNSTEADY
from daclab.stages.harmonics.wrap import gap_warning
from daclab.stages.probing.estimator import (
    NEGLIGIBLE_LSB,
    SignedHarmonics,
    clear_quadrature,
    is_vouched_for,
    jam_lsb,
)
from daclab.stages.probing.station import StationFit
from daclab.stages.shape.merging import difference_warning
from daclab.units import format_hz

# A dynamic part under this is not worth a warning, once other frequencies have removed it.
_REMOVED_DBC = -82
# No curve of 8 bits or more, however rough, leaves this share of a load's probes unexplained.
_MOST_UNEXPLAINED = 0.6
# A converter that may add this much to H4 bends the probes too, and the band allows for that.
_COARSE_LSB = 1.0
# Residuals whose squares are this many times too large earn a warning.
_GROSS = 12
# Above the audio band, few DACs can be taken to be static without a second frequency to show it.
_LONE_HZ = 20e3
_NOISY_METER = Notice(
    "noisy-meter",
    "The meter's readings of the ramps scatter too much to fix the curve's shape, so the shape is "
    "the spectrum's. Let the meter integrate for at least one cycle of the mains.",
)


def _disagree(fit: StationFit) -> np.ndarray:
    """The harmonics whose readings differ far beyond noise.

    A step in the floor may have been placed a harmonic or two wrongly, and the band allows for it.
    """
    noise_lsb = fit.calibration.noise_lsb()[2:]
    step = (maximum_filter1d(noise_lsb, 5) / np.maximum(noise_lsb, 1e-30)) ** 2
    return (fit.excess > np.maximum(_GROSS, 3 * step)) & (fit.sigma > NEGLIGIBLE_LSB / 4)


def _named(flags: list[np.ndarray]) -> str:
    """The harmonics that any station flags, or nothing."""
    numbers = sorted({int(row) + 2 for each in flags for row in np.flatnonzero(each)})
    return name_harmonics(numbers) if numbers else ""


def _dynamic_warning(found: SignedHarmonics) -> list[Notice]:
    main, static = found.fits[0], found.static
    count, amplitude = len(main.sigma), main.calibration.setup.sine.amplitude
    in_phase = static.dynamic_lsb * (np.abs(static.dynamic_lsb) > 5 * static.dynamic_sigmas_lsb)
    sizes_lsb, removed = np.hypot(clear_quadrature(main), in_phase[:count]), len(found.fits) > 1
    least_lsb = max(NEGLIGIBLE_LSB, removed * amplitude * from_db(_REMOVED_DBC))
    # A change of 3 % between stations may be the analyzer, and not the DAC.
    least_lsb = max(least_lsb, removed * 0.03 * np.abs(main.in_phase).max())
    if not (names := _named([sizes_lsb > least_lsb])):
        return []
    outcome = (
        "It was measured at other frequencies and taken out, and the band allows for the rest."
        if removed
        else "Slew or glitches may be bending the curve too, so the band is widened by as much."
    )
    message = (
        f"{names}: up to {to_db(sizes_lsb.max() / amplitude):.1f} dBc at "
        f"{format_hz(main.frequency_hz)} is not made by any static curve. {outcome} "
        "Unless the path makes it, a lower frequency has less of it."
    )
    return [Notice("dynamic-distortion", message)]


def _static_warning(found: SignedHarmonics) -> list[Notice]:
    """For a curve that was not compared at three frequencies, and has no meter or word for it."""
    lowest = format_hz(found.confirmed_at_hz)
    if found.calibration.setup.predates_format_3:
        message = (
            "This run assumed that dynamic distortion is in proportion to frequency, and read "
            f"nothing under {lowest}. Its band leaves out any other law. Measure again to test it."
        )
        return [Notice("static-assumed", message)]
    if found.meter or len(found.fits) > 1 or is_vouched_for(found.fits):
        return []
    is_low = found.confirmed_at_hz <= _LONE_HZ
    message = (
        f"The harmonics were read at {lowest} alone, so nothing shows that the curve is static"
        f"{'' if is_low else ', and no limit on its shape is decided'}. Connect a meter, or set "
        "dut.static_to_hz if you know the part."
    )
    return [Notice("static-assumed", message) if is_low else Notice("not-static", message)]


def _converter_warning(found: SignedHarmonics) -> list[Notice]:
    """Only a digitizer's own curve is allowed for above H3."""
    is_assumed, fourth_lsb = (
        found.calibration.setup.receiver_assumed,
        found.unchecked_lsb[2:3].sum(),
    )
    if found.meter or not is_assumed or fourth_lsb < NEGLIGIBLE_LSB:
        return []
    message = (
        "The digitizer's own nonlinearity is not known, so the band allows for a cautious figure "
        f"from its step and noise: {found.unchecked_lsb[0]:.2g} LSB in H2, and less at each higher "
        "order. Connect a meter, or state distortion_dbc from its data sheet."
    )
    return [Notice("distortion-assumed", message)]


def _lost_share(fit: StationFit) -> float:
    """The most of a probe that the DAC itself can lose, as it does while it slews.

    A small tone passes in proportion to the output's slope, which harmonic h changes by h times
    its share of the sine.
    """
    sizes_lsb = np.hypot(fit.in_phase, fit.quadrature)[: MAIN - 1]
    numbers = np.arange(2, len(sizes_lsb) + 2)
    return float(numbers @ sizes_lsb / fit.calibration.setup.sine.amplitude)


def warnings_of(found: SignedHarmonics, harmonics: tuple[Harmonic, ...]) -> list[Notice]:
    fits, setup = found.fits, found.calibration.setup
    warnings = below_noise_warning([h.number for h in harmonics if h.below_noise])
    if any(fit.calibration.is_unsteady for fit in fits):
        return [*warnings, UNSTEADY]
    most_unexplained = _MOST_UNEXPLAINED * max(2 ** (4 - setup.bits / 2), 1)
    if found.unchecked_lsb[2:3].sum() > _COARSE_LSB:
        most_unexplained = np.inf
    if any(fit.silent or fit.unexplained > most_unexplained + _lost_share(fit) for fit in fits):
        return [*warnings, contradiction("The readings contradict their own probes")]
    warnings += _static_warning(found) + gap_warning(found.gap_samples) + _converter_warning(found)
    warnings += [_NOISY_METER] if found.meter_was_noisy else []
    warnings += difference_warning(found.meter) if found.meter else _dynamic_warning(found)
    if names := _named([jam_lsb(fit) for fit in fits]):
        message = (
            f"{names}: something other than the DAC reads there too, so the band is widened. "
            "Move the harmonics off it with pattern.frequency_hz."
        )
        warnings.append(Notice("interference", message))
    gross = [_disagree(fit) for fit in fits]
    if names := _named([bad * fit.product for bad, fit in zip(gross, fits, strict=True)]):
        message = (
            f"{names}: the analyzer's own product could not be told cleanly from the DAC's. "
            "Raise analyzer.attenuation_db, or use a notch."
        )
        warnings.append(Notice("analyzer-distortion", message))
    elif not (fits[0].stepped.any() or setup.notch or setup.receiver_dbc or found.meter):
        warnings.append(UNCHECKED_ANALYZER)
    if names := _named([bad & (fit.product == 0) for bad, fit in zip(gross, fits, strict=True)]):
        message = (
            f"{names}: the readings disagree with one another, so the band is widened. "
            "Look for drift or interference."
        )
        warnings.append(Notice("model-misfit", message))
    return warnings
