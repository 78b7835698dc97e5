"""The steady-state filters of continuous plants with algebraic equations or unknown inputs."""

import numpy as np

from ..._errors import NoSolutionError, format_names, warn
from ..._linalg.arrays import Array, symmetric
from ..._linalg.cancellation import multiply_cleanly
from ..._linalg.tolerances import DEFAULT_TOL, HIDDEN_MOTION
from ..._models.plant import Plant
from ..._models.systems import numbered
from ..._systems.arbitrary_inputs import decoupled
from ..._systems.equations import by_sample, peaks, widened
from ..._systems.reduction import without_lookahead
from ..._systems.scaling import in_state_units, state_units
from ..._systems.system import System
from .descriptor_filter import hidden_zero, least_seen
from .filter import Design, KalmanFilter, design_filter, make_filter


def continuous_filter(
    plant: Plant, estimate: str, method: str | None, tol: float, name: str | None
) -> KalmanFilter:
    """The filter of the dynamic part, with the algebraic states added to its outputs."""
    plant.require_finite_variance()
    core = design_filter(plant, estimate, method, tol)
    if smooth := plant.reached(plant.controls, 1):
        warn(
            f"A derivative of the known input reaches {format_names(smooth)}, so that input must "
            "be smooth. The filter takes the derivatives as its extra_inputs."
        )
    labels = plant.output_labels + plant.control_labels
    system, extra = _with_algebraic_states(core, plant, labels)
    L, P = plant.lift_gain(core.L), plant.lift_covariance(core.P)
    state_map = None if extra else plant.lift_feedback(core.state_map)
    design = core._replace(
        system=system, L=L, L_filtered=L, P=P, P_filtered=P, extra_inputs=extra, state_map=state_map
    )
    return make_filter(design, plant.dt, labels, plant.user_states, name)


def _with_algebraic_states(
    core: Design, plant: Plant, labels: list[str]
) -> tuple[System, list[tuple[str, int]]]:
    """The filter for x and the derivatives that it needs, given that for the dynamic part."""
    parts, p, n = plant.parts, len(plant.output_labels), len(plant.user_states)
    # The core reads y without the derivatives of u that the sensors see.
    read = np.zeros((len(parts.improper) + 1, len(labels), len(labels)))
    read[0], read[1:, :p, p:] = np.eye(len(labels)), -parts.improper[:, :, plant.controls]
    direct = np.concatenate([np.zeros((len(parts.polynomial), n, p)), parts.polynomial], axis=2)
    system, direct = _composed(core, labels, read, parts.basis, direct[:, :, : len(labels)])
    return _with_derivatives(system, direct, labels)


def _composed(
    core: Design, labels: list[str], read: Array, readout: Array, direct: Array
) -> tuple[System, Array]:
    """The filter from data z to ``readout @ core(read z) + direct z``, and its feedthrough.

    `read`, `direct` and that feedthrough hold the coefficient of derivative j of z in layer j. The
    state of the result needs no derivative. The `labels` name the inputs of the core.
    """
    (A, B, C, D, _), m = core.system, read.shape[2]
    degree = max((order for _, order in core.extra_inputs), default=0)
    given = np.zeros((degree + 1, len(A) + len(C), len(labels)))
    given[0] = np.vstack([B, D])[:, : len(labels)]
    for column, (label, order) in enumerate(core.extra_inputs, len(labels)):
        given[order, len(A) :, labels.index(label)] = D[:, column]
    terms = np.zeros((degree + len(read) + len(direct), len(A) + len(C), m))
    for order, layer in enumerate(read):
        terms[order : order + len(given)] += multiply_cleanly(given, layer, DEFAULT_TOL)
    outputs, C = readout @ terms[:, len(A) :], readout @ C
    outputs[: len(direct)] += direct
    B, D = without_lookahead(A, np.hstack(list(terms[:, : len(A)])), C, np.hstack(list(outputs)), m)
    return System(A, B, C, D[:, :m], False), by_sample(D, m)


def _with_derivatives(
    system: System, direct: Array, labels: list[str]
) -> tuple[System, list[tuple[str, int]]]:
    """The `system` with a further input for each derivative in its feedthrough `direct`."""
    needed = [(int(i), int(order)) for i, order in np.argwhere(direct.any(axis=1).T) if order]
    D = np.hstack([direct[0], *(direct[order][:, [i]] for i, order in needed)])
    extra = [(labels[i], order) for i, order in needed]
    return system.replace(B=widened(system.B, D.shape[1]), D=D), extra


