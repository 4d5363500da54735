"""The parts that a DAC's errors may be built from.

Step i leads from code i to i + 1. Its *order* is the highest bit that it flips. An element is a
shape over the steps with an unknown size, and elements in one group share a variance that the
readings decide. A group that the DAC does not need shrinks away, which is how the architecture
is found.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse

from daclab.model.arrays import Floats, Ints

# Carries among this many top bits each get an element of their own. No part has more unary bits.
TOP_BITS = 10
# A second thermometer stage has at most this many bits.
_FIELD_BITS = 5
# A run's few hundred toggles could not reach the taps of a longer string.
_MOST_STRING_BITS = 9
# An amplifier's or a reference's bend has died out by this order. Slopes take any more.
_BOW_ORDER = 9
# The cells are twice as fine as 127 harmonics resolve, and four of them share a variance.
LOCAL_CELLS, _REGIONS = 256, 64
# A prior this wide no longer binds, and a wider one would cost precision in the solver.
_FREE_LSB = 100.0
# Where the search for each group's size starts, in LSB. The readings set the size, so these need
# only its order: a bow is the largest error, then carries and defects, and then fine mismatch.
_BOW_LSB, _CARRY_LSB, _BENT_LSB, _MISMATCH_LSB, _IRREGULAR_LSB = 3.0, 0.3, 0.1, 0.05, 0.03
# A group that shrank to nothing could not grow again. These floors are under any bench's noise.
_LEAST_CARRY_LSB, _LEAST_BENT_LSB, _LEAST_IRREGULAR_LSB = 0.003, 0.001, 0.0005
# Reluctances. The fewer DACs have such an error, the more evidence its group needs to stay.
_UNCOMMON, _RARE, _DEFECT = 0.5, 1.0, 2.0


@dataclass(frozen=True)
class Family:
    """Elements as columns over the steps. `groups` numbers them from 0 within the family."""

    name: str
    shapes: sparse.csc_array
    groups: Ints
    # The size that each element starts from, in LSB, and the least that is believed.
    start_lsb: float
    least_lsb: float
    # Above zero, a group stays only on strong evidence. Infinity fixes the size at its start.
    reluctance: float = 0.0


def step_orders(bits: int) -> Ints:
    upper = np.arange(1, 2**bits)
    return np.log2(upper & -upper).astype(np.int64)


def region_of(steps: Ints, bits: int, count: int = _REGIONS) -> Ints:
    """Stretches of codes in which the sine spends equal times, as harmonics resolve them."""
    x = 2 * (steps + 0.5) / (2**bits - 1) - 1
    return (np.arccos(-x) / np.pi * count).astype(np.int64)


def _columns(steps: Ints, columns: Ints, values: Floats | float, bits: int) -> sparse.csc_array:
    data = np.broadcast_to(np.asarray(values, dtype=float), steps.shape)
    shape = 2**bits - 1, int(columns.max(initial=-1)) + 1
    return sparse.csc_array((data, (steps.astype(np.int32), columns.astype(np.int32))), shape=shape)


def _singles(steps: Ints, bits: int) -> sparse.csc_array:
    return _columns(steps, np.arange(len(steps)), 1.0, bits)


def _cells(cells: Ints, bits: int) -> sparse.csc_array:
    """Each element rises by one LSB, evenly across its cell."""
    return _columns(np.arange(len(cells)), cells, 1 / np.bincount(cells)[cells], bits)


def _bit_shapes(orders: Ints, bits: int, envelope: Floats) -> sparse.csc_array:
    """One element per bit: it rises when the bit sets, and falls when a carry clears it."""
    steps = [np.flatnonzero(orders >= bit) for bit in range(bits)]
    values = [np.where(orders[s] == bit, 1.0, -1.0) * envelope[s] for bit, s in enumerate(steps)]
    columns = np.repeat(np.arange(bits), [len(s) for s in steps])
    return _columns(np.concatenate(steps), columns, np.concatenate(values), bits)


def _one_group(shapes: sparse.csc_array) -> Ints:
    return np.zeros(shapes.shape[1], dtype=np.int64)


def fixed_families(bits: int, sigmas_lsb: Floats) -> Iterator[Family]:
    """The elements that do not depend on the toggles. `sigmas_lsb` are the harmonics' own."""
    orders, steps = step_orders(bits), np.arange(2**bits - 1)
    x = 2 * (steps + 0.5) / len(steps) - 1

    gain = _cells(np.zeros_like(steps), bits)
    yield Family("gain", gain, _one_group(gain), 2.0**bits / 10, 0, np.inf)
    # A bit may be off by a good part of its weight. This binds only until it has been toggled.
    freedom_lsb = np.minimum(0.5 + 2.0 ** np.arange(bits) / 8, _FREE_LSB)
    weights = sparse.csc_array(_bit_shapes(orders, bits, np.ones(len(steps))) * freedom_lsb)
    yield Family("bit", weights, _one_group(weights), 1.0, 0, np.inf)
    envelopes = [chebyshev.chebval(x, np.eye(3)[order]) for order in (1, 2)]
    bent = sparse.hstack([_bit_shapes(orders, bits, e) for e in envelopes], format="csc")
    by_bit = np.tile(np.arange(bits), 2)
    yield Family("bent bit", bent, by_bit, _BENT_LSB, _LEAST_BENT_LSB, _UNCOMMON)

    edges = np.linspace(-1, 1, 2**bits)
    for order in range(2, _BOW_ORDER + 1):
        shape = np.diff(chebyshev.chebval(edges, np.eye(order + 1)[order]))
        # A bow too small for its harmonic to show must stay in the band, and not shrink away.
        least_lsb = max(0.01, 2 * sigmas_lsb[order]) if order < len(sigmas_lsb) else 0.01
        bow = _columns(steps, 0 * steps, shape, bits)
        yield Family("bow", bow, _one_group(bow), _BOW_LSB, least_lsb)

    carries = np.flatnonzero(orders >= bits - TOP_BITS)
    by_order = orders[carries] - orders[carries].min()
    yield Family("carry", _singles(carries, bits), by_order, _CARRY_LSB, _LEAST_CARRY_LSB)

    # A second thermometer stage repeats its own errors inside every upper segment.
    for period in range(3, bits - 1):
        unit = max(period - _FIELD_BITS, 0)
        inside = np.flatnonzero((orders >= unit) & (orders < period))
        columns = ((inside + 1) % 2**period >> unit) - 1
        repeated = _columns(inside, columns, 1.0, bits)
        ends = np.flatnonzero(orders >= period)
        # Each closes at the segment's end, so that it adds no slope of its own.
        closing = _columns(ends, 0 * ends, -1.0, bits) @ sparse.csc_array(
            np.ones((1, repeated.shape[1]))
        )
        shapes = sparse.csc_array(repeated + closing)
        yield Family("field", shapes, _one_group(shapes), _MISMATCH_LSB, 0.0, _RARE)

    # In a resistor string the lower bits share out their segment's own error.
    for level in range(3, min(bits - 1, 9) + 1):
        cells = _cells(steps >> (bits - level), bits)
        least_lsb = _LEAST_CARRY_LSB / 2 ** (level / 4)
        yield Family("slope", cells, _one_group(cells), _MISMATCH_LSB, least_lsb)

    present, cell_of = np.unique(region_of(steps, bits, LOCAL_CELLS), return_inverse=True)
    regions = present * _REGIONS // LOCAL_CELLS
    yield Family("local", _cells(cell_of, bits), regions, _CARRY_LSB, 0.0, _DEFECT)


