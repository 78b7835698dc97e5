"""The general estimation problem of Nikoukhah, Campbell and Delebecque (1998)."""

from collections.abc import Callable
from typing import Any

import numpy as np
from control.exception import ControlDimension
from scipy.linalg import block_diag

from .._display import Explained
from .._errors import counted, format_names
from .._linalg.arrays import Array, largest, power_of_two
from .._linalg.cancellation import (
    combine,
    evened,
    kernel_of,
    right_inverse,
    solve_cleanly,
    split_rows,
    substitute,
)
from .._linalg.rank import RankDecisions
from .._riccati.diagnosis import Terms, hidden_mode
from .._systems.equations import (
    Equations,
    EquationUnits,
    Initial,
    advanced,
    by_sample,
    choose_scales,
    peaks,
    rank_doubts,
    trimmed,
    widened,
)
from .._systems.reduction import (
    IllPosedError,
    Realization,
    check_well_posed,
    realize_equations,
    split_static,
)
from .._systems.system import System
from .checks import real_array, real_matrix, tolerance
from .descriptor import DescriptorSystem, warn_of, with_columns, with_rows
from .systems import numbered


class EstimationProblem(Explained):
    """Linear equations that relate unknown states to data and noise.

    For k = 0, 1, ... ::

        G y[k] + L u[k] = E x[k+1] - F x[k] + H w[k]
                     mu = K x[0] + M z

    The noises w[k] and z are independent, with zero mean and unit covariance. The signal u is
    known in advance, while y becomes known sample by sample. The task is to estimate x[k] from
    all of u and from y up to k - 1. Nothing else is assumed about x, and no matrix need be
    square. Dynamics, sensors, constraints and a prior on part of the state all take this form.

    Parameters
    ----------
    E, F : array_like
        Coefficients of the state, of shape (equations, states).
    G, H, L : array_like, optional
        Coefficients of y, w and u, with a row for each equation. None means no such signal.
        An `L` of shape (samples, equations, inputs) stands for ``L[0] u[k] + L[1] u[k+1] + ...``.
    K, M, mu : array_like, optional
        What is known about x[0]. By default, nothing. With `K` given, `M` and `mu` default to 0.
    N : array_like, optional
        Adds ``N[0] u[0] + N[1] u[1] + ...`` to `mu`; shape (samples, rows of K, inputs).
    dt : float or True, optional
        The sampling period.
    inputs, outputs, states : list of str, optional
        Names of u, y and x.

    See Also
    --------
    stochastic_shuffle : The equivalent regular problem.
    descriptor_kalman : The steady-state filter.
    kalman_filter : The filter on a record of data.

    Notes
    -----
    The arguments are kept as attributes, `L` and `N` always with three axes, and the names as
    ``input_labels``, ``output_labels`` and ``state_labels``.

    References
    ----------
    Nikoukhah, Campbell and Delebecque (1998), equations (2.7) and (2.8). Their xi, nu and eta
    are x, y and u here.

    Examples
    --------
    Their Example 4.1, ``y[k] = x[k+1] + w[k]`` and ``u[k] = x[k] + w[k]``:

    >>> import control_singular as cs
    >>> problem = cs.EstimationProblem(
    ...     E=[[1], [0]], F=[[0], [-1]], G=[[1], [0]], H=[[1], [1]], L=[[0], [1]], K=1, M=1
    ... )
    >>> problem.is_well_posed(), problem.is_regular(), problem.is_causally_estimable()
    (True, False, True)
    """

    def __init__(
        self,
        E: Any,
        F: Any,
        G: Any = None,
        H: Any = None,
        L: Any = None,
        K: Any = None,
        M: Any = None,
        mu: Any = None,
        *,
        N: Any = None,
        dt: Any = True,
        inputs: Any = None,
        outputs: Any = None,
        states: Any = None,
    ) -> None:
        if not dt:
            raise ValueError(
                f"An EstimationProblem is in discrete time, so dt must be positive or True; "
                f"got {dt!r}"
            )
        self.E = with_rows(E, "E", None)
        rows, n = self.E.shape
        self.F = real_matrix(F, "F", rows, n).copy()
        self.G, self.H = with_rows(G, "G", rows), with_rows(H, "H", rows)
        self.L = _samples(L, "L", rows)
        if K is None and any(part is not None for part in (M, mu, N)):
            raise ValueError("M, mu and N describe K x[0], so they need K")
        self.K = with_columns(K, "K", n)
        known, m = len(self.K), self.L.shape[2]
        self.M = with_rows(M, "M", known)
        self.mu = np.zeros(known) if mu is None else real_matrix(mu, "mu", known, 1)[:, 0].copy()
        self.N = np.zeros((1, known, m)) if N is None else _samples(N, "N", known)
        if self.N.shape[2] != m:
            raise ControlDimension(f"N must have {counted(m, 'column')}, as L has")

        # A system of the same sizes checks the names and the timebase.
        named = DescriptorSystem(
            *(self.F, self.L[0], np.zeros((self.G.shape[1], n)), 0, self.E, dt),
            inputs=inputs,
            outputs=outputs,
            states=states,
            name="problem",
        )
        self.dt = named.dt
        self.input_labels: list[str] = named.input_labels
        self.output_labels: list[str] = named.output_labels
        self.state_labels: list[str] = named.state_labels

    def is_well_posed(self, *, tol: float | None = None) -> bool:
        """Whether the equations can be met whatever the noise and u are (Definition 3.1).

        Parameters
        ----------
        tol : float, optional
            Relative tolerance of the rank decisions.

        Returns
        -------
        bool
            True if ``[zE - F, G]`` has full row rank for almost all z, once the problem is
            `simplified`.
        """
        equations, decisions = equations_of(self), RankDecisions(tolerance(tol))
        try:
            check_well_posed(choose_scales(equations).apply(equations), decisions)
        except IllPosedError:
            return False
        finally:
            warn_of(rank_doubts(decisions))
        return True

    def is_regular(self, *, tol: float | None = None) -> bool:
        """Whether later equations say nothing about the present state (Lemma 4.1).

        Parameters
        ----------
        tol : float, optional
            Relative tolerance of the rank decisions.

        Returns
        -------
        bool
            True if ``[E, G]`` has full row rank, apart from equations that repeat others.
        """
        equations = equations_of(self)
        found = _realized(choose_scales(equations).apply(equations), RankDecisions(tolerance(tol)))
        return found is not None and not found.stages

    def is_causally_estimable(self, *, tol: float | None = None) -> bool:
        """Whether u and the past of y determine one estimate of x[k], for every k (Lemma 5.1).

        Parameters
        ----------
        tol : float, optional
            Relative tolerance of the rank decisions.

        Returns
        -------
        bool
            True if the problem is well-posed, and E and K of its regular equivalent have full
            column rank.
        """
        equations, decisions = equations_of(self), RankDecisions(tolerance(tol))
        scales = choose_scales(equations)
        found = _realized(scales.apply(equations), decisions)
        if found is None or len(split_rows(found.Dd, decisions)[0]) < found.Dd.shape[1]:
            return False
        K = on_state(initial_of(self), found, scales, decisions.tol).K
        return len(split_rows(K, decisions)[0]) == K.shape[1]

    def is_detectable(self, *, tol: float | None = None) -> bool:
        """Whether the data reveal every motion of the state that does not decay.

        If the problem `is_stabilizable` too, the error covariance converges exponentially to the
        same limit from any prior, and the steady-state filter is stable (Theorem 5.2).

        Parameters
        ----------
        tol : float, optional
            Relative tolerance of the rank decisions.

        Returns
        -------
        bool
            True if, after `stochastic_shuffle`, E has full column rank and so has ``zE - F`` for
            every z on or outside the unit circle. That is condition (5.9). False for a problem
            that is not well-posed.

        Examples
        --------
        ``x[k+1] = 2 x[k] + w[k]``, which ``y[k] = v[k]`` does not see:

        >>> import control_singular as cs
        >>> unseen = cs.EstimationProblem([[1], [0]], [[2], [0]], [[0], [1]], [[1, 0], [0, 1]])
        >>> unseen.is_detectable(), unseen.is_stabilizable()
        (False, True)
        """
        return self._keeps_rank(lambda regular, _: (regular.E, regular.F), tol)

    def is_stabilizable(self, *, tol: float | None = None) -> bool:
        """Whether noise enters every motion of the state that does not decay.

        With `is_detectable`, this is sufficient for the filter to converge (Theorem 5.2), but it
        is not necessary. For an ordinary plant it says that the path from the noise to y has no
        zero on or outside the unit circle, and none at infinity, as an exact sensor of x[k] has.

        Parameters
        ----------
        tol : float, optional
            Relative tolerance of the rank decisions.

        Returns
        -------
        bool
            True if, after `stochastic_shuffle`, ``[E, H]`` has the same dependent rows as
            ``[zE - F, H]`` for every z on or outside the unit circle. That is condition (5.8).
            False for a problem that is not well-posed.

        Examples
        --------
        A constant ``x[k+1] = x[k]`` with ``y[k] = x[k] + v[k]``, whose variance falls as 1 / k:

        >>> import control_singular as cs
        >>> constant = cs.EstimationProblem([[1], [0]], [[1], [-1]], [[0], [1]], [[0], [1]])
        >>> constant.is_detectable(), constant.is_stabilizable()
        (True, False)
        """
        return self._keeps_rank(_noise_free_pencil, tol)

    def _keeps_rank(
        self, pencil: Callable[[Equations, RankDecisions], tuple[Array, Array]], tol: float | None
    ) -> bool:
        """Whether this `pencil` of the regular problem has full column rank for |z| >= 1."""
        equations, decisions = equations_of(self), RankDecisions(tolerance(tol))
        try:
            regular = shuffle(choose_scales(equations).apply(equations), decisions)[0]
            E, F = pencil(regular, decisions)
            if (rows := solving_rows(E, decisions)) is None:
                return False
            system = explicit_system(rows, F, F[:, :0], decisions.tol)
            terms = Terms("filter", numbered("x", system.order))
            return not system.order or hidden_mode(system, terms, decisions.tol) is None
        except IllPosedError:
            return False
        finally:
            warn_of(rank_doubts(decisions))

    def simplified(self, *, tol: float | None = None) -> tuple["EstimationProblem", Array]:
        """The problem without surplus noise, repeated equations or states that are always zero.

        Parameters
        ----------
        tol : float, optional
            Relative tolerance of the rank decisions.

        Returns
        -------
        problem : EstimationProblem
            Its H has full column rank and its ``[E, G, H, L]`` full row rank (section 3.1).
        basis : ndarray
            The original state is ``basis @ x``, for the state x of `problem`.
        """
        equations, decisions = equations_of(self), RankDecisions(tolerance(tol))
        scales = choose_scales(equations)
        reduced, basis = simplify(scales.apply(equations), decisions)
        warn_of(rank_doubts(decisions))
        basis = scales.states[:, None] * basis
        sizes = peaks(basis.T)
        basis = basis / sizes
        initial = initial_of(self)
        problem = self._like(
            scales._replace(states=sizes).undo(reduced),
            initial._replace(K=initial.K @ basis),
        )
        return problem, basis

    def _like(self, equations: Equations, initial: Initial) -> "EstimationProblem":
        """A problem with these arrays, and the names of this one where they still apply."""
        E, F, G, H, L, m = equations
        mu, K, M, N = initial
        return EstimationProblem(
            *(E, F, G, H, by_sample(trimmed(m, L)[0], m), K, M, mu),
            N=by_sample(trimmed(m, N)[0], m),
            dt=self.dt,
            inputs=self.input_labels,
            outputs=self.output_labels,
            states=self.state_labels if E.shape[1] == self.E.shape[1] else None,
        )

    def _explain(self) -> tuple[str, list[tuple[str, str]]]:
        ahead = f"; {counted(len(self.L) - 1, 'sample')} ahead" if len(self.L) > 1 else ""
        return "EstimationProblem: G y[k] + L u[k] = E x[k+1] - F x[k] + H w[k]", [
            ("Equations", f"{len(self.E)} for each sample, and {len(self.K)} more about x[0]"),
            ("States x", format_names(self.state_labels) or "none"),
            ("Measured y", format_names(self.output_labels) or "none"),
            ("Known u", (format_names(self.input_labels) or "none") + ahead),
            ("Noises w", str(self.H.shape[1])),
        ]


