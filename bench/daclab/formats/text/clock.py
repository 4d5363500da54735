"""Dates and times of day, with which loggers stamp their rows."""

import re
from collections.abc import Sequence

import numpy as np

from daclab.model.arrays import Floats

_DATE = r"(?:\d{1,4}[-/.](?:\d{1,2}|[A-Za-z]{3})[-/.]\d{1,4}(?:T| +))?"
_TIME = r"(\d{1,2}):([0-5]\d):([0-5]\d)"
_ZONE = r"(?: ?([AaPp])[Mm]\b|Z\b|[+-]\d\d:\d\d)?"
_DAY_S = 86400


def stamp_pattern(decimal_comma: bool = False) -> re.Pattern[str]:
    fraction = r"([.,]\d+)?" if decimal_comma else r"(\.\d+)?"
    return re.compile(rf"(?<![\d:]){_DATE}{_TIME}{fraction}{_ZONE}")


def seconds_of(lines: Sequence[str], decimal_comma: bool) -> Floats | None:
    """Each line's time since the first. None unless every line has a stamp."""
    pattern, times_s = stamp_pattern(decimal_comma), []
    for line in lines:
        if not (match := pattern.search(line)):
            return None
        hours, minutes, seconds, fraction, half = match.groups("")
        hour = int(hours) % 12 + 12 * (half in "Pp") if half else int(hours)
        whole_s = 3600 * hour + 60 * int(minutes) + int(seconds)
        times_s.append(whole_s + float("0" + fraction.replace(",", ".")))
    # Dates come in too many orders to trust, so midnight shows as the time going far back.
    return np.unwrap(np.array(times_s), period=_DAY_S) - times_s[0]
