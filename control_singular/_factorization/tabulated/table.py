"""A shaping filter for a spectrum that is given as a table: the route, its check and its report."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import control as ct
import numpy as np

from ..._display import Explained
from ..._errors import counted
from ..._linalg.arrays import Array
from ..._models.checks import whole_number
from ..._models.systems import statespace
from ..._systems.response import on_boundary
from ..._systems.system import System
from .bands import Axis, Bands, around
from .coherence import few_segments, independent_signals, table_ranks
from .magnitude_fit import LogTable
from .matrix_fit import MatrixTable
from .reading import DB, biased_ends, is_estimate, log_levels, power_limits, read_table
from .search import (
    FINAL_EFFORT,
    SEARCH_EFFORT,
    TABLE_EXACT_DB,
    TABLE_POOR_DB,
    TABLE_RANGE_DB,
    Fit,
    is_scatter,
    select,
)

# A variance that is off by more than this share, or 7% in a standard deviation, draws a warning.
POWER_POOR = 0.14


@dataclass(frozen=True, repr=False, eq=False)
class TableReport(Explained):
    """The ``report`` of a spectrum from `SpectralDensity.from_samples`.

    Attributes
    ----------
    omega, values : ndarray
        The table, by rising frequency, which is the last axis.
    errors : ndarray
        The fit over the table at each frequency, in dB. NaN where a value was left out. For
        several signals, that of the combination of them which is fitted worst.
    order : int
        The number of states of the shaping filter.
    misfit, rms_misfit : float
        The largest magnitude of `errors`, and their root mean square.
    """

    omega: Array
    values: Array
    errors: Array
    order: int
    _reason: str
    _notes: Sequence[tuple[str, str]]

    @property
    def misfit(self) -> float:
        """The largest error, in dB."""
        return float(np.nanmax(np.abs(self.errors)))

    @property
    def rms_misfit(self) -> float:
        """The root mean square of the errors, in dB."""
        return float(np.sqrt(np.nanmean(self.errors**2)))

    def _frequencies(self, poles: Array, dt: Any) -> Array:
        """Where to draw the fit: across the table, between its points, and at the resonances."""
        steps = np.linspace(0, len(self.omega) - 1, 600)
        peaks = np.angle(poles) / dt if dt else poles.imag
        omega = np.r_[self.omega, np.interp(steps, range(len(self.omega)), self.omega)]
        omega = np.union1d(omega, peaks[(peaks > omega.min()) & (peaks < omega.max())])
        return omega[omega >= self.omega[self.omega > 0][0]]

    def _explain(self) -> tuple[str, list[tuple[str, str]]]:
        band = f"omega = {self.omega[0]:.4g} to {self.omega[-1]:.4g}"
        return "Fit to a tabulated spectrum", [
            ("table", f"{counted(len(self.omega), 'value')}, {band}"),
            ("order", f"{self.order} ({self._reason})"),
            ("misfit", f"{self._worst()}; {self.rms_misfit:.2g} dB rms"),
            *self._notes,
        ]

    def _worst(self) -> str:
        where = self.omega[np.nanargmax(np.abs(self.errors))]
        return f"up to {self.misfit:.3g} dB, at omega = {where:.4g}"


class _Found(NamedTuple):
    """The table as fitted, the fit, the factor by which its power is low, and its `Selection`."""

    table: LogTable | MatrixTable
    fit: Fit
    bias: float
    reason: str
    follows: bool


def fit_table(
    omega: Any,
    values: Any,
    dt: Any,
    order: int | None,
    dynamic_range: float | None,
    rank: int | None,
) -> tuple[ct.StateSpace, TableReport, list[str]]:
    """A stable filter whose spectrum fits the table, its report, and any doubts."""
    omega, given, dt, labels = read_table(omega, values, dt)
    kept, copies = independent_signals(given)
    powers = given.real.diagonal(axis1=1, axis2=2)[:, kept]
    ends = biased_ends(omega, (powers ** (1 / len(kept))).prod(axis=1))
    axis, values = Axis(omega[~ends], float(dt or 0)), given[np.ix_(~ends, kept, kept)]
    order = None if order is None else whole_number(order, "order", 0)
    _check_options(order, dynamic_range, len(np.unique(axis.omega[values.any(axis=(1, 2))])))
    estimated = is_estimate(omega, powers)
    ranks, notes = table_ranks(values, rank, estimated)

    least, most = power_limits(powers, ends)

    def bands_for(depth: float | None) -> Bands:
        floors = np.exp([log_levels(row, depth)[0] for row in powers.T]).T
        return Bands(axis, omega, least, np.maximum(most, floors))

    def searched(depth: float | None) -> _Found:
        scalar = len(kept) == 1
        table = LogTable(axis, values, depth) if scalar else MatrixTable(axis, values, depth, ranks)
        return _search(table, axis, bands_for(depth) if estimated else None, order)

    found, depth = searched(dynamic_range), dynamic_range
    # Tails that fall faster than any power, as those of sea waves do, would take all the states.
    if depth is None and not found.follows and DB * found.table.span > TABLE_RANGE_DB:
        top = searched(TABLE_RANGE_DB)
        found, depth = (top, TABLE_RANGE_DB) if top.fit.rms < found.fit.rms / 2 else (found, None)

    table, fit, bias, reason, follows = found
    system = axis.unwarped(table.system(fit))
    response, errors = _response(system, axis.omega, axis.dt), np.full(len(omega), np.nan)
    errors[~ends] = DB * table.errors(np.sqrt(bias) * response)
    lost = DB * np.abs(table.errors(response) - fit.errors[-len(response) :]).max()
    system = system.replace(C=np.sqrt(bias) * system.C, D=np.sqrt(bias) * system.D)
    power_doubts = list[str]()
    if estimated:
        note, power_doubts = _variance_check(system, bands_for(depth))
        notes.append(note)
    elif system.order and np.sqrt(np.nanmean(errors**2)) > TABLE_EXACT_DB:
        power_doubts = _hidden_peaks(system, bands_for(depth))
    system = system.replace(C=copies @ system.C, D=copies @ system.D)
    notes += _notes(system, omega[ends], int(table.bounds.sum()), depth)
    shown = given[:, 0, 0] if len(copies) == 1 else np.moveaxis(given, 0, 2)
    report = TableReport(omega, shown, errors, system.order, reason, notes)
    doubts = few_segments(values) if estimated else []
    if depth != dynamic_range:
        doubts.append(
            "no fit follows the table over its whole range, so only the values within "
            f"{depth:g} dB of the peak were fitted. Set dynamic_range to choose."
        )
    if lost > TABLE_POOR_DB:
        doubts.append(
            f"the fit misses the table by {report._worst()}: a state-space model in double "
            "precision does not hold values so far below the peak. Set dynamic_range."
        )
    elif order is None and not follows:
        doubts.append(
            f"the fit of order {system.order} misses the table by {report._worst()}. A rational "
            "spectrum cannot follow jumps, and needs several values for each bend, peak or tone."
        )
    return statespace(system, dt, outputs=labels), report, doubts + power_doubts


def _check_options(order: int | None, dynamic_range: Any, points: int) -> None:
    if order is not None and 2 * order + 1 > points:
        raise ValueError(
            f"order={order} needs positive values at {2 * order + 1} frequencies or more, and the "
            f"table has {points}"
        )
    if dynamic_range is not None and not (
        isinstance(dynamic_range, Real) and float(dynamic_range) > 0
    ):
        raise ValueError(f"dynamic_range must be a positive number of dB; got {dynamic_range!r}")


def _search(
    table: LogTable | MatrixTable, axis: Axis, bands: Bands | None, order: int | None
) -> _Found:
    """The fit of the chosen order. With `bands`, each candidate must keep the table's power."""

    def held(fit: Fit) -> Bands | None:
        return bands.divided(_bias(fit)) if bands else None

    def finished(fit: Fit) -> Fit:
        return fit if axis.dt else table.rolled_off(fit, held(fit))

    fits = (table.polished(fit, SEARCH_EFFORT, held(fit)) if bands else fit for fit in table.fits())
    chosen, reason, follows = select(fits, finished, order, int((~table.bounds).any(axis=1).sum()))
    fit = table.polished(chosen, FINAL_EFFORT, held(chosen))
    if order is None:
        # It is the fit as it is returned that must be close, or leave only scatter.
        follows = DB * np.abs(fit.errors).max() <= TABLE_POOR_DB or (follows and is_scatter(fit))
    return _Found(table, fit, _bias(chosen if bands else fit), reason, follows)


