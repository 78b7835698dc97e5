"""The plant that every filter takes: known inputs, and noise brought to unit variance."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from control.exception import ControlDimension

from .._errors import IndefiniteError, warn_once
from .._linalg.arrays import Array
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
from .systems import arrays_of, as_statespace, numbered, signal_indices


@dataclass(frozen=True)
class Plant:
    """x' = A x + Bu u + B w, y = C x + Du u + D w, with white w of unit variance."""

    noise: System
    Bu: Array
    Du: Array
    dt: Any
    state_labels: list[str]
    output_labels: list[str]
    control_labels: list[str]


def read_plant(
    sys: Any,
    QN: Any,
    RN: Any,
    NN: Any,
    control_indices: Any,
    disturbance_indices: Any,
    tol: float,
    said: set[str] | None = None,
) -> Plant:
    """Check the arguments that all filters share, and bring them to one form.

    See `unit_noise` for `said`.
    """
    sys = as_statespace(sys)
    A, B, C, D, discrete = arrays_of(sys)
    controls, noises = split_inputs(sys.input_labels, control_indices, disturbance_indices)
    QN, RN, NN = noise_by_name(QN, RN, NN, sys, noises)
    B_noise, D_noise = unit_noise(B[:, noises], D[:, noises], QN, RN, NN, tol, said=said)
    return Plant(
        noise=System(A, B_noise, C, D_noise, discrete),
        Bu=B[:, controls],
        Du=D[:, controls],
        dt=sys.dt,
        state_labels=sys.state_labels,
        output_labels=sys.output_labels,
        control_labels=[sys.input_labels[i] for i in controls],
    )


def unused_labels(base: str, count: int, taken: Sequence[str]) -> list[str]:
    """``base[0]``, ``base[1]``, ..., with a longer base name if those are `taken`."""
    while set(taken).intersection(numbered(base, count)):
        base += "_"
    return numbered(base, count)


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
