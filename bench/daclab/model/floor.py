"""The noise floor against frequency and attenuation, from readings between a pattern's lines.

One reading's power is exponentially distributed. So a model N(f) of n readings P has the log
likelihood -sum(log N + P / N), and its best scale makes the mean of P / N one.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from daclab.model.arrays import Floats, from_db
from daclab.model.readings import Load

_EXPONENTS = np.linspace(-3, 3, 31)
# The log likelihood that a slope, and a break, must gain to be believed.
_SLOPE_GAIN, _BREAK_GAIN = 3.0, 5.0
# An attenuation's own readings speak for frequencies this far beyond them, in nepers.
_REACH = 0.2


@dataclass(frozen=True)
class _Piece:
    """A power law, held level beyond the readings that it was fitted to."""

    first_log_hz: float
    last_log_hz: float
    log_scale: float
    exponent: float
    cost: float
    count: int

    def distance(self, log_hz: float) -> float:
        return max(self.first_log_hz - log_hz, log_hz - self.last_log_hz, 0)

    def density(self, log_hz: float) -> float:
        held = min(max(log_hz, self.first_log_hz), self.last_log_hz)
        return float(np.exp(self.log_scale + self.exponent * held))


def _power_law(log_hz: Floats, densities: Floats) -> _Piece:
    count, centre = len(log_hz), log_hz.mean()
    means = (densities * np.exp(-_EXPONENTS[:, None] * (log_hz - centre))).mean(axis=1)
    costs = count * np.log(means) + _SLOPE_GAIN * (np.abs(_EXPONENTS) > 1e-9)
    best = int(costs.argmin())
    # An estimate from few readings is more often low than high.
    log_scale = np.log(means[best] * count / max(count - 1, 1)) - _EXPONENTS[best] * centre
    return _Piece(log_hz[0], log_hz[-1], log_scale, _EXPONENTS[best], costs[best], count)


def _pieces(log_hz: Floats, densities: Floats) -> list[_Piece]:
    """Analyzers change bands, so a floor can step by 20 dB from one harmonic to the next."""
    whole = _power_law(log_hz, densities)
    costs = {
        at: sum(_power_law(log_hz[part], densities[part]).cost for part in np.s_[:at, at:])
        for at in range(3, len(log_hz) - 2)
        if log_hz[at] > log_hz[at - 1]
    }
    if not costs or min(costs.values()) + _BREAK_GAIN > whole.cost:
        return [whole]
    at = min(costs, key=costs.__getitem__)
    return _pieces(log_hz[:at], densities[:at]) + _pieces(log_hz[at:], densities[at:])


@lru_cache(maxsize=32)
def _fitted(readings: tuple[tuple[float, float], ...]) -> list[_Piece]:
    """A procedure asks about the same readings before each of its patterns."""
    return _pieces(*np.array(readings).T)


def _piece_at(pieces: list[_Piece], log_hz: float) -> _Piece:
    """Between two pieces the step may lie anywhere, so the noisier one speaks for the gap."""
    below = [piece for piece in pieces if piece.first_log_hz <= log_hz][-1:]
    above = [piece for piece in pieces if piece.last_log_hz >= log_hz][:1]
    return max(below + above, key=lambda piece: piece.density(log_hz))


def noise_power_mw(levels_dbm: Floats) -> float:
    """The mean power of noise at one place, from a median that one bad reading cannot move."""
    return float(np.median(from_db(levels_dbm) ** 2) / np.log(2))


class Floor:
    def __init__(self, loads: Iterable[Load]) -> None:
        read: dict[float, list[tuple[float, float]]] = {}
        for batch in (b for load in loads for b in load.batches if b.role == "floor"):
            densities = from_db(batch.levels_dbm) ** 2 / batch.rbw_hz
            found = zip(np.log(batch.frequencies_hz), densities, strict=True)
            read.setdefault(batch.attenuation_db, []).extend(found)
        self._pieces = {db: _fitted(tuple(sorted(found))) for db, found in read.items()}

    def density_mw_hz(self, frequency_hz: float, attenuation_db: float) -> float:
        """Where this attenuation was not read, noise is taken to rise with it from the least."""
        log_hz = float(np.log(frequency_hz))
        nearest = {db: _piece_at(pieces, log_hz) for db, pieces in self._pieces.items()}
        least_db, own = min(nearest), nearest.get(attenuation_db)
        risen = nearest[least_db].density(log_hz) * 10 ** (max(attenuation_db - least_db, 0) / 10)
        if not own or own.distance(log_hz) >= _REACH:
            return risen
        # A few readings can be far too low, so they are drawn towards that rise.
        read = own.density(log_hz)
        return (own.count * read + 2 * min(risen, 4 * read)) / (own.count + 2)
