"""Which codes a meter should read, for the per-code model to learn most from them."""

import numpy as np

from daclab.model.arrays import Ints
from daclab.stages.volts.level_fit import LevelFit

_CANDIDATES = 1024


def spread_codes(first: int, last: int, count: int, seed: int) -> Ints:
    """One from each of `count` equal stretches between these codes, so that no bit is favoured."""
    edges = np.linspace(first + 1, last, count + 1).astype(np.int64)
    codes = np.random.default_rng(seed).integers(edges[:-1], np.maximum(edges[1:], edges[:-1] + 1))
    return np.unique(codes)


def _near_the_ends(first: int, last: int, ratio: float) -> Ints:
    """An output goes flat near its rails, over anything from one code to a few percent of them."""
    reach = max((last - first) / 16, 2)
    offsets = (ratio ** np.arange(np.log(reach) / np.log(ratio))).astype(np.int64)
    return np.r_[first + offsets, last - offsets]


def opening_codes(first: int, last: int, count: int) -> Ints:
    """For a DAC of which nothing is known yet. A fifth at most lie near the ends."""
    ratio = max(((last - first) / 16) ** (10 / count), 2.5)
    near = _near_the_ends(first, last, ratio)
    return np.union1d(near, spread_codes(first, last, count - len(near), seed=0))


def most_telling_codes(fit: LevelFit, first: int, last: int, count: int, taken: Ints) -> Ints:
    """Each in turn is the least certain code, once those before it have been read."""
    spread = spread_codes(first, last, _CANDIDATES, seed=len(taken))
    candidates = np.setdiff1d(np.r_[spread, _near_the_ends(first, last, 1.2)], taken)
    if len(candidates) <= count:
        return candidates
    covariance = fit.predict(candidates)[1]
    variances, explained = np.abs(np.diag(covariance)), np.zeros((count, len(candidates)))
    is_free = np.ones(len(candidates), dtype=bool)
    for row in explained:
        best = np.where(is_free, variances, -1).argmax()
        row += covariance[best] - explained[:, best] @ explained
        row /= np.sqrt(variances[best] + fit.scatter_variance)
        # Rounding must not explain more of a code than there is.
        row.clip(-np.sqrt(variances), np.sqrt(variances), out=row)
        variances = np.maximum(variances - row**2, 0)
        is_free[best] = False
    return candidates[~is_free]
