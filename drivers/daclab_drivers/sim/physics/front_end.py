"""An analyzer up to its resolution filter: what it adds to the signal, and how it errs."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from math import log10

import numpy as np

from daclab_drivers.base import Floats
from daclab_drivers.sim.physics.circuit import Circuit, Phasors
from daclab_drivers.sim.physics.figures import (
    CLIPPING_DBM,
    MILLIWATTS_PER_V2,
    NOISE_BANDWIDTH_RBWS,
    peak_volts,
)

_NOISE_DBC = {"reference": -135.0, "noisy": -105.0, "hard": -135.0}
_HARD_DISTORTION_DBC = {2: -80.0, 3: -95.0}


@dataclass(frozen=True)
class Input:
    """How the analyzer's input is set."""

    #: Less the preamplifier's gain, if that is on.
    attenuation_db: float
    ac_coupled: bool
    preamplified: bool = False


class FrontEnd(ABC):
    """Levels are referred to the input, and frequencies are on the source's clock."""

    def __init__(self, circuit: Circuit) -> None:
        self._circuit = circuit

    @abstractmethod
    def overloaded(self, setting: Input) -> bool:
        """Whether an analyzer that has an overload flag would raise it."""

    @abstractmethod
    def lines(self, low_hz: float, high_hz: float, setting: Input) -> tuple[Floats, Phasors]:
        """Frequencies and peak volts of the lines in this band, after the mixer."""

    @abstractmethod
    def noise_mw(self, frequencies_hz: Floats, rbw_hz: float, setting: Input) -> Floats | float:
        """The noise that the filter passes at these ascending frequencies."""

    def strays(self, setting: Input) -> tuple[Floats, Phasors]:
        """The DAC's stray tones, and residual spurs, which arise behind the attenuator."""
        frequencies_hz, volts = self._circuit.strays(setting.ac_coupled)
        own = self._circuit.simulation.analyzer_spurs
        levels_db = np.array([spur.level_dbc for spur in own]) + setting.attenuation_db - 10
        return (
            np.concatenate([frequencies_hz, [spur.frequency_hz for spur in own]]),
            np.concatenate([volts, self._circuit.full_scale_vpp / 2 * 10 ** (levels_db / 20)]),
        )

    def shown_dbm(self, levels_dbm: Floats, setting: Input) -> Floats:
        return levels_dbm

    def strongest_dbm(self, ac_coupled: bool) -> float:
        _, volts = self._circuit.strongest_line(ac_coupled)
        return 10 * log10(abs(volts) ** 2 * MILLIWATTS_PER_V2 + 1e-40)

    def _flat_noise_mw(
        self, noise_dbc: float, frequencies_hz: Floats, rbw_hz: float, setting: Input
    ) -> Floats | float:
        dac_mw_hz = self._circuit.noise_mw_hz(frequencies_hz, setting.ac_coupled)
        full_scale_mw = (self._circuit.full_scale_vpp / 2) ** 2 * MILLIWATTS_PER_V2
        noise_db = noise_dbc + setting.attenuation_db - 10
        return (
            full_scale_mw * 10 ** (noise_db / 10) * rbw_hz / 10
            + dac_mw_hz * NOISE_BANDWIDTH_RBWS * rbw_hz
        )


class CleanFrontEnd(FrontEnd):
    """`reference`, `noisy` and `hard`: flat noise, and harmonics of the strongest tone alone."""

    def __init__(self, circuit: Circuit) -> None:
        super().__init__(circuit)
        simulation = circuit.simulation
        given_dbc = simulation.noise_dbc
        self._noise_dbc = _NOISE_DBC[simulation.bench] if given_dbc is None else given_dbc
        own_dbc = dict(_HARD_DISTORTION_DBC) if simulation.bench == "hard" else {}
        for order, dbc in ((2, simulation.analyzer_h2_dbc), (3, simulation.analyzer_h3_dbc)):
            if dbc is not None:
                own_dbc[order] = dbc
        turns = np.random.default_rng([simulation.seed, 1]).random(4)
        self._distortion = {
            order: 10 ** (dbc / 20) * np.exp(2j * np.pi * turns[order])
            for order, dbc in own_dbc.items()
        }

    def overloaded(self, setting: Input) -> bool:
        return self.strongest_dbm(setting.ac_coupled) - setting.attenuation_db > CLIPPING_DBM

    def lines(self, low_hz: float, high_hz: float, setting: Input) -> tuple[Floats, Phasors]:
        frequencies_hz, volts = self._circuit.lines(low_hz, high_hz, setting.ac_coupled)
        for frequency_hz, product in self._products(setting):
            same = np.flatnonzero(np.abs(frequencies_hz - frequency_hz) < 1e-12 * frequency_hz)
            if len(same):
                volts[same[0]] += product
            elif low_hz <= frequency_hz <= high_hz:
                frequencies_hz, volts = np.r_[frequencies_hz, frequency_hz], np.r_[volts, product]
        return frequencies_hz, volts

    def noise_mw(self, frequencies_hz: Floats, rbw_hz: float, setting: Input) -> Floats | float:
        return self._flat_noise_mw(self._noise_dbc, frequencies_hz, rbw_hz, setting)

    def _products(self, setting: Input) -> list[tuple[float, complex]]:
        """What the mixer adds at multiples of the strongest tone."""
        frequency_hz, volts = self._circuit.strongest_line(setting.ac_coupled)
        if not volts:
            return []
        drive = abs(volts) / (self._circuit.full_scale_vpp / 2)
        drive *= 10 ** ((10 - setting.attenuation_db) / 20)
        shares = [(n, share * drive ** (n - 1)) for n, share in self._distortion.items()]
        limit_v = peak_volts(CLIPPING_DBM + setting.attenuation_db)
        if abs(volts) > limit_v:
            cosine, limit = np.cos(np.arange(512) * (np.pi / 256)), limit_v / abs(volts)
            lost = np.fft.rfft(np.clip(cosine, -limit, limit) - cosine).real / 256
            shares += [(n, lost[n]) for n in range(1, 32, 2)]
        turn = volts / abs(volts)
        return [(n * frequency_hz, abs(volts) * share * turn**n) for n, share in shares]
