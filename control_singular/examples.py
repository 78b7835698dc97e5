"""Plants to try things on. ``python -m control_singular.examples`` designs a filter for one."""

import control as ct
import numpy as np

from ._estimation.steady.filter import KalmanFilter
from ._estimation.steady.reduced import reduced_kalman
from ._linalg.arrays import Array

__all__ = ["servo_drive", "three_tanks"]


def three_tanks(dt: float = 1.0) -> tuple[ct.StateSpace, Array, Array]:
    """A closed circuit of three tanks, with a conserved total and a channel that is logged twice.

    A pump raises water from a sump to an upper tank, which drains through a middle tank back to
    the sump. The pump's flow differs from its command by an error that wanders, and the two
    drains fluctuate. Noisy gauges read the upper tank and the sump.

    Every instrument has noise, and yet the filtering problem is singular, for two reasons:

    - No water enters or leaves. The output ``total``, the sum of the three volumes, needs no
      sensor: it is zero at all times, since the volumes are deviations from a steady state.
    - The logger stores the sump's gauge twice. ``sump_copy`` repeats ``sump_gauge`` with its
      noise, so the two noises are fully correlated.

    Parameters
    ----------
    dt : float, optional
        The sampling time in seconds, or 0 for continuous time.

    Returns
    -------
    plant : StateSpace
        Volumes are in litres and flows in litres per second. The input ``pump`` is known;
        ``upper_drain``, ``middle_drain`` and ``pump_drift`` are noise.
    QN, RN : ndarray
        The covariances of those three noises and of the four outputs' noise. In continuous time
        they are intensities.

    Examples
    --------
    >>> import control_singular as cs
    >>> from control_singular.examples import three_tanks
    >>> plant, QN, RN = three_tanks()
    >>> plant.output_labels
    ['upper_gauge', 'sump_gauge', 'sump_copy', 'total']
    >>> cs.reduced_kalman(plant, QN, RN, control_indices=["pump"]).nstates
    3
    """
    upper, middle = 1 / 20, 1 / 30  # the share of each tank that drains in a second
    memory = 50.0  # correlation time of the pump's error, s
    A = [
        [-upper, 0, 0, 1],
        [upper, -middle, 0, 0],
        [0, middle, 0, -1],
        [0, 0, 0, -1 / memory],
    ]
    B = [[1, -1, 0, 0], [0, 1, -1, 0], [-1, 0, 1, 0], [0, 0, 0, 1]]
    C = [[1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 1, 0], [1, 1, 1, 0]]
    plant = ct.ss(
        *(A, B, C, 0),
        states=["upper", "middle", "sump", "pump_error"],
        inputs=["pump", "upper_drain", "middle_drain", "pump_drift"],
        outputs=["upper_gauge", "sump_gauge", "sump_copy", "total"],
        name="tanks",
    )
    # As intensities. The standard deviations are then 0.1 L/s for the pump's error, and 0.5 L
    # for a gauge that is read once a second.
    QN = np.diag([0.01, 0.01, 2 * 0.1**2 / memory])
    RN = 0.5**2 * np.array([[1, 0, 0, 0], [0, 1, 1, 0], [0, 1, 1, 0], [0, 0, 0, 0]])
    return _sampled(plant, QN, RN, dt)


