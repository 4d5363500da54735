"""What every kind of harmonic measurement is read into."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from daclab.formats.channels import Channel
from daclab.model.estimate import name_harmonics


@dataclass(frozen=True)
class Harmonics:
    """Harmonic levels by number. Number 1 is always present, at 0 dBc; others may be missing."""

    levels_dbc: dict[int, float]
    #: Only where measured. Harmonic h is cos(h*theta + phase) when the fundamental is cos(theta).
    phases_rad: dict[int, float] | None = None
    #: The noise in a reading of each harmonic, where known. Levels are not corrected for it.
    noise_dbc: dict[int, float] = field(default_factory=dict)
    fundamental_hz: float | None = None
    #: "table", "markers", "trace", "capture" or "spice".
    kind: str = "table"
    #: What was assumed or left out.
    notes: tuple[str, ...] = ()
    channel: Channel = Channel()
    #: The sine's level under the DAC's full scale, where the file settles it.
    level_dbfs: float | None = None
    #: Its level under the full scale of what recorded it, which may not be the DAC's.
    recorded_dbfs: float | None = None
    #: Where a harmonic left the DAC, if that is its alias and not its multiple.
    aliases_hz: dict[int, float] = field(default_factory=dict)
    #: The DAC's rate, where a capture shows its steps.
    update_rate_hz: float | None = None
    #: The typical level of the harmonics just above those listed.
    roughness_dbc: float | None = None


def missing_note(numbers: Iterable[int], reason: str) -> str:
    names = name_harmonics(numbers)
    return f"The curve, its band and SFDR leave out harmonics that are {reason}: {names}."
