"""The drivers of one bench, and what becomes of their errors."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from daclab.errors import InputError
from daclab_drivers import Analyzer, InstrumentError, Meter, SettingError, Source
from daclab_drivers.base import Instrument
from daclab_drivers.digitizers.analyzer import DigitizerAnalyzer


@dataclass(frozen=True)
class Instruments:
    source: Source
    analyzer: Analyzer | None = None
    meter: Meter | None = None

    @property
    def digitizer(self) -> DigitizerAnalyzer | None:
        """The analyzer, if it is made of a digitizer."""
        return self.analyzer if isinstance(self.analyzer, DigitizerAnalyzer) else None

    @property
    def are_all_readings_typed(self) -> bool:
        """Whether the bench's one reader is a meter, and a person reads it."""
        return self.analyzer is None and self.meter is not None and self.meter.by_hand

    def by_role(self) -> dict[str, Instrument]:
        return {role: driver for role, driver in vars(self).items() if driver is not None}


def offers(analyzer: Analyzer, method: str) -> bool:
    """Whether the analyzer's driver has this optional method of its own."""
    own = getattr(analyzer, method)
    return getattr(own, "__func__", None) is not getattr(Analyzer, method)


@contextmanager
def driver_faults(role: str) -> Iterator[None]:
    """Report whatever a user's own driver raises as an instrument fault."""
    try:
        yield
    except (InstrumentError, SettingError, InputError):
        raise
    # A driver that calls sys.exit(0) would otherwise end the program as if the part had passed.
    except (Exception, SystemExit) as error:
        raise InstrumentError(f"the {role} failed: {type(error).__name__}: {error}") from error
