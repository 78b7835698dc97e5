"""Tables as people save them."""

import io
from collections import namedtuple

import control as ct
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import control_singular as cs

TANK = ct.ss(
    [[0.9, 0.1], [0, 0.8]], [[0, 1], [1, 0.5]], np.eye(2), 0, 0.5,
    inputs=["pump", "leak"], outputs=["level", "flow rate"],
)  # fmt: skip
VALUES = np.random.default_rng(0).standard_normal((3, 12)).round(2)
TABLE = pd.DataFrame(VALUES.T, columns=["pump", "level", "flow rate"])
BARE = ct.ss(TANK.A, TANK.B, TANK.C, 0, 0.5)


def smooth(outputs, inputs=None, sys=TANK, RN=0.1):
    return cs.kalman_smoother(sys, outputs, inputs, RN=RN, control_indices=[0]).smoothed


def with_cell(cell, column="level"):
    table = TABLE.astype(object).set_axis(pd.date_range("2024-05-01", periods=12, freq="500ms"))
    table.loc[table.index[4], column] = cell
    return table


def test_case_and_spaces_in_names_do_not_matter():
    untidy = TABLE.set_axis(["\ufeffPump", " LEVEL", "Flow\xa0 rate "], axis=1)
    RN = pd.Series({"Flow rate": 3, "level ": 0.1})
    assert_array_equal(smooth(untidy, RN=RN), smooth(VALUES[1:], VALUES[0], RN=[0.1, 3]))


def test_an_exact_name_wins_and_two_loose_ones_are_refused():
    assert_array_equal(smooth(TABLE.assign(Level=0.0)), smooth(TABLE))
    with pytest.raises(ValueError, match="more than one signal named 'level': 'LEVEL', 'Level'"):
        smooth(TABLE.rename(columns={"level": "LEVEL"}).assign(Level=0.0))


@pytest.mark.parametrize(("inputs", "outputs"), [("v", "V"), ("pump", "T")])
def test_a_column_that_means_something_else_is_no_loose_match(inputs, outputs):
    plant = ct.ss(0.5, [[1, 1]], 1, 0, 1, inputs=[inputs, "w"], outputs=outputs)
    with pytest.raises(ValueError, match=f"no signal named {outputs}"):
        smooth(pd.DataFrame({"t": np.arange(12.0), inputs: VALUES[0]}), sys=plant)


@pytest.mark.parametrize("blank", ["", "  ", None, pd.NA])
def test_blank_cells_are_missing(blank):
    y = VALUES[1:].copy()
    y[0, 4] = np.nan
    assert_array_equal(smooth(with_cell(blank)), smooth(y, VALUES[0]))


def test_numbers_as_text_are_read():
    assert_array_equal(smooth(" " + TABLE.astype(str)), smooth(TABLE))


@pytest.mark.parametrize(
    ("cell", "column", "words"),
    [
        ("ERR", "level", r"'level' has 'ERR' in row 4 \(2024-05-01 00:00:02\).*na_values=\['ERR'"),
        ("1,5", "pump", r"'pump' has '1,5' in row 4.*decimal=\",\""),
        ("3 mm", "level", "'3 mm' in row 4.*plain number"),
        (np.inf, "level", "inf in column 'level', row 4"),
        (np.nan, "pump", "NaN in column 'pump', row 4.*ffill"),
    ],
)
def test_a_bad_cell_is_named(cell, column, words):
    with pytest.raises(ValueError, match=words):
        smooth(with_cell(cell, column))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (TABLE.to_csv(sep=";", index=False), "sep=';'"),
        ("Run 7,,\n" + TABLE.to_csv(index=False), "skiprows"),
        ("pump,level,flow rate\n", "no samples"),
        (TABLE.rename(columns={"pump": "valve"}).to_csv(index=False), "inputs pump.*'valve'"),
    ],
)
def test_a_misread_file_gets_advice(text, words):
    with pytest.raises(ValueError, match=words):
        smooth(pd.read_csv(io.StringIO(text)))


@pytest.mark.parametrize("name", ["Time [s]", "t", "Zeit"])
def test_times_are_not_taken_for_a_sensor_in_silence(name):
    table = pd.DataFrame({name: 0.5 * np.arange(12), "level": VALUES[1]})
    with pytest.warns(cs.AccuracyWarning, match="looks like times"):
        smooth(table, VALUES[0], BARE)


def test_an_unnamed_model_passes_over_times_and_trailing_separators():
    table = TABLE.drop(columns="pump").assign(**{"Time": 0.5 * np.arange(12), "Unnamed: 3": np.nan})
    assert_array_equal(smooth(table, VALUES[0], BARE), smooth(TABLE))


def test_masks_and_na_within_lists():
    y = VALUES[1:].copy()
    y[0, 4] = np.nan
    masked = np.ma.array(VALUES[1:], mask=np.isnan(y))
    listed = [[pd.NA if np.isnan(value) else value for value in row] for row in y]
    for outputs in (list(masked), listed, np.array(listed), [pd.Series(row) for row in listed]):
        assert_array_equal(smooth(outputs, VALUES[0]), smooth(y, VALUES[0]))


