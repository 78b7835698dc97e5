"""The one plant type: any model as an ordinary system, with the way back to the user's states.

A design reads a `Plant`, solves for its `system`, and lifts the answer. It need not ask which kind
of model it was given, and for an ordinary one the lifts return their argument.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from control.exception import ControlDimension

from .._errors import IndefiniteError, NoSolutionError, format_names, warn, warn_once
from .._linalg.arrays import Array, symmetric
from .._linalg.cancellation import multiply_cleanly
from .._systems.decomposition import Decomposition, decompose
from .._systems.system import System
from .checks import (
    check_size,
    factor_and_doubt,
    factor_of,
    real_array,
    real_matrix,
    symmetric_matrix,
)
from .labelled import noise_by_name
from .systems import Given, numbered, read_model, signal_indices


@dataclass(eq=False)  # not frozen, which would cost a small design 2% of its time
class Plant:
    """An ordinary `system` with the state s, for a model whose state x has the `user_states`.

    Only for a descriptor system does s differ from x, as its `reduction` says. The first `known`
    inputs are u. After `read_plant`, the others are white noises of unit variance.
    """

    system: System
    dt: Any
    user_states: list[str]
    input_labels: list[str]
    output_labels: list[str]
    known: int = 0
    reduction: Decomposition | None = None
    # Several inputs all count as noise, so the user may have forgotten to name the known ones.
    maybe_known: bool = False

    @classmethod
    def of(cls, given: Given, tol: float, *, known: int = 0, proper: bool = True) -> "Plant":
        """Reduce a model. Unless `proper`, the caller must account for ``parts.improper``."""
        system, parts = given.system, None
        if system.E is not None:
            parts = decompose(system, tol)
            system = parts.dynamic
            for doubt in parts.doubts:
                warn(doubt)
        labels = given.state_labels, given.input_labels, given.output_labels
        plant = cls(system, given.dt, *labels, known, parts)
        if proper:
            plant.require_proper()
        return plant

    @cached_property
    def parts(self) -> Decomposition:
        """The maps between x and s, for a caller that needs them as matrices."""
        if self.reduction:
            return self.reduction
        (n, m), identity = self.system.B.shape, np.eye(self.system.order)
        improper, direct = np.zeros((0, *self.system.D.shape)), np.zeros((1, n, m))
        return Decomposition(self.system, improper, identity, direct, identity, np.arange(n), 0, [])

    @property
    def state_labels(self) -> list[str]:
        """The names of s."""
        return self.reduction.labels(self.user_states) if self.reduction else self.user_states

    @property
    def controls(self) -> slice:
        """Where u is among the inputs."""
        return slice(self.known)

    @property
    def noises(self) -> slice:
        """Where the noises are among the inputs."""
        return slice(self.known, None)

    @property
    def control_labels(self) -> list[str]:
        """The names of u."""
        return self.input_labels[self.controls]

    @cached_property
    def noise(self) -> System:
        """The system from the noises alone."""
        A, B, C, D, discrete = self.system
        return System(A, B[:, self.noises].copy(), C, D[:, self.noises].copy(), discrete)

    @property
    def Bu(self) -> Array:
        """The columns of B for u."""
        return self.system.B[:, self.controls].copy()

    @property
    def Du(self) -> Array:
        """The columns of D for u."""
        return self.system.D[:, self.controls].copy()

    @property
    def readout(self) -> Array | None:
        """X in terms of [s; u], but for noise and later terms of u. None if x is s."""
        parts = self.reduction
        return np.hstack([parts.basis, parts.polynomial[0][:, self.controls]]) if parts else None

    def lift_gain(self, L: Any) -> Any:
        """A filter's gain, or a factor of a covariance, for x. None stays None."""
        return self.reduction.basis @ L if self.reduction and L is not None else L

    def lift_covariance(self, P: Array, inputs: Array | None = None) -> Array:
        """A covariance for x, with the share of white `inputs` that have this covariance."""
        if not self.reduction:
            return P
        P = self.reduction.basis @ P @ self.reduction.basis.T
        if inputs is not None:
            P = P + sum(M @ inputs @ M.T for M in self.reduction.polynomial)
        return symmetric(P)

    def lift_feedback(self, K: Any) -> Any:
        """A regulator's gain, or a stack of them, on x. None stays None."""
        return K @ self.reduction.coordinates if self.reduction and K is not None else K

    def lift_cost(self, X: Array) -> Array:
        """A cost matrix, or a stack of them, on x."""
        if not self.reduction:
            return X
        X = self.reduction.coordinates.T @ X @ self.reduction.coordinates
        return (X + X.mT) / 2

    def reduce_state(self, x: Array) -> Array:
        """A state, or a filter's gain, for s."""
        return self.reduction.coordinates @ x if self.reduction else x

    def reduce_factor(self, factor: Array, controls: Any, tol: float) -> Array:
        """From F with the weight F F' on x and these inputs, the same for s. Stacks work too."""
        if not self.reduction:
            return factor
        return multiply_cleanly(self._weighted(factor, controls, tol).T, factor, tol)

    def reduce_weights(self, weights: Array, controls: Any, tol: float) -> Array:
        """From a symmetric weight on x and these inputs, the same for s."""
        if not self.reduction:
            return weights
        signals = self._weighted(weights, controls, tol)
        return symmetric(multiply_cleanly(signals.T, multiply_cleanly(weights, signals, tol), tol))

    def _weighted(self, weights: Array, controls: Any, tol: float) -> Array:
        """[x; u] in terms of [s; u], if the columns of `weights` feel no later term of u."""
        direct, *later = self.parts.polynomial[:, :, controls]
        n, m = direct.shape
        rows = (weights.mT if weights.ndim == 2 else np.vstack(list(weights.mT)))[:, :n]
        felt = np.zeros(n, bool)
        for term in later:
            felt |= term[:, multiply_cleanly(rows, term, tol).any(axis=0)].any(axis=1)
        if names := self._names(felt & rows.any(axis=0)):
            result = "the input would have to be smooth"
            if self.system.discrete:
                result = "the cost now depends on inputs yet to be chosen"
            raise NoSolutionError(
                f"{self._lead} of the input reaches {format_names(names)}, so {result}, and no "
                "gain is optimal. Give no weight there, or make the input a state and its change "
                "the input.",
                states=names,
            )
        order = self.system.order
        return np.vstack([np.hstack([self.parts.basis, direct]), np.eye(m, order + m, order)])

    def reached(self, inputs: Any, order: int) -> list[str]:
        """The states of x that hold a derivative or future sample of `inputs`, from this order."""
        if not self.reduction:
            return []
        return [self.user_states[i] for i in self.reduction.following(inputs, order)]

    def require_proper(self) -> None:
        """Refuse a transfer matrix that grows without bound, and name its signals."""
        if self.reduction:
            self.reduction.require_proper(self.output_labels, self.input_labels)

    def require_finite_variance(self, noises: Any = None) -> None:
        """In continuous time, refuse states that hold white noise: by default, `self.noises`."""
        noises = self.noises if noises is None else noises
        if self.system.discrete or not (names := self.reached(noises, 0)):
            return
        remedy = "Give the noise a bandwidth, by a state of its own"
        direct = self.parts.polynomial[:, :, noises].any(axis=(0, 1))
        if not len(self.parts.improper) and not self.system.D[:, noises][:, direct].any():
            remedy += ", or pass sys.to_statespace() to keep the dynamic states alone"
        if self.maybe_known:
            remedy += ". Every input counts as noise here: list any known ones in control_indices"
        raise NoSolutionError(
            f"White noise reaches {format_names(names)} through an algebraic equation, so the "
            f"variance there is infinite. {remedy}.",
            states=names,
        )

    def refuse_noise(self, noise: Array, remedy: str, tol: float, at_once: bool = True) -> None:
        """Refuse a `noise` factor on the inputs that a state anticipates, or has `at_once`."""
        if not self.reduction:
            return
        terms = self.reduction.polynomial[0 if at_once else 1 :]
        if names := self._names(multiply_cleanly(terms, noise, tol).any(axis=(0, 2))):
            cause = f"white noise reaches {format_names(names)} through an algebraic equation"
            raise NoSolutionError(f"{cause}. {remedy}", states=names)

    def impulse_doubts(self, inputs: Any) -> list[str]:
        """A warning that names the states in which a jump of these `inputs` is an impulse."""
        return self.reduction.impulse_doubts(inputs, self.user_states) if self.reduction else []

    def for_constant(self, known: list[int]) -> "Plant":
        """The plant as an estimator takes it, which has only the present `known` inputs."""
        if not (names := self.reached(known, 1)):
            return self
        warn(
            f"{self._lead} of the input reaches {format_names(names)}. The estimate there "
            "holds only while the input is constant; cs.descriptor_kalman allows for more."
        )
        terms = self.parts.polynomial.copy()
        terms[0][:, known] += terms[1:, :, known].sum(axis=0) * self.system.discrete
        terms[1:, :, known] = 0
        return replace(self, reduction=replace(self.parts, polynomial=terms))

    @property
    def _lead(self) -> str:
        return "A future sample" if self.system.discrete else "A derivative"

    def _names(self, states: Any) -> list[str]:
        return [self.user_states[i] for i in np.flatnonzero(states)]


