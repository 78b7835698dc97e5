"""The H2 problem: its least cost, and the controller that attains it if any does.

One Riccati equation gives the regulator and one the filter, and together they give the least
cost. The controller is u = -F xhat + N (y - C2 xhat), where N reacts to the noise that the
present y shows. Transposing the plant exchanges the two equations, so either may supply the
observer: the one that gives the lower order does.
"""

from typing import NamedTuple

import numpy as np

from .._errors import NoSolutionError
from .._linalg.arrays import Array, largest
from .._linalg.tolerances import COST_MISFIT, ROUNDING
from .._riccati.observer import observer
from .._riccati.solve import Solution
from .._systems.connections import observer_controller
from .._systems.system import System
from .decoupling import (
    WEAKEST_PATH,
    decoupling_gains,
    has_proper_filter,
    has_stable_gain,
    noisy_counts,
)
from .generalized import Controller, Generalized


class Least(NamedTuple):
    """The least cost, and how far rounding alone may move a cost."""

    cost: float
    rounding: float

    def is_attained_by(self, cost: float) -> bool:
        """Whether a loop with this cost counts as optimal."""
        return abs(cost - self.cost) <= COST_MISFIT * self.cost + self.rounding


class Problem(NamedTuple):
    """A plant and its two Riccati solutions; that of the regulator is in transposed form.

    A `delayed` controller does not use the present y. `fixed` is an N that must be kept.
    """

    plant: Generalized
    regulator: Solution
    filter: Solution
    delayed: bool = False
    fixed: Array | None = None

    @property
    def T(self) -> "Problem":
        """The problem for the transposed plant."""
        fixed = None if self.fixed is None else self.fixed.T
        return Problem(self.plant.T, self.filter, self.regulator, self.delayed, fixed)

    @property
    def has_observer_form(self) -> bool:
        """Whether the optimal gain and the optimal filter are both proper and stable."""
        return has_stable_gain(self.regulator) and has_proper_filter(self.filter)

    def nearby(self, regulator: Solution, filtering: Solution) -> "Problem":
        """The problem with solutions for added noise. A continuous N must still cancel D11."""
        fixed = None if self.plant.system.discrete else self._direct()
        return Problem(self.plant, regulator, filtering, self.delayed, fixed)

    def least_cost(self) -> Least:
        """The cost if x and w were known, plus that of the errors in their estimates."""
        X, P = self.regulator.P, self.filter.P if self.delayed else self.filter.P_filtered
        _, B1, _, D11, discrete = self.plant.path("z", "w")
        (_, B2, _, D12, _), (_, _, C2, D21, _) = (
            self.plant.path("z", "u"),
            self.plant.path("y", "w"),
        )
        _, _, Kc, Rc, _ = self.regulator.outer.T
        F0, N = self._feedforward(), self._direct()
        direct = np.vstack([D11 - D12 @ F0, Rc @ (F0 + N @ D21)])
        if not discrete and largest(direct) > WEAKEST_PATH * largest(D11):
            raise NoSolutionError(
                "the H2 norm is infinite for every controller: D11 passes white noise straight to "
                "z, and no feedback from y to u cancels it. Give w or z a strictly proper weight, "
                "or set D11 to zero to minimize the rest, as ct.h2syn does without saying so."
            )
        forms = (X, B1 - B2 @ F0), (P, (Kc + Rc @ N @ C2).T)
        cost = discrete * np.sum(direct**2) + sum(np.sum(M * (W @ M)) for W, M in forms)
        uncancelled = sum(np.sum(np.abs(M) * (np.abs(W) @ np.abs(M))) for W, M in forms)
        if cost > ROUNDING * uncancelled + WEAKEST_PATH**2 * (typical := self.typical_cost()):
            return Least(float(cost), float(ROUNDING * uncancelled))
        return Least(0.0, float(ROUNDING * (uncancelled + typical)))

    def typical_cost(self) -> float:
        """The size of a cost in which nothing cancels, whatever the units of the states."""
        return self.plant.typical_gain() ** 2 * self.filter.units.rate

    def controller(self, tol: float) -> Controller:
        """The controller for D22 = 0 that is optimal if any is, from the side of lower order."""

        def merit(side: Problem) -> tuple[bool, int]:
            exact_outputs = len(side.filter.staircase.stages[0].reveal) * (not self.delayed)
            return side.has_observer_form, has_proper_filter(side.filter) * exact_outputs

        if merit(self.T) > merit(self):
            return Controller(self.T.controller(tol).system.T, None)
        A, B2, C2, D22, discrete = self.plant.path("y", "u")
        if self.has_observer_form:
            assert self.regulator.L is not None
            F, L, N = self.regulator.L.T, None, self._direct()
        else:
            F, L, N = decoupling_gains(self.regulator, self.filter, self._reaction(), tol)
            N = N * (not self.delayed)
        if L is None:
            estimator = observer(self.filter, B2, np.zeros_like(D22), self.delayed, tol).system
        else:
            inputs = np.hstack([L, B2])
            estimator = System(A - L @ C2, inputs, np.eye(len(A)), np.zeros_like(inputs), discrete)
        return Controller(observer_controller(estimator, F + N @ C2, N), estimator.B[:, len(C2) :])

    def _noise_inverse(self) -> Array:
        """The map from D21 w to the part of w that it shows."""
        solution, noises = self.filter, self.plant.path("y", "w").D.shape[1]
        # Any noise that was added comes after w.
        U, values, Vt = np.linalg.svd(solution.scaled.D, full_matrices=False)
        rank = noisy_counts(solution)[0]
        return (Vt[:rank, :noises].T / values[:rank]) @ U[:, :rank].T / solution.units.outputs

    def _feedforward(self) -> Array:
        """F0 of the control u = -F x - F0 w that would be optimal if x and w were known."""
        _, B1, _, D11, discrete = self.plant.path("z", "w")
        cancelling = self.T._noise_inverse().T @ D11
        if not discrete:
            return cancelling
        assert self.regulator.L_filtered is not None
        B2 = self.plant.path("z", "u").B
        return cancelling + self.regulator.L_filtered.T @ (B1 - B2 @ cancelling)

    def _direct(self) -> Array:
        """N, with which u reacts to the noise that the present y shows."""
        if self.fixed is not None:
            return self.fixed
        return -self._feedforward() @ self._noise_inverse() * (not self.delayed)

    def _reaction(self) -> Array:
        """The gain with which the optimal -u follows the innovation, in the same instant."""
        _, _, C2, _, discrete = self.plant.path("y", "w")
        N, F = self._direct(), self.regulator.L
        if not discrete or self.delayed:
            return -N
        assert F is not None
        return (F.T + N @ C2) @ self.filter.L_filtered - N
