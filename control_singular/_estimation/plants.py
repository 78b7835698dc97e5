"""The plant of a run, as the batch filter, the online filter and the fits all read it."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Any

import control as ct
import numpy as np

from .._errors import NoSolutionError, format_names, warn_once
from .._linalg.arrays import Array
from .._linalg.cancellation import multiply_cleanly
from .._models.labelled import by_name
from .._models.plant import Plant, split_inputs
from .._models.sampling import refuse_noise_feedthrough
from .._models.systems import as_statespace, read_model
from .._recursion.forward import run_filter
from .._recursion.model import Model, Prior, Problem
from .noisy import NoisyPlant
from .prior import continuous_prior, discarded_start, read_covariance, read_mean, read_prior
from .sequences import ONE_ROW, Rows, check_replacement, read_noise, stacked_systems


class RunPlant:
    """A model, or a sequence with one for each row. The noise comes later, since a fit tries many.

    `plant` is the first one. Its noise inputs are the user's own, not yet of unit variance.
    `matrices` are stacks of A, B, C and D for its inputs. Warnings that were `said` come no more.
    """

    def __init__(
        self,
        sys: Any,
        control_indices: Any,
        disturbance_indices: Any,
        tol: float,
        sequence: bool = True,
    ) -> None:
        self.tol, self.said, self._roles = tol, set[str](), (control_indices, disturbance_indices)
        self.varying = (
            sequence and isinstance(sys, Sequence | np.ndarray) and not isinstance(sys, str)
        )
        if self.varying and not len(sys):
            raise ValueError("sys is an empty sequence")
        first = as_statespace(sys[0], "sys[0]") if self.varying else sys
        given = read_model(first)  # whose owner may change its matrices
        own = {letter: copy(getattr(given.system, letter)) for letter in "ABCDE"}
        self._given = given = given._replace(system=given.system.replace(**own))
        controls, noises = split_inputs(given.input_labels, control_indices, disturbance_indices)
        self._columns = columns = controls + noises
        B, D = given.system.B, given.system.D
        ordered = given._replace(
            system=given.system.replace(B=B[:, columns], D=D[:, columns]),
            input_labels=[given.input_labels[i] for i in columns],
        )
        plant = Plant.of(ordered, tol, known=len(controls), proper=False)
        self.plant = replace(plant, maybe_known=len(noises) > 1 and not controls)
        self.noise_labels, self.continuous = plant.input_labels[plant.noises], given.dt == 0
        self.matrices = [matrix[None] for matrix in plant.system.matrices]
        self.dt = given.dt  # or that of each system
        if self.varying:
            stacks, self.dt = stacked_systems(sys, first)
            self.matrices = self._ordered(stacks)

    def successor(self, sys: Any) -> "RunPlant":
        """The next plant that a fit tries; this one, if its matrices are the same."""
        is_plain = type(sys) is ct.StateSpace and not (self.varying or self.plant.reduction)
        matrices = self._given.system.matrices
        if is_plain and all(map(np.array_equal, (sys.A, sys.B, sys.C, sys.D), matrices)):
            return self
        other = RunPlant(sys, *self._roles, self.tol)
        other.said = self.said
        return other

    def replacement(self, sys: Any) -> list[Array]:
        """The `matrices` of another system that may take the place of this one."""
        if self.plant.reduction or hasattr(sys, "to_statespace"):
            raise TypeError(
                "set_model can change the noise of a DescriptorSystem, but not the system: "
                "other algebraic equations may not hold for the present state"
            )
        other = read_model(sys)
        check_replacement(other, self._given)
        return self._ordered([matrix[None].copy() for matrix in other.system.matrices])

    def _ordered(self, stacks: list[Array]) -> list[Array]:
        A, B, C, D = stacks
        return [A, B[..., self._columns], C, D[..., self._columns]]

    def with_noise(
        self, QN: Any, RN: Any, NN: Any, rows: Rows = ONE_ROW, matrices: list[Array] | None = None
    ) -> NoisyPlant:
        """The plant, or other `matrices`, with covariances for all `rows` or for each."""
        plant, (A, B, C, D) = self.plant, matrices or self.matrices
        if self.continuous and NN is not None:
            if any(np.any(entry) for entry in np.atleast_1d(np.array(NN, object))):
                raise ValueError(
                    "NN must be zero for a continuous plant: the noise of a reading is independent "
                    "of the noise between readings. Model a noise that both share as a state."
                )
            NN = None
        labels = self.noise_labels, plant.output_labels
        W, V = read_noise(*labels, QN, RN, NN, rows, self.tol, self.said)
        if self.continuous:
            W, V = (factor[..., factor.any(axis=(0, 1))] for factor in (W, V))
            self._refuse_white_noise(W, D[..., plant.noises])
            H = None
        else:
            H = D[..., plant.noises] @ W
            V = V + H
            self._refuse_lookahead()
        if plant.reduction and plant.reduction.improper[..., plant.controls].any():
            plant.require_proper()
        for doubt in plant.impulse_doubts(plant.controls):
            warn_once(doubt, doubt, self.said)
        Bu, Du = B[..., plant.controls], D[..., plant.controls]
        return NoisyPlant(A, B[..., plant.noises] @ W, C, V, Bu, Du, plant.readout, W, H)

    def _refuse_white_noise(self, W: Array, H: Array) -> None:
        """Refuse continuous noise, with the factors W, that reaches a state or a sensor at once."""
        plant = self.plant
        if plant.reached(plant.noises, 0):
            terms = plant.parts.polynomial[:, None, :, plant.noises]
            if multiply_cleanly(terms, W, self.tol).any():
                plant.require_finite_variance(plant.known + np.flatnonzero(W.any(axis=(0, 2))))
        direct = np.abs(multiply_cleanly(H, W, self.tol)).max(axis=0)
        refuse_noise_feedthrough(direct, plant.output_labels)

    def _refuse_lookahead(self) -> None:
        """Refuse discrete states that only a `DescriptorSetup` can estimate."""
        plant = self.plant
        if late := plant.reached(plant.noises, 0) + plant.reached(plant.controls, 1):
            raise NoSolutionError(
                f"An algebraic equation ties {format_names(late)} to noise or to future inputs, "
                "which the online filter cannot follow. Use kalman_filter or descriptor_kalman.",
                states=late,
            )

    def prior(
        self, first: NoisyPlant, step: float, initial_state: Any, P0: Any, u: Array
    ) -> tuple[Prior, list[str]]:
        """The prior of the filter's state, and the doubts about it.

        `first` and `u` are the plant and the input of the first row. `step` is typical, or NaN.
        """
        plant, labels = self.plant, self.plant.user_states
        mean, P0 = read_mean(initial_state, labels), by_name(P0, "P0", labels)
        if plant.reduction and not (P0 is None or isinstance(P0, str)):
            return self._consistent_prior(mean, P0, u)
        start, names = (plant.reduce_state(mean), P0), plant.state_labels
        if self.continuous:
            prior = continuous_prior(*start, first, step, names, self.tol)
        else:
            A, G, Bu = first.A[0], first.G[0], first.Bu[0]
            prior = read_prior(*start, A, G, names, self.tol, self.said, Bu)
        return prior, discarded_start(mean, P0, plant.lift_gain(prior.diffuse), labels)

    def _consistent_prior(self, mean: Array, P0: Any, u: Array) -> tuple[Prior, list[str]]:
        """The prior of s from one for x, as a reading of x = basis s + direct u with noise P0."""
        plant, order = self.plant, self.plant.system.order
        basis, direct = plant.parts.basis, plant.parts.polynomial[0][:, plant.controls]
        factor, diffuse = read_covariance(P0, len(mean), self.tol)
        B, Bu = np.zeros((order, factor.shape[1])), np.zeros((order, len(u)))
        reading = Model(np.eye(order), B, basis, factor, Bu, direct, H=diffuse)
        unknown = Prior(np.zeros(order), np.zeros((order, 0)), np.eye(order))
        names = plant.state_labels, plant.user_states
        run = run_filter(Problem(reading, unknown, mean[:, None], u[:, None], *names, self.tol))
        doubt = (
            "initial_state and P0 contradict the algebraic equations, so the estimates start from "
            "a compromise. Give a prior only for states that are free to choose; inf on the "
            "diagonal of P0 leaves a state out."
        )
        return run.final, [doubt] if run.doubts else []
