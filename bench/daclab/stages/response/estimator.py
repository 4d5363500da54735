"""The estimate for `method: response`: tones and images against the chain's theory."""

from dataclasses import dataclass

import numpy as np

from daclab.chain.analog import AnalogFilter, hold_gain
from daclab.model.arrays import Floats, from_db, to_db
from daclab.model.estimate import Capabilities, Carrier, Estimate, Notice
from daclab.model.readings import Load, Setup, of_kind

_CAPABILITIES = Capabilities("response", "tones and their images")
_CLEAR_OF_NOISE_DB = 15


@dataclass(frozen=True)
class SteppedTone:
    """About the pattern of one tone."""

    frequency_hz: float
    amplitude_lsb: float


@dataclass(frozen=True)
class Line:
    """A reading beside theory, both against the first tone."""

    frequency_hz: float
    measured_db: float
    theory_db: float
    below_noise: bool


@dataclass(frozen=True)
class ToneLine(Line):
    loss_db: float


@dataclass(frozen=True)
class ImageLine(Line):
    tone_hz: float


@dataclass(frozen=True)
class ResponseFindings:
    tones: list[ToneLine]
    images: list[ImageLine]


def estimate_response(setup: Setup, loads: list[Load]) -> Estimate:
    """Levels are relative to the first tone. `loss_db` leaves out the hold, which runs model."""

    def hold_db(frequencies_hz: Floats) -> Floats:
        return to_db(hold_gain(frequencies_hz, 1 / (setup.interpolation * setup.sample_rate_hz)))

    def theory_db(frequencies_hz: Floats) -> Floats:
        described = AnalogFilter(**setup.analog_filter) if setup.analog_filter else None
        return hold_db(frequencies_hz) + (to_db(described.gain(frequencies_hz)) if described else 0)

    loads = of_kind(loads, "tone")
    tones_hz = np.array([SteppedTone(**load.about).frequency_hz for load in loads])
    # Only the witnesses have been checked, so the median keeps a bad reading between them out.
    reads = [next(iter(load.tones(("tone", "witness")).values())) for load in loads]
    tones_dbm = np.array([to_db(np.median(read)) for read in reads])
    floors = [b.levels_dbm[0] for load in loads for b in load.batches if b.role == "floor"]
    clear_dbm = to_db(np.median(from_db(floors))) + _CLEAR_OF_NOISE_DB
    origin_db = theory_db(tones_hz[:1])[0]

    def line(frequency_hz: float, level_dbm: float) -> Line:
        return Line(
            frequency_hz,
            # One reading in the noise may fall far under the truth, so the threshold is the bound.
            measured_db=float(max(level_dbm, clear_dbm) - tones_dbm[0]),
            theory_db=float(theory_db(np.array([frequency_hz]))[0] - origin_db),
            below_noise=bool(level_dbm < clear_dbm),
        )

    loss_db = hold_db(tones_hz) - tones_dbm
    tones = [
        ToneLine(**vars(line(float(frequency_hz), level_dbm)), loss_db=float(loss - loss_db[0]))
        for frequency_hz, level_dbm, loss in zip(tones_hz, tones_dbm, loss_db, strict=True)
    ]
    images = [
        ImageLine(**vars(line(frequency_hz, level_dbm)), tone_hz=float(tone_hz))
        for load, tone_hz in zip(loads, tones_hz, strict=True)
        for batch in load.batches
        if batch.role == "image"
        for frequency_hz, level_dbm in zip(batch.frequencies_hz, batch.levels_dbm, strict=True)
    ]
    buried = sum(entry.below_noise for entry in (*tones, *images))
    message = f"{buried} readings lie in the noise. They are bounds, and not in the loss table."
    return Estimate(
        _CAPABILITIES,
        setup.bits,
        None,
        warnings=(Notice("below-noise", message),) if buried else (),
        details={"response": ResponseFindings(tones, images)},
        carrier=Carrier(float(tones_hz[0]), float(tones_dbm[0]), float(tones_dbm.max() + to_db(2))),
    )
