"""The connection to a board's interpreter, through mpremote.

Programs go to the board's memory by its raw REPL. None of them opens a file.
"""

from __future__ import annotations

import io
import struct
from collections.abc import Mapping
from contextlib import redirect_stdout, suppress
from functools import cache
from typing import Any

from daclab_drivers.base import Instrument
from daclab_drivers.errors import InstrumentError, LinkError, SettingError
from daclab_drivers.links.interrupt import FirstInterruptDeferred
from daclab_drivers.links.link import SLICE_S
from daclab_drivers.links.ports import (
    SharedPort,
    checked_resource,
    join,
    serial_device,
    what_was_heard,
)
from daclab_drivers.links.serial import SerialSettings
from daclab_drivers.micropython.programs import DIALECTS, IDENTIFY, RELEASE
from daclab_drivers.names import note
from daclab_drivers.scpi import checked
from daclab_drivers.static import LevelLost

_USUAL_BAUD_RATE = 115200
# A board that the opening of its port has reset misses the first Ctrl-C, and perhaps the second.
_INTERRUPTIONS = 3
_PROMPT = b">"


@cache
def _transport_class() -> type:
    try:
        from mpremote.transport_serial import SerialTransport
    except ImportError as error:
        raise InstrumentError(
            'driver: micropython needs mpremote; run pip install ".[micropython]" in the checkout'
        ) from error

    class Bounded(SerialTransport):
        """mpremote waits for ever on a board that keeps printing, and drops what it has read."""

        limit_s = 1.0
        heard = b""

        def read_until(self, least: int, ending: bytes, *given: Any, **named: Any) -> bytes:
            self.serial.timeout = SLICE_S
            data = super().read_until(least, ending, self.limit_s, timeout_overall=self.limit_s)
            self.serial.timeout = self.limit_s
            self.heard = (self.heard + data)[-1000:]
            return data

    return Bounded


def _transport_faults() -> tuple[type[Exception], ...]:
    from mpremote.transport import TransportError

    # The second is what mpremote makes of a reply that was cut short.
    return TransportError, struct.error


class Board(SharedPort):
    def __init__(self, device: str) -> None:
        self.device, self.baud_rate = device, _USUAL_BAUD_RATE
        #: Grows whenever the board may have forgotten its programs.
        self.starts = 0
        self.identity = self.dialect = ""
        #: The pins of the last I2C bus that a driver named, for a driver that names none.
        self.i2c_wiring: tuple[Any, ...] = (None, None, None)
        self._transport: Any = None

    def connect(self, timeout_s: float) -> None:
        if self._transport:
            return
        transport_class = _transport_class()
        faults: tuple[type[Exception], ...] = (OSError, ValueError, *_transport_faults())
        try:
            self._transport = transport_class(self.device, self.baud_rate, timeout=timeout_s)
            self._transport.serial.write_timeout = timeout_s
        except faults as error:
            raise LinkError(
                f"cannot connect to {self.device}. Check the port's name and the cable, that your "
                "user may open it, and that no other program, such as Thonny, holds it."
            ) from error
        try:
            self._interrupt(timeout_s)
            self.dialect, _, identity = self.run(IDENTIFY, timeout_s).partition(",")
            if self.identity not in ("", identity):
                raise InstrumentError(f"{self.device} was {self.identity!a}, and is {identity!a}")
            self.identity = identity
            for program in (RELEASE, *DIALECTS[self.dialect]):
                self.run(program, timeout_s)
        except BaseException:
            self._drop()
            raise
        self.starts += 1

    def disconnect(self) -> None:
        if self._transport:
            with suppress(OSError):
                self._transport.exit_raw_repl()
        self._drop()

    def run(self, program: str, timeout_s: float) -> str:
        """Return what the program printed."""
        transport = self._transport
        transport.limit_s, transport.heard = timeout_s, b""
        try:
            # mpremote prints what it did not expect, and standard output is for results.
            with FirstInterruptDeferred(), redirect_stdout(io.StringIO()):
                if (waiting := transport.serial.in_waiting) > len(_PROMPT):
                    transport.heard = transport.serial.read(waiting)
                    raise self._lost("spoke unasked")
                output, traceback = transport.exec_raw(program)
        except OSError as error:
            raise self._unplugged(error) from error
        except _transport_faults() as error:
            raise self._lost("stopped answering") from error
        except KeyboardInterrupt:
            self._drop()
            raise
        if traceback:
            complaint = traceback.decode("latin-1").strip().splitlines()[-1]
            if complaint.startswith("NameError"):
                raise self._lost("has forgotten its program")
            raise InstrumentError(f"{self.device}: the board says {complaint[:200]!a}")
        return output.decode("latin-1").strip()

    def _interrupt(self, timeout_s: float) -> None:
        """Stop the board's own program. A soft reset would only run its start-up file again."""
        self._transport.limit_s = timeout_s / _INTERRUPTIONS
        for _ in range(_INTERRUPTIONS):
            try:
                with suppress(*_transport_faults()), redirect_stdout(io.StringIO()):
                    return self._transport.enter_raw_repl(soft_reset=False)
            except OSError as error:
                raise self._unplugged(error) from error
        heard = what_was_heard(self._transport.heard.decode("latin-1"), self.baud_rate)
        raise LinkError(f"{self.device} does not answer as MicroPython does. {heard}")

    def _lost(self, what: str) -> LevelLost:
        said = self._transport.heard.decode("latin-1").strip(">\x04\r\n ")[-80:]
        self._drop()
        return LevelLost(
            f"the board on {self.device} {what}, so it has probably been reset"
            + (f". It said {said!a}" if said else "")
        )

    def _unplugged(self, error: OSError) -> LinkError:
        self._drop()
        return LinkError(
            f"lost the connection to {self.device} ({error.strerror or error}). "
            "It was unplugged, or the board was reset or switched off"
        )

    def _drop(self) -> None:
        transport, self._transport = self._transport, None
        if transport:
            with suppress(OSError):
                transport.close()
            # mpremote gives up before this if the port has vanished.
            with suppress(OSError):
                transport.serial.close()


