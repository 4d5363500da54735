"""What one station's readings say about the bench: noise, scatter, scale and the path's gain."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri

from daclab.model.arrays import NEPER_PER_DB, Floats, to_db
from daclab.model.floor import Floor
from daclab.model.readings import Load, Setup, Tone, of_kind

#: Harmonics up to here carry most of the curve, and get the repeats and the checks.
MAIN = 15
#: Harmonics up to here always get a quadrature pair, and are read at a second frequency.
LOW = 7
#: The patterns that are a full-scale sine, with or without probes.
SINES = ("sine", "probe", "quadrature", "reversed")
#: The dynamic part may not be in strict proportion to frequency. This share of what was removed,
#: and a third as much of the quadrature part, stay in the band.
DYNAMIC_LEFT = 0.05
# Level scatter assumed until repeated readings say otherwise, and the least that is believed.
_ASSUMED_SCATTER_DB, _LEAST_SCATTER_DB = 0.1, 0.005
_MOST_SCATTER_DB = 2.0
# A step has the errors of two settings, which share some pads: a little under root 2 of one.
_STEP_OF_SETTING = 1.25
# Noise alone all but never reads this many times its mean power.
_INTERFERENCE = 25


class Reading(NamedTuple):
    """In LSB: the mean of repeated readings, its variance, and the noise power of one of them."""

    level: float
    variance: float
    noise: float


class Calibration:
    """Turns an analyzer's amplitudes into LSB at the DAC, each with its variance."""

    def __init__(self, setup: Setup, loads: list[Load]) -> None:
        self.setup = setup
        self._loads = loads
        # A witness that has passed a notch says nothing of the scale.
        self._roles = ("tone",) if setup.notch else ("tone", "witness")
        self._floor = Floor(loads)
        # Power found at a harmonic's frequency while the DAC made none there, by number.
        self.interference_mw: dict[int, float] = {}
        for load in of_kind(loads, "quiet"):
            for tone, amplitudes in load.tones().items():
                if (power_mw := float(amplitudes[0] ** 2)) > _INTERFERENCE * self.noise_mw(*tone):
                    self.interference_mw[tone.number] = power_mw
        self._fundamentals = self._read_fundamentals()
        #: Relative, and with the gain's drift over the station's loads in it.
        self.scatter = self._scatter()
        # Both are indexed by harmonic number; the sigma is relative.
        self.gain, self.gain_sigma = self._path()
        self.scale_sigma = self.scatter / np.sqrt(len(self._fundamentals[setup.attenuation_db]))

    @property
    def level_dbm(self) -> float:
        return float(to_db(self._fundamentals[self.setup.attenuation_db].mean()))

    @property
    def is_unsteady(self) -> bool:
        """Whether repeated readings of a strong tone differ as no working bench's do."""
        return self.scatter > _MOST_SCATTER_DB * NEPER_PER_DB

    @property
    def attenuator_error_db(self) -> float | None:
        """The most that the tone moved with the attenuator, noise included. None: it never did."""
        levels_db = [to_db(each.mean()) for each in self._fundamentals.values()]
        if len(levels_db) < 2:
            return None
        return float(np.hypot(np.ptp(levels_db), 2 * self.scatter / NEPER_PER_DB))

    def noise_mw(self, number: float, attenuation_db: float, rbw_hz: float) -> float:
        density = self._floor.density_mw_hz(number * self.setup.fundamental_hz, attenuation_db)
        return rbw_hz * density + self.interference_mw.get(round(number), 0.0)

    def noise(self, tone: Tone) -> float:
        return self.noise_mw(*tone)

    def per_lsb(self, number: Any, attenuation_db: float) -> Any:
        """The amplitude that one LSB gives at this multiple of the fundamental."""
        base = self._fundamentals[self.setup.attenuation_db]
        scale = self._fundamentals.get(attenuation_db, base).mean() / self.setup.sine.amplitude
        numbers = np.arange(1, len(self.gain))
        return scale * np.exp(np.interp(np.log(number), np.log(numbers), np.log(self.gain[1:])))

    def noise_lsb(self, extra_db: float = 0.0) -> Floats:
        """The noise of one reading of each harmonic, indexed by number."""
        numbers = np.maximum(np.arange(len(self.gain)), 1)
        attenuation_db = self.setup.attenuation_db + extra_db
        noise_mw = [self.noise_mw(n, attenuation_db, self.setup.rbw_hz) for n in numbers.tolist()]
        return np.sqrt(noise_mw) / self.per_lsb(numbers, attenuation_db)

    def in_lsb(
        self, number: float, attenuation_db: float, rbw_hz: float, amplitudes: Floats
    ) -> Reading:
        per_lsb = self.per_lsb(number, attenuation_db)
        mean = amplitudes.mean() / per_lsb
        noise = self.noise_mw(number, attenuation_db, rbw_hz) / per_lsb**2
        variance = (noise / 2 + (self.scatter * mean) ** 2) / len(amplitudes)
        # Repeats of a strong tone all round the same way.
        rounding = self.setup.errors.largest("resolution_db") * NEPER_PER_DB * mean
        return Reading(mean, variance + rounding**2 / 12, noise)

    def drift_of(self, load: Load) -> float:
        """The analyzer's gain while this sine played, over its mean at the station."""
        if self.setup.notch or self.setup.predates_format_3:
            return 1.0
        share = abs(of_kind(self._loads, *SINES)[0].played_lsb[1] / load.played_lsb[1])
        gains = [
            amplitudes * share / self._fundamentals[tone.attenuation_db].mean()
            for tone, amplitudes in load.tones(("witness",)).items()
        ]
        return float(np.concatenate(gains).mean())

    def step_sigma(self, attenuation_db: float) -> float:
        """The relative error of the gain at this attenuation, against that at the setup's."""
        if attenuation_db == self.setup.attenuation_db:
            return 0.0
        errors = self.setup.errors
        if attenuation_db not in self._fundamentals:
            return _STEP_OF_SETTING * errors.attenuator_sigma
        step_sigma = self.scatter / np.sqrt(len(self._fundamentals[attenuation_db]))
        # The step also moves tone and harmonics along the analyzer's scale, each its own way.
        return float(np.linalg.norm([self.scale_sigma, step_sigma, errors.scale_sigma / 3]))

    def _read_fundamentals(self) -> dict[float, Floats]:
        """By attenuation, as the plain sine would have given them."""
        found: dict[float, list[float]] = {}
        sines = of_kind(self._loads, *SINES)
        for load in sines:
            share = abs(sines[0].played_lsb[1] / load.played_lsb[1])
            for tone, amplitudes in load.tones(self._roles).items():
                if tone.number == 1:
                    found.setdefault(tone.attenuation_db, []).extend(amplitudes * share)
        fundamentals = {attenuation_db: np.array(each) for attenuation_db, each in found.items()}
        # An attenuation too low for the sine is tied to the setup's by a small square wave.
        for load in of_kind(self._loads, "anchor"):
            read = {tone.attenuation_db: found for tone, found in load.tones(("tone",)).items()}
            if len(read) > 1:
                ratio = fundamentals[max(read)].mean() / read[max(read)].mean()
                fundamentals[min(read)] = ratio * read[min(read)]
        return fundamentals

    def _scatter(self) -> float:
        """The relative spread of strong readings that were repeated."""
        groups = list(self._fundamentals.values())
        groups += [
            amplitudes
            for load in self._loads
            for tone, amplitudes in load.tones().items()
            if tone.number > 1 and amplitudes.mean() ** 2 > 1e6 * self.noise(tone)
        ]
        squares = sum(np.log(amplitudes).var() * len(amplitudes) for amplitudes in groups)
        freedom = sum(len(amplitudes) - 1 for amplitudes in groups)
        if freedom < 3:
            return _ASSUMED_SCATTER_DB * NEPER_PER_DB
        # This is the variance's posterior mean, which allows for how few readings there were.
        return float(max(np.sqrt(squares / (freedom - 2)), _LEAST_SCATTER_DB * NEPER_PER_DB))

    def _path(self) -> tuple[Floats, Floats]:
        """The declared gain, corrected by the comb wherever that was read."""
        declared = np.array([1.0, *self.setup.declared_gain])
        rows = {}
        for load in of_kind(self._loads, "comb"):
            for tone, amplitudes in load.tones(self._roles).items():
                mean, number = amplitudes.mean(), tone.number
                noise = self.noise(tone) / (2 * mean**2)
                excess = np.log(mean / (abs(load.played_lsb[number]) * declared[number]))
                rows[number] = number, excess, (self.scatter**2 + noise) / len(amplitudes)
        if len(rows) < 2:
            return declared, np.zeros_like(declared)
        read, excess, variance = np.array(sorted(rows.values())).T
        log_numbers = np.log(np.maximum(np.arange(len(declared)), 1))
        sigma = np.sqrt(np.interp(log_numbers, np.log(read), variance) + variance[0])
        misfit = np.sum((excess - np.average(excess, weights=1 / variance)) ** 2 / variance)
        # Chance gives a larger misfit once in a hundred runs.
        if misfit < chdtri(len(read) - 1, 0.01):
            # The comb agrees with the description, which has no scatter of its own.
            return declared, sigma / 2
        return declared * np.exp(np.interp(log_numbers, np.log(read), excess - excess[0])), sigma
