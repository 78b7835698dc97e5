"""Fit W W~ to a table of cross-spectra, by least squares on the logarithm of their ratio.

The ratio of two positive definite matrices has positive eigenvalues: the extremes of the ratio of
the powers, over all combinations of the signals. The sum of their squared logarithms does not
depend on the signals' units, and for one signal it is the squared error in dB. A table of
deficient rank is made definite by adding the same floor to it and to the fit.

The unknowns are the entries of W's state-space matrices, in which A is block diagonal.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import count

import numpy as np
from scipy.linalg import block_diag, eigh

from ..._linalg.arrays import EPS, Array
from ..._linalg.tolerances import OVERFLOWING, ROUNDING
from ..._systems.system import System
from .bands import Axis, Bands, log_grid
from .reading import DB, log_levels
from .search import (
    FINAL_EFFORT,
    SEARCH_EFFORT,
    TABLE_EXACT_DB,
    Fit,
    ends_falling,
    independent,
    information,
    minimized,
    spacing,
)
from .vector_fit import mode, square_factor

# The most steps, and the least gain, with which the starts for one order are compared.
TRIAL_EFFORT = (8, 1e-2)


class MatrixTable:
    """A table of cross-spectra, cut to these `ranks` at its frequencies, and its fits.

    The parameters of a fit are the matrix [[A, B], [C, D]], and a mask of its free entries.
    """

    def __init__(
        self, axis: Axis, values: Array, dynamic_range: float | None, ranks: Array
    ) -> None:
        self.sine, self.cosine = axis.warped(axis.omega)
        self.grid, self.size = log_grid(self.sine, self.cosine), values.shape[1]
        self.rank, self._ranks = int(ranks.max()), np.maximum(ranks, 1)
        powers = values.real.diagonal(axis1=1, axis2=2)
        levels, bounds = zip(*(log_levels(row, dynamic_range) for row in powers.T), strict=True)
        self.levels, self.bounds = np.array(levels), np.array(bounds).T
        self.span = np.ptp(self.levels, axis=1).max()
        deviations = np.exp(self.levels.T / 2)
        eigenvalues, vectors = np.linalg.eigh(values / deviations[:, :, None] / deviations[:, None])
        is_zero = np.arange(self.size) < self.size - ranks[:, None]
        # Outside the table's range, errors are measured against its weakest part.
        weakest = eigenvalues[range(len(ranks)), -self._ranks]
        floor = _hermitian(vectors, is_zero * weakest[:, None])
        eigenvalues[is_zero] = 0
        floor += self.bounds[:, None] * np.eye(self.size)
        table = _hermitian(vectors, eigenvalues)
        strengths, directions = np.linalg.eigh(table + floor)
        root = _hermitian(directions, strengths**-0.5)
        self._whitening, self._floor = root / deviations[:, None], root @ floor @ root
        strengths, directions = np.linalg.eigh(table.real.mean(axis=0))
        constant = (directions * np.sqrt(strengths.clip(0)))[:, -self.rank :]
        self._sizes = np.exp(self.levels.mean(axis=1) / 2)[:, None]
        self._constant, self._deviations = self._sizes * constant, deviations / self._sizes.T
        self._values = table * self._deviations[:, :, None] * self._deviations[:, None]

    def errors(self, response: Array) -> Array:
        """How far a filter with this `response` lies above the table, in the worst direction."""
        return _extreme(self._compared(response)[0])

    def fits(self) -> Iterator[Fit]:
        """Fits of order 0, 1, 2, ..., each the best of starts like those for one signal."""
        fits = [self._refined(self._constant, np.ones(self._constant.shape, bool))]
        for order in count(1):
            yield fits[-1]
            starts = [self._extended(fits[-added], added) for added in (1, 2) if added <= order]
            with suppress(np.linalg.LinAlgError):
                starts.extend(self._linear_starts(order))
            trials = (self._refined(*start, TRIAL_EFFORT) for start in starts)
            fits.append(self.polished(min(trials, key=lambda fit: fit.rms), SEARCH_EFFORT, None))

    def rolled_off(self, fit: Fit, bands: Bands | None) -> Fit:
        """The fit with no white noise in the signals that end falling, unless it is exact."""
        matrix, free = (part.copy() for part in fit.parameters)
        falls = ends_falling(self.sine, self.levels) | self.bounds[-1]
        if not fit.order or not falls.any():
            return fit
        direct = fit.order + np.flatnonzero(falls), slice(fit.order, None)
        matrix[direct], free[direct] = 0, False
        fewer, residuals = self._refined(matrix, free, FINAL_EFFORT, bands), independent(fit)
        is_worse = information(fewer, residuals) > information(fit, residuals)
        return fit if is_worse and DB * fit.rms <= TABLE_EXACT_DB else fewer

    def polished(self, fit: Fit, effort: tuple[int, float], bands: Bands | None) -> Fit:
        """The fit, iterated further, and held to the powers in these `bands`."""
        matrix, free = fit.parameters
        return self._refined(matrix, free, effort, bands)

    def system(self, fit: Fit) -> System:
        """The filter, in the variable of the fit."""
        return _split(fit.parameters[0], fit.order)

    def _compared(self, response: Array) -> tuple[Array, Array, Array]:
        """The logarithms of the ratio's eigenvalues, its eigenvectors, and the fit's whitening."""
        whitened = self._whitening @ response
        values, vectors = np.linalg.eigh(whitened @ whitened.conj().mT + self._floor)
        values = np.maximum(values, EPS * values[:, -1:] + np.finfo(float).tiny)
        inverse = (vectors / np.sqrt(values)[:, None]).conj().mT @ self._whitening
        return np.log(values), vectors, inverse

    def _linearized(self, system: System) -> tuple[Array, Array, Array]:
        """The residuals by frequency, and the whitened columns in d(W W~) = x y~ + y x~."""
        response, left, right = _paths(system, self.sine, self.cosine)
        logs, _, inverse = self._compared(response)
        residuals = np.pad(logs, ((0, 0), (0, self.size**2 - self.size)))
        return residuals, inverse @ left, inverse @ response @ right.conj().mT

    def _refined(
        self,
        matrix: Array,
        free: Array,
        effort: tuple[int, float] = SEARCH_EFFORT,
        bands: Bands | None = None,
    ) -> Fit:
        """The fit that is nearest to this one."""
        order, (rows, columns) = len(matrix) - self.size, np.nonzero(free)
        _, x, y = self._linearized(_split(matrix, order))
        # In these units, a step of 1 changes the fit by a factor of about e somewhere.
        reach = np.linalg.norm(x, axis=1)[:, rows] * np.linalg.norm(y, axis=1)[:, columns]
        units = 1 / np.where(reach.any(axis=0), reach.max(axis=0), np.inf)
        # Nor may it move a pole by more than its distance from the axis.
        in_A, blocks = (rows < order) & (columns < order), free[:order, :order]
        dampings = -(blocks @ matrix.diagonal()[:order]) / blocks.sum(axis=1)
        units[in_A] = np.minimum(units[in_A], dampings[rows[in_A]])

        def moved(steps: Array) -> Array:
            result = matrix.copy()
            result[free] += units * steps
            return result

        def terms(steps: Array) -> tuple[Array, Array, Array, Array]:
            system = _split(moved(steps), order)
            residuals, x, y = self._linearized(system)
            residuals = residuals.ravel()
            slopes = _entries(x[:, :, rows], y[:, :, columns]).reshape(len(residuals), -1).T
            poles, excess, changes = self._unresolved(system.A)
            if bands:
                more = bands.residuals(poles, partial(_powers, system, rows, columns))
                residuals, slopes = np.r_[residuals, more[0]], np.hstack([slopes, more[1]])
            directions = np.zeros((len(rows), len(excess)))
            directions[in_A] = changes[:, rows[in_A], columns[in_A]].T
            return residuals, slopes * units[:, None], excess, directions * units[:, None]

        matrix = moved(minimized(terms, np.zeros(len(rows)), effort))
        logs, vectors, _ = self._compared(_paths(_split(matrix, order), self.sine, self.cosine)[0])
        residuals = _entries(vectors * logs[:, None], vectors / 2).sum(axis=2).T
        ratios = np.maximum(np.exp(-logs).sum(axis=1) - (self.size - self._ranks), 0) / self._ranks
        direct = np.count_nonzero(free[order:, order:]) - self.rank * (self.rank - 1) // 2
        unknowns = int(order * (self.size + self.rank) + direct)
        return Fit((matrix, free), order, unknowns, self.rank, residuals, _extreme(logs), ratios)

    def _unresolved(self, A: Array) -> tuple[Array, Array, Array]:
        """The poles, by how much they are too fast or too lightly damped, and the derivatives."""
        poles, vectors = np.linalg.eig(A + 0j)
        changes = np.linalg.inv(vectors)[:, :, None] * vectors.T[:, None]
        sizes = np.log(np.abs(poles))
        widths = np.maximum(sizes + np.log(spacing(self.grid, sizes) / 4), self.grid[0] - 1)
        widths = np.where(np.abs(poles.imag) > np.abs(poles.real), widths, self.grid[0] - 1)
        excess = np.r_[sizes - self.grid[-1] - 1, widths - np.log(np.abs(poles.real))]
        excess[len(poles) :][poles.real >= 0] = OVERFLOWING
        faster = (changes / poles[:, None, None]).real
        changes = np.concatenate([faster, -changes.real / poles.real[:, None, None]])
        return poles, excess[excess > 0], changes[excess > 0]

    def _extended(self, fit: Fit, added: int) -> tuple[Array, Array]:
        """The fit with the real pole, or the pair, whose residue best explains its errors."""
        grid = self.grid
        places = np.linspace(grid[0] - 1, grid[-1] + 1, 30)
        poles = -np.exp(places) + 0j
        if added == 2:
            worst = np.argsort(-np.abs(fit.errors))[:8]
            with np.errstate(divide="ignore"):
                peaks = np.log(self.sine[worst] / self.cosine[worst]).clip(grid[0], grid[-1])
            places = np.r_[places[::2], grid[:: len(grid) // 24 + 1], peaks]
            dampings = np.geomspace(spacing(grid, places) / 2, 0.7, 4)
            poles = (np.exp(places) * (1j * np.sqrt(1 - dampings**2) - dampings)).ravel()
        one, other = (
            -p.real * self.cosine / (1j * self.sine - p * self.cosine)
            for p in (poles[:, None], poles[:, None].conj())
        )
        shapes = np.stack([one + other, 1j * (one - other)][:added], axis=1) / 2
        pull, curvature = self._trial_terms(fit, shapes)

        # A pole's residue has rank one.
        parts = np.linalg.solve(curvature, pull[:, :, None]).reshape(
            -1, added, self.size, self.rank
        )
        U, strengths, V = np.linalg.svd(np.tensordot([1, 1j][:added], parts, (0, 1)) / self._sizes)
        residues = U[:, :, :1] * strengths[:, :1, None] * V[:, :1]
        steps = np.stack([residues.real, residues.imag][:added], axis=1) * self._sizes
        steps = steps.reshape(pull.shape)
        gains = np.sum(steps * pull, axis=1)
        costs = np.einsum("ti,tij,tj->t", steps, curvature, steps)
        lengths = gains / np.where(costs > 0, costs, np.inf)
        best = np.argmax(gains * lengths)
        A, B, C = mode(poles[best], -poles[best].real * lengths[best] * residues[best])
        was = self.system(fit)
        return _start(
            block_diag(was.A, A), np.vstack([was.B, B]), np.hstack([was.C, self._sizes * C]), was.D
        )

    def _linear_starts(self, order: int) -> Iterator[tuple[Array, Array]]:
        """Starts that owe nothing to the lower orders, with the A and C of a square factor."""
        W = square_factor(self.sine, self.cosine, self._values, self._deviations, order)
        W = W.replace(C=self._sizes * W.C, D=self._sizes * W.D)
        response, left, _ = _paths(W, self.sine, self.cosine)
        response = np.vstack(list(response / np.exp(self.levels.T / 2)[:, :, None]))
        strongest = np.linalg.eigh((response.conj().T @ response).real)[1][:, -self.rank :]
        yield _start(W.A, W.B @ strongest, W.C, W.D @ strongest)
        if self.rank < self.size:
            # Where W nearly has an unstable zero, the square factor mirrors it and leaves the range
            # of the table. These columns of [B; D] stay closest to that range.
            left = self._whitening @ left
            outside, whole = (
                (left.conj().mT @ x).real.mean(axis=0) for x in (self._floor @ left, left)
            )
            B, D = np.split(eigh(outside, whole)[1][:, : self.rank], [order])
            yield _start(W.A, B, W.C, D)

    def _trial_terms(self, fit: Fit, shapes: Array) -> tuple[Array, Array]:
        """The normal equations for adding to W a real matrix times each of a trial's `shapes`.

        `shapes` is (trials, shapes, frequencies). What the fit can absorb by moving does not count.
        """
        n, (rows, columns) = fit.order, np.nonzero(fit.parameters[1])
        residuals, x, y = self._linearized(self.system(fit))
        slopes = _entries(x[:, :, rows], y[:, :, columns])
        slopes /= np.linalg.norm(slopes, axis=1).max(axis=0) + np.finfo(float).tiny
        outputs, inputs = n + np.indices((self.size, self.rank)).reshape(2, -1)
        basis = np.stack([_entries(k * x[:, :, outputs], y[:, :, inputs]).mT for k in (1, 1j)], 1)
        shapes = np.stack([shapes.real, shapes.imag], axis=3)
        trials, width = len(shapes), shapes.shape[1] * len(outputs)
        given = np.concatenate([slopes, -residuals[:, :, None]], axis=2)
        overlap = np.tensordot(shapes, basis @ given[:, None]).reshape(trials, width, -1)
        gram = np.einsum("kaqe,kbse->kabqs", basis, basis)
        products = shapes[:, :, None, :, :, None] * shapes[:, None, :, :, None, :]
        own = np.tensordot(products, gram, 3).swapaxes(2, 3).reshape(trials, width, width)
        slopes = slopes.reshape(-1, len(rows))
        held = slopes.T @ slopes
        held += (np.sum(residuals**2) + ROUNDING * held.trace()) * np.eye(len(rows))
        curvature = own - overlap[:, :, :-1] @ np.linalg.inv(held) @ overlap[:, :, :-1].mT
        return overlap[:, :, -1], curvature + 1e-9 * own * np.eye(width)


def _start(A: Array, B: Array, C: Array, D: Array) -> tuple[Array, Array]:
    """The parameters of a filter in which A is block diagonal.

    Poles of order 1 are coupled in pairs of neighbours, so that they can meet and turn complex.
    """
    coupled = A != 0
    single = np.flatnonzero(coupled.sum(axis=0) + coupled.sum(axis=1) == 2)
    while len(single) > 1:
        single = single[np.argsort(-A[single, single])]
        pair = np.diff(np.log(-A[single, single])).argmin() + np.arange(2)
        coupled[np.ix_(single[pair], single[pair])], single = True, np.delete(single, pair)
    free = np.ones(np.add(D.shape, len(A)), bool)
    free[: len(A), : len(A)] = coupled | coupled.T
    return np.block([[A, B], [C, D]]), free


def _split(matrix: Array, order: int) -> System:
    top, bottom = matrix[:order], matrix[order:]
    return System(top[:, :order], top[:, order:], bottom[:, :order], bottom[:, order:], False)


def _paths(system: System, sine: Array, cosine: Array) -> tuple[Array, Array, Array]:
    """W at each frequency, and the two factors in dW = left [[dA, dB], [dC, dD]] right."""
    A, B, C, D, _ = system
    poles, vectors = np.linalg.eig(A + 0j)
    inverse = np.linalg.inv(vectors)
    modes = cosine[:, None] / (1j * sine[:, None] - poles * cosine[:, None])
    left = np.tensordot(modes, (C @ vectors).T[:, :, None] * inverse[:, None], 1)
    right = np.tensordot(modes, vectors.T[:, :, None] * (inverse @ B)[:, None], 1)
    outputs, inputs = (np.broadcast_to(np.eye(k), (len(sine), k, k)) for k in D.shape)
    return D + left @ B, np.concatenate([left, outputs], 2), np.concatenate([right, inputs], 1)


def _powers(
    system: System, rows: Array, columns: Array, sine: Array, cosine: Array
) -> tuple[Array, Array]:
    """The diagonal of W W~ and its derivatives by these entries, as `Bands` takes them."""
    response, left, right = _paths(system, sine, cosine)
    slopes = left[:, :, rows] * (response.conj() @ right.mT)[:, :, columns]
    return np.sum(np.abs(response) ** 2, axis=2), 2 * slopes.real


def _entries(x: Array, y: Array) -> Array:
    """X y~ + y x~ for each column, in real orthonormal coordinates, with the diagonal first."""
    i, j = np.triu_indices(x.shape[1], 1)
    y = y.conj()
    above = np.sqrt(2) * (x[:, i] * y[:, j] + (y[:, i] * x[:, j]).conj())
    return np.concatenate([2 * (x * y).real, above.real, above.imag], axis=1)


def _hermitian(vectors: Array, values: Array) -> Array:
    return vectors * values[:, None] @ vectors.conj().mT


def _extreme(logs: Array) -> Array:
    return np.where(logs[:, -1] > -logs[:, 0], logs[:, -1], logs[:, 0])