def updated(sample):
    plant = ct.ss(np.eye(2), np.eye(2), np.eye(2), 0, 1, outputs=["a", "b"])
    return cs.OnlineKalmanFilter(plant, RN=1, P0=1).update(sample)


ROW = pd.DataFrame({"b": [2.0], "a": [np.nan]})


@pytest.mark.parametrize(
    "sample",
    [
        np.ma.array([-999, 2], mask=[1, 0]),
        [np.ma.masked, 2],
        [None, 2],
        pd.Series({"b": 2, "a": pd.NA}, dtype="Float64"),
        {"B": 2},
        ROW,
        ROW.T,
        ROW.assign(note="calm"),
        next(ROW.itertuples()),
        next(ROW[["b"]].itertuples()),
        next(ROW.to_records(index=False).flat),
    ],
)
def test_one_sample_with_a_missing_value(sample):
    assert_allclose(updated(sample), [0, 1])


def test_a_tuple_with_other_names_is_read_in_order_with_a_warning():
    with pytest.warns(cs.AccuracyWarning, match="'p', 'q'.*in order as a, b"):
        assert_allclose(updated(namedtuple("Row", "p q")(4, 2)), [2, 1])


@pytest.mark.parametrize(
    ("sample", "words"),
    [
        ({"aa": 1, "b": 2}, "no signal named a; it has 'aa', 'b'"),
        (namedtuple("Row", "b c")(1, 2), "no signal named a"),
        ({"b": "ERR", "a": 1}, "'ERR' for b"),
        ([np.inf, 1], "inf for a"),
        (pd.concat([ROW, ROW]), "must be one row"),
    ],
)
def test_a_bad_sample_is_named(sample, words):
    with pytest.raises(ValueError, match=words):
        updated(sample)


def test_dictionaries_and_lists_of_series_are_read_by_name():
    start = {"initial_state": [1, 2], "P0": [np.inf, 3], "RN": [[1, 0.5], [0.5, 2]], "QN": 4}
    named = {
        "initial_state": {"x[1]": 2, "x[0]": 1},
        "P0": {"x[1]": 3, "x[0]": np.inf},
        "RN": {
            "flow rate": {"flow rate": 2, "level": 0.5},
            "level": {"level": 1, "flow rate": 0.5},
        },
        "QN": {"leak": 4},
    }
    wanted = cs.kalman_filter(TANK, VALUES[1:], 3, control_indices=[0], **start)
    backwards = TABLE[["flow rate", "level"]]
    forms = [*map(backwards.to_dict, ("list", "records", "series")), list(dict(backwards).values())]
    for outputs in forms:
        run = cs.kalman_filter(TANK, outputs, {"pump": 3}, control_indices=[0], **named)
        assert_array_equal(run.filtered, wanted.filtered)
    assert_array_equal(run.forecast(2, {"pump": [1, 2]}).states, wanted.forecast(2, [1, 2]).states)
    with pytest.raises(ValueError, match="RN is labelled level, but"):
        smooth(TABLE, RN={"level": 1})


def test_the_variance_of_a_missing_reading_may_be_missing():
    table, variances = TABLE.copy(), np.linspace(0.1, 2, 24).reshape(12, 2)
    gaps = np.zeros((12, 2), bool)
    gaps[[0, 4, 4, 11], [0, 0, 1, 1]] = True
    table[["level", "flow rate"]] = np.where(gaps, np.nan, VALUES[1:].T)
    RN = np.where(gaps, np.nan, variances)
    framed = pd.DataFrame(RN, [f"row {k}" for k in range(12)], ["level", "flow rate"]).iloc[:, ::-1]
    for given in (RN, framed, dict(framed)):
        assert_allclose(smooth(table, RN=given), smooth(table, RN=variances), atol=1e-12)
    full = [np.sqrt(v[:, :, None] * v[:, None]) * [[1, 0.9], [0.9, 1]] for v in (RN, variances)]
    assert_allclose(smooth(table, RN=full[0]), smooth(table, RN=full[1]), atol=1e-12)
    run = cs.kalman_filter(TANK, table, RN=RN, control_indices=[0])
    assert run.P_innovations[1, 1, 11] - run.P_predicted[1, 1, 11] == pytest.approx(RN[10, 1])
    RN[7, 1] = np.nan
    with pytest.raises(ValueError, match="NaN for flow rate in row 7"):
        smooth(table, RN=RN)


def test_dollar_signs_in_names_stay_text():
    plant = ct.ss(0.5, 1, 1, 0, 1, states="cost_$_per_$", outputs="y")
    prices = pd.Series(VALUES[0], pd.Index(np.arange(12.0), name="$_$"))
    plot = cs.kalman_filter(plant, prices, RN=1).plot()
    plot.figure.canvas.draw()
    assert plot.axes[0, 0].get_ylabel() == r"cost_\$_per_\$"
