"""Forecasts from Python, the manual's examples, and the reference series."""

import os
import pickle
import subprocess

import ansps
import clarabel
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse
import support
from support import BINARY, code_blocks, result

pytestmark = pytest.mark.filterwarnings("error::ansps.DataWarning")


def sales(days=120):
    dates = pd.date_range("2023-01-02", periods=days)
    random = np.random.default_rng(0)
    shops = [
        pd.DataFrame(
            {
                "shop": np.int32(shop),
                "kind": "food",
                "date": dates,
                "sold": shop * (100 + 50 * (dates.day_of_week == 5)),
            }
        )
        for shop in (1, 20)
    ]
    frame = pd.concat(shops, ignore_index=True)
    return frame.assign(kind=frame.kind.astype("category"), sold=frame.sold * random.normal(1, 0.01, len(frame)))


@pytest.mark.parametrize("convert", [lambda frame: frame, pl.from_pandas, pa.Table.from_pandas])
def test_a_table_gives_one_of_its_kind_whose_keys_and_times_join_with_its_own(convert):
    frame = sales(127)
    past = convert(frame[frame.date < "2023-05-02"].reset_index(drop=True))
    made = ansps.forecast(past, steps=7, key_columns=["shop", "kind"])
    assert type(made) is type(past)
    made = made if isinstance(made, pd.DataFrame) else made.to_pandas()
    assert list(made.columns) == ["shop", "kind", "date", "step", "forecast", "mean", "q0.1", "q0.9"]
    assert made.dtypes[["shop", "date"]].equals(frame.dtypes[["shop", "date"]])
    joined = made.merge(frame, on=["shop", "date"])
    assert len(joined) == 14 and np.allclose(joined.forecast, joined.sold, rtol=0.05)


def test_a_forecaster_takes_more_rows_after_pickling_and_the_command_opens_its_file():
    frame = sales()
    is_old = frame.date < "2023-04-20"
    options = {"steps": 3, "key_columns": "shop", "quantiles": [0.05, 0.95]}
    whole = ansps.forecast(frame, **options)
    forecaster = pickle.loads(pickle.dumps(ansps.Forecaster(**options).fit(frame[is_old])))
    with pytest.raises(ValueError, match="position 1: the row has no time"):
        forecaster.update(frame[~is_old].assign(date=lambda rows: rows.date.mask(np.arange(len(rows)) == 1), sold=0.0))
    pd.testing.assert_frame_equal(forecaster.update(frame[~is_old]).predict(), whole)
    forecaster.save("m")
    assert [row["forecast"] for row in result("forecast", "--model", "m")["forecasts"]] == whole.forecast.tolist()
    assert ansps.Forecaster.load("m").predict()["q0.95"].equals(whole["q0.95"])
    assert ansps.Forecaster.load("m").fit(frame).predict().equals(whole)


def test_a_backtest_and_a_plot_show_in_a_notebook():
    forecaster = ansps.Forecaster(7, key_columns="shop").fit(sales())
    backtest = forecaster.backtest(3)
    assert backtest["mase"] < backtest["naive_mase"] and len(backtest["steps"]) == 7
    assert (backtest.forecasts.date - backtest.forecasts.origin).dt.days.tolist() == backtest.forecasts.step.tolist()
    assert "shop 20" in backtest._repr_svg_() and "shop 20" not in forecaster.plot("p.png", series=1)._repr_svg_()
    with open("p.png", "rb") as picture:
        assert picture.read(4) == b"\x89PNG"
    assert forecaster.info["seasons"] == ["a week"] and "a season of a week" in repr(forecaster)


def test_a_country_s_holidays_and_a_column_s_zone_count():
    import holidays

    dates = pd.date_range("2022-01-01", "2024-03-27", tz="Europe/Berlin")
    closed = holidays.country_holidays("DE")
    sold = np.where([day in closed for day in dates.date], 0, np.random.default_rng(0).normal(500, 10, len(dates)))
    made = ansps.forecast(pd.DataFrame({"date": dates, "sold": sold}), steps=6, holidays="DE")
    assert made.date.tolist() == pd.date_range("2024-03-28", periods=6, tz="Europe/Berlin").tolist()
    assert np.allclose(made.forecast, [500, 0, 500, 500, 0, 500], atol=30)


