"""The one form in which kernels evaluate every likelihood model."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..jit import jit, jit_inner
from .lanes import exp, load, maximum, store
from .likelihoods import Gaussian, Likelihood
from .trellis import Trellis

_EDGE = 1.01  # Nodes short of an axis's count at which it ends, so that a next node always exists.
_FINE = 1e-3  # Squared spacing times precision below which a table needs no interpolation.
_FAR = 1e9 + 1e9j
_TABLE_VALUES = 1 << 22
_MAX_NODES = 2048, 128  # Along each axis, for real and for complex samples.


class BranchMetric(NamedTuple):
    """A Gaussian for each branch, with heavy tails if need be, plus a table of what that misses.

    A network of one input is a table, so any model costs the same to run. The Gaussian part
    keeps the table smooth, and its means can be moved to follow a channel.

    Attributes:
        gaussian: Shape (4, branches): real and imaginary mean, precision, log of the peak.
        tail_precision: The precision of the heavy tail relative to the core; 0 for none.
        tail_level: The log of the tail's peak relative to the core's.
        table: Shape (imaginary nodes, real nodes, branches), or empty.
        corner: The sample at `table[0, 0]`.
        spacing: The distance between nodes.
    """

    gaussian: Array
    tail_precision: float
    tail_level: float
    table: Array
    corner: complex
    spacing: float

    @classmethod
    def of(cls, model: Gaussian) -> "BranchMetric":
        """`model`, exactly."""
        tail_precision, tail_level = model.tail()
        rows = [model.means.real, model.means.imag, model.precisions(), model.log_peaks()]
        no_table = np.empty((0, 0, len(model.means)), np.float32)
        return cls(np.array(rows, np.float32), tail_precision, tail_level, no_table, 0j, 1.0)

    @classmethod
    def tabulate(cls, model: Likelihood, nearest: Gaussian, samples: Array) -> "BranchMetric":
        """`model` on a grid that covers the `samples` that it was trained on, and a margin.

        Nodes are at most a quarter of the noise's deviation apart, as far as memory allows.
        """
        if model is nearest:
            return cls.of(nearest)
        branches, planar = len(nearest.means), nearest.dimensions == 2
        variance = float(np.mean(nearest.variances)) / nearest.dimensions
        parts = [samples.real, samples.imag][: nearest.dimensions]
        margin = 2 * math.sqrt(variance) + 0.02 * max(map(np.ptp, parts))
        lows = [float(part.min()) - margin for part in parts]
        spans = [float(np.ptp(part)) + 2 * margin for part in parts]
        most = min(_MAX_NODES[planar], int((_TABLE_VALUES / branches) ** (1 / len(parts))))
        spacing = max(math.sqrt(variance) / (4 if planar else 32), max(spans) / (most - 1))
        axes = [
            low + spacing * np.arange(math.ceil(span / spacing) + 1)
            for low, span in zip(lows, spans, strict=True)
        ]
        nodes = axes[0] + (1j * axes[1][:, None] if planar else np.zeros((1, 1)))
        variances = np.full(branches, max(variance, 4 * spacing**2) * nearest.dimensions)
        base = Gaussian(nearest.means, variances, nearest.dimensions)
        missed = model.log_likelihoods(nodes.ravel()) - base.log_likelihoods(nodes.ravel())
        table = np.maximum(missed, -1e6).astype(np.float32).reshape(*nodes.shape, branches)
        return cls.of(base)._replace(table=table, corner=complex(*lows), spacing=spacing)

    @property
    def means(self) -> Array:
        return self.gaussian[0] + 1j * self.gaussian[1]

    def log_likelihoods(self, trellis: Trellis, samples: Array) -> Array:
        """Shape (n, branches). A sample that is not finite gives zeros."""
        values = np.nan_to_num(samples).astype(
            np.complex64 if np.iscomplexobj(samples) else np.float32
        )
        rows = np.empty((len(values), trellis.branches), np.float32)
        evaluate(trellis, self, values, np.isfinite(samples).astype(np.float32), len(values), rows)
        return rows


@jit
def evaluate(
    trellis: Any, metric: BranchMetric, samples: Array, trust: Array, count: int, rows: Array
) -> None:
    """Fill `rows` with the log-likelihoods of the first `count` samples, each times its trust.

    Outside a table its edge decides, and all branches grow less likely alike.
    """
    heights, widths = metric.table.shape[:2]
    low, high = np.complex64(-_FAR), np.complex64(_FAR)
    if widths:
        low = np.complex64(metric.corner)
        high = np.complex64(low + metric.spacing * complex(widths - _EDGE, max(heights - _EDGE, 0)))
    is_fine = heights == 1 and metric.spacing**2 * metric.gaussian[2, 0] < _FINE
    _evaluate_gaussians(trellis, metric, samples[:count], trust, low, high, is_fine, rows)
    if widths and not is_fine:
        _add_table(trellis, metric, samples[:count], trust, low, high, rows)


@jit_inner
def _evaluate_gaussians(
    trellis: Any,
    metric: BranchMetric,
    samples: Array,
    trust: Array,
    low: Any,
    high: Any,
    add_nearest_node: bool,
    rows: Array,
) -> None:
    gaussian, branches, tile = metric.gaussian, trellis.branches, trellis.tile
    density, precision = np.float32(1 / metric.spacing), gaussian[2, 0]
    for t in range(len(samples)):
        real = min(max(samples[t].real, low.real), high.real)
        imaginary = min(max(np.float32(samples[t].imag), low.imag), high.imag)
        for first in range(0, branches, tile):
            off = load(gaussian, first, tile) - real
            distance = off * off
            if np.iscomplexobj(samples):
                off = load(gaussian, branches + first, tile) - imaginary
                distance = distance + off * off
            distance = distance * load(gaussian, 2 * branches + first, tile)
            peak = load(gaussian, 3 * branches + first, tile)
            value = peak - distance
            if metric.tail_precision:
                tail = peak + metric.tail_level - distance * metric.tail_precision
                larger = maximum(value, tail)
                ratio = exp(maximum(value + tail - larger - larger, -30.0))
                value = larger + ratio * (0.98749 + ratio * (ratio * 0.11467 - 0.40901))  # log1p
            if add_nearest_node:
                node = np.int32((real - low.real) * density + np.float32(0.5))
                value = value + load(metric.table, node * branches + first, tile)
                if real != samples[t].real:
                    value = value - precision * (real - samples[t].real) ** 2
            store(rows, t * branches + first, value * trust[t])


@jit_inner
def _add_table(
    trellis: Any,
    metric: BranchMetric,
    samples: Array,
    trust: Array,
    low: Any,
    high: Any,
    rows: Array,
) -> None:
    table, branches, tile = metric.table, trellis.branches, trellis.tile
    is_planar, line = np.iscomplexobj(samples) and len(table) > 1, table.shape[1] * branches
    density, precision = np.float32(1 / metric.spacing), metric.gaussian[2, 0]
    for t in range(len(samples)):
        column, across, beyond = _locate(samples[t].real, low.real, high.real, density)
        node, up = column * branches, np.float32(0)
        if is_planar:
            row, up, above = _locate(samples[t].imag, low.imag, high.imag, density)
            node, beyond = node + row * line, beyond + above
        for first in range(0, branches, tile):
            left = load(table, node + first, tile)
            missed = left + (load(table, node + branches + first, tile) - left) * across
            if is_planar:
                left = load(table, node + line + first, tile)
                upper = left + (load(table, node + line + branches + first, tile) - left) * across
                missed = missed + (upper - missed) * up
            if beyond:
                missed = missed - beyond * precision
            at = t * branches + first
            store(rows, at, load(rows, at, tile) + missed * trust[t])


@jit_inner
def evaluate_moved(
    metric: BranchMetric,
    points: Array,
    moves: Array,
    samples: Array,
    trust: Array,
    count: int,
    rows: Array,
) -> None:
    """As `evaluate` for a metric with a table, after each branch's density has been moved by its
    `points` times the `moves` of the taps.

    Every branch then reads the table at a place of its own, which vector lanes cannot do.
    """
    gaussian, table = metric.gaussian, metric.table
    heights, widths = table.shape[:2]
    for branch in range(len(points)):
        shift = 0j
        for k in range(len(moves)):
            shift += points[branch, k] * moves[k]
        for t in range(count):
            place = (samples[t] - shift - metric.corner) / metric.spacing
            column, across, _ = _locate(place.real, 0.0, widths - _EDGE, 1.0)
            line, up, _ = _locate(place.imag, 0.0, max(heights - _EDGE, 0.0), 1.0)
            missed = 0.0
            for step in range(min(heights, 2)):
                left, right = (
                    table[line + step, column, branch],
                    table[line + step, column + 1, branch],
                )
                missed += (left + (right - left) * across) * (up if step else 1 - up)
            off = samples[t] - complex(gaussian[0, branch], gaussian[1, branch])
            distance = gaussian[2, branch] * (off.real**2 + off.imag**2)
            rows[t, branch] = (gaussian[3, branch] - distance + missed) * trust[t]


@jit_inner
def _locate(value: Any, low: Any, high: Any, density: Any) -> tuple[Any, Any, Any]:
    """The node below `value`, the way on to the next, and its squared distance from the axis."""
    inside = min(max(value, low), high)
    place = (inside - low) * density
    node = np.int32(place)
    return np.int64(node), np.float32(place - np.floor(place)), (value - inside) ** 2
