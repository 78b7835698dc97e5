"""The transfer matrix of a descriptor system, from its equations as they were given."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._linalg.arrays import EPS, Array, power_of_two
from .._linalg.rank import RankDecisions
from .._linalg.tolerances import DEFAULT_TOL, SAME_MODE
from .elimination import Tableau
from .equations import peaks
from .pencil import (
    RESPONSE_AGREEMENT,
    Pencil,
    in_fitted_units,
    points_near,
    require_square,
    rounded_up,
)
from .response import Fractions
from .scaling import in_state_units
from .system import System
from .zeros import kronecker_structure

# In a comparison of responses, no value counts as smaller than this fraction of the largest, so
# that the rounding of the largest passes.
FAINT_RESPONSE = 1e-8
# A value that magnifies rounding more than this is sought in the explicit forms too.
SENSITIVE_VALUE = 1e5

_AT_A_POLE = complex(np.inf, np.nan)  # python-control's value


class Values(NamedTuple):
    """Values as (points, outputs, inputs), and how far a unit relative error moves them."""

    values: Array
    errors: Array


def values_at(system: System, points: Array) -> Array:
    """The transfer matrix of a regular system, as (outputs, inputs, points).

    Far above or below all poles, zE - A may be singular to working precision. The explicit form in
    z then serves, or that in 1 / z, which also holds the gain at rest.
    """
    require_square(system.leading)
    scaled, units = in_fitted_units(system, DEFAULT_TOL)
    points, rest = points / units.rate, float(system.discrete)
    values, errors = solved_at(scaled, points)
    for slow in (False, True):
        # Rounding must not hide an integrator, nor make one up.
        errors[slow & (points == rest)] = np.inf
        doubtful = (np.isinf(errors) | (errors > SENSITIVE_VALUE * abs(values))).any(axis=(1, 2))
        if not doubtful.any():
            continue
        pencil, at = Pencil.of(scaled, RankDecisions()), points[doubtful]
        if slow:
            with np.errstate(divide="ignore", invalid="ignore"):
                pencil, at = pencil.shifted(rest).reciprocal(), 1 / (at - rest)
        new = explicit_at(pencil.regular().explicit(), len(pencil.states), at, len(pencil.inputs))
        better = (new.errors < errors[doubtful]) | np.isinf(errors[doubtful])
        values[doubtful] = np.where(better, new.values, values[doubtful])
        errors[doubtful] = np.where(better, new.errors, errors[doubtful])
    finite = np.isfinite(values)
    values = np.where(finite, values, 0) * units.outputs[:, None] / units.inputs
    return np.moveaxis(np.where(finite, values, _AT_A_POLE), 0, -1)


def solved_at(system: System, points: Array) -> Values:
    """The values by plain solves with refinement, for errors relative to each entry."""
    (A, B, C, D), E = system.matrices, system.leading
    a, b, c, d = map(abs, system.matrices)
    values = np.full((len(points), *D.shape), _AT_A_POLE)
    errors = np.full(values.shape, np.inf)
    if not len(A) or not D.size:
        values[:], errors[:] = D, d
        return Values(values, errors)
    for k, z in enumerate(points):
        terms = abs(z * E) + a
        rows = power_of_two(peaks(terms))[:, None]
        factors, order, singular = lapack.zgetrf((z * E - A) / rows)
        if singular:
            continue
        x, residual = np.zeros(B.shape, complex), B
        for _ in range(3):  # the later passes make the small entries accurate too
            x += lapack.zgetrs(factors, order, residual / rows)[0]
            residual = B + A @ x - z * (E @ x)
        seen = abs(lapack.zgetrs(factors, order, C.T + 0j, trans=1)[0] / rows).T
        values[k] = D + C @ x
        errors[k] = d + c @ abs(x) + seen @ (b + terms @ abs(x) + abs(residual) / EPS)
    return Values(values, np.where(np.isfinite(values), errors, np.inf))


def explicit_at(
    form: Tableau, n: int, points: Array, inputs: int, units: Array | None = None
) -> Values:
    """The values of a `Pencil.explicit` with n states, for so many inputs. Points may be inf.

    Given `units` of the states, they are those of a solve in these, without refinement.
    """
    layers, far = form.value[:, :, : n + inputs], ~np.isfinite(points)
    (A, B), (C, D) = (np.hsplit(rows, [n]) for rows in np.vsplit(layers[0], [n]))
    system = System(A, B, C, D, False)
    values, errors = solved_at(system, np.where(far, 1, points))
    if units is not None:
        system = in_state_units(system, 1 / units)
        for k in np.flatnonzero(np.isfinite(errors).all(axis=(1, 2))):
            with suppress(np.linalg.LinAlgError):
                values[k] = system.at(points[k])
    terms = layers[1:, n:, n:]
    for power in np.flatnonzero(terms.any(axis=(1, 2))):
        term = np.where(far, 1, points)[:, None, None] ** (power + 1) * terms[power]
        values, errors = values + term, errors + abs(term)
    values[far], errors[far] = np.where(terms.any(axis=0), _AT_A_POLE, D), abs(D)
    return Values(values, errors)


def to_fractions(system: System, poles: Array) -> tuple[Fractions, list[str]]:
    """Each entry of the transfer matrix from its zeros and `poles`, and any doubt about them."""
    (_, B, C, D), discrete = system.matrices, system.discrete
    numerators, denominators = np.empty((2, *D.shape), object)
    misfit = 0.0
    for i, j in np.ndindex(D.shape):
        entry = system.replace(B=B[:, [j]], C=C[[i]], D=D[[i]][:, [j]])
        found = kronecker_structure(entry, DEFAULT_TOL)
        if not found.rank:
            numerators[i, j], denominators[i, j] = np.zeros(1), np.ones(1)
            continue
        zeros, kept = _without_common(found.finite_zeros, poles, discrete)
        points = points_near(np.r_[zeros, poles], discrete)
        wanted = values_at(entry, points)[0, 0]
        # As logarithms, long products do not overflow.
        logs = np.log(points[:, None] - zeros).sum(1) - np.log(points[:, None] - kept).sum(1)
        peak = abs(wanted).argmax()
        got = wanted[peak] * np.exp(logs - logs[peak])
        sizes = abs(wanted) + FAINT_RESPONSE * abs(wanted[peak])
        misfit = max(misfit, np.max(abs(got - wanted) / sizes))
        numerators[i, j] = (wanted[peak] * np.exp(-logs[peak])).real * _polynomial(zeros)
        denominators[i, j] = _polynomial(kept)
    doubt = (
        "The poles and zeros are so far apart that the transfer function is off by "
        f"{rounded_up(misfit or EPS)} relative to its size. For its values, call the system itself "
        "or frequency_response."
    )
    doubts = [] if misfit <= RESPONSE_AGREEMENT else [doubt]
    return Fractions(numerators, denominators, discrete), doubts


def _without_common(zeros: Array, poles: Array, discrete: bool) -> tuple[Array, Array]:
    """The zeros and the poles that do not cancel each other."""
    kept = []
    for zero in zeros:
        distances = abs(poles - zero)
        if distances.min(initial=np.inf) <= SAME_MODE * abs(zero - discrete):
            poles = np.delete(poles, distances.argmin())
        else:
            kept.append(zero)
    return np.array(kept, complex), poles


def _polynomial(roots: Array) -> Array:
    return np.atleast_1d(np.poly(roots)).real
