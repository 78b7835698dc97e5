"""The thresholds that several parts of the package share, each with its reason.

A threshold that has one use stands beside it. Unless said otherwise, they are relative to data
that has been scaled to size 1.
"""

# ---- Rounding and rank ----

# The default of `tol`: a singular value below it is zero. Rounding grows along a staircase, so a
# tolerance near eps would mistake it for structure.
DEFAULT_TOL = 1e-11
# The relative error that a matrix is taken to carry after a few orthogonal transformations.
ROUNDING = 2e-14
# An entry this far below the largest of its matrix may be rounding left by the user's own steps.
ROUNDING_IN_DATA = 1e-13
# How far entries are moved to see what is rounding: 16 units in the last place, so that the
# effect stands out from that of the computation's own rounding.
PERTURBATION = 16 * 2.0**-52
# A singular value above this cannot be rounding, however long the staircase.
CLEAR_VALUE = 1e-2
# A singular value is structure if perturbing the data moves it by less than these shares of itself:
# the first if it is below TINY_VALUE, where the data itself is often rounded, and else the second.
TINY_VALUE = 1e-7
STEADY_SHIFTS = (0.03, 0.5)
# A coupling up to this factor above the tolerance may yet prove to be rounding.
DOUBTFUL_COUPLING = 1e3
# A coupling below this is too weak to set units by, or to stabilize a mode through.
NEGLIGIBLE_COUPLING = 1e-9
# A step may magnify rounding by this factor and still leave it below DEFAULT_TOL.
SAFE_AMPLIFICATION = 1e4
# A matrix up to this condition may be inverted: Newton's method restores the six digits lost.
SAFE_CONDITION = 1e6
# The slowest dynamics, for each sample, that the units of a discrete system are fitted to.
SLOWEST_RATE = 2.0**-20

# ---- Riccati equations ----

# A solution whose relative error may exceed this comes with a warning.
TRUSTED_ERROR = 1e-9
# A P this far below the covariance of the noise is zero, and errors are measured against that.
ZERO_COVARIANCE = 1e-12
# What a checking step must show to spare further steps: as good as the best unrefined solvers.
FULL_ACCURACY = 5e-13
# A Newton step below this changes only the last digits of P.
NEWTON_CONVERGED = 2e-14
# Enough halvings to get from an error of 1 to eps.
NEWTON_STEPS = 60
# The check has measured a misfit once a step changes it by less than this share. A loop that takes
# more steps than allowed would not survive the rounding of its own matrices.
SETTLED = 1e-3
REFINEMENT_STEPS = 8
# How far rounding scatters a double pole on the boundary: the square root of 1e-12.
BOUNDARY_SLACK = 1e-6
# From this order on, matrix products beat a Schur form.
DOUBLING_ORDER = 100
# A power above this is diverging, and is stopped before its products overflow.
OVERFLOWING = 1e50

# ---- Covariances and weights as users give them ----

# The rank of a covariance is decided at this fraction of `tol`, since no staircase has amplified
# its rounding yet,
COVARIANCE_TOL_FRACTION = 1e-3
# but not below the error of a symmetric eigensolver,
EIGENSOLVER_ERROR = 8 * 2.0**-52
# nor below this multiple of a negative eigenvalue, which shows how large the rounding is.
ROUNDING_SPREAD = 4

# ---- Descriptor systems and unknown inputs ----

# A singular value of E, relative to the largest, that makes a mode fast.
FAST_MODE = 1e-2
# Rounding that has been magnified by less than this needs no costly check.
BENIGN_GROWTH = 1e4
# The checks of a reduction and of its filter solve the equations at many frequencies. Beyond this
# order they run only if something has magnified rounding by more than BENIGN_GROWTH.
ALWAYS_CHECKED_ORDER = 100
# A mode is blamed only if it meets the equations this well. That allows for the error of a
# computed eigenvalue, and one beyond the reciprocal passes for infinite.
HIDDEN_MOTION = 1e-6
# Eigenvalues, or singular values, that a message takes to be equal.
SAME_MODE = 1e-9
# A loop attains its predicted cost if it misses by less than this fraction. The cost is stationary
# in the gains, so this allows for the rounding of the check and for nothing that a user would see.
COST_MISFIT = 1e-6

# ---- Realizations, zeros and inner-outer factors ----

# A polynomial this small against its terms may have a root there; a double root scatters by 1e-8.
COMMON_ROOT = 1e-6
# A factor that misses an identity by more than this, relative to the peak, comes with a warning.
FACTOR_MISFIT = 1e-8
# So does one that misses it by this, relative to the local value, down to FACTOR_DEPTH of the
# factor's peak (120 dB).
FACTOR_LOCAL_MISFIT = 1e-4
FACTOR_DEPTH = 1e-6
# The mean of a cluster of eigenvalues moves by up to this many times the error in the matrix.
CLUSTER_MEAN_ERROR = 1e4
# A factor that misses its spectrum by more than this, relative to the peak, is no answer at all.
USELESS_MISFIT = 1e-2
# Coefficients that miss their identity by more than this come with a warning. They hold fewer
# digits than state-space matrices, so this is looser than FACTOR_MISFIT.
POLYNOMIAL_MISFIT = 1e-6
# What many steps of a recursion, or many products of polynomials, may leave of a zero.
RECURSION_ROUNDING = 1e3 * 2.0**-52
