"""One curve from many windows, each of which has an offset of its own."""

from dataclasses import dataclass

import numpy as np

from daclab.model.arrays import Floats
from daclab.model.readings import Load, Setup, of_kind

KIND = "staircase"
# Two windows' gains are taken to be equal, unless the codes that they share surely say otherwise.
_SURE_SIGMAS, _LEAST_GAIN_STEP = 5, 5e-4
# The readings are stored to a thousandth of an LSB.
_LEAST_SIGMA_LSB = 0.001


@dataclass(frozen=True)
class Joined:
    """By code. The levels' unit is about an LSB."""

    levels_lsb: Floats
    #: Of each code's own reading.
    variance: Floats
    #: What the joins have added up to, from the lowest code.
    walk_variance: Floats


def _gain_ratio(known_lsb: Floats, new_lsb: Floats, variance: float) -> float:
    """How much larger the new window reads the shared codes."""
    known_lsb = known_lsb - known_lsb.mean()
    if (squares := known_lsb @ known_lsb) < 1e4 * variance:
        return 1.0
    step = known_lsb @ new_lsb / squares - 1
    is_sure = abs(step) > max(_SURE_SIGMAS * np.sqrt(variance / squares), _LEAST_GAIN_STEP)
    return float(1 + step * is_sure)


def join(setup: Setup, loads: list[Load]) -> Joined:
    loads = of_kind(loads, KIND)
    noise_lsb, shared_lsb = np.array([load.series["sigmas_lsb"] for load in loads]).T
    # A small window knows its own noise only roughly.
    variances = (
        np.maximum(noise_lsb**2, np.mean(noise_lsb**2)) + shared_lsb**2 + _LEAST_SIGMA_LSB**2
    )
    levels_lsb, weights, joins = np.zeros((3, 2**setup.bits))
    gain = 1.0
    for load, variance in zip(loads, variances, strict=True):
        codes = slice(load.about["low_code"], load.about["high_code"] + 1)
        errors_lsb = np.array(load.series["error_lsb"])
        read_lsb = (errors_lsb + np.arange(len(errors_lsb))) / gain
        known_lsb, weight = levels_lsb[codes], weights[codes]
        if (shared := weight > 0).any():
            both = variance + np.mean(1 / weight[shared])
            ratio = _gain_ratio(known_lsb[shared], read_lsb[shared], both)
            gain, read_lsb = gain * ratio, read_lsb / ratio
            read_lsb += np.mean((known_lsb - read_lsb)[shared])
            joins[codes.start] += both / shared.sum()
        weight += 1 / variance
        known_lsb += (read_lsb - known_lsb) / (variance * weight)
    variance = 1 / weights[setup.lowest_code :]
    if setup.lowest_code:
        # The source cannot send code 0, so its step is taken to be like the others of its kind.
        steps_lsb = np.diff(levels_lsb[2:])[::2]
        levels_lsb[0] = levels_lsb[1] - np.median(steps_lsb[:8])
        variance = np.r_[variance[0] + steps_lsb.var(), variance]
    return Joined(levels_lsb, variance, np.cumsum(joins))
