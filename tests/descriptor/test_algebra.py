"""Sums, products, inverses and loops, against the same operations on the values."""

import copy
import operator
import pickle

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import control_singular as cs

POINT = 0.4 + 1.3j
PID = ct.tf([0.3, 2, 1], [1, 0])


def at(value):
    return np.atleast_2d(value(POINT) if callable(value) else value)


@pytest.fixture
def square(kit):
    return lambda seed, chains, size=2, dt=0: kit.weierstrass(
        np.random.default_rng(seed), 2, chains, size, size, dt
    )[0]


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("kind", ["descriptor", "statespace", "fractions", "matrix"])
def test_operators_on_either_side(square, kind, dt):
    a = square(0, (3, 1), dt=dt)
    b = {
        "descriptor": square(1, (2,), dt=dt),
        "statespace": square(1, (), dt=dt).to_statespace(),
        "fractions": ct.tf(
            [[[1, 0, 2], [1]], [[3], [1, 1]]], [[[1, 1], [1, 2]], [[1], [1, 3]]], dt
        ),
        "matrix": np.array([[1, 2], [-3, 0.5]]),
    }[kind]
    on_values = {
        operator.add: operator.add,
        operator.sub: operator.sub,
        operator.mul: operator.matmul,
        operator.truediv: lambda x, y: x @ np.linalg.inv(y),
    }
    for operation, wanted in on_values.items():
        # A TransferFunction never hands a division to its other operand.
        for x, y in [(a, b), (b, a)][
            : 1 if (kind, operation) == ("fractions", operator.truediv) else 2
        ]:
            got = operation(x, y)
            assert (type(got), got.dt) == (cs.DescriptorSystem, dt)
            assert_allclose(at(got), wanted(at(x), at(y)), rtol=1e-9)
    for sign in (-1, 1):
        wanted = np.linalg.solve(np.eye(2) - sign * at(a) @ at(b), at(a))
        assert_allclose(at(ct.feedback(a, b, sign)), wanted, rtol=1e-8)


def test_scalars_act_as_in_python_control(square):
    a, one = square(0, (1,)), square(2, (), 1)
    explicit = a.to_statespace(), one.to_statespace()
    for formula in (
        lambda G, g: 2 - G / np.float64(4) + -G,
        lambda G, g: g * G * g + g,
        lambda G, g: np.ones((2, 1)) * g + np.int64(3) * G[:, 0],
        lambda G, g: G**2 * G**-1 + G**0,
        lambda G, g: ct.append(G, g, 2),
        lambda G, g: ct.series(g, ct.parallel(G, ct.negate(G**2)), inputs=["a", "b"]),
        lambda G, g: ct.feedback(g, 3, outputs="speed"),
    ):
        got, wanted = formula(a, one), formula(*explicit)
        assert_allclose(at(got), at(wanted), rtol=1e-9)
        assert (got.input_labels, got.output_labels) == (wanted.input_labels, wanted.output_labels)


def test_inverse_swaps_poles_and_zeros():
    G = ct.tf([1, 4], np.poly([-1, -2, -3]))
    inverse = cs.dss(G) ** -1
    assert not inverse.is_proper()
    assert_allclose(inverse.poles(), [-4])
    assert_allclose(np.sort(inverse.zeros()), [-3, -2, -1])
    one = (inverse * G).minreal()
    assert one.nstates == 0
    assert_allclose(one.D, 1)


def test_ideal_pid_closes_a_loop_that_python_control_takes(kit):
    full, small, _ = kit.train()
    controller = 1e5 * PID
    loop = ct.feedback(full[0, 0] * controller)
    wanted = ct.feedback(ct.tf(small[0, 0]) * controller)
    assert isinstance(loop, cs.DescriptorSystem)
    times = np.linspace(0, 2, 20)
    for twin in (loop, 2 * loop / 2, copy.deepcopy(loop), (loop**-1) ** -1 * 1.0):
        response = twin.step_response(times) if twin.index() else ct.step_response(twin, times)
        assert_allclose(response.outputs, ct.step_response(wanted, times).outputs, atol=1e-9)
    assert_allclose(at(loop * PID), at(wanted * PID))
    assert_allclose(np.poly(cs.reduced_kalman(loop, 1, 1).poles()), np.poly(ct.lqe(loop, 1, 1)[2]))
    improper = cs.dss(PID).feedback(ct.tf(1, [1, 1, 1]))
    assert not pickle.loads(pickle.dumps(improper)).is_proper()
    assert_allclose(at(improper), at(PID.feedback(ct.tf(1, [1, 1, 1]))))


def test_minreal_drops_hidden_modes_at_infinity_too(square):
    a = square(3, (3, 1))
    a.update_names(inputs=["p", "q"])
    for sys in (a, a + a + 0 * a):
        smallest = sys.minreal()
        assert (smallest.nstates, smallest.index()) == (5, 3)
        assert smallest.input_labels == sys.input_labels
        assert_allclose(at(smallest), at(sys), rtol=1e-9)


@pytest.mark.parametrize(
    ("formula", "error", "words"),
    [
        (lambda G: (G[:, 0] * G[0, :]) ** -1, cs.NoSolutionError, "no inverse"),
        (lambda G: G / 0, cs.NoSolutionError, "no inverse"),
        (lambda G: G.feedback(G**-1, 1), cs.NoSolutionError, "loop has no solution"),
        (lambda G: 1 / G[0, :], ct.ControlDimension, "1 output and 2 inputs"),
        (lambda G: G + np.ones((2, 3)), ct.ControlDimension, "cannot add"),
        (lambda G: G * np.ones((3, 2)), ct.ControlDimension, "cannot multiply"),
        (lambda G: G.feedback(G[0, :]), ct.ControlDimension, "cannot close"),
        (lambda G: G * ct.tf(1, [1, 0.5], 0.1), ValueError, "timebases"),
        (lambda G: G**0.5, ValueError, "integer"),
        (lambda G: G * 1j, ValueError, "complex"),
        (lambda G: G + "1", TypeError, "unsupported operand"),
    ],
)
def test_what_has_no_answer_is_named(square, formula, error, words):
    with pytest.raises(error, match=words):
        formula(square(0, (1,)))


def test_stiff_improper_system_keeps_its_slow_values():
    G = ct.tf(np.poly([-0.03, -2, -2.5, -200]), np.poly([-3e4, -4e4]))
    inverse = 1 / cs.dss(1 / G)
    for sys in (cs.dss(G), inverse, inverse.minreal()):
        assert_allclose(sys([0, 0.1j, 1e6j]), G([0, 0.1j, 1e6j]), rtol=1e-9)
    with pytest.warns(cs.AccuracyWarning, match="nearly cancel"):
        (inverse + inverse).minreal()


def test_last_coefficient_of_a_stiff_numerator_is_not_taken_for_rounding():
    zeros = [-8, -2.5, -0.6, -0.13, -0.01]
    G = ct.tf(np.poly(zeros), np.poly([-26, -66, -70, -260, -3e4, -4e4]))
    assert_allclose(np.sort((cs.dss(G) ** -1).poles()), zeros, rtol=1e-4)


def test_minreal_leaves_a_stiff_polynomial_a_polynomial():
    roots = [-4.24e4, -1.487, -0.372, -0.3125]
    smallest = (1 / cs.dss(ct.tf(1, np.poly(roots)))).minreal()
    assert (smallest.index(), smallest.poles().size) == (5, 0)
    assert_allclose(smallest.zeros(), roots)
