"""Any discrete plant, with its noise and unknown inputs, as an `EstimationProblem`."""

from typing import Any

import control as ct
import numpy as np

from .descriptor import DescriptorSystem, dss
from .descriptor_problem import EstimationProblem
from .labelled import noise_by_name
from .plant import split_inputs, unit_noise
from .systems import TimebaseError, signal_indices


def plant_problem(
    sys: Any,
    function: str,
    tol: float,
    QN: Any,
    RN: Any,
    NN: Any,
    control_indices: Any,
    disturbance_indices: Any,
    unknown_indices: Any = None,
) -> tuple[EstimationProblem, int]:
    """Equations (2.14) to (2.16) of the paper, and the length of x. Unknown inputs follow x."""
    if not isinstance(sys, DescriptorSystem | ct.StateSpace | ct.TransferFunction):
        raise TypeError(
            f"{function} needs one DescriptorSystem, StateSpace or TransferFunction here; got "
            f"{type(sys).__name__}"
        )
    # Like an ordinary plant, one without a timebase may meet a record, but has no steady filter.
    if not sys.dt and (sys.dt is not None or function.endswith("_kalman")):
        raise TimebaseError(
            f"{function} needs a discrete-time system for unknown inputs, but this one is "
            f"continuous (dt={sys.dt}). Discretize it with cs.sample_with_noise, and list the "
            "unknown inputs among its control_indices, so that they are held between samples."
        )
    # A copy checks the matrices again, which their owner may have changed.
    sys = dss(sys, name="plant")
    labels = sys.input_labels
    controls, noises, unknown = input_roles(
        labels, control_indices, disturbance_indices, unknown_indices
    )
    QN, RN, NN = noise_by_name(QN, RN, NN, sys, noises)
    B, D = unit_noise(sys.B[:, noises], sys.D[:, noises], QN, RN, NN, tol)
    A, C = np.hstack([sys.A, sys.B[:, unknown]]), np.hstack([sys.C, sys.D[:, unknown]])
    problem = EstimationProblem(
        E=np.pad(sys.E, ((0, len(C)), (0, len(unknown)))),
        F=np.vstack([A, -C]),
        G=np.eye(len(A) + len(C), len(C), -len(A)),
        H=np.vstack([-B, D]),
        L=np.vstack([sys.B[:, controls], -sys.D[:, controls]]),
        dt=sys.dt or True,
        inputs=[labels[i] for i in controls],
        outputs=sys.output_labels,
    )
    # Set afterwards, because an unknown input may have the name of a state.
    problem.state_labels = sys.state_labels + [labels[i] for i in unknown]
    return problem, sys.nstates


def input_roles(
    labels: list[str], control_indices: Any, disturbance_indices: Any, unknown_indices: Any
) -> tuple[list[int], list[int], list[int]]:
    """Positions of the known inputs, of the noises, and of the unknown inputs."""
    unknown = []
    if unknown_indices is not None:
        unknown = signal_indices(unknown_indices, "unknown_indices", labels, count_from_end=True)
    controls, noises = split_inputs(labels, control_indices, disturbance_indices)
    for given, chosen, option in (
        (control_indices, controls, "control_indices"),
        (disturbance_indices, noises, "disturbance_indices"),
    ):
        both = [labels[i] for i in chosen if i in unknown]
        if both and given is not None:
            raise ValueError(f"{both[0]!r} is in both unknown_indices and {option}")
    controls, noises = ([i for i in part if i not in unknown] for part in (controls, noises))
    return controls, noises, unknown
