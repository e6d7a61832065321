"""A tracking loop that measures how fast it has to be.

It is a bank of Kalman filters for a value and its slope, each of which expects another amount of
random walk in the two, combined as interacting multiple models (Blom and Bar-Shalom, 1988). The
filters that predict the measurements best decide. So the loop stands nearly still on a steady
channel, and is as fast as phase noise or fading needs, whatever the SNR.

Each filter is in a vector lane, and holds only what has not been corrected yet. Values are radians,
nepers or shares of the signal, and time is in symbols.
"""

from typing import Any

import numpy as np

from ..arrays import Array
from ..kernels import jit_inner
from ..kernels.vectors import WIDTH, exp, largest, load, log, maximum, store, total

# The variances that the walks add each symbol: from none, over that of a good oscillator, to more
# than decisions could follow. Between two of them, a loop's own error is within 20% of the least.
_VALUE_WALKS = np.tile(np.r_[0, 4e-8 * 6.0 ** np.arange(7)], 4).astype(np.float32)
_SLOPE_WALKS = np.repeat([0, 3e-14, 1e-11, 3e-9], 8).astype(np.float32)
# Each faster filter is less likely beforehand, so that a steady channel pays little for them.
_PRIORS = np.outer(0.3 ** np.arange(4), 0.5 ** np.arange(8)).ravel().astype(np.float32)
_PRIORS /= _PRIORS.sum()
# The probability per symbol that the channel's dynamics change. Chosen by trial.
_SWITCH_RATE = 1e-5
_LEAST_PROBABILITY = 1e-12  # Keeps products clear of denormal numbers.

_FILTERS = "probability", "value_variance", "covariance", "slope_variance"
LOOP = np.dtype(
    [
        *[(name, "f4", WIDTH) for name in _FILTERS],
        ("first", "i8"),  # The index of the loop's first quantity.
        ("size", "i8"),  # The number of its quantities, which share dynamics and measurement noise.
        ("walk", "f8"),  # The variance that their values gain per symbol.
        ("mean_slope_variance", "f8"),  # The error variance of their slopes.
        ("expected_variance", "f8"),  # The error variance of their values before a correction.
    ],
)
QUANTITY = np.dtype(
    [
        ("value", "f4", WIDTH),
        ("slope", "f4", WIDTH),
        ("measured", "f8"),  # The measurement, which the caller sets before `correct`.
        ("change", "f8"),  # The correction of the value, which the caller applies after `correct`.
        ("slope_change", "f8"),  # The correction of the slope, which the caller applies too.
        ("trend", "f8"),  # The sum of the slope's changes.
    ],
)


@jit_inner
def restart(
    loop: Any, quantities: Array, variances: tuple[float, float], span: int, is_open: bool
) -> None:
    """Begin with these variances of value and slope, estimated over `span` symbols as if steady.

    With `is_open`, no filter is likelier than another.
    """
    (value_variance, slope_variance), walks = variances, load(_VALUE_WALKS, 0)
    store(load(_PRIORS, 0) * (not is_open) + is_open / WIDTH, loop.probability, 0)
    store(value_variance + walks * (span / 8), loop.value_variance, 0)
    store(0.0, loop.covariance, 0)
    store(slope_variance + walks * ((slope_variance > 0) / span), loop.slope_variance, 0)
    loop.walk, loop.mean_slope_variance = 0.0, slope_variance
    for index in range(loop.first, loop.first + loop.size):
        quantity = quantities[index]
        store(0.0, quantity.value, 0)
        store(0.0, quantity.slope, 0)
        quantity.trend = 0.0


@jit_inner
def forestall(quantity: Any, change: float) -> None:
    """Tell the filters of a correction that was made without them, so that they learn from it."""
    store(load(quantity.value, 0) - change, quantity.value, 0)


@jit_inner
def predict(loop: Any, quantities: Array, elapsed: float) -> None:
    """Mix the filters, as the channel's dynamics may have changed, and predict ahead."""
    before, switching = load(loop.probability, 0), min(_SWITCH_RATE * elapsed, 1.0)
    arriving = load(_PRIORS, 0) * switching
    probability = before * (1 - switching) + arriving
    share, values, products, slopes = arriving / probability, 0.0, 0.0, 0.0
    for index in range(loop.first, loop.first + loop.size):
        quantity = quantities[index]
        value, slope = load(quantity.value, 0), load(quantity.slope, 0)
        values, slopes = values + value * value, slopes + slope * slope
        products += value * slope
        store((value + slope * elapsed) * (1 - share), quantity.value, 0)
        store(slope * (1 - share), quantity.slope, 0)
        quantity.change = quantity.slope_change = 0.0
    scale = 1 / loop.size
    value_variance = _mixed(load(loop.value_variance, 0), values * scale, before, share)
    covariance = _mixed(load(loop.covariance, 0), products * scale, before, share)
    slope_variance = _mixed(load(loop.slope_variance, 0), slopes * scale, before, share)
    walk = load(_SLOPE_WALKS, 0) * elapsed
    growth = load(_VALUE_WALKS, 0) + 2 * covariance + (slope_variance + walk * (1 / 3)) * elapsed
    store(value_variance + growth * elapsed, loop.value_variance, 0)
    store(covariance + (slope_variance + walk * 0.5) * elapsed, loop.covariance, 0)
    store(slope_variance + walk, loop.slope_variance, 0)
    store(probability, loop.probability, 0)
    loop.expected_variance = total(load(loop.value_variance, 0) * before * before) / total(
        before * before
    )


@jit_inner
def _mixed(moment: Any, spread: Any, probability: Any, share: Any) -> Any:
    """A filter's second moment, after taking that share from the mixture, whose mean is 0."""
    return (moment + spread * share) * (1 - share) + total((moment + spread) * probability) * share


@jit_inner
def correct(loop: Any, quantities: Array, variance: float) -> None:
    """Take in the measurements, each of that variance, and hand out what is to be corrected."""
    value_variance, covariance = load(loop.value_variance, 0), load(loop.covariance, 0)
    precision, surprise = 1 / (value_variance + variance), 0.0
    value_gain, slope_gain = value_variance * precision, covariance * precision
    for index in range(loop.first, loop.first + loop.size):
        innovation = quantities[index].measured - load(quantities[index].value, 0)
        surprise += innovation * innovation
    fit = (log(precision) * loop.size - surprise * precision) * 0.5
    fit += log(load(loop.probability, 0))
    probability = maximum(exp(fit - largest(fit)), _LEAST_PROBABILITY)
    probability *= 1 / total(probability)
    for index in range(loop.first, loop.first + loop.size):
        quantity = quantities[index]
        innovation = quantity.measured - load(quantity.value, 0)
        value = load(quantity.value, 0) + innovation * value_gain
        slope = load(quantity.slope, 0) + innovation * slope_gain
        quantity.change = total(value * probability)
        quantity.slope_change = total(slope * probability)
        quantity.trend += quantity.slope_change
        store(value - quantity.change, quantity.value, 0)
        store(slope - quantity.slope_change, quantity.slope, 0)
    slope_variance = maximum(load(loop.slope_variance, 0) - covariance * slope_gain, 0.0)
    store(value_gain * variance, loop.value_variance, 0)
    store(slope_gain * variance, loop.covariance, 0)
    store(slope_variance, loop.slope_variance, 0)
    store(probability, loop.probability, 0)
    leading = probability * probability  # Improbable fast filters must not set the pace.
    loop.walk = total(load(_VALUE_WALKS, 0) * leading) / total(leading)
    loop.mean_slope_variance = total(slope_variance * leading) / total(leading)
