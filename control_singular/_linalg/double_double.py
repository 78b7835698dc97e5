"""Arithmetic with 32 digits in each entry, whatever its size (Dekker, 1971).

A number is the unevaluated sum of two doubles. They are stored as the real and the imaginary part
of a complex array, so that indexing works as usual. Real arrays get ordinary arithmetic.
"""

import numpy as np

from .arrays import Array

_SPLITTER = 2.0**27 + 1


def nearest(x: Array) -> Array:
    """The sum of the two parts."""
    return x.real + x.imag


def difference(x: Array, y: Array) -> Array:
    """``x - y``."""
    if np.isrealobj(x):
        return x - y
    total = x - y  # both parts at once
    part = total - x
    lost = (x - (total - part)) - (y + part)
    total = _pair(total.real, lost.real + total.imag)
    return _pair(total.real, total.imag + lost.imag)


def product(x: Array, y: Array) -> Array:
    """``x * y``."""
    if np.isrealobj(x):
        return x * y
    (a, b), (c, d), high = _halves(x.real), _halves(y.real), x.real * y.real
    lost = ((a * c - high) + a * d + b * c) + b * d
    return _pair(high, lost + (x.real * y.imag + x.imag * y.real))


def quotient(x: Array, y: Array) -> Array:
    """``x / y``."""
    if np.isrealobj(x):
        return x / y
    first = x.real / y.real
    return _pair(first, nearest(difference(x, product(first + 0j, y))) / y.real)


def matrix_product(x: Array, y: Array) -> Array:
    """``x @ y``, for stacks of matrices."""
    if np.isrealobj(x):
        return x @ y
    total = product(x[..., :1], y[..., :1, :])
    for k in range(1, x.shape[-1]):
        if x[..., k].any() and y[..., k, :].any():
            total = difference(total, product(-x[..., [k]], y[..., [k], :]))
    return total


def _halves(x: Array) -> tuple[Array, Array]:
    """Two numbers of 26 bits that add up to x, so that their products are exact."""
    spread = _SPLITTER * x
    high = spread - (spread - x)
    return high, x - high


def _pair(high: Array, low: Array) -> Array:
    """The sum of two doubles, with the real part as close to it as can be (Knuth)."""
    result = np.empty(high.shape, complex)
    result.real = total = high + low
    part = total - high
    result.imag = (high - (total - part)) + (low - part)
    return result