class BoardInstrument(Instrument):
    """Subclasses give `_set_up`, which runs before the first use after each start of the board."""

    def __init__(self, resource: str, timeout_s: float, serial: Mapping[str, Any] | None) -> None:
        if not (device := serial_device(checked_resource(resource))):
            raise SettingError(f"resource must be a serial port such as COM3, not {resource!r}")
        self._device, self._timeout_s = device, checked("timeout_s", timeout_s, 0.01, 3600)
        if serial is not None and not (isinstance(serial, Mapping) and [*serial] == ["baud_rate"]):
            raise SettingError(f"serial takes only baud_rate here; not {serial!r}")
        self._baud_rate = serial and SerialSettings().changed(serial).baud_rate
        self._board: Board | None = None
        self._set_up_at, self._identity = 0, ""

    def open(self) -> None:
        self.close()
        self._board = board = join(self._device, Board, lambda: Board(self._device))
        board.baud_rate = self._baud_rate or board.baud_rate
        board.connect(self._timeout_s)
        self._identity = board.identity
        note(self, f"connect {self._device}")

    def close(self) -> None:
        board, self._board, self._set_up_at = self._board, None, 0
        if board:
            board.leave()

    def identity(self) -> str:
        return self._identity or super().identity()

    def _set_up(self, board: Board) -> None:
        raise NotImplementedError

    def _ready(self) -> Board:
        if (board := self._board) is None:
            raise LinkError(f"{self._device} is not open; call open() first")
        board.connect(self._timeout_s)
        if self._set_up_at != board.starts:
            self._set_up(board)
            self._set_up_at = board.starts
        return board

    def _run(self, board: Board, program: str) -> str:
        output = board.run(program, self._timeout_s)
        first_line = program.strip().partition("\n")[0][:100]
        note(self, first_line + (f" -> {output!a}" if output else ""))
        return output

    def _numbers(self, board: Board, expression: str) -> list[float]:
        """The numbers in a tuple or list on the board."""
        output = self._run(board, f"print(*{expression})")
        try:
            return [float(word) for word in output.split()]
        except ValueError:
            raise InstrumentError(
                f"{self._device}: the board printed {output[:80]!a} in place of numbers. "
                "Stop any timer or thread that its own program has started"
            ) from None

    def _find_on_i2c(
        self, board: Board, name: str, wiring: tuple[Any, ...], addresses: tuple[int, ...]
    ) -> int:
        """Open the bus as `name` on the board, and return the one of these that answers there."""
        self._run(board, f"{name} = _dl_i2c{wiring!r}")
        answering = [int(address) for address in self._numbers(board, f"{name}.scan()")]
        if len(found := [each for each in answering if each in addresses]) == 1:
            return found[0]
        wanted = " to ".join(
            dict.fromkeys(f"{each:#04x}" for each in (addresses[0], addresses[-1]))
        )
        heard = ", ".join(f"{each:#04x}" for each in answering) or "nothing"
        remedy = "Give its address" if found else "Check scl, sda, address, power and the pull-ups"
        raise InstrumentError(
            f"{self._device}: one chip should answer on I2C at {wanted}, but {heard} answered. "
            f"{remedy}"
        )
