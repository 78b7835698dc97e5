"""`anti_windup`: a controller that is told which control was really applied.

For any matrix H, the system ::

    dx = A x + B y + H (applied - u),    u = C x + D y

is the controller (A, B, C, D) for as long as ``applied`` is u. Otherwise its poles are those of
A - H C, and it is a left coprime factorization if they are stable. So the choice of H cannot spoil
the linear loop. It decides only how the controller comes out of saturation.
"""

from typing import Any

import control as ct
import numpy as np
import scipy.linalg

from .._errors import NoSolutionError, suffixed, warn
from .._linalg.arrays import EPS, Array, largest
from .._linalg.eigen import STABLE, SchurForm, clustered_schur, pole_schur
from .._linalg.sylvester import sylvester
from .._linalg.tolerances import CLUSTER_MEAN_ERROR, ROUNDING
from .._models.systems import arrays_of, as_statespace, statespace
from .._riccati.regular import solve_detectable
from .._systems.frequencies import BoundaryResponse
from .._systems.minimal import minimal
from .._systems.norms import balanced, balanced_units
from .._systems.response import telling_frequencies
from .._systems.scaling import in_state_units
from .._systems.system import System

# An integrator tracks the applied control about this many times faster than its knee. At 1, a servo
# on a double integrator swings for long; from 8 on, a PID controller leaves the limit too early.
TRACKING_SPEED = 4
# Modes whose speeds differ by less than this factor are moved together.
BAND_OF_SPEEDS = 2.7
# Outputs whose knees differ by less than this factor belong to one loop. No direction of its gain
# counts as weaker than this share of the strongest, since there may be more outputs than inputs.
ALIKE_KNEES, WEAKEST_DIRECTION = 10, 1e-3
# A knee is sought at these frequencies: a zero may lie any distance from the poles. In discrete
# time they end before the Nyquist frequency, toward which every gain levels off.
KNEE_SEARCH = np.geomspace(1e-13, 1e12, 301)
LAST_DISCRETE_KNEE = 2.0
# The form may miss the controller by this share before a warning says so.
FORM_MISFIT = 1e-6

_ALMOST_HIDDEN = (
    "no stable form of K was found in double precision: a mode that does not decay is almost "
    "hidden from its inputs or its outputs. Remove it, as with ct.minreal(K, tol)."
)


def anti_windup(K: Any) -> ct.StateSpace:
    """A form of the controller that does not wind up when the actuator saturates.

    The result has K's inputs and then one more for each output: the control that was really
    applied, after the limits. While that equals the output u, the result is K. When it does not,
    the difference corrects the state::

        dx = A x + B y + H (applied - u)
        u  = C x + D y

    This system is stable, even if K is not. `applied` has no direct path to u, so feeding the
    limited u back makes no algebraic loop.

    Parameters
    ----------
    K : StateSpace, TransferFunction or DescriptorSystem
        The controller, which must be proper.

    Returns
    -------
    StateSpace
        From K's inputs and the applied control to K's outputs. An output ``volts`` gives the input
        ``volts_applied``. The states are K's. Only if K has a hidden mode that does not decay are
        they those of a minimal realization.

    Warns
    -----
    AccuracyWarning
        If H must be so large that rounding makes the result differ from K by more than 1e-6.

    See Also
    --------
    loop_margins : How far the gain may fall, as it does in saturation.

    Notes
    -----
    A controller from `h2syn`, `hinfsyn`, `mixsyn`, or `matlab.lqg`, `lqgreg`, `lqgtrack`, `reg`
    remembers its observer, which then gets the applied control, so that the estimates stay right
    in saturation. ``K.copy()`` and ``K.update_names()`` keep the observer. Any new system made
    from K, such as ``-K`` or ``ct.ss(K)``, and a K whose matrices were changed, count as ordinary.

    In an ordinary controller, H moves the poles that wind up and leaves the others. Those are the
    unstable ones, the integrators, and any that are slower than the *knee*: the frequency at which
    the falling gain levels off, which is 1/Ti for a PI controller. Integrators, also those of a
    servo controller, get a time constant of about Ti/3. This is the back-calculation of Astrom and
    Rundqwist (1989), as a coprime factorization (Kothare, Campo, Morari and Nett, 1994).

    No controller can recover an unstable plant that has gone too far for the limited input, so
    simulate the largest steps and loads that you expect.

    Examples
    --------
    >>> import control as ct
    >>> import control_singular as cs
    >>> pi = ct.tf([2, 1], [1, 0], inputs="error", outputs="volts")
    >>> form = cs.anti_windup(pi)
    >>> form.input_labels, form.poles().real.round(1)
    (['error', 'volts_applied'], array([-1.4]))
    """
    K = as_statespace(K, "K")
    controller, Bu, states = arrays_of(K), observer_of(K), K.state_labels
    outputs, inputs = controller.D.shape
    B, D = (np.pad(M, ((0, 0), (0, outputs))) for M in (controller.B, controller.D))
    form = controller.replace(B=B, D=D)
    form = form if Bu is None else _corrected(form, Bu)
    if undecaying := _undecaying(form):
        smaller = minimal(form)
        if _undecaying(smaller) < undecaying:  # no H moves a hidden mode
            form, states = smaller, None
    if form.order and (undecaying or Bu is None):
        form = _without_windup(form, inputs, slow_too=Bu is None)
    _check(form, controller)
    applied = [suffixed(label, "_applied") for label in K.output_labels]
    while set(applied) & {*K.input_labels, *K.output_labels}:
        applied = [suffixed(label, "_") for label in applied]
    names = {"inputs": K.input_labels + applied, "outputs": K.output_labels, "states": states}
    return statespace(form, K.dt, name=f"{K.name}$anti_windup", **names)


