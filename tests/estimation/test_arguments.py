"""Layouts of data, and bad input."""

import subprocess
import sys
from collections import deque

import control as ct
import numpy as np
import pandas as pd
import pytest
from control.exception import ControlDimension
from numpy.testing import assert_allclose, assert_array_equal

import control_singular as cs

PLANT = ct.ss(
    [[0.9, 0.1], [0, 0.8]], [[0, 1], [1, 0.5]], np.eye(2), 0, 0.5,
    inputs=["force", "gust"], outputs=["position", "speed"],
)  # fmt: skip
RESPONSE = ct.forced_response(PLANT, U=np.random.default_rng(0).standard_normal((2, 6)))
Y, U = np.array(RESPONSE.outputs), np.array(RESPONSE.inputs[:1])
TABLE = pd.DataFrame(
    {"speed": Y[1], "note": "text", "force": U[0], "position": Y[0]},
    pd.date_range("2020", periods=6, freq="500ms"),
)


def smooth(**changes):
    given = {"sys": PLANT, "outputs": Y, "inputs": U, "RN": 0.1, "control_indices": ["force"]}
    return cs.kalman_smoother(**{**given, **changes})


@pytest.mark.parametrize(
    "changes",
    [
        {"outputs": Y.tolist(), "inputs": U[0]},
        {"outputs": RESPONSE, "inputs": None},
        {"outputs": TABLE, "inputs": None},
        {"outputs": TABLE[["speed", "position"]], "inputs": TABLE["force"]},
        {"outputs": pd.DataFrame(Y.T)},
        {"sys": [PLANT] * 6},
        {"RN": [0.1, 0.1]},
        {"RN": [0.1] * 6},
        {"RN": [0.1, [0.1, 0.1], 0.1 * np.eye(2)] * 2},
        {"RN": np.dstack([0.1 * np.eye(2)] * 6)},
        {"control_indices": None, "disturbance_indices": ["gust"]},
    ],
)
def test_layouts_are_equivalent(changes):
    run = smooth(**changes)
    assert_allclose(run.smoothed, smooth().smoothed, atol=1e-13)
    assert_allclose(run.time, 0.5 * np.arange(6))


def test_masks_and_pandas_missing_values_count_as_nan():
    y = Y.copy()
    y[1, 2] = np.nan
    nullable = pd.DataFrame(y.T, columns=PLANT.output_labels).convert_dtypes()
    for outputs in (np.ma.masked_equal(Y, Y[1, 2]), nullable):
        assert_array_equal(smooth(outputs=outputs).smoothed, smooth(outputs=y).smoothed)


def test_transfer_function_and_constant_input():
    model = ct.tf(1, [1, -0.5], 1)
    run = cs.kalman_filter(model, np.full(3, np.nan), 2, control_indices=[0], P0=0)
    assert_allclose(ct.ss(model).C @ run.predicted, [[0, 2, 3]])


