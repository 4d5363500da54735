"""How wrong the instruments may be, and how each figure is known."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any, Literal

from daclab.model.arrays import NEPER_PER_DB

Basis = Literal["measured", "stated", "assumed"]
# An error anywhere within +-e has a sigma of 0.58 e. Two levels on one scale differ by up to
# 0.82 e, and by less where the error varies slowly along the scale.
SCALE_SIGMA_OF_LARGEST = 0.625


@dataclass(frozen=True)
class ErrorFigure:
    """The largest error of one kind. None: there is no such error."""

    value: float | None
    basis: Basis = "assumed"

    def after_measuring(self, value: float) -> ErrorFigure:
        """A measurement replaces an assumption, but never lowers what the user stated."""
        if self.basis == "stated" and value <= (self.value or 0):
            return self
        return ErrorFigure(value, "measured")


@dataclass(frozen=True)
class InstrumentErrors:
    """The defaults are those of formats 1 and 2, whose runs stored none."""

    #: Of the analyzer's level scale, between a strong tone and a weak one.
    scale_db: ErrorFigure = ErrorFigure(0.08)
    #: Of any setting of its attenuator.
    attenuator_db: ErrorFigure = ErrorFigure(0.16)
    #: Of its frequency response, and of an absolute level.
    flatness_db: ErrorFigure = ErrorFigure(0.2)
    level_db: ErrorFigure = ErrorFigure(0.5)
    #: Harmonics of its own that do not fall with attenuation, so that no run can separate them.
    distortion_dbc: ErrorFigure = ErrorFigure(None)
    #: Of the sample clock.
    clock_ppm: ErrorFigure = ErrorFigure(100.0)
    #: The step in which the analyzer gives its levels.
    resolution_db: ErrorFigure = ErrorFigure(None)
    #: Of the meter's linearity, against the span that it reads.
    meter_ppm: ErrorFigure = ErrorFigure(None)

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> InstrumentErrors:
        return cls(**{name: ErrorFigure(**figure) for name, figure in stored.items()})

    def as_details(self) -> dict[str, dict[str, Any]]:
        """For `result.json` and the report."""
        return {name: figure for name, figure in asdict(self).items() if figure["value"]}

    def largest(self, name: str) -> float:
        """The figure of this name, or 0 if there is no such error."""
        figure: ErrorFigure = getattr(self, name)
        return figure.value or 0.0

    @property
    def scale_sigma(self) -> float:
        """The relative error of a harmonic against its tone. Repeats do not average it."""
        return SCALE_SIGMA_OF_LARGEST * self.largest("scale_db") * NEPER_PER_DB

    @property
    def attenuator_sigma(self) -> float:
        """The relative error of one setting, with the largest taken as two sigmas."""
        return self.largest("attenuator_db") / 2 * NEPER_PER_DB

    @property
    def clock_tolerance(self) -> float:
        """The relative error of the sample clock."""
        return self.largest("clock_ppm") * 1e-6
