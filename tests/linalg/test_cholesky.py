import numpy as np
import pytest
from numpy.testing import assert_allclose

from control_singular._linalg.cholesky import Cholesky, definite_inverse


@pytest.mark.parametrize("order", [1, 32, 33, 75])
@pytest.mark.parametrize("diagonal", [False, True])
def test_factor_and_inverse_agree_with_numpy(order, diagonal):
    X = np.random.default_rng(order).standard_normal((order, 2 * order))
    M = X @ X.T * (np.eye(order) if diagonal else 1)
    wanted = np.linalg.solve(np.linalg.cholesky(M), X)
    assert_allclose(Cholesky(M.copy()).whiten(X), wanted, atol=1e-12)
    inverse, log_determinant = definite_inverse(M)
    assert_allclose(inverse @ M, np.eye(order), atol=1e-12)
    assert log_determinant == pytest.approx(np.linalg.slogdet(M)[1])


@pytest.mark.parametrize("last", [0.0, -1.0])
def test_matrix_that_is_not_definite_is_refused(last):
    with pytest.raises(np.linalg.LinAlgError, match="not positive definite"):
        definite_inverse(np.diag(np.r_[np.ones(40), last]))
