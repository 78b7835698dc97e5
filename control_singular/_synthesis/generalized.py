"""The generalized plant of H2 and H-infinity synthesis, and the loop that a controller closes.

::

    dx = A  x + B1  w + B2  u
    z  = C1 x + D11 w + D12 u
    y  = C2 x + D21 w + D22 u

Transposing the plant transposes the controller and exchanges the filter with the regulator. So
whatever is written for the side from w to y serves the side from u to z as well.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import control as ct
import numpy as np
from control.exception import ControlDimension

from .._errors import NoSolutionError, counted, warn
from .._linalg.arrays import Array, largest
from .._linalg.perturbation import perturbations
from .._linalg.sylvester import sylvester
from .._models.checks import whole_number
from .._models.systems import arrays_of
from .._riccati.diagnosis import HiddenMode, Terms, hidden_mode
from .._riccati.nearby import independent_noise
from .._riccati.unseen import Reconstruction, find_unseen, reconstruction
from .._systems.connections import closed_loop, static
from .._systems.norms import balanced
from .._systems.scaling import in_state_units, state_units
from .._systems.system import System

# A mode has cancelled in the loop if leaving it out changes the response by this share at most.
CANCELLED = 1e-7


class Controller(NamedTuple):
    """A controller. If it is built on an observer, the applied control enters that through `Bu`."""

    system: System
    Bu: Array | None


class Generalized(NamedTuple):
    """A plant whose last outputs are y and whose last inputs are u.

    The modes on the stability boundary that y does not see, or that u does not reach, are states
    of their own: `unseen`, and `unreached` for the transposed plant.
    """

    system: System
    unseen: Reconstruction
    unreached: Reconstruction

    @property
    def T(self) -> "Generalized":
        """The transposed plant."""
        return Generalized(self.system.T, self.unreached, self.unseen)

    @property
    def nmeas(self) -> int:
        """The number of measurements."""
        return self.unseen.K.shape[1]

    def path(self, outputs: str, inputs: str) -> System:
        """The system from "w" or "u" to "z" or "y"."""
        (A, B, C, D, discrete), ncon = self.system, self.unreached.K.shape[1]
        rows = {"z": slice(-self.nmeas), "y": slice(-self.nmeas, None)}[outputs]
        columns = {"w": slice(-ncon), "u": slice(-ncon, None)}[inputs]
        return System(A, B[:, columns], C[rows], D[rows, columns], discrete)

    def detectable_path(self) -> System:
        """The system from w to y for the error that is left where the `unseen` modes are known."""
        A, B, C, D, discrete = self.path("y", "w")
        rest, span = self.unseen.complement
        return System(A[rest] @ span, B[rest], C @ span, D, discrete)

    def typical_gain(self) -> float:
        """The gain from w to z at the plant's fastest rate, if nothing cancels in it."""
        system = in_state_units(self.system, state_units(self.system))
        A, B1, C1, D11, discrete = self._replace(system=system).path("z", "w")
        rate = 1.0 if discrete else largest(A) or 1.0
        return (largest(B1) or 1.0) * (largest(C1) or 1.0) / rate + largest(D11)

    def with_noise(self, states: Array, outputs: Array) -> "Generalized":
        """The plant with further noise of these deviations in its `detectable_path`.

        The `unseen` modes get the share that keeps them known.
        """
        (A, B, C, D, discrete), (modes, W, K) = self.system, self.unseen
        process, sensor = independent_noise(states, outputs)
        added = np.zeros((len(A), process.shape[1]))
        added[self.unseen.complement[0]] = process
        added[modes] = K @ sensor - W @ added
        sensor = np.pad(sensor, ((len(C) - len(sensor), 0), (0, 0)))
        return self._replace(
            system=System(A, np.hstack([added, B]), C, np.hstack([sensor, D]), discrete)
        )

    def in_state_units(self, units: Array) -> "Generalized":
        """The same plant, realized with the state x / `units`."""

        def scaled(known: Reconstruction, units: Array) -> Reconstruction:
            rows = units[known.states, None]
            return known._replace(W=known.W * units / rows, K=known.K / rows)

        system = in_state_units(self.system, units)
        return Generalized(system, scaled(self.unseen, units), scaled(self.unreached, 1 / units))

    def revealed(self) -> "Generalized":
        """The plant with exact sensors for its `unseen` modes, which a controller can work out."""
        (A, B, C, D, discrete), (modes, W, _) = self.system, self.unseen
        system = System(A, B, np.vstack([C, W]), np.pad(D, ((0, len(modes)), (0, 0))), discrete)
        return Generalized(system, _none(system, self.nmeas + len(modes)), self.unreached)

    def concealed(self, controller: Controller) -> Controller:
        """The controller for this plant, from one for the plant that is `revealed` on both sides.

        It gains a copy of the modes on the boundary: the internal model.
        """
        system = self._with_model(self.revealed().T._with_model(controller.system.T).T)
        return Controller(
            system, controller.Bu if system.order == controller.system.order else None
        )

    def _with_model(self, controller: System) -> System:
        (A, B2, _, _, discrete), (modes, W, K) = self.path("y", "u"), self.unseen
        (k, p), m = K.shape, B2.shape[1]
        # From [y; u] to [u; y; W x].
        wiring = np.pad(np.roll(np.eye(p + m), m, axis=0), ((0, k), (0, 0)))
        inputs, outputs = np.hstack([K, W @ B2]), np.eye(m + p + k, k, -m - p)
        model = System(A[np.ix_(modes, modes)], inputs, outputs, wiring, discrete)
        return closed_loop(model, controller) if k else controller

    def around_feedthrough(self, controller: Controller) -> Controller:
        """The controller that takes y, from one that takes y - D22 u."""
        D22 = self.path("y", "u").D
        if not D22.any():
            return controller
        p, m = D22.shape
        wiring = np.block([[np.zeros((m, p)), np.eye(m)], [np.eye(p), -D22]])
        system, Bu = controller
        Bu = None if Bu is None else Bu - (system.B - Bu @ system.D) @ D22
        return Controller(closed_loop(static(wiring, system.discrete), system), Bu)

    def loop(self, controller: System) -> System:
        """The closed loop from w to z, without the modes on the boundary that no feedback moves.

        Raises `LinAlgError` unless they cancel, or if the loop has no solution.
        """
        try:
            loop = closed_loop(self.system, controller)
        except ZeroDivisionError:
            raise np.linalg.LinAlgError("the algebraic loop has no solution") from None
        first, last = self.unseen.states, self.unreached.states
        return _without_modes(loop, first, last) if len(first) + len(last) else loop

    def rounded_loops(self, controller: System, count: int) -> Iterator[System]:
        """The `loop`, and so many more with the controller moved in its last digits."""
        for A, B, C, D in (controller.matrices, *perturbations(controller.matrices, count)):
            yield self.loop(System(A, B, C, D, controller.discrete))


