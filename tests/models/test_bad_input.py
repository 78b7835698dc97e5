"""Every refusal names the argument and the cause."""

import control as ct
import numpy as np
import pytest
import scipy.sparse
from control.exception import ControlArgument, ControlDimension

import control_singular as cs

A, G, C = np.diag([0.5, 0.2]), np.eye(2), np.array([[1.0, 1.0]])
PLANT = ct.ss(A, G, C, 0, 1, inputs=["u", "w"])


@pytest.mark.parametrize(
    ("args", "error", "message"),
    [
        ((np.ones((2, 3)), G, C, 1, 1), ControlDimension, "A must be square"),
        ((A, np.eye(3), C, 1, 1), ControlDimension, r"G must have shape \(2, any\)"),
        ((A, G, np.eye(3), 1, 1), ControlDimension, r"C must have shape \(any, 2\)"),
        ((A, G, C, np.eye(3), 1), ControlDimension, "QN must be a scalar, a vector of length 2"),
        ((A, G, C, 1, 1, np.ones((3, 1))), ControlDimension, "NN must have shape"),
        (([[0, np.nan], [0, 0]], G, C, 1, 1), ValueError, r"A contains NaN at \[0, 1\]"),
        ((A, G, C, 1, np.inf), ValueError, "RN contains inf"),
        ((A + 1j, G, C, 1, 1), ValueError, "A is complex"),
        (([[1, 2], [3]], G, C, 1, 1), ValueError, "A is ragged"),
        ((A, "G", C, 1, 1), TypeError, "G must hold real numbers"),
        ((A, G, C, [[1, 0.5], [0, 1]], 1), ValueError, r"QN must be symmetric, but QN\[0, 1\]"),
        ((A, G, C, 1), ControlArgument, "not enough arguments"),
        ((PLANT, 1, 1, 0, 0), ControlArgument, "too many arguments"),
        ((ct.ss(A, G, C, 0), 1, 1), ControlArgument, "sys is continuous"),
        ((scipy.sparse.eye(10_001), G, C, 1, 1), ValueError, "the limit is 10,000"),
        ((A, scipy.sparse.eye(2, 10**6), C, 1, 1), ValueError, "G has 1,000,000 columns"),
        ((A, G, np.ones((10**5, 2)), 1, 1), ValueError, "C has 100,000 rows"),
        ((A, G, C, scipy.sparse.eye(10**6), 1), ControlDimension, "QN must be a scalar"),
        ((A, G, C, 1, 1, scipy.sparse.eye(10**6)), ControlDimension, "NN must have shape"),
    ],
)
def test_matrices(args, error, message):
    with pytest.raises(error, match=message):
        cs.dlqe(*args)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"control_indices": ["thrust"]},
            r"no signal is named 'thrust'; the names are \['u', 'w'\]",
        ),
        ({"disturbance_indices": [2]}, "disturbance_indices: index 2 is out of range"),
        ({"control_indices": 0}, r"Write \[0\] for that index"),
        ({"control_indices": [0, "u"]}, "lists a signal twice"),
        ({"estimate": "smoothed"}, "estimate must be one of"),
        ({"method": "qz"}, "method must be one of"),
        ({"tol": -1}, "tol must be a number between 0 and 1"),
    ],
)
def test_options(options, message):
    with pytest.raises(ValueError, match=message):
        cs.reduced_kalman(PLANT, **options)


def test_oversized_input_is_refused_before_it_is_made_dense():
    with pytest.raises(ValueError, match="20,000 outputs"):
        cs.reduced_kalman(ct.ss(0.5, 1, np.ones((20_000, 1)), 0, 1))
    with pytest.raises(ValueError, match="20,000 inputs"):
        cs.reduced_kalman(ct.ss(0.5, np.ones((1, 20_000)), 1, 0, 1))
    with pytest.raises(ValueError, match="limit is 10,000"):
        cs.kalman_filter(PLANT, [1, 2], QN=scipy.sparse.eye(10**6))


def test_systems():
    with pytest.raises(TypeError, match="sys must be a StateSpace"):
        cs.reduced_kalman(A)
    with pytest.raises(ValueError, match="sys is improper"):
        cs.reduced_kalman(ct.tf("s"))
    with pytest.raises(ValueError, match=r"sys\.B contains NaN"):
        cs.reduced_kalman(ct.ss(0, np.nan, 1, 0))
    with pytest.raises(ValueError, match="needs a discrete-time plant"):
        cs.reduced_kalman(ct.ss(-1, 1, 1, 0), estimate="predicted")
    with pytest.raises(ValueError, match="two inputs named 'a'"):
        cs.reduced_kalman(ct.ss(-1, 1, 1, 0, inputs="a", outputs="a"), control_indices=[0])
    with pytest.raises(ValueError, match="E is singular"):
        cs.dare(A, G, 1, 1, E=np.diag([1, 0]))


@pytest.mark.parametrize(
    ("dt", "mode", "cause"),
    [
        (1, 1.5, "is unstable and seen by no sensor"),
        (1, 1.0, "driven by noise but seen by no sensor"),
        (0, 0.5, "is unstable and seen by no sensor"),
        (0, 0.0, "driven by noise but seen by no sensor"),
    ],
)
@pytest.mark.parametrize("RN", [0, 1])
def test_hidden_mode_is_named(dt, mode, cause, RN):
    plant = ct.ss(np.diag([-0.5, mode]), G, [[1, 0]], 0, dt, states=["speed", "drift"])
    with pytest.raises(cs.NoSolutionError, match=rf"\(in drift\).*{cause}") as caught:
        cs.reduced_kalman(plant, 1, RN)
    assert (caught.value.eigenvalue, caught.value.states) == (pytest.approx(mode), ("drift",))


def test_unreachable_mode_is_named_in_the_words_of_control():
    with pytest.raises(cs.NoSolutionError, match=r"at 2 \(in x\[1\]\).*reached by no input"):
        cs.dlqr(np.diag([0.5, 2]), [[1], [0]], 1, 1)


def test_unseen_constant_gets_a_warning_at_the_callers_line():
    with pytest.warns(cs.AccuracyWarning, match="only if its initial value is known") as caught:
        cs.dlqe(np.diag([0.5, 1]), [[1], [0]], [[1, 0]], 1, 1)
    assert caught[0].filename == __file__
