"""The least H-infinity norm of a plant, and the gentlest controller that comes close to it.

A singular plant is the limit of regular ones, with ever less noise and weight added. Bisection on
gamma follows their least norms to the limit. Then as much of each addition is put back as the
allowed norm has room for, and the central controller is measured on the plant as given.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from .._linalg.arrays import Array
from .._linalg.tolerances import ROUNDING
from .._riccati.diagnosis import Terms
from .._riccati.nearby import Family, process_deviations
from .._riccati.solve import solve_quietly
from .._riccati.unseen import Reconstruction, with_stable_zeros
from .._systems.norms import is_stable, peak_gain
from .._systems.scaling import choose_units, state_units
from .._systems.system import System
from .central import Central, central
from .decoupling import boundary_poles, has_stable_gain, noisy_counts
from .generalized import Controller, Generalized

# A norm this far below the plant's typical gain is as good as zero.
NEGLIGIBLE_NORM = 1e-12
# The bisection, and the rounding of the controller, may each take this share of the margin.
RESOLUTION = 0.1
# Nearer than this to the least norm, rounding decides whether the equations have a solution.
FINEST = 1e-6
# However much room there is, rounding the controller may move its norm by this share at most.
STEADY = 1e-3
# The additions may take this share of the room below gamma. A central controller for less than the
# rest would have a very fast pole.
ADDED_SHARE = 0.55
# More room than this factor makes a central controller no gentler, so the additions take the rest.
WIDEST_ROOM = 4.0


class Addition(NamedTuple):
    """Noise for one side of the plant: its deviations at the level 1, for `with_noise`."""

    transposed: bool
    states: Array
    outputs: Array


class Bracket(NamedTuple):
    """No controller was found below `low`, and one below `high`, with additions at these `levels`.

    `step` is the level of the descent, which an addition that does no harm lags behind.
    """

    low: float
    high: float
    levels: Array
    step: float


class Measured(NamedTuple):
    """A controller, its `loop` with the plant as given, and the measured `norm` of that."""

    controller: Controller
    loop: System
    norm: float
    central: Central

    @property
    def speed(self) -> float:
        """The size of the controller's fastest pole."""
        return float(np.abs(np.linalg.eigvals(self.controller.system.A)).max(initial=0.0))


class Search:
    """The search for one plant, to a relative `margin`. `show` hears of each step."""

    def __init__(
        self,
        plant: Generalized,
        terms: Sequence[Terms],
        margin: float,
        tol: float,
        show: Callable[[str], object],
    ) -> None:
        self._plant, self._ratio, self._show = plant, 1 + max(RESOLUTION * margin, FINEST), show
        self._typical = plant.typical_gain()
        self.floor = NEGLIGIBLE_NORM * self._typical
        unseen, filtering = _diagnosed(plant, terms[1], tol)
        unreached, regulating = _diagnosed(plant.T, terms[0], tol)
        plant = plant._replace(unseen=unseen, unreached=unreached)
        self._deflated = plant.in_state_units(state_units(plant.system))
        self._additions = [
            *_additions(self._deflated, False, *filtering),
            *_additions(self._deflated.T, True, *regulating),
        ]
        self._brackets: list[Bracket] = []
        self._lags = np.ones(len(self._additions))

    def descend(self, enough: float = 0.0) -> list[Bracket]:
        """The least norms for ever smaller additions, until one is below `enough`."""
        if self._additions:
            Family(partial(self._bracket, enough), stride=1.0).walk(max(enough, self.floor))
        else:
            with suppress(np.linalg.LinAlgError):
                self._bracket(enough, 0.0)
        return sorted(self._brackets, key=lambda bracket: -bracket.step)

    def below(self, gamma: float) -> Measured | None:
        """The gentlest controller for `gamma`, if it works. Call `descend` first."""
        room = min(gamma / min(b.high for b in self._brackets), WIDEST_ROOM)
        count = len(self._additions)
        if room <= 1:
            return None
        # The room is shared out evenly, so that the first addition does not take it all.
        start, *allowed = gamma / room ** (1 - ADDED_SHARE * np.linspace(0, 1, count + 2)[1:])
        levels = max(
            (b for b in self._brackets if b.high <= start), key=lambda b: b.step
        ).levels.copy()
        for i in range(count):
            levels[i] = self._largest_level(levels, i, allowed[i])
        found = central(self._regularized(levels), gamma)
        with suppress(np.linalg.LinAlgError, ZeroDivisionError):
            if found is not None:
                return self._measured(found, min(RESOLUTION * (room - 1), STEADY))
        return None

    def _largest_level(self, levels: Array, i: int, gamma: float) -> float:
        """How large one addition may be while some controller stays below `gamma`."""

        def build(level: float) -> tuple[float, float]:
            tried = np.where(np.arange(len(levels)) == i, level, levels)
            works = level <= levels[i] or central(self._regularized(tried), gamma)
            return float(not works), level

        member = Family(build).gentlest(0.0)
        return max(levels[i], member.design if member else 0.0)

    def _measured(self, found: Central, slack: float) -> Measured | None:
        controller = self._plant.around_feedthrough(found.controller(self._plant.path("y", "u").D))
        loop, rounded = self._plant.rounded_loops(controller.system, 1)
        norm, moved = (peak_gain(x)[0] if is_stable(x) else np.inf for x in (loop, rounded))
        self._show(f"a controller achieves {norm:.6g}")
        allowed = max(slack, self._ratio - 1) * norm + self.floor
        steady = norm < np.inf and abs(moved - norm) <= allowed
        return Measured(controller, loop, norm, found) if steady else None

    def _regularized(self, levels: Array) -> Generalized:
        plant = self._deflated
        for level, (transposed, states, outputs) in zip(levels, self._additions, strict=True):
            side = (plant.T if transposed else plant).with_noise(level * states, level * outputs)
            plant = side.T if transposed else side
        return plant

    def _bracket(self, enough: float, step: float) -> tuple[float, Bracket]:
        """One step of the descent. Raises `LinAlgError` where rounding hides a controller."""
        earlier = min(
            (b for b in self._brackets if b.step > step), key=lambda b: b.step, default=None
        )
        levels = step * self._lags
        low, high = self._bisected(self._regularized(levels), earlier, max(self.floor, enough / 16))
        self._brackets.append(Bracket(low, high, levels, step))
        self._show(f"the least norm is {high:.6g}" + f" with additions of {step:.0e}" * bool(step))
        # An addition that plays no part in the fall stays, or it would end the descent in rounding.
        if earlier and len(levels) > 1 and high * self._ratio**2 < earlier.high:
            for lags in 1 + 9 * np.eye(len(levels)):
                if central(self._regularized(step * self._lags * lags), high * self._ratio):
                    self._lags = self._lags * lags
        return high, self._brackets[-1]

    def _bisected(
        self, plant: Generalized, earlier: Bracket | None, floor: float
    ) -> tuple[float, float]:
        """Bounds on the least norm of a regular plant. The lower is 0 if it lies below `floor`."""
        ratio = self._ratio
        high, stride = (earlier.high, ratio) if earlier else (self._upper_bound(plant), 4.0)
        if earlier and not central(plant, high * ratio):
            raise np.linalg.LinAlgError("no controller is found where one exists")
        while central(plant, high / stride):
            high, stride = high / stride, min(stride**8, 16.0)
            if high < floor:
                return 0.0, high
        low = high / stride
        while stride > ratio * (1 + ROUNDING):
            stride = float(np.sqrt(stride))
            low, high = (
                (low, high / stride) if central(plant, high / stride) else (high / stride, high)
            )
        return low, high

    def _upper_bound(self, plant: Generalized) -> float:
        """A gamma that has a controller."""
        for gamma in self._typical * 16.0 ** np.arange(20):
            if central(plant, gamma):
                return float(gamma)
        raise np.linalg.LinAlgError("no controller stabilizes the plant")