def _without_modes(loop: System, first: Array, last: Array) -> System:
    """`loop` without the states `first`, which feed no others, and `last`, which none feed."""
    A, B, C, D, discrete = balanced(loop)
    rest = np.delete(np.arange(len(A)), np.r_[first, last])
    inner, feeding = A[np.ix_(rest, rest)], A[np.ix_(rest, last)]
    # With these, x[first] + T x[rest] and x[rest] - S x[last] decouple.
    T = sylvester(A[np.ix_(first, first)], -inner, -A[np.ix_(first, rest)])
    S = sylvester(inner, -A[np.ix_(last, last)], feeding)
    kept = System(inner, B[rest] - S @ B[last], C[:, rest] - C[:, first] @ T, D, discrete)
    modes = np.r_[first, last]
    mode, poles = np.linalg.eigvals(A[np.ix_(modes, modes)])[0], np.linalg.eigvals(inner)
    away = 0.37 * np.median(np.abs(poles - mode)) if len(poles) else 1.0
    point = mode * (1 + away) if discrete else mode + away
    states = np.linalg.solve(point * np.eye(len(A)) - A, B)
    terms = largest(np.abs(C) @ np.abs(states) + np.abs(D))
    if not largest(C @ states + D - kept.at(point)) <= CANCELLED * terms:
        raise np.linalg.LinAlgError("a mode on the boundary does not cancel")
    return kept