def string_families(bits: int) -> Iterator[Family]:
    """A fine resistor string repeats every one of its steps in each segment of a coarse one.

    In many parts it changes ends from one segment to the next, and its steps come in reverse.
    """
    steps = np.arange(2**bits - 1)
    # The two strings have about as many taps, since that makes the fewest resistors.
    widths = {min(width, _MOST_STRING_BITS) for width in range(bits // 2 - 1, (bits + 3) // 2 + 1)}
    for width in sorted(widths & set(range(2, bits - 1))):
        last = 2**width - 1
        taps = steps & last
        reversing = np.where(steps >> width & 1, last - taps, taps)
        # Short strings that keep their direction are among the fields of `fixed_families`.
        for columns in (reversing, taps) if width > _FIELD_BITS else (reversing,):
            shapes = _columns(steps, columns, 1.0, bits)
            yield Family("string", shapes, _one_group(shapes), _MISMATCH_LSB, 0.0, _RARE)


def toggled_families(
    bits: int, from_codes: Ints, to_codes: Ints, scanned: bool
) -> Iterator[Family]:
    """Errors of single steps and codes, which need elements only where a toggle has been."""
    lows, highs = np.minimum(from_codes, to_codes), np.maximum(from_codes, to_codes)
    short = highs - lows <= 64
    steps = np.unique(np.concatenate([[0], *map(np.arange, lows[short], highs[short])])).astype(int)
    singles = _singles(steps, bits)
    yield Family("step", singles, _one_group(singles), _IRREGULAR_LSB, _LEAST_IRREGULAR_LSB)
    if scanned:
        # The scan has had every odd step toggled, so one inside a reference span is not.
        steps = np.unique(np.r_[0, lows[highs - lows == 1]])
    yield Family(
        "local step", _singles(steps, bits), region_of(steps, bits), _CARRY_LSB, 0.0, _DEFECT
    )

    codes = np.unique(np.concatenate([[1], from_codes, to_codes]))
    codes = codes[(codes > 0) & (codes < 2**bits - 1)]
    levels = sparse.csc_array(_singles(codes - 1, bits) - _singles(codes, bits))
    yield Family("code", levels, _one_group(levels), _IRREGULAR_LSB, _LEAST_IRREGULAR_LSB)
