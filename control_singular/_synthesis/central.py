"""The central H-infinity controller of a regular plant, in either time domain and for any D11.

One Riccati equation turns the plant into another that has the same controllers below gamma, and
whose D21 is square and minimum-phase, so that y shows all of w. The same step on the transposed
plant gives u full command of z. A controller can then make z zero, and that is the central one.
These are the two J-spectral factorizations of Green, Glover, Limebeer and Doyle (1990).
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._linalg.arrays import EPS, Array, instability, largest, power_of_two, solve
from .._linalg.lyapunov import ClosedLoop
from .._linalg.square_root import row_norms
from .._linalg.tolerances import NEGLIGIBLE_COUPLING
from .._riccati.equation import Equation
from .._riccati.regular import RegularSolution, refine, slicot_solution, solve_regular
from .._systems.scaling import Units, choose_units, in_state_units
from .._systems.system import System
from .generalized import Controller, Generalized

# Tustin's rule takes a pole at -1 to infinity, and loses digits with one nearer than this.
CLEAR_OF_NYQUIST = 1e-4
# An algebraic loop whose gain is this near to 1 has lost half of its digits.
ILL_POSED = 1e-8


class Step(NamedTuple):
    """The `plant` that a factorization leaves, and the scaled solution of its equation."""

    plant: Generalized
    solution: RegularSolution

    def conditions(self) -> tuple[float, float]:
        """The reciprocal conditions of the matrix that the gain inverts, and of the equation."""
        equation, P, L = self.solution.equation, self.solution.P, self.solution.L
        inverted = min(1.0, 1 / np.linalg.cond(self.plant.path("y", "w").D, 1))
        if not P.any():
            return inverted, 1.0
        F = equation.A - L @ equation.C
        # How far a change of the data moves the residual, and the residual P (Kenney and Hewer).
        growth = np.linalg.norm(ClosedLoop(F, equation.discrete).solve(np.eye(len(F))), 1)
        moved = largest(equation.weights) * (1 + largest(L)) ** 2 / largest(P) + largest(F)
        return inverted, float(min(1.0, 1 / (growth * moved)))


class Central(NamedTuple):
    """The two steps that show some controller to be below gamma."""

    regulator: Step
    filter: Step
    gamma: float

    def controller(self, D22: Array) -> Controller:
        """The controller from y - D22 u to u.

        It makes z zero, unless that takes an infinite gain around D22. Then it lets a part of D11
        through, as any z below gamma times w will do.
        """
        plant = self.filter.plant
        (A, B1, C1, D11, discrete), (_, B2, _, D12, _) = plant.path("z", "w"), plant.path("z", "u")
        _, _, C2, D21, _ = plant.path("y", "w")
        direct = solve(D12, D11) @ solve(D21, D22)
        if np.abs(1 - np.linalg.eigvals(direct)).min() < ILL_POSED:
            D11 = D11 * max(0.0, 1 - self.gamma / 2 / float(np.linalg.norm(D11, 2)))
        # Each signal is a matrix that acts on [state; y].
        w = solve(D21, np.hstack([-C2, np.eye(len(C2))]))
        u = -solve(D12, np.pad(C1, ((0, 0), (0, len(C2)))) + D11 @ w)
        n, update = len(A), B1 @ w + B2 @ u
        return Controller(
            System(A + update[:, :n], update[:, n:], u[:, :n], u[:, n:], discrete), B2
        )

    def rcond(self) -> Array:
        """The four reciprocal conditions, in the order of SLICOT's SB10AD."""
        return np.array([self.regulator.conditions(), self.filter.conditions()]).T.ravel()


def central(plant: Generalized, gamma: float) -> Central | None:
    """The central controller for `gamma`, or None if no controller is found to be below it."""
    try:
        regulator = _factored(plant.T, gamma)
        return Central(regulator, _factored(regulator.plant.T, gamma), gamma)
    except np.linalg.LinAlgError:
        return None