def _bias(fit: Fit) -> float:
    """The table's power over the fit's. The logarithm of an estimate is low by up to 2.5 dB."""
    return float(np.mean(fit.ratios[fit.errors != 0])) if is_scatter(fit) else 1.0


def _response(system: System, omega: Array, dt: float) -> Array:
    return np.array([system.at(point) for point in on_boundary(omega * (dt or 1), bool(dt))])


def _band_powers(system: System, bands: Bands) -> tuple[Array, Array, Array]:
    """The filter's power in each band, what of it shows at the table's points, and its poles."""
    poles, dt = np.linalg.eigvals(system.A) + 0j, bands.axis.dt
    rates = np.log(poles[poles != 0]) / dt if dt else poles
    nodes, weights = bands.quadrature(rates)
    values = np.sum(np.abs(_response(system, nodes, dt)) ** 2, axis=2)
    return weights @ values, bands.weights @ values[np.searchsorted(nodes, bands.omega)], rates


def _variance_check(system: System, bands: Bands) -> tuple[tuple[str, str], list[str]]:
    """A note on the filter's variances against an estimate's, and a doubt if one is off."""
    variances, most = _band_powers(system, bands)[0].sum(axis=0), bands.ceilings.sum(axis=0)
    ratios = variances / bands.powers.sum(axis=0)
    note = "variance", ", ".join(f"{ratio:.2f}" for ratio in ratios) + " times the table's"
    worst = np.abs(ratios - 1).argmax()
    if abs(ratios[worst] - 1) <= POWER_POOR:
        return note, []
    cause = "It needs more states."
    if ratios[worst] > 1 and variances[worst] < (1 + POWER_POOR) * most[worst]:
        cause = (
            "The rest lies where the table does not fix it: below its dynamic range, or in its "
            "lowest bins, which lose power if the mean is removed. Longer segments resolve those."
        )
    return note, [
        f"over the table's band, the fit of order {system.order} has {ratios[worst]:.2f} times "
        f"the table's variance. {cause}"
    ]


