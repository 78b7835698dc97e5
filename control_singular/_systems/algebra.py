"""Sums, products and inverses of transfer matrices, proper or not, by python-control's rules.

A system with one input and one output, or a number, acts as a scalar.
"""

from functools import reduce
from typing import Any

import numpy as np
from control.exception import ControlDimension
from scipy.linalg import null_space

from .._errors import NoSolutionError, counted
from .._linalg.arrays import EPS, Array
from .._linalg.tolerances import DEFAULT_TOL
from .connections import between, in_feedback, in_series, inverse, side_by_side, static
from .decomposition import pencil_index, pencil_poles
from .minimal import minimal
from .pencil import SingularPencilError, points_near
from .response import Fractions, improper_at
from .system import System
from .values import solved_at


def add(left: System, right: System) -> System:
    """The sum. A scalar is added to every entry."""
    p, m = right.D.shape if _is_scalar(left) else left.D.shape
    left, right = (
        between(np.ones((p, 1)), term, np.ones((1, m))) if _is_scalar(term) else term
        for term in (left, right)
    )
    if left.D.shape != right.D.shape:
        raise ControlDimension(f"cannot add {_size(left)} and {_size(right)}")
    return between(np.tile(np.eye(p), 2), side_by_side(left, right), np.tile(np.eye(m), (2, 1)))


def subtract(left: System, right: System) -> System:
    """The difference."""
    return add(left, right.replace(C=-right.C, D=-right.D))


def multiply(left: System, right: System) -> System:
    """The product, in which the signal passes `right` first."""
    if _is_scalar(left) and len(right.D):
        left = side_by_side(*[left] * len(right.D))
    elif _is_scalar(right) and left.D.shape[1]:
        right = side_by_side(*[right] * left.D.shape[1])
    if left.D.shape[1] != len(right.D):
        raise ControlDimension(f"cannot multiply {_size(left)} by {_size(right)}")
    return in_series(right, left)


def divide(left: System, right: System) -> System:
    """`left` times the inverse of `right`."""
    return multiply(left, power(right, -1))


def power(system: System, exponent: Any) -> System:
    """A whole power of a square system."""
    if not isinstance(exponent, int | np.integer):
        raise ValueError(f"the exponent must be an integer; got {exponent!r}")
    if len(system.D) != system.D.shape[1]:
        raise ControlDimension(
            f"only a square system has an inverse or a power; got {_size(system)}"
        )
    if exponent < 0:
        message = "the system has no inverse: its transfer matrix is singular at every frequency"
        invertible = _regular(inverse(system), message, system)
        system = invertible if system.order else static(np.linalg.inv(system.D), system.discrete)
    identity = static(np.eye(len(system.D)), system.discrete)
    return reduce(in_series, [system] * abs(int(exponent)), identity)


def close_loop(forward: System, back: System, sign: float) -> System:
    """The feedback loop. A number in the return path of a square system is that times I."""
    p, m = forward.D.shape
    if _is_scalar(back) and not back.order and p == m:
        back = static(back.D * np.eye(p), back.discrete)
    if back.D.shape != (m, p):
        raise ControlDimension(f"cannot close a loop around {_size(forward)} with {_size(back)}")
    message = "the loop has no solution: its return difference is singular at every frequency"
    return _regular(in_feedback(forward, back, sign), message, forward, back)


def polynomial_system(terms: Array, discrete: bool) -> System:
    """A system whose transfer matrix is the sum of terms[j - 1] z^j."""
    _, p, m = terms.shape
    total = static(np.zeros((p, m)), discrete)
    for source, column in enumerate(terms.transpose(2, 1, 0)):
        # A chain of states holds the input and its derivatives, as far as they are needed.
        if degree := np.flatnonzero(column.any(axis=0)).max(initial=-1) + 1:
            B = -np.outer(np.eye(degree + 1)[0], np.eye(m)[source])
            C, E = np.pad(column[:, :degree], ((0, 0), (1, 0))), np.eye(degree + 1, k=-1)
            total = add(total, System(np.eye(degree + 1), B, C, np.zeros((p, m)), discrete, E))
    return total


def companion_system(given: Fractions) -> System:
    """A system for fractions n / d, proper or not, whose entries are their coefficients.

    For each it has u / d and the derivatives of that as states.
    """
    p, m = given.numerators.shape
    total = static(np.zeros((p, m)), given.discrete)
    for (row, column), top in np.ndenumerate(given.numerators):
        if top.any():
            bottom = given.denominators[row, column]
            n = max(len(top), len(bottom))
            A, B, C = np.eye(n, k=1), np.zeros((n, m)), np.zeros((p, n))
            A[-1, : len(bottom)], B[-1, column], C[row, : len(top)] = -bottom[::-1], 1, top[::-1]
            E = np.diag(np.r_[np.ones(n - 1), 0])
            total = add(total, System(A, B, C, np.zeros((p, m)), given.discrete, E))
    return total


def cancellation(dynamic: System, terms: Array, roots: Array) -> float:
    """The relative error that rounding leaves in `dynamic` plus a `polynomial_system`.

    It is taken on the time scale of the `roots`. Far below the poles, the two parts may cancel.
    """
    points = points_near(roots, dynamic.discrete)
    values, errors = solved_at(dynamic, points)
    sizes = abs(values + improper_at(terms, points)).max(axis=1, initial=0.0)
    errors = (errors + improper_at(abs(terms), abs(points))).max(axis=1, initial=0.0)
    return float(np.max(EPS * errors[sizes > 0] / sizes[sizes > 0], initial=0.0))


def minimal_polynomial(terms: Array, discrete: bool, tol: float) -> System:
    """`polynomial_system` with the fewest states. In 1 / z, its E is an ordinary system's A."""
    chains = polynomial_system(terms, discrete)
    N, B, C, D, _ = minimal(
        System(chains.leading, chains.B, chains.C, chains.D, False), tol, local=True
    )
    # A state that has no derivative, and enters none, is only a share of D.
    left, right = null_space(N.T, tol).T, null_space(N, tol)
    U, overlaps, V = np.linalg.svd(left @ right)
    single = overlaps > np.sqrt(tol)
    if single.any():
        rows = U.T[single] @ left
        idle, rest = right @ V[single].T / overlaps[single] @ rows, null_space(rows)
        N, B, C, D = rest.T @ N @ rest, rest.T @ (B - idle @ B), C @ rest, D - C @ idle @ B
    reduced = System(np.eye(len(N)), B, C, D, discrete, N)
    # Where the coefficients lie far apart, rounding turns poles at infinity into finite ones.
    return chains if len(pencil_poles(reduced, tol).complete) else reduced


def _regular(result: System, message: str, *operands: System) -> System:
    """`result`, unless its equations do not determine its state."""
    try:
        pencil_index(result, DEFAULT_TOL)
    except SingularPencilError:
        for operand in operands:
            pencil_index(operand, DEFAULT_TOL)  # the fault may be older
        raise NoSolutionError(message) from None
    return result


def _is_scalar(system: System) -> bool:
    return system.D.shape == (1, 1)


def _size(system: System) -> str:
    p, m = system.D.shape
    return f"a system with {counted(p, 'output')} and {counted(m, 'input')}"
