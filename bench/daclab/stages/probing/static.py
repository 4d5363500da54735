"""What goes into the step from harmonics at a few frequencies to those at DC, and what comes out.

`any_law` takes that step unless the user has vouched for the DAC. Then `straight_line` does.
"""

from dataclasses import dataclass

from daclab.model.arrays import Floats

#: Stations share the analyzer's scale and its attenuator, which make most of the errors that
#: repeats do not average. Each station sits at other places on the scale, so it is not 1.
SHARED_CORRELATION = 0.6


@dataclass(frozen=True)
class ByFrequency:
    """Stations by harmonics from 2 up, in LSB. What a station did not read has infinite sigma."""

    frequencies_hz: Floats
    in_phase: Floats
    sigmas: Floats
    #: The part of each sigma that repeats do not average.
    shared_sigmas: Floats
    quadrature: Floats
    quadrature_sigmas: Floats


@dataclass(frozen=True)
class Static:
    """Arrays hold harmonics from 2 up."""

    coefficients_lsb: Floats
    sigmas_lsb: Floats
    # The part of each sigma that is due to dynamic distortion which could not be removed.
    left_lsb: Floats
    # The in-phase dynamic part at the first station, and its sigma.
    dynamic_lsb: Floats
    dynamic_sigmas_lsb: Floats
    # Stations by harmonics: how much each in-phase reading counts in the coefficient.
    weights: Floats
