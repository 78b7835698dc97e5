import control as ct
import numpy as np
import pytest
from numpy.linalg import matrix_rank
from numpy.testing import assert_allclose

import control_singular as cs


def assert_same_rows(got, want):
    assert matrix_rank(got) == matrix_rank(want) == matrix_rank(np.vstack([got, want]), 1e-10)


def assert_equivalent(kit, first, second, rng):
    y, u = kit.consistent_record(first, 4, rng)
    for seen in (0, 2, 4):
        estimates = (kit.stacked_estimate(problem, y, u, seen) for problem in (second, first))
        kit.assert_same_estimate(*next(estimates), *next(estimates))


def test_example_4_1():
    problem = cs.EstimationProblem([[1], [0]], [[0], [-1]], [1, 0], [1, 1], [0, 1], K=1, M=1, mu=3)
    regular = cs.stochastic_shuffle(problem)
    assert not problem.is_regular()
    assert regular.is_regular()
    # (4.23), (4.24) and (4.25); the columns are E, F, G, H, L[0], L[1].
    got = np.hstack([regular.E, regular.F, regular.G, regular.H, *regular.L])
    assert_same_rows(got, [[1, 1, 1, 0, -1, 0], [1, 0, 0, 1, 0, 1]])
    assert_allclose(regular.K, [[1], [1]])
    assert_allclose(regular.M @ regular.M.T, np.eye(2))
    assert_allclose(regular.mu, [3, 0])
    assert_allclose(regular.N, [[[0], [1]]])


@pytest.mark.parametrize("alpha", [1e-3, 0.5, 1, 40])
def test_tables_1_and_2(kit, alpha):
    problem = kit.section_6(alpha)
    regular = cs.stochastic_shuffle(problem)
    assert problem.is_well_posed()
    assert problem.is_causally_estimable()
    assert not problem.is_regular()
    got = np.hstack([regular.E, regular.G, regular.F, *regular.L])
    table = np.array(
        [[0, -1, 0, -1, 0, 0, 0, 0], [0, 1, 1, 0, 0, 0, 0, 0], [1, 0, 0, 0, 0, 0, 0, -1]]
    )
    assert_same_rows(got, table)
    H = table @ np.linalg.pinv(got) @ regular.H
    assert_allclose(H @ H.T, np.diag([0, 1, alpha**2]), atol=1e-10)
    # (6.4), with u(0) and u(1) for the misprinted u(1) and u(2)
    got = np.hstack([regular.K, regular.mu[:, None], *regular.N])
    table = np.array([[0, 1, 0.7, 0, 0], [0, 1, 0, -1, 0], [1, 0, 0, 0, -1]])
    assert_same_rows(got, table)
    M = table @ np.linalg.pinv(got) @ regular.M
    assert_allclose(M @ M.T, np.diag([1, alpha**2, alpha**2]), atol=1e-10)


@pytest.mark.parametrize("seed", range(25))
def test_shuffle_keeps_the_estimates(kit, seed):
    rng = np.random.default_rng(seed)
    problem = kit.random_problem(rng)
    regular = cs.stochastic_shuffle(problem)
    assert regular.is_regular()
    assert matrix_rank(np.hstack([regular.E, regular.G])) == len(regular.E)
    assert_equivalent(kit, problem, regular, rng)
    n = problem.E.shape[1]
    lemma_5_1 = len(regular.K) >= n and matrix_rank(regular.E) == matrix_rank(regular.K) == n
    assert problem.is_causally_estimable() == lemma_5_1


@pytest.mark.parametrize("seed", range(3))
def test_shuffled_equations_agree_with_dlqe(kit, seed):
    """s[k+1] = A [s; z] + w + g e, where the algebraic z = c s + e shares the noise e."""
    rng = np.random.default_rng(seed)
    A, C, c, g = (rng.standard_normal(shape) for shape in [(2, 3), (1, 3), (1, 2), (2, 1)])
    e, rows = np.c_[-c, 1], kit.mixing(4, rng)
    E, F, G = np.diag([1, 1, 0, 0])[:, :3], np.r_[A, e, -C], np.eye(4)[:, 3:]
    H = np.diag([-1.0, -1, 1, 1])
    H[:2, 2:3] = -g
    regular = cs.stochastic_shuffle(cs.EstimationProblem(*(rows @ M for M in (E, F, G, H))))
    solved = np.linalg.solve(np.c_[regular.E, -regular.G], np.c_[regular.F, -regular.H])
    (F, B), (H, D) = (np.hsplit(part, [3]) for part in np.vsplit(solved, [3]))
    assert_allclose(B @ D.T, 0, atol=1e-10)
    got = ct.dlqe(F, B, H, np.eye(B.shape[1]), D @ D.T)

    follows = np.r_[np.eye(2), c]
    want = ct.dlqe(follows @ (A + g @ e), np.c_[follows, [0, 0, 1]], C, np.eye(3), 1)
    assert_allclose(got[0], want[0], rtol=1e-7)
    assert_allclose(got[1], want[1], rtol=1e-7)


