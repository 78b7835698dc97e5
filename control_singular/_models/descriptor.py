"""Descriptor systems: state-space models with a matrix E that may be singular or not square."""

from collections.abc import Callable, Iterable
from functools import partial, reduce
from numbers import Number
from typing import Any, NoReturn, cast

import control as ct
import numpy as np
from control.exception import ControlDimension

from .._display import as_html, as_text
from .._errors import counted, format_names, warn
from .._linalg.arrays import Array
from .._systems.algebra import (
    add,
    cancellation,
    close_loop,
    companion_system,
    divide,
    minimal_polynomial,
    multiply,
    polynomial_system,
    power,
    subtract,
)
from .._systems.connections import side_by_side, static
from .._systems.decomposition import pencil_index, pencil_poles
from .._systems.minimal import minimal
from .._systems.pencil import RESPONSE_AGREEMENT, rounded_up
from .._systems.system import System
from .._systems.values import to_fractions, values_at
from .._systems.zeros import kronecker_structure
from .checks import check_order, check_size, plain_number, real_array, real_matrix, tolerance
from .plant import Plant
from .systems import arrays_of, as_statespace, read_model, signal_indices, signal_names, statespace
from .transfer import REALIZATION_ERROR, fractions_of, realize_fractions, split_improper

_USE_METHODS = (
    "python-control plots, simulates and connects only its own classes. Call a DescriptorSystem's "
    "methods, as in sys.bode_plot() and sys.step_response(), or pass sys.to_statespace(). To close "
    "a loop, make the first system one too: cs.dss(plant).feedback(sys)."
)