def _factored(plant: Generalized, gamma: float) -> Step:
    """The step from w to y. Raises `LinAlgError` if no filter of z has an error below `gamma`."""
    A, B1, C1, D11, discrete = plant.path("z", "w")
    (_, B2, _, D12, _), (_, _, C2, D21, _) = plant.path("z", "u"), plant.path("y", "w")
    (modes, _, K), (rest, span), q = plant.unseen, plant.unseen.complement, len(C1)
    L0 = _decorrelating_gain(B1[rest], D21) * (not discrete)
    F, B, C = (A[rest] - L0 @ C2) @ span, B1[rest] - L0 @ D21, np.vstack([C1 / gamma, C2]) @ span
    found, units = _solved(System(F, B, C, np.vstack([D11 / gamma, D21]), discrete), q)
    R = found.equation.dissipation(found.P)[2] * units.outputs * units.outputs[:, None]
    root = np.linalg.cholesky(R[q:, q:])
    shared = solve(root, R[q:, :q]).T
    slack = np.linalg.cholesky(shared @ shared.T - R[:q, :q])
    Lz, Ly = np.split(units.gain(found.L), [q], axis=1)
    # The filter that reads y alone is stable just if P is semidefinite, and needs no tolerance.
    alone = F - (Ly + Lz @ solve(root.T, shared.T).T) @ C[q:]
    if not instability(np.linalg.eigvals(alone), discrete).max(initial=-1.0) < 0:
        raise np.linalg.LinAlgError("the solution is not semidefinite")
    Lz, Ly = span @ Lz / gamma, span @ (Ly + L0)
    Ly[modes] += K
    z, y = np.hstack([C1, gamma * shared, D12]), np.hstack([C2, root, plant.path("y", "u").D])
    C, D = np.split(np.vstack([solve(slack, z), y]), [len(A)], axis=1)
    system = System(A - Lz @ C1, np.hstack([Ly @ root, B2 - Lz @ D12]), C, D, discrete)
    return Step(plant._replace(system=system), found)


def _solved(system: System, q: int) -> tuple[RegularSolution, Units]:
    """The filter of `system`, with 1 taken from the noise variance of its first `q` outputs."""
    equation, units = _balanced_equation(system, q)
    A, B, C, D, discrete = system
    if (
        discrete
        and np.abs(np.linalg.eigvals(A) + 1).min(initial=np.inf) > CLEAR_OF_NYQUIST
        and len(A)
    ):
        # Poles crowd at 1 and -1. Tustin's rule keeps P, and spreads them to where scaling works.
        M = np.linalg.inv(A + np.eye(len(A)))
        twin = System(M @ (A - np.eye(len(A))), 2 * M @ B, C @ M, D - C @ M @ B, False)
        twin_equation, twin_units = _balanced_equation(twin, q)
        P = twin_units.covariance(slicot_solution(twin_equation, True)) / 2
        with np.errstate(all="ignore"):
            found = refine(equation, P / units.covariance(np.ones_like(P)))
    else:
        found = solve_regular(equation, "slycot")
    if not instability(found.poles, discrete).max(initial=-1.0) < 0:
        raise np.linalg.LinAlgError("the solution does not stabilize")
    return found, units


def _decorrelating_gain(B: Array, D: Array) -> Array:
    """L for which B - L D keeps none of the noise that D shows.

    Feeding y back through it leaves the filter's P as it is. The equation would remove that noise
    itself, but from squares, and so lose twice the digits.
    """
    sizes = row_norms(D) + EPS**4
    return B @ np.linalg.pinv(D / sizes[:, None], NEGLIGIBLE_COUPLING) / sizes


def _balanced_equation(system: System, q: int) -> tuple[Equation, Units]:
    equation, estimated = Equation.of(system)._replace(factor=None), system.order + np.arange(q)
    equation.weights[estimated, estimated] -= 1.0
    units = _balancing_units(equation.with_levels())
    return equation.scaled(units), units


def _balancing_units(levels: System) -> Units:
    """Units that balance the Hamiltonian matrix, for a system whose one noise has these `levels`.

    Faint noise makes some poles far faster than the others, and a fit of the units to the plant's
    entries would know nothing of those. In discrete time no pole is fast, and a noise may be zero.
    """
    n, discrete = levels.order, levels.discrete
    if not n:
        return choose_units(levels)
    A, B, C, D, _ = choose_units(levels, fit_states=False).apply(levels)
    seen = np.linalg.norm(C if discrete else C / np.maximum(D, EPS**2), axis=0)
    sizes = np.abs(np.block([[A.T, np.outer(seen, seen)], [B @ B.T, A]]))
    np.fill_diagonal(sizes, 0.0)
    scales = lapack.dgebal(sizes + NEGLIGIBLE_COUPLING, scale=1)[3]
    states = power_of_two(np.sqrt(scales[n:] / scales[:n]))
    levels = in_state_units(levels, states)
    units = choose_units(levels, fit_states=False)
    if not discrete:
        _, B, C, D, _ = units.apply(levels)
        noise = power_of_two(D)
        states = states * power_of_two(np.sqrt((largest(B) or 1.0) / (largest(C / noise) or 1.0)))
        units = units._replace(outputs=units.outputs * noise[:, 0])
    return units._replace(states=units.states * states)
