"""Conversion between python-control's systems and plain arrays."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import control as ct
import numpy as np

from .._errors import ArgumentError, suffixed
from .._systems.pencil import require_square
from .._systems.system import System
from .checks import check_order, check_size, plain_number, real_array
from .transfer import realize


class TimebaseError(ArgumentError):
    """A system in continuous time where one in discrete time is needed, or the reverse."""


class Given(NamedTuple):
    """A model as the user wrote it: checked arrays, with E if it has one, and its names."""

    system: System
    dt: Any
    state_labels: list[str]
    input_labels: list[str]
    output_labels: list[str]

    @classmethod
    def of(cls, system: System, states: list[str] | None = None) -> "Given":
        """Bare arrays, with python-control's default names."""
        (p, m), states = system.D.shape, states or numbered("x", system.order)
        return cls(system, system.discrete or 0, states, numbered("u", m), numbered("y", p))


def read_model(sys: Any, name: str = "sys") -> Given:
    """Check any model. A `DescriptorSystem` keeps its states, and must be square."""
    sys = sys if _is_descriptor(sys) else as_statespace(sys, name)
    system = arrays_of(sys)
    if system.E is not None:
        require_square(system.E)
    return Given(system, sys.dt, sys.state_labels, sys.input_labels, sys.output_labels)


def as_statespace(sys: Any, name: str = "sys", tol: float | None = None) -> ct.StateSpace:
    """A checked `StateSpace`: `sys` itself, or else one with its transfer matrix.

    A `DescriptorSystem` loses its algebraic states here. A caller that answers in terms of the
    state must use a `Plant` instead.
    """
    if isinstance(sys, ct.InputOutputSystem):
        check_size(sys.ninputs or 0, name, "inputs")
        check_size(sys.noutputs or 0, name, "outputs")
    if isinstance(sys, ct.TransferFunction):
        sys = statespace(realize(sys, name), sys.dt, name=sys.name, **signal_names(sys))
    elif _is_descriptor(sys):
        sys = sys.to_statespace(tol=tol)
    if not isinstance(sys, ct.StateSpace):
        raise TypeError(
            f"{name} must be a StateSpace or a TransferFunction, or a DescriptorSystem; got "
            f"{type(sys).__name__}"
        )
    check_order(sys.nstates, name)
    for letter in "ABCD":
        real_array(getattr(sys, letter), f"{name}.{letter}")
    if (len(sys.output_labels), len(sys.input_labels)) != sys.shape:
        names = {"name": sys.name, "states": sys.state_labels, **signal_names(sys)}
        return statespace(arrays_of(sys), sys.dt, **names)
    return sys


def signal_names(sys: ct.LTI) -> dict[str, list[str]]:
    """The keywords that give another system the inputs and outputs of `sys`."""
    return {
        "inputs": _distinct_labels(sys.input_index, sys.ninputs, "u"),
        "outputs": _distinct_labels(sys.output_index, sys.noutputs, "y"),
    }


def _distinct_labels(index: dict[str, int], count: int, base: str) -> list[str]:
    """A name for each signal, where python-control has merged equal ones as in ``sys[:, [0, 0]]``.

    It keeps the last position of each name, so the earlier ones get new names.
    """
    known = {position: label for label, position in index.items()}
    for position in set(range(count)).difference(known):
        label = f"{base}[{position}]"
        while label in known.values():
            label = suffixed(label, "_copy")
        known[position] = label
    return [known[position] for position in range(count)]


def is_discrete(sys: Any) -> bool:
    """Whether `sys` is discrete. As in python-control, ``dt=None`` counts as continuous."""
    return bool(sys.dt)


def require_discrete(sys: Any, function: str, name: str = "sys", *, noise: bool = True) -> None:
    """Refuse a continuous-time system. An unspecified timebase, ``dt=None``, passes.

    `noise` says that white noise drives the system, which ``sys.sample`` would convert wrongly.
    """
    if sys.dt is not None and not sys.dt:
        remedy = f"{name}.sample(dt)"
        if noise:
            remedy = f"cs.sample_with_noise({name}, dt, QN), which converts the noise too"
        elif _is_descriptor(sys) and not sys.is_proper():
            remedy = f"{name}[[], :].sample(dt), which drops the outputs: they hold a derivative"
        raise TimebaseError(
            f"{function} needs a discrete-time system, but {name} is continuous (dt=0). "
            f"Give it a dt, or discretize it with {remedy}."
        )