class DescriptorSystem(ct.LTI):
    """A linear system whose equations need not be solved for the next state.

    In discrete time::

        E x[k+1] = A x[k] + B u[k]
            y[k] = C x[k] + D u[k]

    and in continuous time likewise, with dx/dt for x[k+1]. E may be singular, which makes some
    equations algebraic. E and A need not be square: with fewer equations than states, part of
    the state is arbitrary. `dss` is the usual way to make one.

    Parameters
    ----------
    A, B, C, D, E : array_like
        The matrices. ``D=0`` is a zero matrix of the right shape, and ``E=None`` the identity.
    dt : float, bool or None, optional
        The timebase, as in python-control: 0 (the default) for continuous time, and the
        sampling period or True for discrete time.
    inputs, outputs, states : int, str or list of str, optional
        Signal names, as in python-control.
    name : str, optional
        The system's name.

    See Also
    --------
    descriptor_kalman : Its steady-state Kalman filter.

    Notes
    -----
    The operators ``+``, ``-``, ``*``, ``/`` and ``**`` work as for a `control.StateSpace`, with a
    number, a matrix or any linear system as the other operand. The result may be improper, so
    every square system of full rank has the inverse ``sys ** -1``. ``sys[outputs, inputs]`` picks
    signals by name or position.

    python-control plots and simulates only its own classes, so call those as methods:
    ``sys.bode_plot()``, ``sys.step_response()``. A few of its functions, such as ``ct.balred``,
    ignore E: give them `to_statespace`, or call them from `control_singular.matlab`.

    Examples
    --------
    A system of index 2, whose output is the next sample of its input:

    >>> import control_singular as cs
    >>> lead = cs.dss([[1, 0], [0, 1]], [[0], [-1]], [[1, 0]], 0, [[0, 1], [0, 0]], dt=1)
    >>> lead.index(), lead.is_proper()
    (2, False)
    >>> print(lead(3.0))
    (3+0j)
    """

    def __init__(
        self,
        A: Any,
        B: Any,
        C: Any,
        D: Any,
        E: Any = None,
        dt: Any = 0,
        *,
        inputs: Any = None,
        outputs: Any = None,
        states: Any = None,
        name: str | None = None,
    ) -> None:
        self.A = with_rows(A, "A", None)
        rows, n = self.A.shape
        E = None if isinstance(E, list) and not E else E  # MATLAB's way to leave it out
        if E is None and rows != n:
            raise ControlDimension(f"A has shape {self.A.shape}, so it needs an E of that shape")
        self.E = np.eye(n) if E is None else real_matrix(E, "E", rows, n).copy()
        self.B = with_rows(B, "B", rows)
        self.C = with_columns(C, "C", n)
        shape = (len(self.C), self.B.shape[1])
        zero = not getattr(D, "shape", ()) and real_array(D, "D").tolist() == 0
        self.D = np.zeros(shape) if zero else real_matrix(D, "D", *shape).copy()

        signals = {"inputs": inputs, "outputs": outputs, "states": states}
        counts = {"inputs": shape[1], "outputs": shape[0], "states": n}
        given = {kind: counts[kind] if names is None else names for kind, names in signals.items()}
        super().__init__(name=name, dt=plain_number(dt), **given)
        for kind, count in counts.items():
            if (
                getattr(self, f"n{kind}") != count
                or len(getattr(self, f"{kind[:-1]}_labels")) != count
            ):
                raise ControlDimension(
                    f"{kind} must hold {counted(count, 'distinct name')}; got {signals[kind]!r}"
                )

    def __call__(self, x: Any, squeeze: bool | None = None, warn_infinite: bool = True) -> Any:
        """Evaluate the transfer matrix ``C inv(x E - A) B + D``.

        Parameters
        ----------
        x : complex or 1D array_like
            The point or points.
        squeeze : bool, optional
            As in python-control: by default, the input and output axes are dropped for a
            system with one input and one output.
        warn_infinite : bool, optional
            Accepted as in python-control. The value at a pole comes with no warning.

        Returns
        -------
        complex or ndarray
            The values, indexed by output, input and (for several points) point. They are
            infinite at a pole.
        """
        points = np.asarray(x, dtype=complex)
        if points.ndim > 1 or not np.isfinite(points).all():
            raise ValueError("x must be a finite number or a 1D array of finite numbers")
        if squeeze is None:
            squeeze = ct.config.defaults["control.squeeze_frequency_response"]
        values = values_at(arrays_of(self), points.ravel())
        values = values if points.ndim else values[:, :, 0]
        if squeeze:
            return np.squeeze(values)[()]
        return values[0, 0] if squeeze is None and self.issiso() else values

    def __getitem__(self, key: Any) -> "DescriptorSystem":
        if not isinstance(key, tuple) or len(key) != 2:
            raise TypeError("A system takes two indices, as in sys[outputs, inputs]")
        rows = _picked(key[0], "outputs", self.output_labels)
        columns = _picked(key[1], "inputs", self.input_labels)
        return DescriptorSystem(
            *(self.A, self.B[:, columns], self.C[rows], self.D[rows][:, columns], self.E, self.dt),
            inputs=[self.input_labels[i] for i in columns],
            outputs=[self.output_labels[i] for i in rows],
            states=self.state_labels,
            name=f"{self.name}$indexed",
        )

    def poles(self, *, tol: float | None = None) -> Array:
        """The finite eigenvalues of the pencil zE - A, which must be regular.

        Parameters
        ----------
        tol : float, optional
            Relative tolerance of the rank decisions that tell finite eigenvalues from
            infinite ones.

        Returns
        -------
        ndarray
            The poles, as complex numbers.
        """
        found = pencil_poles(arrays_of(self), tolerance(tol))
        warn_of(found.doubts)
        return found.complete

    def zeros(self, *, tol: float | None = None) -> Array:
        """The finite invariant zeros: where ``[[A - zE, B], [C, D]]`` loses rank.

        The pencil zE - A must be regular.

        Parameters
        ----------
        tol : float, optional
            Relative tolerance of the rank decisions.

        Returns
        -------
        ndarray
            The zeros, as complex numbers. `zero_structure` gives those at infinity too.
        """
        found = kronecker_structure(regular_matrices(self, tol), tolerance(tol))
        warn_of(found.doubts)
        return found.finite_zeros

    def dcgain(self, warn_infinite: bool = False) -> Any:
        """The gain at zero frequency.

        Parameters
        ----------
        warn_infinite : bool, optional
            Accepted as in python-control.

        Returns
        -------
        float or ndarray
            The transfer matrix at s = 0, or at z = 1. An entry that holds an integrator is inf.
        """
        return self(1.0 if self.dt else 0.0).real

    def index(self, *, tol: float | None = None) -> int:
        """The index of the pencil zE - A, which must be regular.

        It is 0 for an invertible E, and 1 where the algebraic equations can be solved at once.
        With index i, the state may depend on the input i - 1 samples ahead.

        Parameters
        ----------
        tol : float, optional
            Relative tolerance of the rank decisions.

        Returns
        -------
        int
            The size of the largest Jordan block at infinity.
        """
        index, doubts = pencil_index(arrays_of(self), tolerance(tol))
        warn_of(doubts)
        return index

    def is_proper(self, *, tol: float | None = None) -> bool:
        """Whether the outputs depend on no future sample (or derivative) of the inputs.

        Parameters
        ----------
        tol : float, optional
            Relative tolerance of the rank decisions.

        Returns
        -------
        bool
            True if `to_statespace` can convert the system.
        """
        return not len(self._plant(tol).parts.improper)

    def to_statespace(self, *, tol: float | None = None) -> ct.StateSpace:
        """A `control.StateSpace` with the same transfer matrix, timebase and signal names.

        Parameters
        ----------
        tol : float, optional
            Relative tolerance of the rank decisions.

        Returns
        -------
        control.StateSpace
            One state for each pole. They are those states of this system that the algebraic
            equations leave free, under their own names. Where such a state jumps with an input,
            the rest of it is kept, and its name gets the suffix ``_dynamic``.

        Raises
        ------
        ValueError
            If the system is not proper. The message names the signals.
        """
        return self._statespace(self._plant(tol))

    def to_ss(self, **names: Any) -> ct.StateSpace:
        """`to_statespace`, under python-control's name. It takes the keywords of ``ct.ss``."""
        return ct.ss(self.to_statespace(), **names)

    def to_tf(self, **names: Any) -> ct.TransferFunction:
        """The `control.TransferFunction`, proper or not. It takes the keywords of ``ct.tf``."""
        poles = self.poles()
        (numerators, denominators, _), doubts = to_fractions(arrays_of(self), poles)
        warn_of(doubts)
        names = {"inputs": self.input_labels, "outputs": self.output_labels, **names}
        return ct.tf(numerators.tolist(), denominators.tolist(), self.dt, **names)

    def __neg__(self) -> "DescriptorSystem":
        return self * -1

    def __add__(self, other: Any) -> Any:
        return _combined(add, self, other)

    def __radd__(self, other: Any) -> Any:
        return _combined(add, other, self)

    def __sub__(self, other: Any) -> Any:
        return _combined(subtract, self, other)

    def __rsub__(self, other: Any) -> Any:
        return _combined(subtract, other, self)

    def __mul__(self, other: Any) -> Any:
        return _combined(multiply, self, other)

    def __rmul__(self, other: Any) -> Any:
        return _combined(multiply, other, self)

    def __truediv__(self, other: Any) -> Any:
        return _combined(divide, self, other)

    def __rtruediv__(self, other: Any) -> Any:
        return _combined(divide, other, self)

    def __pow__(self, exponent: Any) -> "DescriptorSystem":
        return _result(power(arrays_of(self), exponent), self.dt, isinstance(self, ct.StateSpace))

    def append(self, other: Any) -> "DescriptorSystem":
        """Put `other` beside this system, as `control.append` does.

        Parameters
        ----------
        other : system, array_like or float
            Its inputs, outputs and states come after those of this system.

        Returns
        -------
        DescriptorSystem
        """
        if (both := _combined(side_by_side, self, other)) is NotImplemented:
            raise TypeError(f"cannot append a {type(other).__name__} to a DescriptorSystem")
        return cast(DescriptorSystem, both)

    def feedback(self, other: Any = 1, sign: float = -1) -> Any:
        """Close a loop around this system, as `control.feedback` does.

        Parameters
        ----------
        other : system, array_like or float, optional
            The system in the return path. Either system may be improper, like an ideal PID.
        sign : float, optional
            The sign of the feedback, negative by default.

        Returns
        -------
        DescriptorSystem
            A proper loop comes in explicit form, with E = I, and is a `control.StateSpace` too. So
            every function of python-control takes it.

        Raises
        ------
        NoSolutionError
            If the loop gain is 1 at every frequency, so that the loop has no solution.
        """
        loop = _combined(partial(close_loop, sign=sign), self, other, explicit=True)
        return self.to_statespace().feedback(other, sign) if loop is NotImplemented else loop

    def minreal(self, tol: float | None = None) -> "DescriptorSystem":
        """The same transfer matrix, without the states that it does not need.

        Parameters
        ----------
        tol : float, optional
            Relative tolerance for modes that the inputs do not reach or the outputs do not see.

        Returns
        -------
        DescriptorSystem
            With the same inputs and outputs. A proper one is a
            `control.StateSpace` too, as for `feedback`.
        """
        parts, tol = self._plant().parts, tolerance(tol or None)
        dynamic = minimal(parts.dynamic, tol, local=True)
        if not len(parts.improper):
            return _ExplicitSystem.of(dynamic, self.dt, **signal_names(self))
        system = add(dynamic, minimal_polynomial(parts.improper, dynamic.discrete, tol))
        if system.order >= self.nstates:
            return dss(self)
        error = cancellation(dynamic, parts.improper, np.r_[self.poles(), self.zeros()])
        if error > RESPONSE_AGREEMENT:
            warn(
                "The polynomial and the proper part of this system nearly cancel, so the result of "
                f"minreal may be off by {rounded_up(error)} relative to its size."
            )
        return cast(DescriptorSystem, model_of(system, self.dt, **signal_names(self)))

    def sample(
        self,
        Ts: float,
        method: str = "zoh",
        alpha: float | None = None,
        prewarp_frequency: float | None = None,
        name: str | None = None,
        copy_names: bool = True,
        **names: Any,
    ) -> "DescriptorSystem":
        """The discrete system of a proper continuous one, in the same states.

        Parameters
        ----------
        Ts : float
            The sampling period.
        method, alpha, prewarp_frequency, name, copy_names, **names : optional
            As in `control.StateSpace.sample`. By default the inputs are held between samples.

        Returns
        -------
        DescriptorSystem
            Of index 1 at most. As for a `control.StateSpace`, only "zoh" keeps the meaning of
            the states; every method gives the transfer matrix that python-control would.

        Warns
        -----
        AccuracyWarning
            If a derivative of an input reaches a state. The message names it.

        See Also
        --------
        sample_with_noise : For inputs that are white noise, which cannot be held.
        """
        plant = self._plant()
        sampled = arrays_of(self._statespace(plant).sample(Ts, method, alpha, prewarp_frequency))
        warn_of(plant.impulse_doubts(slice(None)))
        # Where the method leaves C and D alone, the outputs stay as the user wrote them.
        C = self.C + plant.lift_feedback(sampled.C - plant.system.C)
        D = self.D + (sampled.D - plant.system.D)
        if copy_names:
            names = {**_labels_of(self), **names}
            name = name or f"{self.name}$sampled"
        new = plant.parts.implicit(sampled)
        return DescriptorSystem(new.A, new.B, C, D, new.E, Ts, name=name, **names)

    def step_response(self, timepts: Any = None, initial_state: Any = 0, **options: Any) -> Any:
        """`control.step_response` of a proper system; see `forced_response` for its states."""
        return self._simulate(ct.step_response, timepts, initial_state, options)

    def impulse_response(self, timepts: Any = None, **options: Any) -> Any:
        """`control.impulse_response` of a proper system; see `forced_response` for its states."""
        return self._simulate(ct.impulse_response, timepts, 0, options)

    def initial_response(self, timepts: Any = None, initial_state: Any = 0, **options: Any) -> Any:
        """`control.initial_response` of a proper system; see `forced_response` for its states."""
        return self._simulate(ct.initial_response, timepts, initial_state, options)

    def forced_response(
        self, timepts: Any = None, inputs: Any = 0.0, initial_state: Any = 0, **options: Any
    ) -> Any:
        """Simulate a proper system, as `control.forced_response` does.

        Parameters
        ----------
        timepts, inputs, **options : optional
            As in `control.forced_response`.
        initial_state : array_like, optional
            A value for each state of this system. Only its dynamic part counts: a state that
            breaks the algebraic equations jumps onto them, as charge and momentum dictate.

        Returns
        -------
        control.TimeResponseData
            Its ``states`` are those of this system. One that holds a derivative or a future
            sample of an input is NaN, unless that input is constant.
        """
        if "U" not in options:
            options["inputs"] = inputs
        return self._simulate(ct.forced_response, timepts, initial_state, options)

    def _simulate(
        self, simulate: Callable[..., Any], timepts: Any, start: Any, options: dict[str, Any]
    ) -> Any:
        plant = self._plant()
        start = real_array(options.pop("X0", options.pop("x0", start)), "initial_state")
        if start.any():
            start = start if start.ndim else np.full(self.nstates, start)
            start = real_matrix(start, "initial_state", self.nstates, 1)[:, 0]
            options["initial_state"] = plant.reduce_state(start)
        response = simulate(self._statespace(plant), options.pop("T", timepts), **options)
        shape = response.y.shape[1:]
        u = np.zeros((self.ninputs, *shape))
        if response.u is not None:
            u[self.find_inputs(response.input_labels)] = response.u.reshape(-1, *shape)
        s = response.x if plant.system.order else u[:0]
        response.x = plant.parts.states_of(s.reshape(len(s), *shape), u)
        response.nstates, response.state_labels = self.nstates, self.state_labels
        return response

    def bode_plot(self, omega: Any = None, *args: Any, **options: Any) -> Any:
        """`control.bode_plot` of the system, proper or not, with the same arguments."""
        return ct.bode_plot(self._plotted(omega, options), None, *args, **options)

    def nichols_plot(self, omega: Any = None, *args: Any, **options: Any) -> Any:
        """`control.nichols_plot` of the system, with the same arguments."""
        return ct.nichols_plot(self._plotted(omega, options), None, *args, **options)

    def nyquist_plot(self, *args: Any, **options: Any) -> Any:
        """`control.nyquist_plot` of a proper system, with the same arguments."""
        return ct.nyquist_plot(self.to_statespace(), *args, **options)

    def _plotted(self, omega: Any, options: dict[str, Any]) -> Any:
        grid = options.get("omega_limits"), options.pop("omega_num", None), options.get("Hz")
        return ct.frequency_response(self, omega, *grid)

    # python-control's plots and time responses ask for these first, of a class not their own.
    def _isstatic(self) -> NoReturn:
        raise TypeError(_USE_METHODS)

    def __getattr__(self, name: str) -> Any:
        asked = name in ("plot_phase", "frdata", "magnitude", "response", "params")
        advice = f". {_USE_METHODS}" if asked else ""
        raise AttributeError(f"'DescriptorSystem' object has no attribute {name!r}{advice}")

    def _plant(self, tol: float | None = None) -> Plant:
        return Plant.of(read_model(self), tolerance(tol), proper=False)

    def _statespace(self, plant: Plant) -> ct.StateSpace:
        plant.require_proper()
        states = plant.state_labels
        # Systems without a name of their own must get distinct ones, or they cannot be connected.
        name = None if self._generic_name_check() else self.name
        return statespace(plant.system, self.dt, states=states, name=name, **signal_names(self))

    def _explain(self) -> tuple[str, list[tuple[str, str]]]:
        timebase = "discrete" if self.dt is True else f"dt = {self.dt}" if self.dt else "continuous"
        lines = [
            ("Timebase", "unspecified" if self.dt is None else timebase),
            ("Equations", str(len(self.A))),
        ]
        for kind in ("input", "output", "state"):
            labels = getattr(self, f"{kind}_labels")
            lines.append((f"{kind.title()}s ({len(labels)})", format_names(labels)))
        return f"<DescriptorSystem {self.name}>", lines

    def _matrices(self) -> str:
        return "\n\n".join(
            f"{letter} = " + np.array2string(getattr(self, letter), prefix="E = ")
            for letter in "EABCD"
        )

    def __repr__(self) -> str:
        return f"{as_text(*self._explain())}\n\n{self._matrices()}"

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return f"{as_html(*self._explain())}<pre>{self._matrices()}</pre>"


