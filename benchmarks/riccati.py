"""Time of the steady-state design beside python-control and SciPy, and its growth with order."""

import time
import timeit
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import control as ct
import numpy as np
import scipy.linalg

import control_singular as cs


def regular(states, outputs, discrete=True, radius=1.02):
    """A, G, C, QN and RN of a dense random plant, which is stable if `radius` is below 1."""
    rng = np.random.default_rng(0)
    A = radius * rng.standard_normal((states, states)) / np.sqrt(states)
    G, C = rng.standard_normal((states, outputs)), rng.standard_normal((outputs, states))
    return A if discrete else A - np.eye(states), G, C, np.eye(outputs), np.eye(outputs)


def delayed(states=100, outputs=10, delay=30):
    """A plant with noise on each state, whose exact outputs arrive late."""
    A, _, C, _, _ = regular(states, outputs)
    total = states + outputs * delay
    whole = np.eye(total, k=-outputs)
    whole[: states + outputs] = np.pad(np.vstack([A, C]), ((0, 0), (0, total - states)))
    last = np.eye(total)[-outputs:]
    return whole, np.eye(total, states), last, np.eye(states), np.zeros((outputs, outputs))


def race(problem, discrete, rounds, calls=1):
    """The least time of a call for us and for each peer, taking turns. The answers must agree."""
    A, G, C, QN, RN = problem
    are = scipy.linalg.solve_discrete_are if discrete else scipy.linalg.solve_continuous_are
    solvers = {
        "ours": lambda: (cs.dlqe if discrete else cs.lqe)(*problem)[1],
        "python-control": lambda: (ct.dlqe if discrete else ct.lqe)(*problem, method="slycot")[1],
        "SciPy": lambda: are(A.T, C.T, G @ QN @ G.T, RN),
    }
    times, answers = dict.fromkeys(solvers, np.inf), {}
    for _ in range(rounds):
        for name, solve in solvers.items():
            start = time.process_time()
            for _ in range(calls):
                answers[name] = solve()
            times[name] = min(times[name], (time.process_time() - start) / calls)
    for P in answers.values():
        np.testing.assert_allclose(P, answers["ours"], atol=1e-7 * np.abs(P).max())
    return times


def regulators():
    """Yield the name and the arguments of LQ problems: random ones, then two that are slower."""
    rng = np.random.default_rng(0)
    for name in "dlqr", "lqr":
        for states in 4, 12, 60, 230:
            inputs = max(1, states // 5)
            A, B = rng.standard_normal((states, states)), rng.standard_normal((states, inputs))
            A *= 1.02 / np.abs(np.linalg.eigvals(A)).max()
            yield name, f"{states} states", (A, B, np.eye(states), np.eye(inputs))
    A, B = np.array([[0, 1, 0], [0, -4, 900], [0, -20, -4000.0]]), np.array([[0], [0], [1000.0]])
    yield "lqr", "a motor of 3 states in SI units", (A, B, np.diag([1e4, 1, 0]), np.eye(1))
    A, B = np.diag(np.linspace(0.2, 1, 6)), np.ones((6, 1))
    yield "lqr", "6 unstable states and one input", (A, B, np.eye(6), np.eye(1))


def regulator_race(name, problem):
    """The least time of a call for us and for python-control, taking turns."""
    times = np.empty((200 if len(problem[0]) < 20 else 7, 2))
    for row in times:
        answers = []
        for k, library in enumerate((cs, ct)):
            start = time.process_time()
            answers.append(getattr(library, name)(*problem)[1])
            row[k] = time.process_time() - start
    np.testing.assert_allclose(*answers, atol=1e-6 * np.abs(answers[0]).max())
    return times.min(axis=0)


def exact_sensors(states, discrete):
    """Seconds for `reduced_kalman` with half the sensors exact, and for python-control's gain.

    In continuous time python-control needs noise on every sensor, so it gets that easier problem.
    """
    A, G, C, QN, RN = regular(states, states // 10, discrete)
    plant, singular = ct.ss(A, G, C, 0, dt=discrete), np.diag(np.arange(len(C)) % 2.0)
    solvers = (
        lambda: cs.reduced_kalman(plant, QN, singular),
        lambda: ct.dlqe(A, G, C, QN, singular) if discrete else ct.lqe(A, G, C, QN, RN),
    )
    times = [timeit.repeat(solve, timer=time.process_time, repeat=2, number=1) for solve in solvers]
    return map(min, times)


def design(states):
    """Seconds, and this process's peak resident bytes, for a plant with half its sensors exact."""
    import resource  # not on Windows

    A, G, C, _, _ = regular(states, states // 10)
    plant = ct.ss(A, G, C, 0, dt=1)
    start = time.process_time()
    cs.reduced_kalman(plant, 1, np.arange(len(C)) % 2)
    return time.process_time() - start, 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def rows():
    """Yield (work, our time, the faster peer's, their ratio)."""
    for name, plant, problem in regulators():
        ours, peer = regulator_race(name, problem)
        shown = f"{1e3 * ours:.4g} ms", f"{1e3 * peer:.4g} ms (python-control)"
        yield f"`{name}`, {plant}", *shown, f"{ours / peer:.2g}"

    problems = [
        (f"`{name}`, {states} states", regular(states, max(1, states // 10), discrete), discrete)
        for name, discrete in (("dlqe", True), ("lqe", False))
        for states in (4, 20, 80, 400)
    ]
    problems.append(("`dlqe`, 100 states, 10 exact outputs delayed 30 steps", delayed(), True))
    for work, problem, discrete in problems:
        states = len(problem[0])
        times = race(problem, discrete, 1 if states > 100 else 7, calls=max(1, 100 // states))
        ours = times.pop("ours")
        peer = min(times, key=times.get)
        shown = f"{1e3 * ours:.4g} ms", f"{1e3 * times[peer]:.4g} ms ({peer})"
        yield work, *shown, f"{ours / times[peer]:.2g}"

    for domain, discrete in ("discrete", True), ("continuous", False):
        ours, peer = exact_sensors(300, discrete)
        shown = f"{1e3 * ours:.4g} ms", f"{1e3 * peer:.4g} ms (python-control)"
        yield (
            f"`reduced_kalman`, 300 states, 15 exact sensors, {domain}",
            *shown,
            f"{ours / peer:.2g}",
        )

    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh:
        (small, _), (large, peak) = fresh.map(design, (500, 1500))
    power = np.log(large / small) / np.log(3)
    ours = f"{large:.3g} s and {peak / 1e9:.2f} GB"
    yield (
        "`reduced_kalman`, 1,500 states",
        ours,
        "-",
        f"time grows as n^{power:.1f} from 500 states",
    )
