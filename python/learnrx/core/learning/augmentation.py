"""More examples for DeepSIC's networks than the pilots alone: synthetic ones, and mirrored ones."""

import numpy as np
from scipy.special import ndtri

from ..arrays import NOISE_FLOOR, TINY, Array, average
from ..estimation.selection import MAX_EXAMPLES, MAX_VALUES, is_worth
from ..likelihoods.base import Examples
from ..models.multiuser import DeepSicModel

SYNTHETIC_EXAMPLES = 100_000  # About as many as training takes in all its batches.

_SMOOTHING = 0.3  # The share of the synthetic noise's usual size that is Gaussian.
_TRAINING_MARGIN = 2.6  # The noise is raised towards this, so that 1% of examples are near misses.


def synthesised(model: DeepSicModel, examples: Examples, seed: int) -> Examples:
    """Random symbols through the `model`, with noise that is drawn from its residuals.

    That is the residual bootstrap, smoothed (Efron, 1979). `examples` hold whitened real parts.
    """
    rng, weights = np.random.default_rng(seed), examples.weights
    means, deviations = _moments(model, examples.branches)
    noise = (examples.samples - means) / deviations
    variances, axes = np.linalg.eigh((noise.T * weights) @ noise / weights.sum())
    root = axes * np.sqrt(variances.clip(0) + NOISE_FLOOR) @ axes.T
    white = np.linalg.solve(root, noise.T)[noise.any(axis=0)]
    count = min(
        SYNTHETIC_EXAMPLES, 16 * MAX_VALUES // (len(root) + model.users * model.constellation.order)
    )
    shape = count, len(root)
    drawn = white[
        rng.integers(len(white), size=shape),
        rng.choice(len(weights), shape, p=weights / weights.sum()),
    ]
    smoothing = _SMOOTHING * min(np.median(abs(white)) / ndtri(0.75), 1)
    drawn = drawn * (1 - smoothing**2) ** 0.5 + smoothing * rng.standard_normal(shape)
    louder = np.clip(model.reference.margin / _TRAINING_MARGIN, 1, 2)
    symbols = rng.integers(model.constellation.order, size=(count, model.users))
    means, deviations = _moments(model, symbols)
    return Examples(
        means + deviations * (drawn @ root) * louder, symbols, np.ones(count), np.arange(count)
    )


def mirrored(model: DeepSicModel, examples: Examples) -> Examples:
    """With the negative of each example too, if the channel is odd around the points' mean.

    The pilots confirm that if they show no product of two points, and no point in the noise's size.
    """
    points, (samples, symbols, weights, positions) = model.constellation.points, examples
    opposite = model.constellation.nearest(2 * points.mean() - points)
    if not np.allclose(points[opposite] + points, 2 * points.mean()):
        return examples
    sent = model.regressors(symbols)
    sent = sent - (sent + model.regressors(opposite[symbols]))[0] / 2
    centre = average(samples - sent @ model.matrix.T, weights)
    residual = samples - centre - sent @ model.matrix.T
    left, right = (index[: MAX_EXAMPLES // 32] for index in np.triu_indices(sent.shape[1]))
    for regressors, values in ((sent[:, left] * sent[:, right], residual), (sent, abs(residual))):
        if _correlates(regressors, values, weights):
            return examples
    return Examples.joined(
        [examples, Examples(2 * centre - samples, opposite[symbols], weights, positions)]
    )


def _correlates(left: Array, right: Array, weights: Array) -> bool:
    left, right = (one - average(one, weights) for one in (left, right))
    sums, squares = ((left.T**n * weights) @ right**n for n in (1, 2))
    is_live = squares > NOISE_FLOOR
    return is_worth(np.sum((sums**2 / (squares + TINY))[is_live]) / 3, is_live.sum() + 1)


def _moments(model: DeepSicModel, symbols: Array) -> tuple[Array, Array | float]:
    if model.curves is None:
        return model.expected(symbols), 1.0
    means, variances = model.curves.moments(model.regressors(symbols), model.parts)
    return means, np.sqrt(variances)