def stochastic_shuffle(
    problem: EstimationProblem, *, tol: float | None = None
) -> EstimationProblem:
    """The regular estimation problem that has the same estimates as `problem`.

    An equation that holds neither x[k+1] nor y[k] is known before its time, so it says
    something about the present that a filter would miss. The shuffle makes its noise
    independent of the other equations', advances it by one sample, and adds its first instance
    to the initial condition. It repeats this until ``[E, G]`` has full row rank.

    Parameters
    ----------
    problem : EstimationProblem
        A well-posed problem.
    tol : float, optional
        Relative tolerance of the rank decisions.

    Returns
    -------
    EstimationProblem
        A regular problem in the same x, y and u. Its `L` and `N` hold one matrix for each
        sample of u that it needs. It is unique only up to combinations of its equations.

    Raises
    ------
    NoSolutionError
        If the problem is not well-posed.

    Notes
    -----
    The filters take a problem as it is, and need no call of this function.

    References
    ----------
    Nikoukhah, Campbell and Delebecque (1998), section 4.2 and Theorem 4.1.

    Examples
    --------
    >>> import control_singular as cs
    >>> problem = cs.EstimationProblem(
    ...     E=[[1], [0]], F=[[0], [-1]], G=[[1], [0]], H=[[1], [1]], L=[[0], [1]], K=1, M=1
    ... )
    >>> regular = cs.stochastic_shuffle(problem)
    >>> regular.is_regular()
    True
    >>> regular.L[1]  # the coefficient of u[k+1]
    array([[0.],
           [1.]])
    """
    if not isinstance(problem, EstimationProblem):
        raise TypeError(f"problem must be an EstimationProblem; got {type(problem).__name__}")
    equations, decisions = equations_of(problem), RankDecisions(tolerance(tol))
    scales = choose_scales(equations)
    regular, (mu, K, M, N) = shuffle(scales.apply(equations), decisions)
    warn_of(rank_doubts(decisions))
    more = Initial(mu, K / scales.states, M, N / scales.of_inputs(N))
    return problem._like(
        scales.undo(regular), initial_of(problem).joined(more.divided(peaks(more.K)))
    )