def with_observer(K: ct.StateSpace, Bu: Array | None) -> ct.StateSpace:
    """K, which now remembers that the applied control enters its observer's state through `Bu`."""
    K._observer = Bu, [matrix.copy() for matrix in arrays_of(K).matrices]
    return K


def observer_of(K: ct.StateSpace) -> Array | None:
    """The `Bu` of `with_observer`, unless K has none or its matrices have changed since."""
    Bu, matrices = getattr(K, "_observer", (None, ()))
    return Bu if all(map(np.array_equal, matrices, arrays_of(K).matrices)) else None


def _corrected(form: System, H: Array) -> System:
    """`form`, whose last inputs are the applied control, with ``H (applied - u)`` in its state."""
    (p, m), (A, B, C, D, _) = form.D.shape, form
    return form.replace(A=A - H @ C, B=B + H @ (np.eye(p, m, m - p) - D))


def _undecaying(system: System) -> int:
    return int(np.sum(pole_schur(balanced(system).A, system.discrete).sides != STABLE))


def _without_windup(form: System, inputs: int, slow_too: bool) -> System:
    """`form` with the modes moved that do not decay, and maybe the slow ones.

    The fast ones go first, a band of speeds at a time. Their partial fractions can be so large
    that, moved together with an integrator, they would leave it almost where it is.
    """
    knees, below = None, np.inf
    for _ in range(form.order + 1):
        own = form.replace(B=form.B[:, :inputs], D=form.D[:, :inputs])
        units = balanced_units(own)
        own = in_state_units(own, units)
        spectrum, response = clustered_schur(own.A, own.discrete), BoundaryResponse(own)
        poles = spectrum.eigenvalues
        poles = np.log(np.where(poles == 0, EPS, poles)) if own.discrete else poles
        speeds = np.abs(poles) * (np.abs(poles) > CLUSTER_MEAN_ERROR * ROUNDING * largest(own.A))
        knees = _knees(response) if knees is None else knees
        # A gain that never levels off has no time scale but that of its poles, or of its units.
        frequencies = np.where(knees > 0, knees, 2 * speeds.max() or 1.0)
        shown_by = _main_outputs(spectrum, own.C / _signal_units(response, frequencies)[1][:, None])
        slow = slow_too & (-poles.real < knees[shown_by] / 2) & (speeds < below)
        winding = slow | (spectrum.sides != STABLE)
        fastest = largest(speeds[winding & (speeds > knees[shown_by])])
        below = fastest / BAND_OF_SPEEDS
        if fastest:
            frequencies = np.full(len(knees), 2 * fastest)
        moved = _with_neighbours(winding & (speeds >= below), poles)
        if moved.any():
            H = _kalman_gain(own, spectrum.basis(moved), moved.sum(), response, frequencies)
            form = _corrected(form, units[:, None] * H)
        if not below:
            break
    return form


def _kalman_gain(
    system: System, Z: Array, count: int, response: BoundaryResponse, frequencies: Array
) -> Array:
    """H for the modes that the first `count` columns of Z span. The others stay.

    Noise at the inputs drives them, and each output is read with an error that is a share of its
    gain at its frequency. So a mode moves as far as it stands out from that gain, in any units.
    """
    (A, B, C, _, discrete), (Z, rest) = system, np.split(Z, [count], axis=1)
    inputs, outputs = _signal_units(response, frequencies)
    A, B, C = A - discrete * np.eye(len(A)), B / inputs, C / outputs[:, None]
    T = Z.T @ A @ Z
    # The modes' own partial fraction.
    B = (Z.T + sylvester(T, -rest.T @ A @ rest, -Z.T @ A @ rest) @ rest.T) @ B
    error = _directions(response, frequencies, inputs) / TRACKING_SPEED
    noise, error = np.pad(B, ((0, 0), (0, error.shape[1]))), np.pad(error, ((0, 0), (len(B.T), 0)))
    modes = System(T + discrete * np.eye(count), noise, C @ Z, error, discrete)
    try:
        return Z @ solve_detectable(modes, None).L / outputs
    except np.linalg.LinAlgError:
        raise NoSolutionError(_ALMOST_HIDDEN) from None


