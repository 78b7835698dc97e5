"""Any plant as an ordinary one, for designs that answer in the states that the user wrote."""

from typing import Any, NamedTuple

import control as ct
import numpy as np

from .._errors import NoSolutionError, format_names, warn
from .._linalg.arrays import Array
from .._linalg.cancellation import multiply_cleanly
from .descriptor import DescriptorSystem, decomposition
from .systems import as_statespace, statespace


class DynamicPart(NamedTuple):
    """`sys` has the state s = coordinates x, and x = basis s + direct u has the `labels`.

    Only for a descriptor system does s differ from x. It may add ``later[j]`` times the
    derivative, or future sample, of u of order j + 1 to x.
    """

    sys: ct.StateSpace
    basis: Array
    direct: Array
    later: Array
    coordinates: Array
    labels: list[str]

    def cost_factor(self, factor: Array, controls: list[int], tol: float) -> Array:
        """From F with the weight F F' on [x; u], the same for [s; u]. Stacks work too."""
        weighted = factor[..., : len(self.labels), :].mT
        for term in self.later[:, :, controls]:
            if multiply_cleanly(weighted, term, tol).any():
                names = self._names(term.any(axis=1) & weighted.reshape(-1, len(term)).any(axis=0))
                raise NoSolutionError(
                    f"{self._lead} of the input reaches {format_names(names)}, so no gain is "
                    "optimal. Give no weight there, or make the input a state and its change the "
                    "input.",
                    states=names,
                )
        held = np.eye(len(controls), self.sys.nstates + len(controls), self.sys.nstates)
        signals = np.vstack([np.hstack([self.basis, self.direct[:, controls]]), held])
        return multiply_cleanly(signals.T, factor, tol)

    def refuse_noise(self, noise: Array, remedy: str, tol: float, at_once: bool = True) -> None:
        """Refuse a `noise` factor on the inputs that a state anticipates, or has `at_once`."""
        terms = np.concatenate([self.direct[None][:at_once], self.later])
        if names := self._names(multiply_cleanly(terms, noise, tol).any(axis=(0, 2))):
            cause = f"white noise reaches {format_names(names)} through an algebraic equation"
            raise NoSolutionError(f"{cause}. {remedy}", states=names)

    def for_constant(self, known: list[int]) -> "DynamicPart":
        """The part as an estimator takes it, which has only the present `known` inputs."""
        if names := self._names(self.later[:, :, known].any(axis=(0, 2))):
            warn(
                f"{self._lead} of the input reaches {format_names(names)}. The estimate there "
                "holds only while the input is constant; cs.descriptor_kalman allows for more."
            )
        direct = self.direct.copy()
        direct[:, known] += self.later[:, :, known].sum(axis=0) * bool(self.sys.dt)
        return self._replace(direct=direct)

    @property
    def _lead(self) -> str:
        return "A future sample" if self.sys.dt else "A derivative"

    def _names(self, states: Any) -> list[str]:
        return [self.labels[i] for i in np.flatnonzero(states)]


def dynamic_part(sys: Any, tol: float, proper: bool = True) -> DynamicPart:
    """Check `sys`. If `proper`, no output may hold a derivative or future sample of an input."""
    if not isinstance(sys, DescriptorSystem):
        sys = as_statespace(sys)
        identity, direct = np.eye(sys.nstates), np.zeros((1, sys.nstates, sys.ninputs))
        return DynamicPart(sys, identity, direct[0], direct[1:], identity, sys.state_labels)
    parts, labels = decomposition(sys, tol), sys.state_labels
    if proper:
        parts.require_proper(sys.output_labels, sys.input_labels)
    signals = {"inputs": sys.input_labels, "outputs": sys.output_labels}
    dynamic = statespace(parts.dynamic, sys.dt, states=parts.labels(labels), **signals)
    terms = parts.polynomial
    return DynamicPart(dynamic, parts.basis, terms[0], terms[1:], parts.coordinates, labels)