def test_result_and_arguments_do_not_share_memory():
    y, u, P0, plant = Y.copy(), U.copy(), np.diag([np.inf, 1.0]), PLANT.copy()
    run = smooth(sys=plant, outputs=y, inputs=u, P0=P0)
    for given, original in ((y, Y), (u, U), (P0, np.diag([np.inf, 1.0])), (plant.A, PLANT.A)):
        assert_array_equal(given, original)
        given[:] = np.nan
    assert_array_equal(run.P_smoothed, smooth(P0=[np.inf, 1]).P_smoothed)


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"outputs": Y.T}, ControlDimension, r"\(2, time\).*position, speed.*transposed"),
        ({"outputs": Y[0]}, ControlDimension, r"outputs must have shape.*has shape \(6,\)"),
        ({"outputs": [[1, 2], [3]]}, ValueError, "outputs is ragged"),
        ({"outputs": Y + np.inf}, ValueError, r"outputs contains inf at \[0, 0\]"),
        ({"outputs": Y + 1j}, ValueError, "outputs is complex"),
        ({"outputs": Y[:, :0]}, ValueError, "no samples"),
        ({"outputs": "y.csv"}, TypeError, "outputs must hold real numbers"),
        ({"outputs": TABLE.drop(columns="speed")}, ValueError, "no signal named speed"),
        ({"outputs": TABLE.assign(speed="fast")}, TypeError, "column 'speed'"),
        ({"outputs": TABLE, "inputs": TABLE["force"][::-1]}, ValueError, "same index"),
        ({"outputs": ct.step_response(PLANT, 2.5)}, ValueError, "2 traces"),
        ({"sys": ct.ss(PLANT, dt=0.1), "outputs": RESPONSE}, ValueError, "time step of 0.5"),
        ({"inputs": U[:, :5]}, ControlDimension, r"inputs must have shape.*\(1, 6\)"),
        ({"inputs": U * np.nan}, ValueError, "inputs contains NaN"),
        ({"inputs": None}, ValueError, "inputs is missing.*force"),
        ({"control_indices": None}, ValueError, "Say which are known with control_indices"),
        ({"control_indices": ["torque"]}, ValueError, "torque"),
        ({"sys": ct.ss(PLANT, dt=0)}, ValueError, "continuous.*timepts"),
        ({"sys": []}, ValueError, "empty"),
        ({"sys": [PLANT] * 5}, ControlDimension, "each of the 6 samples, but holds 5"),
        ({"sys": [PLANT] * 5 + [PLANT[0, :]]}, ControlDimension, "At sample 5: sys must keep"),
        ({"RN": [1, 2, 3]}, ControlDimension, "RN must be a scalar, a diagonal or a matrix"),
        ({"RN": [1, 1, -1, 1, 1, 1]}, ValueError, "At sample 2: RN must be positive"),
        ({"NN": [[5, 5]]}, ValueError, "NN is too large"),
        ({"P0": [[1, 2], [2, 1]]}, ValueError, "P0 must be positive semidefinite"),
        ({"P0": np.eye(3)}, ControlDimension, "P0 must be"),
        ({"P0": "large"}, ValueError, "P0 must be one of"),
        ({"initial_state": [1, 2, 3]}, ControlDimension, r"initial_state must have shape \(2,\)"),
        ({"tol": -1}, ValueError, "tol must be"),
        ({"progress": "yes"}, TypeError, "progress must be"),
    ],
)
def test_bad_input(changes, error, message):
    with pytest.raises(error, match=message):
        smooth(**changes)


def test_stationary_start_needs_a_stable_plant():
    plant = ct.ss(np.diag([0.5, 1]), np.eye(2), [1, 1], 0, 1, states=["lag", "drift"])
    with pytest.raises(cs.NoSolutionError, match="pole at 1, which involves drift"):
        cs.kalman_filter(plant, [1, 2], P0="stationary")


def test_overflow_names_the_unseen_state():
    plant = ct.ss(np.diag([0.5, 1e3]), np.eye(2), [1, 0], 0, 1, states=["lag", "runaway"])
    with pytest.raises(cs.NoSolutionError, match=r"overflows.*runaway"):
        cs.kalman_filter(plant, np.ones(500), RN=1, P0=1)


def test_pandas_is_optional():
    script = (
        "import sys; sys.modules['pandas'] = None\n"
        "import control as ct, control_singular as cs\n"
        "cs.kalman_smoother(ct.ss(1, 1, 1, 0, 1), [1, 2]).to_pandas()"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stderr.endswith("to_pandas needs pandas, which is not installed\n")


def whole_numbers(plant):
    """A copy whose owner has put integers in C."""
    other = plant.copy()
    other.C = plant.C.astype(np.int64)
    return other


@pytest.mark.parametrize("place", [0, 1, 200, 299])
@pytest.mark.parametrize(
    "twin",
    [whole_numbers(PLANT), ct.ss(PLANT, states=["a", "b"]), cs.dss(PLANT)],
    ids=["integers", "other names", "descriptor"],
)
def test_long_sequence_may_hold_an_unusual_system(place, twin):
    y = np.random.default_rng(0).standard_normal((2, 300))
    plants = deque(twin if k == place else PLANT for k in range(300))
    found, wanted = (cs.kalman_filter(each, y, RN=1).filtered for each in (plants, PLANT))
    assert_allclose(found, wanted, atol=1e-10)


@pytest.mark.parametrize("signals", ["states", "inputs", "outputs"])
def test_long_sequence_must_keep_the_order_of_its_signals(signals):
    names = getattr(PLANT, f"{signals[:-1]}_labels")
    plants = [PLANT] * 300
    plants[200] = ct.ss(PLANT, **{signals: names[::-1]})
    with pytest.raises(ValueError, match=f"At sample 200: sys must keep its {signals} in the"):
        cs.kalman_filter(plants, np.zeros((2, 300)), RN=1)
