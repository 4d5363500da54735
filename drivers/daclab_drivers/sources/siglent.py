"""Siglent SDG2000X and SDG6000X generators.

Their error queue is of no use and they clamp in silence, so everything is read back.
"""

from __future__ import annotations

import re
import time
from collections.abc import Iterator
from dataclasses import replace

from daclab_drivers.base import SourceLimits, Step
from daclab_drivers.errors import InstrumentError, LinkError
from daclab_drivers.scpi import text
from daclab_drivers.sources.awg import ScpiSource
from daclab_drivers.words import Words

# Uploads outlive a reset, so there is only ever one.
_NAME = "daclab"
_STORED_HEADER = re.compile(rb"[^\n]*?LENGTH, *(\d+) *B[^\n]*?WAVEDATA,")
_DIGEST_S, _DIGEST_BYTES_PER_S = 0.12, 100e3
# This SDG6000X firmware answers with a built-in sine, whatever it has stored.
_CANNOT_READ_BACK = ".37R6"
_LONG_BYTES, _LONG_UPLOADS = 2**16, 3
_USE_VXI11 = "use VXI-11, as in TCPIP::host::INSTR"


class SiglentSDG(ScpiSource):
    """SDG2000X and SDG6000X in TrueArb mode."""

    limits = SourceLimits(word_bits=16, max_points=20_000_000, bit_exact=False)
    _family = "Siglent SDG2000X and SDG6000X"
    _recognised = r"Siglent[^,]*,(SDG[26]\d\d\dX(?:-E)?)"
    _compound = _has_error_queue = False
    _chooses_interpolation = False
    _socket_points = _LONG_BYTES // 2
    _load_s = 0.315, 4e-6
    _needs_pause = False
    _long_uploads = 0

    def check_steps(self) -> Iterator[Step]:
        yield "see how uploads travel", self._describe_route

    def _describe_route(self) -> str:
        if self._io.framed:
            return "each has its end marked"
        return f"a raw socket may hang on long patterns, so runs avoid them; better to {_USE_VXI11}"

    def _fit(self, model: str) -> None:
        super()._fit(model)
        self._chooses_interpolation = model.startswith("SDG6")
        if model.startswith("SDG6") and self._io.identity.endswith(_CANNOT_READ_BACK):
            self._reads_back = False
        if model.startswith("SDG2"):
            self.limits = replace(self.limits, max_points=2**23, max_sample_rate_hz=75e6)
        elif model.endswith("-E"):
            self.limits = replace(self.limits, max_points=2**23)

    def _configure(self) -> None:
        super()._configure()
        load = str(round(self._load_ohm)) if self._load_ohm else "HZ"
        self._io.write(f"C{self._channel}:OUTP LOAD,{load}")
        self._confirm("the load", self._after("LOAD", self._fields("OUTP")), load)

    def _switch(self, state: str) -> str:
        self._io.write(f"C{self._channel}:OUTP {state}")
        return self._fields("OUTP")[0]

    def _load(self, words: Words, rate_hz: float) -> list[float]:
        self._upload(words)
        channel = f"C{self._channel}"
        self._io.write(f"{channel}:ARWV NAME,{_NAME}")
        self._wait("selecting the pattern", self._io.transfer_time_s(words.nbytes))
        hold = ",INTER,HOLD" if self._chooses_interpolation else ""
        self._write(
            f"{channel}:BSWV AMP,{text(self._amplitude_vpp)},OFST,{text(self._offset_v)}",
            f"{channel}:SRATE MODE,TARB,VALUE,{text(rate_hz)}{hold}",
        )
        selected, levels, clock = map(self._fields, ("ARWV", "BSWV", "SRATE"))
        self._confirm("the waveform", self._after("NAME", selected).removesuffix(".bin"), _NAME)
        self._confirm("the function", self._after("WVTP", levels), "ARB")
        self._confirm("the clock mode", self._after("MODE", clock), "TARB")
        if hold:
            self._confirm("the interpolation", self._after("INTER", clock), "HOLD")
        return [
            self._number(key, self._after(key, fields).removesuffix(unit))
            for key, fields, unit in (
                ("VALUE", clock, "Sa/s"),
                ("AMP", levels, "V"),
                ("OFST", levels, "V"),
            )
        ]

    def _upload(self, words: Words) -> None:
        framed, long = self._io.framed, words.nbytes > _LONG_BYTES
        self._long_uploads += long and not framed
        try:
            self._store(words)
        except InstrumentError as error:
            if isinstance(error, LinkError) and long and self._long_uploads >= _LONG_UPLOADS:
                raise LinkError(
                    f"{error}. An SDG's socket can hang for good on the third upload above 64 KiB. "
                    f"See that its stored file {_NAME} is not empty, switch it off and on, and "
                    f"{_USE_VXI11}."
                ) from error
            if framed or self._needs_pause:
                raise
            # Nothing marks an upload's end on a raw socket, and some firmware takes the next
            # command for more data. A pause cures that, but is too slow to impose on every unit.
            self._needs_pause = True
            self._io.reconnect()
            self._store(words)

    def _store(self, words: Words) -> None:
        """`play` gives at least 8 whole words: an empty file is said to stop the unit booting."""
        prefix = f"C{self._channel}:WVDT WVNM,{_NAME},WAVEDATA,"
        self._io.write_binary(prefix, words.data, header=False)
        if self._needs_pause:
            time.sleep(_DIGEST_S + words.nbytes / _DIGEST_BYTES_PER_S)
        self._wait(f"uploading {len(words)} points", self._io.transfer_time_s(words.nbytes))
        if self._reads_back:
            try:
                self._compare(words)
            except LinkError:
                raise
            except InstrumentError as error:
                advice = (
                    "Try another link, since this one may corrupt uploads. Set read_back: false "
                    "only if the generator's screen shows the whole pattern."
                )
                raise InstrumentError(f"{error}. {advice}") from error

    def _compare(self, words: Words) -> None:
        stored = self._io.query_binary(f"WVDT? USER,{_NAME}", words.nbytes, _STORED_HEADER)
        if stored.tobytes() != words.tobytes():
            raise self._fault("the pattern read back differs from the one sent")

    def _fields(self, name: str) -> list[str]:
        """The items of a reply such as `C1:OUTP ON,LOAD,HZ`."""
        reply = self._io.query(f"C{self._channel}:{name}?")
        items = re.sub(r"^C\d:\w+ ", "", reply)
        return [item.strip() for item in items.split(",")]

    def _after(self, key: str, fields: list[str]) -> str:
        if key not in fields[:-1]:
            raise self._fault(f"the reply {','.join(fields)[:120]!a} has no {key}")
        return fields[fields.index(key) + 1]