class _ExplicitSystem(ct.StateSpace, DescriptorSystem):
    """A `DescriptorSystem` with E = I, which python-control may therefore take as its own."""

    @classmethod
    def of(cls, system: System, dt: Any, **names: Any) -> "_ExplicitSystem":
        """From arrays without an E."""
        # StateSpace's own constructor would hand over to that of the other base class.
        result = statespace(system, dt, **names)
        result.__class__ = cls
        return cast(_ExplicitSystem, result)

    @property
    def E(self) -> Array:  # type: ignore[override]
        """The identity."""
        return np.eye(self.nstates)

    __add__, __radd__ = DescriptorSystem.__add__, DescriptorSystem.__radd__
    __sub__, __rsub__ = DescriptorSystem.__sub__, DescriptorSystem.__rsub__
    __mul__, __rmul__ = DescriptorSystem.__mul__, DescriptorSystem.__rmul__
    __truediv__, __rtruediv__ = DescriptorSystem.__truediv__, DescriptorSystem.__rtruediv__
    __neg__, __pow__ = DescriptorSystem.__neg__, DescriptorSystem.__pow__
    append, feedback = DescriptorSystem.append, DescriptorSystem.feedback


def _combined(operation: Callable[..., System], *operands: Any, explicit: bool = False) -> Any:
    """The `operation` on two systems, numbers or matrices; NotImplemented for anything else."""
    linear = DescriptorSystem | ct.StateSpace | ct.TransferFunction
    if not all(isinstance(x, linear | Number | np.ndarray | list | tuple) for x in operands):
        return NotImplemented
    dt = reduce(ct.common_timebase, (x.dt for x in operands if isinstance(x, linear)))
    systems = [
        arrays_of(dss(x)).replace(discrete=bool(dt))
        if isinstance(x, linear)
        else static(real_matrix(np.atleast_2d(x), "the other operand"), bool(dt))
        for x in operands
    ]
    descriptors = [x for x in operands if isinstance(x, DescriptorSystem)]
    explicit = explicit or all(isinstance(x, ct.StateSpace) for x in descriptors)
    return _result(operation(*systems), dt, explicit)


