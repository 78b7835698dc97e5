"""MATLAB's names for building block diagrams, on python-control's functions."""

import re
from typing import Any

import control as ct
import numpy as np
import scipy.linalg
from control.exception import ControlDimension

from .._errors import suffixed
from .._linalg.arrays import largest, power_of_two
from .._models.checks import real_matrix, whole_number
from .._models.descriptor import DescriptorSystem, dss, model_of
from .._models.systems import as_statespace, read_model
from .session import original

_SIGNAL = r"[^\s=+*/%-]+"


def blkdiag(*blocks: Any) -> Any:
    """Put matrices, or systems, side by side on a diagonal.

    Parameters
    ----------
    *blocks : array_like or system
        The blocks. A number is a 1 by 1 matrix, a vector is a row, and ``[]`` adds nothing.

    Returns
    -------
    ndarray or system
        A matrix if all blocks are matrices, and else the system of `control.append`.

    Examples
    --------
    >>> from control_singular.matlab import blkdiag
    >>> blkdiag([[1, 2], [3, 4]], 5)
    array([[1., 2., 0.],
           [3., 4., 0.],
           [0., 0., 5.]])
    """
    kept = [block for block in blocks if isinstance(block, ct.LTI) or np.size(block)]
    if not any(isinstance(block, ct.LTI) for block in kept):
        return scipy.linalg.block_diag(np.zeros((0, 0)), *kept)
    systems = [block if isinstance(block, ct.LTI) else _gain(block, "a block") for block in kept]
    if all(isinstance(sys, ct.TransferFunction) for sys in systems):
        return ct.append(*systems)
    if any(isinstance(sys, DescriptorSystem) for sys in systems):
        return ct.append(dss(systems[0]), *systems[1:])  # the first one does the work
    return ct.append(*(as_statespace(sys, "a block") for sys in systems))


def lft(sys1: Any, sys2: Any, nu: int | None = None, ny: int | None = None) -> ct.StateSpace:
    """Close the last channels of one system through the first of another: the star product.

    ``lft(P, K)`` is the closed loop of a controller from `h2syn` or `hinfsyn`, and
    ``lft(Delta, P)`` closes the upper channels of P. It is `control.StateSpace.lft`, for any
    proper system or matrix, and it keeps the names of the signals that are left.

    Parameters
    ----------
    sys1, sys2 : system or array_like
        The two systems.
    nu, ny : int, optional
        The first `nu` outputs of `sys2` drive the last `nu` inputs of `sys1`, and the last `ny`
        outputs of `sys1` drive the first `ny` inputs of `sys2`. By default, as many as there are.

    Returns
    -------
    StateSpace
        From the remaining inputs of both to their remaining outputs.

    Examples
    --------
    >>> import control as ct
    >>> from control_singular.matlab import lft
    >>> P = ct.ss(1, [[1, 1]], [[1], [1]], 0, inputs=["w", "u"], outputs=["z", "y"])
    >>> loop = lft(P, -3)
    >>> loop.input_labels, loop.output_labels, loop.A
    (['w'], ['z'], array([[-2.]]))
    """
    upper, lower = (
        as_statespace(sys if isinstance(sys, ct.InputOutputSystem) else _gain(sys, name), name)
        for sys, name in ((sys1, "sys1"), (sys2, "sys2"))
    )
    most = min(upper.ninputs, lower.noutputs), min(upper.noutputs, lower.ninputs)
    nu, ny = most[0] if nu is None else nu, most[1] if ny is None else ny
    if whole_number(nu, "nu", 0) > most[0] or whole_number(ny, "ny", 0) > most[1]:
        raise ControlDimension(f"nu and ny can be at most {most} for these systems; got {nu, ny}")
    # python-control takes a high gain in one direction for an algebraic loop, so even out the two.
    forth, back = (
        largest(upper.D[upper.noutputs - ny :, upper.ninputs - nu :]),
        largest(lower.D[:nu, :ny]),
    )
    unit = power_of_two(np.sqrt(back / forth) if forth and back else back or 1 / (forth or 1.0))
    rows = np.r_[np.ones(upper.noutputs - ny), np.full(ny, unit)][:, None]
    columns = np.r_[np.full(ny, unit), np.ones(lower.ninputs - ny)]
    first = ct.ss(upper.A, upper.B, upper.C * rows, upper.D * rows, upper.dt)
    loop = first.lft(
        ct.ss(lower.A, lower.B / columns, lower.C, lower.D / columns, lower.dt), nu, ny
    )
    inputs = upper.input_labels[: upper.ninputs - nu] + lower.input_labels[ny:]
    outputs = upper.output_labels[: upper.noutputs - ny] + lower.output_labels[nu:]
    if len({*inputs}) == len(inputs) and len({*outputs}) == len(outputs):
        loop.update_names(inputs=inputs, outputs=outputs)
    return loop


