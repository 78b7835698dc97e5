import numpy as np

from control_singular._systems.deflation import checked_deflation
from control_singular._systems.system import System


def test_a_rank_that_is_known_is_not_decided_again():
    rng = np.random.default_rng(0)
    A, B, C = (rng.standard_normal(shape) for shape in [(3, 3), (3, 2), (3, 3)])
    system = System(A, B, C, np.eye(3, 2) * [1, 1e-13], True)
    assert checked_deflation(system, 1e-11).staircase.ranks[0] == 1
    staircase = checked_deflation(system, 1e-11, injective=True).staircase
    assert set(staircase.ranks[::2]) == {2}
    assert staircase.core.D.shape == (2, 2)