def equations_of(problem: EstimationProblem) -> Equations:
    """The equations of `problem` for k = 0, 1, ..."""
    L = np.hstack(list(problem.L))
    return Equations(problem.E, problem.F, problem.G, problem.H, L, problem.L.shape[2])


def initial_of(problem: EstimationProblem) -> Initial:
    """What `problem` says about x[0]."""
    return Initial(problem.mu, problem.K, problem.M, np.hstack(list(problem.N)))


def on_state(initial: Initial, found: Realization, scales: EquationUnits, tol: float) -> Initial:
    """The user's equations for x[0], as scaled equations for the state of the realization."""
    mu, K, M, N = initial
    K, N = K * scales.states, N * scales.of_inputs(N)
    columns = max(N.shape[1], found.Ux.shape[1])
    N = combine(-K, widened(found.Ux, columns), tol, plus=widened(N, columns))
    given = Initial(mu, substitute(K, found.Cx, tol), M, N).divided(power_of_two(peaks(K)))
    held = len(found.Ce)
    return given.joined(Initial(np.zeros(held), found.Ce, np.eye(held), -found.Ue))


def refuse_options(**options: Any) -> None:
    """Refuse the arguments of a filter that an `EstimationProblem` has no use for."""
    given = [name for name, value in options.items() if value is not None]
    if given:
        raise TypeError(
            "An EstimationProblem holds its own noise, known inputs and initial condition, so "
            f"{given[0]} does not apply"
        )


