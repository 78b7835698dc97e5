"""A discrete plant and the times that come with its record."""

import io

import control as ct
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import control_singular as cs

RNG = np.random.default_rng(0)
Y, U = RNG.standard_normal((2, 40))
KEPT = np.delete(np.arange(40), [7, 20, 21, 22])
GAPPED = np.where(np.isin(np.arange(40), KEPT), Y, np.nan)
CLOCK = pd.date_range("2024-05-01", periods=40, freq="250ms")


def plant(dt=0.25):
    A, B = [[1, 0.3], [0, 0.8]], [[0, 0], [1, 1]]
    return ct.ss(A, B, [1, 0], 0, dt, inputs=["u", "w"], outputs="y")


def smooth(outputs, inputs=1.0, dt=0.25, sys=None, **options):
    options = {"RN": 0.5, "control_indices": "u", **options}
    return cs.kalman_smoother(sys or plant(dt), outputs, inputs, **options)


def assert_same(run, wanted, rows=slice(None)):
    for name in ("predicted", "smoothed", "innovations", "P_smoothed"):
        assert_allclose(getattr(run, name), getattr(wanted, name)[..., rows], atol=1e-12)
    assert run.loglikelihood == pytest.approx(wanted.loglikelihood)


INDICES = {
    "clock": (CLOCK, 0.25),
    "jitter": (CLOCK + pd.to_timedelta(RNG.uniform(-25, 25, 40), unit="ms"), 0.25),
    "text": (CLOCK.strftime(" %Y-%m-%dT%H:%M:%S.%f+02:00"), 0.25),
    "elapsed": (CLOCK - CLOCK[0], 0.25),
    "seconds": (1.7e9 + 0.25 * np.arange(40), 0.25),
    "milliseconds": (pd.Index(250 * np.arange(40), name="time_ms"), 0.25),
    "quarter hours": (pd.date_range("2024", periods=40, freq="15min"), 0.25),
    "unit step": (CLOCK, 1),
    "no step": (CLOCK, True),
    "summer time": (pd.date_range("2024-03-15", periods=40, freq="D", tz="Europe/Paris"), 1),
    "weeks": (pd.date_range("2024", periods=40, freq="W"), 7),
    "months": (pd.date_range("2024", periods=40, freq="ME"), 1 / 12),
    "quarters": (pd.period_range("2024", periods=40, freq="Q"), True),
    "years": (pd.Index(np.arange(1900, 1940), name="Year"), 1),
}


@pytest.mark.parametrize("kind", INDICES)
def test_dropped_rows_are_missing_samples(kind):
    index, dt = INDICES[kind]
    series = pd.Series(Y, index)
    assert_same(smooth(series, dt=dt), smooth(Y, dt=dt))
    run = smooth(series.iloc[KEPT], dt=dt)
    assert_same(run, smooth(GAPPED, dt=dt), KEPT)
    assert_allclose(run.time, dt * KEPT)
    assert run.to_pandas().index.equals(series.index[KEPT])
    assert "dropped rows" in repr(run)


def test_times_from_timepts_a_column_or_a_response():
    wanted, time = smooth(GAPPED), 5 + 0.25 * KEPT
    assert_same(smooth(Y[KEPT], timepts=time), wanted, KEPT)
    assert_same(smooth(Y[KEPT], timepts=CLOCK.to_numpy()[KEPT]), wanted, KEPT)
    assert_same(smooth(pd.DataFrame({"Time [s]": time, "y": Y[KEPT]})), wanted, KEPT)
    assert_same(smooth(pd.DataFrame({"Zeit": time, "y": Y[KEPT]}), timepts="Zeit"), wanted, KEPT)
    assert_same(smooth(ct.TimeResponseData(time, Y[KEPT], issiso=False)), wanted, KEPT)
    assert_array_equal(smooth(Y[KEPT], timepts=time).time, time)


def test_dropped_rows_with_a_descriptor_model_and_with_noise_for_each_row():
    series, RN = pd.Series(Y, CLOCK).iloc[KEPT], np.linspace(0.1, 2, 40)
    assert_same(smooth(series, RN=RN[KEPT]), smooth(GAPPED, RN=RN), KEPT)
    model = cs.dss(plant())
    assert_same(smooth(series, sys=model), smooth(GAPPED, sys=model), KEPT)


@pytest.mark.parametrize("put_back", [False, True])
def test_an_input_that_changes_over_dropped_rows_is_held_with_a_warning(put_back):
    table = pd.DataFrame({"u": U, "y": Y}, CLOCK).iloc[KEPT]
    full = table.asfreq("250ms")
    with pytest.warns(cs.AccuracyWarning, match=r"after row 6 \(.*1 more place.*u is held"):
        run = smooth(full if put_back else table, None)
    assert_same(
        run, smooth(GAPPED, full["u"].ffill().to_numpy()), slice(None) if put_back else KEPT
    )