def read_generalized(
    P: ct.StateSpace, nmeas: Any, ncon: Any, tol: float
) -> tuple[Generalized, Terms, Terms]:
    """The plant, and the terms of its regulator and of its filter.

    Raises `NoSolutionError` for a mode that makes the norm infinite with every controller.
    """
    nmeas, ncon = _partition(P, nmeas, ncon)
    system, states = arrays_of(P), P.state_labels
    while True:
        plant = Generalized(system, _none(system, nmeas), _none(system, ncon))
        regulating = Terms("control", states, P.input_labels[-ncon:])
        filtering = Terms("filter", states, P.output_labels[-nmeas:])
        unreached, unseen = _hidden(plant.T, regulating, tol), _hidden(plant, filtering, tol)
        if not (unreached or unseen):
            return plant, regulating, filtering
        smaller = _without_idle(system, filtering, tol) or _without_idle(system.T, regulating, tol)
        if smaller is None:
            break
        system, states = smaller
    modes = []
    for side, mode in ((plant, unseen), (plant.T, unreached)):
        sensors, path = slice(-side.nmeas, None), side._replace(system=system).path("y", "w")
        found = find_unseen(path, tol) if mode else None
        modes.append(found.states if found else side.unseen.states)
        system = (found.apart(system, sensors) if found else system).T
    plant = plant._replace(system=system)
    first = _reconstructed(plant, modes[0], unseen, filtering)
    last = _reconstructed(plant.T, modes[1], unreached, regulating)
    return Generalized(system, first, last), regulating, filtering


def _none(system: System, signals: int) -> Reconstruction:
    return Reconstruction(np.zeros(0, int), system.A[:0], np.zeros((0, signals)))


def _partition(P: ct.StateSpace, nmeas: Any, ncon: Any) -> tuple[int, int]:
    for name, count, total, kind, rest in (
        ("nmeas", nmeas, P.noutputs, "output", "z, which is to be kept small"),
        ("ncon", ncon, P.ninputs, "input", "the noise w"),
    ):
        if whole_number(count, name, 1) >= total:
            raise ControlDimension(
                f"{name}={count} does not fit P, which has {counted(total, kind)}: at least the "
                f"first must be left for {rest}"
            )
    return int(nmeas), int(ncon)


def _hidden(plant: Generalized, terms: Terms, tol: float) -> HiddenMode | None:
    """A mode on the boundary that y does not see. An unstable one is an error."""
    mode = hidden_mode(plant.path("y", "w"), terms, tol)
    if mode is not None and not mode.on_boundary:
        missed = terms.choose("seen by no sensor", "reached by no input")
        raise NoSolutionError(
            f"no controller stabilizes the plant: {mode} is unstable and {missed}. If it belongs "
            "to a weight, mirror that pole to the stable side, which keeps the weight's gain. "
            f"Otherwise add {terms.choose('a sensor that sees', 'an input that reaches')} it.",
            mode.eigenvalue,
            mode.states,
        )
    return mode


def _without_idle(system: System, terms: Terms, tol: float) -> tuple[System, list[str]] | None:
    """The plant and its states without modes that no output at all sees; None if it has none."""
    mode = hidden_mode(system, terms, tol)
    if mode is None:
        return None
    warn(
        f"{mode} lies on the stability boundary and is "
        + terms.choose(
            "seen neither in y nor in z. The controller ignores it, and it may drift away.",
            "reached neither by u nor by w. The controller ignores it, and so does not reject it "
            "if it is a load. Let w drive it a little for that.",
        )
    )
    idle = find_unseen(system, tol)
    rest = idle.rest
    kept = idle.apart(system, slice(None)).project(np.eye(system.order)[:, rest])
    return kept if terms.form == "filter" else kept.T, [terms.states[i] for i in rest]


def _reconstructed(
    plant: Generalized, states: Array, mode: HiddenMode | None, terms: Terms
) -> Reconstruction:
    found = plant.unseen if mode is None else reconstruction(plant.path("y", "w"), states)
    if found is not None:
        return found
    assert mode is not None
    raise NoSolutionError(
        f"the norm is infinite for every controller: {mode} lies on the stability boundary and is "
        + terms.choose(
            "seen by no sensor, and w drives it in a way that y does not show. If it is the "
            "integrator of a weight, let it integrate the error as measured, sensor noise "
            "included, and weigh no more errors in this way than there are sensors.",
            "reached by no control, and no steady u keeps it out of z. If it is a load or a "
            "reference, u must hold it for ever: weigh the sum of u and the load, or the change "
            "of u, in place of u itself.",
        )
        + " Moving the pole a little to the stable side also makes the norm finite.",
        mode.eigenvalue,
        mode.states,
    )