def servo_drive(dt: float = 0.001) -> tuple[ct.StateSpace, Array, Array]:
    """A motor that drives a load through an elastic shaft, with two idealized encoders.

    Two encoders, which a safety function compares, read the motor angle. A noisy gyro reads the
    load's speed. The motor torque has ripple, and an unmeasured load torque wanders.

    ``RN`` gives the encoders no noise, which is an idealization. A real encoder rounds to its
    step q, and a filter that trusts it amplifies the rounding: with 20 bits a turn, the error in
    the motor's speed is hundreds of times the predicted one. For a real drive, give the encoders
    the variance ``q**2 / 12``. `three_tanks` is a plant that is singular without idealization.

    Parameters
    ----------
    dt : float, optional
        The sampling time in seconds, or 0 for continuous time.

    Returns
    -------
    plant : StateSpace
        In SI units. The input ``torque`` is known; ``ripple`` and ``load_change`` are noise.
    QN, RN : ndarray
        The covariances of those two noises and of the three sensors' noise. In continuous time
        they are intensities.

    Examples
    --------
    >>> import control_singular as cs
    >>> from control_singular.examples import servo_drive
    >>> plant, QN, RN = servo_drive()
    >>> cs.reduced_kalman(plant, QN, RN, control_indices=["torque"]).nstates
    4
    """
    motor, load = 0.0025, 0.01  # inertias, kg m^2
    stiffness, damping = 350.0, 0.02  # of the shaft, N m/rad and N m s/rad
    friction = 0.004  # in the motor's bearings, N m s/rad
    memory = 0.2  # correlation time of the load torque, s
    shaft = np.array([stiffness, damping, -stiffness, -damping, 0])
    A = [
        [0, 1, 0, 0, 0],
        (-shaft - [0, friction, 0, 0, 0]) / motor,
        [0, 0, 0, 1, 0],
        (shaft - [0, 0, 0, 0, 1]) / load,
        [0, 0, 0, 0, -1 / memory],
    ]
    B = [[0, 0, 0], [1 / motor, 1 / motor, 0], [0, 0, 0], [0, 0, 0], [0, 0, 1]]
    C = [[1, 0, 0, 0, 0], [1, 0, 0, 0, 0], [0, 0, 0, 1, 0]]
    plant = ct.ss(
        *(A, B, C, 0),
        states=["motor_angle", "motor_speed", "load_angle", "load_speed", "load_torque"],
        inputs=["torque", "ripple", "load_change"],
        outputs=["encoder_a", "encoder_b", "gyro"],
        name="drive",
    )
    # As intensities; the load torque then has a standard deviation of 0.5 N m.
    QN, RN = np.diag([1e-5, 2 * 0.5**2 / memory]), np.diag([0, 0, 1e-7])
    return _sampled(plant, QN, RN, dt)


def _sampled(
    plant: ct.StateSpace, QN: Array, RN: Array, dt: float
) -> tuple[ct.StateSpace, Array, Array]:
    """Hold the inputs and noises over each sample, unless dt is zero."""
    return (plant.sample(dt, name=plant.name), QN / dt, RN / dt) if dt else (plant, QN, RN)


def _standard_design(plant: ct.StateSpace, QN: Array, RN: Array) -> str:
    """What python-control makes of the problem."""
    try:
        L, _, _ = ct.dlqe(plant.A, plant.B[:, 1:], plant.C, QN, RN)
    except (ArithmeticError, ValueError) as error:
        return f"raises {type(error).__name__}: {' '.join(str(error).split())}"
    radius = np.abs(np.linalg.eigvals(plant.A - L @ plant.C)).max()
    return f"returns a filter whose largest pole has magnitude {radius:.4g}"


def _simulated_errors(
    plant: ct.StateSpace, QN: Array, RN: Array, kf: KalmanFilter, samples: int
) -> Array:
    """Simulate the tanks and their filter, and return the RMS error of each estimate."""
    rng = np.random.default_rng(0)
    time = plant.dt * np.arange(samples)
    pump = 0.2 * np.sin(2 * np.pi * time / 300)
    disturbances = np.sqrt(QN) @ rng.standard_normal((len(QN), samples))
    run = ct.forced_response(plant, time, np.vstack([pump, disturbances]))
    noise = np.sqrt(RN[:2, :2]) @ rng.standard_normal((2, samples))
    upper, sump = run.outputs[:2] + noise
    total = np.zeros(samples)
    estimates = ct.forced_response(kf, time, np.vstack([upper, sump, sump, total, pump])).outputs
    return np.sqrt(np.mean(np.square(np.asarray(estimates - run.states)), axis=1))


def _main(samples: int = 100_000) -> None:
    plant, QN, RN = three_tanks()
    print("Three tanks in a closed circuit: their total is constant, and a gauge is logged twice.")
    print(f"\nct.dlqe {_standard_design(plant, QN, RN)}\n")
    kf = reduced_kalman(plant, QN, RN, control_indices=["pump"], name="estimator")
    print(f"cs.reduced_kalman returns\n{kf}\n")
    print(f"RMS error of the estimates over {samples:,} samples")
    print(f"  {'state':<12} {'predicted':>10} {'simulated':>10}")
    predicted = np.sqrt(kf.P_filtered.diagonal())
    simulated = _simulated_errors(plant, QN, RN, kf, samples)
    for row in zip(plant.state_labels, predicted, simulated, ["L", "L", "L", "L/s"], strict=True):
        print("  {:<12} {:>10.4f} {:>10.4f}  {}".format(*row))


if __name__ == "__main__":
    _main()
