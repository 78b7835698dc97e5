"""Singular Kalman filtering, LQ control and factorization for python-control.

Use it beside python-control::

    import control as ct
    import control_singular as cs

The names in ``__all__`` and the modules `control_singular.matlab` and
`control_singular.examples` are the public interface.
"""

from ._analysis.margins import LoopMargins, loop_margins
from ._analysis.regular_problem import RegularProblem, regular_problem
from ._analysis.zero_structure import ZeroStructure, zero_structure
from ._errors import AccuracyWarning, NoSolutionError
from ._estimation.filtering import kalman_filter, kalman_smoother
from ._estimation.forecast import Forecast
from ._estimation.model_fit import ModelFit, fit_model
from ._estimation.noise_fit import NoiseFit, fit_noise
from ._estimation.online import OnlineKalmanFilter
from ._estimation.response import FilterResponse
from ._estimation.steady.descriptor import descriptor_kalman, unknown_input_kalman
from ._estimation.steady.filter import KalmanFilter
from ._estimation.steady.gains import dlqe, lqe
from ._estimation.steady.reduced import reduced_kalman
from ._factorization.flip import flip_zeros, silverman_flip
from ._factorization.inner_outer import inner_outer, outer_inner
from ._factorization.iteration import RiccatiIteration, riccati_iteration
from ._factorization.polynomial.factor import polynomial_spectral_factor
from ._factorization.polynomial.filter import polynomial_filter
from ._factorization.polynomial.matrix_fraction import kalman_polynomial, left_mfd
from ._factorization.positive_real import is_positive_real, kyp_solution
from ._factorization.spectra.density import SpectralDensity
from ._factorization.spectra.regularity import OrderReduction, is_regular, order_reduction
from ._factorization.spectra.spectral import spectral_factor
from ._identification.innovations import innovations_model, residual_filter
from ._identification.realization import stochastic_realization
from ._identification.report import RealizationReport
from ._identification.whiteness import WhitenessResult, whiteness_test
from ._models.descriptor import DescriptorSystem, dss
from ._models.descriptor_problem import EstimationProblem, stochastic_shuffle
from ._models.sampling import sample_with_noise
from ._riccati.report import RiccatiReport
from ._synthesis.equations import care, dare
from ._synthesis.h2 import h2syn
from ._synthesis.hinf import hinfsyn, mixsyn
from ._synthesis.horizon import finite_horizon_lqr
from ._synthesis.regulators import dlqr, lqr
from ._synthesis.riccati import RiccatiSolution, solve_riccati
from ._synthesis.windup import anti_windup

__version__ = "0.3.0"

__all__ = [
    "AccuracyWarning",
    "DescriptorSystem",
    "EstimationProblem",
    "FilterResponse",
    "Forecast",
    "KalmanFilter",
    "LoopMargins",
    "ModelFit",
    "NoSolutionError",
    "NoiseFit",
    "OnlineKalmanFilter",
    "OrderReduction",
    "RealizationReport",
    "RegularProblem",
    "RiccatiIteration",
    "RiccatiReport",
    "RiccatiSolution",
    "SpectralDensity",
    "WhitenessResult",
    "ZeroStructure",
    "anti_windup",
    "care",
    "dare",
    "descriptor_kalman",
    "dlqe",
    "dlqr",
    "dss",
    "finite_horizon_lqr",
    "fit_model",
    "fit_noise",
    "flip_zeros",
    "h2syn",
    "hinfsyn",
    "inner_outer",
    "innovations_model",
    "is_positive_real",
    "is_regular",
    "kalman_filter",
    "kalman_polynomial",
    "kalman_smoother",
    "kyp_solution",
    "left_mfd",
    "loop_margins",
    "lqe",
    "lqr",
    "mixsyn",
    "order_reduction",
    "outer_inner",
    "polynomial_filter",
    "polynomial_spectral_factor",
    "reduced_kalman",
    "regular_problem",
    "residual_filter",
    "riccati_iteration",
    "sample_with_noise",
    "silverman_flip",
    "solve_riccati",
    "spectral_factor",
    "stochastic_realization",
    "stochastic_shuffle",
    "unknown_input_kalman",
    "whiteness_test",
    "zero_structure",
]
