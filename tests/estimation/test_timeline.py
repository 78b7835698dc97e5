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
MIDNIGHT = CLOCK - pd.Timedelta("3s")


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
    "a logger's count": (pd.Index(250_000 * np.arange(40), name="TimeUS"), 0.25),
    "minutes": (pd.Index(np.arange(40) / 240, name="Time (minutes)"), 0.25),
    "strings": (pd.Index(CLOCK.astype(str), dtype=object).astype("string"), 0.25),
    "categories": (pd.CategoricalIndex(CLOCK), 0.25),
    "level": (pd.MultiIndex.from_product([["monday"], CLOCK]), 0.25),
    "first level": (pd.MultiIndex.from_product([CLOCK, ["rig"]]), 0.25),
    "date and time of day": (
        pd.MultiIndex.from_arrays([MIDNIGHT.normalize(), MIDNIGHT - MIDNIGHT.normalize()]),
        0.25,
    ),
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
    of_day = {"Time (hh:mm:ss)": CLOCK.strftime("%H:%M:%S.%f")[KEPT], "y": Y[KEPT]}
    assert_same(smooth(pd.DataFrame(of_day)), wanted, KEPT)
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
        pd.Index(np.arange(40) % 12, name="month"),
        pd.MultiIndex.from_product([range(2), range(20)], names=["day", "hour"]),
        pd.MultiIndex.from_product([range(2015, 2025), range(1, 5)], names=["year", "quarter"]),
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
        (np.r_[0:25, 0:15], r"start again at row 25 \(0\).*list of tables"),
        (pd.MultiIndex.from_product([["a", "b"], range(20)]), "start again at row 20"),
        (pd.MultiIndex.from_product([["a", "b"], CLOCK[:20]]), "backwards.*separate runs"),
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


@pytest.mark.parametrize("kind", ["string", "timestamp[ns]"])
def test_times_backed_by_pyarrow(kind):
    arrow = pytest.importorskip("pyarrow")
    times = pd.Series(CLOCK.astype(str) if kind == "string" else CLOCK)
    table = pd.DataFrame({"when": times.astype(pd.ArrowDtype(arrow.type_for_alias(kind))), "y": Y})
    assert_same(smooth(table.iloc[KEPT].reset_index(drop=True)), smooth(GAPPED), KEPT)
    assert_same(smooth(table.iloc[KEPT].set_index("when")), smooth(GAPPED), KEPT)


def test_times_in_a_dictionary_or_a_structured_array():
    columns = {"time": 0.25 * KEPT, "y": Y[KEPT], "u": np.ones(36)}
    for record in (columns, pd.DataFrame(columns).to_records(index=False)):
        assert_same(smooth(record, None), smooth(GAPPED), KEPT)


def test_other_columns_that_mention_time_are_not_the_time():
    table = pd.DataFrame({"rise time [ms]": U, "m/s": np.arange(40.0) ** 2, "y": Y})
    table["hour"] = table["sec"] = np.arange(40) % 24
    assert_same(smooth(table), smooth(Y))


TICKS = np.cumsum(np.random.default_rng(1).integers(200, 300, 40))  # milliseconds


def continuous(name, times, **options):
    lag = ct.ss(-0.01, [[0.01, 0.1]], 1, 0, inputs=["u", "w"], outputs="y")
    return smooth(pd.DataFrame({name: times, "y": Y}), sys=lag, **options)


@pytest.mark.parametrize(
    ("name", "factor"), [("#timestamp [ns]", 10**6), ("time_usec", 1000), ("epochMillis", 1)]
)
@pytest.mark.parametrize("is_named", [False, True])
def test_unix_times_with_a_unit_count_in_seconds(name, factor, is_named):
    run = continuous(name, (1_714_550_400_000 + TICKS) * factor, timepts=name if is_named else None)
    assert_allclose(run.smoothed, continuous("t", TICKS / 1000).smoothed, atol=1e-5)


@pytest.mark.parametrize(("unit", "factor"), [("ms", 1), ("us", 1000), ("ns", 10**6)])
def test_unix_times_without_a_unit_are_refused(unit, factor):
    times = (1_714_550_400_000 + TICKS) * factor
    for name in ("timestamp", "time [s]", "header.stamp"):
        with pytest.raises(ValueError, match=f'unit="{unit}"'):
            continuous(name, times)
    with pytest.warns(cs.AccuracyWarning, match=f'unit="{unit}"'):
        continuous("t", times, timepts=times)


@pytest.mark.parametrize("name", ["Time (msec)", "millis", "time_boot_ms", "t/ms", "timestamp"])
def test_a_count_of_milliseconds_is_not_taken_for_seconds_in_silence(name):
    for timepts in (None, name):
        with pytest.warns(cs.AccuracyWarning, match="unit of time"):
            assert_array_equal(continuous(name, TICKS, timepts=timepts).time, TICKS)
    assert_array_equal(continuous(name, TICKS, timepts=TICKS).time, TICKS)


def test_a_spreadsheets_dates_are_not_taken_for_seconds_in_silence():
    with pytest.warns(cs.AccuracyWarning, match="count days"):
        continuous("time", (45413.25 + TICKS / 86400).round(9))
    assert_allclose(continuous("time", 45413.25 + TICKS / 1000).time, 45413.25 + TICKS / 1000)


def test_numbers_in_the_models_unit_need_no_word():
    for name, times in [("time", TICKS), ("Time [s]", TICKS), ("timestamp", 1_714_550_400 + TICKS)]:
        assert_array_equal(continuous(name, times).time, times)
    assert_array_equal(continuous("Time [h]", TICKS, timepts="Time [h]").time, TICKS)


@pytest.mark.parametrize("step", [np.timedelta64(1500, "ns"), pd.Timedelta(1500, "ns")])
def test_a_duration_counts_in_seconds(step):
    mass = ct.ss([[0, 1], [0, 0]], [[0], [1]], [1, 0], 0)
    kf = cs.OnlineKalmanFilter(mass, RN=1, initial_state=[0, 2], P0=1)
    assert_allclose(kf.predict(dt=step), [3e-6, 2])
    assert cs.sample_with_noise(mass, step).dt == pytest.approx(1.5e-6)
    times = pd.timedelta_range(0, periods=43, freq=pd.Timedelta(step))
    run = smooth(pd.Series(Y, times[:40]), dt=1.5e-6)
    assert run.forecast(3, 1).to_pandas().index.equals(times[40:])
    with pytest.raises(TypeError, match="steps must be an integer"):
        run.forecast(step, 1)


def test_a_forecast_that_cannot_fit_in_memory():
    with pytest.raises(MemoryError, match=r"10,000,000,000,000 steps would need .* PB"):
        smooth(Y).forecast(10**13, 1)


def test_a_smoother_that_cannot_fit_in_memory():
    large = ct.ss(-np.eye(1000), np.ones((1000, 1)), np.ones(1000), 0)
    times = np.random.default_rng(0).random(400_000).cumsum()
    with pytest.raises(MemoryError, match=r"400,000 samples of 1000 states would need .* TB"):
        cs.kalman_smoother(large, np.zeros(400_000), timepts=times)


def test_a_plain_name_of_time_outranks_a_finer_column_that_may_be_one():
    times = np.repeat(np.arange(20.0), 2)
    table = pd.DataFrame({"engine run time": 7 + np.arange(40.0), "time": times, "y": Y})
    assert_array_equal(smooth(table, dt=0).time, times)
