"""Sums that run in vector lanes."""

import numpy as np

from ..arrays import Array
from .compilation import jit_inner
from .vectors import add_in_any_order


@jit_inner
def inner(left: Array, right: Array) -> complex:
    """The sum of conj(left) · right, in single precision."""
    real = imaginary = np.float32(0)
    for t in range(len(left)):
        product = left[t].conjugate() * right[t]
        real = add_in_any_order(real, product.real)
        imaginary = add_in_any_order(imaginary, product.imag)
    return complex(real, imaginary)
