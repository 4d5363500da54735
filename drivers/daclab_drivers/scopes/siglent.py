"""Siglent SDS oscilloscopes with the newer command set."""

from __future__ import annotations

import struct

from daclab_drivers.scopes.base import Commands, Oscilloscope, Preamble, State
from daclab_drivers.scopes.memory import Memory

_STATES: dict[str, State] = {
    **dict.fromkeys(("STOP", "FSTOP"), "stopped"),
    "READY": "waiting",
    **dict.fromkeys(("ARM", "TRIG'D", "AUTO", "ROLL"), "busy"),
}
_DEPTHS = (10_000, 100_000, 1_000_000, 10_000_000)
# From byte 32: width, byte order, samples, volts a division, offset, codes a division, interval.
_DESCRIPTOR = struct.Struct("<32x hh 80x i 36x fff 8x f")
_MOST_DESCRIPTOR_BYTES = 1024
# What ngscopeclient leaves between commands. A capture has six with no reply.
_PAUSE_S, _PLUS_PAUSE_S = 0.005, 0.05


class SiglentSDS(Oscilloscope):
    """SDS800X HD, SDS1000X HD and SDS2000X HD, with 12 bits, and SDS2000X Plus, with 8."""

    _family = "Siglent SDS800X HD, SDS1000X HD and SDS2000X HD and Plus"
    _recognised = r"Siglent[^,]*,(SDS(?:8|[12]\d)\d\dX[ _-]?HD|SDS2\d{3}X[ _-]?Plus)"
    # Only the SDS800X HD is known to have one, so settings are read back instead.
    _has_error_queue = False
    _memory = Memory(_DEPTHS, sample_bytes=2)
    _commands = Commands(
        display=":CHANnel{n}:SWITch",
        probe=":CHANnel{n}:PROBe",
        probe_prefix="VALue,",
        coupling=":CHANnel{n}:COUPling",
        bandwidth=":CHANnel{n}:BWLimit",
        limited=("20M", "FULL"),
        scale=":CHANnel{n}:SCALe",
        time_base=":TIMebase:SCALe",
        trigger_source=":TRIGger:EDGE:SOURce C{n}",
        trigger_level=":TRIGger:EDGE:LEVel",
        run=(":TRIGger:MODE AUTO",),
        stop=":TRIGger:STOP",
        arm=(":TRIGger:MODE SINGle",),
        force=":TRIGger:MODE FTRIG",
        setup=(":WAVeform:SOURce C{n}", ":WAVeform:INTerval 1"),
    )

    def _fit(self, model: str) -> None:
        # One channel of a 2000X has its neighbour's memory too. Early firmware of the Plus
        # miscounts a block of words, and bytes hold all of its bits.
        share = 2 if model.startswith("SDS2") else 1
        depths = tuple(share * depth for depth in _DEPTHS)
        if model.endswith("PLUS"):
            self._io.pause_s = _PLUS_PAUSE_S
            self._memory = Memory(depths, overhead_s=Memory.overhead_s + 6 * _PLUS_PAUSE_S)
        else:
            self._io.pause_s, self._memory = _PAUSE_S, Memory(depths, sample_bytes=2)
        super()._fit(model)

    def _configure(self) -> None:
        super()._configure()
        width = "WORD" if self._memory.sample_bytes == 2 else "BYTE"
        self._choose("the width of a sample", ":WAVeform:WIDTh", width)

    def _set_depth(self, depth: int) -> None:
        word = f"{depth // 10**6}M" if depth >= 10**6 else f"{depth // 1000}k"
        self._set(f":ACQuire:MDEPth {word}")

    def _state(self) -> State:
        return self._named_state(":TRIGger:STATus?", _STATES)

    def _preamble(self) -> Preamble:
        self._write(":WAVeform:STARt 0", ":WAVeform:POINt 0")
        block = self._io.query_block(":WAVeform:PREamble?", _MOST_DESCRIPTOR_BYTES)
        if len(block) < _DESCRIPTOR.size or block[:8] != b"WAVEDESC":
            raise self._fault(f"the preamble begins {bytes(block[:20])!r}, and is no descriptor")
        is_word, is_big_endian, samples, *scaling, interval_s = _DESCRIPTOR.unpack_from(block)
        division_v, offset_v, division_codes = scaling
        if not is_word and division_codes > 256:
            division_codes /= 256  # It counts in words, though only their top bytes are sent.
        if not (interval_s > 0 and division_codes > 0):
            raise self._fault("the preamble gives no sample interval or no scale")
        return Preamble(
            samples,
            float(f"{1 / interval_s:.7g}"),  # The interval has single precision.
            self._probe_ratio * division_v / division_codes,
            -self._probe_ratio * offset_v,
            f"{'>' if is_big_endian else '<'}i{2 if is_word else 1}",
        )

    def _ask_for_page(self, first: int, count: int) -> str:
        self._write(f":WAVeform:STARt {first}", f":WAVeform:POINt {count}")
        return ":WAVeform:DATA?"