def _result(system: System, dt: Any, explicit: bool) -> DescriptorSystem:
    """The model for these arrays. If asked for, and if it is proper, it is in explicit form."""
    model = DescriptorSystem(*system.matrices, system.leading, dt)
    if explicit and np.array_equal(model.E, np.eye(system.order)):
        return _ExplicitSystem.of(system.replace(E=None), dt)
    if explicit and not len((plant := model._plant()).parts.improper):
        return _ExplicitSystem.of(plant.system, dt)
    return model


def dss(
    A: Any,
    B: Any = None,
    C: Any = None,
    D: Any = None,
    E: Any = None,
    dt: Any = 0,
    *,
    inputs: Any = None,
    outputs: Any = None,
    states: Any = None,
    name: str | None = None,
) -> DescriptorSystem:
    """Make the descriptor system ``E dx = A x + B u``, ``y = C x + D u``.

    ``dss(A, B, C, D, E, dt)`` has MATLAB's argument order. ``dss(sys)`` converts a system.

    Parameters
    ----------
    A : array_like, StateSpace, TransferFunction or DescriptorSystem
        The matrix A, or else a system, whose timebase and signal names are kept. A transfer
        function may be improper.
    B, C, D, E : array_like, optional
        The other matrices. E has the shape of A; it may be singular, and need not be square.
        D defaults to zero and E to the identity.
    dt : float, bool or None, optional
        The timebase: 0 (the default) for continuous time, and the sampling period or True
        for discrete time.
    inputs, outputs, states : int, str or list of str, optional
        Signal names, as in python-control.
    name : str, optional
        The system's name.

    Returns
    -------
    DescriptorSystem
        The system, with its own copy of the matrices.

    Examples
    --------
    A tank with an algebraic equation for its outflow:

    >>> import control_singular as cs
    >>> tank = cs.dss(
    ...     [[1, -0.1], [2, -1]], [[0.1], [0]], [[0, 1]], 0, [[1, 0], [0, 0]], 0.1,
    ...     states=["level", "outflow"],
    ... )
    >>> tank.index(), tank.poles().real.round(3)
    (1, array([0.8]))
    >>> tank.to_statespace().nstates
    1
    """
    names = {"inputs": inputs, "outputs": outputs, "states": states}
    if not isinstance(A, ct.InputOutputSystem):
        if B is None or C is None:
            raise TypeError("dss takes a system, or the matrices A, B, C, D and E")
        return DescriptorSystem(A, B, C, 0 if D is None else D, E, dt, name=name, **names)
    if any(matrix is not None for matrix in (B, C, D, E)) or dt != 0:
        raise TypeError("dss(sys) takes its matrices and timebase from sys; give no others")
    if isinstance(A, ct.TransferFunction):
        proper, improper = split_improper(given := fractions_of(A))
        if len(improper):
            dynamic = realize_fractions(proper)
            roots = np.concatenate([np.roots(part) for entry in given.entries for part in entry])
            if cancellation(dynamic, improper, roots) > REALIZATION_ERROR:
                A = model_of(companion_system(given), A.dt, **signal_names(A))
            else:
                A = from_parts(dynamic, improper, A.dt, **signal_names(A))
    sys = A if isinstance(A, DescriptorSystem) else as_statespace(A)
    names = _labels_of(sys) | {kind: each for kind, each in names.items() if each is not None}
    system = arrays_of(sys)
    return DescriptorSystem(*system.matrices, system.leading, sys.dt, name=name, **names)


