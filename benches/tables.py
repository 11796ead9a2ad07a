"""`--auto` on raw tables, beside a LightGBM that is refit regularly."""

import csv
import json
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import lightgbm
import numpy as np
import pandas as pd
import pyarrow.csv
from common import BINARY, Bench, Daemon, ansps, compare, row, timed
from serving import round_trips

REFITS = 250
# Only every tenth refit is run, and stands for its neighbours.
TIMED_REFITS = 25


@dataclass(frozen=True)
class Table:
    """A line of tables.csv. `lightgbm` is the error of all 250 refits, with history features where those help."""

    path: Path
    label: str
    loss: str
    time: str
    key: str
    horizon: str
    skip: str
    lightgbm: str

    def options(self) -> list[str]:
        keys = ["--key-columns", self.key] if self.key else []
        columns = ["--label-column", self.label, "--time-column", self.time, *keys]
        return ["--auto", "--loss", self.loss, "--horizon", self.horizon, *columns]

    def frame(self) -> tuple[pd.DataFrame, pd.Series]:
        """The labelled rows in the order of time, and their times."""
        frame = pd.read_csv(self.path).dropna(subset=[self.label])
        parts = self.time.split(",")
        first = frame[parts[0]]
        if len(parts) > 2:
            times = pd.to_datetime(frame[parts])
        elif pd.api.types.is_numeric_dtype(first):
            times = pd.to_datetime(first, unit="s")
        else:
            times = pd.to_datetime(first, format="mixed")
        if len(parts) == 2:
            times += pd.to_timedelta(frame[parts[1]], unit="h")
        order = times.sort_values(kind="stable").index
        return frame.drop(columns=parts).loc[order], times[order]


def listed(bench: Bench) -> dict[str, Table]:
    folder = bench.data / "tables"
    with open(folder / "tables.csv") as file:
        lines = {line.pop("name"): line for line in csv.DictReader(file)}
    return {name: Table(folder / f"{name}.csv.gz", **line) for name, line in lines.items()}


def measured(*arguments: object) -> tuple[dict[str, Any], float, int]:
    """A command's result, its CPU time, and its peak memory in bytes."""
    command = [str(BINARY), *map(str, arguments), "--json", "--log-level=error", "--threads=1"]
    # A child of this process would inherit its peak memory, so GNU time starts the command.
    done = subprocess.run(["/usr/bin/time", "-f", "%U %S %M", *command], capture_output=True, text=True, check=True)
    user, system, kibibytes = done.stderr.splitlines()[-1].split()
    return json.loads(done.stdout), float(user) + float(system), int(kibibytes) * 1024


def lightgbm_cpu(table: Table) -> float:
    """For the cheaper of its two runs, which has no history features."""
    frame, times = table.frame()
    labels = frame.pop(table.label)
    frame = frame.astype({name: "category" for name in frame.select_dtypes(exclude="number")})
    frame = frame.assign(_hour=times.dt.hour, _weekday=times.dt.weekday, _month=times.dt.month)
    kind = lightgbm.LGBMClassifier if table.loss == "logistic" else lightgbm.LGBMRegressor
    edges = np.linspace(int(table.skip), len(frame), TIMED_REFITS + 1)
    started = time.process_time()
    for rows in ((edges[:-1] + edges[1:]) / 2).astype(int):
        kind(n_jobs=1, verbose=-1).fit(frame[:rows], labels[:rows])
    return (time.process_time() - started) * REFITS / TIMED_REFITS


def backtests(bench: Bench) -> None:
    errors, costs = [], []
    for name, table in listed(bench).items():
        result, cpu, _ = measured("replay", table.path, *table.options(), "--block=1d", "--skip", table.skip)
        error = result.get("mean_absolute_error") or result["loss"]
        errors.append(float(table.lightgbm) / error)
        row(f"{name}, error", f"{error:.4g}", f"LightGBM: {table.lightgbm}", f"{errors[-1]:.3f}")
        costs.append(compare(f"{name}, CPU", cpu, "LightGBM", lightgbm_cpu(table)))
    row("error, geometric mean", "", "", f"{geometric_mean(errors):.3f}")
    row("CPU, geometric mean", "", "", f"{geometric_mean(costs):.3g}")


