"""How much a procedure may ask for. This is the one place that knows of working by hand."""

from dataclasses import dataclass, replace

from daclab.procedure.instruments import Instruments


@dataclass(frozen=True)
class Effort:
    #: Each tone is read in so many passes for each pattern. Two let the passes be compared.
    passes: int = 2
    floor_readings: int = 24
    #: Whether to survey other frequencies, and measure at a second one.
    retunes: bool = True
    #: Whether readings, and loads, need no person. Only then do they go on optional checks.
    automatic_readings: bool = True
    automatic_loads: bool = True
    #: Two readings of a steady tone may differ by this much, besides their scatter.
    steady_db: float = 0.1
    #: Whether real time counts. A person who works slowly must not get a poorer result for it.
    is_timed: bool = True

    def leaner(self) -> "Effort":
        """The same work with one pass, and half the readings of the floor."""
        return replace(self, passes=1, floor_readings=min(self.floor_readings, 12))


def efforts_for(instruments: Instruments) -> list[Effort]:
    """From the most thorough to the least complete. A run takes the first that fits its time."""
    lean = Effort().leaner()
    by_hand = Effort(retunes=False, automatic_loads=False, is_timed=False)
    if instruments.analyzer is not None and instruments.analyzer.by_hand:
        return [
            replace(by_hand, passes=1, floor_readings=6, automatic_readings=False, steady_db=0.5)
        ]
    if instruments.source.by_hand:
        return [by_hand, by_hand.leaner()]
    if instruments.are_all_readings_typed:
        return [Effort(is_timed=False)]
    return [Effort(), lean, replace(lean, retunes=False)]
