"""The SLICOT routines that the package uses; the one module that imports slycot.

The wrappers copy their arguments (SLICOT overwrites Fortran-ordered input), accept empty
dimensions, and raise `numpy.linalg.LinAlgError` for callers to explain or recover from.
"""

from typing import Any

import numpy as np
import slycot
from slycot import _wrapper
from slycot.exceptions import SlycotError

from .arrays import Array, frobenius, symmetric


def call(name: str, *args: Any, **options: Any) -> Any:
    """Run the slycot routine of this name on copies of the arrays among `args`."""
    try:
        return getattr(slycot, name)(*_copies(args), **options)
    except SlycotError as error:
        raise np.linalg.LinAlgError(f"{name} failed") from error


def _call_fortran(name: str, *args: Any, **options: Any) -> Any:
    """As `call`, below the layer of slycot that turns some failures into Python warnings.

    Catching those would change the warning filters, which all threads share. That layer is
    private to slycot, so a test compares the signatures with those that this module assumes.
    """
    return _succeeded(name, getattr(_wrapper, name)(*_copies(args), **options))


def _succeeded(name: str, results: tuple[Any, ...]) -> tuple[Any, ...]:
    if results[-1]:
        raise np.linalg.LinAlgError(f"{name} failed")
    return results[:-1]


def _copies(args: tuple[Any, ...]) -> list[Any]:
    return [
        _finite(value.astype(float, order="F")) if isinstance(value, np.ndarray) else value
        for value in args
    ]


def _finite(matrix: Array) -> Array:
    """The matrix, unless it would send an iteration of SLICOT's into an endless loop."""
    if not frobenius(matrix) < np.inf:
        raise np.linalg.LinAlgError("the computation overflowed")
    return matrix


def _domain(discrete: bool) -> str:
    return "D" if discrete else "C"


def reachable_basis(A: Array, B: Array, threshold: float) -> tuple[Array, int]:
    """Orthogonal Z, and how many of its first columns span the reachable subspace of (A, B).

    Blocks of the staircase below the absolute `threshold` count as zero.
    """
    directions, strengths, _ = np.linalg.svd(B, full_matrices=False)
    B = (directions * strengths)[:, strengths > threshold]
    n, m = B.shape
    if m in (0, n):
        return np.eye(n), m
    # SLICOT's tolerance is relative to the Frobenius norm of B in the first step and of A in
    # the others. Which subspace is reached does not depend on a shift of A.
    size_A, size_B = np.linalg.norm(A), np.linalg.norm(B)
    if size_A < size_B:
        A = A + np.copysign(size_B / np.sqrt(n), np.trace(A)) * np.eye(n)
        size_A = np.linalg.norm(A)
    result = call("ab01nd", n, m, A, B, jobz="I", tol=threshold / size_A, ldwork=64 * max(n, 3 * m))
    return result[5], int(result[2])


def riccati_schur(
    A: Array, G: Array, Q: Array, discrete: bool, stabilizing: bool
) -> tuple[Array, Array, Array, Array]:
    """Solve the filter Riccati equation with G = C' inv(R) C, by a Hamiltonian Schur form.

    After P come the leading blocks of the Schur vectors and of the form, and that one's roots.
    """
    n, dico = len(A), _domain(discrete)
    # The symplectic matrix is formed so that the QR algorithm finds the wanted roots first. They
    # are then its unstable ones.
    sort = "S" if stabilizing != discrete else "U"
    # Small designs feel the cost of `_call_fortran`. Only G and Q would be overwritten.
    G, Q = _finite(G).copy("F"), Q.copy("F")
    results = _wrapper.sb02md(dico, n, A.T, G, Q, "D", "U", "G", sort, 128 * n)
    _, P, _, real, imaginary, T, U = _succeeded("sb02md", results)
    return P, U[:n, :n].copy("F"), T[:n, :n].copy("F"), _complex(real, imaginary)[:n]


def _complex(real: Array, imaginary: Array) -> Array:
    values = real.astype(complex)  # a third of the overhead of arithmetic
    values.imag = imaginary
    return values


def riccati_pencil(
    A: Array, C: Array, Q: Array, R: Array, S: Array, discrete: bool, stabilizing: bool
) -> Array:
    """Solve the filter Riccati equation by the extended pencil, which inverts neither A nor R."""
    m, n = C.shape
    return _call_fortran(
        "sb02od_n",
        *(_domain(discrete), n, m, A.T, C.T, Q, R, S),
        jobl="N",
        sort="S" if stabilizing else "U",
        tol=np.finfo(float).tiny,  # the caller checks the solution, however small R is
        ldwork=64 * (2 * n + m) + 32,
    )[1]


