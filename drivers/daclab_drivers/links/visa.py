"""GPIB, USB, and whatever a vendor's VISA library opens."""

from __future__ import annotations

import errno
import struct
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from daclab_drivers.links.link import (
    MAX_LINE_BYTES,
    SLOWEST_BYTES_PER_S,
    PollingLink,
    as_os_error,
    milliseconds_to,
    pieces,
)

_USB_ABORT_S = 1.0
_USB_SPARE_BYTES = 1 << 16
_USB_TRANSFER_BYTES = 1 << 20
# USBTMC's DEV_DEP_MSG_OUT: its number, a tag and the tag's inverse, the size, and end of message.
_USB_HEADER, _USB_MESSAGE_OUT = struct.Struct("<BBBxI?xxx"), 1


class VisaLink(PollingLink):
    """Through PyVISA's single calls, since its own loops know no deadline."""

    def __init__(self, handle: Any, *, framed: bool) -> None:
        from pyvisa.constants import VI_ATTR_TCPIP_NODELAY, VI_TRUE

        self._handle, self.framed = handle, framed
        handle.read_termination = "\n"
        with suppress(Exception):  # Not on every interface.
            handle.set_visa_attribute(VI_ATTR_TCPIP_NODELAY, VI_TRUE)

    def send(self, parts: Sequence[memoryview], chunk_bytes: int | None, deadline: float) -> None:
        whole = sum(map(len, parts))
        for piece, last in pieces(parts, chunk_bytes or whole):
            with self._until(deadline):
                if self.framed and len(piece) < whole:
                    self._handle.send_end = last
                self._handle.write_raw(bytes(piece))

    def _fetch(self, block_bytes: int | None, deadline: float) -> tuple[bytes, bool]:
        from pyvisa.constants import StatusCode

        handle = self._handle
        with self._until(deadline), handle.ignore_warning(StatusCode.success_max_count_read):
            # Without END, a line feed is all that stops a read short of its count.
            handle.read_termination = None if block_bytes and self.framed else "\n"
            data, status = handle.visalib.read(handle.session, block_bytes or MAX_LINE_BYTES)
        return bytes(data), self.framed and status == StatusCode.success

    def clear(self, deadline: float) -> None:
        with self._until(deadline):
            self._handle.clear()

    def close(self) -> None:
        with as_os_error():
            self._handle.close()

    @contextmanager
    def _until(self, deadline: float) -> Iterator[None]:
        with as_os_error():
            self._handle.timeout = milliseconds_to(deadline)
            yield


class _Endpoint:
    """A pyusb endpoint whose transfers, taken together, keep to a deadline and a size."""

    deadline, room_bytes = 0.0, 0

    def __init__(self, endpoint: Any, stall_s: float) -> None:
        self._endpoint, self._stall_s = endpoint, stall_s

    def __getattr__(self, name: str) -> Any:
        return getattr(self._endpoint, name)

    def write(self, data: bytes) -> int:
        allowed_s = max(self._stall_s, len(data) / SLOWEST_BYTES_PER_S)
        until = min(self.deadline, time.monotonic() + allowed_s)
        try:
            return int(self._endpoint.write(data, milliseconds_to(until)))
        except OSError as error:
            if error.errno == errno.ETIMEDOUT:
                raise TimeoutError from error
            raise

    def read(self, size: int, timeout_ms: object = None) -> Any:
        try:
            data = self._endpoint.read(size, milliseconds_to(self.deadline))
        except OSError:
            self.deadline = time.monotonic() + _USB_ABORT_S  # The transfer is aborted next.
            raise
        self.room_bytes -= len(data)
        if self.room_bytes < 0:
            raise OSError("the reply is longer than was asked for")
        return data


class UsbLink(VisaLink):
    """pyvisa-py's USBTMC, whose writes take no time-out and whose reads may never end."""

    def __init__(self, handle: Any, device: Any, timeout_s: float) -> None:
        super().__init__(handle, framed=True)
        self._device = device
        self._in = device.usb_recv_ep = _Endpoint(device.usb_recv_ep, timeout_s)
        self._out = device.usb_send_ep = _Endpoint(device.usb_send_ep, timeout_s)

    def send(self, parts: Sequence[memoryview], chunk_bytes: int | None, deadline: float) -> None:
        """The transfers are our own, since every second one of pyvisa-py 0.8's is empty."""
        self._out.deadline = deadline
        for piece, last in pieces(parts, chunk_bytes or _USB_TRANSFER_BYTES):
            tag = self._device._btag = self._device._btag % 255 + 1
            header = _USB_HEADER.pack(_USB_MESSAGE_OUT, tag, tag ^ 255, len(piece), last)
            transfer = b"".join((header, piece, bytes(-len(piece) % 4)))
            with as_os_error():
                if self._out.write(transfer) < len(transfer):
                    raise TimeoutError  # pyusb raises it only if nothing at all was taken.

    def _fetch(self, block_bytes: int | None, deadline: float) -> tuple[bytes, bool]:
        self._in.deadline = self._out.deadline = deadline
        self._in.room_bytes = 2 * (block_bytes or MAX_LINE_BYTES) + _USB_SPARE_BYTES
        return super()._fetch(block_bytes, deadline)
