"""The best design nearby: what to build where the exact optimum cannot be built.

A family holds designs for regular problems that differ less and less from the one that was posed.
Each is judged by what it achieves on the plant as given. Whether a member can be built at all is
not monotone in its distance, and its cost may stay level for decades and then fall. So the family
is walked from end to end, and bisection serves only between two neighbours.
"""

from collections.abc import Callable, Iterable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from .._errors import NoSolutionError
from .._linalg.arrays import Array, largest
from .._systems.scaling import Units
from .._systems.system import System

Design = TypeVar("Design")

# The added noise has a deviation of up to so many decades more or less than the noise of the scaled
# plant. Less is lost in rounding. More is needed where a plant that is sampled fast has signals far
# larger than what is new in each sample.
FARTHEST_DECADE = 16
# With this much more noise than the plant's own, a design is as gentle as it gets.
GENTLEST_DECADE = 4
# After so many decades without a design, rounding has taken over.
BARREN_DECADES = 6
# The gentlest design is sought to this share of a decade.
FINEST_STEP = 1 / 16
# Whether noise is added to the states, and whether to the sensors. Each is best for some plants.
KINDS_OF_NOISE = (False, True), (True, False), (True, True)


class Goal(NamedTuple):
    """What the user accepts where the least cost is only a limit: a factor above it, or a cost."""

    within: float | None = None
    cost: float | None = None

    @property
    def given(self) -> bool:
        """Whether anything but the optimum will do."""
        return self.within is not None or self.cost is not None

    def above(self, least: float) -> float:
        """The cost that is enough. Raises `NoSolutionError` unless it exceeds the `least`."""
        enough = max((self.within or 0.0) * least, self.cost or 0.0)
        if enough > least:
            return enough
        if self.cost is None:
            reason = "the least cost is 0, and no multiple of that can be reached. Pass cost="
        else:
            reason = f"cost={self.cost:g} cannot be reached: the limit is {least:.7g}. Pass more"
        raise NoSolutionError(f"{reason}, the cost that is good enough.", cost=least)


class Member(NamedTuple, Generic[Design]):
    """A `design` for added noise of the deviation ``10**decade``, and its `cost` on the plant."""

    cost: float
    decade: float
    design: Design


class Family(Generic[Design]):
    """The designs that `build` gives, with their costs, for each level of added noise.

    `build` raises `LinAlgError`, or gives an infinite cost, where there is no design that works.
    """

    def __init__(self, build: Callable[[float], tuple[float, Design]], stride: float = 2.0) -> None:
        self._build, self._stride = build, stride
        self._tried: dict[float, Member[Design] | None] = {}

    @property
    def members(self) -> list[Member[Design]]:
        """The designs that have been built so far, the gentlest first."""
        return sorted(filter(None, self._tried.values()), key=lambda member: -member.decade)

    def cost(self, decade: float) -> float:
        """The cost of one member, or inf if it cannot be built."""
        if decade not in self._tried:
            try:
                with np.errstate(all="ignore"):
                    cost, design = self._build(10.0**decade)
                self._tried[decade] = Member(cost, decade, design) if cost < np.inf else None
            except np.linalg.LinAlgError:
                self._tried[decade] = None
        member = self._tried[decade]
        return np.inf if member is None else member.cost

    def walk(self, enough: float = 0.0) -> None:
        """Build members from end to end, or until one costs no more than `enough`."""
        self._walk(-self._stride, enough)
        if not self.members or self._cheapest().decade == 0:
            self._walk(self._stride, enough)

    def best(self, enough: float = 0.0) -> Member[Design] | None:
        """The member of least cost, or the first that costs no more than `enough`."""
        self.walk(enough)
        if not self.members:
            return None
        # Next to the last member that can be built, some can and some cannot.
        decade = self._cheapest().decade
        for quarters in (2, -1, -2, -3, -5):
            if self._cheapest().cost > enough:
                self.cost(decade + quarters * self._stride / 4)
        return self._cheapest()

    def gentlest(self, enough: float) -> Member[Design] | None:
        """The member with the most added noise that costs no more than `enough`; else the best."""
        best = self.best(enough)
        if best is None or best.cost > enough:
            return best
        good, step = next(m.decade for m in self.members if m.cost <= enough), self._stride
        while self.cost(good + step) <= enough:
            good += step
            if good >= GENTLEST_DECADE:
                return self._tried[good]
        while (step := step / 2) >= FINEST_STEP:
            good += step * (self.cost(good + step) <= enough)
        return self._tried[good]

    def _cheapest(self) -> Member[Design]:
        return min(self.members, key=lambda member: member.cost)

    def _walk(self, step: float, enough: float) -> None:
        """Go one way from the plant's own noise level. Toward more noise, only while that pays."""
        last, least = None, np.inf
        for decade in step * np.arange(FARTHEST_DECADE / abs(step) + 1):
            cost = self.cost(decade)
            if cost <= enough or (step > 0 and least < np.inf and not cost < least):
                return
            if cost < np.inf:
                last, least = decade, min(least, cost)
            elif last is not None and abs(decade - last) >= BARREN_DECADES:
                return


def best_of(families: Iterable[Family[Design]], enough: float = 0.0) -> Member[Design] | None:
    """The best member of several families. Those after one that is good `enough` are not tried."""
    found = []
    for family in families:
        if member := family.best(enough):
            found.append(member)
            if member.cost <= enough:
                break
    return min(found, key=lambda member: member.cost, default=None)


def process_deviations(system: System, units: Units) -> Array:
    """Noise for each state that the sensors feel about as much as the noise that there is."""
    return units.rate * units.states / (largest(units.apply(system).C) or 1.0)


def with_noise(system: System, process: Array, sensor: Array) -> System:
    """`system` with further noise inputs, which enter through these matrices, after its own."""
    A, B, C, D, discrete = system
    return System(A, np.hstack([B, process]), C, np.hstack([D, sensor]), discrete)


def independent_noise(states: Array, outputs: Array) -> tuple[Array, Array]:
    """The matrices for `with_noise` that give each state and output noise of these deviations."""
    deviations = np.concatenate([states, outputs])
    paths = np.diag(deviations)[:, deviations > 0]
    return paths[: len(states)], paths[len(states) :]
