"""A KalmanFilter behaves as a StateSpace, and explains itself."""

import copy
import pickle

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import control_singular as cs
from control_singular.examples import servo_drive


@pytest.fixture
def kf():
    return cs.reduced_kalman(*servo_drive(), control_indices=["torque"], name="estimator")


@pytest.mark.parametrize(
    "duplicate", [copy.copy, copy.deepcopy, lambda kf: pickle.loads(pickle.dumps(kf))]
)
def test_copies_keep_everything(kf, duplicate):
    other = duplicate(kf)
    assert isinstance(other, cs.KalmanFilter)
    assert str(other) == str(kf)
    for name in ("A", "B", "C", "D", "L", "P", "L_filtered", "P_filtered", "state_map", "dt"):
        assert np.array_equal(getattr(other, name), getattr(kf, name))


def test_python_control_copies_and_combines_it(kf):
    assert np.array_equal(kf.copy(name="other").P, kf.P)
    assert_allclose((2 * kf)(1j), 2 * kf(1j))
    assert_allclose(kf["xhat[4]", "gyro"](1j), kf(1j)[4, 2])
    assert_allclose(ct.ss(kf).A, kf.A)


@pytest.mark.parametrize(
    ("dt", "estimate"), [(0.1, "predicted"), (0.1, "filtered"), (0, "filtered")]
)
def test_lqg_loop_has_the_poles_of_regulator_and_filter(dt, estimate):
    plant = ct.ss([[0, 1], [2, -1]], [[0], [1]], [[1, 1], [2, 2]], 0, inputs="force")
    plant = plant.sample(dt) if dt else plant
    kf = cs.reduced_kalman(plant, control_indices=[0], disturbance_indices=[0], estimate=estimate)
    K, _, poles = cs.lqr(plant, 1, 1)
    _, loop = ct.create_statefbk_iosystem(plant, K, estimator=kf)
    found = ct.linearize(loop, np.zeros(loop.nstates), np.zeros(loop.ninputs)).poles()
    assert_allclose(np.poly(found), np.poly([*poles, *kf.poles()]), atol=1e-7)


def test_text_holds_the_order_and_the_report(kf):
    text = repr(kf)
    assert "4, where the plant's is 5" in text
    assert str(kf.report).split("Singular")[1] in text
    assert kf.report.stability_margin == pytest.approx(1 - np.abs(kf.poles()).max())


def test_html_escapes_signal_names():
    kf = cs.reduced_kalman(ct.ss(0.5, 1, 1, 0, 1, outputs="<b>&"), name="<i>")
    for html in (kf._repr_html_(), kf.report._repr_html_()):
        assert "&lt;b&gt;&amp;" in html
        assert "<b>" not in html
        assert "<i>" not in html


def test_a_copy_keeps_additions_and_shares_nothing(kf):
    kf.params, kf.note = {"gain": 2}, "bench test"
    other = kf.copy()
    assert (other.params, other.note) == ({"gain": 2}, "bench test")
    other.A[:], other.params["gain"] = 0, 3
    x, u = np.ones(kf.nstates), np.zeros(kf.ninputs)
    assert not other.updfcn(0, x, u, {}).any()
    assert kf.A.any()
    assert kf.params == {"gain": 2}


def test_constructor_copies_a_filter_and_takes_plain_matrices(kf):
    renamed = cs.KalmanFilter(kf, name="spare")
    assert str(renamed) == str(kf).replace("estimator", "spare")
    assert np.array_equal(renamed.P, kf.P)
    plain = cs.KalmanFilter(kf.A, kf.B, kf.C, kf.D, kf.dt).copy()
    assert "reduced_kalman designs" in repr(plain)
    assert_allclose(plain(1j), kf(1j))