def _knees(response: BoundaryResponse) -> Array:
    """For each output, the first frequency at which its falling gain levels off, or else 0."""
    frequencies = (
        KNEE_SEARCH[KNEE_SEARCH < LAST_DISCRETE_KNEE] if response.discrete else KNEE_SEARCH
    )
    gains = np.abs(response(frequencies))
    gains = np.where(gains > ROUNDING * response.errors(frequencies), gains, 0.0)
    knees = []
    for row in np.moveaxis(gains / _or_one(gains.max(axis=(0, 1))), 0, -1):
        # Whatever their units, the inputs that count are those whose gain has fallen far.
        falls = np.array([_knee(frequencies, gain)[1] for gain in row])
        knees.append(_knee(frequencies, np.linalg.norm(row[falls**2 >= falls.max()], axis=0))[0])
    return np.array(knees)


def _knee(frequencies: Array, gain: Array) -> tuple[float, float]:
    """Where the slope first rises through -1/2, and the factor by which the gain has fallen."""
    frequencies, gain = frequencies[gain > 0], gain[gain > 0]
    steps = np.diff(np.log(gain) + np.log(frequencies) / 2)
    for at in np.flatnonzero((steps[:-1] < 0) & (steps[1:] > 0))[:1] + 1:
        return frequencies[at], gain[: at + 1].max() / gain[at]
    return 0.0, 0.0


def _signal_units(response: BoundaryResponse, frequencies: Array) -> tuple[Array, Array]:
    """Units of the inputs and outputs in which each output has the gain 1 at its frequency."""
    each = np.arange(len(frequencies))
    frequencies = np.minimum(frequencies, 1.0) if response.discrete else frequencies
    # The median of three is neither in a notch nor on a resonance.
    nearby = [np.abs(response(ratio * frequencies))[each, each] for ratio in (0.71, 1.03, 1.49)]
    gains = np.sort(nearby, axis=0)[1]
    inputs = _or_one((gains / _or_one(gains.max(axis=1))[:, None]).max(axis=0))
    return inputs, _or_one(np.linalg.norm(gains / inputs, axis=1))


def _directions(response: BoundaryResponse, frequencies: Array, inputs: Array) -> Array:
    """Rows of length about 1 that are as nearly parallel as those of the controller's gain.

    The controller of an ill-conditioned plant is weak in some direction, and the integrator that
    acts there must be compared with that weak gain. Rows at different frequencies would hide it.
    """
    logs, each = np.log(frequencies), np.arange(len(frequencies))
    alike = np.abs(logs[:, None] - logs) < np.log(ALIKE_KNEES)
    shared = np.exp(alike @ logs / alike.sum(axis=1))
    rows = response(1.03 * (np.minimum(shared, 1.0) if response.discrete else shared))[each, each]
    rows = np.nan_to_num(np.hstack([rows.real / inputs, rows.imag / inputs]), posinf=0, neginf=0)
    sizes = np.linalg.norm(rows, axis=1)
    floor = np.diag(np.where(sizes > 0, WEAKEST_DIRECTION, 1.0))
    return np.hstack([rows / _or_one(sizes)[:, None], floor])


def _main_outputs(spectrum: SchurForm, C: Array) -> Array:
    """For each mode, the output that shows it most."""
    values, vectors = scipy.linalg.eig(spectrum.T)
    vectors = vectors[:, np.abs(spectrum.eigenvalues[:, None] - values).argmin(axis=1)]
    return np.abs(C @ spectrum.Z @ vectors).argmax(axis=0)


def _with_neighbours(chosen: Array, poles: Array) -> Array:
    """The `chosen` poles and those close to them, whose huge partial fractions cancel theirs."""
    distances = np.minimum(*(np.abs(poles[:, None] - p) for p in (poles, poles.conj())))
    close = distances <= np.abs(poles.real)[:, None] / 4
    while (joining := close[:, chosen].any(axis=1) & ~chosen).any():
        chosen = chosen | joining
    return chosen


def _or_one(sizes: Array) -> Array:
    return np.where(sizes > 0, sizes, 1.0)


def _check(form: System, controller: System) -> None:
    """Refuse a form that is not stable, and warn if its own loop does not give the controller."""
    if _undecaying(form):
        raise NoSolutionError(_ALMOST_HIDDEN)
    if not form.order or not controller.D.size:
        return
    (p, m), built = controller.D.shape, BoundaryResponse(balanced(form))
    frequencies = telling_frequencies(built.poles(), False)[1:] * np.sqrt(1.01)
    given = BoundaryResponse(balanced(controller))
    values, wanted, errors = built(frequencies), given(frequencies), given.errors(frequencies)
    misses = np.abs(np.linalg.solve(np.eye(p) - values[:, :, m:], values[:, :, :m]) - wanted)
    sizes = np.abs(wanted) + errors * ROUNDING / FORM_MISFIT
    sizes = np.sqrt(sizes.max(axis=1, keepdims=True) * sizes.max(axis=2, keepdims=True))
    if (misfit := np.max(misses / _or_one(sizes))) > FORM_MISFIT:
        warn(
            f"below the limits the result differs from K by up to {misfit:.1e} of its gain. A mode "
            "that winds up is almost hidden from K's outputs, so that correcting it takes a gain "
            "at which rounding shows."
        )
