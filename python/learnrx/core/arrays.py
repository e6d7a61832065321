"""Array types and the two kinds of sample."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .checks import one_of

Array = NDArray[Any]

_SAMPLE_TYPES = {"float": np.float32, "complex": np.complex64}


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


def power(values: Array) -> Array:
    """|values|², without a square root."""
    return values.real**2 + values.imag**2 if np.iscomplexobj(values) else values**2
