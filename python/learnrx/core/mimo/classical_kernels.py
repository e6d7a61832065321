"""The loops of the classical detectors, in double precision and one vector at a time.

Both leave the outputs for a vector with a sample that is not finite as they find them.
"""

import numpy as np

from ..arrays import Array
from ..jit import jit, jit_inner

_NEGLIGIBLE = -50.0  # A log-likelihood ratio past which a hypothesis changes no LLR.


@jit
def search(
    slopes: Array,
    constants: Array,
    hypotheses: Array,
    samples: Array,
    symbols: Array,
    probabilities: Array,
) -> None:
    """Hypothesis h scores constants[h] + sample · slopes[:, h]."""
    count, users = hypotheses.shape
    scores, marginals = np.empty(count), np.empty(probabilities.shape[1:])
    for i in range(len(samples)):
        for h in range(count):
            scores[h] = constants[h]
        for part in range(len(slopes)):
            value = samples[i, part]
            for h in range(count):
                scores[h] += value * slopes[part, h]
        best, top = 0, scores[0]
        for h in range(count):
            if scores[h] > top:
                best, top = h, scores[h]
        if not np.isfinite(top):
            continue
        for user in range(users):
            symbols[i, user] = hypotheses[best, user]
        if len(probabilities):
            marginals[:] = 0
            for h in range(count):
                if scores[h] - top > _NEGLIGIBLE:
                    weight = np.exp(scores[h] - top)
                    for user in range(users):
                        marginals[user, hypotheses[h, user]] += weight
            probabilities[i] = marginals / marginals[0].sum()


@jit
def cancel_softly(
    channel: tuple[Array, Array, Array],
    points: Array,
    iterations: int,
    samples: Array,
    symbols: Array,
    probabilities: Array,
) -> None:
    """The paper's algorithm, with one linear system an iteration in place of one for each user.

    Let e and V be the mean and covariance of all symbols, and Σ = I + HVHᵀ. Solving
    (I + HᵀHV) [J t] = [HᵀH  Hᵀ(y − He)] gives J = HᵀΣ⁻¹H and t = HᵀΣ⁻¹(y − He). Taking a user's
    own variance out of Σ again is a correction the size of one point.

    Args:
        channel: The offset, the filter that gives Hᵀy, and HᵀH, all for noise of variance 1.
        points: The constellation's real parts, (order, 1 or 2).
    """
    offset, matched, gram = channel
    size, (order, parts) = len(gram), points.shape
    users = size // parts
    beliefs, filtered = np.empty((users, order)), np.empty(size)
    means, covariances = np.empty((users, parts)), np.empty((users, parts, parts))
    system, own = np.empty((size, 2 * size + 1)), np.empty((parts, 2 * parts + 1))
    for i in range(len(samples)):
        filtered[:] = 0
        for row in range(size):
            for part in range(len(offset)):
                filtered[row] += matched[row, part] * (samples[i, part] - offset[part])
        if not np.isfinite(filtered.sum()):
            continue
        beliefs[:] = 1 / order
        for _ in range(iterations):
            _moments(beliefs, points, means, covariances)
            _set_up(gram, filtered, means, covariances, system)
            _solve(system)
            for user in range(users):
                _leave_out(user, system, covariances, own)
                _solve(own)
                _decode(user, own, points, means, beliefs)
        for user in range(users):
            symbols[i, user] = beliefs[user].argmax()
        if len(probabilities):
            probabilities[i] = beliefs


@jit_inner
def _moments(beliefs: Array, points: Array, means: Array, covariances: Array) -> None:
    order, parts = points.shape
    for user in range(len(beliefs)):
        for a in range(parts):
            means[user, a] = 0
            for j in range(order):
                means[user, a] += beliefs[user, j] * points[j, a]
        for a in range(parts):
            for b in range(parts):
                covariances[user, a, b] = 0
                for j in range(order):
                    product = (points[j, a] - means[user, a]) * (points[j, b] - means[user, b])
                    covariances[user, a, b] += beliefs[user, j] * product


@jit_inner
def _set_up(gram: Array, filtered: Array, means: Array, covariances: Array, system: Array) -> None:
    size, (users, parts) = len(gram), means.shape
    for row in range(size):
        system[row, -1] = filtered[row]
        for user in range(users):
            for a in range(parts):
                column = user * parts + a
                system[row, column] = row == column
                for b in range(parts):
                    system[row, column] += gram[row, user * parts + b] * covariances[user, b, a]
                system[row, size + column] = gram[row, column]
                system[row, -1] -= gram[row, column] * means[user, a]


@jit_inner
def _leave_out(user: int, system: Array, covariances: Array, own: Array) -> None:
    """Set up (I − JV) [J' t'] = [J t] for the user's own parts."""
    size, parts = len(system), len(own)
    first = user * parts
    for a in range(parts):
        own[a, -1] = system[first + a, -1]
        for b in range(parts):
            own[a, parts + b] = system[first + a, size + first + b]
            own[a, b] = a == b
            for c in range(parts):
                own[a, b] -= system[first + a, size + first + c] * covariances[user, c, b]


@jit_inner
def _decode(user: int, own: Array, points: Array, means: Array, beliefs: Array) -> None:
    order, parts = points.shape
    top, mass = -np.inf, 0.0
    for j in range(order):
        score = 0.0
        for a in range(parts):
            pull = own[a, -1]
            for b in range(parts):
                pull -= own[a, parts + b] * (points[j, b] - means[user, b]) / 2
            score += pull * (points[j, a] - means[user, a])
        beliefs[user, j], top = score, max(top, score)
    for j in range(order):
        beliefs[user, j] = np.exp(max(beliefs[user, j] - top, 2 * _NEGLIGIBLE))
        mass += beliefs[user, j]
    for j in range(order):
        beliefs[user, j] /= mass


@jit_inner
def _solve(system: Array) -> None:
    """Turn [A B] into [· A⁻¹B], by Gauss-Jordan elimination with row exchanges."""
    size, width = system.shape
    for step in range(size):
        pivot = step
        for row in range(step + 1, size):
            if abs(system[row, step]) > abs(system[pivot, step]):
                pivot = row
        scale = 1 / system[pivot, step]
        for column in range(np.uint64(step), np.uint64(width)):
            value = system[pivot, column]
            system[pivot, column] = system[step, column]
            system[step, column] = value * scale
        for row in range(size):
            factor = system[row, step]
            if row != step:
                for column in range(np.uint64(step), np.uint64(width)):
                    system[row, column] -= factor * system[step, column]
