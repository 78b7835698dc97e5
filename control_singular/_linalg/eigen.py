"""Which eigenvalues are stable, unstable or on the boundary, allowing for rounding."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eig, lapack, rsf2csf

from .arrays import EPS, Array, instability
from .lyapunov import balancing_units
from .slicot import reachable_basis
from .tolerances import CLUSTER_MEAN_ERROR, ROUNDING

# A condition number holds for small errors only; this allows for a ring that larger ones made.
SENSITIVITY_MARGIN = 100
# Rounding scatters a multiple eigenvalue over a ring, whose centre is accurate to this part of its
# radius even beside another eigenvalue. One that is RING_GAP radii away is not of the ring.
RING_CENTRE = 1e-3
RING_GAP = 1.5

STABLE, BOUNDARY, UNSTABLE = -1, 0, 1


class SchurForm(NamedTuple):
    """A = Z T Z' in real Schur form, with the side of the boundary each eigenvalue is on.

    `eigenvalues` follow the diagonal of T; those of a cluster near the boundary are replaced
    by their mean. `sides` holds STABLE, BOUNDARY or UNSTABLE.
    """

    T: Array
    Z: Array
    eigenvalues: Array
    sides: Array

    @property
    def is_stable(self) -> bool:
        """Whether every eigenvalue is clear of the boundary, on its stable side."""
        return bool((self.sides == STABLE).all())

    def basis(self, first: Array) -> Array:
        """Schur vectors whose leading columns span the invariant subspace of the mask `first`."""
        if first[: np.count_nonzero(first)].all():
            return self.Z
        result = lapack.dtrsen(first.astype(np.int32), self.T, self.Z, job="N")
        if result[-1]:
            raise np.linalg.LinAlgError("eigenvalues on either side of the boundary are too close")
        return result[1]


def clustered_schur(A: Array, discrete: bool, noise: float | None = None) -> SchurForm:
    """The Schur form of A, whose entries are in error by about the absolute amount `noise`."""
    if not len(A):
        return SchurForm(A, A, np.zeros(0, complex), np.zeros(0, int))
    T, _, real, imaginary, Z, _, failed = lapack.dgees(lambda *_: 0, A, lwork=64 * len(A))
    if failed:
        raise np.linalg.LinAlgError("the eigenvalues did not converge")
    eigenvalues = real + 1j * imaginary
    noise = ROUNDING * float(np.linalg.norm(A, 1)) if noise is None else noise
    distance = instability(eigenvalues, discrete)
    sides = np.where(np.abs(distance) <= noise, BOUNDARY, np.sign(distance)).astype(int)
    if (distance < -CLUSTER_MEAN_ERROR * noise).all():
        return SchurForm(T, Z, eigenvalues, sides)
    near = np.flatnonzero(np.abs(distance) <= noise * _sensitivities(T, eigenvalues))
    if (distance[near] < -CLUSTER_MEAN_ERROR * noise).all():
        return SchurForm(T, Z, eigenvalues, sides)
    blur = _Pseudospectrum(T, noise)
    for group in _clusters(eigenvalues, near, blur):
        cluster, side = _centred(eigenvalues, np.array(group), discrete, noise)
        mean = eigenvalues[cluster].mean()
        for i in cluster:
            edge = np.exp(1j * np.angle(eigenvalues[i])) if discrete else 1j * imaginary[i]
            # An eigenvalue that rounding cannot carry to the boundary keeps its own side.
            if sides[i] not in (side, BOUNDARY) and not blur.joins(eigenvalues[i], edge):
                continue
            # The cluster may hold distinct eigenvalues, so its mean proves none of them stable.
            if side == STABLE != sides[i]:
                sides[i] = BOUNDARY
            else:
                sides[i], eigenvalues[i] = side, mean
    pairs = np.flatnonzero(imaginary > 0)
    sides[pairs + 1] = sides[pairs]
    return SchurForm(T, Z, eigenvalues, sides)


def pole_schur(A: Array, discrete: bool) -> SchurForm:
    """`clustered_schur`; but if balancing shows A to be stable, that of the balanced matrix.

    Units that suit the inputs and outputs of a stiff or fast-sampled plant may blur its poles.
    """
    form = clustered_schur(A, discrete)
    if form.is_stable:
        return form
    units, noise = balancing_units(A, discrete), ROUNDING * float(np.linalg.norm(A, 1))
    balanced = clustered_schur(A * units / units[:, None], discrete, noise)
    return balanced if balanced.is_stable else form


def eigenvalue_clusters(spectrum: SchurForm, noise: float) -> list[list[int]]:
    """Positions on the diagonal of T, grouped where errors of size `noise` blur them into one."""
    everything = np.arange(len(spectrum.T))
    return _clusters(spectrum.eigenvalues, everything, _Pseudospectrum(spectrum.T, noise))


def _sensitivities(T: Array, eigenvalues: Array) -> Array:
    """Generous bounds on how far errors in the Schur form T move each eigenvalue, per unit.

    Rounding scatters a k-fold eigenvalue by the k-th root of eps, so no fixed distance tells
    which ones may belong to the boundary. Scattered copies have huge condition numbers, though.
    """
    values, left, right = eig(T, left=True, check_finite=False)
    overlaps = np.abs(np.einsum("ij,ij->j", left.conj(), right))
    overlaps = overlaps[np.abs(eigenvalues[:, None] - values).argmin(axis=1)]
    return CLUSTER_MEAN_ERROR + SENSITIVITY_MARGIN * len(T) / np.maximum(overlaps, EPS**2)


def _centred(eigenvalues: Array, cluster: Array, discrete: bool, noise: float) -> tuple[Array, int]:
    """The members of a cluster that are copies of one eigenvalue, and the side that it is on.

    The blur around a multiple eigenvalue on the boundary may reach others, which pull the mean
    off it. They stand out from the ring of copies, and are left out.
    """
    offset = float(instability(eigenvalues[cluster].mean(), discrete))
    if abs(offset) <= CLUSTER_MEAN_ERROR * noise:
        return cluster, BOUNDARY
    ring = cluster
    while len(ring) > max(2, len(cluster) / 2):
        ring = np.delete(ring, np.abs(eigenvalues[ring] - eigenvalues[ring].mean()).argmax())
        centre = eigenvalues[ring].mean()
        radius = np.abs(eigenvalues[ring] - centre).max()
        gap = np.abs(eigenvalues[np.setdiff1d(cluster, ring)] - centre).min()
        error = max(RING_CENTRE * radius, noise)
        if gap > RING_GAP * radius and abs(instability(centre, discrete)) <= error:
            return ring, BOUNDARY
    return cluster, int(np.sign(offset))


def unseen_modes(A: Array, C: Array, discrete: bool, tol: float) -> tuple[Array, Array]:
    """Orthonormal bases of the modes of A that are not stable: those C sees, those it does not.

    Together they span an invariant subspace of A, and so does the second alone. Splitting off
    the stable modes first keeps the staircase short, and so keeps rounding from growing.
    `tol` is absolute.
    """
    felt = new = np.count_nonzero(C, axis=0) > 0
    while (new := A[new].any(axis=0) & ~felt).any():
        felt = felt | new
    if (felt[:-1] & ~felt[1:]).any():
        # States with no path to an output go first. The Schur form then keeps their exact zeros,
        # however close their poles are to the others.
        order = np.argsort(felt, kind="stable")
        seen_modes, others = unseen_modes(A[np.ix_(order, order)], C[:, order], discrete, tol)
        return seen_modes[np.argsort(order)], others[np.argsort(order)]
    spectrum = clustered_schur(
        A, discrete, ROUNDING * max(1.0, np.abs(A).sum(axis=0).max(initial=0))
    )
    bad = spectrum.sides != STABLE
    span = spectrum.basis(bad)[:, : np.count_nonzero(bad)]
    rotation, seen = reachable_basis((span.T @ A @ span).T, (C @ span).T, tol)
    span = span @ rotation
    return span[:, :seen], span[:, seen:]


class _Pseudospectrum:
    """The points that are eigenvalues of some matrix within `noise` of the Schur form T."""

    def __init__(self, T: Array, noise: float) -> None:
        self._shifted = np.asfortranarray(rsf2csf(T, np.eye(len(T)), check_finite=False)[0])
        self._diagonal = self._shifted.diagonal().copy()
        self._probe = np.exp(1j * np.arange(len(T)) ** 2) / np.sqrt(len(T))
        self._noise = noise

    def joins(self, a: complex, b: complex) -> bool:
        """Whether the segment from a to b lies inside, judged at two points of it."""
        return abs(a - b) <= self._noise or all(self._holds(a + t * (b - a)) for t in (0.46, 0.83))

    def _holds(self, point: complex) -> bool:
        np.fill_diagonal(self._shifted, self._diagonal - point)
        vector = self._probe
        with np.errstate(all="ignore"):
            for adjoint in (0, 2):  # one step of inverse iteration finds the least singular value
                vector, singular = lapack.ztrtrs(self._shifted, vector, trans=adjoint)
                growth = np.linalg.norm(vector)
                if singular or not growth * self._noise < 1:
                    return True
                vector = vector / growth
        return False


def _clusters(eigenvalues: Array, among: Array, blur: _Pseudospectrum) -> list[list[int]]:
    """Groups that rounding cannot tell apart: a shortest spanning tree, cut where it can."""
    points = eigenvalues[among]
    label, nearest = np.arange(len(points)), np.zeros(len(points), int)
    reach, outside = np.abs(points - points[0]), label > 0
    while outside.any():
        new = int(np.where(outside, reach, np.inf).argmin())
        if blur.joins(points[nearest[new]], points[new]):
            label[new] = label[nearest[new]]
        outside[new] = False
        distances = np.abs(points - points[new])
        nearest[distances < reach] = new
        reach = np.minimum(reach, distances)
    return [list(among[label == group]) for group in np.unique(label)]