def coverage(bench: Bench) -> None:
    for name, table in listed(bench).items():
        if table.loss == "squared":
            result = ansps("replay", table.path, *table.options(), "--block=1d", "--skip", table.skip, "--interval=0.9")
            row(f"{name}, coverage of 0.9", f"{result['coverage']:.3f}")


def costs(bench: Bench) -> None:
    """How the cost grows with the rows, and what a score takes."""
    table = listed(bench)["oj"]
    frame, times = table.frame()
    frame[table.time] = times.astype(str)
    runs = []
    for rows in (len(frame) // 10, len(frame)):
        frame[:rows].to_csv(bench.scratch / "part.csv", index=False)
        runs.append(measured("replay", bench.scratch / "part.csv", *table.options(), "--block=1d")[1:])
    (few_cpu, few_bytes), (cpu, peak) = runs
    row("10 times the rows of oj", f"{cpu / few_cpu:.1f} times the CPU, {peak / few_bytes:.1f} times the memory")

    past = frame[: len(frame) // 5]
    following = frame[len(past) : len(past) + 2000].drop(columns=table.label)
    lines = following.to_json(orient="records", lines=True).encode().splitlines(keepends=True)
    linear = ["--loss", table.loss, "--label-column", table.label, "--time-column", table.time]
    with (
        bench.folder() as one,
        bench.folder() as other,
        Daemon(one, *table.options()) as auto,
        Daemon(other, *linear) as plain,
    ):
        for daemon in (auto, plain):
            daemon.get("/v1/samples", past.to_csv(index=False).encode())
            time.sleep(1)
            daemon.settle()
        ours, theirs = bench.medians(*(partial(median_round_trip, daemon, lines) for daemon in (auto, plain)))
    compare("scoring one row with --auto, p50", ours, "a linear model", theirs)


def csv_reading(bench: Bench) -> None:
    """From a file to batches, which is the like of pyarrow's table, and on to packed rows. Each has two threads."""
    pyarrow.set_cpu_count(2)
    random = np.random.default_rng(0)
    tables = listed(bench)
    frames = {
        name: pd.read_csv(tables[name].path)
        .dropna(subset=[tables[name].label])
        .rename(columns={tables[name].label: "label"})
        for name in ("rain", "oj", "flights", "movielens")
    }
    frames["20 random floats"] = (
        pd.DataFrame(random.normal(size=(50_000, 20))).add_prefix("x").assign(label=random.normal(size=50_000))
    )
    pixels = random.integers(256, size=(8000, 784)) * (random.random((8000, 784)) < 0.2)
    frames["784 random pixels"] = pd.DataFrame(pixels).add_prefix("x").assign(label=random.normal(size=8000))
    path = bench.scratch / "table.csv"
    for name, frame in frames.items():
        frame.to_csv(path, index=False)
        loss = "logistic" if name == "rain" else "squared"
        train = partial(ansps, "train", path, "--loss", loss, "--threads=2", "--max-iterations=0")
        batches, packed, theirs = bench.medians(
            partial(read_seconds, train, "--only-read"),
            partial(read_seconds, train),
            partial(timed, partial(pyarrow.csv.read_csv, path)),
        )
        compare(f"{name} as CSV, to batches", batches, "pyarrow", theirs)
        compare(f"{name} as CSV, to packed rows", packed, "pyarrow", theirs)


def read_seconds(train: Callable[..., dict[str, Any]], *flags: str) -> float:
    return train(*flags)["read_seconds"]


def median_round_trip(daemon: Daemon, lines: list[bytes]) -> float:
    return round_trips(daemon.port, lines)[0]
