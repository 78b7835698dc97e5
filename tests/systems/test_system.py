"""The one system type: E is carried along, and cannot be ignored."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from control_singular._systems.system import System


@pytest.fixture
def implicit():
    A, B, C, D, E = np.random.default_rng(0).standard_normal((5, 3, 3))
    return System(A, B, C, D, False, E)


def test_values_and_the_transpose_heed_E(implicit):
    (A, B, C, D), E = implicit.matrices, implicit.E
    explicit = System(np.linalg.solve(E, A), np.linalg.solve(E, B), C, D, False)
    assert_allclose(implicit.at(2j), explicit.at(2j))
    assert_allclose(implicit.T.at(2j), explicit.at(2j).T)
    assert_allclose(implicit.replace(D=0 * D).at(2j), explicit.at(2j) - D)


def test_the_standard_form_is_refused_where_there_is_an_E(implicit):
    with pytest.raises(TypeError, match="standard form"):
        implicit.project(np.eye(3))