def sumblk(formula: str, size: int | None = None) -> ct.StateSpace:
    """A summing junction from its formula, by `control.summing_junction`.

    Parameters
    ----------
    formula : str
        The output, and the inputs with their signs, such as ``"e = r - y"``.
    size : int, optional
        The length of each signal, if they are vectors. Their entries are ``e[0]``, ``e[1]``, ...

    Returns
    -------
    StateSpace
        A static system for `connect`, which fits any timebase.

    Examples
    --------
    >>> from control_singular.matlab import sumblk
    >>> junction = sumblk("e = r - y")
    >>> junction.input_labels, junction.output_labels, junction.D
    (['r', 'y'], ['e'], array([[ 1., -1.]]))
    """
    pattern = rf"\s*({_SIGNAL})\s*=\s*([+-]?\s*{_SIGNAL}(?:\s*[+-]\s*{_SIGNAL})*)\s*"
    if not isinstance(formula, str) or not (found := re.fullmatch(pattern, formula)):
        raise ValueError(f'formula must add and subtract names, as in "e = r - y"; got {formula!r}')
    terms = re.findall(rf"([+-]?)\s*({_SIGNAL})", found[2])
    if len({found[1], *(name for _, name in terms)}) <= len(terms):
        raise ValueError(f"formula names a signal twice: {formula!r}")
    inputs = [sign.strip("+") + name for sign, name in terms]
    size = None if size is None else whole_number(size, "size", 1)
    return ct.summing_junction(inputs, found[1], size)


def connect(*args: Any) -> Any:
    """Join systems by the names of their signals, by `control.interconnect`.

    Call it as ``connect(sys1, sys2, ..., inputs, outputs)``. Each output drives every input of the
    same name. Called with a matrix of indices, it is python-control's ``matlab.connect``.

    Parameters
    ----------
    *args
        The systems, and then the names of the inputs and of the outputs of the result, each as one
        name or as a list. Name a system's signals with ``sys.update_names(inputs=, outputs=)``.

    Returns
    -------
    StateSpace

    Examples
    --------
    >>> import control as ct
    >>> from control_singular.matlab import connect, sumblk
    >>> G = ct.ss(0, 1, 2, 0, inputs="e", outputs="y")
    >>> connect(G, sumblk("e = r - y"), "r", "y").poles()
    array([-2.+0.j])
    """
    names = [[arg] if isinstance(arg, str) else arg for arg in args[-2:]]
    lists = [list(group) for group in names if isinstance(group, list | tuple | set)]
    if len(lists) < 2 or not all(isinstance(name, str) for group in lists for name in group):
        return original("connect")(*args)
    if any(isinstance(group, set) and len(group) > 1 for group in names):
        raise TypeError("in Python, {...} is a set and has no order: write the names in [...]")
    systems = [as_statespace(sys, f"system {i + 1}") for i, sys in enumerate(args[:-2])]
    inputs = _entries(lists[0], [label for sys in systems for label in sys.input_labels])
    outputs = _entries(lists[1], [label for sys in systems for label in sys.output_labels])
    return ct.interconnect(systems, inputs=inputs, outputs=outputs)


def augstate(sys: Any) -> Any:
    """Append the states to the outputs.

    Parameters
    ----------
    sys : StateSpace, TransferFunction or DescriptorSystem
        The system.

    Returns
    -------
    StateSpace or DescriptorSystem
        With the outputs [y; x]. A state that has the name of an output gets the suffix ``_state``.

    Examples
    --------
    >>> import control as ct
    >>> from control_singular.matlab import augstate
    >>> augstate(ct.ss(-1, 1, 2, 0, states="level", outputs="flow")).output_labels
    ['flow', 'level']
    """
    system, dt, states, inputs, outputs = read_model(sys)
    C, D = (
        np.vstack([system.C, np.eye(system.order)]),
        np.pad(system.D, ((0, system.order), (0, 0))),
    )
    for label in states:
        while label in outputs:
            label = suffixed(label, "_state")
        outputs = [*outputs, label]
    return model_of(system.replace(C=C, D=D), dt, inputs=inputs, outputs=outputs, states=states)


def _entries(names: list[str], labels: list[str]) -> list[str]:
    """The `names`, with each vector's replaced by those of its entries."""
    return [
        label
        for name in dict.fromkeys(names)
        for label in [label for label in dict.fromkeys(labels) if label.startswith(f"{name}[")]
        or [name]
    ]


def _gain(value: Any, name: str) -> ct.StateSpace:
    return ct.ss([], [], [], real_matrix(np.atleast_2d(value), name))
