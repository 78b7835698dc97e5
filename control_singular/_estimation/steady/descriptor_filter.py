"""The steady-state filter of discrete equations of any shape, by way of an ordinary plant."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._errors import NoSolutionError, format_names, format_number, participants
from ..._linalg.arrays import Array, largest, symmetric
from ..._linalg.cancellation import combine, kernel_of, substitute
from ..._linalg.tolerances import HIDDEN_MOTION, SAME_MODE
from ..._models.descriptor import warn_of
from ..._models.plant import Plant
from ..._models.systems import numbered
from ..._models.unknown_inputs import ReducedProblem
from ..._riccati.diagnosis import HiddenMode, Terms, no_solution
from ..._systems.arbitrary_inputs import StackedModel, huge_states_apart
from ..._systems.equations import by_sample, lengthened, peaks
from ..._systems.reduction import needed_samples, without_lookahead
from ..._systems.system import System
from .descriptor_check import variance_doubts
from .filter import Design, KalmanFilter, design_filter, make_filter

# A noise whose share in a sensor is smaller, beside its share in an estimate, is not solved for.
FAINT_SHARE = 1e-2


class Wanted(NamedTuple):
    """The filter's outputs: their positions in x and their delays. The first `states` are xhat."""

    positions: Array
    delays: Array
    states: int


def discrete_filter(
    reduction: ReducedProblem, wanted: Wanted, estimate: str, method: str | None, name: str | None
) -> KalmanFilter:
    """The filter for outputs that are known to be estimable."""
    problem, tol, n = reduction.problem, reduction.decisions.tol, wanted.states
    eliminated = reduction.eliminated(wanted.positions, wanted.delays)
    predictable = ~eliminated.unknown("predicted", len(problem.output_labels))[:n]
    model = (
        huge_states_apart(eliminated.model, tol) if reduction.found.Bd.size else eliminated.model
    )
    model, independent = _noise_out_of_targets(model, tol)
    core = _core_filter(reduction, model, problem.state_labels[:n], estimate, method)
    design = _in_given_units(_for_targets(core, model, independent, reduction), reduction, wanted)
    design = _inputs_apart(design, problem.state_labels, wanted, predictable)
    signals = problem.output_labels + problem.input_labels
    kf = make_filter(
        design, problem.dt, signals, problem.state_labels, name, wanted.delays[0] if n else 0
    )
    warn_of(variance_doubts(design, reduction, wanted.positions, wanted.delays))
    return kf


def _for_targets(
    core: Design, model: StackedModel, independent: Array, reduction: ReducedProblem
) -> Design:
    """The filter from [y; u] to the targets of the model, given that for its state."""
    readout, _, _, direct = model.split(model.targets)
    by_data, in_sensors = model.split(model.dynamics)[3], model.split(model.sensors)[3]
    # The sensors of the model read zero, because y is part of its data.
    A, B, C, D, _ = core.system
    B, D, p = B[:, len(in_sensors) :], D[:, len(in_sensors) :], len(reduction.scales.outputs)
    system, extra = _with_extra_inputs(
        System(A, B, readout @ C, readout @ D + direct, True), reduction
    )
    return core._replace(
        system=system,
        L=(readout @ (by_data - core.L @ in_sensors))[:, :p],
        L_filtered=(direct - readout @ core.L_filtered @ in_sensors)[:, :p],
        P=readout @ core.P @ readout.T + independent @ independent.T,
        P_filtered=readout @ core.P_filtered @ readout.T + independent @ independent.T,
        free_directions=in_sensors[:, :p].T @ core.free_directions,
        extra_inputs=extra,
        state_map=None if extra or core.state_map is None else core.state_map @ model.origin,
    )


def _in_given_units(design: Design, reduction: ReducedProblem, wanted: Wanted) -> Design:
    """The same filter, for signals in the user's units."""
    (A, B, C, D, _), scales, state_map = design.system, reduction.scales, design.state_map
    extra = [reduction.problem.input_labels.index(label) for label, _ in design.extra_inputs]
    units = scales.states[wanted.positions, None]
    signals = np.r_[scales.outputs, scales.inputs, scales.inputs[extra]]
    system = System(A, B / signals, units * C, units * D / signals, True)
    if state_map is not None:
        state_map = (state_map / scales.states)[:, : wanted.states]
        system, state_map = _in_plant_states(system, state_map)
    return design._replace(
        system=system,
        L=units * design.L / scales.outputs,
        L_filtered=units * design.L_filtered / scales.outputs,
        P=symmetric(units * design.P * units.T),
        P_filtered=symmetric(units * design.P_filtered * units.T),
        free_directions=design.free_directions / scales.outputs[:, None],
        state_map=state_map,
    )