@pytest.mark.parametrize("seed", range(8))
def test_structure_does_not_depend_on_units(kit, seed):
    rng = np.random.default_rng(seed)
    p = kit.random_problem(rng)
    rows, x, y, u = (10 ** rng.uniform(-6, 6, s) for s in (*p.E.shape, p.G.shape[1], 2))
    parts = (p.E * x, p.F * x, p.G * y, p.H, p.L[0] * u)
    q = cs.EstimationProblem(*(rows[:, None] * M for M in parts), p.K * x, p.M, p.mu)
    assert (q.is_regular(), q.is_causally_estimable()) == (
        p.is_regular(),
        p.is_causally_estimable(),
    )
    r = cs.stochastic_shuffle(q)
    sizes, first = np.abs(np.hstack([r.E / x, r.G / y])).max(axis=1), np.abs(r.K / x).max(axis=1)
    parts = (r.E / x, r.F / x, r.G / y, r.H, r.L / u)
    back = cs.EstimationProblem(
        *(M / sizes[:, None] for M in parts),
        *(r.K / x / first[:, None], r.M / first[:, None], r.mu / first),
        N=r.N / u / first[:, None],
    )
    assert_equivalent(kit, p, back, rng)


def test_states_that_are_always_zero(kit):
    """x0 = 0 forces x1 = 0, and one equation and one noise are repeated."""
    rng = np.random.default_rng(0)
    E = np.array([[1, 0, 0], [0, 0, 0], [0, 1, 0], [0, 0, 1], [0, 0, 0], [0, 0, 1]])
    F = np.array([[0, 1, 0], [1, 0, 0], [0, 2, 0], [1, 1, 0.5], [0, 0, -1], [1, 1, 0.5]])
    G, H = np.eye(6)[:, [4]], np.array([[0, 0, 0]] * 3 + [[1, 1, 0], [0, 0, 1], [1, 1, 0]])
    rows, T = kit.mixing(6, rng), kit.mixing(3, rng)
    problem = cs.EstimationProblem(rows @ E @ T, rows @ F @ T, rows @ G, rows @ H, K=T[[2]], M=1)
    simple, basis = problem.simplified()
    assert (simple.E.shape, simple.H.shape) == ((2, 1), (2, 2))
    assert_allclose((T @ basis)[:2], 0, atol=1e-12)
    assert problem.is_well_posed()
    y, u = kit.consistent_record(problem, 4, rng)
    assert_allclose(
        basis @ kit.stacked_estimate(simple, y, u, 4)[0],
        kit.stacked_estimate(problem, y, u, 4)[0],
        atol=1e-10,
    )
    regular = cs.stochastic_shuffle(problem)
    assert regular.is_regular()
    assert_equivalent(kit, problem, regular, rng)


@pytest.mark.parametrize(
    "parts",
    [
        {"E": 0, "F": 0, "H": 1, "L": 1},  # u = w, the paper's example
        {"E": [[1], [0]], "F": [[0.5], [1]], "H": np.eye(2)},  # the shuffle would never end
        {"E": [[1], [0]], "F": [[0.5], [1]], "L": [1, 0]},
        {"E": [[1], [1]], "F": [[0.5], [0.5]], "H": np.eye(2)},
    ],
)
def test_ill_posed(parts):
    problem = cs.EstimationProblem(**parts)
    assert not problem.is_well_posed()
    assert not problem.is_regular()
    assert not problem.is_causally_estimable()
    with pytest.raises(cs.NoSolutionError, match="not well-posed"):
        cs.stochastic_shuffle(problem)


def test_names_carry_over_and_print():
    problem = cs.EstimationProblem(0, 1, None, 1, 1, dt=0.1, states=["level"], inputs="demand")
    regular = cs.stochastic_shuffle(problem)
    assert (regular.dt, regular.state_labels, regular.input_labels) == (0.1, ["level"], ["demand"])
    assert "demand; 1 sample ahead" in repr(regular)


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"F": np.eye(3)}, ct.ControlDimension, "F must have shape"),
        ({"G": np.ones((3, 1))}, ct.ControlDimension, "G must have shape"),
        ({"L": np.ones((2, 3, 1))}, ct.ControlDimension, "L must have shape"),
        ({"K": np.ones((1, 3))}, ct.ControlDimension, "K must have shape"),
        ({"K": np.eye(2), "mu": [1, 2, 3]}, ct.ControlDimension, "mu must have shape"),
        ({"K": np.eye(2), "N": np.eye(2)}, ct.ControlDimension, "N must have 0 columns"),
        ({"M": 1}, ValueError, "need K"),
        ({"H": [np.inf, 0]}, ValueError, "H contains inf"),
        ({"dt": 0}, ValueError, "discrete time"),
    ],
)
def test_bad_input(change, error, words):
    with pytest.raises(error, match=words):
        cs.EstimationProblem(**{"E": np.eye(2), "F": np.eye(2)} | change)


def test_shuffle_takes_only_problems():
    with pytest.raises(TypeError, match="EstimationProblem"):
        cs.stochastic_shuffle(ct.ss(1, 1, 1, 0, 1))
