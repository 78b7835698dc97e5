"""The package's errors and warning, and the wording that their messages share."""

import inspect
import os
import warnings
from collections.abc import Sequence

import numpy as np
from control.exception import ControlArgument, ControlDimension
from numpy.typing import ArrayLike
from slycot.exceptions import SlycotArithmeticError

_PACKAGE = os.path.dirname(__file__) + os.sep
# A message leaves out a real or imaginary part this far below the other: six digits hide it.
_UNPRINTED_PART = 1e-9
# A message names the signals whose share of a direction is above this.
_NAMED_SHARE = 1e-4


class NoSolutionError(np.linalg.LinAlgError, SlycotArithmeticError):
    """The problem has no solution. The message says why.

    An ``except`` clause written for python-control catches it: it is a
    `numpy.linalg.LinAlgError`, and so a `ValueError`, and it is slycot's
    ``SlycotArithmeticError``, and so an `ArithmeticError`.

    Parameters
    ----------
    message : str
        The cause.
    eigenvalue : complex, optional
        The offending eigenvalue, where one is to blame. Kept as an attribute.
    states : sequence of str, optional
        Names of the states that take part in it. Kept as an attribute.
    cost : float, optional
        From `h2syn` and `lqr`: the least cost, where controllers approach it but none attains it.
        Kept as an attribute.

    Examples
    --------
    >>> import control_singular as cs
    >>> try:
    ...     cs.dlqe([[0.5, 0], [0, 2]], [[1], [1]], [[1, 0]], 1, 1)
    ... except cs.NoSolutionError as error:
    ...     print(error.eigenvalue.real, error.states)
    2.0 ('x[1]',)
    """

    def __init__(
        self,
        message: str,
        eigenvalue: complex | None = None,
        states: Sequence[str] = (),
        *,
        cost: float | None = None,
    ) -> None:
        SlycotArithmeticError.__init__(self, message, info=None)
        self.eigenvalue = eigenvalue
        self.states = tuple(states)
        self.cost = cost


class ArgumentError(ControlArgument, ValueError):
    """A bad argument, for which python-control raises a `TypeError` or a `ValueError`."""


class ArgumentShapeError(ArgumentError, ControlDimension):
    """Not a matrix of the wanted shape; python-control raises either of these."""


class NotFiniteError(ArgumentError, SlycotArithmeticError):
    """NaN or inf, which python-control takes for asymmetry or leaves to slycot to fail on."""

    info = None


class MissingArgumentError(ControlArgument, IndexError):
    """Too few arguments, for which python-control raises either of these."""


class IndefiniteError(ValueError):
    """A covariance is indefinite, by more than rounding can explain."""


class AccuracyWarning(UserWarning):
    """An answer was returned, but it may be off. The message says why.

    Examples
    --------
    To stop at any doubtful answer:

    >>> import warnings
    >>> import control_singular as cs
    >>> warnings.simplefilter("error", cs.AccuracyWarning)
    """


def warn(message: str) -> None:
    """Issue an `AccuracyWarning` that points at the user's line, however deep the call."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, AccuracyWarning, stacklevel=level)


def warn_once(message: str, topic: str, said: set[str] | None) -> None:
    """`warn`, unless `topic` is in `said`, a set that a call keeps while it reads many models."""
    if said is None or topic not in said:
        warn(message)  # if that raises, it has not been said
    if said is not None:
        said.add(topic)


def format_number(value: complex) -> str:
    """An eigenvalue or zero as a message shows it: six digits, real where it is real."""
    value = complex(value)
    if abs(value.imag) <= _UNPRINTED_PART * abs(value):
        return f"{value.real + 0.0:.6g}"
    real = value.real if abs(value.real) > _UNPRINTED_PART * abs(value) else 0.0
    return f"{real:.6g}{value.imag:+.6g}j"


def format_names(names: Sequence[str], most: int = 8) -> str:
    """Signal names as a message shows them, cut short if there are many."""
    shown = ", ".join(names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def counted(number: int, noun: str) -> str:
    """A count with its noun: ``1 state``, ``2 states``."""
    return f"{number} {noun}{'' if number == 1 else 's'}"


def participants(directions: ArrayLike, labels: Sequence[str]) -> list[str]:
    """The labels that take part in a vector, or in the span of a matrix's columns."""
    weight = np.abs(np.asarray(directions)).reshape(len(labels), -1).max(axis=1)
    least = _NAMED_SHARE * weight.max()
    return [label for label, w in zip(labels, weight, strict=True) if w > least]


def suffixed(label: str, suffix: str) -> str:
    """A name with `suffix` before its index, if it has one: ``x_dynamic[0]``."""
    base, bracket, index = label.partition("[")
    return base + suffix + bracket + index
