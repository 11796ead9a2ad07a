"""`ansps forecast` on public sets, beside the best peer's loss and MLForecast's time; and on very many series."""

import json
import subprocess
import time
import warnings
from dataclasses import dataclass
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import lightgbm
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
from common import BINARY, Bench, compare, duration, row
from mlforecast import MLForecast
from mlforecast.lag_transforms import RollingMean
from mlforecast.target_transforms import Differences, LocalStandardScaler

LEVELS = np.arange(1, 10) / 10
SPARSE_SETS = ("carparts", "m5_daily")


@dataclass(frozen=True)
class Recipe:
    """What MLForecast is given at one frequency. Its reference losses were measured with these."""

    period: str
    lags: list[int]
    windows: list[int]
    calendar: list[str]
    points: int = 1000


RECIPES = {
    "yearly": Recipe("YS", [1, 2, 3, 4], [3, 6], []),
    "quarterly": Recipe("QS", [*range(1, 9), 12], [4, 8], ["quarter"]),
    "monthly": Recipe("MS", [*range(1, 14), 23, 24, 36], [3, 12, 24], ["month"]),
    "weekly": Recipe("W-MON", [*range(1, 9), 13, 26, 51, 52, 53], [4, 13], ["dayofyear"], 400),
    "daily": Recipe("D", [*range(1, 8), 14, 21, 28, 364], [7, 28], ["dayofweek", "day", "dayofyear"], 1200),
    "hourly": Recipe(
        "h", [1, 2, 3, 12, 23, 25, 167, 169, 336, *range(24, 169, 24)], [24, 168], ["hour", "dayofweek"], 1008
    ),
}


@dataclass(frozen=True)
class Run:
    found: dict[str, Any]
    cpu: float
    wall: float
    peak_bytes: int


def forecast(path: Path, output: Path, *options: object) -> Run:
    command = [BINARY, "forecast", path, "--output", output, "--json", "--log-level=error", *options]
    timed = ["/usr/bin/time", "-f", "%U %S %e %M", *map(str, command)]
    done = subprocess.run(timed, capture_output=True, text=True, check=True)
    user, system, wall, kibibytes = map(float, done.stderr.splitlines()[-1].split())
    return Run(json.loads(done.stdout), user + system, wall, int(kibibytes) * 1024)