def continuous_input_filter(
    plant: Plant, free: int, estimate: str, method: str | None, tol: float, name: str | None
) -> KalmanFilter:
    """The filter for a continuous plant, of whose known inputs the last `free` are in fact not."""
    known, p, n = plant.known - free, len(plant.output_labels), plant.system.order
    plant.require_finite_variance()
    if names := plant.reached(slice(known, plant.known), 0) or plant.reached(slice(known), 1):
        raise NoSolutionError(
            f"an unknown input or a derivative reaches {format_names(names)} through an algebraic "
            "equation. Pass sys.to_statespace(), which keeps the dynamic states alone.",
            states=names,
        )
    units = state_units(plant.system)
    model = decoupled(in_state_units(plant.system, units), known, free, tol)
    if model.blind.any():
        names = [plant.state_labels[i] for i in np.flatnonzero(model.blind)]
        raise NoSolutionError(
            f"{format_names(names)} cannot be estimated: an unknown input drives it, and could be "
            "found only by differentiating a noisy sensor, if at all. Add an exact sensor. Or "
            "discretize the plant with cs.sample_with_noise, and list the unknown inputs among its "
            "control_indices, so that they are held between samples.",
            states=names,
        )
    # The core has the state x / units. Its sensors read zero, and the data are its known inputs.
    z, r = slice(-(p + known), None), model.sensors.shape[1]
    whole = np.concatenate([model.dynamics, model.sensors], axis=1)
    data, noise = np.hstack(list(whole[:, :, z])), whole[0, :, n : z.start]
    (A, C), (B, D) = np.vsplit(whole[0, :, :n], [n]), np.vsplit(np.hstack([data, noise]), [n])
    inner = numbered("combination", r), numbered("#data", data.shape[1])
    reduced = Plant(System(A, B, C, D, False), 0, plant.state_labels, *inner[::-1], len(inner[1]))
    try:
        core = design_filter(reduced, estimate, method, tol)
    except NoSolutionError as error:
        if (
            error.eigenvalue is None
            or least_seen(plant.system, error.eigenvalue)[0] < HIDDEN_MOTION
        ):
            raise
        where = "an unstable zero" if error.eigenvalue.real > 0 else "a zero on the imaginary axis"
        raise hidden_zero(where, error.eigenvalue, list(error.states)) from None

    # What the sensors say of the noise in d is taken out. The rest has an infinite variance.
    shares = model.inputs[0, :, n : z.start] @ np.linalg.pinv(noise[n:])
    inputs = multiply_cleanly(
        np.hstack([np.eye(free), -shares]), np.hstack([model.inputs, model.sensors]), tol
    )
    basis, labels = plant.parts.basis * units, plant.output_labels + plant.control_labels[:known]
    direct = np.pad(inputs[:, :, z], ((0, 0), (len(basis), 0), (0, 0)))
    direct[0, : len(basis), p:] = plant.parts.polynomial[0, :, :known]
    read = np.pad(
        np.eye(data.shape[1]).reshape(-1, len(whole), p + known), ((r, 0), (0, 0), (0, 0))
    )
    readout = np.vstack([basis, inputs[0, :, :n]])
    system, direct = _composed(core, inner[0] + inner[1], read.swapaxes(0, 1), readout, direct)
    # An input is estimated only if that takes no derivative which the states can do without.
    needed = direct[1:, : len(basis)].any(axis=1, keepdims=True)
    found: Array = model.found & ~(direct[1:, len(basis) :] * ~needed).any(axis=(0, 2))
    rows = np.r_[np.ones(len(basis), bool), found]
    system, extra = _with_derivatives(system.replace(C=system.C[rows]), direct[:, rows], labels)
    P, P_inputs = (symmetric(M @ core.P @ M.T) for M in (basis, inputs[0, found, :n]))
    white = peaks(inputs[0, found, n : z.start]) > 0
    P_inputs[white[:, None] | white], P_inputs[white, white] = np.nan, np.inf
    L = None
    if core.L is not None and not whole[1:].any():
        L = basis @ (data[:n, :p] - core.L @ data[n:, :p])
    design = core._replace(
        system=system, L=L, L_filtered=L, P=P, P_filtered=P, P_inputs=P_inputs, extra_inputs=extra,
        estimated_inputs=[(plant.control_labels[known + i], 0) for i in np.flatnonzero(found)],
        state_map=None, free_directions=None if L is None or core.free_directions is None
        else data[n:, :p].T @ core.free_directions,
    )  # fmt: skip
    return make_filter(design, plant.dt, labels, plant.user_states, name)
