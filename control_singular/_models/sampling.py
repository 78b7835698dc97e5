"""`sample_with_noise`: the discrete plant that a continuous one and its white noise become."""

from dataclasses import replace
from numbers import Real
from typing import Any

import control as ct
import numpy as np

from .._errors import format_names
from .._linalg.arrays import Array
from .._linalg.tolerances import DEFAULT_TOL
from .._systems.equations import widened
from .._systems.sampling import Sampler
from .._systems.system import System
from .checks import plain_number
from .descriptor import DescriptorSystem, model_of, warn_of
from .plant import Plant, beside_noises, read_plant, unused_labels
from .systems import TimebaseError


def sample_with_noise(
    sys: Any,
    dt: float,
    QN: Any = None,
    *,
    control_indices: Any = None,
    disturbance_indices: Any = None,
) -> ct.StateSpace | DescriptorSystem:
    """Sample a continuous-time plant together with the white noise that drives it.

    ``sys.sample(dt)`` holds every input constant between samples, which white noise is not.
    Here only the known inputs u are held. The noise is replaced by discrete white noise of unit
    variance that builds up the same covariance in each step::

        dx/dt  = A x + Bu u + G w          w has the intensity QN
        x[k+1] = Ad x + Bd u + Gd e        E[e e'] = I

    Parameters
    ----------
    sys : StateSpace, TransferFunction or DescriptorSystem
        The continuous plant, with inputs u and w.
    dt : float
        The time between samples.
    QN : array_like, optional
        The intensity of w; by default I. A scalar is that multiple of I and a vector is a
        diagonal.
    control_indices, disturbance_indices : slice or list of int or str, optional
        Which inputs of `sys` are u and which are w. With one given, the other is the rest.
        With neither, all are noise.

    Returns
    -------
    StateSpace or DescriptorSystem
        The discrete plant, with the same states and outputs. Its inputs are u, under their own
        names, and then ``e[0]``, ``e[1]``, ...: one for each direction of the state that the
        noise reaches. Leave `QN` out when you pass it to a filter.

    Raises
    ------
    ValueError
        If noise feeds straight through to an output, whose samples would then have infinite
        variance. Give the variance of one reading to the filter as `RN` instead.
    NoSolutionError
        If an unstable plant grows beyond the range of floating point within one step, or
        if white noise reaches a state of a descriptor system through an algebraic equation.

    See Also
    --------
    kalman_filter : takes a continuous plant directly, at any timestamps.

    Notes
    -----
    ``Gd Gd'`` is the integral of Van Loan (1978). It is computed as a factor, so that each
    state's noise is accurate relative to its own size.

    Examples
    --------
    A mass that a random force pushes. One continuous noise becomes two discrete ones, with the
    covariance ``[[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]]``:

    >>> import control as ct
    >>> import control_singular as cs
    >>> mass = ct.ss([[0, 1], [0, 0]], [[0], [1]], [[1, 0]], 0)
    >>> sampled = cs.sample_with_noise(mass, 3.0)
    >>> sampled.B @ sampled.B.T
    array([[9. , 4.5],
           [4.5, 3. ]])
    """
    dt = plain_number(dt)
    if isinstance(dt, bool) or not isinstance(dt, Real) or not 0 < float(dt) < np.inf:
        raise ValueError(f"dt must be the time between samples, a positive number; got {dt!r}")
    if getattr(sys, "dt", None):
        raise TimebaseError(
            f"sample_with_noise needs a continuous-time system, but sys has dt={sys.dt}"
        )
    roles = control_indices, disturbance_indices
    plant = read_plant(sys, QN, None, None, *roles, DEFAULT_TOL, proper=False)
    plant.require_finite_variance()
    refuse_noise_feedthrough(plant.noise.D, plant.output_labels)
    plant = sampled_plant(plant, float(dt))
    warn_of(plant.impulse_doubts(plant.controls))
    system = plant.reduction.implicit(plant.system) if plant.reduction else plant.system
    names = {"inputs": plant.input_labels, "outputs": plant.output_labels}
    return model_of(system, plant.dt, name=f"{sys.name}$sampled", states=plant.user_states, **names)


def sampled_plant(plant: Plant, dt: float) -> Plant:
    """The plant with u held, and with new unit noises, for one whose noise reaches only s."""
    A, G, C, _, _ = plant.noise
    A, Bu, G = (stack[0] for stack in Sampler(A, plant.Bu, G).at([dt]))
    B, taken, parts = (
        np.hstack([Bu, G]),
        plant.control_labels + plant.output_labels,
        plant.reduction,
    )
    system = System(A, B, C.copy(), widened(plant.Du, B.shape[1]), True)
    if parts:
        silent = (0, 0), (0, 0), (0, G.shape[1])
        polynomial = np.pad(parts.polynomial[:, :, plant.controls], silent)
        parts = replace(parts, dynamic=system, polynomial=polynomial)
    labels = beside_noises(plant.control_labels, unused_labels("e", G.shape[1], taken))
    return replace(plant, system=system, dt=dt, input_labels=labels, reduction=parts)


def refuse_noise_feedthrough(H: Array, output_labels: list[str]) -> None:
    """Refuse continuous white noise that reaches the outputs directly, through `H`."""
    reached = [label for label, row in zip(output_labels, H, strict=True) if row.any()]
    if reached:
        raise ValueError(
            f"White noise feeds straight through to {format_names(reached)}, and cannot be "
            "sampled: its value at an instant has infinite variance. Take it out of sys.D, and "
            "give the filter the variance of one reading as RN (for a sensor that averages over "
            "a step, the intensity divided by dt). If the input is known, list it in "
            "control_indices."
        )