def model_of(system: System, dt: Any, **names: Any) -> ct.StateSpace | DescriptorSystem:
    """The user's kind of model for these arrays: a `DescriptorSystem` if they have an E."""
    if system.E is None:
        return statespace(system, dt, **names)
    return DescriptorSystem(*system.matrices, system.E, dt, **names)


def regular_matrices(sys: DescriptorSystem, tol: float | None = None) -> System:
    """`arrays_of` the system. A singular pencil is an error."""
    system = arrays_of(sys)
    pencil_index(system, tolerance(tol))
    return system


def warn_of(doubts: Iterable[str]) -> None:
    """Issue a warning for each doubt."""
    for message in doubts:
        warn(message)


def from_parts(dynamic: System, improper: Array, dt: Any, **names: Any) -> DescriptorSystem:
    """The system whose transfer matrix is that of `dynamic` plus the sum of improper[j - 1] z^j."""
    system = add(dynamic, polynomial_system(improper, dynamic.discrete))
    return DescriptorSystem(*system.matrices, system.E, dt, **names)


def _labels_of(sys: ct.InputOutputSystem) -> dict[str, Any]:
    return {**signal_names(sys), "states": sys.state_labels}


def _picked(selection: Any, name: str, labels: list[str]) -> list[int]:
    """As `signal_indices`, but a bare integer is a position, as in indexing a `StateSpace`."""
    single = isinstance(selection, int | np.integer)
    return signal_indices([selection] if single else selection, name, labels)


def with_rows(value: Any, name: str, rows: int | None) -> Array:
    """A copy of a matrix with this many rows, if given. None or [] has no columns."""
    check_order(max(getattr(value, "shape", ()), default=0), name)
    matrix = real_array([] if value is None else value, name)
    if not matrix.size and (matrix.ndim != 2 or rows not in (None, len(matrix))):
        return np.zeros((rows or 0, 0))
    check_order(max(matrix.shape, default=0), name)
    return real_matrix(matrix, name, rows, None).copy() if matrix.size else matrix.copy()


def with_columns(value: Any, name: str, columns: int) -> Array:
    """A copy of a matrix with this many columns. None or [] has no rows."""
    check_size(max(getattr(value, "shape", ()), default=0), name, "rows or columns")
    matrix = real_array([] if value is None else value, name)
    if not matrix.size and matrix.shape[1:] != (columns,):
        return np.zeros((0, columns))
    if matrix.ndim == 1 and columns == 1:
        matrix = matrix[:, None]
    return real_matrix(matrix, name, None, columns).copy() if matrix.size else matrix.copy()