def read_plant(
    sys: Any,
    QN: Any,
    RN: Any,
    NN: Any,
    control_indices: Any,
    disturbance_indices: Any,
    tol: float,
    said: set[str] | None = None,
    *,
    proper: bool = True,
) -> Plant:
    """Check the arguments that all filters share. The plant's inputs are u and unit noises.

    See `unit_noise` for `said`, and `Plant.of` for `proper`.
    """
    given = read_model(sys)
    A, B, C, D = given.system.matrices
    controls, noises = split_inputs(given.input_labels, control_indices, disturbance_indices)
    QN, RN, NN = noise_by_name(QN, RN, NN, given, noises)
    G, H = unit_noise(B[:, noises], D[:, noises], QN, RN, NN, tol, said=said)
    B, D = np.concatenate([B[:, controls], G], axis=1), np.concatenate([D[:, controls], H], axis=1)
    labels = [given.input_labels[i] for i in controls] + ["the noise"] * G.shape[1]
    system = System(A, B, C, D, given.system.discrete, given.system.E)
    noisy = given._replace(system=system, input_labels=labels)
    plant = Plant.of(noisy, tol, known=len(controls), proper=proper)
    return replace(plant, maybe_known=True) if len(noises) > 1 and not controls else plant


def unused_labels(base: str, count: int, taken: Sequence[str]) -> list[str]:
    """``base[0]``, ``base[1]``, ..., with a longer base name if those are `taken`."""
    while set(taken).intersection(numbered(base, count)):
        base += "_"
    return numbered(base, count)


