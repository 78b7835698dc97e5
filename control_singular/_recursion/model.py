"""What the filter works on: stacked matrices, a prior and a record."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._linalg.arrays import EPS, Array
from .._linalg.square_root import row_norms
from .._systems.scaling import choose_units
from .._systems.system import System

# Numbers are kept between this and its inverse where their squares have to exist.
SQUARABLE = 1e140
# A level of noise or of the prior below this share of the others says nothing of a state's size.
NEGLIGIBLE_LEVEL = 1e-8
# An output matrix that changes by less than this share between samples has only been rounded.
MEANT_CHANGE = 16 * EPS

_TELLING = 256  # samples that show how fast it changes


class SampleModel(NamedTuple):
    """The model at one sample: [y; x'] = dynamics x + control u + noise w + arbitrary d."""

    dynamics: Array
    noise: Array
    control: Array
    arbitrary: Array
    sensors: int

    @property
    def A(self) -> Array:
        """The state matrix."""
        return self.dynamics[self.sensors :]

    @property
    def C(self) -> Array:
        """The output matrix."""
        return self.dynamics[: self.sensors]

    def reading(self, used: Array) -> "SampleModel":
        """The stage with only the sensors at these positions."""
        rows = np.concatenate([used, np.arange(self.sensors, len(self.dynamics))])
        dynamics, noise, control, arbitrary = (part[rows] for part in self[:4])
        return SampleModel(dynamics, noise, control, arbitrary, len(used))

    def arbitrary_outputs(self, diffuse: Array, units: Array) -> tuple[Array, Array]:
        """How `diffuse` states and the arbitrary inputs reach y, and the units there."""
        sizes = row_norms((self.arbitrary[self.sensors :] / units[:, None]).T)
        direct = self.arbitrary[: self.sensors] / np.where(sizes > 0, sizes, 1.0)
        return np.hstack([self.C @ diffuse, direct]), np.abs(self.C) @ units + row_norms(direct)


class Stacks(NamedTuple):
    """[C; A], [D; B] and [Du; Bu], with time first. A stack of one matrix serves all samples."""

    dynamics: Array
    noise: Array
    control: Array

    def take(self, entries: Array, rows: int | None = None) -> "Stacks":
        """These entries, with only their first `rows`. A stack of one stays so, and broadcasts."""
        return Stacks(*(entries_of(stack[:, :rows], entries) for stack in self))

    def at(self, entry: int) -> list[Array]:
        """The three matrices of one entry."""
        return [stack[entry if len(stack) > 1 else 0] for stack in self]


class Model:
    """A copy of the matrices of all samples, with known u, unit white w and arbitrary d.

    x' = A x + Bu u + B w + G d,  y = C x + Du u + D w + H d

    Each of the first six is one matrix, or a stack with time first. With an `index`, sample k
    uses entry ``index[k]`` of the stacks. What is reported is ``readout @ [x; u]``, or else x.
    """

    def __init__(
        self,
        A: Array,
        B: Array,
        C: Array,
        D: Array,
        Bu: Array,
        Du: Array,
        G: Array | None = None,
        H: Array | None = None,
        readout: Array | None = None,
        index: Array | None = None,
    ) -> None:
        self.sensors, self.states = m, n = C.shape[-2:]
        self.stacks = Stacks(_stacked(C, A), _compact(_stacked(D, B), m), _stacked(Du, Bu))
        self.dynamics, self.noise, self.control = self.stacks
        width = max((part.shape[1] for part in (G, H) if part is not None), default=0)
        self.arbitrary = np.vstack(
            [np.zeros((m, width)) if H is None else H, np.zeros((n, width)) if G is None else G]
        )
        self.readout = readout
        self._index = None if index is None else np.array(index, np.int64)

    @classmethod
    def of_samples(cls, models: Sequence["Model"]) -> "Model":
        """The model of a record whose samples have these models, with their first's readout."""
        if all(model is models[0] for model in models):
            return models[0]
        m, width = models[0].sensors, max(model.noise.shape[2] for model in models)
        noise = np.zeros((len(models), models[0].noise.shape[1], width))
        for own, model in zip(noise, models, strict=True):
            own[:, : model.noise.shape[2]] = model.noise[0]
        C, A = np.split(np.concatenate([model.dynamics for model in models]), [m], axis=1)
        Du, Bu = np.split(np.concatenate([model.control for model in models]), [m], axis=1)
        return cls(A, noise[:, m:], C, noise[:, :m], Bu, Du, readout=models[0].readout)

    def entries(self, start: int, stop: int) -> Array:
        """The positions of these samples in those stacks that hold more than one matrix."""
        return np.arange(start, stop) if self._index is None else self._index[start:stop]

    def at(self, sample: int) -> SampleModel:
        """The model at this sample."""
        entry = sample if self._index is None else self._index[sample]
        dynamics, noise, control = self.stacks.at(entry)
        return SampleModel(dynamics, noise, control, self.arbitrary, self.sensors)

    def sensing(self, start: int, stop: int) -> Stacks:
        """C, D and Du at these samples."""
        return self.stacks.take(self.entries(start, stop), self.sensors)

    def changes(self, length: int) -> Array:
        """For each sample but the first, whether its matrices may differ from those before."""
        return (np.diff(self.entries(0, length)) != 0) & (max(map(len, self.stacks)) > 1)

    def report(self, states: Array, inputs: Array) -> Array:
        """What is reported for these states and inputs, all as (signals, time)."""
        return states if self.readout is None else self.readout @ np.concatenate([states, inputs])


def entries_of(stack: Array, entries: Array) -> Array:
    """Some entries of a stack. A stack of one matrix stays so, and broadcasts."""
    return stack[entries] if len(stack) > 1 else stack


def collapsed(stack: Array) -> Array:
    """The stack, or only its first matrix if all are the same."""
    alike = len(stack) > 1 and (stack[1] == stack[0]).all() and (stack == stack[0]).all()
    return stack[:1].copy() if alike else stack


def side_by_side(*stacks: Array) -> Array:
    """The matrices of stacks joined along their rows. A stack of one serves all."""
    count = max(map(len, stacks))
    return np.concatenate([np.broadcast_to(s, (count, *s.shape[1:])) for s in stacks], axis=2)


def _stacked(top: Array, bottom: Array) -> Array:
    count = max(len(part) if part.ndim == 3 else 1 for part in (top, bottom))
    rows = top.shape[-2]
    stack = np.empty((count, rows + bottom.shape[-2], top.shape[-1]))
    stack[:, :rows], stack[:, rows:] = top, bottom
    return collapsed(stack)


def _compact(noise: Array, sensors: int) -> Array:
    """The same noise with no more columns than rows, but at least one for each sensor."""
    noise = noise[:, :, noise.any(axis=(0, 1))]
    if noise.shape[2] > noise.shape[1]:
        noise = np.asarray(np.linalg.qr(noise.mT, mode="r")).mT
    compact = np.zeros((*noise.shape[:2], max(noise.shape[2], sensors)))
    compact[:, :, : noise.shape[2]] = noise
    return compact


class Prior(NamedTuple):
    """x[0] = mean + factor e + diffuse d, for e of unit variance and arbitrary d."""

    mean: Array
    factor: Array
    diffuse: Array


def sample_number(sample: int) -> str:
    """How a message names a sample, unless the record has names of its own."""
    return f"sample {sample}"


@dataclass(frozen=True)
class Problem:
    """A record and its model.

    `outputs` (NaN where missing) and `inputs` are (signals, time). `state_labels` name what is
    reported. `doubts` are those that came up in reading the arguments. The last so many sensors
    are `auxiliary`: not the user's, and left out of the results and of the likelihood's constant.
    """

    model: Model
    prior: Prior
    outputs: Array
    inputs: Array
    state_labels: list[str]
    output_labels: list[str]
    tol: float
    gate: float | None = None
    doubts: Sequence[str] = ()
    sample_name: Callable[[int], str] = sample_number
    auxiliary: int = 0


class StateSizes(NamedTuple):
    """Reference sizes of the states, which keep rank decisions independent of the user's units.

    `units` balance the couplings between states. `floor` is a low guess at their spread. The
    filter measures the true spread as it goes, so a floor that is too low does little harm,
    whereas one that is too high would hide information. Diffuse variables are told apart down to
    the `resolution`, if that is finer than the tolerance.
    """

    units: Array
    floor: Array
    resolution: float


def resolution_of(C: Array, units: Array) -> float:
    """A share of the usual change in a stack of output matrices; inf if they change by rounding.

    A regressor such as Unix time changes by less than any tolerance, and still means it.
    """
    if len(C) < 2:
        return np.inf
    changes, sizes = np.abs(np.diff(C, axis=0)) @ units, np.abs(C[1:]) @ units
    meant = changes > MEANT_CHANGE * sizes
    shares = np.sort(changes[meant] / np.maximum(sizes, changes)[meant])
    return max(float(shares[len(shares) // 2]) / 16, MEANT_CHANGE) if len(shares) else np.inf


def state_sizes(model: Model, prior: Prior) -> StateSizes:
    """Sizes that suit all samples of `model`."""
    m, couplings = model.sensors, np.abs(model.dynamics).max(axis=0)
    C, A = couplings[:m], couplings[m:]
    units = coupling_units(A, C)
    levels = np.sort(np.sqrt(np.einsum("tij,tij->ti", model.noise, model.noise)), axis=0)
    levels = np.minimum(levels, SQUARABLE)  # the filter will report an overflow
    usual = levels[len(levels) // 2]
    noise = np.where(usual > 0, usual, levels[-1])

    floor = noise[m:]
    reached = 0
    while reached < (reached := int(np.count_nonzero(floor))) < len(A):
        floor = np.where(floor, floor, (A * floor).max(axis=1))  # through the dynamics
    # A state that no noise reaches is measured against the noise elsewhere, or else the prior.
    seen = C @ units
    levels = np.concatenate([floor / units, noise[:m][seen > 0] / seen[seen > 0]])
    spread = row_norms(prior.factor)
    if not levels.any():
        levels = spread / units
    level = levels[levels > NEGLIGIBLE_LEVEL * levels.max()].min() if levels.any() else 1.0
    undriven = np.where(spread > NEGLIGIBLE_LEVEL * level * units, spread, np.inf)
    floor = np.where(floor > 0, floor, np.minimum(level * units, undriven))
    return StateSizes(units, floor, resolution_of(model.dynamics[:_TELLING, :m], units))


def coupling_units(A: Array, C: Array) -> Array:
    """Units of the states in which their effects on each other and on y are alike."""
    if not len(A):
        return np.ones(0)
    return choose_units(System(A, np.zeros((len(A), 1)), C, np.zeros((len(C), 1)), True)).states
