"""From stored readings to the lines of a spectrum, each against the tone."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from daclab.model.arrays import NEPER_PER_DB, from_db
from daclab.model.readings import Load, Setup, of_kind
from daclab.stages.spurs.coupling import Coupling, Tones
from daclab.stages.spurs.places import Origin, is_aliased_image, nyquist_hz, origin_of, skirt_hz
from daclab.stages.spurs.separation import Power, StepReading, as_read, separate

SINE, TWO_TONE = "sine", "two-tone"
#: The series that holds what the analyzer reads for each hertz of the source's.
CLOCK = "clock"
#: The series that holds the narrowest bandwidth that the run may use.
NARROWEST = "narrowest"
#: The roles of readings on a line and beside it. Both carry the line's number.
ON, BESIDE = "line", "floor"
# A line is there if it reads this many times the noise, as noise alone does once in 150 readings.
_SEEN = 5.0
# A steady tone's readings span less than this, which the analyzer's stated errors cover.
_STEADY_DB = 0.3
# What an analyzer that cannot be checked may add to, or take off, products of orders 2 and 3.
_UNCHECKED_DBC = -80.0

# A procedure asks again and again for lines whose readings have not changed.
_separate = lru_cache(maxsize=256)(separate)


@dataclass(frozen=True)
class Line:
    number: int
    frequency_hz: float
    origin: Origin
    #: Against the tone, at the DAC's output.
    power: Power
    #: The analyzer's own at the least attenuation, where it showed.
    analyzers: float | None
    steps: tuple[StepReading, ...]

    @property
    def is_analyzers(self) -> bool:
        """It lies where the DAC has no reason to put a line, and follows the attenuator."""
        is_own = self.analyzers is not None and self.power.high < self.steps[0].power / 4
        return is_own and self.power.is_bound and self.origin.may_be_stray

    @property
    def is_noise(self) -> bool:
        """A peak of the search that was not there when it was read again."""
        first = self.steps[0]
        return self.origin.kind == "other" and first.power < _SEEN * first.noise

    def is_in_band(self, setup: Setup) -> bool:
        return self.frequency_hz <= nyquist_hz(setup) + setup.rbw_hz


def steps_attenuator(setup: Setup) -> bool:
    """A digitizer's errors follow no law from range to range, so its stated figure serves."""
    return setup.attenuates and setup.receiver_dbc is None


def tone_mw(loads: list[Load], kind: str = SINE) -> dict[float, float]:
    """The tone's power as read at each attenuation; of two tones, their mean."""
    read: dict[float, list[float]] = defaultdict(list)
    role = "witness" if kind == SINE else "pair"
    for batch in (b for load in of_kind(loads, kind) for b in load.batches if b.role == role):
        read[batch.attenuation_db] += batch.levels_dbm
    return {db: float(np.mean(from_db(levels) ** 2)) for db, levels in read.items()}


def gain_moved_db(setup: Setup, loads: list[Load]) -> float:
    """How far the bench's gain moved during the run, if that is more than it always does.

    The guard puts up with an analyzer that realigns itself, so every figure must allow for it.
    """
    read_dbm: dict[tuple[float, float], list[float]] = defaultdict(list)
    for batch in (b for load in of_kind(loads, SINE) for b in load.batches if b.role == "witness"):
        read_dbm[batch.attenuation_db, batch.rbw_hz] += batch.levels_dbm
    moved_db = float(max(map(np.ptp, read_dbm.values())))
    return moved_db if moved_db > _STEADY_DB and not setup.predates_format_3 else 0.0


class _Readings:
    """Those of one role. `powers` holds each one's bandwidth, and its power against the tone."""

    def __init__(self, loads: list[Load], kind: str, role: str, gain_moved: bool) -> None:
        #: By the line's number.
        self.places_hz: dict[int, float] = {}
        #: By number and attenuation.
        self.powers: dict[tuple[int, float], list[tuple[float, float]]] = defaultdict(list)
        tones_mw = tone_mw(loads, kind)
        for load in of_kind(loads, kind):
            if gain_moved:
                # Separating a line would magnify a change of gain between two of its attenuations.
                tones_mw |= tone_mw([load], kind)
            for batch in (batch for batch in load.batches if batch.role == role):
                self.places_hz.update(zip(batch.numbers, batch.frequencies_hz, strict=True))
                powers = from_db(batch.levels_dbm) ** 2 / tones_mw[batch.attenuation_db]
                for number, power in zip(batch.numbers, powers, strict=True):
                    self.powers[number, batch.attenuation_db].append((batch.rbw_hz, power))


