"""python-control's call forms: a system or its matrices, then the weights."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, NamedTuple, TypeVar, cast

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

Function = TypeVar("Function", bound=Callable[..., Any])


def system_or_matrices(function: Function) -> Function:
    """Let a function of a plant's matrices and three weights take a system for the matrices.

    The system then arrives as A, and the weights that follow it under their own names.
    """
    parameters = inspect.signature(function).parameters.values()
    full = [each.name for each in parameters if each.kind is each.POSITIONAL_OR_KEYWORD]
    matrices, weights, name = full[:-3], full[-3:], function.__name__
    tail = "{}, {}[, {}]".format(*weights)
    usage = f"call {name}(sys, {tail}) or {name}({', '.join(matrices)}, {tail})"

    @wraps(function)
    def call(*args: Any, **keywords: Any) -> Any:
        by_system = isinstance(args[0] if args else keywords.get("A"), ct.InputOutputSystem)
        plant = matrices[:1] if by_system else matrices
        if len(args) > len(plant + weights):
            raise ControlArgument(f"too many arguments: {usage}")
        given = dict(zip(plant + weights, args, strict=False))
        for key in [*given, *matrices[len(plant) :]]:
            if keywords.get(key) is not None:
                raise ControlArgument(f"{key} was given twice: {usage}")
        given = keywords | given
        if not given.keys() >= set(plant) or any(given.get(key) is None for key in weights[:2]):
            raise MissingArgumentError(f"not enough arguments: {usage}")
        return function(**given)

    return cast(Function, call)


class Call(NamedTuple):
    """The checked matrices of a call. C may have no rows.

    `E` multiplies x' in a descriptor system, and is None otherwise.
    """

    A: Array
    B: Array
    C: Array
    discrete: bool
    states: list[str]
    E: Array | None


def read_call(
    function: str, matrices: dict[str, Any], discrete: bool, control_indices: Any = None
) -> Call:
    """Read the plant of a function with `system_or_matrices`."""
    (_, first), (name, second), *third = matrices.items()
    by_system = isinstance(first, ct.InputOutputSystem)
    if by_system:
        sys, system, E = _system(first)
        if discrete:
            require_discrete(sys, function, noise="G" in matrices)
        A, B, C, _, sampled = system
        discrete, states = discrete or sampled, sys.state_labels
    else:
        A = state_matrix(first)
        B = real_matrix(second, name, rows=len(A))
        C = real_matrix(matrices["C"], "C", columns=len(A)) if third else A[:0]
        states, E = numbered("x", len(A)), None
    if control_indices is not None:
        inputs = sys.input_labels if by_system else numbered("u", B.shape[1])
        B = B[:, signal_indices(control_indices, "control_indices", inputs)]
    return Call(A, B, C, discrete, states, E)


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
