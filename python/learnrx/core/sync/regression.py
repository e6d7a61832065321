"""The close look at one position: how much of the samples the preamble explains.

Each real part of each antenna is regressed on a constant and on the samples before it, and then
on a few lags of the preamble as well. The evidence is the log of the ratio between the
determinants of the two residual covariances: minus the log of Wilks' lambda. The first regression
takes up DC and coloured noise, the lags take up ISI, and the determinant takes up gain, phase and
correlation between antennas, so that the evidence in noise has one known distribution.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ..arrays import Array
from ..front_end.acquisition import MAX_LAGS
from ..kernels import jit_part
from ..kernels.vectors import add_in_any_order

# Diagonal loading, which keeps float32 sums invertible: a share of each regressor's energy, and the
# energy per row that is added to it first. Chosen by trial.
_RIDGE = 1e-4, 1e-3
_LEAST_PIVOT = 1e-12  # A floor that keeps the Cholesky factorisation defined.
_PILOTS_PER_LAG = 10  # Pilots for each lag that is fitted, up to `MAX_LAGS` lags. Chosen by trial.
# For predicting coloured noise from earlier samples: the pilots per coefficient, the most
# coefficients, and the highest order. All were chosen by trial.
_PILOTS_PER_PREDICTOR, _MAX_PREDICTORS, _MAX_ORDER = 16, 8, 4


class Design(NamedTuple):
    """The regressors for a template."""

    before: int  # The preamble's earliest lag is −`before`, in symbols.
    after: int  # The preamble's latest lag, in symbols.
    levels: int  # Regressors for DC: a constant, and two more for what derotating makes of it.
    order: int  # How many earlier samples predict a sample.
    first: int  # The first row. Earlier ones depend on what came before the preamble.
    rows: int  # How many rows there are.


def design_for(count: int, users: int, columns: int, turns: bool, wide: bool = False) -> Design:
    """What `count` symbols can afford. The `wide` design serves to measure the taps."""
    lags = min(max(count // _PILOTS_PER_LAG, 2), MAX_LAGS) if users == 1 else 1
    most = min(max(_MAX_PREDICTORS // columns, 1), _MAX_ORDER)
    order = min(count // (_PILOTS_PER_PREDICTOR * max(columns, 2)), most)
    before, first = lags // (2 if wide else 4), max(lags, order + 3 * bool(order)) - (not order)
    after = lags - 1 if wide else lags - 1 - before
    return Design(before, after, 1 + 2 * turns, 0 if wide else order, first, count - first - before)


def threshold(chance: float, design: Design, inputs: int, columns: int, is_tight: bool) -> float:
    """Evidence that noise passes with at most this chance, by Chernoff's bound.

    Wilks' lambda is a product of beta variables, one for each of the real `columns`. The bound is
    some 30 times too high, which leaves room for noise that is not Gaussian. With `is_tight`, the
    saddlepoint's factor (Bahadur and Rao, 1960) takes all but a factor of 2 of that away.
    """
    tested = inputs * (design.before + design.after + 1)
    halves = (
        design.rows - design.levels - columns * design.order - tested - np.arange(columns)
    ) / 2
    if halves[-1] < 1:
        return math.inf
    exponents = halves[-1] * np.arange(1, 50) / 50
    moments = special.betaln(halves - exponents[:, None], tested / 2)
    moments -= special.betaln(halves, tested / 2)
    levels = (moments.sum(axis=1) - math.log(chance)) / exponents
    exponent = exponents[levels.argmin()]
    left = halves - exponent
    variance = np.sum(special.polygamma(1, left) - special.polygamma(1, left + tested / 2))
    factor = max(exponent * math.sqrt(2 * np.pi * variance) / 2, 1)
    return float(levels.min() - is_tight * math.log(factor) / exponent)


@jit_part
def sequences_for(values: Array, template: Array, frequency: float) -> Array:
    """The rows to regress: a constant, DC as it looks once derotated (two rows), the template,
    and the `values` derotated by `frequency`, in cycles per symbol."""
    (columns, count), inputs = values.shape, len(template)
    sequences = np.empty((3 + inputs + columns, count), np.float32)
    rotor, step = 1 + 0j, np.exp(2j * np.pi * frequency)
    for i in range(count):
        sequences[0, i], sequences[1, i], sequences[2, i] = 1, rotor.real, rotor.imag
        rotor *= step
    for row in range(inputs):
        for i in range(count):
            sequences[3 + row, i] = template[row, i]
    for column in range(columns):
        derotated, sign = sequences[3 + inputs + column], np.float32(1 - 2 * (column % 2))
        own, other = values[column], values[column ^ 1 if frequency else column]
        for i in range(count):
            derotated[i] = own[i] * sequences[1, i] + sign * other[i] * sequences[2, i]
    return sequences


@jit_part
def evidence_in(sequences: Array, inputs: int, design: Design) -> float:
    """Minus the log of Wilks' lambda."""
    columns = len(sequences) - 3 - inputs
    tested = inputs * (design.before + design.after + 1)
    factor = _cholesky(_gram(sequences, _regressors(inputs, columns, design), design.rows))
    size = len(factor) - columns
    without = np.zeros((columns, columns))  # The residual covariance without the preamble.
    for row in range(columns):
        for column in range(row + 1):
            for k in range(size - tested, size + column + 1):
                without[row, column] += factor[size + row, k] * factor[size + column, k]
    without, evidence = _cholesky(without), 0.0
    for row in range(columns):
        evidence += 2 * math.log(without[row, row] / factor[size + row, size + row])
    return evidence


