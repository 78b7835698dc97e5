"""The steady-state filters of descriptor systems, by way of an ordinary plant."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._errors import NoSolutionError, format_names, format_number, participants, suffixed, warn
from ..._linalg.arrays import Array, largest, symmetric
from ..._linalg.cancellation import combine, kernel_of, substitute
from ..._linalg.tolerances import FAST_MODE, HIDDEN_MOTION, SAME_MODE
from ..._models.descriptor import warn_of
from ..._models.descriptor_plant import DescriptorPlant
from ..._models.plant import Plant
from ..._models.systems import arrays_of, numbered
from ..._models.unknown_inputs import ReducedProblem, StackedModel, huge_states_apart
from ..._riccati.diagnosis import HiddenMode, Terms, no_solution
from ..._systems.equations import by_sample, lengthened, peaks, widened
from ..._systems.reduction import needed_samples, without_lookahead
from ..._systems.system import System
from .descriptor_check import variance_doubts
from .filter import KalmanFilter, distinct_inputs, extra_input_label, make_filter, steady_filter

# A noise whose share in a sensor is smaller, beside its share in an estimate, is not solved for.
FAINT_SHARE = 1e-2


class Wanted(NamedTuple):
    """The filter's outputs: their positions in x and their delays. The first `states` are xhat."""

    positions: Array
    delays: Array
    states: int


def continuous_filter(
    found: DescriptorPlant, estimate: str, method: str | None, tol: float, name: str | None
) -> KalmanFilter:
    """The filter of the dynamic part, with the algebraic states added to its outputs."""
    plant, parts = found.plant, found.parts
    core = steady_filter(plant, estimate, method=method, tol=tol, name=name)
    if smooth := found.reached(found.controls, 1):
        warn(
            f"A derivative of the known input reaches {format_names(smooth)}, so that input must "
            "be smooth. The filter takes the derivatives as its extra_inputs."
        )
    labels = plant.output_labels + plant.control_labels
    system, extra = _with_algebraic_states(core, found, labels)
    L = None if core.L is None else parts.basis @ core.L
    P = symmetric(parts.basis @ core.P @ parts.basis.T)
    names = {
        "name": core.name,
        "inputs": distinct_inputs(labels + [extra_input_label(*e, False) for e in extra]),
        "outputs": numbered("xhat", len(P)),
    }
    attributes = {key: getattr(core, key) for key in KalmanFilter.__annotations__}
    attributes.update(L=L, L_filtered=L, P=P, P_filtered=P, extra_inputs=extra, state_map=None)
    if not extra and core.state_map is not None:
        attributes["state_map"] = core.state_map @ parts.coordinates
    return make_filter(system, plant.dt, names, attributes)


def _with_algebraic_states(
    core: KalmanFilter, found: DescriptorPlant, labels: list[str]
) -> tuple[System, list[tuple[str, int]]]:
    """The filter for x and the derivatives that it needs, given that for the dynamic part."""
    (A, B, C, D, _), parts = arrays_of(core), found.parts
    p, m = len(found.plant.output_labels), len(labels)
    # The coefficients of [y; u] and their derivatives, in the update and then in the output.
    degree = max((order for _, order in core.extra_inputs), default=0)
    terms = np.zeros((degree + 1, len(A) + len(C), m))
    terms[0] = np.vstack([B, D])[:, :m]
    for column, (label, order) in enumerate(core.extra_inputs, m):
        terms[order, len(A) :, labels.index(label)] = D[:, column]
    # The core reads y without the derivatives of u that the sensors see.
    given, terms = terms, np.pad(terms, ((0, len(parts.polynomial)), (0, 0), (0, 0)))
    for order, seen in enumerate(parts.improper[:, :, found.controls], 1):
        terms[order : order + len(given), :, p:] -= given[:, :, :p] @ seen
    direct = parts.basis @ terms[:, len(A) :]
    direct[: len(parts.polynomial), :, p:] += parts.polynomial[:, :, found.controls]
    C = parts.basis @ C
    B, D = without_lookahead(A, np.hstack(list(terms[:, : len(A)])), C, np.hstack(list(direct)), m)
    direct = by_sample(D, m)
    needed = [(int(i), int(order)) for i, order in np.argwhere(direct.any(axis=1).T) if order]
    D = np.hstack([direct[0], *(direct[order][:, [i]] for i, order in needed)])
    return System(A, widened(B, D.shape[1]), C, D, False), [(labels[i], k) for i, k in needed]


