"""MATLAB's spectralfact."""

from typing import Any

from .._factorization.spectra.density import SpectralDensity
from .._factorization.spectra.monic import monic_factor, weighted_monic_factor
from .._factorization.spectra.spectral import spectral_factor
from .._models.checks import real_array, symmetric_matrix, tolerance
from .._models.systems import as_statespace


def spectralfact(sys: Any, R: Any = None, *, tol: float | None = None) -> Any:
    """Spectral factorization H = G~ S G, in MATLAB's call forms.

    G~, which MATLAB writes as G', is G(-s)' in continuous time and G(1/z)' in discrete time::

        G, S = spectralfact(H)        # H = G~ S G
        G, S = spectralfact(F, R)     # F~ R F = G~ S G
        G = spectralfact(F, [])       # F~ F = G~ G

    Parameters
    ----------
    sys : StateSpace, TransferFunction, DescriptorSystem or SpectralDensity
        The para-Hermitian H, or the system F. It may be unstable, but have no pole on the
        stability boundary.
    R : array_like, optional
        A symmetric weight, which may be indefinite; or ``[]``.
    tol : float, optional
        Relative accuracy of the data, which decides ranks. The default is 1e-11.

    Returns
    -------
    G : StateSpace
        Stable, minimal and of minimum phase. With S, it is square and its D is the identity.
        With ``R=[]`` it has as many outputs as the normal rank of F.
    S : ndarray
        Symmetric, and definite if H is. Not returned for ``R=[]``.

    Raises
    ------
    ValueError
        If H is not para-Hermitian.
    NoSolutionError
        If no such factor exists. `control_singular.spectral_factor` also serves a semidefinite H
        that is singular at infinite frequency, or at all.

    See Also
    --------
    control_singular.spectral_factor

    Examples
    --------
    >>> import control as ct
    >>> from control_singular.matlab import spectralfact
    >>> G, S = spectralfact(ct.tf([2, -2], [1, 3]), 1)
    >>> print(G.zeros().real.round(6), S.round(6))
    [-1.] [[4.]]
    """
    tol = tolerance(tol)
    if R is None:
        return monic_factor(sys, tol)
    F = as_statespace(sys, tol=tol)
    if not real_array(R, "R").size:
        return spectral_factor(SpectralDensity.from_factor(F, side="right", tol=tol), side="right")
    return weighted_monic_factor(F, symmetric_matrix(R, "R", F.noutputs), tol)
