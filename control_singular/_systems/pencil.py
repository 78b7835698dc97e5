"""The structure and the eigenvalues of a pencil, and the explicit form of a descriptor system.

A combination of the equations in which E vanishes is a constraint. It is solved for a state, which
is put into the other equations, and that may reveal new constraints. The counts at each stage give
the Kronecker structure (Van Dooren, 1979), and what is left holds the finite eigenvalues.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lu, matrix_balance, schur
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, maximum_bipartite_matching

from .._errors import NoSolutionError, counted
from .._linalg.arrays import EPS, Array, power_of_two
from .._linalg.double_double import difference, matrix_product
from .._linalg.rank import RankDecisions
from .._linalg.tolerances import DEFAULT_TOL, ROUNDING
from .elimination import Tableau
from .equations import (
    ALGEBRAIC_PREFERENCE,
    CLOSE_DESCRIPTOR_RANK,
    EquationUnits,
    peaks,
    rank_doubts,
    scaled_pencil,
)
from .system import System

# A result that differs by more from what the given equations say comes with a warning.
RESPONSE_AGREEMENT = 1e-6
# An eigensolver gives the eigenvalues within this factor of the largest to twelve digits or so.
SOLVED_RANGE = 1e4
# A matrix with real entries this far below its largest is trusted down to its smallest.
GRADED_ENTRY = 1e-7
# Up to this order, the eigensolver gets the benefit of the further digits of the elimination.
REFINED_ORDER = 64


class SingularPencilError(NoSolutionError, ValueError):
    """The pencil is not square, or its determinant vanishes everywhere."""


def require_square(E: Array) -> None:
    """Refuse a pencil with more or fewer equations than states."""
    rows, n = E.shape
    if rows != n:
        raise SingularPencilError(
            f"The pencil zE - A is singular: it has {counted(rows, 'equation')} for "
            f"{counted(n, 'state')}. Only a square one has poles and a transfer matrix."
        )


def _nearly_singular(tol: float) -> SingularPencilError:
    return SingularPencilError(
        f"The pencil zE - A is singular to within tol={tol:.0e}, though not exactly. If its "
        "smallest entries are meant as they are, pass a smaller tol, or choose the states so that "
        "E is diagonal."
    )


def in_fitted_units(system: System, tol: float) -> tuple[System, EquationUnits]:
    """The system in units in which its entries are alike, and those units.

    An entry that is as small as rounding beside the rest of its matrix, and that these units do not
    raise above `tol`, becomes zero. In B and C that takes a sign of such rounding in E or A.
    """
    (A, B, C, D), E = system.matrices, system.leading
    equations, units = scaled_pencil(E, system)
    outputs = np.hstack([C * units.states, D * units.inputs])
    units = units._replace(outputs=power_of_two(peaks(outputs)))
    scaled = [equations.E, equations.F, equations.L]
    scaled += np.hsplit(outputs / units.outputs[:, None], [system.order])
    dust = []
    for given, new, axis in zip((E, A, B, C), scaled, (None, None, 0, 1), strict=False):
        present = given != 0
        # Rounding does not come alone, unlike a picofarad beside a henry.
        alone = (present.sum(axis=0) == 1) & (present.sum(axis=1, keepdims=True) == 1)
        shares = abs(given) / power_of_two(abs(given).max(axis, initial=0.0, keepdims=True))
        tiny = shares < (tol if tol > DEFAULT_TOL else np.where(alone, EPS, ROUNDING))
        # Nor does it continue a series of ever smaller entries, as the end of a polynomial does.
        graded = tol <= DEFAULT_TOL and (shares[~tiny] < GRADED_ENTRY).any()
        dust.append(present & tiny & (abs(new) < tol) & (not graded))
    if dust[0].any() or dust[1].any():
        scaled[:4] = (M * ~gone for M, gone in zip(scaled, dust, strict=False))
    E, A, B, C, D = scaled
    return System(A, B, C, D, system.discrete, E), units


@dataclass
class Pencil:
    """The matrix [[A - sE, B], [C, D]] under elimination, in which B and D become polynomials.

    `rows` and `states` are the equations and the states that are left. Each of the `stages` holds
    the number of its constraints, and of those that were not `void`, with no state left in them.
    """

    tableau: Tableau
    rows: Array
    states: Array
    outputs: Array
    inputs: Array
    stages: list[tuple[int, int]] = field(default_factory=list)
    void: list[int] = field(default_factory=list)

    @classmethod
    def of(cls, scaled: System, decisions: RankDecisions) -> "Pencil":
        """The pencil of a system, before any step."""
        (A, B, C, D), (p, m) = scaled.matrices, scaled.D.shape
        layers = np.array([np.block([[A, B], [C, D]]), -np.pad(scaled.leading, ((0, p), (0, m)))])
        return cls.within(Tableau.of(layers, decisions), *A.shape)

    @classmethod
    def within(cls, tableau: Tableau, rows: int, states: int) -> "Pencil":
        """The pencil in so many first rows and columns."""
        down, across = map(np.arange, tableau.value.shape[1:])
        return cls(tableau, down[:rows], across[:states], down[rows:], across[states:])

    def rest(self, *, transposed: bool = False) -> "Pencil":
        """A copy of what is left, with no stages."""
        rows, columns = np.r_[self.rows, self.outputs], np.r_[self.states, self.inputs]
        part, sizes = self.tableau.part(rows, columns), (len(self.rows), len(self.states))
        return Pencil.within(part.T, *sizes[::-1]) if transposed else Pencil.within(part, *sizes)

    def shifted(self, point: float) -> "Pencil":
        """`rest`, in the variable s - point. B and D must be constant."""
        new = self.rest()
        if point:
            slope = new.tableau.part(new.rows, new.states).copies[:, 1:]
            new.tableau.subtract(slice(1), new.rows, new.states, -point * slope)
        return new

    def reciprocal(self) -> "Pencil":
        """`rest`, in the variable 1 / s. B and D must be constant."""
        new, rows = self.rest(), slice(len(self.rows))
        new.tableau.copies[:, :, rows] = new.tableau.copies[:, ::-1, rows].copy()
        return new

    def constrained(self) -> "Pencil":
        """Eliminate the constraints in place, until E has full row rank."""
        tableau = self.tableau
        while True:
            # The states that are kept are the physical ones, which have a derivative as given.
            moving = tableau.value[1, self.rows].any(axis=0)
            static = tableau.dependent_rows(1, self.rows, self.states)
            if not len(static):
                return self
            self.rows, before = np.setdiff1d(self.rows, static), len(self.states)
            preference = np.where(moving, 1, ALGEBRAIC_PREFERENCE)
            left = static
            for i, j, left in tableau.pivots(0, static, self.states, preference):
                tableau.substitute(i, j, np.r_[left, self.rows, self.outputs])
                self.states = np.setdiff1d(self.states, j)
            self.stages.append((len(static), before - len(self.states)))
            self.void += list(left)

    def regular(self) -> "Pencil":
        """`constrained`, for a pencil that must be regular."""
        given = self.tableau.value[:2, self.rows[:, None], self.states]
        require_square(given[1])
        if len(self.constrained().rows) == len(self.states):
            return self
        strict = Pencil.within(Tableau.of(given, RankDecisions(10 * ROUNDING)), *given.shape[1:])
        if not strict.constrained().null_degrees:
            raise _nearly_singular(self.tableau.decisions.tol)
        raise SingularPencilError(
            "The pencil zE - A is singular: its determinant is zero for every z, so the equations "
            "do not determine the state. An equation may repeat the others, or a node lack a "
            "ground."
        )

    @property
    def null_degrees(self) -> tuple[int, ...]:
        """The degrees of the left null vectors: a void constraint at stage k is one of degree k."""
        return tuple(k for k, (found, used) in enumerate(self.stages) for _ in range(used, found))

    @property
    def chains(self) -> tuple[int, ...]:
        """The sizes of the Jordan blocks at infinity."""
        later = [found for found, _ in self.stages[1:]] + [0]
        pairs = enumerate(zip(self.stages, later, strict=False), 1)
        return tuple(size for size, ((_, used), found) in pairs for _ in range(found, used))

    def explicit(self, *, clean: bool = True) -> Tableau:
        """[[A - sI, B], [C, D]] with a constant B, for a pencil whose E is invertible.

        With `clean`, entries that the data do not determine are zero. Otherwise they stay, since
        together they may yet determine a slow mode.
        """
        new = self.rest()
        tableau, states = new.tableau, new.states
        if not clean:
            tableau.decisions = RankDecisions(0.0)
        ones = tableau.reduce(1, states, states)[0]
        if len(ones) < len(states):
            raise _nearly_singular(self.tableau.decisions.tol)
        tableau.copies[:, :, states] = -tableau.copies[:, :, ones]
        # A derivative of u that drives the state goes into the state's definition.
        rows = np.r_[states, new.outputs]
        for power in range(tableau.value.shape[0] - 1, 0, -1):
            driving = tableau.part(states, new.inputs).copies[:, [power]]
            tableau.copies[:, power, states[:, None], new.inputs] = 0
            if driving.any():
                weights = -tableau.part(rows, states).copies[:, :1]
                tableau.subtract(slice(power - 1, power), rows, new.inputs, weights, driving)
        return tableau


def close_call(outcome: Callable[[RankDecisions], Any], decisions: RankDecisions) -> list[str]:
    """A warning, if a slightly different tolerance changes the `outcome` of an elimination."""
    if not (doubts := rank_doubts(decisions)):
        return []
    tolerances = decisions.tol * CLOSE_DESCRIPTOR_RANK ** np.array([-1.0, 1.0])
    try:
        first, second = (outcome(RankDecisions(tol)) for tol in tolerances)
    except SingularPencilError:
        return doubts
    return doubts if first != second else []


class Spectrum(NamedTuple):
    """The Kronecker structure of a pencil. Its `eigenvalues` are the finite ones that are not 0."""

    infinite_chains: tuple[int, ...]
    left_indices: tuple[int, ...]
    right_indices: tuple[int, ...]
    origin_chains: tuple[int, ...]
    eigenvalues: Array
    doubts: list[str]

    @property
    def complete(self) -> Array:
        """All the finite eigenvalues."""
        return np.r_[self.eigenvalues, np.zeros(sum(self.origin_chains))]


def spectrum(scaled: System, rate: float, tol: float, what: str) -> Spectrum:
    """The structure of zE - A for a scaled system without inputs or outputs.

    The eigenvalues at s = 0, or at z = 0 and z = 1, are taken out first, and so are exact. A
    warning calls the eigenvalues `what`.
    """
    decisions = RankDecisions(tol)
    structure, rest, resting = _deflated(scaled, decisions)
    doubts = close_call(lambda other: _deflated(scaled, other)[::2], decisions)
    regular = not structure[1] and not structure[2]
    if regular and (blocks := _diagonal_blocks(scaled)) is not scaled:
        separate = _deflated(blocks, RankDecisions(tol))[1]
        rest, scaled = separate if len(separate.states) == len(rest.states) else rest, blocks
    eigenvalues = np.r_[scaled.discrete + _eigenvalues(rest), np.ones(resting)]
    found = Spectrum(*structure, eigenvalues, doubts)
    if regular and (misfit := _determinant_misfit(scaled, found.complete)) > RESPONSE_AGREEMENT:
        doubts.append(
            f"The {what} are so sensitive to rounding that they may be off by "
            f"{rounded_up(10 * misfit)} relative to their size. If the fastest modes are "
            "negligible, make their entries of E zero or pass a larger tol."
        )
    return found._replace(eigenvalues=rate * eigenvalues)


_Counts = tuple[int, ...]


def _deflated(
    scaled: System, decisions: RankDecisions
) -> tuple[tuple[_Counts, _Counts, _Counts, _Counts], Pencil, int]:
    """The counts of a `Spectrum`, what is left in s or z - 1, and the eigenvalues at z = 1."""
    left = Pencil.of(scaled, decisions).constrained()
    right = left.rest(transposed=True).constrained()
    origin = right.reciprocal().constrained()
    counts = left.chains, left.null_degrees, right.null_degrees, origin.chains
    # A search that finds nothing would only leave its rounding behind.
    rest = origin.reciprocal() if origin.stages else right
    if not scaled.discrete:
        return counts, rest, 0
    steady = (rest := rest.shifted(1.0)).reciprocal().constrained()
    return counts, steady.reciprocal() if steady.stages else rest, sum(steady.chains)


def _diagonal_blocks(regular: System) -> System:
    """The pencil without the couplings that run one way only, and so move no eigenvalue.

    Along those, rounding would scatter the zeros of a ladder of equal sections.
    """
    present = (regular.A != 0) | (regular.leading != 0)
    columns = maximum_bipartite_matching(csr_array(present), perm_type="column")
    blocks = connected_components(present[:, columns], connection="strong")[1]
    inside = blocks[:, None] == blocks[np.argsort(columns)]
    if inside[present].all():
        return regular
    return regular.replace(A=regular.A * inside, E=regular.leading * inside)


def _eigenvalues(pencil: Pencil) -> Array:
    """The eigenvalues of a pencil with invertible E and A: the slow ones from the inverse."""

    def ascending(pencil: Pencil) -> Array:
        values = (
            np.linalg.eigvals(_nearly_triangular(pencil.explicit(clean=False).copies[0, 0])) + 0j
        )
        return values[np.argsort(abs(values))]

    fast = ascending(pencil)
    if not len(fast) or abs(fast[-1]) < SOLVED_RANGE * abs(fast[0]):
        return fast
    with np.errstate(divide="ignore", invalid="ignore"):
        slow = 1 / ascending(pencil.reciprocal())[::-1]
        # Each is taken from the side on which it is more accurate, and no cluster is split.
        errors = np.maximum(abs(slow[:-1] / slow[0]), abs(fast[-1] / fast[1:]))
        gaps = np.minimum(abs(fast[1:] / slow[:-1]) - 1, 1)
        split = 1 + np.argmax(np.nan_to_num(gaps / errors))
    return np.r_[slow[:split], fast[split:]]


def _nearly_triangular(matrix: Array) -> Array:
    """A similar matrix of doubles, whose eigenvalues do not feel the loss of the further digits."""
    if np.isrealobj(matrix) or not 1 < len(matrix) <= REFINED_ORDER:
        return matrix.real
    balanced, (units, _) = matrix_balance(matrix.real, permute=False, separate=True)
    Q = schur(balanced)[1] + 0j
    inverse = matrix_product(Q.T, difference(2 * np.eye(len(Q)) + 0j, matrix_product(Q, Q.T)))
    return matrix_product(inverse, matrix_product(matrix * units / units[:, None], Q)).real


def _determinant_misfit(given: System, eigenvalues: Array) -> float:
    """How far det(zE - A) is from a constant times the product of z - eigenvalue.

    It is measured by plain factorizations on the time scale of each, beyond their own rounding.
    """
    E, A = given.leading, given.A
    if not len(eigenvalues):
        return 0.0
    logs, errors = [], []
    for z in points_near(eigenvalues, given.discrete):
        terms = abs(z * E) + abs(A)
        rows = power_of_two(peaks(terms))[:, None]
        matrix = (z * E - A) / rows
        sign, size = np.linalg.slogdet(matrix)
        if sign:
            logs.append(np.log(sign) + size + np.log(rows).sum() - np.log(z - eigenvalues).sum())
            lower, upper = lu(matrix, permute_l=True)
            terms = terms / rows + abs(lower) @ abs(upper)
            errors.append(EPS * len(A) * np.sum(abs(np.linalg.inv(matrix).T) * terms))
    if not logs:
        return 0.0
    best = np.argmin(errors)
    with np.errstate(over="ignore", invalid="ignore"):
        misfits = abs(np.exp(np.array(logs) - logs[best]) - 1)
    # Beyond that, the bound is that of a matrix which is singular to working precision.
    telling = (misfits > 2 * np.array(errors)) & (np.array(errors) < 0.01)
    return float(np.max(misfits, where=telling, initial=0.0))


def points_near(roots: Array, discrete: bool) -> Array:
    """Points in the unstable region, on the time scale of each of the `roots` and beyond."""
    speeds = abs(roots - discrete)
    speeds = speeds[speeds > 0] if speeds.any() else np.ones(1)
    scales = np.unique(np.round(np.log2(speeds) / 3))
    return discrete + 8 ** np.r_[scales[0] - 1, scales, scales[-1] + 1] * (0.31 + 0.83j)


def rounded_up(misfit: float) -> str:
    """A measured error to one digit, for a warning that must not understate it."""
    unit = 10 ** np.floor(np.log10(misfit)) if np.isfinite(misfit) else 1.0
    return f"{np.ceil(misfit / unit) * unit:.0e}"