def limit(brackets: Sequence[Bracket]) -> float:
    """The least norm without additions. If it has not settled, the falls to come are estimated.

    Where rounding takes over, it can fake a level stretch. So the last two decades both count.
    """
    return min(_extrapolated(brackets[:end]) for end in range(len(brackets), 0, -1)[:2])


def _extrapolated(brackets: Sequence[Bracket]) -> float:
    low, high, *_ = brackets[-1]
    falls = -np.diff([bracket.high for bracket in brackets[-3:]])
    if not len(falls) or falls[-1] <= 2 * (high - low):
        return low
    # Falls shrink by the k-th root of 10 for a relative degree k, once they have settled.
    shrink = np.clip(falls[-1] / max(falls), 0.5, 0.8)
    return max(0.0, low - falls[-1] * shrink / (1 - shrink))


def targets(best: float, first: float, margin: float) -> Iterator[float]:
    """Values of gamma to try: the `first`, then ever farther above the `best` that is known."""
    yield first
    for step in range(40):
        yield best * (1 + max(margin, FINEST) * 2.5**step)


def _diagnosed(
    plant: Generalized, terms: Terms, tol: float
) -> tuple[Reconstruction, tuple[bool, bool]]:
    """What y gives away, and whether the filter needs noise in the states, and in the sensors.

    Stable zeros leave the equations. The slow pole of a weight is one, and a Hamiltonian matrix
    could not tell it from its mirror image.
    """
    terms = terms._replace(states=[terms.states[i] for i in plant.unseen.complement[0]])
    path, exact = plant.detectable_path(), None
    with suppress(np.linalg.LinAlgError):
        exact = solve_quietly(path, terms, tol, None)
    sound = exact and exact.has_gain and exact.rank == plant.nmeas and not exact.report.warnings
    if exact and sound and noisy_counts(exact)[0] == plant.nmeas:
        return with_stable_zeros(plant.unseen, exact), (bool(boundary_poles(exact)), False)
    singular = not (exact and sound and has_stable_gain(exact))
    with suppress(np.linalg.LinAlgError):
        noisy = plant.with_noise(np.zeros(path.order), choose_units(path).outputs)
        eased = solve_quietly(noisy.detectable_path(), terms, tol, None)
        return with_stable_zeros(plant.unseen, eased), (
            singular and bool(boundary_poles(eased)),
            singular,
        )
    return plant.unseen, (True, True)


def _additions(
    plant: Generalized, transposed: bool, process: bool, sensor: bool
) -> Iterator[Addition]:
    # The units are those of the whole path: without its zeros, a sensor may see only rounding.
    units, rest = choose_units(path := plant.path("y", "w")), plant.unseen.complement[0]
    if process:
        yield Addition(transposed, process_deviations(path, units)[rest], 0 * units.outputs)
    if sensor:
        yield Addition(transposed, np.zeros(len(rest)), units.outputs)
