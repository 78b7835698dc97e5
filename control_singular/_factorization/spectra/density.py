"""The spectral density of a stationary process, however the user knows it."""

from copy import deepcopy
from typing import Any, NamedTuple, Self

import control as ct
import numpy as np

from ..._display import Explained
from ..._errors import counted, format_names, warn
from ..._linalg.arrays import Array
from ..._linalg.tolerances import FACTOR_MISFIT
from ..._models.checks import (
    check_choice,
    check_order,
    check_sampling_time,
    real_array,
    square_matrices,
    symmetric_matrix,
    tolerance,
)
from ..._models.systems import arrays_of, as_statespace, numbered, statespace
from ..._models.transfer import fractions_of
from ..._plotting.spectrum import plot_spectrum
from ..._systems.algebra import add
from ..._systems.connections import between, side_by_side
from ..._systems.minimal import minimal
from ..._systems.response import (
    Fractions,
    Response,
    SchurResponse,
    on_boundary,
    telling_frequencies,
)
from ..._systems.scaling import in_state_units, state_units
from ..._systems.system import System
from ..._systems.zeros import kronecker_structure
from ..allpass import time_reversed
from ..inner_outer import minimal_outer_factor
from ..poles import stable_realization, with_stable_poles
from ..tabulated.table import TableReport, fit_table
from ..verify import spectrum_misfit, spectrum_of
from .boundary import Spectrum, normal_rank, sum_with_conjugate
from .lemma import causal_of
from .parahermitian import require_square


class KnownFactor(NamedTuple):
    """A left factor of Phi, or for the side "right" of Phi': as given, and with stable poles.

    `fraction` holds the coefficients, if it was given as a stable scalar transfer function.
    """

    side: str
    given: System
    stable: System
    fraction: Fractions | None = None

    def outer(self, tol: float) -> tuple[System, list[str]]:
        """The minimal minimum-phase factor of the same side, and the doubts about it."""
        return minimal_outer_factor(self.stable, tol, self.fraction)

    def spectrum(self) -> Response:
        """W W~, from the form that was given."""
        return spectrum_of(self.fraction.__call__ if self.fraction else SchurResponse(self.given))


