"""Estimators whose outputs are numbered, and can also be picked by the names of their states."""

from collections.abc import Sequence
from typing import Any

import control as ct

from ..._errors import suffixed
from ..._models.systems import numbered


class StateEstimator(ct.StateSpace):
    """A `StateSpace` in which ``estimator["angle", :]`` picks the estimate of the state ``angle``.

    The system that this gives has the output ``angle_hat``, so that wiring by name does not take
    it for a sensor. The estimator's own outputs stay ``xhat[i]``, as in python-control.
    """

    _estimates: dict[str, str] | None = None

    def _name_estimates(self, states: Sequence[str]) -> None:
        """Record the `states` that the outputs ``xhat[i]`` estimate."""
        estimates = [label for label in self.output_labels if label.startswith("xhat")]
        self._estimates = dict(zip(states, estimates, strict=False))

    def __getitem__(self, key: Any) -> Any:
        if not (isinstance(key, tuple) and len(key) == 2 and isinstance(key[0], str | list)):
            return super().__getitem__(key)
        known = {
            name: (self.output_index[output], hatted(state))
            for state, output in (self._estimates or {}).items()
            for name in (state, hatted(state))
            if output in self.output_index and name not in self.output_index
        }
        asked = [key[0]] if isinstance(key[0], str) else key[0]
        if not any(name in known for name in asked):
            return super().__getitem__(key)
        picked = super().__getitem__(([known[n][0] if n in known else n for n in asked], key[1]))
        names = dict(known[name] for name in asked if name in known)
        labels = [names.get(self.output_index[label], label) for label in picked.output_labels]
        picked.set_outputs(labels)
        return picked


def hatted(state: str) -> str:
    """The name of a state's estimate."""
    return suffixed(state, "_hat")


def observer_states(states: Sequence[str]) -> list[str]:
    """Names for an observer's copy of these states. Those that the user did not name stay."""
    return list(states) if states == numbered("x", len(states)) else [*map(hatted, states)]
