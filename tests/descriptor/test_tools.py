"""The everyday tools of a descriptor system, against python-control on the reduced model."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag

import control_singular as cs
from control_singular._models.systems import arrays_of
from control_singular._systems.decomposition import decompose


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("chains", [(), (1, 1), (2,), (4, 2, 1)])
def test_parts_meet_the_equations(kit, chains, dt):
    sys = kit.weierstrass(np.random.default_rng(2), 4, chains, dt=dt)[0]
    parts = decompose(arrays_of(sys), 1e-11)
    basis, terms = parts.basis, [*parts.polynomial, 0 * sys.B]
    assert_allclose(sys.E @ basis @ parts.dynamic.A, sys.A @ basis, atol=1e-11)
    assert_allclose(sys.E @ basis @ parts.dynamic.B, sys.A @ terms[0] + sys.B, atol=1e-11)
    for order in range(1, len(terms)):
        assert_allclose(sys.E @ terms[order - 1], sys.A @ terms[order], atol=1e-11)
    assert_allclose(parts.coordinates @ basis, np.eye(4), atol=1e-11)
    assert_allclose(parts.coordinates @ parts.polynomial, 0, atol=1e-11)
    assert_array_equal(basis[parts.kept], np.eye(4))


@pytest.mark.parametrize("seed", range(6))
def test_zero_feedthrough_is_exact_in_mixed_coordinates(kit, seed):
    rng = np.random.default_rng(seed)
    left, right = kit.mixing(5, rng), kit.mixing(5, rng)
    E, A = block_diag(np.eye(2), np.eye(3, k=1)), block_diag([[-1, 2], [0, -3]], np.eye(3))
    sys = cs.dss(left @ A @ right, left[:, :2], rng.standard_normal(5), 0, left @ E @ right)
    assert_array_equal(sys.to_statespace().D, 0)


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("seed", range(6))
def test_rounding_in_every_zero_changes_no_structure(seed, dt):
    rng = np.random.default_rng(seed)
    left, right = (np.linalg.qr(rng.standard_normal((5, 5)))[0] for _ in range(2))
    E, A = block_diag(np.eye(2), np.eye(3, k=1)), np.diag([0.5, -0.2, 1, 1, 1])
    E, A = (left.T @ (left @ M @ right) @ right.T for M in (E, A))
    sys = cs.dss(A, np.ones(5), np.ones(5), 0, E, dt)
    assert sys.index() == 3
    assert_allclose(np.sort(sys.poles()), [-0.2, 0.5])


def test_stiff_model_in_mixed_states_keeps_its_slow_mode():
    left, right = np.array([[1, 0.75], [-0.5, 1]]), np.array([[1, 0.25], [0.5, -1]])
    E, A = (left @ np.diag(entries) @ right for entries in ([1, 2**-30], [-(2**-14), -1]))
    sys = cs.dss(A, left[:, 0], right[0], 0, E)
    explicit = sys.to_statespace()
    assert_allclose(np.sort(explicit.poles()), [-(2**30), -(2**-14)], rtol=1e-9)
    assert_allclose(explicit.dcgain(), 2**14, rtol=1e-9)
    assert "x_dynamic" in " ".join(explicit.state_labels)
    assert_allclose(sys.sample(100.0).dcgain(), 2**14, rtol=1e-6)
    assert sys.to_statespace(tol=1e-5).nstates == 1


@pytest.mark.parametrize("model", ["circuit", "train"])
def test_frequency_domain(kit, model):
    full, small, _ = getattr(kit, model)()
    got, want = ct.frequency_response(full), ct.frequency_response(small[0, 0])
    assert_allclose(got.complex, small(1j * got.omega), rtol=1e-10)
    assert_allclose(ct.frequency_response(full[0, 0]).omega, want.omega)
    assert_allclose(ct.dcgain(full), small.dcgain(), rtol=1e-12, atol=1e-20)
    assert_allclose(np.poly(ct.zeros(full[0, 0])), np.poly(small[0, 0].zeros()), atol=1e-3)
    assert_allclose(np.poly(full[0, 0].feedback().poles()), np.poly(small[0, 0].feedback().poles()))


def test_plots(kit):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    full, small, _ = kit.train()
    line = full[0, 0].bode_plot(omega_limits=[1, 100], omega_num=7).lines[0, 0][0]
    assert_allclose(line.get_ydata(), abs(small[0, 0](1j * np.geomspace(1, 100, 7))))
    for plot in (full[0, 0].nyquist_plot, full[0, 0].nichols_plot):
        pyplot.close("all")
        assert plot().lines.size
    for function in (ct.bode_plot, ct.step_response):
        with pytest.raises((TypeError, AttributeError), match=r"sys\.bode_plot\(\) and sys\.step"):
            function(full)
    pyplot.close("all")


def test_improper_transfer_function_and_back():
    G = ct.tf([[[1, 2, 3, 4], [1]], [[2, 0], [1, 1]]], [[[1, 5], [1, 1]], [[1], [1, 3]]])
    sys = cs.dss(G)
    assert not sys.is_proper()
    assert_allclose(sys([2j, -0.5]), G([2j, -0.5]))
    assert_allclose(sys.to_tf()(2j), G(2j))
    assert_allclose(np.poly(cs.dss(G[0, 0]).zeros()), [1, 2, 3, 4])


@pytest.mark.parametrize("kind", ["step", "impulse", "initial", "forced"])
@pytest.mark.parametrize("step", [0, 0.01])
def test_time_responses_in_the_given_states(kit, kind, step):
    full, small, readout = kit.train()
    full, small = (full.sample(step), small.sample(step)) if step else (full, small)
    times, start = np.arange(30) * 0.01, np.array([0.1, -1])
    options = {"inputs": np.array([1e3 * times, np.cos(times)])} if kind == "forced" else {}
    starts = [{"X0": x} if kind != "impulse" else {} for x in (readout[:, :2] @ start, start)]
    got = getattr(full, f"{kind}_response")(times, **starts[0], **options)
    want = getattr(ct, f"{kind}_response")(small, times, **starts[1], **options)
    u = np.zeros(want.x.shape) if want.u is None else want.u.astype(float)
    assert got.state_labels == full.state_labels
    assert_allclose(got.outputs, want.outputs, atol=1e-12)
    assert_allclose(got.x, np.tensordot(readout, np.concatenate([want.x, u]), 1), atol=1e-9)


def test_inconsistent_speeds_keep_their_momentum(kit):
    response = kit.train()[0].initial_response([0, 1], [0, 0, 1, 0, 0])
    assert_allclose(response.states[2:4, 0], kit.MASSES[0] / sum(kit.MASSES))


def test_state_that_holds_a_derivative_is_known_only_for_a_constant_input(kit):
    full, times = kit.circuit()[0][:, "source"], np.linspace(0, 1e-4, 5)
    assert np.isfinite(full.step_response(times).states).all()
    unknown = np.isnan(full.forced_response(times, times).states).any(axis=1)
    assert unknown.tolist() == [False, False, False, True]


def test_system_without_poles_responds():
    divider = cs.dss([[-3]], [1], [2], 0, [[0]], states="v")
    response = divider.step_response([0, 1])
    assert_allclose(response.outputs, 2 / 3)
    assert_allclose(response.states, 1 / 3)


@pytest.mark.parametrize("method", ["zoh", "tustin", "foh"])
def test_sampling(kit, method):
    full, small, _ = kit.train()
    sampled = ct.c2d(full, 0.05, method)
    assert (sampled.dt, sampled.index(), sampled.state_labels) == (0.05, 1, full.state_labels)
    assert_allclose(sampled(0.3 + 1j), small.sample(0.05, method)(0.3 + 1j))


def test_indexing(kit):
    full = kit.train()[0]
    for key in (("odometer", "gust"), (0, 1), (slice(None), [-1])):
        part = full[key]
        assert (part.input_labels, part.state_labels) == (["gust"], full.state_labels)
        assert_allclose(part(1j), full(1j)[0, 1])
    with pytest.raises(ValueError, match="no signal is named 'wind'"):
        full[0, "wind"]
    with pytest.raises(TypeError, match="two indices"):
        full[0]


def test_squeeze_default_and_numpy_timebase():
    sys = cs.dss(0.5, 1, 1, 0, 2, np.float32(0.5))
    with ct.config.defaults({"control.squeeze_frequency_response": False}):
        assert sys(1.0).shape == (1, 1)
    assert (np.shape(sys(1.0)), sys.dt) == ((), 0.5)


def test_signals_with_one_name_all_count():
    plant = ct.ss(0.5, 1, 1, 0, 1)
    assert_allclose(cs.reduced_kalman(plant[:, [0, 0]], 1, 1).P, ct.dlqe(plant, 2, 1)[1])
    assert cs.dss(plant[[0, 0], :]).noutputs == 2