@pytest.mark.parametrize(
    "index",
    [
        pd.bdate_range("2024-01-01", periods=40),
        pd.bdate_range("2024-01-01", periods=43).delete([4, 5, 17]),
        pd.DatetimeIndex(list(pd.date_range("2024", periods=40, freq="SMS"))),
        pd.DatetimeIndex(list(pd.date_range("2024", periods=40, freq="BME"))),
        pd.DatetimeIndex(list(pd.date_range("2024", periods=40, freq="30D"))),
        pd.date_range("2024", periods=40, freq="bh"),
        pd.Index(RNG.permutation(40)),
        pd.Index([f"batch {k}" for k in range(40)]),
    ],
)
def test_calendars_and_plain_labels_are_one_step_a_row(index):
    assert_same(smooth(pd.Series(Y, index)), smooth(Y))


def shifted(row, milliseconds):
    return CLOCK + pd.to_timedelta(milliseconds * (np.arange(40) == row), unit="ms")


@pytest.mark.parametrize(
    ("index", "words"),
    [
        (CLOCK[::-1], "backwards.*from row 0"),
        (shifted(9, -600), r"backwards.*to row 9 \(2024-05-01 00:00:01.65"),
        (shifted(9, 110), "from row 8.* to row 9.* is 1.44 of a step"),
        (shifted(9, -250), "to row 9.* is 0 of a step"),
        (CLOCK.where(np.arange(40) != 9), "no time for row 9"),
        (pd.date_range("2024", periods=40, freq="100ms"), "moves by 0.1 s.*dt=0.25"),
        (0.27 * np.arange(40), "moves by 0.27 .*dt=0.25"),
        (np.cumsum(RNG.exponential(0.25, 40)), "Each row counts as one step"),
        (np.delete(np.arange(41), 9), "skips numbers after row 8"),
        (pd.bdate_range("2024", periods=50).delete(range(9, 19)), "working days.*row 8.* 11 of"),
        ([*CLOCK[:39].astype(str), "Total"], r"no time.*row 39 \(Total"),
        (CLOCK.strftime("%d/%m/%Y %H:%M:%S.%f"), "text.*01/05/2024"),
    ],
)
def test_what_does_not_fit_is_named(index, words):
    with pytest.warns(cs.AccuracyWarning, match=words):
        run = smooth(pd.Series(Y, index))
    if "is 0 of" not in words:
        assert_same(run, smooth(Y))
    assert "warning" in repr(run)


def test_every_second_row():
    with pytest.warns(cs.AccuracyWarning, match="moves by 0.5 s.*missing samples"):
        run = smooth(pd.Series(Y, CLOCK).iloc[::2])
    assert_same(run, smooth(np.where(np.arange(39) % 2, np.nan, Y[:39])), slice(None, None, 2))


def test_a_pause_of_years_does_not_fill_the_memory(monkeypatch):
    monkeypatch.setattr("control_singular._records.timeline.FILLED_SAMPLES", 100)
    with pytest.warns(cs.AccuracyWarning, match="pauses for .* after row 0"):
        run = smooth(pd.Series(Y, shifted(0, -1e12)))
    assert_allclose(run.time[:3], [0, 25.25, 25.5])


def test_models_with_their_own_steps():
    steps = np.array([0.1, 1.0, 5.0, 0.1])
    models, time = [plant(dt) for dt in steps], np.array([0, 0.1, 1.1, 6.1])
    assert_allclose(smooth(Y[:4], sys=models).time, time)
    assert_same(smooth(pd.Series(Y[:4], time), sys=models), smooth(Y[:4], sys=models))
    with pytest.warns(cs.AccuracyWarning, match=r"from row 2.* is 0.2 of a step"):
        smooth(pd.Series(Y[:4], [0, 0.1, 1.1, 2.1]), sys=models)


def test_noise_given_for_each_row_already_describes_the_gaps():
    QN = np.diff(KEPT, append=40)
    run = smooth(pd.Series(Y, CLOCK).iloc[KEPT], dt=True, QN=QN)
    assert_same(run, smooth(Y[KEPT], dt=True, QN=QN))


@pytest.mark.parametrize("reading", [{}, {"index_col": 0}, {"index_col": 0, "parse_dates": True}])
def test_empty_rows_do_no_harm(reading):
    lines = pd.DataFrame({"time": CLOCK, "u": U, "y": Y}).to_csv(index=False).splitlines()
    text = "\n".join([lines[0], ",,", *lines[1:9], ",,", *lines[9:], ",,", ",,"])
    run = smooth(pd.read_csv(io.StringIO(text), **reading), None)
    assert_same(run, smooth(Y, U))
    assert len(run.to_pandas()) == 40


def test_empty_rows_at_the_end_are_predicted_if_that_needs_no_input():
    table = pd.DataFrame({"u": U, "y": Y}).reindex(range(43))
    assert_same(smooth(table, None), smooth(Y, U))
    assert cs.kalman_filter(plant(), table, RN=1).predicted.shape == (2, 43)
