"""`sigma` and `covar`: the gains of a system over frequency, and its response to white noise."""

from typing import Any

import control as ct
import numpy as np

from .._linalg.arrays import Array, symmetric
from .._linalg.eigen import pole_schur
from .._linalg.lyapunov import ClosedLoop
from .._linalg.tolerances import DEFAULT_TOL
from .._models.checks import factor_of, real_array, symmetric_matrix
from .._models.plant import Plant
from .._models.systems import read_model


def sigma(*args: Any, plot: bool = True, **options: Any) -> tuple[Any, Any]:
    """Plot and return the singular values over frequency, by `control.singular_values_response`.

    Call it as ``sigma(sys)``, ``sigma(sys, w)`` or ``sigma(sys1, "b", sys2, "r--", w)``.

    Parameters
    ----------
    *args
        Systems, each with an optional line style, and last the frequencies w in rad/s. For a range
        write ``{wmin, wmax}``, as in MATLAB.
    plot : bool, optional
        Whether to draw, as in python-control's ``matlab.bode``.
    **options
        Passed to `control.singular_values_plot`.

    Returns
    -------
    sv : ndarray
        The singular values, largest first, with a column for each frequency. They are not in dB.
    w : ndarray
        The frequencies. For several systems, both results are lists.

    Examples
    --------
    >>> import control as ct
    >>> from control_singular.matlab import sigma
    >>> sv, w = sigma(ct.ss(-1, [[3, 4]], 1, 0), [0], plot=False)
    >>> sv
    array([[5.]])
    """
    frequencies: dict[str, Any] = {}
    if args and not isinstance(args[-1], ct.LTI | str):
        *rest, w = args
        if isinstance(w, set):
            frequencies["omega_limits"] = sorted(w)
        elif np.ndim(w) and (w := real_array(w, "w").ravel()).size:
            frequencies["omega"] = w
        elif np.size(w):
            raise TypeError("w must be a list of frequencies; MATLAB's type is not offered")
        args = tuple(rest)
    if (
        not args
        or not isinstance(args[0], ct.LTI)
        or not all(isinstance(a, ct.LTI | str) for a in args)
    ):
        raise TypeError("call sigma(sys1, style1, sys2, ..., w); all but sys1 is optional")
    places = [i for i, arg in enumerate(args) if isinstance(arg, ct.LTI)]
    responses = ct.singular_values_response([args[i] for i in places], **frequencies)
    for i, response in zip(places, responses, strict=True):
        if plot:
            style = [arg for arg in args[i + 1 : i + 2] if isinstance(arg, str)]
            ct.singular_values_plot(response, None, *style, **{"dB": True, **options})
    values, omega = [r.frdata[:, 0].real for r in responses], [r.omega for r in responses]
    return (values[0], omega[0]) if len(places) == 1 else (values, omega)


def covar(sys: Any, W: Any) -> tuple[Array, Array]:
    """The steady covariances of a system whose inputs are white noise, in MATLAB's call form.

    Parameters
    ----------
    sys : StateSpace, TransferFunction or DescriptorSystem
        The system, which must be proper.
    W : array_like
        The intensity of the noise, or in discrete time its covariance. It may be singular. A
        scalar is that multiple of I, and a vector is a diagonal.

    Returns
    -------
    P, Q : ndarray
        The covariances of the outputs and of the states. All entries are inf if `sys` is not
        stable. In continuous time, so are those that the white noise reaches directly.

    Examples
    --------
    >>> import control as ct
    >>> from control_singular.matlab import covar
    >>> P, Q = covar(ct.ss(-1, 1, 3, 0), 4)
    >>> print(P.round(6), Q.round(6))
    [[18.]] [[2.]]
    """
    plant = Plant.of(read_model(sys), DEFAULT_TOL)
    (A, B, C, D, discrete), parts = plant.system, plant.parts
    noise = factor_of(symmetric_matrix(W, "W", B.shape[1]), "W", DEFAULT_TOL)
    if not pole_schur(A, discrete).is_stable:
        return np.full((len(C),) * 2, np.inf), np.full((len(parts.basis),) * 2, np.inf)
    root = ClosedLoop(A, discrete).factor(B @ noise) if len(A) else B

    def covariance(readout: Array, direct: Array) -> Array:
        dynamic, white = readout @ root, np.hstack(list(direct @ noise))
        white = white @ white.T
        white = white if discrete else np.where(white, np.copysign(np.inf, white), 0.0)
        return symmetric(dynamic @ dynamic.T) + white

    return covariance(C, D[None]), covariance(parts.basis, parts.polynomial)