def discrete_filter(
    reduction: ReducedProblem, wanted: Wanted, estimate: str, method: str | None, name: str | None
) -> KalmanFilter:
    """The filter for outputs that are known to be estimable."""
    problem, scales, n = reduction.problem, reduction.scales, wanted.states
    eliminated = reduction.eliminated(wanted.positions, wanted.delays)
    predictable = ~eliminated.unknown("predicted", len(scales.outputs))[:n]
    model, tol = eliminated.model, reduction.decisions.tol
    if reduction.found.Bd.size:
        model = huge_states_apart(model, tol)
    model, independent = _noise_out_of_targets(model, tol)
    labels = [problem.state_labels[i] for i in wanted.positions]
    core = _core_filter(reduction, model, labels[:n], estimate, method)

    # The sensors of the model read zero, because y is part of its data.
    readout, _, _, direct = model.split(model.targets)
    A, B, C, D, _ = arrays_of(core)
    B, D = B[:, len(model.sensors) :], D[:, len(model.sensors) :]
    system, ahead = _with_extra_inputs(
        System(A, B, readout @ C, readout @ D + direct, True), reduction
    )
    p, units = len(scales.outputs), scales.states[wanted.positions, None]
    per_input = 1 / np.r_[scales.outputs, scales.inputs, [scales.inputs[i] for i, _ in ahead]]
    system = System(A, system.B * per_input, units * system.C, units * system.D * per_input, True)

    def covariance(P: Array) -> Array:
        return symmetric(units * (readout @ P @ readout.T + independent @ independent.T) * units.T)

    def gain(matrix: Array) -> Array:
        return (units * matrix[:, :p] / scales.outputs)[:n]

    by_data, in_sensors = model.split(model.dynamics)[3], model.split(model.sensors)[3]
    P_filtered, P = covariance(core.P_filtered), covariance(core.P)
    P_inputs = (P if estimate == "predicted" else P_filtered)[n:, n:]
    P = np.where(np.outer(predictable, predictable), P[:n, :n], np.nan)
    P[~predictable, ~predictable] = np.inf
    state_map = None
    if not ahead and core.state_map is not None:
        state_map = core.state_map @ model.origin @ np.diag(1 / scales.states)[:, :n]
        system, state_map = _in_plant_states(system, state_map)
    extra = [(problem.input_labels[i], order) for i, order in ahead]
    estimated = [(label, int(d)) for label, d in zip(labels[n:], wanted.delays[n:], strict=True)]
    inputs = problem.output_labels + problem.input_labels
    names = {
        "name": name,
        "inputs": distinct_inputs(inputs + [extra_input_label(*e, True) for e in extra]),
        "outputs": [_late(label, wanted.delays[0]) for label in numbered("xhat", n)]
        + [_late(label, delay, "_hat") for label, delay in estimated],
    }
    attributes: dict[str, Any] = {
        "L": gain(readout @ (by_data - core.L @ in_sensors)) if predictable.all() else None,
        "L_filtered": gain(direct - readout @ core.L_filtered @ in_sensors),
        "P": P,
        "P_filtered": P_filtered[:n, :n],
        "P_inputs": P_inputs,
        "estimate": estimate,
        "extra_inputs": extra,
        "estimated_inputs": estimated,
        "state_map": state_map,
        "report": core.report,
    }
    kf = make_filter(system, problem.dt, names, attributes)
    warn_of(variance_doubts(kf, reduction, wanted.positions, wanted.delays))
    return kf


def _noise_out_of_targets(model: StackedModel, tol: float) -> tuple[StackedModel, Array]:
    """A model whose targets hold no noise, and a factor of the noise that was left out.

    A target that was solved from sensors holds their noise. The part of it that other sensors
    share follows from those, and the part that none shares cannot be estimated.
    """
    noise = model.split(model.targets)[2]
    if not noise.any():
        return model, noise
    sizes = peaks(model.sensors[:, : model.order + model.noises])
    sensors = model.sensors[sizes > 0] / sizes[sizes > 0, None]
    U, strengths, V = np.linalg.svd(model.split(sensors)[2], full_matrices=False)
    shared = strengths > FAINT_SHARE * tol * largest(strengths)
    # Dividing by a faint share would magnify rounding, so that noise joins the state instead.
    faint = shared & (FAINT_SHARE * peaks(V @ noise.T) > strengths)
    solved = shared & ~faint
    weights = noise @ V[solved].T / strengths[solved] @ U[:, solved].T
    targets = combine(-weights, sensors, tol, plus=model.targets)
    model.split(targets)[2][:] = noise @ V[faint].T @ V[faint]
    independent = noise - noise @ V[shared].T @ V[shared]
    return _noise_as_state(replace(model, targets=targets), V[faint], tol), independent


def _noise_as_state(model: StackedModel, held: Array, tol: float) -> StackedModel:
    """The model whose state also holds the noises ``held @ w[k]``, for orthonormal rows."""
    extra, passing = len(held), kernel_of(held, tol)

    def moved(rows: Array) -> Array:
        state, _, noise, data = model.split(rows)
        parts = substitute(noise, held.T, tol), substitute(noise, passing.T, tol)
        return np.hstack([state, *parts, np.zeros((len(rows), extra)), data])

    dynamics = moved(model.dynamics)
    fresh = np.eye(extra, dynamics.shape[1], model.order + model.noises)
    return replace(
        model,
        dynamics=np.vstack([dynamics, fresh]),
        sensors=moved(model.sensors),
        targets=moved(model.targets),
        origin=lengthened(model.origin, extra),
    )


