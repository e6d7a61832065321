"""Array types, the two kinds of sample, and the arithmetic that all stages share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .checks import one_of

Array = NDArray[Any]
Pair = tuple[int, int]
Shapes = list[tuple[int, ...]]

_SAMPLE_TYPES = {"float": np.float32, "complex": np.complex64}

TINY = 1e-30  # Keeps a quotient or a logarithm defined. It decides nothing.
# The least noise power, relative to the signal's (−50 dB). Below it, float32 rounding would
# dominate.
NOISE_FLOOR = 1e-5

GOLDEN = (5**0.5 - 1) / 2  # Its multiples spread evenly between 0 and 1, in step with no period.


def sample_type(name: str, value: str) -> np.dtype[Any]:
    """The NumPy type for the parameter `name`, whose value is "float" or "complex"."""
    return np.dtype(_SAMPLE_TYPES[one_of(name, value, _SAMPLE_TYPES)])


def finite_numbers(name: str, values: Any) -> Array:
    """The parameter `name` as a complex array."""
    try:
        numbers = np.array(values, complex)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    if not np.isfinite(numbers).all():
        raise ValueError(f"{name} must hold finite numbers, not {values!r:.60}")
    return numbers


def as_rows(name: str, values: Any, width: int, input_type: str) -> Array:
    """The parameter `name` with a row of `width` numbers for each symbol."""
    array = np.asarray(values)
    if array.dtype.kind not in "biufc" or array.ndim == 0:
        raise ValueError(f"{name} must be an array of numbers")
    if array.dtype.kind == "c" and input_type != "complex":
        raise ValueError(f'the {name} are complex: pass input_type="complex"')
    if array.size % width or array.shape[1:] not in ((), (width,)):
        raise ValueError(f"{name} must hold {width} for each symbol, not shape {array.shape}")
    with np.errstate(over="ignore"):
        return np.ascontiguousarray(array, _SAMPLE_TYPES[input_type]).reshape(-1, width)


def power(values: Array) -> Array:
    """|values|², without a square root."""
    return values.real**2 + values.imag**2 if np.iscomplexobj(values) else values**2


def as_parts(values: Array) -> Array:
    """(..., n) complex numbers as (..., 2n) real parts. Real numbers stay as they are."""
    values = np.ascontiguousarray(values)
    return values.view(values.real.dtype)


def from_parts(parts: Array, like: Array) -> Array:
    """Undo `as_parts`, where `like` is complex."""
    parts = np.ascontiguousarray(parts, float)
    return parts.view(complex) if np.iscomplexobj(like) else parts


def real_matrix(matrix: Array, complex_input: bool = True) -> Array:
    """The real matrix that acts on parts as `matrix` does on numbers."""
    if not np.iscomplexobj(matrix):
        return matrix
    whole = np.empty((2 * len(matrix), 2 * matrix.shape[1]))
    whole[::2, ::2], whole[::2, 1::2] = matrix.real, -matrix.imag
    whole[1::2, ::2], whole[1::2, 1::2] = matrix.imag, matrix.real
    return whole if complex_input else whole[:, ::2].copy()


def average(values: Array, weights: Array) -> Array:
    """The weighted mean along the first axis."""
    return weights @ values / weights.sum()


def grouped_sums(groups: Array, weights: Array, values: Array, size: int = 0) -> Array:
    """The sum of weight times value in each of at least `size` groups."""
    sums = np.bincount(groups, weights * values.real, size)
    if np.iscomplexobj(values):
        return sums + 1j * np.bincount(groups, weights * values.imag, size)
    return sums