class Control(str):
    """The name of a known input, which remembers the names of its plant's `noises`.

    A tracking error must not take one of those, or `control.interconnect` would feed it to the
    plant as noise. Names are all that python-control hands on from a plant to ``plant[:, "u"]``.
    """

    noises: Sequence[str] = ()


def beside_noises(controls: Sequence[str], noises: Sequence[str]) -> list[str]:
    """The `controls`, each of which now remembers the `noises`, and then those."""
    marked = [Control(label) for label in controls]
    for control in marked:
        control.noises = [*noises_beside(controls), *noises]
    return [*marked, *noises]


def noises_beside(controls: Sequence[str]) -> list[str]:
    """The names of the noises that these `controls` remember."""
    return [*dict.fromkeys(name for label in controls for name in getattr(label, "noises", ()))]


def split_inputs(
    labels: Sequence[str], control_indices: Any, disturbance_indices: Any
) -> tuple[list[int], list[int]]:
    """Positions of the known inputs and of the noise inputs. One given, the other is the rest."""
    check_size(len(labels), "sys", "inputs")
    controls = []
    if control_indices is not None:
        controls = signal_indices(control_indices, "control_indices", labels)
    if disturbance_indices is None:
        return controls, [i for i in range(len(labels)) if i not in controls]
    noises = signal_indices(disturbance_indices, "disturbance_indices", labels, count_from_end=True)
    if control_indices is None:
        controls = [i for i in range(len(labels)) if i not in noises]
    return controls, noises