def test_a_column_with_no_future_is_a_warning_and_a_plan_answers_what_if():
    frame = sales().assign(promotion=lambda rows: np.random.default_rng(1).random(len(rows)) < 0.2)
    frame.loc[frame.promotion, "sold"] *= 2
    with pytest.warns(ansps.DataWarning, match='the future of "promotion" is not given'):
        forecaster = ansps.Forecaster(1, key_columns="shop").fit(frame)
    for promotion, expected in [(False, [100, 2000]), (True, [200, 4000])]:
        plan = pd.DataFrame({"date": [pd.Timestamp("2023-05-02")], "promotion": promotion})
        assert np.allclose(forecaster.predict(plan).forecast, expected, rtol=0.05)
    with pytest.raises(TypeError, match="horizon"):
        ansps.Forecaster(1, horizon="1d")


def test_the_manual_s_commands_run(tmp_path):
    environment = {**os.environ, "PATH": f"{os.path.dirname(BINARY)}:{os.environ['PATH']}"}
    subprocess.run(["bash", "-ec", "".join(code_blocks("docs/forecasting.md", "sh"))], env=environment, check=True)
    assert len(pd.read_csv("next.csv")) == 84 and pd.read_csv("tried.csv").actual.notna().sum() == 4 * 84


@pytest.mark.parametrize(("level", "l2"), [(0.5, 0.0), (0.9, 0.0), (0.1, 0.02)])
def test_the_optimum_on_a_simplex_is_that_of_an_interior_point_method(level, l2):
    random = np.random.default_rng(0)
    rows, count = 400, 7
    y = random.normal(size=rows).astype("float32")
    x = (y[:, None] + random.normal(random.normal(0, 0.5, count), 1 + np.arange(count), (rows, count))).astype(
        "float32"
    )
    pd.DataFrame(x).add_prefix("member").assign(y=y).to_parquet("rows.parquet")
    options = f"--loss quantile --quantile {level} --l2 {l2} --constraint simplex --no-intercept --tolerance 1e-5"
    found = result("train", "rows.parquet", *options.split(), "--max-iterations", 20000)

    # The weights, and then each error's part above 0 and below it.
    one, size = scipy.sparse.identity(rows), count + 2 * rows
    equations = scipy.sparse.block_array([[x.astype(float), one, -one], [np.ones((1, count)), None, None]])
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    optimum = (
        clarabel.DefaultSolver(
            scipy.sparse.diags(np.r_[np.full(count, 2 * l2), np.zeros(2 * rows)], format="csc"),
            np.r_[np.zeros(count), np.full(rows, level / rows), np.full(rows, (1 - level) / rows)],
            scipy.sparse.csc_matrix(scipy.sparse.vstack([equations, -scipy.sparse.identity(size)])),
            np.r_[y, 1, np.zeros(size)],
            [clarabel.ZeroConeT(rows + 1), clarabel.NonnegativeConeT(size)],
            settings,
        )
        .solve()
        .obj_val
    )
    assert found["status"] == "converged" and found["objective"] == pytest.approx(optimum, rel=2e-5)
    assert found["lower_bound"] <= optimum * (1 + 1e-7)


@pytest.mark.parametrize("name", ["tourism_quarterly", "m3_monthly", "carparts", "m5_daily", "nn5_daily"])
def test_reference_series_are_forecast_better_than_by_the_best_peer(data, name):
    about = pd.read_csv(data / "series/index.csv", index_col="name").loc[name]
    table = pd.read_csv(data / f"series/{name}.csv.gz", parse_dates=["ds"])
    is_test = table.groupby("unique_id").cumcount(ascending=False) < about.horizon
    table.assign(y=table.y.mask(is_test)).to_parquet("rows.parquet")
    levels = np.arange(1, 10) / 10
    support.ansps(
        "forecast",
        "rows.parquet",
        "--steps",
        about.horizon,
        "--quantiles",
        ",".join(map(str, levels)),
        "--output",
        "made.parquet",
    )
    made = table[is_test].merge(pd.read_parquet("made.parquet").astype({"ds": table.ds.dtype}), on=["unique_id", "ds"])
    past = table[~is_test]
    scale = made.unique_id.map(past.groupby("unique_id").y.diff(about.season).abs().groupby(past.unique_id).mean())
    errors = made.y.to_numpy()[:, None] - made[[f"q{level}" for level in levels]].to_numpy()
    losses = 2 * np.maximum(levels * errors, (levels - 1) * errors).mean(axis=1)
    assert len(made) == is_test.sum() and (losses / scale)[scale > 0].mean() < about.best_peer
