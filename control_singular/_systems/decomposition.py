"""A regular descriptor system as an ordinary one, with the maps between their states."""

from dataclasses import dataclass

import numpy as np

from .._errors import format_names, suffixed
from .._linalg.arrays import EPS, Array
from .._linalg.double_double import quotient
from .._linalg.lyapunov import balancing_units
from .._linalg.rank import RankDecisions
from .._linalg.tolerances import ROUNDING
from .elimination import Tableau
from .pencil import (
    RESPONSE_AGREEMENT,
    Pencil,
    Spectrum,
    close_call,
    in_fitted_units,
    points_near,
    rounded_up,
    spectrum,
)
from .response import frequency_of, on_boundary
from .system import System
from .values import FAINT_RESPONSE, Values, explicit_at, solved_at

# The check of an explicit form visits at most so many resonances, the sharpest ones.
CHECKED_RESONANCES = 8
# It takes each as if it had at least this damping.
LEAST_DAMPING = 1e-5
# Below this share of its peak, an output may lose digits of its own without a warning.
STOP_BAND = 1e-3


@dataclass(frozen=True)
class Decomposition:
    """A regular system E x' = A x + B u, y = C x + D u as a dynamic and a polynomial part.

    With u(j) the derivative of order j, or the value j samples ahead::

        s' = dynamic.A s + dynamic.B u
        y  = dynamic.C s + dynamic.D u + sum of improper[j - 1] u(j), from j = 1
        x  = basis s + sum of polynomial[j] u(j), from j = 0
        s  = coordinates x

    ``basis[kept]`` is the identity, so s is ``x[kept]`` less what follows u at once. Only where
    rounding would spoil that form is s less multiples of faster states, too.
    `coordinates` annuls `polynomial`. Neither stack has trailing zeros, but for ``polynomial[0]``.
    `doubts` are for the public function to warn of.
    """

    dynamic: System
    improper: Array
    basis: Array
    polynomial: Array
    coordinates: Array
    kept: Array
    index: int
    doubts: list[str]

    def labels(self, states: list[str]) -> list[str]:
        """Names of s: those of the `states` that it equals, else with the suffix ``_dynamic``."""
        mixed = (self.basis[self.kept] != np.eye(len(self.kept))).any(axis=1)
        moved = np.r_[self.following(slice(None), 0), self.kept[mixed]]
        return [suffixed(states[i], "_dynamic") if i in moved else states[i] for i in self.kept]

    def following(self, inputs: Array | slice, order: int) -> Array:
        """Which states hold a u(j) of these `inputs` with j >= `order`."""
        return np.flatnonzero(self.polynomial[order:, :, inputs].any(axis=(0, 2)))

    def require_proper(self, outputs: list[str], inputs: list[str]) -> None:
        """Refuse a transfer matrix that grows without bound, and name its signals."""
        if len(self.improper):
            _, output, source = np.argwhere(self.improper)[0]
            what = "a future sample" if self.dynamic.discrete else "a derivative"
            raise ValueError(
                f"The system is improper, so it has no state-space form: {outputs[output]} depends "
                f"on {what} of {inputs[source]}"
            )

    def impulse_doubts(self, inputs: slice, states: list[str]) -> list[str]:
        """A warning that names the states in which a jump of these `inputs` is an impulse."""
        names = format_names([states[i] for i in self.following(inputs, 1)])
        message = (
            f"A derivative of the input reaches {names}, so each jump of a held input is an "
            "impulse there. The values are those just after the jump, not those for a smooth input."
        )
        return [message] if names else []

    def states_of(self, s: Array, u: Array) -> Array:
        """X over time, which is the last axis. NaN where it needs a u(j) of a u that varies."""
        x = np.tensordot(self.basis, s, 1) + np.tensordot(self.polynomial[0], u, 1)
        if self.dynamic.discrete:
            x += np.tensordot(self.polynomial[1:].sum(axis=0), u, 1)
        x[np.tensordot(self.polynomial[1:].any(axis=0), np.ptp(u, axis=-1) > 0, 1)] = np.nan
        return x

    def implicit(self, sampled: System) -> System:
        """The system in x that stands for this discrete one in s, with u held."""
        A, B, C, D, _ = sampled
        n, direct = len(self.basis), self.polynomial[0]
        # Each state has its own row. The algebraic equations give the rest of x from x[kept].
        rest = np.linalg.solve(self.basis[self.kept].T, self.basis.T).T
        E, F, G = np.zeros((n, n)), -np.eye(n), direct - rest @ direct[self.kept]
        F[:, self.kept] += rest
        E[self.kept], F[self.kept], G[self.kept] = self.coordinates, A @ self.coordinates, B
        return System(F, G, C @ self.coordinates, D, True, E)