def unit_noise(
    G: Array, H: Array, QN: Any, RN: Any, NN: Any, tol: float,
    names: Sequence[str] = ("QN", "RN", "NN"), said: set[str] | None = None,
) -> tuple[Array, Array]:  # fmt: skip
    """B and D such that G w = B e and H w + v = D e, for white e of unit variance.

    Whoever reads many models in one call passes the same set `said`, and each warning comes once.
    """
    if QN is not None and not G.shape[1]:
        _check_unused(QN, names[0], said)
    covariances = noise_covariances(QN, RN, NN, G.shape[1], len(H), names)
    process, sensor = noise_factors(*covariances, tol, names, said)
    return G @ process, H @ process + sensor


def _check_unused(QN: Any, name: str, said: set[str] | None) -> None:
    """Object to a process covariance for a plant that has no noise input."""
    given = real_array(QN, name)
    cause = "no input of the plant is noise"
    if name == "QN":
        cause += (
            ". List the noise inputs in disturbance_indices; one that is in control_indices too "
            "is a known input with noise added."
        )
    if given.ndim and given.size:
        raise ControlDimension(f"{name} has shape {given.shape}, but {cause}")
    if given.any():
        warn_once(f"{name} has no effect, because {cause}", "no noise input", said)


def noise_covariances(
    QN: Any, RN: Any, NN: Any, noises: int, sensors: int,
    names: Sequence[str] = ("QN", "RN", "NN"),
) -> tuple[Array, Array, Array | None]:  # fmt: skip
    """QN, RN and NN as matrices, which may be indefinite. NN is None where it is zero."""
    check_size(sensors, "the plant", "outputs")
    Q = symmetric_matrix(1.0 if QN is None else QN, names[0], noises)
    R = symmetric_matrix(0.0 if RN is None else RN, names[1], sensors)
    N = None if NN is None else cross_matrix(NN, names[2], noises, sensors)
    return Q, R, N if N is not None and N.any() else None


def noise_factors(
    Q: Array, R: Array, N: Array | None, tol: float,
    names: Sequence[str] = ("QN", "RN", "NN"), said: set[str] | None = None,
) -> tuple[Array, Array]:  # fmt: skip
    """W and V such that w = W e and v = V e have these covariances, for e of unit variance."""
    q = len(Q)
    process, process_doubt = factor_and_doubt(Q, names[0], tol)
    sensor, sensor_doubt = factor_and_doubt(R, names[1], tol)
    if N is not None:
        name = "the joint matrix [[{0}, {2}], [{2}', {1}]]".format(*names)
        try:
            joint = factor_of(np.block([[Q, N], [N.T, R]]), name, tol, said)
        except IndefiniteError as error:
            blame = "{2} is too large for {0} and {1}".format(*names)
            raise IndefiniteError(f"{blame}: {error}") from None
        return joint[:q], joint[q:]
    for name, doubt in ((names[0], process_doubt), (names[1], sensor_doubt)):
        if doubt:
            warn_once(doubt, name, said)
    joint = np.zeros((q + len(R), process.shape[1] + sensor.shape[1]))
    joint[:q, : process.shape[1]], joint[q:, process.shape[1] :] = process, sensor
    return joint[:q], joint[q:]


def cross_matrix(value: Any, name: str, rows: int, columns: int) -> Array:
    """A cross covariance or cross weight. A scalar is that multiple of I, and 0 fits any shape."""
    if getattr(value, "ndim", 0) == 2:
        return real_matrix(value, name, rows, columns)
    matrix = real_array(value, name)
    if matrix.ndim == 0 and (rows == columns or not matrix):
        return matrix * np.eye(rows, columns)
    if matrix.shape == (rows,) and rows == columns:
        return np.diag(matrix)
    return real_matrix(matrix, name, rows, columns)
