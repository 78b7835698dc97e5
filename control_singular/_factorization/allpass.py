"""All-pass multipliers, which change a left factor and keep its spectrum.

A constant one is a rotation. The others come from `input_normal`, the all-pass system that shares
a stable system's poles.
"""

import numpy as np
import scipy.linalg

from .._errors import NoSolutionError
from .._linalg.arrays import EPS, Array, instability, largest
from .._linalg.lyapunov import ClosedLoop
from .._linalg.square_root import triangularizing
from .._linalg.sylvester import sylvester
from .._systems.connections import static
from .._systems.scaling import choose_units, in_state_units, state_units
from .._systems.system import System
from .._systems.zeros import real_form, zero_dynamics

# A singular value above this counts towards a rank that only fixes a normal form.
CLEAR_RANK = 1e-6


def rotated(factor: System, rotation: Array) -> System:
    """`factor` times a constant matrix."""
    return factor.replace(B=factor.B @ rotation, D=factor.D @ rotation)


def normalizing_rotation(factor: System) -> Array:
    """The orthogonal Q that makes a factor of full column rank unique, as `factor` times Q.

    The first independent rows of the impulse response become lower triangular with a positive
    diagonal. So where D is invertible, it becomes a Cholesky factor.
    """
    A, B, C, D, _ = choose_units(factor).apply(factor)
    response = D / (largest(B, D) or 1.0)
    for _ in range(len(A)):
        if np.count_nonzero(np.linalg.svd(response, compute_uv=False) > CLEAR_RANK) == D.shape[1]:
            break
        B = B / (largest(B) or 1.0)
        response, B = np.vstack([response, C @ B]), A @ B
    return triangularizing(response)


def input_normal(system: System) -> tuple[Array, System]:
    """L, and a square all-pass system U with Gramian I, such that A L = L U.A and B = L U.B.

    So L L' is the reachability Gramian. This is Hammarling's recursion. SLICOT's SB03OD does
    not return U, and to compute U afterwards would invert L, which is often nearly singular.
    """
    (n, m), discrete = system.B.shape, system.discrete
    if not n:
        return np.zeros((0, 0)), system.replace(C=np.zeros((m, 0)), D=np.eye(m))
    T, Z = scipy.linalg.schur(system.A)
    triangle, turns = scipy.linalg.rsf2csf(T, np.eye(n), check_finite=False)
    B, negligible = Z.T @ system.B, EPS**6 * largest(system.B)
    # U is a cascade of sections, and grows from the last state to the first. The states without
    # noise get no section.
    L, U = np.zeros((n, n)), np.zeros((n + m, n + m))
    U[n:, n:], end, last = np.eye(m), n, n
    while end:
        start = end - 2 if end > 1 and T[end - 1, end - 2] else end - 1
        if largest(B[start:end]) > negligible:
            root, (a, b, c, d, _) = _section(T[start:end, start:end], B[start:end], discrete)
            coupling, B, new = T[:start, start:end] @ root, B[:start], slice(last - len(a), last)
            constant = B @ b.T + (coupling @ a.T if discrete else coupling)
            form = triangle[:start, :start], turns[:start, :start]
            upper = sylvester(form, a.T, constant, discrete)
            B = B @ d.T + (T[:start, :start] @ upper + coupling if discrete else upper) @ c.T
            L[:start, new], L[start:end, new] = upper, root
            U[new], U[n:] = b @ U[n:], d @ U[n:]
            U[new, new], U[n:, new], last = a, c, new.start
        end = start
    states = slice(last, n)
    allpass = System(U[states, states], U[states, n:], U[n:, states], U[n:, n:], discrete)
    return Z @ L[:, states], allpass


def _section(A: Array, B: Array, discrete: bool) -> tuple[Array, System]:
    """`input_normal` for one real pole or one conjugate pair."""
    order, m = B.shape
    if instability(np.linalg.eigvals(A), discrete).max() >= -4 * EPS * discrete:
        raise NoSolutionError(
            "the poles are so sensitive that rounding carries one across the stability boundary. "
            "Polynomials of high degree cause this: build the model from StateSpace sections."
        )
    # The Gramian is K W W' K' with K = [B, (A - trace) B] and a W known in closed form. A QR
    # factorization of K W gives its root, and a and b too, without dividing by that root.
    trace, determinant = np.trace(A), np.linalg.det(A)
    if order == 1:
        krylov, companion = B, A
        weight = np.atleast_2d((1 - trace) * (1 + trace) if discrete else -2 * trace) ** -0.5
    else:
        krylov = np.hstack([B, (A - trace * np.eye(2)) @ B])
        companion = np.array([[trace, -determinant], [1.0, 0.0]])
        if discrete:
            ends = 1 + determinant + np.array([-trace, trace])
            weight = np.array([[1.0, 1.0], [1.0, -1.0]]) / np.sqrt(2 * (1 - determinant) * ends)
        else:
            weight = np.diag(1 / np.sqrt(-2 * trace * np.array([1.0, determinant])))
    orthogonal, triangle = np.linalg.qr((krylov @ np.kron(weight, np.eye(m))).T)
    normal = np.linalg.solve(weight, np.hstack([companion @ weight, np.eye(order, 1)]))
    a = orthogonal.T @ np.kron(normal[:, :order], np.eye(m)) @ orthogonal
    b = orthogonal.T @ np.kron(normal[:, order:], np.eye(m))
    if not discrete:
        return triangle.T, System(a, b, -b.T, np.eye(m), False)
    complement = np.linalg.qr(np.hstack([a, b]).T, mode="complete")[0][:, order:].T
    return triangle.T, System(a, b, complement[:, :order], complement[:, order:], True)