def _inputs_apart(design: Design, labels: list[str], wanted: Wanted, predictable: Array) -> Design:
    """The design with gains and covariances for the states alone, and P_inputs for the rest."""
    assert design.L is not None
    assert design.L_filtered is not None
    n = wanted.states
    P = np.where(np.outer(predictable, predictable), design.P[:n, :n], np.nan)
    P[~predictable, ~predictable] = np.inf
    inputs = zip(wanted.positions[n:], wanted.delays[n:], strict=True)
    return design._replace(
        L=design.L[:n] if predictable.all() else None,
        L_filtered=design.L_filtered[:n],
        P=P,
        P_filtered=design.P_filtered[:n, :n],
        P_inputs=(design.P if design.estimate == "predicted" else design.P_filtered)[n:, n:],
        estimated_inputs=[(labels[i], int(delay)) for i, delay in inputs],
    )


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
) -> Design:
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
        return design_filter(plant, estimate, method, reduction.decisions.tol)
    except NoSolutionError as error:
        eigenvalue = error.eigenvalue
        if eigenvalue is None and not reduction.is_stiff:
            raise
    if eigenvalue is None or not reduction.has_hidden_mode(eigenvalue):
        raise NoSolutionError(
            "no steady-state solution could be found in double precision: the sensors see too "
            "little of a mode. Entries of E, or paths from an unknown input to a sensor, may be "
            "nearly but not exactly zero. If so, sample more slowly, make them zero, or pass a "
            "larger tol."
        )
    hidden = participants(readout @ least_seen(model.noise, eigenvalue)[1], labels)
    on_boundary = abs(abs(eigenvalue) - 1) < SAME_MODE
    seen = least_seen(reduction.found.noise, eigenvalue)[0]
    if not reduction.found.Bd.size or seen < HIDDEN_MOTION:
        raise no_solution(HiddenMode(eigenvalue, on_boundary, hidden), Terms("filter", labels))
    where = "a zero on the unit circle" if on_boundary else "an unstable zero"
    raise hidden_zero(where, eigenvalue, hidden)


def hidden_zero(where: str, eigenvalue: complex, states: list[str]) -> NoSolutionError:
    """The error for a zero that is not stable, from the unknown inputs to the sensors."""
    return NoSolutionError(
        f"no steady-state solution: the unknown inputs hide {where} at "
        f"{format_number(eigenvalue)}. They can move {format_names(states)} along this mode "
        "while every sensor stays still, so the error of an unbiased filter grows without "
        "bound. Add a sensor, or describe the input by a model with noise.",
        eigenvalue,
        states,
    )


def least_seen(system: System, eigenvalue: complex) -> tuple[float, Array]:
    """How far `eigenvalue` is from being a mode that no sensor sees, and the directions of it."""
    pencil = np.vstack([system.A - eigenvalue * np.eye(system.order), system.C])
    _, strengths, directions = np.linalg.svd(pencil, full_matrices=False)
    weakest = strengths <= max(strengths[-1], SAME_MODE)
    return strengths[-1] / max(1.0, strengths[0]), directions[weakest].conj().T


def _with_extra_inputs(
    system: System, reduction: ReducedProblem
) -> tuple[System, list[tuple[str, int]]]:
    """A filter from y[k], u[k] and the future samples that it needs, given one from all of them."""
    A, B, C, D, _ = system
    p, m = len(reduction.scales.outputs), reduction.found.inputs
    driven, direct = without_lookahead(A, B[:, p:], C, D[:, p:], m)
    direct = by_sample(direct, m)
    needed = needed_samples(A, B[:, p:], C, D[:, p:], m, reduction.decisions.tol)
    ahead = [(int(i), int(order)) for i, order in np.argwhere(needed.T) if order]
    B = np.hstack([B[:, :p], driven, np.zeros((len(A), len(ahead)))])
    D = np.hstack([D[:, :p], direct[0], *(direct[order][:, [i]] for i, order in ahead)])
    return System(A, B, C, D, True), [(reduction.problem.input_labels[i], k) for i, k in ahead]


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
