"""How finely signals were recorded: to decimals or digits, in single precision, or in steps."""

import numpy as np

from .._linalg.arrays import EPS, Array
from .model import SQUARABLE

# Round numbers may be exact. No record is taken to be coarser than this share of its range.
COARSEST_RECORD = 1e-2
# The error of a value from which a calibration has taken an offset far larger than the value.
CALIBRATION_ERROR = 1e-13
# A converter's step is believed if it is so many times its own uncertainty.
CLEAR_CONVERTER_STEP = 30.0

_SINGLE = float(np.finfo(np.float32).eps)
_DIGITS = np.arange(15)

# So many distinct values show a converter's step; more than the second number are not needed.
_FEWEST_LEVELS, _ENOUGH_LEVELS = 4, 32


class Precision:
    """The coarsest formats that fit every value so far, for each of some signals."""

    def __init__(self, ranges: Array) -> None:
        self._ranges = ranges
        self._single = np.ones(len(ranges), bool)
        self._decimals = np.zeros(len(ranges))
        self._digits = np.zeros(len(ranges))
        self._steps = np.zeros(len(ranges))
        self._levels = {row: np.zeros(0) for row in range(len(ranges))}

    @property
    def coarse(self) -> bool:
        """Whether any signal that is not all zeros has less than double precision."""
        short = (self._single | (self._digits < len(_DIGITS))) & (self._digits > 0)
        return bool(short.any() or self._steps.any())

    def observe(self, values: Array) -> None:
        """Narrow the formats down by more values, as (signals, time)."""
        for row, levels in list(self._levels.items()):
            levels = self._levels[row] = np.union1d(levels, values[row, ~np.isnan(values[row])])
            self._steps[row] = _common_step(levels)
            if len(levels) >= _ENOUGH_LEVELS:
                del self._levels[row]
        values = np.abs(np.nan_to_num(values))
        self._ranges = np.maximum(self._ranges, values.max(axis=1))
        if not (self._single | (self._digits < len(_DIGITS))).any():
            return
        self._single &= (values.astype(np.float32) == values).all(axis=1)
        exponents = _exponents(values)
        mantissas = (values / 10.0**exponents)[..., None] * 10.0 ** (_DIGITS - 1)
        slack = np.where(self._single, _SINGLE, 4 * EPS)[:, None, None] * mantissas
        digits = np.count_nonzero(np.abs(mantissas - np.rint(mantissas)) > slack, axis=2)
        decimals = np.where(values > 0, digits - 1 - exponents, 0)
        self._digits = np.maximum(self._digits, digits.max(axis=1))
        self._decimals = np.maximum(self._decimals, decimals.max(axis=1))

    def formats(self) -> Array:
        """For each signal, the coefficients of `error`."""
        printed = self._digits < len(_DIGITS)
        step = np.maximum(printed * 10.0**-self._decimals, self._steps)
        share, most = printed * 10.0 ** (1 - self._digits), COARSEST_RECORD * self._ranges
        return np.array([step / 2, share / 2, most / 2, self._single * _SINGLE])

    def error(self, values: Array, terms: Array) -> Array:
        """The largest rounding error in `values`, which are sums of terms of the given size."""
        step, share, most, single = self.formats()
        return np.minimum(np.maximum(step, share * values), most) + single * terms


def _common_step(levels: Array) -> float:
    """The spacing of a grid that holds these sorted values, or 0."""
    if len(levels) < _FEWEST_LEVELS:
        return 0.0
    # A calibration may have added an offset, or have taken off one far larger than the values.
    size, gaps = np.abs(levels).max(), np.diff(levels)
    step = _common_divisor(gaps, CALIBRATION_ERROR * size)
    if not step and (levels.astype(np.float32) == levels).all():
        step = _common_divisor(gaps, _SINGLE * size)
    return step


def _common_divisor(gaps: Array, noise: float) -> float:
    """Euclid's algorithm for numbers with errors of up to `noise`; 0 if they drown the answer."""
    gaps = np.sort(gaps[gaps > noise])
    if len(gaps) < _FEWEST_LEVELS - 1:
        return 0.0
    step, doubt = gaps[0], noise
    while step > CLEAR_CONVERTER_STEP * doubt:
        multiples = np.rint(gaps / step)
        remainders, doubts = np.abs(gaps - multiples * step), noise + multiples * doubt
        misfits = np.flatnonzero(remainders > doubts)
        if not len(misfits):
            telling = np.count_nonzero(step > CLEAR_CONVERTER_STEP * doubts)
            return float(step) if telling >= max(_FEWEST_LEVELS - 1, len(gaps) / 2) else 0.0
        step, doubt = remainders[misfits[0]], doubts[misfits[0]]
    return 0.0


def _exponents(values: Array) -> Array:
    return np.floor(np.log10(np.maximum(values, SQUARABLE**-2)))
