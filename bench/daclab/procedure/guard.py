"""Proof that each block of readings was taken while its own pattern played, at its own level.

A *witness* is a reading of the pattern's fundamental. One comes before the block, one between its
two passes and one after, and all must match earlier witnesses. A fault that lasts shows in a
witness. A brief one falls in one pass, and shows when the passes are compared.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from daclab.model.arrays import NEPER_PER_DB, Floats, Ints, from_db, to_db
from daclab.model.pattern import pulse_cycle
from daclab.model.readings import Load, Tone
from daclab.procedure.attenuator import STEP_DB
from daclab.procedure.bench import Bench
from daclab.units import format_hz
from daclab_drivers import InstrumentError, OverloadError

T = TypeVar("T")
#: The noise power of one reading, in milliwatts.
Noise = Callable[[Tone], float]

#: One fault can spoil two attempts, by ending within the second.
ATTEMPTS = 3
# Patterns of different shapes see different parts of the curve, so their levels agree only roughly.
# A DAC that slews slowly loses much of a narrow pulse, so a later pattern may be far stronger.
_WEAKER_DB, _STRONGER_DB = 6.0, 20.0
# Scatter is taken to be this until witnesses have shown it, with the weight of so many readings.
_ASSUMED_SCATTER_DB, _ASSUMED_WEIGHT = 0.06, 2
# A level is held to the median of this many before it, so that slow drift is no fault.
_RECENT = 9
# The pattern that shows a tone can go: short, so that it loads quickly. A fall that no drift makes.
_SILENCE_POINTS, _SILENCE_DB = 256, 10
# Enough for a median that one bad reading does not move.
_FLOOR_READINGS = 4
# A run takes some thousands of readings, and chance puts hardly any this many sigmas out.
_WITNESS_SIGMAS = 4.5
# The same for the range of up to 40 repeats, which is about twice as wide as one deviation.
_RANGE_SIGMAS = 8
# No working analyzer moves its gain by more than this. Each load is then scaled by its witnesses.
_NEAR_MISS_DB = 2.0
# Beside a harmonic larger than this, against its tone, what reads as noise is its own skirt.
_WEAK = 0.03


class Spoiled(InstrumentError):
    """Readings that a working bench would not have given."""


def retaken(
    bench: Bench, take: Callable[[], T], attempts: int = ATTEMPTS, may_attenuate: bool = False
) -> T:
    """Call `take` until it does not raise Spoiled, setting aside the loads of each call that does.

    With `may_attenuate`, an overload is answered with more attenuation, and costs no attempt.
    """
    while True:
        first = len(bench.loads)
        try:
            return take()
        except (Spoiled, OverloadError) as fault:
            bench.spoil(first, str(fault))
            if (
                isinstance(fault, OverloadError)
                and may_attenuate
                and bench.attenuator.allows(STEP_DB)
            ):
                bench.attenuate(bench.setup.attenuation_db + STEP_DB)
            elif not (attempts := attempts - 1):
                raise


@dataclass(frozen=True, eq=False)
class Pattern:
    kind: str
    codes: Ints
    #: A dataclass of what an estimate must know of it.
    described: Any
    #: Its fundamental, as an ideal DAC would give it.
    tone_hz: float
    tone_lsb: float
    #: Patterns of one family give the same level for each LSB, to within `slack_db`.
    family: str
    slack_db: float = 0.0
    #: Less attenuation than the setup's, for a small pattern.
    extra_db: float = 0.0


class Beside(NamedTuple):
    """Where and how the noise next to a line is read."""

    frequency_hz: float
    extra_db: float = 0.0
    rbw_hz: float | None = None


class _Key(NamedTuple):
    # The station's purpose, and the pattern's family.
    family: tuple[str, str]
    tone_hz: float
    attenuation_db: float
    rbw_hz: float


def _is_near(difference_db: float, allowed_db: float) -> bool:
    return -_WEAKER_DB - allowed_db <= difference_db <= _STRONGER_DB + allowed_db


class Guard:
    """Takes blocks of readings between witnesses, and remembers what sound ones read."""

    def __init__(self, bench: Bench) -> None:
        self.bench = bench
        #: Added to every tolerance, where the witness itself is unsteady.
        self.slack_db = 0.0
        # Of sound witnesses: each one's level for one LSB.
        self._gains_db: dict[_Key, list[float]] = {}
        self._squares_db2, self._freedom = _ASSUMED_WEIGHT * _ASSUMED_SCATTER_DB**2, _ASSUMED_WEIGHT
        #: False for a procedure that compares levels between blocks, and so needs a steady gain.
        self.accepts_moves = True
        # How far the witnesses of spoiled blocks were off, where that was little.
        self._near_misses_db: list[float] = []
        self._pattern: Pattern | None = None
        self._proved: Pattern | None = None
        #: The last witness of the last sound block.
        self.proved_dbm = 0.0

    @property
    def scatter_db(self) -> float:
        return float(np.sqrt(self._squares_db2 / self._freedom))

    @property
    def steady_db(self) -> float:
        """How far a steady tone's level may move, besides its scatter.

        One near miss may be a loose cable. A second shows that this analyzer's gain does move, as
        it does at an alignment, or each time a worn attenuator switches.
        """
        moves_db = (
            max(self._near_misses_db)
            if self.accepts_moves and len(self._near_misses_db) > 1
            else 0.0
        )
        resolution_db = self.bench.setup.errors.largest("resolution_db")
        return self.bench.effort.steady_db + resolution_db + moves_db

    def forget(self, tone_hz: float) -> None:
        """Drop the witnesses at this frequency, because they were wrong or the path has changed."""
        self._gains_db = {k: db for k, db in self._gains_db.items() if k.tone_hz != tone_hz}

    def witness(self, extra_db: float = 0.0, rbw_hz: float | None = None) -> None:
        assert self._pattern is not None
        frequency_hz = np.array([self._pattern.tone_hz])
        self.bench.read_at("witness", [1], frequency_hz, self._pattern.extra_db + extra_db, rbw_hz)

    def take(
        self,
        pattern: Pattern,
        read: Callable[[], Noise],
        find: Callable[[], object] | None = None,
        attempts: int = ATTEMPTS,
    ) -> Load:
        """Play the pattern and `read` it, again if need be. `find` comes before any witness.

        The first pattern of its family at a frequency answers an overload with more attenuation.
        """
        bench = self.bench
        family = bench.setup.purpose, pattern.family
        is_new = not any(key[:2] == (family, pattern.tone_hz) for key in self._gains_db)

        def once() -> Load:
            self._silence_lookalike(pattern)
            self._pattern = pattern
            bench.play(pattern.kind, pattern.codes, pattern.described, pattern.extra_db)
            if find is not None:
                find()
            if bench.effort.automatic_readings:
                self.witness()
            noise = read()
            self.witness()
            load = bench.loads[-1]
            (last_dbm,) = load.batches[-1].levels_dbm
            gains_db = self._check_witnesses(pattern, load, noise)
            self._check_passes(load, noise)
            self._remember(gains_db)
            self._proved, self.proved_dbm = pattern, last_dbm
            return load

        return retaken(bench, once, attempts, may_attenuate=is_new)

    def _check_witnesses(self, pattern: Pattern, load: Load, noise: Noise) -> dict[_Key, Floats]:
        found = {}
        others_db = [db[-1] for key, db in self._gains_db.items() if key.tone_hz == pattern.tone_hz]
        for tone, amplitudes in load.tones(("witness",)).items():
            key = _Key(
                (self.bench.setup.purpose, pattern.family),
                pattern.tone_hz,
                tone.attenuation_db,
                tone.rbw_hz,
            )
            found[key] = gains_db = to_db(amplitudes / pattern.tone_lsb)
            allowed_db = self.steady_db + _WITNESS_SIGMAS * self.scatter_db + self.slack_db
            allowed_db += pattern.slack_db
            if known_db := self._gains_db.get(key, [])[-_RECENT:]:
                expected_db = np.median(known_db)
            elif others_db and not any(_is_near(gains_db[0] - db, allowed_db) for db in others_db):
                expected_db = np.median(others_db)
            else:
                expected_db = gains_db.max()
            expected = from_db(expected_db) * pattern.tone_lsb
            allowed = expected * (1 - from_db(-allowed_db)) + 4 * np.sqrt(noise(tone))
            worst = amplitudes[np.abs(amplitudes - expected).argmax()]
            if abs(worst - expected) > allowed:
                if (miss_db := abs(float(to_db(worst / expected)))) < _NEAR_MISS_DB:
                    self._near_misses_db.append(miss_db)
                raise Spoiled(
                    f"the {pattern.kind} pattern's tone at {format_hz(pattern.tone_hz)} read "
                    f"{to_db(worst):.2f} dBm, where {to_db(expected):.2f} dBm was due"
                )
            others_db.append(float(gains_db[0]))
        return found

    def _remember(self, found: dict[_Key, Floats]) -> None:
        for key, gains_db in found.items():
            self._gains_db.setdefault(key, []).extend(gains_db.tolist())
            if not self.slack_db:
                self._squares_db2 += float(gains_db.var() * len(gains_db))
                self._freedom += len(gains_db) - 1

    def alike(self, amplitudes: Floats, noise_mw: float) -> bool:
        """Whether these could all be readings of one steady tone."""
        # A weak line is given three times the room of a witness, since it lies lower on the scale.
        share = (
            self.steady_db + 2 * self.bench.effort.steady_db + _RANGE_SIGMAS * self.scatter_db
        ) * NEPER_PER_DB
        allowed = share * amplitudes.max() + _RANGE_SIGMAS * np.sqrt(noise_mw)
        return bool(np.ptp(amplitudes) <= allowed)

    def confirm(
        self, what: str, amplitudes: Floats, noise_mw: float, beside: Beside | None = None
    ) -> None:
        """Raise Spoiled unless these readings of one line agree.

        The floor can step between the places where it was read. So before it blames the bench,
        this reads the noise `beside` the line, if it is told where.
        """
        if self.alike(amplitudes, noise_mw):
            return
        if beside and self.bench.effort.automatic_readings:
            at_hz = np.full(_FLOOR_READINGS, beside.frequency_hz)
            if self.alike(amplitudes, self.bench.read_noise_mw(at_hz, *beside[1:])):
                return
        raise Spoiled(
            f"{what} read from {to_db(amplitudes.min()):.1f} to {to_db(amplitudes.max()):.1f} dBm"
        )

    def beside(self, tone: Tone) -> Beside:
        """Where the noise of a harmonic of the present tone is read."""
        (at_hz,) = self.bench.beside_hz([tone.number], tone.rbw_hz)
        return Beside(at_hz, tone.attenuation_db - self.bench.setup.attenuation_db, tone.rbw_hz)

    def _check_passes(self, load: Load, noise: Noise) -> None:
        weak = _WEAK * max(read.max() for read in load.tones(("witness",)).values())
        for tone, amplitudes in load.tones().items():
            if len(amplitudes) > 1:
                what = f"harmonic {tone.number} of the {load.kind} pattern"
                beside = self.beside(tone) if amplitudes.max() <= weak else None
                self.confirm(what, amplitudes, noise(tone), beside)

    def _silence_lookalike(self, pattern: Pattern) -> None:
        """Patterns of one family share a witness, so the tone must go before the next is played."""
        before = self._proved
        if before is None or before.described == pattern.described or self.slack_db:
            return
        if (before.family, before.tone_hz) == (pattern.family, pattern.tone_hz):
            self.silence()

    def silence(self) -> None:
        """Show that the source still takes patterns, by making the last proved tone go."""
        bench = self.bench
        if self._proved is None or not bench.effort.automatic_loads:
            return
        middle = 2 ** (bench.setup.bits - 1)
        bench.play(
            "silence", pulse_cycle(_SILENCE_POINTS, _SILENCE_POINTS // 2, middle, middle + 1)
        )
        (level_dbm,) = bench.read_at("search", [1], np.array([self._proved.tone_hz]))
        if level_dbm > self.proved_dbm - _SILENCE_DB:
            raise Spoiled(f"the tone stayed at {level_dbm:.0f} dBm when another pattern was sent")
