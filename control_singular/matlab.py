"""MATLAB's names and call forms. Star-import this module after `control.matlab`.

Examples
--------
>>> from control.matlab import *
>>> from control_singular.matlab import *
>>> kest, L, P = kalman(ss(-1, 1, 1, 0), 3, 1)
>>> L.round(6)
array([[1.]])
"""

from ._matlab.analysis import covar, sigma
from ._matlab.blocks import augstate, blkdiag, connect, lft, sumblk
from ._matlab.kalman import estim, kalman, kalmd
from ._matlab.lqg import lqg, lqgreg, lqgtrack, reg
from ._matlab.regulators import lqi, lqrd, lqry
from ._matlab.riccati import care, dare, dlqe, dlqr, icare, idare, lqe, lqr
from ._matlab.session import commands as _commands
from ._matlab.spectral import spectralfact
from ._models.descriptor import dss
from ._synthesis.h2 import h2syn
from ._synthesis.hinf import hinfsyn, mixsyn

__all__ = [
    "augstate",
    "blkdiag",
    "care",
    "connect",
    "covar",
    "dare",
    "dlqe",
    "dlqr",
    "dss",
    "estim",
    "h2syn",
    "hinfsyn",
    "icare",
    "idare",
    "kalman",
    "kalmd",
    "lft",
    "lqe",
    "lqg",
    "lqgreg",
    "lqgtrack",
    "lqi",
    "lqr",
    "lqrd",
    "lqry",
    "mixsyn",
    "reg",
    "sigma",
    "spectralfact",
    "sumblk",
]

# python-control's own commands, so that none of them ignores the E of a `dss` model.
globals().update(_taking_descriptors := _commands(__all__))
__all__ += list(_taking_descriptors)
