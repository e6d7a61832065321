"""The one form in which kernels evaluate every likelihood on a trellis."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, as_parts
from ..kernels import by_reference, jit_inner, jit_uncounted
from ..kernels.vectors import exp, load_tile, maximum, store_tile
from ..trellis import Trellis
from .base import Likelihood
from .gaussian import Gaussian

_EDGE = 1.01  # An axis is clamped at its node count less this, so that a next node always exists.
# Below this squared spacing times precision, in nats, a table needs no interpolation.
# Chosen by trial.
_FINE = 1e-3
TABLE_VALUES = 1 << 22  # The most log-likelihoods in one array: 16 MB.
# For real and for complex samples: the most nodes per axis, and the nodes wanted per noise
# deviation. They trade memory for accuracy.
_MAX_NODES, _NODES_PER_DEVIATION = (2048, 128), (32, 4)
# The grid extends beyond the examples by these noise deviations plus this share of their range.
# Chosen by trial.
_MARGIN = 2.0, 0.02
_LEAST_LOG = -1e6  # Stands for -inf, which cannot be interpolated.
# The coefficients of x, x² and x³ that give log(1 + x) within 0.001, for x from 0 to 1.
_LOG1P = 0.98749, -0.40901, 0.11467


@by_reference
class Table(NamedTuple):
    """A Gaussian for each branch, with heavy tails if need be, plus a grid of what that misses.

    A network of one input is a table, so any model costs the same to run. The Gaussian part
    keeps the grid smooth, and its means can be moved to follow a channel.
    """

    gaussian: Array  # (4, branches): real and imaginary mean, precision, log of the peak.
    tail_precision: float  # The precision of the heavy tail relative to the core; 0 for none.
    tail_level: float  # The log of the tail's peak relative to the core's.
    grid: Array  # (imaginary nodes, real nodes, branches), or empty.
    corner: complex  # The sample at `grid[0, 0]`.
    spacing: float  # The distance between nodes.

    @classmethod
    def of(cls, model: Gaussian) -> "Table":
        """`model`, exactly."""
        tail_precision, tail_level = model.tail()
        rows = [model.means.real, model.means.imag, model.precisions(), model.log_peaks()]
        no_grid = np.empty((0, 0, len(model.means)), np.float32)
        return cls(np.array(rows, np.float32), tail_precision, tail_level, no_grid, 0j, 1.0)

    @classmethod
    def tabulate(cls, model: Likelihood, nearest: Gaussian, samples: Array) -> "Table":
        """`model` on a grid that covers the `samples` that it was trained on, and a margin."""
        if model is nearest:
            return cls.of(nearest)
        branches, planar = len(nearest.means), nearest.dimensions == 2
        variance = float(np.mean(nearest.variances)) / nearest.dimensions
        parts = [samples.real, samples.imag][: nearest.dimensions]
        margin = _MARGIN[0] * math.sqrt(variance) + _MARGIN[1] * max(map(np.ptp, parts))
        corner = complex(*(float(part.min()) - margin for part in parts))
        spans = [float(np.ptp(part)) + 2 * margin for part in parts]
        most = min(_MAX_NODES[planar], int((TABLE_VALUES / branches) ** (1 / len(parts))))
        spacing = max(math.sqrt(variance) / _NODES_PER_DEVIATION[planar], max(spans) / (most - 1))
        axes = [spacing * np.arange(math.ceil(span / spacing) + 1) for span in spans]
        nodes = corner + axes[0] + (1j * axes[1][:, None] if planar else np.zeros((1, 1)))
        nodes = nodes if planar else nodes.real
        variances = np.full(branches, max(variance, 4 * spacing**2) * nearest.dimensions)
        base = Gaussian(nearest.means, variances, nearest.dimensions)
        missed = model.log_likelihoods(nodes.ravel()) - base.log_likelihoods(nodes.ravel())
        grid = np.maximum(missed, _LEAST_LOG).astype(np.float32).reshape(*nodes.shape, branches)
        return cls.of(base)._replace(grid=grid, corner=corner, spacing=spacing)

    def log_likelihoods(self, trellis: Trellis, samples: Array) -> Array:
        """Shape (n, branches). A sample that is not finite gives zeros."""
        valid = np.isfinite(samples)
        rows = np.empty((len(valid), trellis.branches), np.float32)
        values = by_part(np.where(valid, samples, 0))
        evaluate(trellis, self, values, valid.astype(np.float32), (0, len(rows)), rows)
        return rows

    def along(self, trellis: Trellis, values: Array, branches: Array) -> Array:
        """Each sample's log-likelihood on its own branch, as far as `TABLE_VALUES` allows."""
        count = min(len(branches), TABLE_VALUES // trellis.branches)
        rows = np.empty((count, trellis.branches), np.float32)
        evaluate(trellis, self, values, np.ones(count, np.float32), (0, count), rows)
        return rows.take(np.arange(0, rows.size, trellis.branches) + branches[:count])


def by_part(samples: Array) -> Array:
    """Samples (n,) as `evaluate` takes them."""
    return np.array(as_parts(samples[:, None]).T, np.float32, order="C")


@jit_uncounted
def evaluate(
    trellis: Any, table: Table, values: Array, trust: Array, span: tuple[int, int], rows: Array
) -> None:
    """Fill `rows` with the log-likelihoods of a `span` of samples, each times its trust.

    `values` has a row for each of their parts. Outside the grid its edge decides, and all branches
    grow less likely alike.
    """
    gaussian, grid, branches, tile = table.gaussian, table.grid, trellis.branches, trellis.tile
    (heights, widths), is_complex = grid.shape[:2], len(values) == 2
    left, bottom = np.float32(table.corner.real), np.float32(table.corner.imag)
    right = left + np.float32(table.spacing * (widths - _EDGE))
    top = bottom + np.float32(table.spacing * max(heights - _EDGE, 0))
    density, precision = np.float32(1 / table.spacing), gaussian[2, 0]
    is_fine = heights == 1 and table.spacing**2 * precision < _FINE
    start, count = np.uint64(span[0]), np.uint64(span[1] - span[0])
    tail_level, tail_precision = np.float32(table.tail_level), np.float32(table.tail_precision)
    for first in range(0, branches, tile):
        real = load_tile(gaussian, first, tile)
        imaginary = load_tile(gaussian, branches + first, tile)
        precisions = load_tile(gaussian, 2 * branches + first, tile)
        peaks = load_tile(gaussian, 3 * branches + first, tile)
        for t in range(count):
            x, y = values[0, start + t], values[len(values) - 1, start + t]
            if widths:
                x, y = min(max(x, left), right), min(max(y, bottom), top)
            distance = (real - x) * (real - x)
            if is_complex:
                distance += (imaginary - y) * (imaginary - y)
            distance *= precisions
            value = peaks - distance
            if tail_precision:
                tail = value + tail_level + distance * (np.float32(1) - tail_precision)
                larger = maximum(value, tail)
                ratio = exp(value + tail - larger - larger)
                value = larger + ratio * (_LOG1P[0] + ratio * (_LOG1P[1] + ratio * _LOG1P[2]))
            if is_fine:
                node = np.int32((x - left) * density + np.float32(0.5)) * branches + first
                beyond = x - values[0, start + t]
                value += load_tile(grid, node, tile) - precision * beyond * beyond
            store_tile(value * trust[start + t], rows, np.int64(t) * branches + first)
    for t in range(count if widths and not is_fine else np.uint64(0)):
        x, y = values[0, start + t], values[len(values) - 1, start + t]
        inside = min(max(x, left), right), min(max(y, bottom), top) if heights > 1 else y
        beyond = precision * ((x - inside[0]) * (x - inside[0]) + (y - inside[1]) * (y - inside[1]))
        column, across = _locate((inside[0] - left) * density)
        line, up = _locate((inside[1] - bottom) * density if heights > 1 else np.float32(0))
        for first in range(0, branches, tile):
            node = (line * widths + column) * branches + first
            place, value = np.int64(t) * branches + first, load_tile(grid, node, tile)
            value += (load_tile(grid, node + branches, tile) - value) * across
            if heights > 1:
                upper = load_tile(grid, node + widths * branches, tile)
                upper += (load_tile(grid, node + (widths + 1) * branches, tile) - upper) * across
                value += (upper - value) * up
            value = load_tile(rows, place, tile) + (value - beyond) * trust[start + t]
            store_tile(value, rows, place)


@jit_inner
def evaluate_moved(
    table: Table, shifts: Array, values: Array, trust: Array, span: tuple[int, int], rows: Array
) -> None:
    """As `evaluate` for a table with a grid, whose means have been moved by `shifts` (2, branches).

    Every branch then reads the grid at a place of its own, which vector lanes cannot do.
    """
    gaussian, grid, (heights, widths) = table.gaussian, table.grid, table.grid.shape[:2]
    for t in range(*span):
        sample = complex(values[0, t], values[-1, t] * (len(values) - 1))
        for branch in range(grid.shape[2]):
            shift = complex(shifts[0, branch], shifts[1, branch])
            place = (sample - shift - table.corner) / table.spacing
            column, across = _locate(np.float32(min(max(place.real, 0.0), widths - _EDGE)))
            line, up = _locate(np.float32(max(min(place.imag, heights - _EDGE), 0.0)))
            off = sample - complex(gaussian[0, branch], gaussian[1, branch])
            value = gaussian[3, branch] - gaussian[2, branch] * (off.real**2 + off.imag**2)
            for step in range(min(heights, 2)):
                near, far = grid[line + step, column, branch], grid[line + step, column + 1, branch]
                value += (near + (far - near) * across) * (up if step else 1 - up)
            rows[t - span[0], branch] = value * trust[t]


@jit_inner
def _locate(place: Any) -> tuple[Any, Any]:
    """The node below a place on an axis, and the way on to the next."""
    return np.int64(np.int32(place)), place - np.floor(place)