class SpectralDensity(Explained):
    """A rational spectral density Phi = Z + Z~, of any normal rank.

    Z~ is Z(-s)' in continuous time and Z(1/z)' in discrete time. There is no factor 2 pi: white
    noise of unit variance has Phi = I. Call the object to evaluate it, and add two to get the
    spectrum of a sum of uncorrelated processes. `spectral_factor` checks that it is nonnegative.

    Parameters
    ----------
    causal : StateSpace, TransferFunction or DescriptorSystem
        The causal part Z, square and stable. It need not be minimal. In discrete time its
        impulse response is the covariance lags, with half of lag 0.
    tol : float, optional
        Relative tolerance of the rank decisions. The default is 1e-11.

    Attributes
    ----------
    dt : float, bool or None
        The timebase.
    output_labels : list of str
        The names of the signals.
    report : object or None
        For a spectrum from `from_samples`, how well it fits the table.

    See Also
    --------
    spectral_factor

    Examples
    --------
    >>> import control as ct
    >>> import control_singular as cs
    >>> phi = cs.SpectralDensity(ct.tf(1, [1, 2]))  # 4 / (4 + w**2)
    >>> print(round(phi(2j).real, 6), phi.rank)
    0.5 1
    """

    def __init__(self, causal: Any, *, tol: float | None = None) -> None:
        tol = tolerance(tol)
        causal = as_statespace(causal, "causal", tol)
        require_square(causal, "causal")
        system, states = stable_realization(causal, "causal", tol)
        self._fill(system, causal.dt, causal.output_labels, states, tol)

    def _fill(
        self, causal: System, dt: Any, labels: list[str], states: list[str] | None, tol: float
    ) -> Self:
        self.dt = dt
        self.output_labels = list(labels)
        self.report: TableReport | None = None
        self._causal = deepcopy(causal)
        self._state_labels = states
        self._tol = tol
        self._known: KnownFactor | None = None
        return self

    @classmethod
    def from_factor(cls, W: Any, *, side: str = "left", tol: float | None = None) -> Self:
        """The spectrum W W~ of the output of W, driven by white noise of unit variance.

        The factor is kept and used, which gives about twice the digits near zeros of Phi.

        Parameters
        ----------
        W : StateSpace, TransferFunction or DescriptorSystem
            Of any shape and rank. It may be unstable, but have no pole on the boundary.
        side : {"left", "right"}, optional
            With "right", the spectrum is W~ W.
        tol : float, optional
            Relative tolerance of the rank decisions. The default is 1e-11.

        Returns
        -------
        SpectralDensity

        Examples
        --------
        >>> import control as ct
        >>> import control_singular as cs
        >>> cs.SpectralDensity.from_factor(ct.ss(-1, 1, [[1], [2]], 0)).rank
        1
        """
        check_choice(side, "side", ("left", "right"))
        tol = tolerance(tol)
        scalar = isinstance(W, ct.TransferFunction) and W.issiso()
        fraction = fractions_of(W, "W") if scalar else None
        W = as_statespace(W, "W", tol)
        left = side == "left"
        given = arrays_of(W) if left else arrays_of(W).T
        factor = with_stable_poles(given, "W", tol)
        causal = causal_of(factor)
        phi = cls.__new__(cls)._fill(
            causal if left else causal.T,
            W.dt,
            W.output_labels if left else W.input_labels,
            W.state_labels if factor is given else None,
            tol,
        )
        fraction = deepcopy(fraction) if factor is given else None
        phi._known = KnownFactor(side, deepcopy(given), deepcopy(factor), fraction)
        return phi

    @classmethod
    def from_covariances(cls, lags: Any, dt: Any = True, *, tol: float | None = None) -> Self:
        """The spectrum of the moving average that has these covariances, and none beyond them.

        To fit a model to the first lags of a longer sequence, use `stochastic_realization`.

        Parameters
        ----------
        lags : array_like
            ``lags[k]`` is E[y(t + k) y(t)'] for k = 0, ..., q: a number, or an m by m matrix.
        dt : float or True, optional
            The sampling time.
        tol : float, optional
            Relative tolerance of the rank decisions. The default is 1e-11.

        Returns
        -------
        SpectralDensity

        Examples
        --------
        >>> import control_singular as cs
        >>> print(cs.SpectralDensity.from_covariances([1.25, 0.5])(1).real)
        2.25
        """
        lags = square_matrices(lags, "lags", "lag 0")
        dt = check_sampling_time(dt)
        m = lags.shape[1]
        n = m * (len(lags) - 1)
        check_order(n, "the moving average")
        half = symmetric_matrix(lags[0], "lags[0]", m) / 2
        causal = System(np.eye(n, k=m), lags[1:].reshape(n, m), np.eye(m, n), half, True)
        return cls.__new__(cls)._fill(causal, dt, numbered("y", m), None, tolerance(tol))

    @classmethod
    def from_samples(
        cls,
        omega: Any,
        values: Any = None,
        *,
        dt: Any = 0,
        order: int | None = None,
        dynamic_range: float | None = None,
        rank: int | None = None,
    ) -> Self:
        """A rational spectrum fitted to a table, such as a Welch estimate or a gust formula.

        The fit is the spectrum of a stable filter, so it is never negative, and `spectral_factor`
        gives that shaping filter. It minimizes the squared errors in dB, and keeps the power of an
        estimate, also that of its tones. Print the result to see the misfit, and call `plot` to
        see the fit over the table.

        Parameters
        ----------
        omega : array_like or FrequencyResponseData
            Frequencies in radians per unit of time, from 0 up, and in discrete time up to
            pi / dt. A `FrequencyResponseData` holds the values and the timebase too.
        values : array_like, optional
            The density at each frequency: two-sided, and 1 for white noise of unit variance. From
            a one-sided density P per hertz, that is P / 2, or P / (2 dt) in discrete time. A zero
            asks for a fit 20 dB below the nearest positive values.

            For m signals the shape is (m, m, frequencies), or else (frequencies, m, m). Entry
            (i, j) is the mean of Y[i] conj(Y[j]), for their Fourier transforms Y. SciPy conjugates
            its first argument, so for the rows of y, P is from ``csd(y[None, :], y[:, None])``.
        dt : float or True, optional
            The sampling time, or 0 for continuous time.
        order : int, optional
            The number of states. By default the least, up to 30, that comes within 0.25 dB of the
            table or leaves only its scatter.
        dynamic_range : float, optional
            Where the table is more than this many dB below its peak, the fit only has to be that
            low too. By default all of it is fitted, or if that fails, the top 60 dB.
        rank : int, optional
            The number of white noises behind several signals. By default it is the rank of the
            table, without what the window of an estimate has leaked into it.

        Returns
        -------
        SpectralDensity
            Its ``report`` has the ``order``, the ``errors`` in dB at each of the table's ``omega``
            and ``values``, their largest magnitude ``misfit``, and ``rms_misfit``.

        Raises
        ------
        ValueError
            If a value is negative, complex or not finite, or a matrix is not Hermitian and
            positive semidefinite. The message names the frequency.

        Warns
        -----
        AccuracyWarning
            If no order follows the table to 1 dB or to its scatter, if its range had to be cut,
            if the fit has a peak that the table does not resolve, or if its variance is more than
            14% from that of an estimate.

        Examples
        --------
        >>> import numpy as np
        >>> import control_singular as cs
        >>> omega = np.geomspace(0.01, 100, 200)
        >>> phi = cs.SpectralDensity.from_samples(omega, (1 + omega**2) ** (-5 / 6))
        >>> cs.spectral_factor(phi).nstates, phi.report.misfit < 0.25
        (3, True)
        """
        W, report, doubts = fit_table(omega, values, dt, order, dynamic_range, rank)
        phi = cls.from_factor(W)
        phi.report = report
        for doubt in doubts:
            warn(doubt)
        return phi

    @property
    def causal(self) -> ct.StateSpace:
        """The causal part Z, as a stable `StateSpace`. It is checked against a known factor."""
        if self._known:
            causal = self._causal if self._known.side == "left" else self._causal.T
            values = sum_with_conjugate(in_state_units(causal, state_units(causal)))

            def exactly(points: Array) -> tuple[Array, Array]:
                phi, errors = values(points)
                return phi, np.zeros_like(errors)

            misfit = spectrum_misfit(self._known.stable, exactly).of_peak
            if not misfit <= FACTOR_MISFIT:
                warn(f"the causal part reproduces the spectrum only to {misfit:.1e} of its peak")
        names = {"outputs": self.output_labels, "states": self._state_labels}
        return statespace(deepcopy(self._causal), self.dt, **names)

    @property
    def rank(self) -> int:
        """The normal rank: the least number of white noises that generate the process."""
        if self._known:
            return kronecker_structure(self._known.stable, self._tol).rank
        return normal_rank(Spectrum(self._causal, self.dt), self._tol)

    def __call__(self, point: Any, *, squeeze: bool | None = None) -> Any:
        """Phi at a complex point s or z, or at a sequence of them.

        The shape is (m, m) or (m, m, points). As in python-control, a scalar spectrum loses the
        first two axes unless ``squeeze=False``, and ``squeeze=True`` drops all of length 1.
        """
        points = np.asarray(point, dtype=complex)
        if points.ndim > 1 or not np.isfinite(points).all():
            raise ValueError("point must be a finite complex number or a 1-D sequence of them")
        values = np.moveaxis(self._values(points.ravel()), 0, -1)
        values = values.reshape(values.shape[:2] + points.shape)
        if squeeze:
            return values.squeeze()[()]
        return values[0, 0] if squeeze is None and len(values) == 1 else values

    def _values(self, points: Array) -> Array:
        """Phi as (points, m, m)."""
        side, system = ("causal", self._causal)
        if self._known:
            side, system = self._known.side, self._known.stable
        if system.discrete and not points.all():
            raise ValueError("a discrete spectrum is not evaluated at z = 0; z = 1 is frequency 0")
        both = np.r_[points, 1 / points if system.discrete else -points]
        values = SchurResponse(system)(both)[0]
        here, mirrored = np.reshape(values, (2, len(points), *system.D.shape))
        if side == "causal":
            return here + mirrored.mT
        return here @ mirrored.mT if side == "left" else mirrored @ here.mT

    def _left_factor(self) -> System | None:
        """A stable left factor of Phi, if any factor is known."""
        if self._known and self._known.side == "right":
            return time_reversed(minimal(self._known.stable, self._tol))
        return self._known.stable if self._known else None

    def _states_of(self, factor: System, side: str) -> list[str] | None:
        """The names of the states, if this left factor of Phi or Phi' has kept them."""
        A, _, C, _, _ = self._causal if side == "left" else self._causal.T
        kept = np.array_equal(factor.A, A) and np.array_equal(factor.C, C)
        return self._state_labels if kept else None

    def __add__(self, other: "SpectralDensity") -> "SpectralDensity":
        if not isinstance(other, SpectralDensity):
            return NotImplemented
        sizes = len(self.output_labels), len(other.output_labels)
        if sizes[0] != sizes[1]:
            raise ct.ControlDimension(f"cannot add spectra of {sizes[0]} and {sizes[1]} signals")
        dt = ct.common_timebase(self.dt, other.dt)
        if self._causal.discrete != other._causal.discrete:
            raise ValueError("cannot add a continuous-time and a discrete-time spectrum")
        causal = add(self._causal, other._causal).replace(E=None)
        total = self.__new__(type(self))._fill(causal, dt, self.output_labels, None, self._tol)
        first, second = self._left_factor(), other._left_factor()
        if first is not None and second is not None:
            both = side_by_side(first, second).replace(E=None)
            both = between(np.tile(np.eye(sizes[0]), 2), both, np.eye(both.D.shape[1]))
            total._known = KnownFactor("left", both, both)
        return total

    def plot(
        self, omega: Any = None, *, ax: Any = None, title: str | None = None, **options: Any
    ) -> ct.ControlPlot:
        """Plot the eigenvalues of Phi against frequency: as many curves as its normal rank.

        A spectrum from `from_samples` is drawn over its table.

        Parameters
        ----------
        omega : array_like, optional
            Frequencies in radians per unit of time. The default spans the dynamics.
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        title : str, optional
            The figure's title.
        **options
            Passed on to `matplotlib.axes.Axes.plot`.

        Returns
        -------
        control.ControlPlot

        Examples
        --------
        >>> import control_singular as cs
        >>> cplt = cs.SpectralDensity.from_covariances([1.25, 0.5]).plot()
        """
        discrete = self._causal.discrete
        step = float(self.dt) if discrete else 1.0
        table = (self.report.omega, self.report.values) if self.report else None
        if omega is None and self.report:
            omega = self.report._frequencies(np.linalg.eigvals(self._causal.A), self.dt)
        elif omega is None:
            poles = np.linalg.eigvals(self._causal.A)
            omega = telling_frequencies(poles, discrete, 600)[1:] / step
        omega = real_array(omega, "omega").ravel()
        if not omega.size or omega.min() < 0:
            raise ValueError("omega must hold at least one frequency, and none that is negative")
        values = self._values(on_boundary(omega * step, discrete))
        return plot_spectrum(omega, values, self.rank, self.dt, ax, title, options, table)

    def _explain(self) -> tuple[str, list[tuple[str, str]]]:
        size, rank = len(self.output_labels), self.rank
        time = f"discrete time, dt={self.dt}" if self._causal.discrete else "continuous time"
        meaning = "full" if rank == size else f"{counted(rank, 'white noise')} can generate it"
        known = "a factor" if self._known else "its causal part"
        return f"SpectralDensity of {counted(size, 'signal')} ({time})", [
            ("signals", format_names(self.output_labels)),
            ("rank", f"{rank} ({meaning})"),
            ("known by", f"{known}, with {counted(self._causal.order, 'state')}"),
            *(self.report._explain()[1] if self.report else []),
        ]