def decompose(system: System, tol: float) -> Decomposition:
    """Split a system that has an E. A singular pencil is an error."""
    (p, m), n, decisions = system.D.shape, system.order, RankDecisions(tol)
    scaled, units = in_fitted_units(system, tol)
    # The states are further outputs. The response to E, as further inputs, is the map from x to s.
    D = np.pad(scaled.D, (0, n))
    scaled = scaled.replace(C=np.vstack([scaled.C, np.eye(n)]), D=D[:, :m])
    wide = scaled.replace(B=np.hstack([scaled.B, scaled.leading]), D=D)
    pencil = Pencil.of(wide, decisions).regular()
    doubts = close_call(lambda other: Pencil.of(_bare(scaled), other).regular().stages, decisions)
    form, kept = pencil.explicit(), pencil.states
    order, points = len(kept), _telling_points(scaled, form, len(kept))
    wanted = solved_at(scaled, points)
    got = explicit_at(form, order, points, m, units.states[kept])
    if (misfit := _misfit(got, wanted, p, FAINT_RESPONSE)) > RESPONSE_AGREEMENT:
        apart, ranking = _time_scales_apart(pencil.explicit(clean=False), order)
        other = explicit_at(apart, order, points, m, units.states[kept[ranking]])
        if _misfit(other, wanted, p, FAINT_RESPONSE) < misfit / 10:
            form, kept, got = apart, kept[ranking], other
    if (misfit := _misfit(got, wanted, p, STOP_BAND)) > RESPONSE_AGREEMENT:
        doubts.append(
            "The model is so stiff that solving for x' has changed its response by about "
            f"{rounded_up(2 * misfit)} relative to its size. If the fastest modes are negligible, "
            "make their entries of E zero or pass a larger tol."
        )

    # Back to the user's units, in which s has those of x[kept].
    s = units.states[kept]
    rows = np.r_[units.rate * s, units.outputs, units.states][:, None]
    layers = rows * form.value / np.r_[s, units.inputs, units.rate * units.states]
    layers /= units.rate ** np.arange(len(layers))[:, None, None]
    (A, B, coordinates), (C, D, _), (basis, polynomial, _) = (
        np.split(part, [order, order + m], axis=2)
        for part in np.split(layers, [order, order + p], axis=1)
    )
    return Decomposition(
        dynamic=System(A[0].copy(), B[0].copy(), C[0].copy(), D[0].copy(), system.discrete),
        improper=_without_trailing_zeros(D)[1:],
        basis=basis[0].copy(),
        polynomial=_without_trailing_zeros(polynomial),
        coordinates=coordinates[0].copy(),
        kept=kept,
        index=len(pencil.stages),
        doubts=doubts,
    )


def pencil_index(system: System, tol: float) -> tuple[int, list[str]]:
    """The index, and any doubt about it. A singular pencil is an error."""
    scaled, decisions = _bare(in_fitted_units(system, tol)[0]), RankDecisions(tol)
    index = len(Pencil.of(scaled, decisions).regular().stages)
    return index, close_call(lambda other: Pencil.of(scaled, other).regular().stages, decisions)


def pencil_poles(system: System, tol: float) -> Spectrum:
    """The finite eigenvalues of zE - A. A singular pencil is an error."""
    scaled, units = in_fitted_units(system, tol)
    found = spectrum(_bare(scaled), units.rate, tol, "poles")
    if found.left_indices or found.right_indices:
        pencil_index(system, tol)  # which names the cause
    return found