def _core_filter(
    reduction: ReducedProblem,
    model: StackedModel,
    labels: list[str],
    estimate: str,
    method: str | None,
) -> KalmanFilter:
    """The filter for the state of the model. Its errors speak of the user's states."""
    readout = model.split(model.targets)[0][: len(labels)]
    by_data, in_sensors = model.split(model.dynamics)[3], model.split(model.sensors)[3]
    sensors = reduction.problem.output_labels
    if len(sensors) != len(in_sensors):
        sensors = numbered("combination", len(in_sensors))
    # Each state of the model goes by the name of the user's state that it weighs most in.
    states = [labels[np.abs(column).argmax()] if labels else "" for column in readout.T]
    data = numbered("#data", by_data.shape[1])
    A, B, C, D, _ = model.noise
    system = System(A, np.hstack([by_data, B]), C, np.hstack([in_sensors, D]), True)
    plant = Plant(system, reduction.problem.dt, states, data, sensors, known=len(data))
    try:
        return steady_filter(plant, estimate, method=method, tol=reduction.decisions.tol)
    except NoSolutionError as error:
        eigenvalue = error.eigenvalue
        benign = min(reduction.found.weakest, 1 / reduction.magnification) >= FAST_MODE
        if eigenvalue is None and benign:
            raise
    if eigenvalue is None or not reduction.has_hidden_mode(eigenvalue):
        raise NoSolutionError(
            "no steady-state solution could be found in double precision: the sensors see too "
            "little of a mode. Entries of E, or paths from an unknown input to a sensor, may be "
            "nearly but not exactly zero. If so, sample more slowly, make them zero, or pass a "
            "larger tol."
        )
    hidden = participants(readout @ _least_seen(model.noise, eigenvalue)[1], labels)
    on_boundary = abs(abs(eigenvalue) - 1) < SAME_MODE
    seen = _least_seen(reduction.found.noise, eigenvalue)[0]
    if not reduction.found.Bd.size or seen < HIDDEN_MOTION:
        raise no_solution(HiddenMode(eigenvalue, on_boundary, hidden), Terms("filter", labels))
    raise NoSolutionError(
        f"no steady-state solution: the unknown inputs hide "
        f"{'a zero on the unit circle' if on_boundary else 'an unstable zero'} at "
        f"{format_number(eigenvalue)}. They can move {format_names(hidden)} along this mode "
        "while every sensor stays still, so the error of an unbiased filter grows without "
        "bound. Add a sensor, or describe the input by a model with noise.",
        eigenvalue,
        hidden,
    )


def _least_seen(system: System, eigenvalue: complex) -> tuple[float, Array]:
    """How far `eigenvalue` is from being a mode that no sensor sees, and the directions of it."""
    pencil = np.vstack([system.A - eigenvalue * np.eye(system.order), system.C])
    _, strengths, directions = np.linalg.svd(pencil, full_matrices=False)
    weakest = strengths <= max(strengths[-1], SAME_MODE)
    return strengths[-1] / max(1.0, strengths[0]), directions[weakest].conj().T


def _with_extra_inputs(
    system: System, reduction: ReducedProblem
) -> tuple[System, list[tuple[int, int]]]:
    """A filter from y[k], u[k] and the future samples that it needs, given one from all of them."""
    A, B, C, D, _ = system
    p, m = len(reduction.scales.outputs), reduction.found.inputs
    driven, direct = without_lookahead(A, B[:, p:], C, D[:, p:], m)
    direct = by_sample(direct, m)
    needed = needed_samples(A, B[:, p:], C, D[:, p:], m, reduction.decisions.tol)
    ahead = [(int(i), int(order)) for i, order in np.argwhere(needed.T) if order]
    B = np.hstack([B[:, :p], driven, np.zeros((len(A), len(ahead)))])
    D = np.hstack([D[:, :p], direct[0], *(direct[order][:, [i]] for i, order in ahead)])
    return System(A, B, C, D, True), ahead


def _in_plant_states(system: System, state_map: Array) -> tuple[System, Array]:
    """Where the filter's states are the plant's in other units, give them the plant's units."""
    sizes = state_map.diagonal()
    if state_map.shape != (len(sizes),) * 2 or not np.array_equal(
        state_map != 0, np.eye(len(sizes))
    ):
        return system, state_map
    A, B, C, D, _ = system
    rows = sizes[:, None]
    return System(A * sizes / rows, B / rows, C * sizes, D, True), np.eye(len(sizes))


def _late(label: str, delay: int, suffix: str = "") -> str:
    """The name of an estimate that comes `delay` samples late: ``f_hat_delay1[0]``."""
    return suffixed(label, suffix + (f"_delay{delay}" if delay else ""))