def _hidden_peaks(system: System, bands: Bands) -> list[str]:
    """A doubt if the filter has power between the table's points that those do not show."""
    whole, seen, rates = _band_powers(system, bands)
    hidden = (np.abs(whole - seen) / np.maximum(around(seen), np.finfo(float).tiny)).max(axis=1)
    if hidden.max() <= POWER_POOR:
        return []
    peak = rates[np.abs(rates - 1j * bands.centres[hidden.argmax()]).argmin()].imag
    return [
        f"the fit peaks at omega = {peak:.4g}, so sharply that the table does not resolve it. The "
        "variance may be far off: give more values there."
    ]


def _notes(
    system: System, left_out: Array, bounds: int, dynamic_range: float | None
) -> list[tuple[str, str]]:
    notes = []
    if len(left_out):
        where = ", ".join(f"{omega:.4g}" for omega in left_out)
        notes.append(("left out", f"omega = {where}, where the table drops as estimates do"))
    if bounds:
        depth = f" or more than {dynamic_range:g} dB below the peak" if dynamic_range else ""
        notes.append(("upper bounds", f"for {counted(bounds, 'value')} at zero{depth}"))
    if not system.discrete and system.D.any():
        level = ", ".join(f"{power:.3g}" for power in np.sum(system.D**2, axis=1))
        notes.append(("white part", f"the fit levels off at {level}, so its variance is infinite"))
    return notes
