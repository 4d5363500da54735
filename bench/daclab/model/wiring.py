"""What a data path's faults do to the weights of its bits."""

from collections.abc import Collection

import numpy as np

from daclab.model.arrays import Floats

# A bit within these multiples of its nominal weight may just be a poor one.
LIGHTEST, HEAVIEST = 0.55, 1.7
_DEAD = 0.3


def _named(bits: Collection[int]) -> str:
    return ("bits " if len(bits) > 1 else "bit ") + ", ".join(map(str, sorted(bits)))


def likely_cause(weights: Floats, opposed: Collection[int], noise: float) -> str | None:
    """`weights` are magnitudes from bit 0 up, in any one unit, as `noise` is.

    Each bit in `opposed` works against the bit above it. None: these weights show no fault.
    """
    count, nominal = len(weights), 2.0 ** np.arange(len(weights))
    heard = weights > max(4 * noise, weights.max() / nominal[-1] / 4)
    # True neighbours differ twofold, so 1.5 lies midway between that and alike.
    if heard.all() and weights.max() < 1.5 * weights.min():
        return (
            "every bit reads alike, so the source scales each pattern to its full range. Turn "
            "off its normalising"
        )
    octaves = np.diff(np.log2(np.maximum(weights, 1e-300)))[heard[1:] & heard[:-1]]
    if len(octaves) and np.median(octaves) < -0.5:
        return "the weights fall from bit 0 upwards, so the bit order is reversed. Check the wiring"
    shares = weights / nominal
    if heard.any() and shares[heard].max() > 30 * shares[heard].min():
        return (
            "low bits outweigh high ones, so the bytes are swapped. Check the source's byte order"
        )
    shares /= np.median(shares[heard]) if heard.any() else 1
    dead = np.flatnonzero((shares < _DEAD) | ~heard).tolist()
    if dead == list(range(len(dead))) and len(dead) > 1:
        return (
            f"{_named(dead)} do nothing, so the word is shifted down by {len(dead)} bits, or the "
            "DAC is narrower than dut.bits. Check how codes are aligned in the board's words"
        )
    if dead == list(range(count - len(dead), count)) and dead:
        return (
            f"the top of the word ({_named(dead)}) is dead, or the word is shifted up. Check how "
            "codes are aligned in the board's words"
        )
    if dead:
        shifted = ", or the word is shifted down by one" if dead == [0] else ""
        return f"{_named(dead)}: dead{shifted}. Check the data lines"
    if wrong := np.flatnonzero((shares < LIGHTEST) | (shares > HEAVIEST)).tolist():
        return f"{_named(wrong)}: far from nominal weight. Check the bit order of the data lines"
    if set(opposed) == {count - 2}:
        return (
            "the top bit works backwards, so the coding is wrong. Change dut.coding between "
            "straight and twos-complement"
        )
    backwards = np.cumsum([0] + [bit in opposed for bit in range(count - 1)]) % 2
    inverted = np.flatnonzero(backwards != (backwards.mean() > 0.5)).tolist()
    return f"{_named(inverted)}: inverted. Check the lines' polarity" if inverted else None
