"""`loop_margins`: how far the gain, the phase and the delay of a feedback loop may change.

Everything is read from the closed loop T = L / (1 + L). It is stable, so its response is smooth
where that of an integrating, resonant or unstable L is not. The gain k L has a closed-loop pole on
the boundary where T = 1 / (1 - k) is real, and L has the gain 1 where the real part of T is 1/2.
With several loops, a diagonal entry of T is the T of that loop while the others are closed.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import control as ct
import numpy as np
from control.exception import ControlDimension
from scipy.linalg import companion
from scipy.sparse.csgraph import breadth_first_order

from .._display import Explained
from .._errors import counted, format_names, format_number, warn
from .._linalg.arrays import EPS, Array, instability, largest
from .._linalg.eigen import BOUNDARY, STABLE, clustered_schur
from .._linalg.perturbation import perturbations, perturbed
from .._linalg.tolerances import DEFAULT_TOL, PERTURBATION, ROUNDING
from .._models.systems import arrays_of, as_statespace
from .._plotting.margins import LoopCurve, plot_margins
from .._systems.connections import closed_loop, static
from .._systems.frequencies import BoundaryResponse
from .._systems.norms import balanced, peak_gain
from .._systems.system import System

# Each round cuts the interval around a crossing to a sixteenth. Interpolation does the rest.
CROSSING_ROUNDS = 5
# A warning comes if the rounding of L's own entries can move T by more than this.
DOUBTFUL_RESPONSE = 1e-2
# The plot reaches this factor beyond the outermost frequency that sets a margin.
PLOTTED_REACH = 30
# A gain limit beyond this factor would squeeze the rest of the plot, and is left out of it.
PLOTTED_FACTOR = 1e6


class _Details(NamedTuple):
    """What the summary and the plot need beyond the margins. Frequencies are in rad/s."""

    dt: Any
    verdict: str
    T: System | None = None
    gain_frequencies: tuple[float, float] = (np.nan, np.nan)
    peak_frequency: float = np.nan


@dataclass(frozen=True, repr=False, eq=False)
class LoopMargins(Explained):
    """What `loop_margins` returns. With several loops, each margin is the worst of any one loop.

    A loop that is not stable has no margins: its gain range is (1, 1), its phase and delay margins
    are 0, and its peak is infinite.

    Attributes
    ----------
    stable : bool
        Whether every pole of the closed loop is stable, hidden ones too.
    gain_range : (float, float)
        The least and the greatest factor on L between which the loop stays stable. They are 0 and
        inf where there is no such limit.
    phase_margin : float
        The least phase lag or lead, in degrees, that makes the loop unstable. It is inf if the
        gain of L never crosses 1.
    crossover : float
        The frequency in rad/s at which that happens, or NaN.
    delay_margin : float
        The least added delay, in seconds, that makes the loop unstable.
    peak_sensitivity : float
        The greatest gain of 1 / (1 + L). Its reciprocal is the distance of L from -1.
    loops : dict of str to LoopMargins
        With several loops, the margins of each while the others stay closed, under the names of
        L's inputs. It is empty for a single loop.

    Examples
    --------
    >>> import control as ct
    >>> import control_singular as cs
    >>> margins = cs.loop_margins(ct.tf(4, [1, -1]))
    >>> margins.stable, round(margins.gain_range[0], 6), round(margins.phase_margin, 1)
    (True, 0.25, 75.5)
    """

    stable: bool
    gain_range: tuple[float, float]
    phase_margin: float
    crossover: float
    delay_margin: float
    peak_sensitivity: float
    loops: dict[str, "LoopMargins"]
    _details: _Details = field(kw_only=True)

    def plot(self, *, ax: Any = None, title: str | None = None) -> ct.ControlPlot:
        """Draw the Bode diagram of L with the margins and the sensitivity, a column for each loop.

        Parameters
        ----------
        ax : array of matplotlib.axes.Axes, optional
            Where to draw, in two rows; a new figure by default.
        title : str, optional
            The figure's title.

        Returns
        -------
        control.ControlPlot

        Examples
        --------
        >>> import control as ct
        >>> import control_singular as cs
        >>> plot = cs.loop_margins(ct.tf([40, 80], [1, 9, -10, 0])).plot()
        """
        loops = self.loops or {"": self}
        return plot_margins([loop._curve(name) for name, loop in loops.items()], ax, title)

    def _curve(self, name: str) -> LoopCurve:
        dt, verdict, T, gain_frequencies, peak_frequency = self._details
        if T is None:
            raise ValueError(f"there is nothing to plot: the loop is {verdict}")
        response, step = BoundaryResponse(T), float(dt or 1)
        limits = [
            (frequency, factor)
            for frequency, factor in zip(gain_frequencies, self.gain_range, strict=True)
            if frequency >= 0 and 1 / PLOTTED_FACTOR < factor < PLOTTED_FACTOR
        ]
        marks = np.array([self.crossover, peak_frequency, *(limit[0] for limit in limits)])
        span = marks[(marks > 0) & (marks < np.inf)]
        if not self.crossover > 0:
            span = np.r_[span, np.abs(response.poles()) / step]
        span = span[span > 0] if span.any() else np.ones(1)
        high = min(span.max() * PLOTTED_REACH, np.pi / step if dt else np.inf)
        low = min(span.min(), high) / PLOTTED_REACH
        omega = np.r_[np.geomspace(low, high, 600), response.grid(response.poles()) / step, marks]
        omega = np.unique(omega[(omega >= low) & (omega <= high)])
        return LoopCurve(
            name or ("" if self.peak_sensitivity < np.inf else "not stable"),
            omega,
            response(omega * step)[:, 0, 0],
            limits,
            (self.crossover, self.phase_margin),
            self.peak_sensitivity,
        )

    def _explain(self) -> tuple[str, list[tuple[str, str]]]:
        dt, verdict, _, _, peak_frequency = self._details
        title = f"Loop margins: {verdict}"
        if self.peak_sensitivity == np.inf:
            return title, []
        with np.errstate(divide="ignore"):
            (low, high), (down, up) = self.gain_range, 20 * np.log10(self.gain_range)
        delay = f"{self.delay_margin:.3g} s"
        if dt and self.delay_margin < np.inf:
            samples = f"{round(self.delay_margin / dt, 2):g} samples"
            delay = samples if dt is True else f"{delay} ({samples})"
        lines = [
            ("Gain range", f"{low:.3g} to {high:.3g} times ({down:.1f} to {up:+.1f} dB)"),
            ("Phase margin", f"{self.phase_margin:.3g} degrees{_at(self.crossover, dt)}"),
            ("Delay margin", delay),
            ("Peak sensitivity", f"{self.peak_sensitivity:.3g}{_at(peak_frequency, dt)}"),
        ]
        for name, loop in self.loops.items():
            row = "gain {:.3g} to {:.3g}, ".format(*loop.gain_range)
            row += f"phase {loop.phase_margin:.3g}, delay {loop.delay_margin:.3g}, "
            lines.append((f"Loop {name}", f"{row}peak {loop.peak_sensitivity:.3g}"))
        return title + f"; the worst of {len(self.loops)} loops" * bool(self.loops), lines


def _at(frequency: float, dt: Any) -> str:
    unit = "rad/sample" if dt is True else "rad/s"
    return f" at {frequency:.3g} {unit}" if np.isfinite(frequency) else ""


def loop_margins(L: Any) -> LoopMargins:
    """The gain, phase and delay margins of a loop, and the peak of its sensitivity.

    The loop gain L is closed with **negative** feedback, as by ``ct.feedback(L)``. It may be
    unstable, cross the gain 1 several times, or be sampled very fast.

    Parameters
    ----------
    L : StateSpace, TransferFunction or DescriptorSystem
        The loop gain, with as many outputs as inputs. For the plant G and the feedback u = K y of
        `h2syn` or `matlab.lqg`, it is ``-K * G`` at the plant's input and ``-G * K`` at its
        output. Multiply sampled systems in state space: their polynomials lose many digits.

    Returns
    -------
    LoopMargins
        It prints a summary, and has a method ``plot``.

    Warns
    -----
    AccuracyWarning
        If rounding in the last digits of L's entries can change the verdict on stability, or move
        the closed loop's response by 1%.

    Notes
    -----
    With several loops, each is opened while the others stay closed. Changes in several loops at
    once can be worse than any of these margins suggests.

    A state that the loop cannot reach or cannot see, such as a constant load in the plant's model,
    makes `stable` false if it does not decay. So does such a pole that a zero cancels. If the zero
    entries of L's matrices, or a common factor of its polynomials, show that it takes no part in
    the loop, the margins of the rest are still given, and the summary names it.

    Examples
    --------
    An unstable plant needs enough gain, as well as not too much:

    >>> import control as ct
    >>> import control_singular as cs
    >>> s = ct.tf("s")
    >>> cs.loop_margins(300 / (s - 1) / (s + 10) ** 2)
    Loop margins: stable
      Gain range:       0.333 to 5.4 times (-9.5 to +14.6 dB)
      Phase margin:     39.7 degrees at 2.62 rad/s
      Delay margin:     0.264 s
      Peak sensitivity: 1.73 at 3.92 rad/s
    """
    given, L = L, as_statespace(L, "L")
    count = L.ninputs
    if L.noutputs != count or not count:
        raise ControlDimension(
            f"L must have as many outputs as inputs, one for each loop, but it has "
            f"{counted(L.noutputs, 'output')} and {counted(count, 'input')}. Leave out the "
            "setpoints of the controller and the noise inputs of the plant."
        )
    try:
        T = _closed(arrays_of(L))
    except ZeroDivisionError:
        return _without_margins(_Details(L.dt, "not well posed, since 1 + L vanishes at infinity"))
    each = [T.replace(B=T.B[:, [i]], C=T.C[[i]], D=T.D[[i]][:, [i]]) for i in range(count)]
    _warn_of_rounding(given, L, T)
    if fault := _worst_pole(T.A, T.discrete):
        loops = [_without_margins(_Details(L.dt, f"not stable, with {fault}", one)) for one in each]
    else:
        fault = _hidden_fault(given, L)
        verdict = f"stable but for {fault}" if fault else "stable"
        loops = [_margins(one, not fault, L.dt, verdict) for one in each]
    return loops[0] if count == 1 else _worst(dict(zip(L.input_labels, loops, strict=True)))


def _closed(L: System) -> System:
    """T, balanced, without the states that lie outside the loop."""
    A, B, C, D, discrete = L.project(np.eye(L.order)[:, _in_loop(L)])
    twice = System(A, np.tile(B, 2), np.tile(C, (2, 1)), np.tile(D, (2, 2)), discrete)
    return balanced(closed_loop(twice, static(-np.eye(len(D)), discrete)))


def _in_loop(system: System) -> Array:
    """Which states lie on a path of nonzero entries from an input to an output."""
    A, B, C, _, _ = system
    links = np.block([[A != 0, B.any(axis=1)[:, None]], [C.any(axis=0), np.zeros(1, bool)]])
    ahead, behind = (breadth_first_order(1.0 * M, len(A))[0] for M in (links, links.T))
    return np.isin(np.arange(len(A)), np.intersect1d(ahead, behind))


def _hidden_fault(given: Any, L: ct.StateSpace) -> str:
    """Words for a pole that does not decay and that takes no part in the loop, if there is one."""
    outside = ~_in_loop(arrays_of(L))
    if fault := _worst_pole(L.A[outside][:, outside], bool(L.dt)):
        names = [label for label, out in zip(L.state_labels, outside, strict=True) if out]
        return f"{fault}, in states outside the loop ({format_names(names)})"
    if isinstance(given, ct.TransferFunction) and given.issiso():
        closed = np.polyadd(given.num[0][0], given.den[0][0])
        if len(closed) > L.nstates + 1 and (fault := _worst_pole(companion(closed), bool(L.dt))):
            return f"{fault}, which a zero of L cancels"
    return ""


def _worst_pole(A: Array, discrete: bool) -> str:
    """Words for the least stable eigenvalue, or none if all are clear of the boundary."""
    spectrum = clustered_schur(A, discrete, EPS * float(np.abs(A).sum(axis=0).max(initial=0.0)))
    if spectrum.is_stable:
        return ""
    distances = instability(spectrum.eigenvalues, discrete)
    worst = np.where(spectrum.sides != STABLE, distances, -np.inf).argmax()
    where = " on the boundary" * int(spectrum.sides[worst] == BOUNDARY)
    return f"a pole at {format_number(spectrum.eigenvalues[worst])}{where}"


def _without_margins(details: _Details) -> LoopMargins:
    return LoopMargins(False, (1.0, 1.0), 0.0, np.nan, 0.0, np.inf, {}, _details=details)


def _margins(T: System, stable: bool, dt: Any, verdict: str) -> LoopMargins:
    """The margins of one loop, from its stable T."""
    response, step = BoundaryResponse(T), float(dt or 1)
    frequencies, values, blur = _crossings(response, np.imag, response.part_roots(-1, 0.0))
    ends = np.array([0.0, np.pi][: 1 + T.discrete])
    frequencies, values = np.r_[frequencies, ends], np.r_[values, response(ends)[:, 0, 0]].real
    blur = np.r_[blur, PERTURBATION * response.errors(ends)[:, 0, 0]]
    if not T.discrete:
        frequencies, values = np.r_[frequencies, np.inf], np.r_[values, T.D[0]]
        blur = np.r_[blur, 0.0]
    last, blur = values[-1], np.maximum(blur, ROUNDING)
    # T is 1 at a pole of L and 0 at a zero, which stand for the factors 0 and inf.
    limits = []
    for beyond, none in ((values > 1 + blur, 0.0), (values < -blur, np.inf)):
        at = np.argmax(np.abs(values) * beyond)
        limits.append(
            (1 - 1 / values[at], frequencies[at] / step) if beyond[at] else (none, np.nan)
        )
    (low, low_at), (high, high_at) = limits

    omega, values, _ = _crossings(response, lambda v: v.real - 0.5, response.part_roots(1, 0.5))
    lags, omega = np.angle(values / (values - 1)), omega / step
    phase, crossover = min(zip(np.abs(lags), omega, strict=True), default=(np.inf, np.nan))
    delay = np.min(lags % (2 * np.pi) / omega, initial=np.inf)
    if last >= 0.5:  # L keeps a gain of 1 or more to the end, where the least delay turns it round
        delay = min(delay, step * T.discrete)

    peak, peak_at = peak_gain(T.replace(C=-T.C, D=1 - T.D))
    details = _Details(dt, verdict, T, (low_at, high_at), peak_at / step)
    gains, phase = (float(low), float(high)), float(np.degrees(phase))
    return LoopMargins(
        stable, gains, phase, float(crossover), float(delay), peak, {}, _details=details
    )


def _crossings(
    response: BoundaryResponse, part: Callable[[Array], Array], roots: Array
) -> tuple[Array, Array, Array]:
    """The frequencies at which this `part` of the values changes sign; the values; their errors.

    The `roots` of its pencil show where two crossings may lie too close together for the grid.
    """
    near = np.unique(np.abs(roots.imag))
    near = np.r_[np.sqrt(near[1:] * near[:-1]), near[:1] / 2, near[-1:] * 2]
    grid = np.union1d(response.grid(response.poles()), near)
    grid = grid[grid <= np.pi] if response.discrete else grid
    parts = part(response(grid)[:, 0, 0])
    signed = np.abs(parts) > PERTURBATION * response.errors(grid)[:, 0, 0]
    grid, signs = grid[signed], np.sign(parts[signed])
    at = np.flatnonzero(signs[1:] != signs[:-1])
    if not len(at):
        return grid[:0], grid[:0], grid[:0]
    ends, rows = np.array([grid[at], grid[at + 1]]), np.arange(len(at))
    for _ in range(CROSSING_ROUNDS):
        fine = np.linspace(ends[0], ends[1], 17)
        values = response(fine.ravel()).reshape(fine.shape)
        past = 1 + np.argmax(part(values[1:]) * signs[at] <= 0, axis=0)
        ends, values = fine[[past - 1, past], rows], values[[past - 1, past], rows]
    before, after = np.abs(part(values))
    share = before / np.maximum(before + after, np.finfo(float).tiny)
    frequencies, change = ends[0] + share * (ends[1] - ends[0]), values[1] - values[0]
    blur = np.abs(change) + PERTURBATION * response.errors(frequencies)[:, 0, 0]
    return frequencies, values[0] + share * change, blur


def _warn_of_rounding(given: Any, L: ct.StateSpace, T: System) -> None:
    """Warn if the last digits of the user's entries decide the loop's response or its stability."""
    response = BoundaryResponse(T)
    # Close to a pole on the boundary any response is in doubt, and the verdict says so.
    speeds = np.abs(response.poles())
    grid = 0.99 * response.grid(-speeds[speeds > DEFAULT_TOL * largest(speeds)])[1:]
    values, growth, worst, shift = _diagonal(response(grid)), _growth(T), 0.0, 0.0
    for moved in map(_closed, _perturbed_loops(given, L)):
        if moved.order != T.order:  # a factor that cancelled no longer does
            continue
        change = np.abs(_diagonal(BoundaryResponse(moved)(grid)) - values)
        worst = max(worst, largest(change / np.maximum(np.abs(values), 1.0)))
        shift = max(shift, abs(_growth(moved) - growth))
    if shift > max(abs(growth) / 2, DEFAULT_TOL * largest(T.A)):
        effect = f"poles by {shift:.1e}, so that even its stability is in doubt"
    elif worst > DOUBTFUL_RESPONSE:
        effect = f"response by {worst:.1e}, and the margins with it"
    else:
        return
    warn(
        f"rounding in the last digits of L's entries can move the closed loop's {effect}. If L is "
        "a sampled transfer function, convert the plant and the controller with ct.ss before "
        "sampling and multiplying them."
    )


def _perturbed_loops(given: Any, L: ct.StateSpace) -> Iterator[System]:
    """L with its entries moved in their last digits; for a transfer function, its coefficients."""
    if not isinstance(given, ct.TransferFunction):
        for A, B, C, D in perturbations(arrays_of(L).matrices, 2):
            yield System(A, B, C, D, bool(L.dt))
        return
    rng = np.random.default_rng(0)
    for _ in range(2):
        moved = [[[perturbed(p, rng) for p in row] for row in P] for P in (given.num, given.den)]
        yield arrays_of(as_statespace(ct.tf(*moved, given.dt), "L"))


def _diagonal(values: Array) -> Array:
    return values.diagonal(axis1=1, axis2=2)


def _growth(T: System) -> float:
    return float(instability(np.linalg.eigvals(T.A), T.discrete).max()) if T.order else -1.0


def _worst(loops: dict[str, LoopMargins]) -> LoopMargins:
    """Each margin at its worst over the `loops`."""
    each = loops.values()
    lows, highs = zip(*(loop.gain_range for loop in each), strict=True)
    peaking = max(each, key=lambda loop: loop.peak_sensitivity)
    lagging = min(each, key=lambda loop: loop.phase_margin)
    return replace(
        peaking,
        gain_range=(max(lows), min(highs)),
        phase_margin=lagging.phase_margin,
        crossover=lagging.crossover,
        delay_margin=min(loop.delay_margin for loop in each),
        loops=loops,
    )
