"""What an analyzer may offer for reading faint noise: a preamplifier."""

from abc import ABC, abstractmethod


class Preamplified(ABC):
    """A second base class for an `Analyzer`. `method: spectrum` uses it behind a notch."""

    @abstractmethod
    def set_preamplifier(self, on: bool) -> bool:
        """Switch it, and return whether it is now on. Many units are sold without one.

        Readings are still in dBm at the input.
        """
