"""Transfer curves to try the estimators on: levels in end-point LSB, one per code."""

from pathlib import Path

import numpy as np

from daclab.formats.curves import read_levels

MEASURED = {
    "NI card, channel 0": ("ni-card-16bit-two-channels.mat", 0),
    "NI card, channel 1": ("ni-card-16bit-two-channels.mat", 1),
    "Adhikari 16-bit": ("adhikari-16bit-2023-09-10.csv", 0),
    "Arduino R-2R": ("arduino-r2r-8bit.txt", 0),
    "Current steering, seed 1": ("SIMULATED-current-steering-10bit.csv", 0),
    "Current steering, seed 2": ("SIMULATED-current-steering-10bit.csv", 1),
}


def normalised(levels):
    return (levels - levels[0]) / (levels[-1] - levels[0]) * (len(levels) - 1)


def measured(data_folder, name):
    file, column = MEASURED[name]
    return normalised(read_levels(Path(data_folder) / "transfer-curves" / file, column)[1])


def _x(bits):
    return np.linspace(-1, 1, 2**bits)


def bowed(bits, bow_lsb, s_curve_lsb=0.0):
    x = _x(bits)
    return np.arange(2**bits) + (1 - x**2) * (bow_lsb + 2.6 * s_curve_lsb * x)


def _mild_bow(bits, random):
    return bowed(bits, *random.normal(0, 1.5, 2)) - np.arange(2**bits)


def _binary(weights):
    levels = np.zeros(1)
    for weight in weights:
        levels = np.concatenate([levels, levels + weight])
    return levels


def segmented(bits, random, unary=None):
    """Unit segments over binary bits, with errors that grow as the root of the weight."""
    unary = unary or int(random.integers(3, min(bits - 2, 7) + 1))
    size, mismatch = 2 ** (bits - unary), random.choice([0.1, 0.3, 0.8])
    weights = 2.0 ** np.arange(bits - unary)
    lower = _binary(weights + mismatch * np.sqrt(weights / size) * random.normal(size=len(weights)))
    upper = np.cumsum(random.normal(size, mismatch, 2**unary))
    return normalised((upper[:, None] + lower).ravel() + _mild_bow(bits, random))


def twice_segmented(bits, random):
    """Two thermometer stages over binary bits."""
    size = 2 ** (bits - 7)
    lower = _binary(2.0 ** np.arange(bits - 7) + random.normal(0, 0.03, bits - 7))
    middle = np.cumsum(random.normal(size, 0.15, 8))
    upper = np.cumsum(random.normal(8 * size, 0.4, 16))
    levels = upper[:, None, None] + middle[:, None] + lower
    return normalised(levels.ravel() + _mild_bow(bits, random))


def r2r(bits, random):
    """A ladder solved from its resistors; the looser ones are not monotonic."""
    tolerance = random.choice([1.0, 4.0, 12.0]) / 2**bits
    weights, resistance = np.empty(0), 2 * random.normal(1, tolerance)
    for _ in range(bits):
        leg = 2 * random.normal(1, tolerance)
        share = resistance / (resistance + leg)
        weights = np.append(weights * (1 - share), share)
        resistance = leg * share + random.normal(1, tolerance)
    return normalised(normalised(_binary(weights)) + _mild_bow(bits, random) / 3)


STRUCTURED = (segmented, r2r, twice_segmented)


def arbitrary(bits, random):
    """No structure at all: a random walk, and an error of its own at each code."""
    walk = np.cumsum(random.normal(0, random.choice([0.05, 0.4]), 2**bits))
    rough = random.normal(0, random.choice([0.1, 0.5, 1.0]), 2**bits)
    return normalised(np.arange(2**bits) + walk + rough)


def railed(bits, random, codes=None):
    """The first codes all sit on the rail."""
    levels = segmented(bits, random)
    codes = codes or int(2**bits * random.uniform(0.003, 0.03)) + 1
    levels[:codes] = levels[codes]
    return normalised(levels)


def gross(bits, random):
    """A bow of several percent of full scale, and compression at the top."""
    levels = bowed(bits, *(2**bits * random.uniform(-1, 1, 2) * [0.08, 0.02]))
    return normalised(levels - 2**bits * 0.01 * np.exp(8 * (_x(bits) - 1)))


def bad_range(bits, random):
    """One stretch of codes is offset, at no bit boundary."""
    levels = segmented(bits, random)
    start = int(2**bits * random.uniform(0.1, 0.8))
    levels[start : start + int(2**bits * random.uniform(0.005, 0.15))] += random.uniform(1, 4)
    return levels


def bent_bits(bits, random):
    """A bit whose weight wanders with the code."""
    bit = (np.arange(2**bits) >> int(random.integers(2, bits - 3))) & 1
    return normalised(segmented(bits, random) + 0.6 * bit * np.sin(7 * _x(bits) + random.random()))


def rippled(bits, random):
    """A ripple that is too fine for the harmonics, and follows no bit."""
    ripple = 0.5 * np.sin(random.uniform(150, 400) * _x(bits))
    return normalised(segmented(bits, random) + ripple)


def with_defect(bits, random, peak_lsb):
    """A regular part with a rail, a bad carry or a raised range, and about this peak INL."""
    codes = np.arange(2**bits)
    regular = (segmented, r2r)[random.integers(2)](bits, random) - codes
    levels = codes + regular * min(1, random.uniform(0.2, 0.9) / np.abs(regular).max())
    start, kind = int(2**bits * random.uniform(0.02, 0.9)), random.integers(3)
    if kind == 0:
        count = max(round(peak_lsb), 1)
        rail = slice(count) if random.random() < 0.5 else slice(-count, None)
        edge = levels[count] if rail.start is None else levels[-count - 1]
        levels[rail] += (edge - levels[rail]) * min(peak_lsb / count, 1)
    elif kind == 1:
        order = 2 ** int(random.integers(bits - 2))
        levels[(start // order | 1) * order :] += 1.3 * peak_lsb * random.choice([-1, 1])
    else:
        width = int(np.exp(random.uniform(np.log(2), np.log(2**bits / 20))))
        levels[start : start + width] += peak_lsb * random.choice([-1, 1])
    return normalised(levels)


def without_line(values):
    codes = np.arange(len(values))
    return values - np.polyval(np.polyfit(codes, values, 1), codes)


def rms_error(inl_lsb, true_inl_lsb):
    """The rms difference once a fitted straight line is removed."""
    return float(np.sqrt(np.mean(without_line(inl_lsb - true_inl_lsb) ** 2)))


def harmonic_limit(levels, harmonics=15):
    """The end-point INL that exact signed harmonics would give, for any run of codes."""
    top, count = len(levels) - 1, max(8 * len(levels), 2**14)
    codes = np.rint(top / 2 * (1 + np.cos(2 * np.pi * np.arange(count) / count))).astype(int)
    terms = 2 * np.fft.rfft(levels[codes] - codes).real[: harmonics + 1] / count
    smooth = np.polynomial.chebyshev.chebval(np.linspace(-1, 1, top + 1), terms)
    return normalised(np.arange(top + 1) + smooth) - np.arange(top + 1)


def coverage(result, true_inl_lsb):
    """The share of codes at which the band holds the truth."""
    low, high = result.inl_low_lsb - 1e-9, result.inl_high_lsb + 1e-9
    return float(np.mean((low <= true_inl_lsb) & (true_inl_lsb <= high)))
