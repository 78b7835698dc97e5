"""A table of a spectrum as the user gave it: its checks, and what kind of table it is."""

from numbers import Real
from typing import Any

import control as ct
import numpy as np
from control.exception import ControlDimension

from ..._linalg.arrays import EPS, Array
from ..._models.checks import check_sampling_time, plain_number, real_array
from .bands import half_angles

DB = 10 / np.log(10)  # decibels in one unit of the natural logarithm of a power
# Frequencies whose steps differ by less than this share are the bins of an estimate.
TABLE_EVEN_STEPS = 1e-2
# An end bin that was not doubled is half its neighbour. The line is drawn midway to equality.
TABLE_END_DROP = 0.75
# With the mean of each segment removed, the spectrum at the first two bins may be so many times the
# second bin's value. That allows for a Hann window and a corner frequency down to that bin.
MEAN_REMOVAL = (2.5, 1.5)
# How far below its neighbours, in dB, a zero of the table asks the fit to pass.
TABLE_ZERO_DB = 20.0
# The fourth differences of an estimate exceed this multiple of the second. It is 3.4 for white
# noise, 0.5 with fourfold zero padding, and 0.1 for a wave of 20 points.
ESTIMATE_ROUGHNESS = 0.3
# A coherence may be off by this much if the table was typed with four digits.
TYPED_COHERENCE = 2e-3


def read_table(omega: Any, values: Any, dt: Any) -> tuple[Array, Array, Any, list[str] | None]:
    """The rising frequencies, the values as (frequencies, m, m), the timebase, and the names."""
    dt = plain_number(dt)
    if dt is not None and not (isinstance(dt, Real) and dt == 0):
        dt = check_sampling_time(dt)
    label = None
    if isinstance(omega, ct.FrequencyResponseData):
        if values is not None:
            raise TypeError("a FrequencyResponseData holds the values, so leave values out")
        if dt and omega.dt and dt is not True and omega.dt is not True and dt != omega.dt:
            raise ValueError(f"dt={dt} differs from the FrequencyResponseData's dt={omega.dt}")
        dt = (omega.dt or dt) if dt is True or not dt else dt
        label, values, omega = omega.output_labels, omega.frdata, omega.omega
    elif values is None:
        raise TypeError("give omega and values, or a FrequencyResponseData")
    omega = real_array(omega, "omega")
    if omega.size != max(omega.shape, default=0):
        raise ControlDimension(f"omega must be a vector, but has shape {omega.shape}")
    omega = omega.ravel()
    _check_frequencies(omega, dt)
    values = _read_values(values, omega)
    rising = np.argsort(omega, kind="stable")
    return omega[rising], values[rising], dt, label


def _check_frequencies(omega: Array, dt: Any) -> None:
    if omega.min(initial=0.0) < 0:
        raise ValueError(
            f"omega holds the negative frequency {omega.min():.6g}. The spectrum of a real signal "
            "is even, so give the half of a two-sided table with omega >= 0."
        )
    # Single precision rounds pi up.
    if dt and omega.max(initial=0.0) * dt > np.pi * (1 + np.finfo(np.float32).eps):
        raise ValueError(
            f"omega reaches {omega.max():.6g}, above the Nyquist frequency pi / dt = "
            f"{np.pi / dt:.6g}. It is in radians per unit of time: check dt, or cut the table."
        )
    if not np.any((omega > 0) & (half_angles(omega * dt)[1] > 0 if dt else True)):
        below = " and below the Nyquist frequency" if dt else ""
        raise ValueError(f"omega must hold a frequency above 0{below}")


def _read_values(values: Any, omega: Array) -> Array:
    if np.ma.isMaskedArray(values):
        values = np.where(values.mask, np.nan, values.data)
    try:
        values = np.asarray(values, dtype=complex)
    except (TypeError, ValueError):
        raise TypeError(
            f"values must be an array of numbers; got {type(values).__name__}"
        ) from None
    values = _matrices(values, len(omega))
    size, finite = values.shape[1], np.where(np.isfinite(values), values, 0)
    powers = finite.real.diagonal(axis1=1, axis2=2)
    rounding = np.sqrt(EPS) * np.abs(powers) + len(omega) * EPS * np.abs(powers).max(axis=0)
    diagonal = np.eye(size, dtype=bool)
    complex_power = diagonal & (np.abs(finite.imag) > rounding[:, None])
    faults = [
        (~np.isfinite(values), "finite", "Leave that frequency out."),
        (complex_power, "real", "The spectrum of a response W is abs(W)**2, or W @ W.conj().T."),
        (diagonal & (finite.real < 0), "nonnegative", "For a table in dB, give 10**(values / 10)."),
    ]
    for wrong, quality, remedy in faults:
        if wrong.any():
            k, i, j = np.argwhere(wrong)[0]
            value = values[k, i, j] if quality == "real" else values[k, i, j].real
            where = f"values[{k}]" if size == 1 else f"entry ({i}, {j}) of values"
            raise ValueError(
                f"a spectral density is {quality}, but {where} is {value:.6g}, at the "
                f"frequency omega = {omega[k]:.6g}. {remedy}"
            )
    if not values.any():
        raise ValueError("values are all zero, so there is no spectrum to fit")
    if size == 1:
        return values.real
    _check_coherence(values, omega, np.sqrt(powers + EPS * powers.max(axis=0)))
    return (values + values.conj().mT) / 2