def read_lines(setup: Setup, loads: list[Load], kind: str = SINE) -> list[Line]:
    """Every line that was read while patterns of this kind played."""
    moved_db, coupling = gain_moved_db(setup, loads), Coupling(setup, loads)
    on, beside = (_Readings(loads, kind, role, moved_db > 0) for role in (ON, BESIDE))
    density = {key: np.mean([p / hz for hz, p in read]) for key, read in beside.powers.items()}
    clock_ratio = next((load.series[CLOCK][0] for load in loads if CLOCK in load.series), 1.0)
    lines = []
    for number, at_hz in on.places_hz.items():
        origin, rise = Origin("intermodulation", "IMD3", 3), 1.0
        if kind == SINE:
            origin = origin_of(setup, at_hz, _precision_hz(setup, at_hz))
            rise = _noise_rise(setup, at_hz, beside.places_hz[number])
        steps = tuple(
            _step_reading(
                setup, key[1], read, rise * _steadied(density, key), len(beside.powers[key])
            )
            for key, read in sorted(on.powers.items())
            if key[0] == number
        )
        power, own = _at_input(setup, origin, steps)
        if origin.kind == "other" and is_aliased_image(setup, at_hz, clock_ratio):
            origin = Origin("alias", "an image that the digitizer folds")
            power = replace(power, low=0)
        tones_hz = np.array(Tones(**of_kind(loads, kind)[0].about).frequencies_hz)
        loss = float(coupling.loss(at_hz) / coupling.loss(tones_hz).mean())
        power = (power * loss).widened(moved_db)
        lines.append(Line(number, at_hz, origin, power, own and own * loss, steps))
    return lines


def _precision_hz(setup: Setup, frequency_hz: float) -> float:
    """A place that was foreseen lies exactly on one of the pattern's lines."""
    is_exact = abs(frequency_hz / setup.line_spacing_hz % 1 - 0.5) > 0.5 - 1e-7
    return 1e-6 * setup.line_spacing_hz if is_exact else setup.rbw_hz / 2


def _noise_rise(setup: Setup, at_hz: float, beside_hz: float) -> float:
    """Phase noise at a line by the tone, against that beside it. It rises by 20 dB a decade."""
    near_hz, far_hz = (abs(hz - setup.fundamental_hz) for hz in (at_hz, beside_hz))
    return max(min(far_hz, skirt_hz(setup)) / max(near_hz, 1e-3), 1) ** 2


def _steadied(density: dict[tuple[int, float], np.floating], key: tuple[int, float]) -> float:
    """A few readings of noise may all fall low, so none counts as under the usual."""
    usual = np.median([each for (_, db), each in density.items() if db == key[1]])
    return float(max(density[key], usual))


def _step_reading(
    setup: Setup, db: float, read: list[tuple[float, float]], density: float, floors: int
) -> StepReading:
    """A tone S in noise N reads S + N on average, with a variance of N^2 + 2 S N."""
    rbws_hz, powers = np.array(read).T
    noise, shares = density * rbws_hz, (1 / rbws_hz) / (1 / rbws_hz).sum()
    power, mean_noise = shares @ (powers - noise), shares @ noise
    likely = max(power, 0) + 2 * mean_noise / np.sqrt(len(read))
    scatter = max(
        shares**2 @ (noise**2 + 2 * likely * noise), shares**2 @ (powers - noise - power) ** 2
    )
    # Repeats do not average the error of the analyzer's scale.
    of_scale = 2 * NEPER_PER_DB * setup.errors.largest("scale_db") * power
    variance = scatter + mean_noise**2 / floors + of_scale**2
    return StepReading(
        db, float(power), float(np.sqrt(variance)), float(noise.min()), float(rbws_hz.min())
    )


def _at_input(
    setup: Setup, origin: Origin, steps: tuple[StepReading, ...]
) -> tuple[Power, float | None]:
    """The line as it reached the analyzer, and the analyzer's own part where that showed."""
    is_low_order, own = origin.order in (2, 3), None
    if steps_attenuator(setup):
        laws: tuple[int, ...] = (origin.order - 1,) if is_low_order else (1, 2, 3)
        if origin.may_be_stray or not origin.order:
            laws = (-1, 1, 2)
        separated = _separate(steps, laws, is_low_order and len(steps) > 2)
        power, own = separated.at_input, separated.analyzers
    else:
        power = as_read(steps[0])
    if is_low_order:
        power = _with_fixed_distortion(setup, power)
    # A line and its tone lie at two frequencies, and at two places on the scale.
    return power.widened(max(map(setup.errors.largest, ("flatness_db", "scale_db")))), own


def _with_fixed_distortion(setup: Setup, power: Power) -> Power:
    """Allow for products of the receiver's that no attenuation shows. They add at any phase."""
    stated_dbc = setup.receiver_dbc or setup.errors.distortion_dbc.value
    if not stated_dbc and setup.attenuates:
        return power
    added = float(from_db(stated_dbc or _UNCHECKED_DBC))
    # Without an attenuator, all of the reading may be an analyzer's ordinary distortion.
    is_limited = setup.attenuates or setup.receiver_dbc is not None
    low = max(np.sqrt(power.low) - added, 0) ** 2 if is_limited else 0.0
    return Power(power.value, float(low), float(np.sqrt(power.high) + added) ** 2)