def generalized_riccati(
    A: Array, E: Array, C: Array, Q: Array, R: Array, S: Array, discrete: bool, stabilizing: bool
) -> tuple[Array, bool]:
    """As `riccati_pencil`, with an E that is not inverted; and whether SLICOT doubts the result."""
    m, n = C.shape
    options = _domain(discrete), "U", "N", "N", "S" if stabilizing else "U", "R"
    _, X, *_, doubted = _call_fortran(
        "sg02ad_bn", *options, n, m, A.T, E.T, C.T, Q, R, S, 0.0, 64 * (2 * n + m) + 32
    )
    return X, bool(doubted)


def lyapunov(A: Array, Q: Array, discrete: bool, vectors: Array | None = None) -> Array:
    """X with A X A' - X + Q = 0 (discrete) or A X + X A' + Q = 0 (continuous).

    With `vectors`, the equation's matrix is ``vectors @ A @ vectors.T`` and A is its Schur form.
    """
    if not len(A):
        return np.zeros((0, 0))
    return symmetric(lyapunov_and_poles(A, _finite(symmetric(Q)), discrete, vectors)[0])


def lyapunov_and_poles(
    A: Array, Q: Array, discrete: bool, vectors: Array | None = None
) -> tuple[Array, Array]:
    """`lyapunov` for a symmetric Q. Without `vectors`, also the eigenvalues of A, unbalanced."""
    n, (U, fact) = len(A), (A, "N") if vectors is None else (vectors, "F")
    results = _wrapper.sb03md(  # which copies its arguments
        _domain(discrete), n, _finite(A), U, Q, "X", fact, "T", 2 * n * n + 64 * n
    )
    _, _, X, scale, _, _, real, imaginary = _succeeded("sb03md", results)
    return X / -scale, _complex(real, imaginary)


def generalized_lyapunov(A: Array, E: Array, Q: Array, discrete: bool) -> Array:
    """X with A X A' - E X E' + Q = 0 (discrete) or A X E' + E X A' + Q = 0 (continuous)."""
    options = _domain(discrete), "X", "N", "T", "U"
    *_, X, scale = _call_fortran("sg03ad", *options, len(A), A, E, A, A, symmetric(Q))[:6]
    return symmetric(X) / -scale


def lyapunov_factor(T: Array, B: Array) -> Array:
    """F with T F F' + F F' T' + B B' = 0, for a stable Schur form T and no more columns in B.

    SB03OD's discrete form errs where a complex pair of poles gets no noise, so it has no wrapper.
    """
    n, m = B.shape
    if not B.size:
        return B
    square = np.pad(B, ((0, 0), (0, n - m)))
    F, scale, *_ = _call_fortran(
        "sb03od", "C", n, n, T, np.eye(n), square, fact="F", trans="T", ldwork=64 * n
    )
    return np.triu(F) / scale


def left_fraction(A: Array, C: Array, tol: float) -> tuple[Array, Array, Array]:
    """N, row-reduced D and its row degrees, with D(s) C = N(s) (sI - A) and (C, A) observable.

    Coefficients are indexed as (power, row, column), lowest power first.
    """
    p, n = C.shape
    if not n or not p:
        return np.zeros((1, p, n)), np.eye(p)[None], np.zeros(p, int)
    left, strengths, right = np.linalg.svd(C)
    if p >= n and strengths[-1] > tol / n * strengths[0]:
        # TB03AD answers wrongly where the outputs show the whole state at once.
        inverse, picked = right.T / strengths @ left[:, :n].T, np.eye(p, n)
        D = np.array([np.vstack([-A @ inverse, left[:, n:].T]), picked @ inverse])
        return np.array([picked, 0 * picked]), D, (np.arange(p) < n).astype(int)
    wide = max(n, p)
    arrays = A, np.eye(n, wide), np.pad(C, ((0, wide - p), (0, 0))), np.zeros((wide, wide))
    *_, degrees, denominator, numerator, _ = call(
        "tb03ad", n, n, p, *arrays, "L", tol=tol, ldwork=(wide + 8) ** 2
    )
    both = np.zeros((degrees.max() + 1, p, n + p))
    for row, degree in enumerate(degrees):
        both[: degree + 1, row] = np.vstack([numerator[row, :n], denominator[row]]).T[degree::-1]
    return both[:, :, :n], both[:, :, n:], degrees.astype(int)
