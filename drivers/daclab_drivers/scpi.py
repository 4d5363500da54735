"""What every SCPI driver shares: identification, recovery, the error queue and read-back."""

from __future__ import annotations

import math
import re
import time
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from numbers import Real
from typing import Any, ClassVar, NamedTuple, Self

from daclab_drivers.base import Instrument
from daclab_drivers.errors import InstrumentError, LinkError, OverloadError, SettingError
from daclab_drivers.links.serial import SerialSettings
from daclab_drivers.links.transport import Transport
from daclab_drivers.names import note

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_MAX_QUEUED_ERRORS = 32
_POLL_S = 0.02
#: SCPI sends 9.9e37 for an overload and 9.91e37 for no value.
SENTINEL = 9e37


def checked(name: str, value: object, low: float, high: float) -> float:
    """Return a caller's number as a float, or say what is allowed."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise SettingError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}")
    return float(value)


def chosen(name: str, value: Any, choices: Collection[Any]) -> None:
    """Refuse a caller's value unless it is one of these. True does not pass for 1."""
    if not any(value == c and isinstance(value, bool) == isinstance(c, bool) for c in choices):
        listed = ", ".join(f"{c:g}" if isinstance(c, float) else str(c) for c in choices)
        raise SettingError(f"{name} must be one of {listed}; not {value!r}")


def text(value: float) -> str:
    """Write a number with every digit, whatever the locale."""
    return repr(float(value)).removesuffix(".0")


class QueuedError(NamedTuple):
    code: int
    entry: str


