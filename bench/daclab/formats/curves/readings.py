"""What every measured transfer curve is read into."""

from dataclasses import dataclass, replace

import numpy as np

from daclab.errors import InputError
from daclab.formats.channels import Channel
from daclab.model.arrays import Floats, Ints

# A set-point this close to a code, in LSB, was meant for that code and rounded in printing.
_ON_CODE_LSB = 0.05


@dataclass(frozen=True)
class Readings:
    """A level for each reading, in the order taken. A code may be read often, or never."""

    #: None until `for_width` has turned the set-points into codes.
    codes: Ints | None
    levels: Floats
    channel: Channel
    notes: tuple[str, ...]
    #: Whether the levels are volts, and not amperes or an ADC's counts.
    in_volts: bool = False
    #: The step of the instrument's last digit, which no averaging removes. 0 if not known.
    resolution: float = 0.0
    #: The volts that the DAC was asked for, where the file gives those.
    set_points: Floats | None = None
    #: Whether the codes only count the rows, which may then be the samples of a ramp.
    counts_rows: bool = False
    #: How far the digitizer behind a ramp may bend the curve, as a share of its span.
    bend: float = 0.0
    #: False for a ramp whose single steps could not be told apart.
    sees_steps: bool = True

    @property
    def least_bits(self) -> int | None:
        """The narrowest DAC that has these codes."""
        if self.codes is None:
            return None
        low, high = int(self.codes.min()), int(self.codes.max())
        return high.bit_length() if low >= 0 else max(high, -low - 1).bit_length() + 1

    def for_width(self, bits: int, range_v: tuple[float, float] | None = None) -> "Readings":
        """With codes that count from 0 on a DAC of this width."""
        is_every_code = self.codes is not None and len(self.codes) == 2**bits
        if self.set_points is not None and (range_v or not is_every_code):
            return self._from_set_points(self.set_points, bits, range_v)
        assert self.codes is not None
        low, high = self.codes.min(), self.codes.max()
        if (self.least_bits or 0) > bits:
            hint = ", or count the codes from 0" if (low, high) == (1, 2**bits) else ""
            raise InputError(
                f"codes run from {low} to {high}, outside {bits} bits; correct --bits{hint}"
            )
        if low >= 0:
            return self
        note = f"The codes are signed, so {2 ** (bits - 1)} was added to each."
        return replace(self, codes=self.codes + 2 ** (bits - 1), notes=(*self.notes, note))

    def _from_set_points(
        self, set_points: Floats, bits: int, range_v: tuple[float, float] | None
    ) -> "Readings":
        top = 2**bits - 1
        low_v, high_v = range_v or (set_points.min(), set_points.max())
        exact = (set_points - low_v) * (top / (high_v - low_v))
        codes = np.rint(exact).astype(np.int64)
        # Many programs take full scale for one LSB above the top code, and send that code for it.
        if codes.min() < 0 or codes.max() > top + 1:
            raise InputError(
                f"its set-points run from {set_points.min():g} to {set_points.max():g} V, "
                "outside the DAC's range; correct --range-v"
            )
        codes = codes.clip(0, top)
        note = (
            f"The file gives set-points in volts in place of codes. {low_v:g} V was taken as "
            f"code 0 and {high_v:g} V as code {top}."
        )
        if not range_v:
            note += " If the DAC's range is wider, give it to daclab reconstruct as --range-v."
        levels, resolution = self.levels, self.resolution
        if np.abs(exact - codes).max() > _ON_CODE_LSB:
            # Each reading's error is kept, and moved to the nearest code. Whether the DAC rounded
            # the set-point likewise is not known, so every level is uncertain by that rounding.
            lsb = np.polyfit(exact, levels, 1)[0]
            levels, resolution = levels + (codes - exact) * lsb, max(resolution, abs(lsb))
            note += " They fall between codes, so the band allows for rounding to whole codes."
        return replace(
            self,
            codes=codes,
            levels=levels,
            resolution=resolution,
            set_points=None,
            notes=(*self.notes, note),
        )
