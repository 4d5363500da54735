"""The first fit of each harmonic, which settles its sign.

The model of `observations` has several optima, such as +c and -c, with or without D. Each is
weighed by its evidence, and the result is their mixture: an uncertain sign shows up as variance.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from daclab.model.arrays import Floats, Ints
from daclab.stages.probing.observations import Observations, rice_mean

# The prior chance that the analyzer matters at an order where that is likely, and elsewhere.
# A product of twice the harmonic, and opposite, fits as well as none, so only this rules it out.
_LIKELY_CHANCE, _UNLIKELY_CHANCE = 0.2, 2e-5
# A product of up to about so many sigmas of one reading goes unnoticed.
_HIDDEN_SIGMAS = 3
_RARE = 0.025
_ITERATIONS = 25


@dataclass(frozen=True)
class Mixture:
    """Per harmonic. The last axis of `best` and `prior` is c, q, Re D, Im D."""

    # The likeliest optimum, and the prior sigmas that it was fitted under.
    best: Floats
    prior: Floats
    # What other optima do to c. Those nearby, which differ in D, multiply its variance. Those far
    # off, which differ in sign, move its mean and add a variance of their own.
    widening: Floats
    shift: Floats
    sign_variance: Floats
    analyzer_chance: Floats
    log_evidence: float


class _Starts(NamedTuple):
    """For each start: its harmonic's row, parameters, their prior sigmas, and log chance.

    Those `with_analyzer` have a product that stands clear of the noise.
    """

    rows: Ints
    theta: Floats
    priors: Floats
    log_chance: Floats
    with_analyzer: NDArray[np.bool_]


class _Optima(NamedTuple):
    theta: Floats
    variance: Floats
    log_weight: Floats


def _starts(seen: Observations) -> _Starts:
    found = []
    for row, number in enumerate(seen.numbers):
        levels = seen.used[row] & ~seen.quadrature[row]
        first = int(levels.argmax())
        level, played = seen.value[row, first], seen.played[row, first].real
        size = float(np.max(seen.value[row, levels]) + 3 * np.sqrt(seen.variance[row, first]))
        # Where no quadrature pair was read, q is held at zero.
        q_prior = size if seen.quadrature[row].any() else 1e-6 * size
        shares = seen.analyzer_share[row, levels]
        is_stepped = shares.min() < 1
        # An order is stepped again and again only if the analyzer was seen to distort.
        likely = number <= 3 or (shares < 1).sum() > 1
        chance = _LIKELY_CHANCE if likely else _UNLIKELY_CHANCE
        far = seen.value[row, levels][shares.argmin()]
        # Every analyzer makes some product. One that the noise hides still moves the result.
        hidden = _HIDDEN_SIGMAS * np.sqrt(seen.noise[row, first] / 2) * (likely and is_stepped)
        faint = max(hidden, 1e-6 * size)
        guesses = [(sign * level - played, 0.0, faint, 1 - chance, False) for sign in (1, -1)]
        if is_stepped:
            guesses += [
                (a * far - played, b * level - a * far, size, chance, True)
                for a in (1, -1)
                for b in (1, -1)
            ]
        found += [
            (row, (c, 0, d, 0), (10 * size, q_prior, d_prior, d_prior), np.log(weight), shows)
            for c, d, d_prior, weight, shows in guesses
        ]
    return _Starts(*map(np.array, zip(*found, strict=True)))


def _descend(seen: Observations, starts: _Starts) -> _Optima:
    """Go downhill from every start at once, by damped Gauss-Newton steps."""
    rows, theta, priors = starts.rows, starts.theta, starts.priors
    value, share, linear = seen.value[rows], seen.analyzer_share[rows], seen.quadrature[rows]
    played, noise = seen.played[rows] * ~linear, seen.noise[rows]
    weight = seen.variance[rows] ** -0.5

    def model(theta: Floats) -> tuple[Floats, Floats, Floats]:
        real = theta[:, [0]] + played.real + share * theta[:, [2]]
        imag = theta[:, [1]] + played.imag + share * theta[:, [3]]
        level = rice_mean(real**2 + imag**2, noise)
        residual = (value - np.where(linear, imag, level)) * weight
        by_real, by_imag = np.where(linear, 0, real / level), np.where(linear, 1, imag / level)
        jacobian = np.stack([by_real, by_imag, share * by_real, share * by_imag], axis=-1)
        cost = (residual**2).sum(axis=1) + ((theta / priors) ** 2).sum(axis=1)
        return cost, residual, jacobian * weight[..., None] * priors[:, None, :]

    cost, residual, jacobian = model(theta)
    reach = np.ones(len(rows))
    for _ in range(_ITERATIONS):
        gradient = np.einsum("nop,no->np", jacobian, residual) - theta / priors
        step = np.linalg.solve(precision_of(jacobian), gradient[..., None])[..., 0]
        if np.max((step * gradient).sum(axis=1) * reach) < 1e-2:
            break
        trial = theta + reach[:, None] * step * priors
        trial_cost, trial_residual, trial_jacobian = model(trial)
        better = trial_cost < cost
        theta, cost = np.where(better[:, None], trial, theta), np.minimum(trial_cost, cost)
        residual[better], jacobian[better] = trial_residual[better], trial_jacobian[better]
        reach = np.where(better, np.minimum(2 * reach, 1), reach / 4)

    precision = precision_of(jacobian)
    variance = np.diagonal(np.linalg.inv(precision), axis1=1, axis2=2) * priors**2
    return _Optima(
        theta, variance, starts.log_chance - (cost + np.linalg.slogdet(precision)[1]) / 2
    )


def precision_of(jacobian: Floats) -> Floats:
    """Of parameters in units of their priors. The ridge grows with it, so it is never singular."""
    normal = jacobian.transpose(0, 2, 1) @ jacobian
    ridge = 1 + 1e-13 * np.trace(normal, axis1=1, axis2=2)
    return normal + ridge[:, None, None] * np.eye(normal.shape[1])


def fit_mixture(seen: Observations) -> Mixture:
    starts = _starts(seen)
    theta, variance, log_weight = _descend(seen, starts)
    with_analyzer = starts.with_analyzer
    best = np.zeros(len(seen.value), dtype=int)
    widening, shift, sign_variance, analyzer_chance = np.zeros((4, len(best)))
    log_evidence = -np.log(seen.variance[seen.used]).sum() / 2
    for row in range(len(best)):
        mine = np.flatnonzero(starts.rows == row)
        # Starts that reached one optimum share its weight.
        distance = ((theta[mine, None] - theta[mine]) ** 2 / variance[mine]).sum(axis=-1)
        twins = ((distance < 1) & (with_analyzer[mine, None] == with_analyzer[mine])).sum(axis=1)
        weights = np.exp(log_weight[mine] - log_weight[mine].max()) / twins
        log_evidence += log_weight[mine].max() + np.log(weights.sum())
        best[row] = mine[log_weight[mine].argmax()]
        # The band is 95 %, so a rarer alternative, however far off, has no place in it.
        weights *= weights * twins > _RARE * weights.sum()
        weights /= weights.sum()
        away, spread = theta[mine, 0] - theta[best[row], 0], variance[mine, 0]
        far = away**2 > 16 * np.maximum(spread, variance[best[row], 0])
        widening[row] = max(weights @ (spread + away**2 * ~far) / variance[best[row], 0], 1)
        shift[row] = weights @ (away * far)
        sign_variance[row] = weights @ (away * far) ** 2 - shift[row] ** 2
        analyzer_chance[row] = weights @ with_analyzer[mine]
    return Mixture(
        theta[best],
        starts.priors[best],
        widening,
        shift,
        sign_variance,
        analyzer_chance,
        float(log_evidence),
    )