@jit_part
def fit_taps(sequences: Array, inputs: int, design: Design) -> tuple[Array, Array, Array]:
    """Least squares with a design of order 0.

    Returns each column's tap powers by lag, its response to the preamble, and its residual.
    """
    columns, lags = len(sequences) - 3 - inputs, design.before + design.after + 1
    regressors = _regressors(inputs, columns, design)
    factor = _cholesky(_gram(sequences, regressors, design.rows))
    size = len(factor) - columns
    powers = np.zeros((columns, lags))
    response = np.zeros((columns, design.rows), np.float32)
    residual = np.zeros((columns, design.rows), np.float32)
    for column in range(columns):
        weights, left, fitted = factor[size + column], residual[column], response[column]
        _add(left, 1.0, sequences[3 + inputs + column, design.first :])
        for k in range(size - 1, -1, -1):
            for later in range(k + 1, size):
                weights[k] -= factor[later, k] * weights[later]
            weights[k] /= factor[k, k]
            regressor = sequences[regressors[k, 0], regressors[k, 1] :]
            if k < design.levels:
                _add(left, -weights[k], regressor)
            else:
                _add(fitted, weights[k], regressor)
                powers[column, (k - design.levels) % lags] += weights[k] ** 2
        _add(left, -1.0, fitted)
    return powers, response, residual


@jit_part
def _add(total: Array, weight: float, values: Array) -> None:
    for i in range(len(total)):
        total[i] += np.float32(weight) * values[i]


@jit_part
def _regressors(inputs: int, columns: int, design: Design) -> Array:
    """The sequence and first index of DC, earlier samples, the preamble's lags and the samples."""
    earlier, own = (3 + inputs, columns, 1, design.order), (3 + inputs, columns, 0, 0)
    groups = (0, design.levels, 0, 0), earlier, (3, inputs, -design.before, design.after), own
    size = (
        design.levels + columns * (design.order + 1) + inputs * (design.before + design.after + 1)
    )
    regressors, k = np.empty((size, 2), np.int64), 0
    for first, count, lowest, highest in groups:
        for sequence in range(first, first + count):
            for lag in range(lowest, highest + 1):
                regressors[k, 0], regressors[k, 1] = sequence, design.first - lag
                k += 1
    return regressors


@jit_part
def _gram(sequences: Array, regressors: Array, rows: int) -> Array:
    """The lower triangle of the inner products, with a ridge that keeps it positive definite."""
    size = len(regressors)
    gram, follows = np.empty((size, size)), np.zeros(size, np.bool_)
    for j in range(size):
        a, from_a = regressors[j, 0], regressors[j, 1]
        follows[j] = j > 0 and regressors[j - 1, 0] == a and regressors[j - 1, 1] == from_a + 1
        for k in range(j + 1):
            b, from_b = regressors[k, 0], regressors[k, 1]
            if follows[j] and follows[k]:  # One lag on from a known pair: only the ends differ.
                enters = sequences[a, from_a] * sequences[b, from_b]
                leaves = sequences[a, from_a + rows] * sequences[b, from_b + rows]
                gram[j, k] = gram[j - 1, k - 1] + enters - leaves
                continue
            total = np.float32(0)
            for i in range(rows):  # Unsigned indices let this loop run in vector lanes.
                product = sequences[a, np.uint64(from_a + i)] * sequences[b, np.uint64(from_b + i)]
                total = add_in_any_order(total, product)
            gram[j, k] = total
    for j in range(size):
        gram[j, j] += _RIDGE[0] * (gram[j, j] + _RIDGE[1] * rows)
    return gram


@jit_part
def _cholesky(matrix: Array) -> Array:
    """The lower factor, in place of the lower triangle."""
    size = np.uint64(len(matrix))
    for k in range(size):
        scale = 0.0
        for j in range(k, size):  # The rows of a column do not wait for each other.
            total = matrix[j, k]
            for i in range(k):
                total -= matrix[j, i] * matrix[k, i]
            if j == k:
                scale = 1 / math.sqrt(max(total, _LEAST_PIVOT))
            matrix[j, k] = total * scale if j > k else 1 / scale
    return matrix
