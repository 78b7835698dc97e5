"""The normal rank, the zeros and the Kronecker indices of the user's system."""

from dataclasses import dataclass
from typing import Any

import control as ct

from .._display import Explained
from .._errors import format_names, format_number, warn
from .._factorization.phase import gathered_zeros
from .._factorization.poles import Numerator, read_rational
from .._linalg.arrays import Array
from .._models.checks import tolerance
from .._models.descriptor import DescriptorSystem, regular_matrices
from .._plotting.structure import ZeroSet, plot_zeros
from .._systems.zeros import kronecker_structure


@dataclass(frozen=True, repr=False, eq=False)
class ZeroStructure(Explained):
    """What `zero_structure` returns.

    Attributes
    ----------
    normal_rank : int
        The rank of the transfer matrix almost everywhere.
    zeros : ndarray
        The finite invariant zeros, each as often as it occurs. Those at the origin come first
        and are exactly 0. A multiple zero that rounding has scattered to both sides of the
        stability boundary is put back on it.
    infinite_orders : tuple of int
        The order of each zero at infinity: the relative degrees, or in discrete time the delays.
    origin_orders : tuple of int
        The order of each zero at the origin.
    left_indices, right_indices : tuple of int
        The Kronecker indices of the system pencil: one for each output, or input, beyond the
        normal rank.
    silverman_indices : tuple of int
        The rank of D before each step of Silverman's algorithm, and last the normal rank.
    dt : float, bool or None
        The system's timebase.

    Examples
    --------
    >>> import control as ct
    >>> import control_singular as cs
    >>> cs.zero_structure(ct.tf([1, 0], [1, 0, 0, -0.5], True))
    Zero structure: normal rank 1
      Finite zeros:      0
      At the origin:     1 of order 1
      At infinity:       1 of order 2
      Kronecker indices: left none; right none
      Silverman indices: 0, 0, 1
    """

    normal_rank: int
    zeros: Array
    infinite_orders: tuple[int, ...]
    origin_orders: tuple[int, ...]
    left_indices: tuple[int, ...]
    right_indices: tuple[int, ...]
    silverman_indices: tuple[int, ...]
    dt: Any

    def plot(
        self, after: Any = None, *, ax: Any = None, title: str | None = None
    ) -> ct.ControlPlot:
        """Draw the zeros, those at infinity too, against the stability boundary.

        Parameters
        ----------
        after : ZeroStructure or a system, optional
            A second set to draw, such as that after `silverman_flip` or `flip_zeros`.
        ax : matplotlib.axes.Axes, optional
            Where to draw; a new figure by default.
        title : str, optional
            The figure's title.

        Returns
        -------
        control.ControlPlot

        Examples
        --------
        >>> import control as ct
        >>> import control_singular as cs
        >>> W = ct.tf([1, 0.6], [1, 0, 0, -0.5], True)
        >>> plot = cs.zero_structure(W).plot(after=cs.silverman_flip(W))
        """
        structures = {"zeros": self}
        if after is not None:
            after = after if isinstance(after, ZeroStructure) else zero_structure(after)
            if bool(after.dt) != bool(self.dt):
                raise ValueError("after must be in the same time domain, discrete or continuous")
            structures = {"before": self, "after": after}
        sets = [ZeroSet(key, s.zeros, sum(s.infinite_orders)) for key, s in structures.items()]
        return plot_zeros(sets, bool(self.dt), ax, title)

    def _explain(self) -> tuple[str, list[tuple[str, str]]]:
        left, right = _listed(self.left_indices), _listed(self.right_indices)
        return f"Zero structure: normal rank {self.normal_rank}", [
            ("Finite zeros", format_names([format_number(z) for z in self.zeros]) or "none"),
            ("At the origin", _by_order(self.origin_orders)),
            ("At infinity", _by_order(self.infinite_orders)),
            ("Kronecker indices", f"left {left}; right {right}"),
            ("Silverman indices", _listed(self.silverman_indices)),
        ]


def zero_structure(sys: Any, *, tol: float | None = None) -> ZeroStructure:
    """The normal rank, the zeros and the Kronecker indices of a system of any shape and rank.

    Parameters
    ----------
    sys : StateSpace, TransferFunction or DescriptorSystem
        The system, discrete or continuous, with poles anywhere. It may be improper. The
        structure is that of the pencil ``[[A - sE, B], [C, D]]``, so a realization that is not
        minimal may have its hidden modes among the zeros.
    tol : float, optional
        Relative tolerance of the rank decisions, after scaling. The default is 1e-11.

    Returns
    -------
    ZeroStructure

    Raises
    ------
    NoSolutionError
        If the pencil sE - A of a descriptor system is singular, so that it has no transfer matrix.

    Warns
    -----
    AccuracyWarning
        If the structure rests on a close rank decision.

    See Also
    --------
    silverman_flip, order_reduction

    Examples
    --------
    Two sensors of one delayed signal:

    >>> import control as ct
    >>> import control_singular as cs
    >>> found = cs.zero_structure(ct.ss([[0, 1], [0, 0]], [[0], [1]], [[1, 0], [2, 0]], 0, 1))
    >>> found.normal_rank, found.infinite_orders, found.left_indices
    (1, (2,), (0,))
    """
    tol = tolerance(tol)
    if isinstance(sys, DescriptorSystem):
        system = regular_matrices(sys, tol)
    else:
        given = read_rational(sys, tol)
        system = Numerator(given.proper, given.improper, tol).system
    found = kronecker_structure(system, tol)
    if system.E is None and found.rank:
        found = found._replace(zeros=gathered_zeros(system, found.rank, found.zeros))
    for message in found.doubts[:1]:
        warn(message)
    orders, depth = found.infinite_orders, max(found.infinite_orders, default=0)
    return ZeroStructure(
        normal_rank=found.rank,
        zeros=found.finite_zeros,
        infinite_orders=orders,
        origin_orders=found.origin_orders,
        left_indices=found.left_indices,
        right_indices=found.right_indices,
        silverman_indices=tuple(found.rank - sum(o > k for o in orders) for k in range(depth + 1)),
        dt=sys.dt,
    )


def _listed(numbers: tuple[int, ...]) -> str:
    return format_names([str(number) for number in numbers], 16) or "none"


def _by_order(orders: tuple[int, ...]) -> str:
    return ", ".join(f"{orders.count(k)} of order {k}" for k in sorted(set(orders))) or "none"
