"""The printed report names each kind of singularity, and the signals that take part in it."""

import dataclasses

import control as ct
import numpy as np
import pytest

import control_singular as cs
from control_singular.examples import three_tanks


@pytest.mark.parametrize("dt", [0, 1])
def test_exact_and_repeated_sensors_are_named_apart(dt):
    text = str(cs.reduced_kalman(*three_tanks(dt), control_indices="pump"))
    assert "1 noise-free measurement (from total)" in text
    assert "1 redundant output (among sump_gauge, sump_copy)" in text
    assert "1 output that can be predicted without error" in text
    assert "reduced from order 4 to 3" in text


def test_the_order_of_the_filter_is_told_from_that_of_the_equation():
    text = str(cs.reduced_kalman(ct.ss([[1, 1], [0, 1]], [[0], [1]], [[1, 0]], 0, dt=1)))
    assert "1, where the plant's is 2" in text
    assert "no Riccati equation was left" in text
    assert "and their later values determine 2 states" in text
    assert "redundant" not in text


def test_a_regular_problem_reports_nothing_singular():
    text = str(cs.reduced_kalman(ct.ss(0.5, 1, 1, 0, dt=1), 1, 1))
    assert "Singular:  nothing\n" in text
    assert "of order 1" in text
    assert not any(word in text for word in ("Order", "Fallback", "tol"))


def test_control_problems_speak_of_inputs():
    plant = ct.ss(0.5, [[1, 2]], 1, 0, dt=1, inputs=["left", "right"])
    text = str(cs.solve_riccati(plant, form="control"))
    assert "1 cost-free input" in text
    assert "1 redundant input (among left, right)" in text
    assert "noise" not in text


def test_a_term_near_tol_is_mentioned():
    report = cs.reduced_kalman(ct.ss(0.5, 1, 1, 0, dt=1), 1, 1).report
    assert "within a factor 25 of tol" in str(dataclasses.replace(report, rank_gap=25.0))


def test_the_fallback_gives_the_added_noise_and_claims_no_digits():
    report = cs.reduced_kalman(ct.ss(0.5, 1, 1, 0, dt=1), 1, 1).report
    text = str(dataclasses.replace(report, added_noise=np.array([2e-9]), error_estimate=1.0))
    assert "added sensor variance [2.0e-09]" in text
    assert "nothing, after that addition" in text
    assert "digit" not in text