def split(table: pd.DataFrame, steps: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    is_last = table.groupby("unique_id").cumcount(ascending=False) < steps
    return table[~is_last], table[is_last]


def scales(past: pd.DataFrame, season: int) -> pd.Series:
    return past.groupby("unique_id").y.diff(season).abs().groupby(past.unique_id).mean()


def judge(made: Path, past: pd.DataFrame, test: pd.DataFrame, season: int) -> tuple[float, float, float]:
    """The scaled quantile loss, and the shares of the labels below the lowest quantile and above the highest."""
    both = test.merge(pd.read_csv(made, parse_dates=["ds"], dtype={"unique_id": str}), on=["unique_id", "ds"])
    assert len(both) == len(test)
    errors = both.y.to_numpy()[:, None] - both[[f"q{level}" for level in LEVELS]].to_numpy()
    scale = both.unique_id.map(scales(past, season))
    losses = 2 * np.maximum(LEVELS * errors, (LEVELS - 1) * errors).mean(axis=1) / scale
    return losses[scale > 0].mean(), (errors[:, 0] < 0).mean(), (errors[:, -1] > 0).mean()


def mlforecast_cpu(about: Any, past: pd.DataFrame, test: pd.DataFrame) -> float:
    """A fit for each way of differencing on a holdout, which also gives the quantiles, and one on all the rows."""
    recipe, is_sparse = RECIPES[about.frequency], about.name in SPARSE_SETS

    def errors(rows: pd.DataFrame, ahead: pd.DataFrame, lag: int) -> pd.Series:
        trees = lightgbm.LGBMRegressor(
            objective="poisson" if is_sparse else "l1",
            n_estimators=200,
            learning_rate=0.07,
            num_leaves=63,
            colsample_bytree=0.8,
            n_jobs=1,
            verbose=-1,
        )
        model = MLForecast(
            {"made": trees},
            recipe.period,
            lags=recipe.lags,
            lag_transforms={1: [RollingMean(window, min_samples=1) for window in recipe.windows]},
            date_features=recipe.calendar,
            target_transforms=None if is_sparse else [*([Differences([lag])] if lag else []), LocalStandardScaler()],
        )
        model.fit(rows.groupby("unique_id").tail(recipe.points).astype({"y": float}), static_features=[], dropna=False)
        plan = ahead.drop(columns="y") if len(ahead.columns) > 3 else None
        both = ahead.merge(model.predict(about.horizon, X_df=plan), on=["unique_id", "ds"])
        return (both.y - both.made).abs() / both.unique_id.map(scale)

    started = time.process_time()
    scale = scales(past, about.season)
    is_long = (past.groupby("unique_id").size() > about.horizon + about.season + 2) & (scale > 0)
    earlier, holdout = split(past[past.unique_id.map(is_long)], about.horizon)
    lags = [0] if is_sparse else [1] if about.frequency == "yearly" else [0, about.season]
    errors(past, test, min(lags, key=lambda lag: errors(earlier, holdout, lag).mean()))
    return time.process_time() - started


def accuracy(bench: Bench) -> None:
    # The first points of a series have no lags, which LightGBM takes as they are.
    warnings.filterwarnings("ignore", "Found null values")
    rows, made = bench.scratch / "rows.csv", bench.scratch / "made.csv"
    ratios: list[list[float]] = []
    costs = []
    for about in pd.read_csv(bench.data / "series/index.csv").itertuples():
        table = pd.read_csv(bench.data / f"series/{about.name}.csv.gz", parse_dates=["ds"], dtype={"unique_id": str})
        past, test = split(table, about.horizon)
        pd.concat([past, test.assign(y=np.nan)]).to_csv(rows, index=False)
        options = ("--steps", about.horizon, "--quantiles", ",".join(map(str, LEVELS)))
        runs, judged = [], []
        for way in ((), ("--sampling=full",), ("--equal-weights",)):
            runs.append(forecast(rows, made, *options, *way))
            judged.append(judge(made, past, test, about.season))
        ratios.append([loss / about.best_peer for loss, _, _ in judged])
        costs.append([runs[0].cpu, runs[1].cpu, mlforecast_cpu(about, past, test)])
        tails = f"below {judged[0][1]:.1%}, above {judged[0][2]:.1%}"
        row(
            f"{about.name}, loss over the best peer's",
            f"{ratios[-1][0]:.3f}; {tails}",
            f"equal weights: {ratios[-1][2]:.3f}",
        )
        origins = f"{runs[0].found['origins_used']} of {runs[0].found['origins_offered']} origins"
        compare(f"{about.name}, CPU with {origins}", runs[0].cpu, "MLForecast", costs[-1][2])
    adaptive, full, equal = map(geometric_mean, zip(*ratios, strict=True))
    row("loss, geometric mean", f"{adaptive:.3f}", f"all origins: {full:.3f}; equal weights: {equal:.3f}")
    own, all_origins, peer = map(sum, zip(*costs, strict=True))
    compare("CPU for all sets", own, "MLForecast", peer)
    compare("The same", own, "all origins", all_origins)


def many_series(bench: Bench) -> None:
    """Made-up daily sales, with a week and a wandering level, as CSV."""
    random, days = np.random.default_rng(0), np.arange(365)
    rows, made = bench.scratch / "rows.csv", bench.scratch / "made.csv"
    for count in (10_000, 100_000):
        schema = pa.schema({"unique_id": pa.int64(), "ds": pa.date32(), "y": pa.int64()})
        with pyarrow.csv.CSVWriter(rows, schema) as writer:
            for first in range(0, count, 5000):
                level = random.normal(4, 1, (5000, 1)) + random.normal(0, 0.02, (5000, 365)).cumsum(axis=1)
                sold = random.poisson(np.exp(level + random.normal(0, 0.2, (5000, 7))[:, days % 7]))
                dates = np.tile(np.datetime64("2024-01-01") + days, 5000)
                writer.write(pa.table([np.arange(first, first + 5000).repeat(365), dates, sold.ravel()], schema=schema))
        run = forecast(rows, made, "--steps", 28)
        origins = f"{run.found['origins_used']} of {run.found['origins_offered']} origins"
        row(
            f"{count:,} series of a year, 28 steps, {origins}",
            f"{duration(run.cpu)} of CPU in {duration(run.wall)}, {run.peak_bytes / 1e9:.2f} GB",
        )
