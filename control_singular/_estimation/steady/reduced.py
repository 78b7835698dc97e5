"""The steady-state Kalman filter of reduced order, for any noise structure."""

from typing import Any

from ..._models.checks import tolerance
from ..._models.descriptor import DescriptorSystem
from ..._models.plant import read_plant
from .descriptor import descriptor_kalman
from .filter import KalmanFilter, design_filter, make_filter


def reduced_kalman(
    sys: Any,
    QN: Any = None,
    RN: Any = None,
    NN: Any = None,
    *,
    control_indices: Any = None,
    disturbance_indices: Any = None,
    estimate: str = "filtered",
    method: str | None = None,
    tol: float | None = None,
    name: str | None = None,
) -> KalmanFilter:
    """Steady-state Kalman filter for a plant whose noise may be singular.

    The plant, with dx for dx/dt or x[k+1], is ::

        dx = A x + Bu u + G w        E[ww'] = QN     E[wv'] = NN
        y  = C x + Du u + H w + v    E[vv'] = RN

    Sensors may be exact, duplicated or more in number than the noises. Every mode that is not
    stable must be seen by some sensor.

    Parameters
    ----------
    sys : StateSpace, TransferFunction or DescriptorSystem
        The plant, with the inputs u and w. A descriptor system goes to `descriptor_kalman`.
    QN, RN, NN : array_like, optional
        Covariances (intensities, in continuous time); I, 0 and 0 by default. A scalar is that
        multiple of I, and a vector is a diagonal. Any may be singular.
    control_indices, disturbance_indices : int, slice, or list of int or str, optional
        Which inputs are u and which are w. With one given, the other is the rest; with both,
        they may overlap; with neither, all inputs are noise. As in python-control, a bare
        integer k means the first k inputs for u and the last k for w.
    estimate : {"filtered", "predicted"}, optional
        In discrete time, estimate x[k] from y up to k, or from y up to k - 1.
    method : {None, "slycot", "doubling"}, optional
        The solver to try first on the regular equation that is left. None chooses by order.
    tol : float, optional
        Relative tolerance of the rank decisions, after scaling. The default is 1e-11.
    name : str, optional
        The filter's system name.

    Returns
    -------
    KalmanFilter
        A `control.StateSpace` from ``[y, u]`` to ``xhat``, with the gains, the covariances and
        a report. With k independent exact measurements it has at most n - k states; the
        predicted form has n.

    Raises
    ------
    NoSolutionError
        If the error grows without bound. It names the mode and its states.

    Warns
    -----
    AccuracyWarning
        If the answer may be off by more than 1e-9, or rests on a close rank decision. Also if
        the exact filter cannot work in double precision: the filter is then the stable one for
        the least added sensor noise that works, and P is what it achieves.

    See Also
    --------
    dlqe, lqe : The gain alone, in python-control's call form.
    kalman_filter : The time-varying filter, run on data.

    Notes
    -----
    Orthogonal transformations remove the states that exact sensors reveal (Hippe, 2011;
    Ferrante, Picci and Pinzoni, 2002), which leaves a regular Riccati equation of lower order.

    In continuous time, an exact sensor whose first derivative is exact too makes the optimal
    filter use derivatives. They come as further inputs, listed in ``extra_inputs``.

    Examples
    --------
    A mass with an exact position encoder and a noisy speed sensor:

    >>> import control as ct
    >>> import control_singular as cs
    >>> plant = ct.ss([[1, 1], [0, 1]], [[0], [1]], [[1, 0], [0, 1]], 0, dt=1)
    >>> kf = cs.reduced_kalman(plant, QN=1, RN=[0, 1])
    >>> kf.nstates
    1
    >>> kf.P_filtered.round(6)
    array([[0. , 0. ],
           [0. , 0.5]])
    """
    if isinstance(sys, DescriptorSystem):
        inputs = {"control_indices": control_indices, "disturbance_indices": disturbance_indices}
        options: dict[str, Any] = {"estimate": estimate, "method": method, "tol": tol, "name": name}
        return descriptor_kalman(sys, QN, RN, NN, **inputs, **options)
    tol = tolerance(tol)
    plant = read_plant(sys, QN, RN, NN, control_indices, disturbance_indices, tol)
    design = design_filter(plant, estimate, method, tol)
    signals = plant.output_labels + plant.control_labels
    return make_filter(design, plant.dt, signals, plant.user_states, name)
