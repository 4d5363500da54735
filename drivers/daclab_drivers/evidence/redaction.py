"""Taking addresses and serial numbers out of text."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from daclab_drivers.registry import DRIVERS, built_in

ADDRESS, SERIAL, PRIVATE = "ADDRESS", "SERIAL", "PRIVATE"
_ADDRESSES = (
    r"(?:TCPIP|USB|GPIB|ASRL|VXI|PXI)\S*?::\S*?(?:INSTR|SOCKET|RAW)\b",
    r"\b(?:ip|usb|serial):[^\s,;\"']*[^\s,;:.\"']",
    r"\b[a-z]+://[^\s\"']+",
    r"(?<![\w.])\d{1,3}(?:\.\d{1,3}){3}(?![\w]|\.\d)",
    r"\b[0-9a-f]{2}(?:[:-][0-9a-f]{2}){5}\b",
    r"(?<![\w:])(?:[0-9a-f]{1,4}:){2,7}(?::?[0-9a-f]{1,4})+(?![\w:])",
    r"(?<![\w:])[0-9a-f]{1,4}::(?:[0-9a-f]{1,4}:?)+",
)
_HOST = re.compile(r"(?:(?:PRLGX-)?TCPIP\d*::|ip:)([^:,\s]+)", re.IGNORECASE)
# Anything shorter would be found all over the file, and tells nothing by itself.
_LEAST_SECRET = 4
# Of a configuration's text, only these keys' values are the project's words and not the user's.
_PLAIN_KEYS = {"method", "coding", "kind", "coupling", "bench", "model", "channel", "driver"}


class Redactor:
    """Learns what is private from a configuration and from identities, then removes it."""

    def __init__(self) -> None:
        self._replacements: dict[str, str] = {}
        self._pattern: re.Pattern[str] | None = None

    def hide(self, secret: str, stand_in: str) -> None:
        if len(secret) >= _LEAST_SECRET:
            self._replacements.setdefault(secret, stand_in)
            self._pattern = None

    def hide_address(self, resource: str) -> None:
        self.hide(resource, ADDRESS)
        if host := _HOST.match(resource):
            self.hide(host[1], ADDRESS)

    def hide_identity(self, identity: str) -> None:
        """Maker, model and firmware stay. The last may look just like an address."""
        fields = identity.split(",")
        if len(fields) < 4:
            return self.hide(identity, PRIVATE)
        self.hide(identity, ",".join([*fields[:2], SERIAL, *fields[3:]]))
        for part in (fields[2], fields[2].rpartition("/")[2]):
            self.hide(part.strip(), SERIAL)
        return None

    def public(self, value: Any, key: str = "") -> Any:
        """A configuration without its names, notes, paths and addresses."""
        if key in _PLAIN_KEYS:
            return value
        if key == "record":
            return PRIVATE
        if isinstance(value, Mapping):
            # A built-in driver's options hold nothing of the user's.
            kept = "options" if key in DRIVERS and built_in(key, value.get("driver")) else None
            return {
                n: each if n == kept else self.public(each, str(n)) for n, each in value.items()
            }
        if isinstance(value, list | tuple):
            return [self.public(each, key) for each in value]
        if not isinstance(value, str) or value in ("sim", "@py", "@ivi"):
            return value
        if key == "resource":
            self.hide_address(value)
            return link_kind(value)
        if key != "name":  # A part's name is often its type, which a board's lines also hold.
            self.hide(value, PRIVATE)
        return PRIVATE

    def __call__(self, text: str) -> str:
        if self._pattern is None:
            known = sorted(self._replacements, key=len, reverse=True)
            secrets = (rf"(?<![^\W_]){re.escape(each)}(?![^\W_])" for each in known)
            self._pattern = re.compile("|".join([*secrets, *(f"(?i:{a})" for a in _ADDRESSES)]))
        return self._pattern.sub(lambda found: self._replacements.get(found[0], ADDRESS), text)


def link_kind(resource: str) -> str:
    """All that a report needs to know of an address."""
    upper = resource.upper()
    if upper.startswith("TCPIP"):
        return "socket" if "SOCKET" in upper else "hislip" if "::HISLIP" in upper else "vxi11"
    kinds = ("ASRL", "GPIB", "USB", "IP:", "SERIAL:", "LOCAL:")
    return next((kind.rstrip(":").lower() for kind in kinds if upper.startswith(kind)), "other")