def _bare(system: System) -> System:
    """The system without inputs and outputs."""
    return system.replace(B=system.B[:, :0], C=system.C[:0], D=system.D[:0, :0])


def _time_scales_apart(form: Tableau, order: int) -> tuple[Tableau, Array]:
    """An explicit form in which the largest terms drive one state each, and so spare the others.

    Both ends of a large capacitor move with a small one, and the slow voltage across it is then
    lost in their rounding. Here that voltage becomes a state: one step of Rutishauser's LR method.
    The states then come fastest first, as solvers like them; the second result is that order.
    """
    rows, columns = map(np.arange, form.value.shape[1:])
    left, ranking = rows[:order], rows[:0]
    units = balancing_units(form.value[0, :order, :order], discrete=False)
    while (
        block := abs(form.value[0][left[:, None], left]) * units[left] / units[left, None]
    ).any():
        i, j = (left[[k]] for k in np.unravel_index(block.argmax(), block.shape))
        left, ranking = np.setdiff1d(left, i), np.r_[ranking, i]
        shares = quotient(form.part(left, j).copies[:, :1], form.part(i, j).copies[:, :1])
        form.subtract(slice(1), left, columns, shares, form.copies[:, :1, i])
        if len(left):
            form.subtract(slice(1), rows, i, -form.copies[:, :1, :, left], shares)
    ranking = np.r_[ranking, left]
    return form.part(np.r_[ranking, rows[order:]], np.r_[ranking, columns[order:]]), ranking


def _telling_points(scaled: System, form: Tableau, order: int) -> Array:
    """Points on the time scale of each pole, and at the sharpest resonances."""
    discrete, poles = scaled.discrete, np.linalg.eigvals(form.value[0, :order, :order])
    speeds = abs(poles - discrete)
    if (speeds < np.sqrt(EPS) * speeds.max(initial=0.0)).any():
        # So slow a pole is an integrator that rounding has moved, or else the likeliest to be off.
        poles = spectrum(_bare(scaled), 1.0, form.decisions.tol, "poles").complete
    points = points_near(poles, discrete)
    peaking = on_boundary(frequency_of(poles[poles.imag > 0], discrete), discrete)
    damping = abs(poles[poles.imag > 0] - peaking) / abs(poles[poles.imag > 0] - discrete)
    # An undamped mode has no peak to compare, so the points keep a little distance.
    peaking = peaking + LEAST_DAMPING * abs(peaking - discrete) * (peaking if discrete else 1)
    return np.r_[points, peaking[np.argsort(damping)[:CHECKED_RESONANCES]]]


def _misfit(got: Values, wanted: Values, outputs: int, depth: float) -> float:
    """The relative error of a response that holds so many outputs, and then the states.

    A state is judged by its peak, and an output by its local size down to `depth` times its peak.
    """
    with np.errstate(invalid="ignore"):
        difference = abs(got.values - wanted.values)
        # Where the plain solve is the less accurate, only the form's own sensitivity tells.
        telling = difference > ROUNDING * wanted.errors
        errors = np.where(telling, difference, np.minimum(EPS * got.errors, difference))
        sizes = np.nan_to_num(abs(np.where(telling, wanted.values, got.values)), posinf=0.0)
        # An output that is nothing but rounding has no size to go by.
        sizes *= (abs(wanted.values) > ROUNDING * wanted.errors).any(axis=0)
    peak = sizes.max(axis=0)
    sizes[:, :outputs] += depth * peak[:outputs]
    sizes[:, outputs:] = peak[outputs:] + FAINT_RESPONSE * peak[outputs:].max(axis=0, initial=0.0)
    return float(np.nanmax(errors[sizes > 0] / sizes[sizes > 0], initial=0.0))


def _without_trailing_zeros(terms: Array) -> Array:
    return terms[: np.flatnonzero(terms.any(axis=(1, 2))).max(initial=0) + 1].copy()
