"""python-control's call forms: a system or its matrices, then the weights."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import control as ct
import numpy as np
from control.exception import ControlArgument

from .._errors import ArgumentError, MissingArgumentError, NotFiniteError
from .._riccati.regular import METHODS
from .._systems.system import System
from .checks import check_choice, real_matrix, state_matrix
from .systems import Given, read_model, require_discrete

Function = TypeVar("Function", bound=Callable[..., Any])


def system_or_matrices(function: Function) -> Function:
    """Let a function of a plant's matrices and three weights take a system for the matrices.

    The system then arrives as A, and the weights that follow it under their own names.
    """
    parameters = inspect.signature(function).parameters.values()
    full = [each.name for each in parameters if each.kind is each.POSITIONAL_OR_KEYWORD]
    *matrices, first, second, third = full
    name, plant, tail = function.__name__, set(matrices), f"{first}, {second}[, {third}]"
    usage = f"call {name}(sys, {tail}) or {name}({', '.join(matrices)}, {tail})"

    @wraps(function)
    def call(*args: Any, **keywords: Any) -> Any:
        if isinstance(args[0] if args else keywords.get("A"), ct.InputOutputSystem):
            args = (args[0] if args else keywords.pop("A"), *[None] * len(matrices[1:]), *args[1:])
        usual = not keywords and len(args) == len(full) - 1  # a plant and two weights
        if usual and args[-2] is not None and args[-1] is not None:
            return function(*args)
        if len(args) > len(full):
            raise ControlArgument(f"too many arguments: {usage}")
        given = dict(zip(full, args, strict=False))
        for key, value in keywords.items():
            if key in given and value is not None:
                raise ControlArgument(f"{key} was given twice: {usage}")
            given.setdefault(key, value)
        if given.get(first) is None or given.get(second) is None or not given.keys() >= plant:
            raise MissingArgumentError(f"not enough arguments: {usage}")
        return function(**given)

    return cast(Function, call)


def read_call(function: str, A: Any, B: Any, C: Any, *, discrete: bool, noise: bool) -> Given:
    """The plant of a function with `system_or_matrices`. It has C and calls B G if B is `noise`."""
    if not isinstance(A, ct.InputOutputSystem):
        A = state_matrix(A)
        B = real_matrix(B, "G" if noise else "B", rows=len(A))
        C = real_matrix(C, "C", columns=len(A)) if noise else A[:0]
        return Given.of(System(A, B, C, np.zeros((len(C), B.shape[1])), discrete))
    try:
        given = read_model(A)
    except (TypeError, ValueError) as error:
        if isinstance(error, NotFiniteError | np.linalg.LinAlgError) or isinstance(
            A, ct.StateSpace
        ):
            raise
        # python-control refuses every other kind of system with ControlArgument.
        raise ArgumentError(str(error)) from None
    if discrete and not given.system.discrete:
        require_discrete(A, function, noise=noise)
        return given._replace(system=given.system.replace(discrete=True))
    return given


def solver_choice(method: Any) -> str | None:
    """`method`, where python-control's "scipy" leaves the choice to us."""
    check_choice(method, "method", (*METHODS, "scipy"))
    return None if method == "scipy" else method
