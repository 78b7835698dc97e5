"""The innovations model of a noisy plant, and its stable left inverse."""

from typing import Any

import control as ct
import numpy as np

from .._errors import NoSolutionError, format_number, warn
from .._factorization.allpass import rotated
from .._factorization.inner_outer import outer_factor
from .._factorization.verify import check_factor, spectrum_misfit, spectrum_of
from .._linalg.arrays import Array, instability, largest
from .._linalg.square_root import triangularizing
from .._models.checks import tolerance
from .._models.plant import beside_noises, read_plant, unused_labels
from .._models.systems import numbered, statespace
from .._models.transfer import fractions_of
from .._riccati.solve import Terms, solve
from .._systems.minimal import minimal
from .._systems.response import SchurResponse
from .._systems.scaling import choose_units
from .._systems.system import System

# A factor that a rotation brings this near the user's own model is that model.
SAME_FACTOR = 1e-6
# A pole of a residual filter this near the stability boundary is on it.
FILTER_BOUNDARY = 1e-12


def innovations_model(
    sys: Any,
    QN: Any = None,
    RN: Any = None,
    NN: Any = None,
    *,
    control_indices: Any = None,
    disturbance_indices: Any = None,
    tol: float | None = None,
    name: str | None = None,
) -> ct.StateSpace:
    """The model of the same outputs with the fewest states and the fewest noise inputs.

    ::

        dx = A x + Bu u + beta e
        y  = C x + Du u + delta e

    The white noise e has unit variance and as many entries as the spectrum of y has rank. It is
    the new information in y: the model is minimum phase, so `residual_filter` recovers e.

    Parameters
    ----------
    sys : StateSpace, TransferFunction or DescriptorSystem
        The plant, discrete or continuous, stable or not. A descriptor system must be proper.
    QN, RN, NN : array_like, optional
        Covariances of the process noise (default I) and the sensor noise (default 0), and
        their cross covariance (default 0). They may be singular.
    control_indices, disturbance_indices : optional
        Which inputs are known and which are noise, as for `reduced_kalman`.
    tol : float, optional
        Relative tolerance for rank decisions.
    name : str, optional
        The name of the result.

    Returns
    -------
    StateSpace
        A minimal system from ``[u, e]`` to y. If no state could be removed, it has the plant's
        A, C and state names, and its state is the Kalman prediction of the plant's.

    Warns
    -----
    AccuracyWarning
        If the model does not reproduce the plant's spectrum, or is not minimum phase.

    See Also
    --------
    stochastic_realization : An innovations model from data.

    References
    ----------
    Johansson and Robertsson (2000), Covariance analysis, positivity and the
    Yakubovich-Kalman-Popov lemma, equation (12).

    Examples
    --------
    A process noise and a sensor noise behind one sensor look like a single noise:

    >>> import control as ct
    >>> import control_singular as cs
    >>> model = cs.innovations_model(ct.ss(0.5, 1, 1, 0, dt=1), QN=0.875, RN=1)
    >>> model.input_labels, (model.D**2).round(6)
    (['e[0]'], array([[2.]]))
    """
    tol = tolerance(tol)
    plant = read_plant(sys, QN, RN, NN, control_indices, disturbance_indices, tol)
    known = len(plant.control_labels)
    # Hidden modes go first: they do not affect y, but could leave the plant without a filter.
    full = minimal(with_controls(plant.noise, plant.Bu, plant.Du), tol)
    kept = full.order == plant.noise.order
    labels = plant.state_labels if kept else numbered("mode", full.order)
    noise = full.replace(B=full.B[:, known:], D=full.D[:, known:])
    # Coefficients hold repeated zeros on the boundary better than any realization does.
    is_filter = isinstance(sys, ct.TransferFunction) and sys.shape == noise.D.shape == (1, 1)
    given = fractions_of(sys) if is_filter and not known and RN is None else None
    outer, doubts = outer_factor(noise, tol, given)
    model = with_controls(_oriented(outer, noise), full.B[:, :known], full.D[:, :known])
    # Where the plant is all-pass, the gain from e is nothing but rounding.
    model = minimal(model, tol, like=full)
    factor = model.replace(B=model.B[:, known:], D=model.D[:, known:])
    spectrum = spectrum_of(SchurResponse(plant.noise))
    for doubt in check_factor(factor, spectrum, dt=plant.dt) + doubts:
        warn(doubt)
    taken = plant.output_labels + plant.control_labels
    return statespace(
        model,
        plant.dt,
        name=name,
        inputs=beside_noises(plant.control_labels, unused_labels("e", outer.D.shape[1], taken)),
        outputs=plant.output_labels,
        states=labels if model.order == plant.noise.order else None,
    )


