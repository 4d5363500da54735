"""From a VISA resource's name to an open link, or to advice on what is missing."""

from __future__ import annotations

import re
from functools import partial
from typing import Any

from daclab_drivers.links import hislip, prologix
from daclab_drivers.links.link import Link, as_os_error
from daclab_drivers.links.serial import SerialLink, SerialSettings
from daclab_drivers.links.tcp import SocketLink
from daclab_drivers.links.visa import UsbLink, VisaLink
from daclab_drivers.links.vxi11 import Vxi11Link

_VENDORS = "NI-VISA, Keysight IO Libraries Suite or R&S VISA, in the same 64 or 32 bits as Python"
_ADVICE = {
    "GPIB": (
        f'GPIB needs the adapter\'s own software: install {_VENDORS}, and set backend: "@ivi". '
        "Or install NI-488.2 or linux-gpib, then pip install gpib-ctypes. Then check the address. "
        "A Prologix adapter needs none of these, and has resources that begin with PRLGX."
    ),
    "PRLGX": (
        "For GPIB address 22, write PRLGX-TCPIP::host::22::INSTR or PRLGX-ASRL::COM3::22::INSTR. "
        "Check that no other program holds the adapter."
    ),
    "USB": (
        "Check the cable and the numbers in the resource. On Linux, give your user the device with "
        f'a udev rule. On Windows, install {_VENDORS}, and set backend: "@ivi"; or give the '
        "instrument the WinUSB driver with Zadig."
    ),
    "ASRL": (
        "Check the port's name (ASRL3::INSTR for COM3, or ASRL/dev/ttyUSB0::INSTR), that your user "
        "may open it, and that no other program holds it."
    ),
    "": (
        "Check the address and port, the cable, that remote control is enabled, and that no other "
        "program holds the instrument."
    ),
}


class _NoLibrary(OSError):
    """PyVISA could not load the back end."""


def advice(resource: str, error: OSError) -> str:
    """What to do about a failure of `open_link`."""
    if isinstance(error, _NoLibrary):
        return f'Install {_VENDORS}; or set backend: "@py", which needs none of them.'
    return next(text for kind, text in _ADVICE.items() if resource.upper().startswith(kind))


def open_link(resource: str, backend: str, timeout_s: float, serial: SerialSettings) -> Link:
    with as_os_error():
        if resource.upper().startswith("PRLGX"):
            return _prologix_link(resource, timeout_s)
        if backend == "@py" and resource.upper().startswith("TCPIP"):
            return _network_link(resource, timeout_s)
        import pyvisa

        try:
            # The manager is shared by the whole process, so it is not ours to close.
            manager = pyvisa.ResourceManager(backend)
        except (OSError, ValueError) as error:
            raise _NoLibrary(f"the VISA library {backend!r} cannot be loaded") from error
        ours = type(manager.visalib).__module__.startswith("pyvisa_py")
        if ours and resource.upper().startswith("TCPIP"):
            return _network_link(resource, timeout_s)
        handle: Any = manager.open_resource(resource, open_timeout=round(timeout_s * 1000))
        try:
            device = handle.visalib.sessions[handle.session].interface if ours else None
            return _visa_link(handle, device, timeout_s, serial)
        except BaseException:
            handle.close()
            raise


def _network_link(resource: str, timeout_s: float) -> Link:
    from pyvisa import rname

    parsed: Any = rname.parse_resource_name(resource)
    # A port may follow a comma: the host's for VXI-11, and the device's for HiSLIP.
    host, _, port = parsed.host_address.partition(",")
    if parsed.resource_class == "SOCKET":
        return SocketLink(host, _port(parsed.port), timeout_s)
    if parsed.lan_device_name.lower().startswith("hislip"):
        device, _, port = parsed.lan_device_name.partition(",")
        return hislip.HislipLink(host, _port(port) if port else hislip.PORT, device, timeout_s)
    return Vxi11Link(host, _port(port) if port else None, parsed.lan_device_name, timeout_s)


def _prologix_link(resource: str, timeout_s: float) -> Link:
    if not (found := prologix.RESOURCE.fullmatch(resource)):
        raise OSError("it does not name both an adapter and a GPIB address")
    kind, place, address = found.groups()
    if kind.upper() == "ASRL":
        place = re.sub("^COM", "", place, flags=re.IGNORECASE)
        adapter = f"ASRL{place}::INSTR"
    else:
        host, _, port = place.lower().partition(",")
        adapter = f"TCPIP::{host}::{port or prologix.PORT}::SOCKET"
    dial = partial(open_link, adapter, "@py", timeout_s, SerialSettings(prologix.BAUD_RATE))
    return prologix.PrologixLink(adapter, dial, address, timeout_s)


def _port(text: str) -> int:
    if not (text.isdecimal() and 0 < int(text) < 65536):
        raise OSError(f"{text!r} is not a port number")
    return int(text)


def _visa_link(handle: Any, device: Any, timeout_s: float, serial: SerialSettings) -> Link:
    """`device` is what pyvisa-py opened, and None under any other library."""
    from pyvisa.resources import SerialInstrument, USBInstrument

    if isinstance(handle, SerialInstrument):
        serial.apply(handle)
        if device is not None:
            return SerialLink(handle, device, serial.bytes_per_s, timeout_s)
        link = VisaLink(handle, framed=False)
        link.bytes_per_s = serial.bytes_per_s
        return link
    if isinstance(handle, USBInstrument) and device is not None:
        return UsbLink(handle, device, timeout_s)
    if hasattr(device, "write_oob"):
        address = handle.visalib.sessions[handle.session].gpib_addr
        handle.close()
        dial = partial(prologix.BorrowedWire, device)
        return prologix.PrologixLink(device, dial, address, timeout_s)
    return VisaLink(handle, framed=handle.resource_class == "INSTR")
