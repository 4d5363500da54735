"""One station's readings, arranged for fitting one harmonic at a time.

A reading of harmonic h is |c + iq + p + aD|. c is the DAC's in-phase part and q its quadrature
part. p is what the pattern held. D is the analyzer's own product, and a = 10^(-(h - 1) e / 20) is
what e decibels of extra attenuation leave of it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from daclab.model.arrays import Complexes, Floats, Ints
from daclab.model.readings import Load, Tone
from daclab.stages.harmonics.calibration import Calibration, Reading


class _Row(NamedTuple):
    value: float = 0.0
    variance: float = np.inf
    noise: float = 0.0
    played: complex = 0j
    extra_db: float = 0.0
    analyzer_share: float = 1.0
    quadrature: bool = False
    load: int = 0


@dataclass(frozen=True)
class Observations:
    """Harmonics (from 2) by observations, in LSB. Unused places have infinite variance."""

    value: Floats
    variance: Floats
    noise: Floats
    played: Complexes
    # Nominal, as the settings are. `analyzer_share` follows the true decibels.
    extra_db: Floats
    analyzer_share: Floats
    # True where the value is the imaginary part itself, from a quadrature pair.
    quadrature: NDArray[np.bool_]
    # The index of the load that was read.
    load: Ints

    @property
    def numbers(self) -> Ints:
        return np.arange(2, len(self.value) + 2)

    @property
    def used(self) -> NDArray[np.bool_]:
        return np.isfinite(self.variance)


def _imaginary_part(forward: Reading, backward: Reading, probe_lsb: float) -> tuple[float, float]:
    """Its value and variance: |z + iP|^2 - |z - iP|^2 = 4 P Im z.

    A static curve, however rough, gives a pattern and its time reverse equal magnitudes.
    """
    imag = (forward.level**2 - backward.level**2) / (4 * probe_lsb)
    spread = sum((each.level**2 + each.noise / 2) * each.variance for each in (forward, backward))
    # The two loads differ in gain by about half a percent, which no repeat averages.
    return imag, spread / (4 * probe_lsb**2) + (0.005 * imag) ** 2


def observe(calibration: Calibration, loads: list[Load]) -> Observations:
    """`loads` are the station's sines, plain and probed."""
    setup = calibration.setup
    rows: list[list[_Row]] = [[] for _ in range(setup.harmonics + 1)]
    forward: dict[Tone, tuple[Reading, float]] = {}
    for index, load in enumerate(loads):
        drift = calibration.drift_of(load)
        for tone, amplitudes in sorted(load.tones().items()):
            reading = calibration.in_lsb(*tone, amplitudes / drift)
            played = load.played_lsb[tone.number]
            extra_db = tone.attenuation_db - setup.attenuation_db
            share = setup.product_share(tone.number, extra_db)
            row = _Row(*reading, played, extra_db, share, load=index)
            if load.kind == "quadrature":
                forward[tone] = reading, played.imag
            elif load.kind != "reversed":
                rows[tone.number].append(row)
            elif tone in forward and abs(forward[tone][1]) > 1e-9:
                value, variance = _imaginary_part(forward[tone][0], reading, forward[tone][1])
                rows[tone.number].append(
                    row._replace(value=value, variance=variance, quadrature=True)
                )
    width = max(map(len, rows[2:]))
    table = [found + [_Row()] * (width - len(found)) for found in rows[2:]]
    return Observations(
        **{
            name: np.array([[getattr(row, name) for row in each] for each in table])
            for name in _Row._fields
        }
    )


def rice_mean(power: Floats, noise: Floats) -> Floats:
    """The mean magnitude of a tone in noise, within 1.2 %. Noise lifts a weak tone most."""
    return np.sqrt(power + noise * (0.5 + 0.285 * np.exp(-power / (noise + 1e-30))) + 1e-60)