def solving_rows(E: Array, decisions: RankDecisions) -> Array | None:
    """The invertible matrix that turns a scaled E into [I; 0], if E has full column rank."""
    binding, surplus = split_rows(E, decisions)
    if len(binding) < E.shape[1]:
        return None
    inverse = solve_cleanly(combine(binding, E, decisions.tol), binding, decisions.tol)
    return np.vstack([inverse, surplus])


def explicit_system(rows: Array, F: Array, H: Array, tol: float) -> System:
    """The plant for ``E x[k+1] = F x[k] - H w[k]``, given the `solving_rows` of E.

    Its outputs are the equations that are left over, which the data measure.
    """
    (A, C), (B, D) = (np.split(combine(rows, M, tol), [F.shape[1]]) for M in (F, -H))
    return System(A, B, C, D, True)


def _noise_free_pencil(equations: Equations, decisions: RankDecisions) -> tuple[Array, Array]:
    """E' and F' of the independent combinations of the equations that hold no noise."""
    exact = split_rows(evened(equations.H), decisions)[1]
    both = combine(exact, np.hstack([equations.E, equations.F]), decisions.tol)
    both = combine(split_rows(both, decisions)[0], both, decisions.tol)
    E, F = np.split(both.T, 2)
    return E, F


def _realized(scaled: Equations, decisions: RankDecisions) -> Realization | None:
    try:
        return realize_equations(scaled, decisions)
    except IllPosedError:
        return None
    finally:
        warn_of(rank_doubts(decisions))


