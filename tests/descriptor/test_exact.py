"""Random circuits and linkages with real values, against exact rational arithmetic.

Run this file as a script, with a number of models, for a longer trial and its tally.
"""

import re
import sys
import warnings
from collections import Counter
from fractions import Fraction
from math import lcm

import numpy as np
import pytest

import control_singular as cs

DECADES = {"R": (-2, 7), "L": (-9, 0), "C": (-12, -2)}
ALLOWED = 1e-4  # a picofarad added to ten millifarads keeps six digits


def part(rng, low, high):
    return Fraction(rng.choice([1, 1.5, 2.2, 3.3, 4.7, 6.8]) * 10.0 ** rng.integers(low, high))


def ladder(rng):
    """E, A, B and C by modified nodal analysis, for a source that drives sections of R, L and C."""
    nodes = int(rng.integers(3, 9))
    parts = [("R", Fraction(50), 0, 1), ("R", Fraction(10**6), nodes - 1, None)]
    for node in range(2, nodes):
        for ends, counts in (((node - 1, node), [1, 1, 1, 2]), ((node, None), [0, 1, 1, 2])):
            for kind in rng.choice(list(DECADES), rng.choice(counts), replace=False):
                parts.append((kind, part(rng, *DECADES[kind]), *ends))
    n, row = nodes + sum(kind == "L" for kind, *_ in parts) + 1, nodes
    identity = np.eye(n, dtype=int).astype(object)
    E, A = 0 * identity, 0 * identity
    for kind, value, a, b in parts:
        across = identity[a] - (0 if b is None else identity[b])
        if kind == "L":
            E[row, row], A[row], A[:, row], row = value, across, -across, row + 1
        else:
            E += np.outer(across, across) * value * (kind == "C")
            A -= np.outer(across, across) / value * (kind == "R")
    A[0, -1], A[-1, 0] = 1, -1
    return E, A, identity[:, [-1]], identity[[nodes - 1]]


def linkage(rng):
    """The same for a row of masses, some of them zero, joined by springs, dampers and levers."""
    k = int(rng.integers(2, 6))
    levers = np.flatnonzero(rng.random(k - 1) < 0.3)
    identity = np.eye(2 * k + len(levers), dtype=int).astype(object)
    E, A, (q, v, f) = 0 * identity, 0 * identity, np.split(identity, [k, 2 * k])
    for i in range(k):
        mass = part(rng, -4, 4) * int(rng.random() < 0.8)
        E += np.outer(q[i], q[i]) + np.outer(v[i], v[i]) * mass
        A += np.outer(q[i], v[i])
        ends = np.eye(k, dtype=int)[i] - np.eye(k, k=-1, dtype=int)[i]
        if i - 1 in levers:
            arms, force = ends + np.eye(k, dtype=int)[i] * part(rng, -1, 1), f[levers == i - 1][0]
            A += np.outer(force, arms @ q) - np.outer(arms @ v, force)
        else:
            spring = part(rng, 0, 8) * int(rng.random() < 0.8)
            A -= np.outer(ends @ v, ends @ (spring * q + part(rng, -2, 4) * v))
    return E, A, v[[rng.integers(k)]].T, np.vstack([q, v, f])[[rng.integers(len(identity))]]


def determinant(E, A):
    """The coefficients of det(sE - A), highest first, from its values at whole numbers."""
    exact = np.vectorize(lambda x: Fraction(np.array(x).item()), [object])
    E, A = exact(E), exact(A)
    scale = lcm(*(x.denominator for x in (*E.flat, *A.flat)))
    E, A = (np.vectorize(int, [object])(M * scale) for M in (E, A))
    differences = []
    for s in range(len(A) + 1):
        M, last, sign = s * E - A, 1, 1
        while len(M) and M[:, 0].any():  # Bareiss's elimination
            i = np.flatnonzero(M[:, 0])[0]
            rest, sign = np.delete(M, i, 0), sign * (-1) ** int(i)
            M, last = (rest[:, 1:] * M[i, 0] - np.outer(rest[:, 0], M[i, 1:])) // last, M[i, 0]
        differences.append(Fraction(0 if len(M) else sign * last, scale ** len(A)))
    for j in range(1, len(differences)):
        differences[j:] = np.diff(differences[j - 1 :]) / j
    result = np.zeros(0, object)
    for s, term in reversed(list(enumerate(differences))):
        result = np.append(result, term) - s * np.append(0, result)
    return np.trim_zeros(result, "f")