class ScpiInstrument(Instrument):
    """Subclasses give `_configure`, and do all their talking inside `_operation`."""

    #: For messages, and a pattern for the maker and model fields of `*IDN?`. The maker's part ends
    #: in `[^,]*,` and group 1 is the model.
    _family: ClassVar[str]
    _recognised: ClassVar[str]
    #: Several commands or queries may share a message.
    _compound: ClassVar[bool] = True
    _has_error_queue: ClassVar[bool] = True
    #: Entries of the error queue that tell of the signal, and not of a command.
    _notices: ClassVar[re.Pattern[str] | None] = None
    _serial: ClassVar[SerialSettings] = SerialSettings()
    #: The constructor's keyword arguments, for a recording.
    _arguments: dict[str, Any]

    def __new__(cls, *given: Any, **named: Any) -> Self:
        instrument = super().__new__(cls)
        instrument._arguments = named
        return instrument

    def __init__(
        self,
        resource: str,
        backend: str,
        timeout_s: float,
        serial: Mapping[str, Any] | None = None,
        treat_as: str | None = None,
    ) -> None:
        """`treat_as` names the model whose commands an unknown relative is to be given."""
        if not isinstance(resource, str) or not resource.strip() or not resource.isprintable():
            raise SettingError(
                f"resource must be a VISA resource such as TCPIP::host::5025::SOCKET, "
                f"not {resource!r}"
            )
        if not isinstance(backend, str):
            raise SettingError(f"backend must be text such as '@py' or '@ivi', not {backend!r}")
        self._io = Transport(resource, backend, checked("timeout_s", timeout_s, 0.01, 3600))
        self._io.log = partial(note, self)
        self._io.serial = self._serial.changed({} if serial is None else serial)
        if serial and resource.upper().startswith(("TCPIP", "USB", "GPIB", "PRLGX")):
            raise SettingError(f"serial goes with an ASRL resource, not {resource}; remove it")
        self._treat_as = None if treat_as is None else self._known_model(str(treat_as))
        self._opened = self._configured = False
        self._settings: dict[str, Any] = {}

    def open(self) -> None:
        with self._io.lock:
            self.close()
            try:
                self._io.open()
                fields = ",".join(field.strip() for field in self._io.identity.split(","))
                found = re.match(f"{self._recognised},", fields, re.IGNORECASE)
                model = self._treat_as or (found and found[1].upper())
                if not model:
                    raise self._fault(
                        f"it is {self._io.identity!a}, and this driver is for the {self._family}. "
                        "Check the resource, or choose another driver. To try a relative of these, "
                        "name the nearest known model in the option treat_as."
                    )
                self._fit(model)
                self._opened = True
                with self._operation():
                    pass
            except BaseException:
                self.close()
                raise

    def close(self) -> None:
        with self._io.lock:
            self._opened = self._configured = False
            self._io.close()

    def identity(self) -> str:
        return self._io.identity or super().identity()

    def settings(self) -> dict[str, Any]:
        return dict(self._settings)

    def _known_model(self, name: str) -> str:
        found = re.fullmatch(self._recognised.split("[^,]*,", 1)[-1], name, re.IGNORECASE)
        if not found:
            raise SettingError(f"treat_as must be a model of the {self._family}, not {name!r}")
        return found[1].upper()

    def _fit(self, model: str) -> None:
        """Narrow `limits` to this model."""

    def _configure(self) -> None:
        """Bring the instrument from any state to the one that the driver believes in."""
        raise NotImplementedError

    @contextmanager
    def _operation(self) -> Iterator[None]:
        """Hold the instrument. After a fault it may have restarted, so set it up again."""
        with self._io.lock:
            if not self._opened:
                raise LinkError(f"{self._io.resource} is not open; call open() first")
            trusted, self._configured = self._configured and self._io.connected, False
            if not self._io.connected:
                self._io.reconnect()
            if not trusted:
                self._configure()
            try:
                yield
            except (OverloadError, SettingError):
                self._configured = True
                raise
            self._io.confirm_in_step()
            self._configured = True

    def _write(self, *commands: str) -> None:
        for message in [";".join(commands)] if self._compound else commands:
            self._io.write(message)

    def _ask(self, *queries: str, extra_s: float = 0.0) -> list[str]:
        if not self._compound:
            return [self._io.query(query, extra_s) for query in queries]
        message = ";".join(queries)
        reply = self._io.query(message, extra_s)
        # Only an error's description can hold a semicolon, and that query always comes last.
        fields = reply.split(";", len(queries) - 1)
        if len(fields) != len(queries):
            raise self._fault(f"{message} gave {reply[:80]!a}, not {len(queries)} values")
        return [field.strip() for field in fields]

    def _ask_numbers(self, *queries: str) -> list[float]:
        return [self._number(q, r) for q, r in zip(queries, self._ask(*queries), strict=True)]

    def _set(self, *commands: str) -> None:
        """Send each command alone, so that an error names the one at fault."""
        for command in commands:
            self._io.write(command)
            self._check_errors(command)

    def _accepts(self, command: str) -> bool:
        """Try a command that some models lack. Never a query, which might get no reply."""
        self._io.write(command)
        return not self._faults()

    def _prefer(self, *commands: str) -> None:
        """Send commands that some models lack, and keep a note of those that this one does."""
        if refused := [command for command in commands if not self._accepts(command)]:
            self._settings["refused"] = sorted({*self._settings.get("refused", ()), *refused})

    def _reset(self) -> None:
        self._io.write("*RST")
        self._wait("*RST", extra_s=2 * self._io.timeout_s)
        if self._has_error_queue:
            self._io.write("*CLS")

    def _wait(self, doing: str, extra_s: float, query: str = "*OPC?") -> None:
        """Wait until the instrument is done. Some say 0 while busy, where most say nothing."""
        deadline = time.monotonic() + self._io.timeout_s + extra_s
        while not (done := self._integer(query, extra_s=extra_s)):
            if time.monotonic() > deadline:
                raise LinkError(f"{self._io.resource}: {doing} did not finish in time")
            time.sleep(_POLL_S)
            query = "*OPC?"
        self._confirm(f"*OPC? after {doing}", done, 1)

    def _take_errors(self, first: str = "") -> list[QueuedError]:
        """Empty the error queue, whose `first` entry may be in hand."""
        errors: list[QueuedError] = []
        while self._has_error_queue:
            entry, first = first or self._io.query(":SYST:ERR?"), ""
            code = self._integer(":SYST:ERR?", entry.partition(",")[0])
            if not code:
                break
            errors.append(QueuedError(code, entry[:120].encode("ascii", "replace").decode()))
            if len(errors) == _MAX_QUEUED_ERRORS:
                raise self._fault(f"the error queue does not empty; it holds {errors[0].entry}")
        return errors

    def _faults(self, errors: list[QueuedError] | None = None) -> list[QueuedError]:
        """These errors, or else those in the queue, without the notices."""
        errors = self._take_errors() if errors is None else errors
        return [e for e in errors if not (self._notices and self._notices.search(e.entry))]

    def _check_errors(self, doing: str, first: str = "", ignore: Collection[int] = ()) -> None:
        self._raise_faults(doing, [e for e in self._take_errors(first) if e.code not in ignore])

    def _raise_faults(self, doing: str, errors: list[QueuedError]) -> None:
        if entries := dict.fromkeys(error.entry for error in self._faults(errors)):
            raise self._fault(f"{doing} gave the error {'; '.join(entries)}")

    def _number(self, query: str, reply: str) -> float:
        if not _NUMBER.fullmatch(reply.strip()):
            raise self._fault(f"{query} gave {reply[:80]!a}, which is not a number")
        value = float(reply)
        if abs(value) >= SENTINEL:
            raise self._sentinel_fault(query, value)
        return value

    def _integer(self, query: str, reply: str = "", extra_s: float = 0.0) -> int:
        """Read a whole number, which may come with an exponent; ask for it unless it is given."""
        value = self._number(query, reply or self._io.query(query, extra_s))
        if not value.is_integer():
            raise self._fault(f"{query} gave {value}, which is not a whole number")
        return int(value)

    def _confirm(self, name: str, found: float | str, wanted: float | str, **within: float) -> None:
        """Compare a read-back with what was set. `within` is as for `math.isclose`."""
        if isinstance(found, str) or isinstance(wanted, str):
            agrees = str(found).upper() == str(wanted).upper()
        else:
            agrees = math.isclose(found, wanted, **within)
            found, wanted = text(found), text(wanted)
        if not agrees:
            raise self._fault(f"{name} reads back as {found!a}, not {wanted!a}")

    def _sentinel_fault(self, query: str, value: float) -> InstrumentError:
        if math.isclose(abs(value), 9.9e37, rel_tol=1e-4):
            return OverloadError(f"{self._io.resource}: {query} reports an overload")
        return self._fault(f"{query} gave {value:g}, which stands for no value")

    def _fault(self, message: str) -> InstrumentError:
        return InstrumentError(f"{self._io.resource}: {message}")