def _is_descriptor(sys: Any) -> bool:
    # The class itself is built on this module, and so cannot be imported here.
    return hasattr(sys, "to_statespace") and not isinstance(sys, ct.StateSpace)


def arrays_of(sys: ct.LTI) -> System:
    """The matrices of `sys`, with consistent shapes even where they are empty.

    Those of a `DescriptorSystem` include E. They are checked, since its owner may change them.
    """
    if _is_descriptor(sys):
        E, A, B, C, D = (real_array(getattr(sys, letter), f"sys.{letter}") for letter in "EABCD")
        return System(A, B, C, D, is_discrete(sys), E)
    n, m, p = sys.nstates, sys.noutputs, sys.ninputs
    shapes = ((n, n), (n, p), (m, n), (m, p))
    A, B, C, D = map(np.ndarray.reshape, map(np.asarray, (sys.A, sys.B, sys.C, sys.D)), shapes)
    return System(A, B, C, D, is_discrete(sys))


def initialize(target: ct.StateSpace, system: System, dt: Any, **names: Any) -> None:
    """Run `StateSpace.__init__` on `target`, for matrices of any shape.

    `names` are python-control's ``name``, ``inputs``, ``outputs`` and ``states``.
    """
    (A, B, C, D, _), dt = system, plain_number(dt)
    names = {key: value for key, value in names.items() if value is not None}
    if B.shape[1] or 1 not in (len(A), len(C)):
        ct.StateSpace.__init__(target, A, B, C, D, dt, remove_useless_states=False, **names)
        return
    # python-control misreads a (1, 0) matrix, so start with one input and take it away.
    padded = System(A, np.zeros((len(A), 1)), C, np.zeros((len(C), 1)), system.discrete)
    initialize(target, padded, dt, **{**names, "inputs": 1})
    target.B, target.D = B.copy(), D.copy()
    target.set_inputs(0)


def statespace(system: System, dt: Any, **names: Any) -> ct.StateSpace:
    """A `StateSpace` with exactly these matrices; see `initialize` for `names`."""
    result = ct.StateSpace.__new__(ct.StateSpace)
    initialize(result, system, dt, **names)
    return result


def numbered(base: str, count: int) -> list[str]:
    """Signal names in python-control's style: ``base[0]``, ``base[1]``, ..."""
    return list(_numbered(base, count))


@lru_cache(maxsize=64)
def _numbered(base: str, count: int) -> tuple[str, ...]:
    # Formatting the names anew would be a noticeable part of a small design.
    return tuple(f"{base}[{i}]" for i in range(count))


def signal_indices(
    selection: Any, name: str, labels: Sequence[str], *, count_from_end: bool = False
) -> list[int]:
    """Positions in `labels` of a selection, as `ct.create_estimator_iosystem` reads it.

    That is a slice, a list of indices and names, or an integer k for the first k signals
    (the last k with `count_from_end`). A name alone, and a base name such as ``"u"`` for
    ``u[0]``, ``u[1]``, ..., work too.
    """
    everything = list(range(len(labels)))
    if isinstance(selection, slice):
        return everything[selection]
    if isinstance(selection, int | np.integer) and not isinstance(selection, bool):
        selection = int(selection)
        if not 0 < abs(selection) <= len(labels):
            raise ValueError(
                f"{name}={selection}: an integer is a number of signals, from 1 to "
                f"{len(labels)}. Write [{selection}] for that index, or [] for none."
            )
        count = -selection if count_from_end else selection
        return everything[:count] if count > 0 else everything[count:]
    if isinstance(selection, str) or not np.iterable(selection):
        selection = [selection]
    indices = [index for item in selection for index in _find(item, name, labels)]
    if len(set(indices)) < len(indices):
        raise ValueError(f"{name} lists a signal twice: {list(selection)}")
    return indices


def _find(item: Any, name: str, labels: Sequence[str]) -> list[int]:
    if isinstance(item, str):
        found = [i for i, label in enumerate(labels) if label == item]
        found = found or [i for i, label in enumerate(labels) if label.startswith(f"{item}[")]
        if not found:
            raise ValueError(f"{name}: no signal is named {item!r}; the names are {list(labels)}")
        return found
    if isinstance(item, bool) or not isinstance(item, int | np.integer):
        raise TypeError(f"{name} must hold indices or signal names; got {item!r}")
    if not -len(labels) <= item < len(labels):
        raise ValueError(f"{name}: index {item} is out of range for {len(labels)} signals")
    return [int(item) % len(labels)]
