"""python-control's call forms: a system or its matrices, then the weights."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import control as ct
import numpy as np
from control.exception import ControlArgument

from .._errors import ArgumentError, MissingArgumentError
from .._linalg.arrays import Array
from .._riccati.regular import METHODS
from .._systems.reduction import require_square
from .._systems.system import System
from .checks import check_choice, real_matrix, state_matrix
from .descriptor import DescriptorSystem, matrices_of
from .systems import arrays_of, as_statespace, numbered, require_discrete, signal_indices


class Call(NamedTuple):
    """The checked matrices of a call, and its three weights as given. C may have no rows.

    `E` multiplies x' in a descriptor system, and is None otherwise.
    """

    A: Array
    B: Array
    C: Array
    discrete: bool
    states: list[str]
    weights: list[Any]
    E: Array | None


def read_call(
    function: str, matrices: str, args: Sequence[Any], weights: dict[str, Any], discrete: bool,
    control_indices: Any = None,
) -> Call:  # fmt: skip
    """Read ``function(sys, *weights)`` or ``function(*matrices, *weights)``.

    `matrices` names them, one letter each. `weights` holds those that came by keyword.
    `control_indices` chooses the columns of B.
    """
    by_system = bool(args) and isinstance(args[0], ct.InputOutputSystem)
    head = 1 if by_system else len(matrices)
    given = _weights(function, matrices, args[head:], weights, complete=len(args) >= head)
    if by_system:
        sys, system, E = _system(args[0])
        if discrete:
            require_discrete(sys, function, noise="G" in matrices)
        A, B, C, _, sampled = system
        discrete, states = discrete or sampled, sys.state_labels
    else:
        A = state_matrix(args[0])
        B = real_matrix(args[1], matrices[1], rows=len(A))
        C = real_matrix(args[2], "C", columns=len(A)) if head == 3 else A[:0]
        states, E = numbered("x", len(A)), None
    if control_indices is not None:
        inputs = sys.input_labels if by_system else numbered("u", B.shape[1])
        B = B[:, signal_indices(control_indices, "control_indices", inputs)]
    return Call(A, B, C, discrete, states, given, E)


def _weights(
    function: str, matrices: str, args: Sequence[Any], keywords: dict[str, Any], complete: bool
) -> list[Any]:
    """The three weights, by position or by keyword. `complete` says that the plant was given."""
    names, weights = list(keywords), list(keywords.values())
    twice = [name for name in names[: len(args)] if keywords[name] is not None]
    weights[: len(args)] = args
    if len(args) > len(names):
        error, fault = ControlArgument, "too many arguments"
    elif twice:
        error, fault = ControlArgument, f"{twice[0]} was given twice"
    elif not complete or weights[0] is None or weights[1] is None:
        error, fault = MissingArgumentError, "not enough arguments"
    else:
        return weights
    tail = f"{names[0]}, {names[1]}[, {names[2]}]"
    raise error(
        f"{fault}: call {function}(sys, {tail}) or {function}({', '.join(matrices)}, {tail})"
    )


def _system(sys: Any) -> tuple[ct.LTI, System, Array | None]:
    if isinstance(sys, DescriptorSystem):
        require_square(sys.E)
        return sys, matrices_of(sys), sys.E
    try:
        sys = as_statespace(sys)
        return sys, arrays_of(sys), None
    except (TypeError, ValueError) as error:
        if isinstance(sys, ct.StateSpace) or isinstance(error, np.linalg.LinAlgError):
            raise
        # python-control refuses every other kind of system with ControlArgument.
        raise ArgumentError(str(error)) from None


def solver_choice(method: Any) -> str | None:
    """`method`, where python-control's "scipy" leaves the choice to us."""
    check_choice(method, "method", (*METHODS, "scipy"))
    return None if method == "scipy" else method