def residual_filter(
    sys: Any,
    QN: Any = None,
    RN: Any = None,
    NN: Any = None,
    *,
    control_indices: Any = None,
    disturbance_indices: Any = None,
    tol: float | None = None,
    name: str | None = None,
) -> ct.StateSpace:
    """The stable filter that turns a plant's outputs and known inputs into white residuals.

    For an innovations model ``dx = A x + Bu u + beta e``, ``y = C x + Du u + delta e``, which
    may have fewer noises than outputs, it is the left inverse that recovers e::

        dxhat = A xhat + Bu u + K (y - C xhat - Du u)
        ehat  = delta+ (y - C xhat - Du u)

    Here ``delta+ delta = I`` and ``K delta = beta``. That leaves part of K free, and it is
    chosen to make A - K C stable. Any other plant is first brought to innovations form, so the
    residuals are then its innovations and not its noise inputs.

    Parameters
    ----------
    sys : StateSpace, TransferFunction or DescriptorSystem
        The plant, discrete or continuous. A descriptor system must be proper.
    QN, RN, NN : array_like, optional
        Covariances of the process noise (default I) and the sensor noise (default 0), and
        their cross covariance (default 0). They may be singular.
    control_indices, disturbance_indices : optional
        Which inputs are known and which are noise, as for `reduced_kalman`.
    tol : float, optional
        Relative tolerance for rank decisions.
    name : str, optional
        The name of the result.

    Returns
    -------
    StateSpace
        From ``[y, u]`` to the residuals ``e[i]``, which are white with unit variance if the
        model is right. Its state is the prediction of the plant's.

    Raises
    ------
    NoSolutionError
        If an unstable mode is hidden from the outputs, or if in continuous time the residuals
        would need derivatives of y.

    Warns
    -----
    AccuracyWarning
        If a pole is forced onto the stability boundary, so that an error in the initial state
        never dies out. Also if the filter does not make the plant's outputs white to rounding.

    See Also
    --------
    whiteness_test : Test the residuals.

    References
    ----------
    Johansson and Robertsson (2000), Covariance analysis, positivity and the
    Yakubovich-Kalman-Popov lemma, Theorem 1.

    Examples
    --------
    Two sensors and one noise:

    >>> import control as ct
    >>> import control_singular as cs
    >>> model = ct.ss([[1.5, -0.9], [1, 0]], [[1], [0]], [[1, 0], [0, 1]], [[1], [0]], dt=1)
    >>> inverse = cs.residual_filter(model)
    >>> print(round(abs((inverse * model)(2.0)), 9))
    1.0
    """
    tol = tolerance(tol)
    plant = read_plant(sys, QN, RN, NN, control_indices, disturbance_indices, tol)
    solution = solve(plant.noise, Terms("filter", plant.state_labels), tol=tol, method=None)
    K = solution.L
    if K is None:
        raise NoSolutionError(
            "in continuous time, the residuals of a noise-free sensor need its derivative, so no "
            "proper filter gives them. Sample the plant, or give every sensor some noise."
        )
    A, _, C, delta, discrete = _oriented(solution.outer, plant.noise)
    outputs = choose_units(plant.noise).outputs
    inverse = np.linalg.pinv(delta / outputs[:, None], rtol=0) / outputs
    closed = A - K @ C
    doubts = _boundary_doubts(closed, discrete)
    if not doubts and not solution.report.warnings:
        _, G, _, H, _ = plant.noise
        doubts = _colour_doubts(
            System(closed, G - K @ H, inverse @ C, inverse @ H, discrete), plant.dt
        )
    for doubt in doubts:
        warn(doubt)
    B = np.hstack([K, plant.Bu - K @ plant.Du])
    return statespace(
        System(closed, B, -inverse @ C, np.hstack([inverse, -inverse @ plant.Du]), discrete),
        plant.dt,
        name=name,
        inputs=plant.output_labels + plant.control_labels,
        outputs=unused_labels("e", solution.rank, plant.output_labels + plant.control_labels),
        states=plant.state_labels,
    )


def _oriented(outer: System, given: System) -> System:
    """`outer` with its noise rotated to match `given` if that can be, or else to triangular form.

    A factor is unique only up to such a rotation, and users expect their own noise back.
    """
    units = choose_units(given)
    ours, theirs = (np.vstack([part.D, part.B]) for part in map(units.apply, (outer, given)))
    rotation = triangularizing(ours)
    if ours.shape == theirs.shape:
        left, _, right = np.linalg.svd(ours.T @ theirs)
        if largest(ours @ left @ right - theirs) <= SAME_FACTOR * largest(theirs):
            rotation = left @ right
    return rotated(outer, rotation)


def with_controls(noise: System, Bu: Array, Du: Array) -> System:
    """The system with the inputs [u, w]."""
    return noise.replace(B=np.hstack([Bu, noise.B]), D=np.hstack([Du, noise.D]))


def _boundary_doubts(A: Array, discrete: bool) -> list[str]:
    poles = np.linalg.eigvals(A)
    distances = instability(poles, discrete)
    if not poles.size or distances.max() < -FILTER_BOUNDARY * (1.0 if discrete else largest(poles)):
        return []
    return [
        f"the residual filter has a pole at {format_number(poles[distances.argmax()])}, on the "
        "stability boundary, where the plant has a zero or a mode that no noise drives. The "
        "residuals are white only if the filter starts from the plant's true state."
    ]


def _colour_doubts(residuals: System, dt: Any) -> list[str]:
    """A doubt unless the system from the plant's noise to the residuals has the spectrum I."""
    unit = np.eye(len(residuals.D))
    white = System(unit[:0, :0], unit[:0], unit[:, :0], unit, residuals.discrete)
    misfit = spectrum_misfit(residuals, spectrum_of(SchurResponse(white)))
    return misfit.doubts("the residuals have a white spectrum", dt)