def _matrices(values: Array, count: int) -> Array:
    """The values as (frequencies, m, m). The frequency is the last axis, or else the first."""
    if values.size == count and count in values.shape:
        return values.reshape(count, 1, 1)
    if values.ndim == 3 and values.shape == (len(values), len(values), count):
        return np.moveaxis(values, 2, 0)
    if values.ndim == 3 and values.shape == (count, values.shape[2], values.shape[2]):
        return values
    raise ControlDimension(
        f"values must hold one number, or one square matrix, for each of the {count} frequencies, "
        f"but has shape {values.shape}. For the signals in the rows of y, the matrices come from "
        "scipy.signal.csd(y[None, :], y[:, None])."
    )


def _check_coherence(values: Array, omega: Array, deviations: Array) -> None:
    """Refuse matrices that are not Hermitian and semidefinite, to the digits of a typed table."""
    deviations = np.where(deviations > 0, deviations, np.finfo(float).tiny ** 0.25)
    coherence = values / deviations[:, :, None] / deviations[:, None]
    asymmetry = np.abs(coherence - coherence.conj().mT)
    if asymmetry.max() > TYPED_COHERENCE:
        k, i, j = np.unravel_index(asymmetry.argmax(), asymmetry.shape)
        raise ValueError(
            f"a matrix of cross-spectra is Hermitian, but at omega = {omega[k]:.6g} entry "
            f"({i}, {j}) of values is not the conjugate of entry ({j}, {i})"
        )
    lowest = np.linalg.eigvalsh(coherence)[:, 0]
    if lowest.min() < -TYPED_COHERENCE:
        raise ValueError(
            f"a matrix of cross-spectra is positive semidefinite, but at omega = "
            f"{omega[lowest.argmin()]:.6g} the cross terms of values are too large for its "
            "diagonal. Estimate all entries with the same window, segments and scaling."
        )


def biased_ends(omega: Array, values: Array) -> Array:
    """A mask of the end bins of an evenly spaced table, where they drop abruptly.

    A one-sided estimate does not double its first and last bin, and removing the mean of each
    segment lowers the first two. A fit would spend states on notches there.
    """
    ends = np.zeros(len(omega), dtype=bool)
    steps = np.diff(omega)
    if len(omega) < 16 or np.ptp(steps) > TABLE_EVEN_STEPS * steps.mean() or not values[1:-1].all():
        return ends

    def drops(end: float, near: float, far: float) -> bool:
        return bool(end / near < min(TABLE_END_DROP, near / far * (near / far)))

    ends[0], ends[-1] = omega[0] == 0 and drops(*values[:3]), drops(*values[:-4:-1])
    ends[1] = ends[0]
    return ends


def power_limits(powers: Array, ends: Array) -> tuple[Array, Array]:
    """The least and the most that the spectrum is taken to be, given its `biased_ends`."""
    least = powers.copy()
    least[[0, -1]] *= 1 + ends[[0, -1], None]
    most = least.copy()
    if ends[0]:
        most[:2] = np.outer(MEAN_REMOVAL, least[:2].max(axis=0))
    return least, most


def is_estimate(omega: Array, powers: Array) -> bool:
    """Whether the `powers`, as (frequencies, signals), scatter on evenly spaced bins.

    Each value of such a table is the mean power near its frequency, and no sample of a curve.
    """
    steps, levels = np.diff(omega), np.log(powers[powers.all(axis=1)])
    if len(levels) < 16:
        return False
    even = np.abs(steps - np.median(steps)) < TABLE_EVEN_STEPS * np.median(steps)
    second, fourth = (np.median(np.abs(np.diff(levels, k, axis=0))) for k in (2, 4))
    return bool(even.mean() > 0.9 and fourth > ESTIMATE_ROUGHNESS * second)


def log_levels(values: Array, dynamic_range: float | None) -> tuple[Array, Array]:
    """The logarithms of the values, and a mask of those that are only upper bounds.

    A zero has no logarithm, so the fit is asked to pass well below its neighbours.
    """
    padded = np.r_[values[1:2], values, values[-2:-1]] if len(values) > 1 else np.tile(values, 3)
    known = np.flatnonzero(values > EPS * np.minimum(padded[:-2], padded[2:]))
    levels = np.log(values[known])
    following = np.searchsorted(known, np.arange(len(values)))
    neighbours = levels[np.clip([following - 1, following], 0, len(known) - 1)]
    bounded = neighbours.min(axis=0) - TABLE_ZERO_DB / DB
    bounded[known] = levels
    floor = levels.max() - (dynamic_range or np.inf) / DB
    is_bound = bounded < floor
    is_bound[np.setdiff1d(np.arange(len(values)), known)] = True
    return np.maximum(bounded, floor), is_bound