def _samples(value: Any, name: str, rows: int) -> Array:
    """One matrix, or one for each sample, as (samples, rows, inputs)."""
    if value is None or real_array(value, name).ndim < 3:
        return with_rows(value, name, rows)[None]
    matrices = real_array(value, name)
    if matrices.ndim > 3 or matrices.shape[1] != rows or not len(matrices):
        raise ControlDimension(
            f"{name} must have shape ({rows}, inputs) or (samples, {rows}, inputs), but has "
            f"shape {matrices.shape}"
        )
    return matrices.copy()


def simplify(equations: Equations, decisions: RankDecisions) -> tuple[Equations, Array]:
    """Scaled equations that meet Assumptions 1 and 2, and orthonormal columns that give x."""
    E, F, G, H, L, inputs = equations
    tol, basis = decisions.tol, np.eye(E.shape[1])
    while True:
        driven, silent = split_rows(np.hstack([E, G, evened(H), evened(L)]), decisions)
        if not len(silent):
            break
        # These rows say that part of x is zero at all times.
        alive = split_rows(combine(silent, F, tol).T, decisions)[1].T
        E, F, G, H, L = (combine(driven, M, tol) for M in (E, F, G, H, L))
        E, F, basis = (substitute(M, alive, tol) for M in (E, F, basis))
    felt = split_rows(evened(H.T), decisions)[0]
    return Equations(E, F, G, substitute(H, felt.T, tol), L, inputs), basis


def shuffle(equations: Equations, decisions: RankDecisions) -> tuple[Equations, Initial]:
    """Regular equations with the same solutions, and what they no longer say about x[0]."""
    check_well_posed(equations, decisions)
    tol = decisions.tol
    (E, F, G, H, L, inputs), basis = simplify(equations, decisions)
    K, M, N = E[:0], np.zeros((0, 0)), L[:0]
    for _ in range(E.shape[1] + 2):  # Lemma 4.3
        dynamic, static = split_static(E, G, decisions)
        if not len(static):
            break
        F2, H2, L2 = (combine(static, X, tol) for X in (F, H, L))
        E, F, G, H, L = (combine(dynamic, X, tol) for X in (E, F, G, H, L))
        # Lemma 4.2: take from the other rows the noise that they share with the static ones.
        noisy = split_rows(H2, decisions, largest(H2))[0]
        independent = noisy @ H2
        inverse = right_inverse(independent, kernel_of(independent, tol), tol)
        shared = substitute(H, inverse, tol) @ noisy
        F, H, L = (combine(-shared, X2, tol, plus=X) for X, X2 in ((F, F2), (H, H2), (L, L2)))

        L, later, N, L2 = trimmed(inputs, L, advanced(L2, inputs), N, L2)
        K, M, N = np.vstack([K, -F2]), block_diag(M, H2[:, H2.any(axis=0)]), np.vstack([N, L2])
        E, F, H, L = (
            np.vstack([E, -F2]),
            np.vstack([F, 0 * F2]),
            np.vstack([H, H2]),
            np.vstack([L, later]),
        )
        G = np.vstack([G, np.zeros((len(F2), G.shape[1]))])
    else:
        raise IllPosedError

    # The states that `simplify` found to be zero come back, with equations that say so.
    zero = kernel_of(basis.T, tol)
    E, K = (np.vstack([substitute(X, basis.T, tol), zero]) for X in (E, K))
    F, G, H, L, M, N = (
        np.pad(X, ((0, len(zero)), (0, 0))) for X in (substitute(F, basis.T, tol), G, H, L, M, N)
    )
    return Equations(E, F, G, H, L, inputs), Initial(np.zeros(len(K)), K, M, *trimmed(inputs, N))
