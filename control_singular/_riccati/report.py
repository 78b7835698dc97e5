"""What the solver found, in plain words."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._display import Explained
from .._errors import counted, format_names, format_number, participants
from .._linalg.arrays import Array, instability


@dataclass(repr=False, eq=False)
class RiccatiReport(Explained):
    """What was singular in a problem, what was removed, and how far to trust the answer.

    Print it, or read its attributes. They are worded for filtering; for control, read inputs
    for outputs and free of cost for free of noise.

    Attributes
    ----------
    nstates, noutputs : int
        The size of the problem.
    normal_rank : int
        The number of independent innovations: the outputs, less those that are redundant or
        can be predicted without error.
    exact_outputs : int
        The number of independent noise-free measurements of the state.
    revealed_states : int
        The number of states that these and their later values or derivatives determine.
    removed_zeros : ndarray
        Stable and boundary zeros that were taken out of the equation.
    boundary_zeros : ndarray
        Those on the stability boundary.
    riccati_order : int
        The order of the regular equation that was left.
    solver : str
        What solved that equation.
    residual : float
        The relative residual of the singular equation, its kernel condition included.
    error_estimate : float
        An estimate, not a bound, of the relative error in P. It is at least 1 for a design
        from the fallback, whose warning says how far the optimum is.
    rank_gap : float
        The factor by which `tol` could move either way without changing which terms count
        as zero.
    added_noise : ndarray
        The variance (or input weight) that was added to each output because the exact optimum
        cannot work in double precision. It is zero unless a warning says otherwise; the other
        attributes then describe the problem with this noise.
    added_process_noise : ndarray
        The same for each state: the variance (or state weight) that was added to it.
    warnings : tuple of str
        The warnings that were issued.

    Examples
    --------
    >>> import control as ct
    >>> import control_singular as cs
    >>> plant = ct.ss([[1, 1], [0, 1]], [[0], [1]], [[1, 0], [2, 0]], 0, dt=1)
    >>> report = cs.reduced_kalman(plant).report
    >>> report.normal_rank, report.exact_outputs, report.riccati_order
    (1, 1, 0)
    """

    nstates: int
    noutputs: int
    normal_rank: int
    exact_outputs: int
    revealed_states: int
    removed_zeros: Array
    boundary_zeros: Array
    riccati_order: int
    solver: str
    residual: float
    error_estimate: float
    rank_gap: float
    warnings: tuple[str, ...]
    _form: str
    _discrete: bool
    _find_poles: Callable[[], Array] | None
    _signals: Sequence[str]
    # As rows, the combinations of the signals that measure the state exactly, and that vanish.
    _exact: Array
    _repeated: Array
    added_noise: Array = field(default_factory=lambda: np.zeros(0))
    added_process_noise: Array = field(default_factory=lambda: np.zeros(0))
    _excess: float | None = None

    @cached_property
    def stability_margin(self) -> float:
        """How far the slowest pole is inside the stability boundary; inf if there is none."""
        assert self._find_poles is not None
        return 0.0 - float(instability(self._find_poles(), self._discrete).max(initial=-np.inf))

    def __getstate__(self) -> dict[str, object]:
        # A copy keeps the margin instead of the whole solution that it is worked out from.
        margin = self.stability_margin
        return {**self.__dict__, "stability_margin": margin, "_find_poles": None}

    def _explain(self) -> tuple[str, list[tuple[str, str]]]:
        domain = "discrete" if self._discrete else "continuous"
        size = f"{counted(self.nstates, 'state')}, {counted(self.noutputs, self._signal)}"
        lines = {
            "Fallback": self._fallback(),
            "Singular": self._singularities() or [self._not_singular()],
            "Equation": [self._solved(), *self._reductions()],
            "Stability": [self._stability()],
            "Accuracy": [self._accuracy(), *self._close_to_tol()],
        }
        labelled = [
            ("" if k else label, text) for label in lines for k, text in enumerate(lines[label])
        ]
        title = f"Riccati equation, {domain} {self._form} form: {size}"
        return title, labelled + [("Warning", message) for message in self.warnings]

    def _choose(self, filter_words: str, control_words: str) -> str:
        return filter_words if self._form == "filter" else control_words

    @property
    def _signal(self) -> str:
        return self._choose("output", "input")

    def _names(self, preposition: str, combinations: Array) -> str:
        """The signals that take part in these rows, in brackets, if they have names."""
        if not len(self._signals):
            return ""
        rows = combinations / np.abs(combinations).max(axis=1, keepdims=True)
        return f" ({preposition} {format_names(participants(rows.T, self._signals))})"

    @property
    def _noise_was_added(self) -> bool:
        return bool(self.added_noise.any() or self.added_process_noise.any())

    def _fallback(self) -> list[str]:
        return [
            f"not the exact optimum, but a stable design for the added {what} "
            f"[{format_names([f'{amount:.1e}' for amount in amounts], 4)}]"
            for amounts, what in (
                (self.added_noise, self._choose("sensor variance", "input weight")),
                (self.added_process_noise, self._choose("process variance", "state weight")),
            )
            if amounts.any()
        ]

    def _not_singular(self) -> str:
        return "nothing, after that addition" if self._noise_was_added else "nothing"

    def _singularities(self) -> list[str]:
        found = []
        if self.exact_outputs:
            what = self._choose("noise-free measurement", "cost-free input")
            found.append(counted(self.exact_outputs, what) + self._names("from", self._exact))
        if repeated := len(self._repeated):
            what = f"redundant {self._signal}"
            found.append(counted(repeated, what) + self._names("among", self._repeated))
        if dependent := self.noutputs - self.normal_rank - repeated:
            why = self._choose(
                "that can be predicted without error from the others and the past",
                "whose effect on the cost is nil, or can be cancelled by the others",
            )
            found.append(f"{counted(dependent, self._signal)} {why}")
        if len(self.boundary_zeros):
            found.append(counted(len(self.boundary_zeros), "zero") + " on the stability boundary")
        return found

    def _solved(self) -> str:
        if not self.riccati_order:
            return "no Riccati equation was left to solve"
        reduced = f"reduced from order {self.nstates} to"
        order = reduced if self.riccati_order < self.nstates else "of order"
        return f"{order} {self.riccati_order}, solved by {self.solver}"

    def _reductions(self) -> list[str]:
        found = []
        if self.revealed_states:
            cause = "the noise-free measurements"
            if self.revealed_states > self.exact_outputs:
                cause += " and their " + ("later values" if self._discrete else "derivatives")
            cause = self._choose(f"{cause} determine", "the cost-free inputs steer")
            found.append(f"{cause} {counted(self.revealed_states, 'state')}")
        if len(self.removed_zeros):
            shown = format_names([format_number(np.round(z, 12)) for z in self.removed_zeros], 4)
            zeros = counted(len(self.removed_zeros), "zero")
            found.append(f"{zeros} of the plant (at {shown}) dropped out of the equation")
        return found

    def _stability(self) -> str:
        if np.isinf(self.stability_margin):
            return "no finite poles"
        if len(self.boundary_zeros) and self.stability_margin < 1e-4:
            return "a pole stays on the boundary, where optimality puts it"
        margin = self.stability_margin
        if not self._discrete:
            return f"the slowest pole has real part {-margin:.3g}"
        radius = f"{max(1 - margin, 0.0):.5g}" if margin > 1e-3 else f"1 - {margin:.3g}"
        return f"the slowest pole has magnitude {radius}"

    def _accuracy(self) -> str:
        if self._excess is not None:
            ratio = f"{self._excess:.5g}"
            return f"P is what this design achieves; its trace is {ratio} times the optimum's"
        if self._noise_was_added:
            return "P is what this design achieves; how much lower the optimum lies is unknown"
        digits = int(np.clip(-np.log10(max(self.error_estimate, 1e-15)), 0, 15))
        correct = f"about {counted(digits, 'correct digit')}" if digits else "no reliable digit"
        residual = f"{self.residual:.0e}" if self.residual else "0"
        return f"P has {correct}; the equation's relative residual is {residual}"

    def _close_to_tol(self) -> list[str]:
        if not self.rank_gap < 1e3:
            return []
        return [f"a term is within a factor {self.rank_gap:.3g} of tol, below which it counts as 0"]