def value(polynomial, s):
    x, y, real, imaginary = Fraction(s.real), Fraction(s.imag), 0, 0
    for c in polynomial:
        real, imaginary = real * x - imaginary * y + c, real * y + imaginary * x
    return complex(real, imaginary)


def root_error(roots, polynomial):
    """The error of the polynomial with these roots, beside each. Their count must be right."""
    at_origin = len(polynomial) - len(np.trim_zeros(polynomial, "b"))
    if (len(roots), np.count_nonzero(roots == 0)) != (len(polynomial) - 1, at_origin):
        return np.inf
    points = [z + 0.1 * abs(z) * (1 + 0.3j) for z in roots if z]
    monic = polynomial / polynomial[0]
    return max((abs(np.prod(s - roots) / value(monic, s) - 1) for s in points), default=0)


def fraction(E, A, B, C, D=0):
    """The numerator and the denominator of a system with one input and one output."""
    whole = np.block([[A, -B], [C, -D * np.ones((1, 1), int)]])
    return determinant(np.pad(E, (0, 1)), whole), determinant(E, A)


def errors(seed):
    """For each result of one model, its error and what it was warned of."""
    E, A, B, C = (linkage if seed % 4 == 3 else ladder)(np.random.default_rng(seed))
    model = cs.dss(*(M.astype(float) for M in (A, B, C)), 0, E.astype(float))
    top, bottom = fraction(E, A, B, C)
    if not len(top) or not len(bottom):
        return {}
    points = 1.234j * 10.0 ** np.arange(-3, 12)
    wanted = np.array([value(top, s) / value(bottom, s) for s in points])
    blocked, integrators = (np.flatnonzero(p[::-1])[0] for p in (top, bottom))

    def explicit():
        if len(top) > len(bottom):
            return float(model.is_proper())
        found = model.to_statespace()
        above, below = fraction(np.eye(found.nstates), found.A, found.B, found.C, found.D)
        misfits = abs([value(above, s) / value(below, s) for s in points] - wanted)
        # Far below the other poles, rounding moves any integrator of a state space.
        speeds = abs(np.roots(np.trim_zeros(bottom, "b").astype(float)))
        within = abs(points) > (min(speeds, default=0) / 10 if integrators else 0)
        error = misfits[within].max(initial=0) / abs(wanted[within]).max(initial=1e-99)
        return error if len(below) == len(bottom) else np.inf

    def gain():
        if blocked != integrators:
            return float(model.dcgain() != (0 if blocked > integrators else np.inf))
        return abs(model.dcgain() / float(top[-1 - blocked] / bottom[-1 - blocked]) - 1)

    checks = {
        "values": lambda: abs(model(points) / wanted - 1).max(),
        "poles": lambda: root_error(model.poles(), bottom),
        "zeros": lambda: root_error(model.zeros(), top),
        "gain at rest": gain,
        "explicit form": explicit,
    }
    found = {}
    for name, check in checks.items():
        with warnings.catch_warnings(record=True, action="always") as said:
            found[name] = check(), " ".join(str(w.message) for w in said)
    return found


def verdict(error, said):
    stated = re.search(r"\de[-+]\d+(?= relative)", said)
    if not said:
        return "right" if error <= ALLOWED else "silently wrong"
    if stated and error > max(float(stated[0]), ALLOWED):
        return "understated"
    return "warned, though right" if error <= ALLOWED else "warned"


@pytest.mark.parametrize("first", range(0, 30, 10))
def test_right_or_warned(first):
    found = [verdict(*each) for seed in range(first, first + 10) for each in errors(seed).values()]
    assert set(found) <= {"right", "warned", "warned, though right"}
    assert found.count("right") >= 45


if __name__ == "__main__":
    tally = Counter()
    for seed in range(int(sys.argv[1])):
        for name, (error, said) in errors(seed).items():
            tally[name, verdict(error, said)] += 1
            if verdict(error, said) != "right":
                print(seed, name, verdict(error, said), f"{error:.1e}", said[:110])
    print(*(f"{name}: {count} {how}" for (name, how), count in sorted(tally.items())), sep="\n")
