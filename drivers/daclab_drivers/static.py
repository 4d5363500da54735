"""Sources that set one code at a time, and so serve a meter and no analyzer."""

from __future__ import annotations

import re
from abc import abstractmethod

from daclab_drivers.base import Codes, Source, SourceLimits
from daclab_drivers.errors import LinkError, SettingError
from daclab_drivers.words import checked_codes

# A width of two digits is ample for 24 bits in binary.
_FIELD = re.compile(r"\{(code|signed)(?::([-+ ]?#?0?\d{0,2}[bdoxX]?))?\}")
_ANY_FIELD = re.compile(r"\{\s*(?:code|signed)\b")


class LevelLost(LinkError):
    """The board has restarted or fallen silent, so the DAC may have dropped its code.

    The last reading is in doubt too. Setting the code again may work.
    """


class StaticSource(Source):
    """Holds one code at a time. `set_code` is all that a subclass needs."""

    limits: SourceLimits = SourceLimits(max_points=1)
    #: The lowest and the highest code that have been set since the last `stop`.
    _codes_used: tuple[int, int] | None = None

    @abstractmethod
    def set_code(self, code: int) -> None:
        """Hold this code, 0 .. 2^N - 1 whatever the DAC's coding. Return once it has settled."""

    def play(self, codes: Codes, sample_rate_hz: float) -> None:
        array = checked_codes(codes, self.dac_bits or self.limits.word_bits)
        if array.min() != array.max():
            raise SettingError("this source holds single codes; use method: meter")
        self._note_codes(int(array[0]), int(array[0]))
        self.set_code(int(array[0]))

    def stop(self) -> None:
        """Go to the code of zero output, or as near to it as the run itself has been.

        Codes outside a chosen range may be unsafe. Override this if the output has a switch.
        """
        used, self._codes_used = self._codes_used, None
        if used:
            zero = 0 if self.dac_coding == "straight" else self._midscale
            code = min(max(zero, used[0]), used[1])
            try:
                self.set_code(code)
            except LevelLost:
                self.set_code(code)

    def load_time_s(self, points: int) -> float:
        return 0.02

    def _note_codes(self, lowest: int, highest: int) -> None:
        seen = (lowest, highest, *(self._codes_used or ()))
        self._codes_used = min(seen), max(seen)

    @property
    def _midscale(self) -> int:
        return 1 << (self.dac_bits or 1) - 1

    def _word(self, code: int) -> int:
        """The bits that stand for a code in the DAC's own coding."""
        return code ^ self._midscale if self.dac_coding == "twos-complement" else code

    def _filled(self, template: str, code: int) -> str:
        """Replace `{code}` and `{signed}`. Other braces are the user's own text."""
        values = {"code": self._word(code), "signed": code - self._midscale}
        return _FIELD.sub(lambda field: format(values[field[1]], field[2] or ""), template)


def check_template(name: str, template: str, needs_code: bool = True) -> None:
    fields = len(_FIELD.findall(template))
    if fields != len(_ANY_FIELD.findall(template)) or (needs_code and not fields):
        raise SettingError(
            f"{name} must say where the code goes, as in {{code}}, {{code:04X}} or {{signed}}; "
            f"not {template!r}"
        )