def series(last: System, first: System) -> System:
    """The product ``last * first``."""
    A = np.block([[last.A, last.B @ first.C], [np.zeros((first.order, last.order)), first.A]])
    B, C = np.vstack([last.B @ first.D, first.B]), np.hstack([last.C, last.D @ first.C])
    return System(A, B, C, last.D @ first.D, last.discrete)


def time_reversed(factor: System) -> System:
    """A stable left factor of the transposed spectrum: the same process, run backwards."""
    factor = in_state_units(factor, state_units(factor))
    L, (a, b, c, d, discrete) = input_normal(factor)
    C, D = factor.C @ L, factor.D
    if discrete:
        return System(a.T, c.T, C @ a.T + D @ b.T, C @ c.T + D @ d.T, True)
    return System(a.T, c.T, C + D @ b.T, D, False)


def truncated(system: System, threshold: float, most: int | None = None) -> System:
    """A stable system without its Hankel singular values up to `threshold`, with Gramian I."""
    L, allpass = input_normal(system)
    normal = system.replace(A=allpass.A, B=allpass.B, C=system.C @ L)
    return observed_part(normal, threshold, most)


def observed_part(normal: System, threshold: float, most: int | None = None) -> System:
    """`truncated`, for a system whose reachability Gramian is I already."""
    if not normal.order:
        return normal
    factor = ClosedLoop(normal.A.T, normal.discrete).factor(normal.C.T)
    directions, values, _ = np.linalg.svd(factor)
    order = np.count_nonzero(values[:most] > threshold)
    return normal if order == normal.order else normal.project(directions[:, :order])


def with_poles(poles: Array, discrete: bool) -> System:
    """The scalar all-pass system with these stable poles, which come in conjugate pairs."""
    allpass = static(np.eye(1), discrete)
    for pole in poles[poles.imag >= 0]:
        A = real_form(pole)
        allpass = series(_section(A, np.eye(len(A), 1), discrete)[1], allpass)
    return allpass


def split_unstable_zero(scaled: System, zero: complex) -> tuple[System, System]:
    """A factor of full column rank as a product: one with `zero` mirrored, and an inner one."""
    X, U, Z = zero_dynamics(scaled, zero, scaled.D.shape[1])
    # In reversed time the zero's dynamics are stable.
    A, B = (np.linalg.inv(Z.T), np.linalg.solve(Z.T, U.T)) if scaled.discrete else (-Z.T, U.T)
    L, inner = input_normal(System(A, B, X, U[:0], scaled.discrete))
    return _quotient(scaled, inner, np.linalg.solve(L, X.T).T), inner


def with_zeros_mirrored(factor: System, zeros: Array) -> System:
    """A stable factor with one input, times the all-pass system that has these zeros as poles.

    Those poles cancel, so the product is projected on the poles of `factor`, in input-normal
    states. Flipping the zeros one by one would let each magnify the error in the next.
    """
    discrete = factor.discrete
    product = series(in_state_units(factor, state_units(factor)), with_poles(zeros, discrete))
    A, B, _, _, _ = with_poles(np.linalg.eigvals(factor.A), discrete)
    C = product.C @ sylvester(product.A, A.T, product.B @ B.T, discrete)
    return System(A, B, C, product.D, discrete)


def divided_by(system: System, inner: System) -> System:
    """`system` times inner~, for an `inner` with Gramian I whose zeros are zeros of `system`."""
    if not system.order or not inner.order:
        return rotated(system, inner.D.T)
    states = state_units(system)
    A, B, _, _, discrete = in_state_units(system, states)
    F = sylvester(A, inner.A.T, B @ inner.B.T, discrete)
    return _quotient(system, inner, states[:, None] * F)


def _quotient(system: System, inner: System, F: Array) -> System:
    """`divided_by`, given the covariance F of the two states."""
    A, B, C, D, discrete = system
    F, d = F @ inner.C.T, inner.D.T
    if discrete:
        return system.replace(B=A @ F + B @ d, D=C @ F + D @ d)
    return system.replace(B=F + B @ d, D=D @ d)
