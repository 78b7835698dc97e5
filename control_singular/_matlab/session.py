"""The commands of `control.matlab`, made to take a `DescriptorSystem`.

python-control knows nothing of E. So each command is handed an equivalent system of a kind that it
does know, and one table says which. The commands that are not in it take no system, or call the
system's own methods. python-control itself is left as it is.
"""

import inspect
import sys
from collections.abc import Callable
from functools import partial, update_wrapper
from importlib import import_module
from typing import Any

import control as ct
import numpy as np

from .._errors import format_names
from .._linalg.tolerances import DEFAULT_TOL
from .._models.descriptor import DescriptorSystem, dss
from .._models.plant import Plant
from .._models.systems import read_model

_Command = Callable[..., Any]


def original(name: str) -> Any:
    """python-control's command. Its module changes the defaults for plots, so it is loaded late."""
    return getattr(import_module("control.matlab"), name)


def commands(taken: list[str]) -> dict[str, _Command]:
    """The commands by name, apart from those whose names are `taken`."""
    return {
        name: _command(name, route)
        for route, names in _ROUTES.items()
        for name in names.split()
        if name not in taken
    }


def _command(name: str, route: _Command) -> _Command:
    def command(*args: Any, **options: Any) -> Any:
        if not any(map(_holds_descriptor, (*args, *options.values()))):
            return original(name)(*args, **options)
        return route(original(name), *args, **options)

    command.__doc__ = f"`control.matlab.{name}`, for a `DescriptorSystem` too."
    if "control.matlab" in sys.modules:
        update_wrapper(command, original(name))
    command.__module__ = "control_singular.matlab"
    command.__name__ = command.__qualname__ = name
    return command


def _holds_descriptor(value: Any) -> bool:
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.dtype == object):
        return any(map(_holds_descriptor, value))
    return isinstance(value, DescriptorSystem) and not isinstance(value, ct.StateSpace)


def _converted(convert: _Command, function: _Command, /, *args: Any, **options: Any) -> Any:
    """Call `function` with each descriptor system converted, in lists too."""

    def each(value: Any) -> Any:
        if not _holds_descriptor(value):
            return value
        if isinstance(value, DescriptorSystem):
            return convert(value)
        return (tuple if isinstance(value, tuple) else list)(map(each, value))

    return function(*map(each, args), **{key: each(value) for key, value in options.items()})


def _for_plots(model: DescriptorSystem) -> ct.StateSpace | ct.TransferFunction:
    """The explicit form, which takes its values and roots from the equations as they were given."""
    if not model.is_proper():
        return model.to_tf()
    explicit = model.to_statespace()
    explicit.horner = lambda x, warn_infinite=True: model(np.atleast_1d(x), squeeze=False)
    explicit.poles, explicit.zeros = model.poles, model.zeros
    return explicit


def _in_own_states(model: DescriptorSystem) -> ct.StateSpace:
    """The explicit form, for a command whose other arguments refer to the states."""
    explicit = model.to_statespace()
    if explicit.state_labels != model.state_labels:
        raise ValueError(
            "This command refers to states, and the explicit form of this descriptor system has "
            f"other ones: {format_names(explicit.state_labels)}. Pass ss(sys), and refer to those."
        )
    return explicit


def _simulated(function: _Command, /, *args: Any, **options: Any) -> Any:
    """Simulate the explicit form. X0 may be a state of that form, or of the system as given."""
    call = inspect.signature(function).bind(*args, **options)
    model = call.arguments["sys"]
    if not isinstance(model, DescriptorSystem):
        return _converted(DescriptorSystem.to_statespace, function, *args, **options)
    plant = Plant.of(read_model(model), DEFAULT_TOL)
    start = np.asarray(call.arguments.get("X0", 0.0))
    if start.any() and start.size in (1, model.nstates):
        call.arguments["X0"] = plant.reduce_state(np.resize(start, model.nstates))
    call.arguments["sys"] = model._statespace(plant)
    y, t, *states = function(*call.args, **call.kwargs)
    if plant.system.order == model.nstates > 1:
        states = [np.moveaxis(np.tensordot(plant.parts.basis, x, (1, 1)), 0, 1) for x in states]
    return y, t, *states


def _connected(function: _Command, /, *args: Any, **options: Any) -> Any:
    """python-control leaves a connection to the first system, so that becomes a descriptor one."""
    first, *others = args or [options.pop("sys1")]
    if not isinstance(first, ct.InputOutputSystem):
        first = ct.ss([], [], [], first, dt=None)
    return function(dss(first), *others, **options)


_ROUTES: dict[_Command, str] = {
    partial(_converted, DescriptorSystem.to_statespace): """
        balanced_reduction balred gram hankel_singular_values hsvd linfnorm ss ss2io ss2tf ssdata
        stepinfo tf2io tf2ss""",
    partial(_converted, DescriptorSystem.to_tf): "combine_tf split_tf tf tfdata",
    partial(_converted, _for_plots): """
        bode gangof4 margin nichols nyquist pole_zero_plot pzmap rlocus sisotool""",
    partial(_converted, _in_own_states): """
        create_statefbk_iosystem find_operating_point model_reduction modred trim""",
    _simulated: "impulse initial lsim step",
    _connected: "append feedback",
}
