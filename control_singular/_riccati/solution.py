"""A solved Riccati equation. What is costly is worked out when it is asked for."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._linalg.arrays import Array, instability, largest, symmetric
from .._linalg.lyapunov import ClosedLoop
from .._linalg.rank import RankDecisions
from .._linalg.tolerances import ROUNDING, SAFE_AMPLIFICATION, TRUSTED_ERROR, ZERO_COVARIANCE
from .._systems.deflation import Checked, checked_deflation
from .._systems.scaling import Units, resolution
from .._systems.staircase import Staircase, deflate
from .._systems.system import System
from .core import Core, solve_core
from .equation import Equation
from .gains import innovation_gain
from .lifting import (
    Lifted,
    Update,
    full_gains,
    lift_continuous,
    lift_factors,
    outer_factor,
    update_gains,
)
from .report import RiccatiReport


class Added(NamedTuple):
    """The variances of the noise that was added to each state and output, in the caller's units."""

    states: Array
    outputs: Array


@dataclass(eq=False)
class Solution:
    """The solution for `scaled`, which is the caller's system in `units`.

    `P`, `outer`, the gains and the poles are in the caller's units, the rest is scaled.
    `corrected` is a factor that replaces the core's, for the states that the first stage leaves.

    A design from the fallback is for `added` noise, and its covariances are those that it achieves
    without. `least` is then the diagonal of the optimal P, or an estimate. It is `delicate` if
    only long arithmetic can show what it achieves.
    """

    scaled: System
    units: Units
    deflation: Checked
    core: Core
    corrected: Array | None = None
    added: Added | None = None
    least: Array | None = None
    least_is_sure: bool = False
    delicate: bool = False
    report: RiccatiReport = field(init=False)

    @property
    def staircase(self) -> Staircase:
        """The stages of the deflation."""
        return self.deflation.staircase

    @property
    def rank(self) -> int:
        """The normal rank: how many independent innovations there are."""
        return len(self.staircase.core.D)

    @property
    def has_gain(self) -> bool:
        """Whether a finite gain of full order exists."""
        return self.scaled.discrete or len(self.staircase.stages[0].kept) == self.rank

    @cached_property
    def P(self) -> Array:
        """The error covariance; in discrete time, the predictor's."""
        return self.units.covariance(self.scaled_P)

    @cached_property
    def outer(self) -> System:
        """(A, K, C, root), the minimum-phase spectral factor, with `rank` inputs."""
        rows, outputs = self.units.rate * self.units.states[:, None], self.units.outputs[:, None]
        A, K, C, root, discrete = self.scaled_outer
        states = self.units.states
        return System(A * rows / states, K * rows, C * outputs / states, root * outputs, discrete)

    @cached_property
    def L(self) -> Array | None:
        """The stabilizing predictor gain, or None where no finite one exists."""
        return self.units.gain(self.scaled_gains[0]) if self.has_gain else None

    @cached_property
    def L_filtered(self) -> Array | None:
        """The gain of the measurement update. In continuous time it is `L`."""
        return self.units.gain(self.scaled_gains[1]) if self.has_gain else None

    @cached_property
    def P_filtered(self) -> Array:
        """The error covariance after the measurement update. In continuous time it is `P`."""
        return self.units.covariance(self.scaled_P_filtered)

    @cached_property
    def poles(self) -> Array:
        """The eigenvalues of A - L C, or the finite ones where no finite gain exists."""
        stages, regular = self.staircase.stages, self.core.regular
        first = 1 if self.scaled.discrete else 0
        if self.has_gain and any(len(stage.redundant) for stage in stages[first:]):
            closed = self.scaled.A - self.scaled_gains[0] @ self.scaled.C
            return self.units.rate * np.linalg.eigvals(closed).astype(complex)
        # Put together from their parts, repeated poles escape the scatter of rounding.
        deadbeat = np.zeros(self.scaled.order - self.core.system.order if first else 0)
        return self.units.rate * np.concatenate([regular.poles, self.core.zeros.removed, deadbeat])

    @cached_property
    def systems(self) -> list[System]:
        """The system at each stage of the staircase."""
        return self.staircase.systems(self.scaled)

    @cached_property
    def scaled_P(self) -> Array:
        """`P` for the scaled system."""
        if self.scaled.discrete and self.core.reduced.order < self.scaled.order:
            return symmetric(self.scaled_factor @ self.scaled_factor.T)
        return symmetric(self.core.regular.P if self.scaled.discrete else self._continuous.P)

    @cached_property
    def scaled_P_filtered(self) -> Array:
        """`P_filtered` for the scaled system."""
        if not self.scaled.discrete:
            return self.scaled_P
        known = len(self.staircase.stages[0].reveal)
        F = self.staircase.restore(np.pad(self.update.remaining, ((known, 0), (0, 0))))
        return F @ F.T

    @cached_property
    def scaled_factor(self) -> Array:
        """A factor of `scaled_P`."""
        if self.scaled.discrete:
            return self.staircase.restore(self._factors[0])
        return self.whole_factor(self.core.regular.factor)

    def whole_factor(self, F: Array) -> Array:
        """The factor of `scaled_P` that goes with the factor F of the regular equation's P."""
        F = self.core.widen(F)
        if self.scaled.discrete:
            return self.staircase.restore(lift_factors(self.staircase.stages, self.systems, F)[0])
        return self.staircase.restore(np.pad(F, ((self.scaled.order - len(F), 0), (0, 0))))

    @property
    def edge(self) -> Array:
        """The scaled poles that optimality puts on the boundary, or within rounding of it."""
        zeros = self.core.zeros.removed
        return zeros[instability(zeros, self.scaled.discrete) > -TRUSTED_ERROR]

    def after_newton_step(self) -> "Solution":
        """The discrete solution whose P is the covariance that this one's filter achieves.

        The step sees the terms that the staircase has neglected as too small.
        """
        (A, B, C, D, _), L = self.systems[1], self.update.reduced
        return replace(self, corrected=ClosedLoop(A - L @ C, True, self.edge).factor(B - L @ D))

    @property
    def is_zero(self) -> bool:
        """Whether P is only rounding beside the noise."""
        return largest(self.scaled_P) <= ZERO_COVARIANCE * largest(self.scaled.B) ** 2

    def relative(self, change: Array) -> float:
        """A change of `scaled_P` relative to its size: the larger, in scaled and in given units.

        Where P is zero, the noise gives the size.
        """
        if self.is_zero:
            return largest(change) / (largest(self.scaled.B) ** 2 / SAFE_AMPLIFICATION or 1.0)
        given = largest(self.units.covariance(change)) / largest(self.P)
        return max(largest(change) / largest(self.scaled_P), given)

    @cached_property
    def scaled_outer(self) -> System:
        """`outer` for the scaled system."""
        if self.scaled.discrete:
            return outer_factor(self.scaled, self.scaled_factor, self.rank)
        return self.scaled.replace(B=self._continuous.K, D=self._continuous.root)

    @cached_property
    def update(self) -> Update:
        """The gains of one discrete filter step."""
        return update_gains(self.staircase, self.systems, self._factors[1])

    @cached_property
    def residual(self) -> float:
        """The relative misfit of M(P) = [K; root] [K; root]'.

        That one identity holds the equation, its kernel condition and M(P) >= 0.
        """
        (A, B, C, D, discrete), P = self.scaled, self.scaled_P
        M11, M12, M22 = Equation.of(self.scaled).dissipation(P)
        K, root = self.scaled_outer.B, self.scaled_outer.D
        size = (
            max(1.0, largest(A, C)) ** (2 if discrete else 1) * largest(P) + largest(B, D, K) ** 2
        )
        return largest(M11 - K @ K.T, M12 - K @ root.T, M22 - root @ root.T) / (size or 1.0)

    @cached_property
    def _factors(self) -> tuple[Array, Array]:
        if self.corrected is None:
            F = self.core.widen(self.core.regular.factor)
            return lift_factors(self.staircase.stages, self.systems, F)
        return lift_factors(self.staircase.stages[:1], self.systems, self.corrected)

    @cached_property
    def _continuous(self) -> Lifted:
        return lift_continuous(self.staircase, *self.core.continuous_solution())

    @cached_property
    def scaled_gains(self) -> tuple[Array, Array]:
        """`L` and `L_filtered` for the scaled system."""
        if self.scaled.discrete:
            return full_gains(self.staircase, self.systems[0], self.update)
        return (innovation_gain(self.scaled_outer),) * 2


def route(
    scaled: System,
    units: Units,
    tol: float,
    method: str | None,
    ranks: list[int] | None = None,
    like: Core | None = None,
) -> Solution:
    """Deflate, with these `ranks` if they are known, and solve the core. See there for `like`."""
    if ranks is None:
        deflation = checked_deflation(scaled, tol)
    else:
        deflation = Checked(deflate(scaled, RankDecisions(tol), ranks), RankDecisions(tol))
    scale, finer = max(1.0, largest(scaled.A)), resolution(scaled)
    error = max(finer * ROUNDING, deflation.drift)
    core = solve_core(deflation.staircase.core, finer * tol, method, scale, error, like)
    return Solution(scaled, units, deflation, core)
